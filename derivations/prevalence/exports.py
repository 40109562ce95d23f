"""The named formulas of prevalence, as they are evaluated and exported, against the paper."""

from collections.abc import Iterator
from functools import partial

import sympy as sp

from symidm.derivations.named import named, symbols_of
from symidm.symbolic.models import prevalence as formulas
from symidm.symbolic.models.odds import Life
from symidm.symbolic.models.prevalence import AGE, DURATION, LOG_ODDS, YEAR
from symidm.symbolic.models.rate_model import RateModel
from symidm.symbolic.proofs.claims import Claim

y, u, x = sp.symbols("y u x", real=True)
i, m0, m1 = sp.symbols("i m_0 m_1", cls=sp.Function, positive=True)

_claim = partial(Claim, topic="prevalence")


class _rate(sp.Function):
    """Stands for i, m0 or m1 while the odds are built, which would take those for tables."""


def _with_any_rates(formula: sp.Expr) -> sp.Expr:
    return formula.replace(_rate, lambda number, *times: (i, m0, m1)[number](*times))


def _theorem_3(rates: dict[str, sp.Expr], start: sp.Expr) -> sp.Expr:
    def at(name: str, back: sp.Expr, duration: sp.Expr) -> sp.Expr:
        return rates[name].xreplace({YEAR: YEAR - back, AGE: AGE - back, DURATION: duration})

    growth = sum(
        sign * at(name, y - u, u)
        for name, sign in (("incidence", 1), ("mortality_well", 1), ("mortality_ill", -1))
    )
    return sp.Integral(
        at("incidence", y, 0) * sp.exp(sp.Integral(growth, (u, 0, y))), (y, 0, AGE - start)
    )


def _odds() -> Iterator[Claim]:
    start = sp.Symbol("a_0", positive=True)
    rates = {
        "incidence": i(YEAR, AGE),
        "mortality_well": m0(YEAR, AGE),
        "mortality_ill": m1(YEAR, AGE, DURATION),
    }
    life = Life({k: _rate(n, *rate.args) for n, (k, rate) in enumerate(rates.items())}, start)
    leaving = i(YEAR - AGE + x, x) + m0(YEAR - AGE + x, x)
    of_any_rates = partial(
        _claim,
        given=[start < AGE],
        domain={start: (20, 30), AGE: (50, 70), YEAR: (90, 110)},
        examples={
            i: sp.Lambda((u, x), x * (300 + u) / 10**6),
            m0: sp.Lambda((u, x), x**2 * (300 - u) / 10**8),
            m1: sp.Lambda((u, x, y), x**2 * (300 - u) * (40 + y) / 10**9),
        },
    )
    yield of_any_rates(
        id="formula.prevalence.odds.any-rates",
        source="Theorem 3; equation 10",
        statement="For any smooth rates from a first age on, the odds that are evaluated and "
        "exported are the pseudo-convolution.",
        derived=_with_any_rates(life.odds()),
        stated=_theorem_3(rates, start),
    )
    yield of_any_rates(
        id="formula.prevalence.odds.well",
        source="equation 3",
        statement="The share still well, which weighs the levels of a risk factor, is the paper's.",
        derived=_with_any_rates(life.log_well()),
        stated=-sp.Integral(leaving, (x, start, AGE)),
    )
    kinked = {
        "incidence": "k*max(age - 30, 0)",
        "mortality_well": "m",
        "mortality_ill": "m + r*duration",
    }
    model = RateModel(kinked, {"k": 0.001, "m": 0.01, "r": 0.01})
    statement = partial(named, model=model)
    ranges = dict.fromkeys(symbols_of("prevalence.odds", model=model)[2:], (0.001, 0.01))
    yield _claim(
        id="formula.prevalence.odds.kink",
        source="Theorem 3; section 3.2",
        statement="With closed inner integrals and a kink at age 30, they still are.",
        derived=statement("prevalence.odds"),
        stated=_theorem_3(model.rates, sp.S.Zero),
        domain=ranges,
    )
    steady = RateModel(
        {"incidence": "k", "mortality_well": "m", "mortality_ill": "m"}, {"k": 0.01, "m": 0.01}
    )
    age, _, people, cases, rate, *_ = symbols_of("prevalence.loglik", model=steady)
    ill = 1 - sp.exp(-rate * age)
    yield _claim(
        id="formula.prevalence.loglik",
        source="equations 15 and 18",
        statement="The formula prevalence.loglik is the binomial term at a model's prevalence. "
        "Here the incidence is constant, and the ill die no faster than the well.",
        derived=named("prevalence.loglik", model=steady),
        stated=_log_ways(people, cases) + cases * sp.log(ill) + (people - cases) * sp.log(1 - ill),
        given=[rate > 0, cases <= people],
    )


def _log_ways(people: sp.Expr, cases: sp.Expr) -> sp.Expr:
    return sp.log(sp.gamma(people + 1) / (sp.gamma(cases + 1) * sp.gamma(people - cases + 1)))


def _counts() -> Iterator[Claim]:
    p, people, cases = sp.Symbol("p", positive=True), formulas.PEOPLE, formulas.CASES
    log_odds = sp.log(p / (1 - p))
    yield _claim(
        id="prevalence.binomial",
        source="equation 18",
        statement="The term that a survey's fit compiles is the logarithm of the binomial "
        "probability, constant included.",
        derived=formulas.binomial_loglik().xreplace({LOG_ODDS: log_odds}),
        stated=_log_ways(people, cases) + sp.log(p**cases * (1 - p) ** (people - cases)),
        given=[p < 1, cases <= people],
    )
    density = formulas.onset_density(p, x)
    yield _claim(
        id="prevalence.in-logarithms",
        source="ours",
        statement="Projections add logarithms where Theorem 3 multiplies, with the same result.",
        derived=sp.exp(formulas.logarithm(formulas.number_ill(sp.exp(y), density))),
        stated=sp.exp(y) * p * sp.exp(x),
    )
    share, slope = formulas.from_log_odds()
    yield _claim(
        id="prevalence.from-odds",
        source="equations 9 and 15",
        statement="The prevalence that is worked out from the odds p/(1 - p) is p again.",
        derived=share.xreplace({LOG_ODDS: log_odds}),
        stated=p,
        given=[p < 1],
    )
    curve = sp.Function("L", real=True)(AGE)
    yield _claim(
        id="prevalence.from-odds.slope",
        source="equation 15",
        statement="Its slope follows from that of any smooth log odds L.",
        derived=sp.Derivative(sp.exp(curve) / (1 + sp.exp(curve)), AGE),
        stated=slope.xreplace({LOG_ODDS: curve, formulas.LOG_ODDS_SLOPE: curve.diff(AGE)}),
    )


def _steps() -> Iterator[Claim]:
    odds, span, incidence, well, ill = symbols_of("prevalence.odds_after")
    growth = incidence + well - ill
    p, slope, *_ = symbols_of("prevalence.incidence")
    _, everyone, ratio = symbols_of("prevalence.mortality_well")
    for name, source, stated in (
        (
            "odds_after",
            "Theorem 3",
            odds * sp.exp(growth * span)
            + sp.Integral(incidence * sp.exp(growth * y), (y, 0, span)),
        ),
        ("slope", "equation 7", (1 - p) * (incidence - p * (ill - well))),
        ("incidence", "below equation 8", slope / (1 - p) + p * (ill - well)),
        ("mortality_well", "above equation 8", everyone / (p * ratio + 1 - p)),
    ):
        yield _claim(
            id=f"formula.prevalence.{name}",
            source=source,
            statement=f"The formula prevalence.{name} is the paper's.",
            derived=named(f"prevalence.{name}"),
            stated=stated,
        )


def claims() -> Iterator[Claim]:
    yield from _odds()
    yield from _counts()
    yield from _steps()
