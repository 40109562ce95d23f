"""A proof of a claim: split into cases, discharge what its sides need, and search.

The claim is made wherever its sides are defined. So a divisor in them is taken not to be 0, and
that is listed with the verdict, as is everything else that a proof assumes.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

import sympy as sp
from sympy.core.function import AppliedUndef

from symidm.symbolic.expressions.binders import Binder, integral, limit, product, slope, total
from symidm.symbolic.expressions.branches import BRANCHING, Unsettled, unbranched
from symidm.symbolic.proofs.arbitrary import origin_of
from symidm.symbolic.proofs.claims import Claim
from symidm.symbolic.proofs.differential_equations import readings_of
from symidm.symbolic.proofs.differentiation import derivative
from symidm.symbolic.proofs.facts import Facts, rewritten
from symidm.symbolic.proofs.hypotheses import (
    Hypotheses,
    needed_signs,
    read_hypotheses,
    shown_case,
    solved,
)
from symidm.symbolic.proofs.integration import value_of
from symidm.symbolic.proofs.normal_form import aligned
from symidm.symbolic.proofs.notation import for_proofs, written
from symidm.symbolic.proofs.polynomials import factored
from symidm.symbolic.proofs.record import Blocked, Record, Step
from symidm.symbolic.proofs.regularity import converges, has_unknown_tail
from symidm.symbolic.proofs.rules import Integrate, Leibniz, LHopital, Rule, TakeLimit
from symidm.symbolic.proofs.search import Search
from symidm.symbolic.proofs.signs import NONNEGATIVE, NONZERO, ZERO
from symidm.symbolic.proofs.summation import is_summable
from symidm.symbolic.proofs.values import INTEGRATED, with_values

_MOST_CASES = 256
_DEEPEST_CASE = 24  # a floor splits off case after case, each slower than the last


@dataclass
class Attempt:
    """What became of the search. It is filled in on the way, so a time limit leaves what it has."""

    proved: bool = False
    steps: tuple[Step, ...] = ()
    conditions: tuple[str, ...] = ()
    leftover: sp.Expr | None = None
    obstacle: str = ""
    """A condition that could not be shown."""
    matched: list[Rule] = field(default_factory=list)
    """Those of the claim's rules that changed something."""
    assumes_convergence: bool = False


def prove(claim: Claim, attempt: Attempt, thorough: bool = True) -> bool:
    """True only with a proof. False says nothing about the claim."""
    sides = [for_proofs(side) for side in (claim.derived, claim.stated)]
    difference = sides[0] - sides[1]
    attempt.leftover = attempt.leftover or difference
    given = tuple(read_hypotheses(claim.given, sp.Tuple(*sides).free_symbols))
    # The narrower the claim, the less it says: its domain and its rules are the last resort.
    for with_domain, rules, align_first, equations in itertools.product(
        dict.fromkeys((False, bool(_ranges(claim, difference)))),
        dict.fromkeys((tuple(claim.rules), ())),
        dict.fromkeys((False, _differentiates_integrals(difference))),
        readings_of(given),
    ):
        facts = _first_facts(claim, sp.Tuple(*sides), with_domain)
        for each in given:
            facts.record.assume(each.text)
        hypotheses = Hypotheses(equations, tuple(needed_signs(sp.Tuple(*sides), facts)))
        proof = _Proof(Search(hypotheses, thorough), rules, align_first, attempt)
        if proof.run(sides, hypotheses.facts(facts)):
            attempt.proved, attempt.leftover, attempt.obstacle = True, None, ""
            attempt.steps = tuple(facts.record.steps)
            attempt.conditions = tuple(facts.record.conditions)
            return True
    return False


def _differentiates_integrals(difference: sp.Expr) -> bool:
    return any(
        node.body.has(integral) and node.has(AppliedUndef) for node in difference.atoms(slope)
    )


def _ranges(claim: Claim, sides: sp.Basic) -> list[tuple[sp.Symbol, sp.Expr, sp.Expr]]:
    return [(x, *ends) for x, ends in claim._ranges.items() if x in sides.free_symbols]


def _first_facts(claim: Claim, sides: sp.Tuple, with_domain: bool) -> Facts:
    facts = Facts(record=Record())
    if names := sorted({origin_of(call.func)[0] for call in sides.atoms(AppliedUndef)}):
        facts.record.assume(f"{', '.join(names)} {'is' if len(names) == 1 else 'are'} smooth")
    for x, low, high in _ranges(claim, sides) if with_domain else ():
        facts = facts.assuming(x - low, NONNEGATIVE).assuming(high - x, NONNEGATIVE)
        facts.record.assume(f"{float(low):g} <= {x} <= {float(high):g}")
    return facts


@dataclass
class _Proof:
    search: Search
    rules: tuple[Rule, ...]
    align_first: bool
    """Whether an integral is put in its normal form before it is differentiated."""
    attempt: Attempt
    cases: int = 0

    def run(self, sides: list[sp.Expr], facts: Facts) -> bool:
        pair = sp.Tuple(*sides)
        for symbol, value in self.search.hypotheses.symbol_values(facts):
            facts.record.step("Given", f"{written(symbol)} = {written(value)}")
            pair = pair.xreplace({symbol: value})
        try:
            if not facts.worlds:
                raise Blocked("the hypotheses can all hold")
            if not self._by_cases(pair, facts):
                return False
        except Blocked as obstacle:
            self.attempt.obstacle = str(obstacle)
            return False
        facts.record.step("Algebra", "what is left of the difference simplifies to 0")
        return True

    def _by_cases(self, pair: sp.Tuple, facts: Facts, case: str = "", depth: int = 0) -> bool:
        self.cases += 1
        if self.cases > _MOST_CASES or depth > _DEEPEST_CASE:
            raise Blocked("a limited number of cases suffices")
        try:
            with facts.record.trial() as trial:
                trial.kept = self._in_one_case(pair, facts, case)
            return trial.kept
        except Unsettled as question:
            switch, tie = question.switch, question.tie
        if not switch.free_symbols <= pair.free_symbols:
            raise Blocked(f"{written(switch)} keeps its sign")
        either = -switch if switch.could_extract_minus_sign() else switch
        facts.record.step("Cases", f"by the sign of {written(either)}")
        for signs, known in facts.cases(switch, tie):
            value = (
                solved(switch, sp.ordered(switch.free_symbols), facts) if signs == ZERO else None
            )
            there = pair.xreplace(dict([value])) if value else pair
            unless = shown_case(switch, NONZERO) if signs == ZERO else case
            if not self._by_cases(there, known, unless, depth + 1):
                return False
        return True

    def _in_one_case(self, pair: sp.Tuple, facts: Facts, unless: str) -> bool:
        """`unless` is the condition that would rule this case out, if it is a single value."""
        plain = unbranched(pair, facts.decide)
        if plain != pair:
            facts.record.step(
                "Branches",
                "each is chosen, and each range is cut where its branch changes",
                *next(each for each in zip(pair, plain, strict=True) if each[0] != each[1]),
            )
        facts = _where_defined(plain, facts)
        if plain.has(sp.zoo, sp.nan) or not facts.worlds:
            if not unless:
                raise Blocked("the sides are defined in every case")
            facts.record.assume(f"{unless}, where a side is undefined")
            return True
        derived, stated = (rewritten(side, facts, self._prepared) for side in plain)
        if any(node.has(Binder) for node in plain.atoms(*BRANCHING)) or plain.has(sp.DiracDelta):
            raise Blocked("each branch that holds an integral or a point mass can be resolved")
        if not (facts := _where_defined(sp.Tuple(derived, stated), facts)).worlds:
            raise Blocked("its derivatives exist in every case")
        difference = derived - stated
        for rule in self.rules:
            if (changed := rule._applied(difference, facts)) != difference:
                self.attempt.matched.append(rule)
            difference = changed
        try:
            return self.search.closes(difference, facts)
        finally:
            self.attempt.leftover, self.attempt.obstacle = self.search.leftover, ""

    def _prepared(self, node: Binder, facts: Facts) -> sp.Expr | None:
        """Derivatives and limits are taken, and integrals and sums are shown to converge."""
        if isinstance(node, slope | limit):
            take = self._derivative if isinstance(node, slope) else self._limit
            if (found := take(node, facts)) is None:
                raise Blocked(f"{written(node)} exists, and may be taken term by term")
            return found
        if isinstance(node, product):
            if not facts.inside(node).positive(node.body):
                raise Blocked(f"the factors of {written(node)} are positive")
            logs = total(sp.log(node.body), node.variable, *node.ends)
            return sp.exp(self._admitted(logs, facts) if isinstance(logs, total) else logs)
        return self._admitted(node, facts)

    def _derivative(self, node: slope, facts: Facts) -> sp.Expr | None:
        if self.align_first:
            node = node.with_body(aligned(node.body, facts.inside(node)))
        if (found := derivative(node, facts)) is not None:
            self.attempt.matched.append(Leibniz())
        return found

    def _limit(self, node: limit, facts: Facts) -> sp.Expr | None:
        for rule in (LHopital(), TakeLimit()):
            if (found := rule._on_binder(node, facts)) is not None:
                self.attempt.matched.append(rule)
                facts.record.step(type(rule).__name__, rule._detail, node, found)
                return found
        for known, value in facts.limits:
            if known.ends == node.ends and known.at(node.variable) == node.body:
                return value
        return None

    def _admitted(self, node: Binder, facts: Facts) -> sp.Expr:
        if is_summable(node, facts) if isinstance(node, total) else converges(node, facts):
            return node
        if has_unknown_tail(node) and (
            isinstance(node, total) or converges(node, facts, tails=False)
        ):
            facts.record.assume(f"{written(node)} converges")
            self.attempt.assumes_convergence = True
            return node
        if isinstance(node, integral):
            if (inner := with_values(node.body, facts.inside(node))) != node.body:
                changed = node.with_body(inner)
                return self._admitted(changed, facts) if changed != 0 else changed
            if (value := value_of(node, facts, effort=2)) is not None:
                facts.record.step("Integrate", INTEGRATED, node, value)
                self.attempt.matched.append(Integrate())
                return value
        raise Blocked(f"{written(node)} converges")


def _where_defined(sides: sp.Tuple, facts: Facts) -> Facts:
    for divisor in _divisors(sides, sides.free_symbols):
        for factor in (each.as_base_exp()[0] for each in sp.Mul.make_args(factored(divisor))):
            if facts.worlds and not facts.nonzero(factor):
                facts.record.assume(f"{written(factor)} is not 0")
                facts = facts.assuming(factor, NONZERO)
    return facts


def _divisors(node: sp.Basic, free: set[sp.Symbol]) -> Iterator[sp.Expr]:
    """Those that no variable of a range enters, and that no branch may leave out."""
    if isinstance(node, BRANCHING):
        return
    is_divisor = isinstance(node, sp.log) or (node.is_Pow and node.exp.is_negative)
    if is_divisor and node.args[0].free_symbols <= free and not node.args[0].has(slope, limit):
        yield node.args[0]
    for part in node.args:
        yield from _divisors(part, free)
