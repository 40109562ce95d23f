"""The partition of trends in prevalence and mortality (Akushevich et al., 2017).

`parts` states equations 9 to 11. `terms` derives equations 12 to 15 from them by Leibniz's rule:
the year enters in several places, and each term is the derivative through one of them.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from symidm.symbolic.expressions.calculus import leibniz
from symidm.symbolic.models.lifetimes import Lifetime, T
from symidm.symbolic.models.prevalence import AGE, DURATION, YEAR, staying

X, TAU, Y = sp.symbols("x tau y", real=True)  # age, age at diagnosis, year
FIRST_AGE, LAST_AGE, FIRST_YEAR = sp.symbols("x_0 x_max y_00", real=True)
BISECTOR = FIRST_AGE + Y - FIRST_YEAR  # the age of those who were at the corner

INPUTS = {  # and the times that each may use
    "standard_population": (AGE,),
    "population_mortality": (AGE, YEAR),
    "incidence": (AGE, YEAR),
    "prevalence_first_age": (YEAR,),
    "prevalence_first_year": (AGE,),
    "survival_first_age": (DURATION, YEAR),
    "survival_first_year": (DURATION, AGE),
    "survival_incident": (DURATION, AGE, YEAR),
}
TERMS = ("p0", "Sbar", "p00", "Sbar00", "x00", "inc", "S")
GROUPS = {
    "population_mortality": ("mu",),
    "prevalence": ("P",),
    "first_age": ("p0", "Sbar"),
    "first_year": ("p00", "Sbar00", "x00"),
    "incidence": ("inc",),
    "survival": ("S",),
    "corner": ("corner",),
}


class smooth(sp.Function):
    """``smooth(k, i, j, age, year)``: surface k, differentiated i times in age and j in year."""

    def fdiff(self, argindex: int = 4) -> sp.Expr:
        k, i, j, age, year = self.args
        return smooth(k, i + int(argindex == 4), j + int(argindex == 5), age, year)

    def _eval_is_extended_real(self) -> bool:
        return True


@lru_cache(maxsize=16)
def _density(survival: sp.Expr) -> sp.Expr:
    return -survival.diff(DURATION)


@dataclass(frozen=True)
class Model:
    """`inputs` are formulas in AGE, YEAR and DURATION; for survival, where the group starts."""

    inputs: Mapping[str, sp.Expr]
    crossed: bool = True
    """Whether the bisecting line still lies below the last age."""

    def at(
        self, name: str, age: sp.Expr, year: sp.Expr, duration: sp.Expr = 0, dying: bool = False
    ) -> sp.Expr:
        """With `dying`, a survival's relative density."""
        formula = _density(self.inputs[name]) if dying else self.inputs[name]
        return formula.xreplace({AGE: age, YEAR: year, DURATION: sp.sympify(duration)})

    def _three_parts(
        self, year: Callable[[str], sp.Expr], dying: bool, weight: sp.Expr
    ) -> dict[str, sp.Expr]:
        """`year` gives the year as it enters each term."""
        weight *= self.at("standard_population", X, Y)
        split = BISECTOR.subs(Y, year("corner")) if self.crossed else LAST_AGE

        def came_of_age(term: str) -> sp.Expr:
            return year(term) - X + FIRST_AGE

        def age_at_start(term: str) -> sp.Expr:
            return FIRST_YEAR - year(term) + X

        young = self.at("prevalence_first_age", FIRST_AGE, came_of_age("p0")) * self.at(
            "survival_first_age", FIRST_AGE, came_of_age("Sbar"), X - FIRST_AGE, dying
        )
        old = self.at("prevalence_first_year", age_at_start("p00"), FIRST_YEAR) * self.at(
            "survival_first_year",
            age_at_start("Sbar00"),
            FIRST_YEAR,
            year("Sbar00") - FIRST_YEAR,
            dying,
        )
        new = weight * self.at("incidence", TAU, year("inc") - X + TAU)
        new *= self.at("survival_incident", TAU, year("S") - X + TAU, X - TAU, dying)
        below, above = (X, FIRST_AGE, split), (X, split, LAST_AGE)
        parts = {
            "0": sp.Integral(weight * young, below),
            "00": sp.S.Zero,
            "is": sp.Integral(new, (TAU, FIRST_AGE, X), below),
        }
        if self.crossed:
            parts["00"] = sp.Integral(weight * old, above)
            parts["is"] += sp.Integral(new, (TAU, age_at_start("x00"), X), above)
        return parts

    def _parts(self, measure: str, year: Callable[[str], sp.Expr]) -> dict[str, sp.Expr]:
        if measure == "prevalence":
            return self._three_parts(year, False, sp.S.One)
        mortality = self.at("population_mortality", X, year("mu"))
        alive = self._three_parts(
            lambda term: year(term if term == "corner" else "P"), False, mortality
        )
        return {"Pmu": sp.Add(*alive.values()), **self._three_parts(year, True, sp.S.One)}

    def parts(self, measure: str) -> dict[str, sp.Expr]:
        """Of age-adjusted `prevalence` or `mortality`."""
        return self._parts(measure, lambda _: Y)

    def terms(self, measure: str) -> dict[str, sp.Expr]:
        """Of its derivative. `corner` is what the moving bisecting line leaves over."""
        names = [*(["mu", "P"] if measure == "mortality" else []), *TERMS, "corner"]
        copies = {name: sp.Symbol(f"y_{name}", real=True) for name in names}
        total = sp.Add(*self._parts(measure, copies.__getitem__).values())
        same = dict.fromkeys(copies.values(), Y)
        return {name: leibniz(total, copy).xreplace(same) for name, copy in copies.items()}


def weibull_relative_survival(level: sp.Expr, log_shape: sp.Expr) -> Lifetime:
    """The paper's model, with sigma = 1/shape. `level` is log H at a duration of 5.

    Its mu is the log of a typical duration, which for a mild disease lies far beyond the data and
    makes a fit crawl; ``mu = log(5) - level*sigma``.
    """
    log_cumulative = level + sp.exp(log_shape) * (sp.log(T) - sp.log(5))
    return Lifetime(sp.exp(log_cumulative), log_cumulative + log_shape - sp.log(T))


# Shapes of a cumulative excess hazard, each about 1 in size: excesses that die away within weeks
# to years, one that lasts, and one that grows.
EXCESS_SHAPES = (
    *(1 - sp.exp(-DURATION / sp.Rational(time)) for time in ("1/20", "1/4", "1", "3")),
    DURATION / 10,
    DURATION**2 / 200,
)


def free_relative_survival(sizes: Sequence[sp.Expr]) -> sp.Expr:
    """Unlike a Weibull, it can level off, and rise. There is a size for each of `EXCESS_SHAPES`."""
    return staying(sum(size * shape for size, shape in zip(sizes, EXCESS_SHAPES, strict=True)))


def rate_of_loss(before: sp.Expr, after: sp.Expr, span: sp.Expr) -> sp.Expr:
    """The constant rate at which a cohort shrinks from one size to another."""
    return sp.log(before / after) / span


def excess_log_outcome(excess: Lifetime, population_hazard: sp.Expr, dead: sp.Expr) -> sp.Expr:
    """Likelihood 16 at the exit, without the population's survival, which no parameter moves."""
    return dead * sp.log(population_hazard + sp.exp(excess.log_hazard)) + excess.log_outcome(0)


def poisson_loglik(rate: sp.Expr, events: sp.Expr, exposure: sp.Expr) -> sp.Expr:
    return events * sp.log(rate) - exposure * rate


def excess_mortality(ill: sp.Expr, population: sp.Expr) -> sp.Expr:
    """The rate at which relative survival falls, from the mortality of the ill and everyone's."""
    return ill - population


def survival_between(first: sp.Expr, later: sp.Expr) -> sp.Expr:
    """Relative survival, from the cumulative excess mortality at two times of a life."""
    return staying(later - first)


def survival_from_surface(cumulative: sp.Expr) -> sp.Expr:
    """The same, from a surface whose slope along each life is the excess mortality."""
    later = cumulative.xreplace({AGE: AGE + DURATION, YEAR: YEAR + DURATION})
    return survival_between(cumulative, later)


def covariance_of_being_ill(first: sp.Expr, later: sp.Expr, survival: sp.Expr) -> sp.Expr:
    """At two times, for someone alive at the later: from the prevalences, and relative survival."""
    return first * survival * (1 - later)
