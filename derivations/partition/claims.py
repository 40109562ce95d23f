"""The claims of the partition paper, for arbitrary functions.

The derived parts and terms come from `symidm.symbolic.models.partition`, which the numbers come
from too.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import sympy as sp

from symidm.symbolic.models import partition as formulas
from symidm.symbolic.models.lifetimes import Lifetime, T
from symidm.symbolic.models.partition import (
    BISECTOR,
    FIRST_AGE,
    FIRST_YEAR,
    INPUTS,
    LAST_AGE,
    TAU,
    X,
    Y,
)
from symidm.symbolic.proofs.arbitrary import arbitrary
from symidm.symbolic.proofs.claims import Claim, Verdict
from symidm.symbolic.proofs.rules import Leibniz

d, u, v, h, born = sp.symbols("d u v h y_b", real=True)
# One for each of INPUTS, in its order. The three S are relative survivals.
_FUNCTIONS = [arbitrary(name) for name in ("p", "mu", "I", "P_0", "P_00", "S_0", "S_00", "S")]
p, mu, Inc, P0, P00, S0, S00, S = _FUNCTIONS
alive, location, spread = sp.symbols("S_t m sigma", cls=sp.Function, positive=True)
MODEL = formulas.Model(
    {name: f(*times) for (name, times), f in zip(INPUTS.items(), _FUNCTIONS, strict=True)}
)

_claim = partial(
    Claim,
    topic="partition",
    domain={
        **{FIRST_AGE: (60, 65), LAST_AGE: (95, 100), FIRST_YEAR: (1, 3), Y: (10, 20)},
        **{X: (80, 90), TAU: (66, 75), born: (-70, -60), d: (1, 9), v: (1, 9), T: (1, 9)},
    },
    # Polynomials, which nested quadrature takes quickly. They are curved in each argument, or a
    # slope taken at the wrong point would pass.
    examples=(
        {
            p: sp.Lambda(u, (110 - u) / 1000),
            mu: sp.Lambda((u, v), u**2 * (90 - v) ** 2 / 10**9),
            Inc: sp.Lambda((u, v), (200 - u) ** 2 * (50 + v) ** 2 / 10**10),
            P0: sp.Lambda(v, (30 + v + v**2 / 40) / 300),
            P00: sp.Lambda(u, u * (u + 20) / 50_000),
            S0: sp.Lambda((d, v), 1 - d * (d + 9) * (90 - v) ** 2 / 10**8),
            S00: sp.Lambda((d, u), 1 - d * (d + 5) * u**2 / 10**8),
            S: sp.Lambda((d, u, v), 1 - d * (d + 7) * u**2 * (80 - v) ** 2 / 10**12),
        }
    )
    | {
        alive: sp.Lambda(u, 1 - (u / 120) ** 2),
        location: sp.Lambda(u, 3 + u / 90),
        spread: sp.Lambda(u, 1 + u / 200),
    },
)
_Y0, _X00, _YD = Y - X + FIRST_AGE, FIRST_YEAR - Y + X, Y - X + TAU
_YOUNG, _OLD = (X, FIRST_AGE, BISECTOR), (X, BISECTOR, LAST_AGE)


def _density(survival: sp.Function, duration: sp.Expr, *start: sp.Expr) -> sp.Expr:
    return -survival(d, *start).diff(d).subs(d, duration)


def _kernels(dying: bool) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """The three relative survivals, or their densities, at age X in the year Y."""
    kernel = _density if dying else lambda function, *arguments: function(*arguments)
    return (
        kernel(S0, X - FIRST_AGE, _Y0),
        kernel(S00, Y - FIRST_YEAR, _X00),
        kernel(S, X - TAU, TAU, _YD),
    )


def _over_diagnoses(integrand: sp.Expr) -> sp.Expr:
    return sp.Integral(integrand, (TAU, FIRST_AGE, X), _YOUNG) + sp.Integral(
        integrand, (TAU, _X00, X), _OLD
    )


def _adjusted(young: sp.Expr, old: sp.Expr, new: sp.Expr, weight: sp.Expr) -> sp.Expr:
    """The three sums of equation 17."""
    boundaries = sp.Integral(P0(_Y0) * young * weight, _YOUNG) + sp.Integral(
        P00(_X00) * old * weight, _OLD
    )
    return boundaries + _over_diagnoses(Inc(TAU, _YD) * new * weight)


def _printed_terms(dying: bool, weight: sp.Expr) -> dict[str, sp.Expr]:
    """Equation 13, or with densities the same seven of equation 15."""
    young, old, new = _kernels(dying)
    return {
        "p0": sp.Integral(sp.Derivative(P0(_Y0), Y) * young * weight, _YOUNG),
        "Sbar": sp.Integral(P0(_Y0) * sp.Derivative(young, Y) * weight, _YOUNG),
        "p00": sp.Integral(sp.Derivative(P00(_X00), Y) * old * weight, _OLD),
        "Sbar00": sp.Integral(P00(_X00) * sp.Derivative(old, Y) * weight, _OLD),
        "x00": sp.Integral(Inc(_X00, FIRST_YEAR) * new.subs(TAU, _X00) * weight, _OLD),
        "inc": _over_diagnoses(sp.Derivative(Inc(TAU, _YD), Y) * new * weight),
        "S": _over_diagnoses(Inc(TAU, _YD) * sp.Derivative(new, Y) * weight),
    }


def _corner(dying: bool, weight: sp.Expr) -> sp.Expr:
    young, old, _ = _kernels(dying)
    return (weight * (P0(_Y0) * young - P00(_X00) * old)).subs(X, BISECTOR)


def _cohort() -> Iterator[Claim]:
    def relative(start: sp.Expr) -> sp.Expr:
        return S(X - start, start, born + start)

    def patients(start: sp.Expr) -> sp.Expr:
        """Equation 3, solved for the patients' own survival."""
        return relative(start) * alive(X) / alive(start)

    def per_head(kernel_of: sp.Lambda) -> sp.Expr:
        """Equations 1 and 2 count by the cohort's size at birth; this divides by those alive."""
        first = P0(born + FIRST_AGE) * alive(FIRST_AGE) * kernel_of(FIRST_AGE)
        return (
            first
            + sp.Integral(Inc(TAU, born + TAU) * alive(TAU) * kernel_of(TAU), (TAU, FIRST_AGE, X))
        ) / alive(X)

    def by_relative(kernel_of: sp.Lambda) -> sp.Expr:
        return P0(born + FIRST_AGE) * kernel_of(FIRST_AGE) + sp.Integral(
            Inc(TAU, born + TAU) * kernel_of(TAU), (TAU, FIRST_AGE, X)
        )

    hazard = -sp.Derivative(alive(X), X) / alive(X)
    density = sp.Lambda(u, _density(S, X - u, u, born + u))
    prevalence = by_relative(sp.Lambda(u, relative(u)))
    yield _claim(
        id="partition.prevalence",
        source="equation 4, from 1 and 3",
        statement="Among those alive, prevalence depends on relative survival alone.",
        derived=per_head(sp.Lambda(u, patients(u))),
        stated=prevalence,
    )
    population = sp.exp(-sp.Integral(mu(u, born + u), (u, TAU, X)))
    for name, sign, words, verdict in (
        (
            "as-read",
            1,
            "As it reads, the population's survival rises at the rate mu.",
            Verdict.REFUTED,
        ),
        ("corrected", -1, "It falls at that rate, as equation 5 needs.", Verdict.PROVED),
    ):
        yield _claim(
            id=f"partition.population-survival.{name}",
            source="below equation 5",
            statement=words,
            derived=sp.Derivative(population, X),
            stated=sign * mu(X, born + X) * population,
            expected=verdict,
        )
    yield _claim(
        id="partition.density",
        source="equation 5",
        statement="The patients' density, over the population's survival, has two parts.",
        derived=-sp.Derivative(patients(TAU), X) * alive(TAU) / alive(X),
        stated=density(TAU) + relative(TAU) * hazard,
    )
    yield _claim(
        id="partition.mortality",
        source="equation 6, from 2 and 5",
        statement="Mortality is prevalence times the population's hazard, plus the excess deaths.",
        derived=per_head(sp.Lambda(u, -sp.Derivative(patients(u), X))),
        stated=prevalence * hazard + by_relative(density),
    )
    young, old, new = _kernels(False)
    regions = (
        P00(_X00) * old + sp.Integral(Inc(TAU, _YD) * new, (TAU, _X00, X)),
        P0(_Y0) * young + sp.Integral(Inc(TAU, _YD) * new, (TAU, FIRST_AGE, X)),
    )
    yield _claim(
        id="partition.bisecting-line",
        source="equations 7 and 8",
        statement="On the bisecting line the two differ only by their boundary models at the "
        "corner. So they coincide if those agree, as the paper takes for granted.",
        derived=sp.Subs(regions[1] - regions[0], X, BISECTOR),
        stated=P0(FIRST_YEAR) * S0(Y - FIRST_YEAR, FIRST_YEAR)
        - P00(FIRST_AGE) * S00(Y - FIRST_YEAR, FIRST_AGE),
    )


def _levels() -> Iterator[Claim]:
    survivals, densities = _kernels(False), _kernels(True)
    yield _claim(
        id="partition.prevalence.parts",
        source="equations 9, 11 and 17",
        statement="The three parts add up to age-adjusted prevalence.",
        derived=sp.Add(*MODEL.parts("prevalence").values()),
        stated=_adjusted(*survivals, p(X)),
    )
    for name, last, words, verdict in (
        ("as-read", survivals[2], "As it reads, with S in its last term", Verdict.REFUTED),
        ("corrected", densities[2], "With the density there", Verdict.PROVED),
    ):
        yield _claim(
            id=f"partition.mortality.parts.{name}",
            source="equations 10 and 11",
            statement=f"{words}, equation 10 is the sum of the four parts of mortality.",
            derived=sp.Add(*MODEL.parts("mortality").values()),
            stated=_adjusted(*survivals, mu(X, Y) * p(X)) + _adjusted(*densities[:2], last, p(X)),
            expected=verdict,
        )


def _trends() -> Iterator[Claim]:
    dying_anyway = mu(X, Y) * p(X)
    printed = {
        "prevalence": _printed_terms(False, p(X)) | {"corner": _corner(False, p(X))},
        "mortality": {
            "mu": _adjusted(*_kernels(False), sp.Derivative(mu(X, Y), Y) * p(X)),
            "P": sp.Add(*_printed_terms(False, dying_anyway).values()),
            **_printed_terms(True, p(X)),
            "corner": _corner(False, dying_anyway) + _corner(True, p(X)),
        },
    }
    for (measure, stated), number in zip(printed.items(), (12, 14), strict=True):
        for name, term in MODEL.terms(measure).items():
            corner = name == "corner"
            yield _claim(
                id=f"partition.{measure}.{name}",
                source="Appendix B, completed" if corner else f"equation {number + 1}",
                statement="At the moving bisecting line, all cancels but this."
                if corner
                else f"The term {name} of the trend in {measure}, by Leibniz's rule.",
                derived=term,
                stated=stated[name],
            )
        yield _claim(
            id=f"partition.{measure}.trend",
            source=f"equation {number}",
            statement=f"The paper's terms and the corner add up to the derivative of {measure}.",
            derived=sp.Derivative(sp.Add(*MODEL.parts(measure).values()), Y),
            stated=sp.Add(*stated.values()),
            rules=(Leibniz(),),
        )


def _appendix_b() -> Iterator[Claim]:
    new, young, old = Inc(TAU, _YD) * _kernels(False)[2], (TAU, FIRST_AGE, X), (TAU, _X00, X)
    on_the_line = (p(X) * sp.Integral(new, young)).subs(X, BISECTOR)
    by_incidence = sp.Derivative(Inc(TAU, _YD), Y) * _kernels(False)[2]
    by_survival = Inc(TAU, _YD) * sp.Derivative(_kernels(False)[2], Y)
    earlier = _printed_terms(False, p(X))["x00"]
    for number, words, ranges, ends in (
        (18, "below", (young, _YOUNG), on_the_line),
        (19, "above", (old, _OLD), earlier - on_the_line),
    ):
        inside = (sp.Integral(each * p(X), *ranges) for each in (by_incidence, by_survival))
        yield _claim(
            id=f"partition.new-cases.{words}",
            source=f"equation {number}",
            statement=f"The slope of the new cases {words} the bisecting line, by Leibniz's rule.",
            derived=sp.Derivative(sp.Integral(new * p(X), *ranges), Y),
            stated=sp.Add(ends, *inside),
        )


def b_spline(knots: Sequence[sp.Expr], first: int, degree: int, span: int) -> sp.Expr:
    """In v, by the recursion of Cox and de Boor, between the knots `span` and `span` + 1.

    The fits take their splines from SciPy, and a test holds those to this.
    """
    if not degree:
        return sp.Integer(int(first == span))
    rising = (v - knots[first]) / (knots[first + degree] - knots[first])
    falling = (knots[first + degree + 1] - v) / (knots[first + degree + 1] - knots[first + 1])
    lower = (b_spline(knots, first + step, degree - 1, span) for step in (0, 1))
    return sp.Add(*map(sp.Mul, (rising, falling), lower))


def _models() -> Iterator[Claim]:
    m = sp.Symbol("m", real=True)
    sigma, elapsed = sp.symbols("sigma s", positive=True)
    weibull = sp.exp(-sp.exp((sp.log(elapsed) - m) / sigma))
    yield _claim(
        id="partition.weibull",
        source="section 3.3",
        statement="The relative survival that is fitted is the paper's Weibull.",
        derived=formulas.weibull_relative_survival((sp.log(5) - m) / sigma, -sp.log(sigma))
        .at(elapsed)
        .survival,
        stated=weibull,
    )
    for name, start, duration, sign, words, verdict in (
        ("first-age", _Y0, X - FIRST_AGE, 1, "for those ill at the first age", Verdict.PROVED),
        ("first-year", _X00, Y - FIRST_YEAR, -1, "for those ill in the first year", Verdict.PROVED),
        (
            "first-year.as-read",
            _X00,
            Y - FIRST_YEAR,
            1,
            "if dm/dx00 = +dm/dy, as it reads",
            Verdict.REFUTED,
        ),
        ("incident", _YD, X - TAU, 1, "for new cases, at one age of diagnosis", Verdict.PROVED),
    ):
        at = {m: location(start), sigma: spread(start), elapsed: duration}
        slopes = {
            m: sign * location(u).diff(u).subs(u, start),
            sigma: sign * spread(u).diff(u).subs(u, start),
            elapsed: duration.diff(Y),
        }
        yield _claim(
            id=f"partition.weibull.{name}",
            source="section 3.3",
            statement=f"The chain rule {words}. Here m is the paper's mu.",
            derived=sp.Derivative(weibull.xreplace(at), Y),
            stated=sp.Add(
                *(weibull.diff(symbol).xreplace(at) * slope for symbol, slope in slopes.items())
            ),
            expected=verdict,
        )

    knots = sp.symbols("k_0:5", real=True)
    spline = partial(b_spline, knots)
    for span in range(4):
        yield _claim(
            id=f"partition.b-spline.{span}",
            source="section 3.1",
            statement=f"From knot {span} to the next, the slope of a cubic B-spline.",
            derived=sp.Derivative(spline(0, 3, span), v),
            stated=3 * spline(0, 2, span) / (knots[3] - knots[0])
            - 3 * spline(1, 2, span) / (knots[4] - knots[1]),
        )

    cumulative = sp.Function("H", real=True)
    excess, population = Lifetime(cumulative(T), sp.log(cumulative(T).diff(T))), -sp.log(alive(T))
    yield _claim(
        id="partition.likelihood",
        source="equation 16",
        statement="The density of a death is the fitted term times the population's survival.",
        derived=-sp.Derivative(alive(T) * excess.survival, T),
        stated=sp.exp(formulas.excess_log_outcome(excess, population.diff(T), 1)) * alive(T),
        examples={alive: sp.Lambda(u, 1 - (u / 120) ** 2), cumulative: sp.Lambda(u, u**2 / 50)},
    )


def claims() -> Iterator[Claim]:
    yield from _cohort()
    yield from _levels()
    yield from _trends()
    yield from _appendix_b()
    yield from _models()
