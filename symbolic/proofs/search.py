"""The search for a proof that a difference is 0, among a bounded set of steps."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations, permutations

import sympy as sp
from sympy.core.function import AppliedUndef

from symidm.symbolic.expressions.binders import Binder, integral
from symidm.symbolic.expressions.branches import BRANCHING, unbranched
from symidm.symbolic.proofs.algebra import expanded, is_zero
from symidm.symbolic.proofs.double_integrals import swapped
from symidm.symbolic.proofs.facts import Facts
from symidm.symbolic.proofs.hypotheses import Hypotheses
from symidm.symbolic.proofs.integration import from_start, substituted, substitutions_for
from symidm.symbolic.proofs.normal_form import SHIFTED, aligned, linear, without_vanishing_sums
from symidm.symbolic.proofs.notation import written
from symidm.symbolic.proofs.parts import outer_integrals, reduced_by_parts
from symidm.symbolic.proofs.rules import ChangeVariable, FundamentalTheorem, SwapOrder
from symidm.symbolic.proofs.values import with_values

_MOST_INTEGRALS = 8  # among which substitutions and swaps are tried
_MOST_SLOPES = 2  # taken in a row


@dataclass
class Search:
    """Each method takes an expression whose integrals converge, and says whether it is 0."""

    hypotheses: Hypotheses
    thorough: bool
    leftover: sp.Expr | None = None

    def closes(self, difference: sp.Expr, facts: Facts, slopes: int = 0) -> bool:
        forms, whole = list[sp.Expr](), difference
        for stage in (None, self._matched, self._integrated, aligned, self._integrated):
            # Until it is integrated, a sum stays under one sign: it may be one function's slope.
            whole = stage(whole, facts) if stage else whole
            before, difference = difference, self._with_hypotheses(linear(whole, facts), facts)
            if (difference != before or not stage) and self._is_zero(difference, facts):
                return True
            whole = difference if len(forms) > 1 else whole
            forms.append(difference)
            self.leftover = self.leftover if slopes else min(forms[::-1], key=_integrals_in)
            if not difference.has(Binder):
                return False
        if self._is_zero(difference := without_vanishing_sums(difference, facts), facts):
            return True
        both = list(dict.fromkeys([difference, forms[2]]))  # cut ranges may hide what a whole shows
        tactics: list[Callable[[], bool]] = [
            *(partial(self._by_values, each, facts, 1) for each in both[::-1]),
            partial(self._by_slope, difference, facts, slopes + 1),
            partial(self._by_parts, difference, facts),
            *(partial(self._by_swaps, each, facts) for each in both[::-1]),
            *(partial(self._by_substitutions, each, facts) for each in both),
            partial(self._by_values, forms[2], facts, 2),
        ]
        for tactic in tactics if self.thorough else ():
            with facts.record.trial() as trial:
                trial.kept = tactic()
            if trial.kept:
                return True
        return False

    def _with_hypotheses(self, difference: sp.Expr, facts: Facts) -> sp.Expr:
        if (
            difference.has(*BRANCHING)
            and (plain := unbranched(difference, lambda switch, _: facts.sign(switch)))
            != difference
        ):
            difference = linear(plain, facts)
        return self.hypotheses.applied(difference, facts)

    def _is_zero(self, difference: sp.Expr, facts: Facts) -> bool:
        return is_zero(self._with_hypotheses(difference, facts), facts)

    def _integrated(self, difference: sp.Expr, facts: Facts, effort: int = 0) -> sp.Expr:
        return linear(with_values(difference, facts, effort), facts)

    def _tidied(self, difference: sp.Expr, facts: Facts) -> sp.Expr:
        return self._with_hypotheses(self._integrated(aligned(difference, facts), facts), facts)

    def _matched(self, whole: sp.Expr, facts: Facts) -> sp.Expr:
        """Integrals over ranges of one length are laid on each other, if they then share a term."""
        nodes = [n for n in outer_integrals(whole) if not any(end.is_infinite for end in n.ends)]
        for node, other in combinations(nodes if len(nodes) <= _MOST_INTEGRALS else (), 2):
            (low, high), (first, last), x = node.ends, other.ends, node.variable
            if (
                not (whole.has(node) and whole.has(other))
                or expanded(high - low - last + first, facts) != 0
            ):
                continue
            for line in (low - first + x, low + last - x)[low == first :]:
                laid = integral(node.at(line), x, first, last)
                with facts.record.trial() as trial:
                    facts.record.step("ChangeVariable", SHIFTED, node, laid)
                    pair = (self._with_inner_values(each, facts) for each in (laid, other))
                    trial.kept = bool(
                        set.intersection(*(set(outer_integrals(each)) for each in pair))
                    )
                if trial.kept:
                    whole = whole.xreplace(
                        {node: self._inner_done(laid, facts), other: self._inner_done(other, facts)}
                    )
                    break
        return whole

    def _inner_done(self, node: integral, facts: Facts) -> sp.Expr:
        has_inner = node.body.has(Binder) and not node.body.has(AppliedUndef)
        return (
            node.with_body(self._integrated(node.body, facts.inside(node))) if has_inner else node
        )

    def _with_inner_values(self, node: integral, facts: Facts) -> sp.Expr:
        return linear(self._inner_done(node, facts), facts)

    def _by_values(self, difference: sp.Expr, facts: Facts, effort: int) -> bool:
        if (found := self._integrated(difference, facts, effort)) == difference:
            return False
        if not facts.ranging:
            self.leftover = min(self.leftover, found, key=_integrals_in)
        return self._is_zero(found, facts) or self._is_zero(self._tidied(found, facts), facts)

    def _by_slope(self, difference: sp.Expr, facts: Facts, slopes: int) -> bool:
        """It is 0 where one of its ranges is empty, and does not change as that range grows."""
        for end, start in _empty_ranges(difference) if slopes <= _MOST_SLOPES else ():
            if (found := from_start(difference, end, start, facts)) is None:
                continue
            first, way = found
            with facts.record.trial() as trial:
                place = f"{written(end)} = {written(start)}"
                detail = f"the difference is 0 at {place}, and so is its slope from there on"
                facts.record.step(FundamentalTheorem.__name__, detail)
                trial.kept = self.closes(first, facts, _MOST_SLOPES) and self.closes(
                    way.body.diff(way.variable), facts.inside(way), slopes
                )
            if trial.kept:
                return True
        return False

    def _by_parts(self, difference: sp.Expr, facts: Facts) -> bool:
        for reduced in reduced_by_parts(difference, facts):
            if reduced != difference and self._is_zero(self._integrated(reduced, facts), facts):
                return True
        return False

    def _by_swaps(self, difference: sp.Expr, facts: Facts) -> bool:
        for node in outer_integrals(difference)[:_MOST_INTEGRALS]:
            with facts.record.trial() as trial:
                if (found := swapped(node, facts)) is not None:
                    facts.record.step(SwapOrder.__name__, SwapOrder._detail, node, found)
                    changed = self._tidied(difference.xreplace({node: found}), facts)
                    trial.kept = (
                        self._is_zero(changed, facts)
                        or self._by_values(changed, facts, 1)
                        or (
                            len(outer_integrals(changed)) < len(outer_integrals(difference))
                            and self._by_swaps(changed, facts)
                        )
                    )
            if trial.kept:
                return True
        return False

    def _by_substitutions(self, difference: sp.Expr, facts: Facts) -> bool:
        """One that leaves fewer integrals is taken, and the search goes on from there."""
        nodes = outer_integrals(difference)
        if not 1 < len(nodes) <= _MOST_INTEGRALS:
            return False
        for node, definition in _substitutions(nodes):
            with facts.record.trial() as trial:
                if (found := substituted(node, definition, facts)) is not None:
                    facts.record.step(ChangeVariable.__name__, ChangeVariable._detail, node, found)
                    changed = without_vanishing_sums(
                        self._tidied(difference.xreplace({node: found}), facts), facts
                    )
                    is_gain = len(outer_integrals(changed)) < len(nodes)
                    trial.kept = self._is_zero(changed, facts) or (
                        is_gain and self._by_substitutions(changed, facts)
                    )
            if trial.kept:
                return True
        return False


def _integrals_in(expression: sp.Expr) -> int:
    return len(expression.atoms(Binder))


def _empty_ranges(difference: sp.Expr) -> Iterator[tuple[sp.Symbol, sp.Expr]]:
    """A symbol, and its value at which some integral's ends meet."""
    found: dict[tuple[sp.Symbol, sp.Expr], None] = {}
    for low, high in (node.ends for node in outer_integrals(difference)):
        width = high - low
        for symbol in sp.ordered(width.free_symbols if not width.has(sp.oo, -sp.oo) else ()):
            if (rise := width.diff(symbol)).is_number and rise != 0 and not symbol.is_integer:
                found[symbol, sp.expand_mul(symbol - width / rise)] = None
    yield from list(found)[:3]


def _substitutions(nodes: list[integral]) -> Iterator[tuple[integral, sp.Expr]]:
    for node in nodes:
        yield from ((node, each) for each in substitutions_for(node.body, node.variable)[:8])
    for node, other in permutations(nodes, 2):  # onto the other's range, either way round
        (low, high), x = node.ends, node.variable
        for first, last in (other.ends, other.ends[::-1]):
            if not any(end.is_infinite for end in (low, high, first, last)):
                yield node, first + (last - first) * (x - low) / (high - low)
            elif high == last and not (low.is_infinite or first.is_infinite):
                yield node, x - low + first
