"""A printed digit is right, or the answer is a refusal. The truths are closed forms, by mpmath."""

import mpmath as mp
import pytest
import sympy as sp
from sympy import (
    Abs,
    Derivative,
    Integral,
    Limit,
    Max,
    Piecewise,
    Rational,
    Sum,
    exp,
    log,
    oo,
    pi,
    sqrt,
)

import symidm
from symidm.numeric.partition import precise
from symidm.symbolic.precise.arrays import Evaluator

from commands import run, strict

t, s, u, a, b, k = sp.symbols("t s u a b k", positive=True)
x, j = sp.Symbol("x", real=True), sp.Symbol("j", integer=True)
VALUES = {t: 80, a: Rational(1, 100), b: Rational(1, 20), k: Rational(3, 10)}
KINKED = a + Max(s - 30, 0) / 3000
GOMPERTZ = exp(-a / b * (exp(b * s) - 1))

ENCLOSED = {
    "jump": (Integral(Piecewise((b, s < 1), (a, True)), (s, 0, t)), b + 79 * a),
    "steps": (Integral(sp.floor(s / 5), (s, 0, 12)), 9),
    "bent kink": (Integral(Abs(sp.sin(s)), (s, 0, 4)), 3 + sp.cos(4)),
    "far bell": (Integral(exp(-((x - t) ** 2) / 8), (x, -oo, oo)), sqrt(8 * pi)),
    "needle": (Integral(a + exp(-((1000 * (s - 21)) ** 2)), (s, 0, t)), a * t + sqrt(pi) / 1000),
    "pole nearby": (
        Integral(1 / (1 + (1000 * (s - 21)) ** 2), (s, 0, oo)),
        (pi / 2 + sp.atan(21000)) / 1000,
    ),
    "singular start": (Integral(s ** (k - 1) * exp(-s), (s, 0, oo)), sp.gamma(k)),
    "singular ends": (Integral(log(s) * log(1 - s), (s, 0, 1)), 2 - pi**2 / 6),
    "singular inside": (Integral(1 / sqrt(Abs(s - k)), (s, 0, 1)), 2 * sqrt(k) + 2 * sqrt(1 - k)),
    "removable": (Integral((1 - exp(-s)) / s, (s, 0, 1)), sp.EulerGamma + sp.expint(1, 1)),
    "gompertz": (Integral(GOMPERTZ, (s, 0, oo)), exp(a / b) * sp.expint(1, a / b) / b),
    "its density": (Integral(a * exp(b * s) * GOMPERTZ, (s, 0, oo)), 1),
    "heavy tail": (
        Integral(1 / (1 + s ** (1 + k)), (s, 0, oo)),
        pi / (1 + k) / sp.sin(pi / (1 + k)),
    ),
    "lognormal": (Integral(sp.erfc(log(s) / sqrt(2)) / 2, (s, 0, oo)), sqrt(sp.E)),
    "logistic": (Integral(exp(s) / (1 + exp(s)) ** 2, (s, 0, oo)), Rational(1, 2)),
    "nested kink": (
        Integral(KINKED * exp(-Integral(KINKED.subs(s, u), (u, 0, s))), (s, 0, t)),
        1 - exp(-a * t - Rational(5, 12)),
    ),
    "nested tail": (
        Integral(exp(-Integral(1 + 1 / (1 + u), (u, 0, s))), (s, 0, oo)),
        sp.E * sp.expint(1, 1),
    ),
    "two tails": (Integral(exp(-u), (u, s, oo), (s, 0, oo)), 1),
    "moving jump": (Derivative(Integral(Piecewise((a, s < t), (b, True)), (s, 0, 100)), t), a - b),
    "late peak": (Sum(exp(-300) * 300**j / sp.factorial(j), (j, 0, oo)), 1),
    "alternating": (Sum((-k) ** j, (j, 0, oo)), 1 / (1 + k)),
    "limit": (Limit((1 + a / s) ** s, s, oo), exp(a)),
    "cancelling": ((log(1 + exp(5000 * t)) - 5000 * t - 1) * a + k, k - a),
    "hidden term": ((log(1 + exp(60 * t)) - 60 * t) * exp(60 * t) + 1, 2),
}
ESTIMATED = {
    "slow series": (Sum(j**-2, (j, 1, oo)), pi**2 / 6),
    "second order": (Limit((exp(s) - 1 - s) / s**2, s, 0), Rational(1, 2)),
    "beyond Arb": (Integral(sp.hyper([1], [2], s), (s, 0, 1)), sp.Ei(1) - sp.EulerGamma),
}


def evaluate(expression, digits=30):
    formula = symidm.formula(expression)
    return formula.evaluate(
        {s.name: v for s, v in VALUES.items() if s.name in formula.arguments}, digits
    )


@pytest.mark.parametrize("name", [*ENCLOSED, *ESTIMATED])
def test_every_digit_is_right(name):
    expression, closed = (ENCLOSED | ESTIMATED)[name]
    text = evaluate(expression)
    with mp.workdps(60):
        truth = mp.mpf(str(sp.S(closed).subs(VALUES).evalf(60)))
        assert text == mp.nstr(truth, 30, strip_zeros=False, min_fixed=-6)
    assert text.certified == (name in ENCLOSED)


@pytest.mark.parametrize(
    ("expression", "text"),
    [
        (Integral(exp((b - a) * s), (s, 0, oo)), "inf"),
        (Integral(-1 / s, (s, 0, t)), "-inf"),
        (Integral(x**-2, (x, -1, 1)), "inf"),
        (Integral(1 / (1 + s**k), (s, 0, oo)), "inf"),
        (Sum(2**j, (j, 0, oo)), "inf"),
        (exp(-Integral(KINKED, (s, 0, oo))), "0"),
    ],
)
def test_what_diverges_is_infinite(expression, text):
    assert evaluate(expression) == text


@pytest.mark.slow_if("expression4")
@pytest.mark.parametrize(
    ("expression", "message"),
    [
        (Integral(1 / x, (x, -1, 1)), "infinities of both signs"),
        (Integral(x * exp(-(x**2)), (x, -1, 1)), "is 0, or lies within"),
        (log(1 + exp(10**5 * t)) - 10**5 * t, "is 0, or lies within"),
        (Limit(Abs(x) / x, x, 0, "+-"), "cannot be given"),
        (Sum((-1) ** j, (j, 0, oo)), "cannot be given"),
        (Integral(t, t), "without a range"),
    ],
)
def test_what_cannot_be_told_is_refused(expression, message):
    with pytest.raises(symidm.InputError, match=message):
        evaluate(expression, 5)


def test_an_early_peak_of_a_users_hazard(tmp_path):
    model = tmp_path / "infants.toml"
    domains = "".join(f'{name} = "positive"\n' for name in "abc")
    model.write_text('hazard = "c + a*exp(-b*t)/(1 + t)"\n[parameters]\n' + domains)
    line = "eval lifetime.cumulative_hazard t=80 c=0.001 a=2 b=365 --digits 15 --json"
    found = strict(run(*line.split(), "--baseline", model).stdout)
    with mp.workdps(30):
        truth = mp.mpf("0.08") + 2 * mp.exp(365) * (mp.e1(365) - mp.e1(365 * 81))
        assert (found["value"], found["certified"]) == (mp.nstr(truth, 15), True)


HUMP = "c + a*exp(-((t - m)/w)^2)"


def hump_integral(end, width):
    return 0.001 * end + 0.01 * width * mp.sqrt(mp.pi) / 2 * (
        mp.erf((end - 21) / width) + mp.erf(21 / width)
    )


@pytest.mark.parametrize("width", [0.5, 0.001])
def test_a_plain_call_notices_a_narrow_peak(width):
    own = symidm.hazard(HUMP, dict.fromkeys("camw", "positive"))
    formula, at = (
        symidm.formula("lifetime.cumulative_hazard", baseline=own),
        (0.001, 0.01, 21, width),
    )
    truth = [float(hump_integral(end, width)) for end in (10, 80)]
    assert formula([10, 80], *at) == pytest.approx(truth, rel=1e-10)
    # Each value of a long array gets the adaptive rule, and not only a sample of them.
    assert formula([10.0] * 1000 + [80], *at)[-2:] == pytest.approx(truth, rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    "mortality",
    [{"mortality_well": 0.02, "mortality_ill": 0.02}, {"mortality": 0.02, "rate_ratio": 1}],
    ids=["enclosed", "by the PDE"],
)
def test_a_projection_notices_a_narrow_peak(mortality):
    model = symidm.RateModel({"incidence": "0.001 + 0.01*exp(-((age - 21)/0.05)^2)", **mortality})
    with mp.workdps(40):
        truth = mp.expm1(mp.mpf("0.08") + mp.mpf("0.0005") * mp.sqrt(mp.pi))
        assert symidm.project(model, 80, digits=20).table["odds"][0] == mp.nstr(
            truth, 20, strip_zeros=False
        )


def narrow_model(**changed):
    formulas = {
        **dict.fromkeys(
            [
                "standard_population",
                "survival_first_age",
                "survival_first_year",
                "survival_incident",
            ],
            1,
        ),
        **dict.fromkeys(["prevalence_first_age", "prevalence_first_year"], 0),
        "population_mortality": 0.02,
        "incidence": 0.01,
    }
    return symidm.PartitionModel(formulas | changed, first_age=60, last_age=70, first_year=1980)


@pytest.mark.slow
def test_a_partition_cuts_its_range_around_a_narrow_peak():
    model = narrow_model(incidence="0.01 + exp(-((age - 63.3)/0.02)^2)")
    last_age, year = sp.Integer(70), sp.Integer(2004)
    cuts = precise._kinks(model, last_age, year)
    with mp.workdps(15):  # one rule, as the whole sequence of them takes minutes
        parts, size = precise._integrals(
            model, last_age, year, cuts, Evaluator(9, 1), lambda k: k[:2] == ("prevalence", "part")
        )
    truth = 0.05 + 0.02 * mp.sqrt(mp.pi) * 0.67
    assert float(sum(parts.values()) / size) == pytest.approx(float(truth), rel=1e-3)


def test_a_partition_refuses_a_peak_that_it_cannot_cut_out():
    model = narrow_model(survival_incident="1 - 0.1*exp(-((duration - 3.3)/0.002)^2)")
    with pytest.raises(symidm.InputError, match="cannot be confirmed"):
        symidm.partition(model, 2004, digits=10)


@pytest.mark.slow
def test_a_fit_warns_of_a_peak_that_its_rule_misses():
    peak = symidm.hazard("a*(1 + 50*exp(-(t - 71.3)^2/0.0002))", {"a": "positive"})
    with pytest.warns(symidm.SymidmWarning, match="narrow peak"):
        symidm.fit_trv(symidm.load("mgus2")[:100], baseline=peak, fixed={"gamma": 1})


def test_a_table_says_when_its_digits_have_no_enclosure():
    rates = {"incidence": 0.01, "mortality_well": 0.02, "mortality_ill": 0.03}
    for more, doubted in (({}, False), ({"remission": 0.1}, True)):
        summary = symidm.project(symidm.RateModel(rates | more), 10, digits=12).summary()
        assert ("not certified" in summary) is doubted


@pytest.mark.slow_if("0.002")
@pytest.mark.parametrize(("chance", "mean"), [("0.03125", "32"), ("0.002", "500")])
def test_a_slow_geometric_series_is_enclosed_and_not_extrapolated(chance, mean):
    p, j = sp.Symbol("p", positive=True), sp.Symbol("j", integer=True)
    waiting = symidm.formula(sp.Sum(j * p * (1 - p) ** (j - 1), (j, 1, sp.oo)))
    digits = waiting.evaluate({"p": chance}, 30)
    assert (digits, digits.certified) == (f"{mean}.".ljust(31, "0"), True)
