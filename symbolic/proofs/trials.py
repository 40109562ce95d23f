"""Where a claim is tested: at which points, and with which examples for its functions."""

import random
from collections.abc import Iterator
from functools import cached_property
from itertools import count, islice
from typing import NamedTuple

import sympy as sp

from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.branches import BRANCHING
from symidm.symbolic.proofs.claims import Claim
from symidm.symbolic.proofs.examples import examples_for
from symidm.symbolic.proofs.facts import Facts
from symidm.symbolic.proofs.hypotheses import Hypotheses, Hypothesis, read_hypotheses, shown_case
from symidm.symbolic.proofs.notation import for_proofs
from symidm.symbolic.proofs.points import LARGE, SMALL, Explorer, Point, Sampler
from symidm.symbolic.proofs.signs import NONNEGATIVE
from symidm.symbolic.proofs.tailoring import Examples

_POINTS, _MIXED_POINTS, _MOST_ENTRIES = 16, 8, 7
_MOST_EXPLORED, _MOST_SINGLED_OUT = 3, 12  # examples, and symbols


class Trial(NamedTuple):
    sides: sp.Tuple
    point: Point
    examples: Examples
    is_required: bool = True
    """Whether `checked` needs an answer here. An extreme point may be beyond any precision."""


class _Setting(NamedTuple):
    examples: Examples
    sides: sp.Tuple
    """With the examples in."""
    sampler: Sampler
    lengths: Point
    """Of its sums over indexed symbols, which are written out."""

    def at(self, point: Point, is_required: bool = True) -> Trial:
        return Trial(self.sides, {**self.lengths, **point}, self.examples, is_required)


class Trials:
    """They are made as they are needed, as to put an example in is slow."""

    def __init__(self, claim: Claim) -> None:
        self.claim, self.typed = claim, sp.Tuple(claim.derived, claim.stated)
        self.missed: list[str] = []
        """The branches that no point reached."""
        self._generator = random.Random(claim.id)

    @cached_property
    def given(self) -> list[Hypothesis]:
        return read_hypotheses(self.claim.given, {*map(for_proofs, self.typed.free_symbols)})

    @cached_property
    def examples(self) -> list[Examples]:
        return list(examples_for(self.claim, self.given))

    def ordinary(self) -> Iterator[Trial]:
        """With symbols of a moderate size."""
        for setting in islice(self._settings(), 4 * _POINTS):
            if (point := setting.sampler.draw({})) is not None:
                yield setting.at(point)

    @cached_property
    def all(self) -> list[Trial]:
        """Each example, each branch and each size comes early, as the allowance may run out."""
        trials = list(islice(self.ordinary(), _POINTS))
        if not trials or not (trials[0].point or trials[0].examples.functions):
            return trials[:1]
        settings, first = self._settings(), max(len(self.examples), 3)
        explored = islice(settings, min(len(self.examples), _MOST_EXPLORED))
        branches = [trial for setting in explored for trial in self._in_each_branch(setting)]
        extremes = self._extremes(trials[0].point, settings)
        return [*trials[:first], *branches, *extremes, *trials[first:]]

    def _in_each_branch(self, setting: _Setting) -> Iterator[Trial]:
        if not setting.sides.has(*BRANCHING) or (start := setting.sampler.draw({})) is None:
            return
        (explorer := Explorer(setting.sides, setting.sampler)).explore(start)
        for path, point in explorer.paths.items():
            yield setting.at(point, is_required=all(sign for _, sign in path))
        if not setting.examples.functions:
            self.missed += self._possible_but_missed(explorer)

    def _possible_but_missed(self, explorer: Explorer) -> Iterator[str]:
        given = tuple(each for each in explorer.sampler.given if not each.for_all)
        for way in explorer.missed:
            facts = Hypotheses(given).facts(Facts())
            for x, (low, high) in self.claim._ranges.items():
                facts = facts.assuming(x - low, NONNEGATIVE).assuming(high - x, NONNEGATIVE)
            for switch, sign in way:
                facts = facts.assuming(switch, frozenset({sign}))
            if facts.worlds:
                yield shown_case(way[-1][0], frozenset({way[-1][1]}))

    def _extremes(self, point: Point, settings: Iterator[_Setting]) -> Iterator[Trial]:
        """All symbols small or large, then each alone, and then mixtures."""
        has_lengths = self.typed.has(sp.Indexed)
        free = [x for x in point if not (x in self.claim._ranges or (x.is_integer and has_lengths))]
        groups = [free, *([x] for x in free[:_MOST_SINGLED_OUT])]
        plans = [dict.fromkeys(group, size) for group in groups for size in (SMALL, LARGE)]
        plans += [{}] * _MIXED_POINTS
        for plan, setting in zip(plans if free else [], settings, strict=False):
            if (drawn := setting.sampler.draw(plan or setting.sampler.any_sizes())) is not None:
                yield setting.at(drawn, is_required=False)

    def _settings(self) -> Iterator[_Setting]:
        """Round and round the examples for which a point meets the hypotheses."""
        known: dict[int, _Setting | None] = {}
        for number in count():
            if len(known) == len(self.examples) and not any(known.values()):
                return
            examples = self.examples[at := number % len(self.examples)]
            if at not in known or (known[at] and self.typed.has(sp.Indexed)):
                setting = self._setting(examples)
                known[at] = setting if setting.sampler.draw({}) is not None else None
                if not known[at] and examples.are_own and examples.functions:
                    raise InputError(
                        f"Claim {self.claim.id!r}: its examples do not meet its hypotheses."
                    )
            if found := known[at]:
                yield found

    def _setting(self, examples: Examples) -> _Setting:
        typed, given, lengths = self.typed, self.given, {}
        if typed.has(sp.Indexed):
            lengths = dict(self._lengths())
            typed = _written_out(typed.xreplace(lengths))
            relations = (_written_out(each.xreplace(lengths)) for each in self.claim.given)
            given = read_hypotheses(relations, {*map(for_proofs, typed.free_symbols)})
        sides, given = for_proofs(typed, keep_primitives=True), [*given, *examples.must_hold]
        given = [each for each in given if not (each.for_all and examples.hold_everywhere)]
        for symbol, value in Hypotheses(tuple(given)).symbol_values(Facts()):
            sides = sides.xreplace({symbol: value})
            given = [
                each.with_sides(each.sides.xreplace({symbol: value}))
                for each in (*given, *self._bounds_on(symbol))
            ]
        sides = examples.put_into(sides)
        given = [each.with_sides(examples.put_into(each.sides)) for each in given]
        symbols = sides.free_symbols.union(*(e.value.free_symbols - e.for_all for e in given))
        if not given:
            symbols |= self.claim._ranges.keys() & map(for_proofs, typed.free_symbols)
        return _Setting(examples, sides, self._sampler(list(sp.ordered(symbols)), given), lengths)

    def _lengths(self) -> Point:
        whole = [x for x in sp.ordered(self.typed.free_symbols) if x.is_Symbol and x.is_integer]
        given = [each for each in self.given if each.value.free_symbols <= set(whole)]
        sampler = self._sampler(whole, given)
        sampler.most_whole = _MOST_ENTRIES
        return sampler.draw(dict.fromkeys(whole, (2, _MOST_ENTRIES))) or {}

    def _bounds_on(self, symbol: sp.Symbol) -> Iterator[Hypothesis]:
        """Its assumptions and its range, which its value must meet once that stands for it."""
        yield Hypothesis(symbol, sp.S.Zero, Facts().signs(symbol))
        for side, end in zip((1, -1), self.claim._ranges.get(symbol, ()), strict=False):
            yield Hypothesis(side * symbol, side * end, NONNEGATIVE)

    def _sampler(self, symbols: list[sp.Symbol], given: list[Hypothesis]) -> Sampler:
        return Sampler(self.claim.id, symbols, self.claim._ranges, given, self._generator)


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
