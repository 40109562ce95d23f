"""What a claim's sides do at test points: a counterexample, agreement, or neither."""

import random
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count, islice
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.binders import Binder
from symidm.symbolic.expressions.branches import BRANCHING
from symidm.symbolic.proofs.claims import Claim
from symidm.symbolic.proofs.comparison import DIGITS, ROUGH_DIGITS, Comparison, Result, compare
from symidm.symbolic.proofs.examples import Examples, examples_for
from symidm.symbolic.proofs.facts import Facts
from symidm.symbolic.proofs.hypotheses import Hypotheses, Hypothesis, read_hypotheses, shown_case
from symidm.symbolic.proofs.notation import for_proofs
from symidm.symbolic.proofs.outcomes import Counterexample
from symidm.symbolic.proofs.points import LARGE, SMALL, Explorer, Point, Sampler, as_text
from symidm.symbolic.proofs.signs import NONNEGATIVE

_POINTS, _MIXED_POINTS, _MOST_ENTRIES = 16, 8, 7
# Evaluations of integrands: at one point, and in all. A second takes about 40,000.
_AT_A_GLANCE, _ROUGHLY, _IN_FULL = (6_000, 8_000), (150_000, 600_000), (400_000, 2_400_000)
_ROUNDING = 1e-11  # of a float that had too many digits to be sure that it was typed


class Trial(NamedTuple):
    sides: sp.Tuple
    point: Point
    examples: Examples
    is_required: bool = True
    """Whether `checked` needs an answer here. An extreme point may be beyond any precision."""


@dataclass
class Evidence:
    claim: Claim
    counterexample: Counterexample | None = None
    remarks: list[str] = field(default_factory=list)
    """Each one rules out `checked`."""
    results: list[tuple[Trial, Result]] = field(default_factory=list)

    def glance(self) -> bool:
        """Whether two cheap points refute it."""
        return self._refutes(islice(self._ordinary(), 2), ROUGH_DIGITS, *_AT_A_GLANCE)

    def survey(self) -> bool:
        """Whether any point refutes it, at a low precision."""
        return self._refutes(iter(self._trials), ROUGH_DIGITS, *_ROUGHLY)

    def has_finite_example(self) -> bool:
        """False if its sides diverge for some example, and are finite for none."""
        if not any(result is Result.AGREE for _, result in self.results):
            self._refutes(islice(self._ordinary(), len(self._examples)), ROUGH_DIGITS, *_ROUGHLY)
        found = {result for _, result in self.results}
        return Result.AGREE in found or not found & {Result.DIVERGES, Result.BOTH_DIVERGE}

    def agrees(self) -> bool:
        """Whether it is `checked`. If not, there may now be a counterexample."""
        self.results.clear()
        if self._refutes(iter(self._trials), DIGITS, *_IN_FULL, patience=2):
            return False
        agreeing = [trial for trial, result in self.results if result is Result.AGREE]
        # An arbitrary function need not be one for which the sides are finite.
        infinite = [
            t.examples
            for t, result in self.results
            if result in (Result.DIVERGES, Result.BOTH_DIVERGE)
        ]
        for trial, result in self.results:
            is_excused = trial.examples in infinite and not trial.examples.are_own
            if result in (Result.DIFFER, Result.SEEM_TO_DIFFER):
                self._remark(_doubt(trial, result))
            elif result is not Result.AGREE and trial.is_required and not is_excused:
                self._remark(
                    f"A side could not be evaluated at {_shown(trial)}. Give the symbols a "
                    "domain in which both are finite."
                )
        if not self.remarks:
            self._require_variety(agreeing)
        return not self.remarks

    def _require_variety(self, agreeing: list[Trial]) -> None:
        examples = {id(trial.examples) for trial in agreeing}
        if len(self.results) < len(self._trials) or not agreeing:
            self._remark(
                "The sides could not be evaluated at enough points that meet the hypotheses."
            )
        elif agreeing[0].examples.functions and len(examples) < 2:
            self._remark(
                "Only one example could be used. Give each function a list of unlike `examples`."
            )
        extreme = [trial for trial in self._trials if not trial.is_required]
        for x in sp.ordered({x for trial in extreme for x in trial.point if x not in self._domain}):
            for name, reaches in (
                ("small", lambda v: abs(v) <= SMALL[1]),
                ("large", lambda v: abs(v) >= LARGE[0]),
            ):
                tried, agreed = (
                    any(x in t.point and reaches(t.point[x]) for t in each)
                    for each in (extreme, agreeing)
                )
                if tried and not agreed and not x.is_integer:
                    self._remark(
                        f"The sides could not be evaluated for a {name} {x}. Give it a domain."
                    )

    def _remark(self, text: str) -> None:
        if not any(known[:20] == text[:20] for known in self.remarks):
            self.remarks.append(text)

    def _refutes(
        self, trials: Iterator[Trial], digits: int, each: int, in_all: int, patience: int = 1000
    ) -> bool:
        for trial in trials:
            if in_all <= 0 or patience < 0:
                break
            wanted = digits if trial.sides.has(Binder) else DIGITS
            most = each if trial.is_required else each // 4
            found = compare(
                trial.sides,
                trial.point,
                wanted,
                min(most, in_all),
                _ROUNDING * self.claim._is_rounded,
            )
            self.results.append((trial, found.result))
            in_all, patience = (
                in_all - found.spent,
                patience - (found.result is Result.UNKNOWN and trial.is_required),
            )
            if _is_counterexample(trial, found):
                point = {x.name: as_text(value) for x, value in trial.point.items()}
                self.counterexample = Counterexample(point, trial.examples.shown, *found.values)
                return True
        return False

    @cached_property
    def _domain(self) -> dict[sp.Symbol, tuple[float, float]]:
        return {
            for_proofs(x): (float(low), float(high)) for x, (low, high) in self.claim.domain.items()
        }

    @cached_property
    def _generator(self) -> random.Random:
        return random.Random(self.claim.id)

    @cached_property
    def _typed(self) -> sp.Tuple:
        return sp.Tuple(self.claim.derived, self.claim.stated)

    @cached_property
    def _given(self) -> list[Hypothesis]:
        return read_hypotheses(self.claim.given, {for_proofs(x) for x in self._typed.free_symbols})

    @cached_property
    def _examples(self) -> list[Examples]:
        calls = for_proofs(sp.Tuple(*self._typed.atoms(AppliedUndef)))
        return list(examples_for(self.claim, calls, self._given))

    def _setting(self, examples: Examples) -> tuple[sp.Tuple, Sampler, Point]:
        """The sides with the `examples` in, and a sampler. The point has the lengths of sums."""
        typed, given, lengths = self._typed, [*self._given, *examples.must_hold], {}
        if typed.has(sp.Indexed):
            whole = [x for x in sp.ordered(typed.free_symbols) if x.is_Symbol and x.is_integer]
            about = [each for each in given if each.value.free_symbols <= set(whole)]
            sampler = Sampler(
                self.claim.id, whole, self._domain, about, self._generator, _MOST_ENTRIES
            )
            lengths = dict(sampler.draw(dict.fromkeys(whole, (2, _MOST_ENTRIES))) or {})
            typed = _written_out(typed.xreplace(lengths))
            relations = (_written_out(each.xreplace(lengths)) for each in self.claim.given)
            given = [
                *read_hypotheses(relations, {for_proofs(x) for x in typed.free_symbols}),
                *examples.must_hold,
            ]
        sides = for_proofs(typed, keep_primitives=True)
        pairs = sp.Tuple(*(sp.Tuple(each.left, each.right) for each in given))
        for symbol, value in Hypotheses(tuple(given)).symbol_values(Facts()):
            signs = Facts().signs(symbol)
            given.append(Hypothesis(symbol, sp.S.Zero, signs, frozenset(), ""))
            for side, end in zip((1, -1), self._domain.get(symbol, ()), strict=False):
                given.append(
                    Hypothesis(
                        side * symbol, side * sp.Rational(repr(end)), NONNEGATIVE, frozenset(), ""
                    )
                )
            pairs = sp.Tuple(
                *pairs, *(sp.Tuple(each.left, each.right) for each in given[len(pairs) :])
            )
            sides, pairs = sp.Tuple(sides, pairs).xreplace({symbol: value})
        sides, pairs = examples.put_into(sp.Tuple(sides, pairs))
        given = [
            each._replace(left=left, right=right)
            for each, (left, right) in zip(given, pairs, strict=True)
        ]
        symbols = sides.free_symbols.union(
            *(each.value.free_symbols - each.for_all for each in given)
        )
        symbols |= {
            x for x in map(for_proofs, typed.free_symbols) if x in self._domain and not given
        }
        return (
            sides,
            Sampler(self.claim.id, list(sp.ordered(symbols)), self._domain, given, self._generator),
            lengths,
        )

    def _settings(self) -> Iterator[tuple[Examples, sp.Tuple, Sampler, Point]]:
        """Round and round the examples for which a point meets the hypotheses."""
        known: dict[int, tuple[sp.Tuple, Sampler, Point] | None] = {}
        for number in count():
            if len(known) == len(self._examples) and not any(known.values()):
                return
            examples = self._examples[at := number % len(self._examples)]
            if at not in known or (known[at] and self._typed.has(sp.Indexed)):
                setting = self._setting(examples)
                known[at] = setting if setting[1].draw({}) is not None else None
                if not known[at] and examples.are_own and examples.functions:
                    raise InputError(
                        f"Claim {self.claim.id!r}: its examples do not meet its hypotheses."
                    )
            if found := known[at]:
                yield examples, *found

    def _ordinary(self) -> Iterator[Trial]:
        for examples, sides, sampler, lengths in islice(self._settings(), 4 * _POINTS):
            if (point := sampler.draw({})) is not None:
                yield Trial(sides, {**lengths, **point}, examples)

    @cached_property
    def _trials(self) -> list[Trial]:
        trials = list(islice(self._ordinary(), _POINTS))
        if not trials or not (trials[0].point or trials[0].examples.functions):
            return trials[:1]
        settings, branches = self._settings(), []
        for examples, sides, sampler, lengths in islice(settings, min(len(self._examples), 3)):
            if sides.has(*BRANCHING) and (start := sampler.draw({})) is not None:
                (explorer := Explorer(sides, sampler)).explore(start)
                for path, point in explorer.paths.items():
                    branches.append(
                        Trial(sides, {**lengths, **point}, examples, all(sign for _, sign in path))
                    )
                if not examples.functions:
                    self._remark_on_missed(explorer)
        free = [
            x
            for x in trials[0].point
            if x not in self._domain and not (x.is_integer and self._typed.has(sp.Indexed))
        ]
        plans = [dict.fromkeys(free, size) for size in (SMALL, LARGE)] + [
            {x: size} for x in free[:12] for size in (SMALL, LARGE)
        ]
        extremes = []
        for plan, (examples, sides, sampler, lengths) in zip(
            [*plans, *[None] * _MIXED_POINTS] if free else [], settings, strict=False
        ):
            if (drawn := sampler.draw(plan or sampler.any_sizes())) is not None:
                extremes.append(Trial(sides, {**lengths, **drawn}, examples, False))
        first = max(len(self._examples), 3)
        return [*trials[:first], *branches, *extremes, *trials[first:]]

    def _remark_on_missed(self, explorer: Explorer) -> None:
        for way in explorer.missed:
            facts = Hypotheses(
                tuple(each for each in explorer.sampler.given if not each.for_all)
            ).facts(Facts())
            for x in set(explorer.sampler.symbols) & set(self._domain):
                low, high = (sp.Rational(repr(end)) for end in self._domain[x])
                facts = facts.assuming(x - low, NONNEGATIVE).assuming(high - x, NONNEGATIVE)
            for switch, sign in way:
                facts = facts.assuming(switch, frozenset({sign}))
            if facts.worlds:
                case = shown_case(way[-1][0], frozenset({way[-1][1]}))
                self._remark(f"No point was found in the branch where {case}.")


def _is_counterexample(trial: Trial, found: Comparison) -> bool:
    if found.result is Result.DIVERGES:
        return trial.examples.are_own and trial.examples.may_refute
    return found.result is Result.DIFFER and trial.examples.may_refute


def _shown(trial: Trial) -> str:
    values = {
        **trial.examples.shown,
        **{x.name: as_text(value) for x, value in trial.point.items()},
    }
    return ", ".join(f"{name} = {value}" for name, value in values.items()) or "its one point"


def _doubt(trial: Trial, result: Result) -> str:
    if result is Result.SEEM_TO_DIFFER:
        return f"The sides seem to differ at {_shown(trial)}, but no enclosure confirms it."
    return (
        f"The sides differ for {_shown(trial)}. If the claim is not meant for that function, say "
        "why with given=, or give each function a list of two or more `examples`."
    )


def _written_out(expression: sp.Basic) -> sp.Basic:
    """Sums over indexed symbols term by term, and each entry as a symbol of its own."""

    def terms(node: sp.Basic) -> sp.Basic:
        if not (isinstance(node, sp.Sum | sp.Product) and node.has(sp.Indexed)):
            return (
                node.func(*map(terms, node.args))
                if node.has(sp.Sum, sp.Product) and node.has(sp.Indexed)
                else node
            )
        *inner, (j, first, last) = node.limits
        if not (first.is_Integer and last.is_Integer and last + 1 >= first):
            raise NotImplementedError("a sum over indexed symbols whose ends are not numbers")
        body = node.func(node.function, *inner) if inner else node.function
        parts = (terms(body.subs(j, k)) for k in range(first, last + 1))
        return (sp.Add if isinstance(node, sp.Sum) else sp.Mul)(*parts)

    found = terms(expression)
    return found.xreplace(
        {
            entry: sp.Symbol(str(entry), **entry.base.assumptions0)
            for entry in found.atoms(sp.Indexed)
        }
    )
