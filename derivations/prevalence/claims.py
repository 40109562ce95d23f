"""The claims of the pseudo-convolution paper, for arbitrary rates i, m0 and m1.

A step along a life raises year, age and duration alike. So the operator of the balance equations,
the sum of the partial derivatives, is the slope in h of a function at (t + h, a + h), at h = 0.
"""

from collections.abc import Callable, Iterator
from functools import partial

import sympy as sp

from symidm.symbolic.expressions.closed_forms import split_integral
from symidm.symbolic.models import prevalence as formulas
from symidm.symbolic.models.prevalence import AGE, DURATION, ELAPSED, YEAR, along_life
from symidm.symbolic.proofs.claims import Claim, Verdict
from symidm.symbolic.proofs.rules import Integrate, Leibniz, Merge, Reflect, Shift, Split

t, a, d, delta = sp.symbols("t a d delta", positive=True)
h, tau, y, z, u, v, p, R, m, slope = sp.symbols("h tau y z u v p R m p'", real=True)
i, m0, m1, S0 = (sp.Function(name, positive=True) for name in ("i", "m_0", "m_1", "S_0"))

_claim = partial(
    Claim,
    topic="prevalence",
    domain={
        t: (90, 110),
        a: (50, 70),
        d: (2, 20),
        delta: (2, 20),
        p: (0.1, 0.9),
        R: (1.5, 3),
        m: (0.01, 0.1),
    },
    examples={
        i: sp.Lambda((t, a), a * (300 + t) / 10**6),
        m0: sp.Lambda((t, a), a**2 * (300 - t) / 10**8),
        m1: sp.Lambda((t, a, d), a**2 * (300 - t) * (40 + d) / 10**9 / 2),
        S0: sp.Lambda(t, 1000 + t),
    },
)


def _along(function: Callable[..., sp.Expr], *point: sp.Expr) -> sp.Expr:
    return sp.Subs(sp.Derivative(function(*(x + h for x in point)), h), h, 0)


def _survival(born: sp.Expr, age: sp.Expr) -> sp.Expr:
    return sp.exp(-sp.Integral(m0(born + tau, tau) + i(born + tau, tau), (tau, 0, age)))


def _well(year: sp.Expr, age: sp.Expr) -> sp.Expr:
    """Equation 3."""
    return S0(year - age) * _survival(year - age, age)


def _ill(year: sp.Expr, age: sp.Expr, since: sp.Expr) -> sp.Expr:
    """The line below equation 3."""
    dying = sp.Integral(m1(year - since + u, age - since + u, u), (u, 0, since))
    return i(year - since, age - since) * _well(year - since, age - since) * sp.exp(-dying)


def _all_ill(
    year: sp.Expr, age: sp.Expr, weight: Callable[[sp.Expr], sp.Expr] = lambda _: 1
) -> sp.Expr:
    return sp.Integral(weight(y) * _ill(year, age, y), (y, 0, age))


def _log_y(since: sp.Expr, ill: sp.Expr) -> sp.Expr:
    """As the projections have it."""
    growth = formulas.odds_growth(i(YEAR, AGE), m0(YEAR, AGE), ill)
    return sp.Integral(along_life(growth, t - a, a - since, v), (v, 0, since))


def _keiding(ill: Callable[[sp.Expr, sp.Expr, sp.Expr], sp.Expr]) -> sp.Expr:
    """Equation 6, over the age at onset z."""
    dying = sp.Integral(ill(t - a + v, v, v - z), (v, z, a))
    return sp.Integral(
        i(t - a + z, z) * _survival(t - a, z) * sp.exp(-dying), (z, 0, a)
    ) / _survival(t - a, a)


def _balance() -> Iterator[Claim]:
    yield _claim(
        id="prevalence.well",
        source="equations 1 and 3",
        statement="The number well of equation 3 solves its balance equation.",
        derived=_along(_well, t, a),
        stated=-(m0(t, a) + i(t, a)) * _well(t, a),
        rules=(Leibniz(),),
    )
    yield _claim(
        id="prevalence.ill",
        source="equation 2",
        statement="The number ill for a duration d solves its balance equation.",
        derived=_along(_ill, t, a, d),
        stated=-m1(t, a, d) * _ill(t, a, d),
        rules=(Leibniz(),),
    )
    yield _claim(
        id="prevalence.boundaries",
        source="below equation 2",
        statement="At duration 0 the ill are the new cases, and at age 0 the well are the newborn.",
        derived=sp.Subs(_ill(t, a, d), d, 0) / sp.Subs(_well(t - a + u, u), u, 0),
        stated=i(t, a) * _well(t, a) / S0(t - a),
    )
    # Equation 4 writes out the integrand, with the well still by name.
    for name, inner, words, verdict in (
        ("as-read", d, "As it reads, with d in the inner integral", Verdict.REFUTED),
        ("corrected", y, "With the variable of integration there", Verdict.PROVED),
    ):
        dying = sp.Integral(m1(t - inner + tau, a - inner + tau, tau), (tau, 0, inner))
        yield _claim(
            id=f"prevalence.all-ill.{name}",
            source="equation 4",
            statement=f"{words}, equation 4 is the number ill, over all durations y.",
            derived=_all_ill(t, a),
            stated=sp.Integral(i(t - y, a - y) * _well(t - y, a - y) * sp.exp(-dying), (y, 0, a)),
            expected=verdict,
        )
    yield _claim(
        id="prevalence.lemma-1",
        source="Lemma 1",
        statement="The number ill gains the new cases, and loses the deaths at every duration y.",
        derived=_along(_all_ill, t, a),
        stated=i(t, a) * _well(t, a) - _all_ill(t, a, lambda since: m1(t, a, since)),
        rules=(Leibniz(),),
    )


def _odds() -> Iterator[Claim]:
    odds = _all_ill(t, a) / _well(t, a)
    yield _claim(
        id="prevalence.keiding.as-read",
        source="equation 6",
        statement="As it reads, m1 has two arguments. Taken for year and age, with no duration, "
        "the formula gives the odds.",
        derived=odds,
        stated=_keiding(lambda year, _, second: m1(year, second, 0)),
        expected=Verdict.REFUTED,
    )
    yield _claim(
        id="prevalence.keiding",
        source="Theorem 1; equation 6",
        statement="With year, age and duration in m1, Keiding's formula is the ill over the well.",
        derived=odds,
        stated=_keiding(m1),
        rules=(Shift(v, -z), Reflect(z)),
    )
    weight = sp.exp(_log_y(y, m1(YEAR, AGE, DURATION)))
    yield _claim(
        id="prevalence.theorem-3",
        source="Theorem 3; equation 10",
        statement="The odds are the pseudo-convolution of the incidence with Y.",
        derived=odds,
        stated=sp.Integral(i(t - y, a - y) * weight, (y, 0, a)),
        rules=(Shift(u, a - y), Shift(v, a - y), Split(u, 0), Split(v, 0)),
    )
    leaving = m0(t - a + tau, tau) + i(t - a + tau, tau)
    yield _claim(
        id="prevalence.survival-ratio",
        source="below equation 11",
        statement="Staying well until a is staying well until a - delta, and then on to a.",
        derived=_survival(t - a, a),
        stated=sp.exp(
            -sp.Integral(leaving, (tau, 0, a - delta)) - sp.Integral(leaving, (tau, a - delta, a))
        ),
        rules=(Merge(),),
    )

    k0, k1, k2 = sp.symbols("k_0:3", real=True)
    Y = sp.Function("Y", positive=True)
    yield _claim(
        id="prevalence.corollary-1",
        source="Corollary 1",
        statement="For a log-linear incidence it is a true convolution in calendar time.",
        derived=sp.Integral(
            along_life(sp.exp(k0 + k1 * AGE + k2 * YEAR), t - a, a - y, 0) * Y(y), (y, 0, a)
        ),
        stated=sp.exp(k0 + k1 * a - k1 * t)
        * sp.Integral(sp.exp((k1 + k2) * (t - y)) * Y(y), (y, 0, a)),
        domain={t: (90, 110), a: (50, 70), k1: (0.01, 0.05), k2: (0.001, 0.01)},
        examples={Y: sp.Lambda(y, sp.exp(-y / 20))},
    )


def _steps_of_theorem_3() -> Iterator[Claim]:
    def leaving(year: sp.Expr, age: sp.Expr) -> sp.Expr:
        return m0(year, age) + i(year, age)

    def over_durations(weight: sp.Expr) -> sp.Expr:
        dying = sp.Integral(m1(t - y + tau, a - y + tau, tau), (tau, 0, y))
        return sp.Integral(i(t - y, a - y) * weight * sp.exp(-dying), (y, 0, a))

    well, ill = _well(t, a), _all_ill(t, a)
    staying = _survival(t - a, a), _survival(t - a, a - y)
    for name, source, words, weight in (
        ("11", "equation 11", "by the ratio of the survivals of the well", staying[1] / staying[0]),
        (
            "12",
            "equations 12 and 20",
            "with that ratio as one integral over age",
            sp.exp(sp.Integral(leaving(t - a + u, u), (u, a - y, a))),
        ),
        (
            "13",
            "equation 13",
            "with that integral over the time since onset",
            sp.exp(sp.Integral(leaving(t - y + u, a - y + u), (u, 0, y))),
        ),
    ):
        yield _claim(
            id=f"prevalence.theorem-3.equation-{name}",
            source=source,
            statement=f"The odds, {words}.",
            derived=ill / well,
            stated=over_durations(weight),
        )
    yield _claim(
        id="prevalence.share-well",
        source="equations 5 and 19",
        statement="The share of the living who are well, without the size of the birth cohort.",
        derived=1 - ill / (well + ill),
        stated=staying[0] / (staying[0] + over_durations(staying[1])),
    )


def _weight_of_the_past() -> Iterator[Claim]:
    ill = sp.Function("m_1", positive=True)
    yield _claim(
        id="prevalence.y-falls.without-duration",
        source="below Theorem 3",
        statement="If m1 ignores duration, log Y falls with delta at the rate m1 - m0 - i.",
        derived=sp.Derivative(_log_y(delta, ill(YEAR, AGE)), delta),
        stated=(i(t - delta, a - delta) + m0(t - delta, a - delta) - ill(t - delta, a - delta)),
        examples={
            i: sp.Lambda((t, a), a * t / 10**6),
            m0: sp.Lambda((t, a), a / t / 50),
            ill: sp.Lambda((t, a), a / t / 9),
        },
        rules=(Shift(v, a - delta), Leibniz()),
    )
    well = sp.exp(sp.Rational(-107, 10) + AGE / 10)
    growth = formulas.odds_growth(
        sp.Rational(1, 10**4), well, well * (sp.Rational(3, 2) + 20 * sp.exp(-DURATION))
    )
    recent, earlier = (
        sp.exp(sp.Integral(along_life(growth, 0, 70 - k, v), (v, 0, k))) for k in (3, 10)
    )
    yield _claim(
        id="prevalence.y-falls",
        source="below Theorem 3",
        statement="Y falls with delta whenever m1 - m0 - i > 0. So at age 70, with a mortality "
        "that peaks at diagnosis, Y(3) is the larger of Y(3) and Y(10).",
        derived=sp.Max(recent, earlier, evaluate=False),
        stated=recent,
        expected=Verdict.REFUTED,
    )


def _pdes() -> Iterator[Claim]:
    incidence, well, ill, number_well, number_ill = sp.symbols("i m_0 m_1 S C", positive=True)

    def slope_of(share: Callable[[sp.Expr, sp.Expr], sp.Expr]) -> sp.Expr:
        """By equation 1 and Lemma 1, where m1 is the mean over the ill."""
        moved = (
            number_well - h * (well + incidence) * number_well,
            number_ill + h * (incidence * number_well - ill * number_ill),
        )
        return sp.Subs(sp.Derivative(share(*moved), h), h, 0)

    share, odds = number_ill / (number_well + number_ill), number_ill / number_well
    yield _claim(
        id="prevalence.pde",
        source="Theorem 2; equation 7",
        statement="With the numbers S and C changing by equation 1 and Lemma 1, the prevalence "
        "follows the PDE that projections solve.",
        derived=slope_of(lambda s, c: c / (s + c)),
        stated=formulas.prevalence_slope(share, incidence, well, ill),
    )
    yield _claim(
        id="prevalence.pde.general-mortality",
        source="equation 8",
        statement="The PDE with general mortality m and the rate ratio R.",
        derived=formulas.prevalence_slope(p, incidence, *formulas.split_mortality(p, m, R)),
        stated=(1 - p) * (incidence - m * p * (R - 1) / (p * (R - 1) + 1)),
    )
    yield _claim(
        id="prevalence.general-mortality",
        source="above equation 8",
        statement="The two mortalities that it uses give back the general one.",
        derived=formulas.general_mortality(p, *formulas.split_mortality(p, m, R)),
        stated=m,
    )
    yield _claim(
        id="prevalence.pde.incidence",
        source="below equation 8",
        statement="The PDE solved for the incidence, as the estimate from surveys uses it.",
        derived=formulas.incidence_from(p, slope, well, ill),
        stated=slope / (1 - p) + p * (ill - well),
    )
    yield _claim(
        id="prevalence.pde.odds",
        source="the PDE of Brunet and Struchiner",
        statement="The odds follow a linear PDE.",
        derived=slope_of(lambda s, c: c / s),
        stated=(incidence - (ill - well)) * odds + incidence,
    )
    stepped = formulas.odds_after(p, d, incidence, well, ill)
    yield _claim(
        id="prevalence.pde.step",
        source="beyond the paper",
        statement="The step that carries odds p on under constant rates solves that linear PDE.",
        derived=sp.Derivative(stepped, d),
        stated=(incidence - (ill - well)) * stepped + incidence,
    )


def _example() -> Iterator[Claim]:
    xi1, xi2, xi3, g1, g2, g3 = sp.symbols("xi_1:4 gamma_1:4", real=True)
    well = sp.exp(xi1 + xi2 * AGE + xi3 * YEAR)
    claim = partial(
        _claim,
        source="section 3.2",
        domain={
            t: (90, 110),
            a: (50, 70),
            delta: (2, 15),
            xi1: (-11, -10),
            xi2: (0.08, 0.1),
            xi3: (-0.003, -0.001),
        },
    )

    def as_computed(rate: sp.Expr, origin: sp.Expr = a - delta, span: sp.Expr = delta) -> sp.Expr:
        closed, _ = split_integral(along_life(rate), ELAPSED)
        return closed.subs(
            {formulas.BIRTH: t - a, formulas.ORIGIN: origin, ELAPSED: span}, simultaneous=True
        )

    def integral(rate: sp.Expr) -> sp.Expr:
        return sp.Integral(along_life(rate, t - a, a - delta, tau), (tau, 0, delta))

    now, then = (well.subs({YEAR: t - k, AGE: a - k}) for k in (0, delta))
    yield claim(
        id="prevalence.example.m0",
        statement="M0, the integral of the mortality of the well, in the paper's closed form.",
        derived=integral(well),
        stated=(now - then) / (xi2 + xi3),
        rules=(Integrate(),),
    )
    for name, words, rate in (
        ("m0.computed", "M0", well),
        (
            "m1",
            "M1, with a rate ratio quadratic in duration,",
            well * (g1 * (DURATION - g2) ** 2 + g3),
        ),
    ):
        yield claim(
            id=f"prevalence.example.{name}",
            statement=f"{words} in the closed form that projections use.",
            derived=integral(rate),
            stated=as_computed(rate),
            rules=(Integrate(),),
        )
    b, c = sp.symbols("b c", positive=True)
    incidence = sp.Max(AGE - 30, 0) / 3000
    rising = (tau - 30) / 3000
    for name, words, origin, span, pieces in (
        (
            "after",
            "from b years after age 30, over c years",
            30 + b,
            c,
            sp.Integral(rising, (tau, 30 + b, 30 + b + c)),
        ),
        (
            "across",
            "from b years before age 30 to c after",
            30 - b,
            b + c,
            sp.Integral(rising, (tau, 30, 30 + c)),
        ),
    ):
        yield claim(
            id=f"prevalence.example.i.{name}",
            statement=f"I, the integral of the incidence {words}, as projections compute it.",
            derived=pieces,
            stated=as_computed(incidence, origin, span),
            rules=(Integrate(),),
        )


def claims() -> Iterator[Claim]:
    yield from _balance()
    yield from _odds()
    yield from _steps_of_theorem_3()
    yield from _weight_of_the_past()
    yield from _pdes()
    yield from _example()
