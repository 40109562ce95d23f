"""A rate model's pseudo-convolution as one expression, its integrals split at the kinks."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import sympy as sp

from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.closed_forms import split_integral
from symidm.symbolic.expressions.kinks import as_line, cuts_in_elapsed, cuts_in_onset, switches
from symidm.symbolic.expressions.primitives import integral_to
from symidm.symbolic.models.prevalence import (
    AGE,
    ELAPSED,
    TIMES,
    YEAR,
    along_life,
    leaving_well,
    odds_growth,
    onset_density,
)
from symidm.symbolic.models.rate_model import mortalities, tables_in


def straight_kinks(formulas: Iterable[sp.Expr]) -> list[tuple[sp.Expr, ...]]:
    """The lines in age, year and duration that hold the kinks, as `as_line` gives them."""
    found = {switch: as_line(switch, TIMES) for switch in switches(formulas) if switch.has(*TIMES)}
    if bent := [switch for switch, line in found.items() if line is None]:
        raise InputError(
            f"There is a kink where {bent[0]} is 0, which is not a straight line. Exact digits and "
            "generated code need kinks such as that of max(age - 30, 0)."
        )
    return [line for line in found.values() if line]


def sorted_edges(low: sp.Expr, high: sp.Expr, cuts: Iterable[sp.Expr]) -> list[sp.Expr]:
    """The ends of the pieces in rising order, whatever the symbols' values. Some may be empty."""
    edges = [low, high]
    for cut in dict.fromkeys(cuts):
        if not ((cut - low).is_nonpositive or (high - cut).is_nonpositive):
            edges = [low, *(sp.Max(a, sp.Min(cut, b)) for a, b in pairwise(edges)), high]
    return edges


def _over_pieces(
    integrand: sp.Expr, edges: Sequence[sp.Expr], point: sp.Symbol, left: sp.Symbol
) -> sp.Expr:
    """The integral over `point`, with `left` for its distance to the last edge."""
    start, rest, gap = (sp.Dummy(positive=True) for _ in range(3))
    total = sp.S.Zero
    for low, high in pairwise(edges):
        # The gap is worked out first, or a tiny distance would be lost in the sum.
        distance = rest if high == edges[-1] else gap + rest
        piece = integrand.xreplace({point: low + start, left: distance})
        total += integral_to(high - low, piece, start, rest).xreplace({gap: edges[-1] - high})
    return total


class Life(NamedTuple):
    """Someone who is well at `start`, and would be `age` years old in `year`."""

    rates: Mapping[str, sp.Expr]
    start: sp.Expr
    age: sp.Expr = AGE
    year: sp.Expr = YEAR

    @property
    def birth(self) -> sp.Expr:
        return self.year - self.age

    def onset_edges(self) -> list[sp.Expr]:
        if "remission" in self.rates or tables_in(*self.rates.values()):
            raise InputError("The odds are one formula only without tables and remission.")
        cuts = cuts_in_onset(straight_kinks(self.rates.values()), self.birth, self.age)
        # Often there is no incidence until some age, and the integral can start there.
        ages = (cut for cut in cuts if cut.is_comparable and cut > self.start)
        before = sp.Dummy(positive=True)
        first = max((a for a in ages if self.incidence(a - before) == 0), default=self.start)
        return sorted_edges(first, sp.Max(self.age, first), cuts)

    def incidence(self, age: sp.Expr) -> sp.Expr:
        return along_life(self.rates["incidence"], self.birth, age, sp.S.Zero)

    def log_y(self, onset: sp.Expr, duration: sp.Expr) -> sp.Expr:
        growth = odds_growth(self.rates["incidence"], *mortalities(self.rates))
        return self._integral(growth, onset, duration)

    def log_well(self) -> sp.Expr:
        leaving = leaving_well(self.rates["incidence"], mortalities(self.rates)[0])
        return -self._integral(leaving, self.start, sp.Max(self.age - self.start, 0))

    def odds(self) -> sp.Expr:
        onset, duration = sp.Dummy(positive=True), sp.Dummy(positive=True)
        density = onset_density(self.incidence(onset), self.log_y(onset, duration))
        return _over_pieces(density, self.onset_edges(), onset, duration)

    def outline(self) -> tuple[sp.Expr, dict[sp.Expr, sp.Expr]]:
        """`odds` as the theorem has them, and the rates under their usual letters."""
        onset, x = sp.Dummy("onset", positive=True), sp.Dummy("x", positive=True)
        i, m0 = (sp.Function(name)(AGE, YEAR) for name in ("i", "m0"))
        m1 = sp.Function("m1")(*TIMES)
        growth = along_life(odds_growth(i, m0, m1), self.birth, onset, x - onset)
        density = onset_density(
            along_life(i, self.birth, onset, sp.S.Zero), sp.Integral(growth, (x, onset, self.age))
        )
        rates = self.rates["incidence"], *mortalities(self.rates)
        end = sp.Max(self.age, self.start)
        return sp.Integral(density, (onset, self.start, end)), dict(
            zip((i, m0, m1), rates, strict=True)
        )

    def _integral(self, rate: sp.Expr, origin: sp.Expr, span: sp.Expr) -> sp.Expr:
        total = sp.S.Zero
        for term in sp.Add.make_args(rate):
            # What a risk factor only scales is then integrated once for all its levels.
            factor, varying = sp.expand_power_exp(term).as_independent(*TIMES, as_Add=False)
            varying = sp.powsimp(varying, combine="exp")
            closed, left = split_integral(along_life(varying, self.birth, origin), ELAPSED)
            cuts = cuts_in_elapsed(straight_kinks([varying]), self.birth, origin)
            numerical = _over_pieces(left, sorted_edges(sp.S.Zero, span, cuts), ELAPSED, sp.Dummy())
            total += sp.powsimp(factor, combine="exp") * (closed.subs(ELAPSED, span) + numerical)
        return total
