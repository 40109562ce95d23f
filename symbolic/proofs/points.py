"""Test points for a claim: within its hypotheses, at several magnitudes, in every branch."""

import random
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import chain, islice, product
from typing import TypeAlias

import sympy as sp
from flint import fmpq

from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.binders import Binder, depends, integral, total
from symidm.symbolic.expressions.branches import BRANCHING, Tie, case_of, unbranched
from symidm.symbolic.precise import balls
from symidm.symbolic.precise.scope import Effort, Scope
from symidm.symbolic.proofs.hypotheses import Hypothesis
from symidm.symbolic.proofs.signs import ZERO, signs_in

Point: TypeAlias = Mapping[sp.Symbol, sp.Rational]
Path: TypeAlias = tuple[tuple[sp.Expr, int], ...]
"""The switches that a point meets, and their signs."""

SMALL, MODERATE, LARGE = (0.0005, 0.005), (0.1, 3.0), (60.0, 100.0)
_SIZES = (SMALL, (0.01, 0.1), MODERATE, (5.0, 30.0), LARGE)
_ARGUMENTS = [
    value
    for size in map(sp.Rational, ("0.002", "0.3", "1.1", "4.7", "23", "81"))
    for value in (size, -size, sp.ceiling(size))
]
_FIRST_TRIES, _LATER_TRIES, _MOST_PATHS = 200, 8, 48
_OF_INTEGERS = ("integer", "even", "odd", "prime")


def scope_at(point: Point, effort: Effort) -> Scope:
    return Scope({symbol: fmpq(value.p, value.q) for symbol, value in point.items()}, effort)


def as_text(value: sp.Rational) -> str:
    """Exact, so that a reader can repeat a counterexample."""
    decimal = Decimal(value.p) / Decimal(value.q)
    return f"{decimal:g}" if sp.Rational(str(decimal)) == value else str(value)


@dataclass
class Sampler:
    claim_id: str
    symbols: Sequence[sp.Symbol]
    domain: Mapping[sp.Symbol, tuple[sp.Expr, sp.Expr]]
    given: Sequence[Hypothesis]
    generator: random.Random
    most_whole: int = 100
    """The size of the largest whole number."""

    _last: Point | None = None

    def draw(self, sizes: Mapping[sp.Symbol, tuple[float, float]]) -> Point | None:
        """Symbols are moderate but for their `sizes`. A domain or a hypothesis overrides that."""
        for attempt in range(_FIRST_TRIES if self._last is None else _LATER_TRIES):
            wanted = sizes if attempt < _LATER_TRIES else self.any_sizes()
            point = {x: self._value(x, wanted.get(x, MODERATE)) for x in self.symbols}
            if attempt >= _LATER_TRIES:
                point = self._mended(point)
            if not (broken := [each for each in self.given if not self._meets(each, point)]):
                self._last = point
                return point
            if not all(each.value.free_symbols - each.for_all for each in broken):
                return None  # no point can help
            if attempt > 3 * _LATER_TRIES and any(each.signs == ZERO for each in broken):
                break  # an equation is not met by chance
        if self._last is not None:
            self._last = self._moved(self._last, sizes)
        return self._last

    def _mended(self, point: Point) -> dict[sp.Symbol, sp.Rational]:
        for each in 2 * [each for each in self.given if not each.for_all]:
            if self._meets(each, point) is False:
                moved = islice(self.variations(point, each.value), _LATER_TRIES)
                point = next((p for p in moved if self._meets(each, p)), point)
        return dict(point)

    def _moved(self, point: Point, sizes: Mapping[sp.Symbol, tuple[float, float]]) -> Point:
        """One symbol at a time, as far as the hypotheses allow: they may leave little room."""
        for x in self.generator.sample(list(self.symbols), len(self.symbols)):
            own = [each for each in self.given if depends(each.value, x)]
            value = self._value(x, sizes.get(x, MODERATE))
            for _ in range(1 if x.is_integer else _LATER_TRIES):
                if self._fits(x, value) and all(self._meets(e, {**point, x: value}) for e in own):
                    point = {**point, x: value}
                    break
                value = sp.Rational(f"{float(value + point[x]) / 2:.5g}")
        return point

    def any_sizes(self) -> dict[sp.Symbol, tuple[float, float]]:
        return {symbol: self.generator.choice(_SIZES) for symbol in self.symbols}

    def _value(self, x: sp.Symbol, size: tuple[float, float]) -> sp.Rational:
        for attempt in range(100):
            drawn = self.generator.uniform(*self._range(x, size, wider=attempt // 10))
            for text in (str(round(drawn)),) if x.is_integer else (f"{drawn:.4g}", repr(drawn)):
                if self._fits(x, value := sp.Rational(text)):
                    return value
        for end in self.domain.get(x, ()):  # it may be a single number
            if end.is_Rational and self._fits(x, end):
                return end
        raise InputError(f"Claim {self.claim_id!r}: the range of {x} contradicts its assumptions.")

    def _range(self, x: sp.Symbol, size: tuple[float, float], wider: int) -> Iterator[float]:
        if x in self.domain:
            return map(float, self.domain[x])
        side = -1 if x.is_nonpositive else 1 if x.is_nonnegative else self.generator.choice((-1, 1))
        if not x.is_integer:
            return (side * end for end in size)
        return (
            side * min(end + wider, self.most_whole) for end in ((0, 4) if size[1] < 1 else size)
        )

    def _fits(self, x: sp.Symbol, value: sp.Rational) -> bool:
        if x in self.domain and not self.domain[x][0] <= value <= self.domain[x][1]:
            return False
        kinds = (f"is_{name}" for name in _OF_INTEGERS if x.is_integer)
        if not all(getattr(value, kind) for kind in kinds if getattr(x, kind)):
            return False
        return ((value.p > 0) - (value.p < 0)) in signs_in((), x)

    def allows(self, point: Point) -> bool:
        return all(self._meets(each, point) for each in self.given)

    def _meets(self, hypothesis: Hypothesis, point: Point) -> bool | None:
        """One that is for all values is tried at a few."""
        names = list(sp.ordered(hypothesis.for_all))
        fitting = ([v for v in _ARGUMENTS if self._fits(x, v)] for x in names)
        for values in product(*(each[:: len(names)] for each in fitting)):
            sign = _sign_of_gap(hypothesis, {**point, **dict(zip(names, values, strict=True))})
            if sign not in hypothesis.signs:
                return None if sign is None else False
        return True

    def variations(self, point: Point, switch: sp.Expr) -> Iterator[Point]:
        """With one symbol moved: to either side of the `switch`'s root, onto it, or far away."""
        symbols = [x for x in self.symbols if depends(switch, x)]
        self.generator.shuffle(symbols)
        for values in (self._around_root, self._far_and_wide):
            for x in symbols:
                yield from ({**point, x: v} for v in values(x, point, switch) if self._fits(x, v))

    def _around_root(self, x: sp.Symbol, point: Point, switch: sp.Expr) -> Iterator[sp.Rational]:
        if switch.has(Binder, *BRANCHING) or depends(rise := switch.diff(x), x):
            return
        root = (x - switch / rise).xreplace(point)
        if not (root.is_real and root.is_number):
            return
        if x.is_integer:
            yield from (
                sp.floor(root) + step
                for step in (1, -1, 0, 2, -2)
                if abs(root) < 100 * self.most_whole
            )
            return
        for digits in (1, 3, 7, 13):
            step = (
                (abs(root) or 1) * sp.Rational(self.generator.randint(200, 400), 100) / 10**digits
            )
            yield from (
                sp.Rational(f"{float(root + side * step):.{digits + 3}g}") for side in (1, -1)
            )
        if root.is_Rational:
            yield root

    def _far_and_wide(self, x: sp.Symbol, *_: object) -> Iterator[sp.Rational]:
        yield from (end for end in self.domain.get(x, ()) if end.is_Rational)
        extremes = () if x.is_integer else ((1e-8, 1e-6), (200.0, 2000.0), (1e4, 1e6))
        yield from (self._value(x, size) for size in 3 * (*_SIZES, *extremes))


@dataclass
class Explorer:
    """Finds a point for each way through the branches of the `sides`."""

    sides: sp.Basic
    sampler: Sampler
    paths: dict[Path, Point] = field(default_factory=dict)
    ties: dict[sp.Expr, Tie] = field(default_factory=dict)
    missed: list[Path] = field(default_factory=list)
    """Ways to a side of a switch that no point reached."""

    def explore(self, start: Point) -> None:
        waiting, tried = [self._visit(start)], set()
        while waiting:
            point = self.paths[path := waiting.pop(0)]
            for at, (switch, found) in enumerate(path):
                for sign in {-1, 1, *[0] * (self.ties[switch] is Tie.MATTERS)} - {found}:
                    wanted = (*path[:at], (switch, sign))
                    is_new = not any(wanted[-1] in each for each in self.paths)
                    if wanted in tried or not (is_new or len(self.paths) < _MOST_PATHS):
                        continue
                    tried.add(wanted)
                    if not any(each[: at + 1] == wanted for each in self.paths):
                        waiting += self._reach(wanted, point)
        self.missed = [
            way for way in self.missed if not any(way[-1] in path for path in self.paths)
        ]

    def _reach(self, wanted: Path, point: Point) -> list[Path]:
        switch, sign = wanted[-1]
        fresh = (self.sampler.draw(self.sampler.any_sizes()) for _ in range(4))
        for base in chain([point], fresh):
            for moved in self.sampler.variations(base, switch) if base is not None else ():
                if all(
                    _sign_at(moved, s) == own for s, own in wanted[::-1]
                ) and self.sampler.allows(moved):
                    known = set(self.paths)
                    return [path for path in [self._visit(moved)] if path not in known]
        self.missed += [wanted] * bool(sign)
        return []

    def _visit(self, point: Point) -> Path:
        met: dict[sp.Expr, int] = {}

        def sign(switch: sp.Expr, tie: Tie) -> int | None:
            if (found := _sign_at(point, switch)) is not None and switch.free_symbols:
                met[switch] = found
                self.ties[switch] = tie
            return None if found == 0 and tie is Tie.EXCLUDED else found

        # A switch that no cut resolves is watched at the ends of its range.
        for node in sp.ordered(unbranched(self.sides, sign).atoms(integral, total)):
            for end, branch in product(node.ends, sp.ordered(node.body.atoms(*BRANCHING))):
                with suppress(TypeError, ValueError):
                    there = branch.xreplace({node.variable: end})
                    if (
                        isinstance(there, BRANCHING)
                        and there.free_symbols <= set(point)
                        and not end.is_infinite
                    ):
                        case_of(there, sign)
        self.paths.setdefault(path := tuple(met.items()), point)
        return path


def _sign_of_gap(hypothesis: Hypothesis, point: Point) -> int | None:
    """An equation may be off by rounding."""
    with balls.precision(140):
        try:
            left, right = map(scope_at(point, Effort(110, 50_000)).value, hypothesis.sides)
        except (ArithmeticError, NotImplementedError):
            return None
        if type(left) is type(right) is float and left == right:
            return 0
        sign = balls.sign_of(gap := balls.add([left, -right]))
        is_narrow = balls.ball(gap).rad() < 1e-25 * (1 + balls.ball(left).abs_lower())
        return 0 if sign is None and hypothesis.signs == ZERO and is_narrow else sign


def _sign_at(point: Point, switch: sp.Expr) -> int | None:
    with balls.precision(100), suppress(ArithmeticError, NotImplementedError):
        return scope_at(point, Effort(70, 20_000)).sign(switch)
    return None
