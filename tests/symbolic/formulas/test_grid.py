"""Every named formula with every baseline and option, in every language, against its digits."""

import re
import warnings
from itertools import cycle

import numpy as np
import pytest
import sympy as sp

import symidm
from symidm.symbolic.formulas.catalogue import CATALOGUE
from symidm.symbolic.models.families import FAMILIES

from languages import RUNNERS, joined_stan, run_in, run_joined, run_stan, translate_stan, typeset

OWN = {
    "makeham": symidm.load_model("makeham"),
    "logistic": symidm.load_model("logistic"),
    "hump": symidm.hazard("c + c*exp(-((t - 66)/width)^2)", {"c": "positive", "width": "positive"}),
}
BASELINES = [*FAMILIES, *OWN, "spline", "piecewise"]
# Each is tried with one baseline in turn, where a formula takes it.
VARIANTS = {
    "accelerated": True,
    "proportional": True,
    "effects": "gamma",
    "tampering": "rate",
    "onset_prior": "weibull:3,60",
    "clock": "duration",
    "transitions": "01,12",
    "smooth": True,
    "model": symidm.load_model("bmi"),
}
# The first pattern that fits an argument's name gives its value.
VALUES = {
    "t|age|exit": 72.5,
    "entry": 55,
    "dead": 1,
    "onset|onset_left": 61,
    "onset_right": 68,
    "year": 100,
    "n": 50,
    "cases": 7,
    "alpha|a": 2e-5,
    "log_alpha|log_a": -10,
    "beta|b": 0.09,
    "shape": 4.5,
    "scale": 80,
    "meanlog|Intercept": 4.4,
    "log_shape": 1.3,
    "log_sdlog|log_width": -1.2,
    r"rate\d*|c|mortality\w*|incidence|population_hazard": 0.02,
    r"log_rate\d*|log_c|log_level\d+": -4,
    r"gamma|rate_ratio|hazard_ratio|bmi": 1.6,
    r".*": 0.3,
}
SPLINES = {
    **{"centre": 4.2, "knot0": 3.9, "knot1": 4.2, "knot2": 4.5, "spline1": 0.1},
    **{"first": 3.9, "last": 4.5},
}

a, b, s = sp.symbols("a b s", real=True)
j = sp.Symbol("j", integer=True)
USERS = {
    (sp.exp(a * b) - 1) / a + sp.log(1 + a * b) / a: [(0, 80), (1e-9, 80), (0.1, 80)],
    (sp.exp(a) - sp.exp(b)) / (a - b): [(2, 2), (1, -700)],
    sp.Piecewise((sp.Integral(sp.exp(-a * s), (s, b, sp.oo)), a > 0), (sp.log(-a), True)): [
        (2, 1),
        (-2, 1),
    ],
    sp.Integral(1 + sp.exp(-(((s - a) / b) ** 2)) / b, (s, 0, 80)) * a * b: [(21, 1e-3)],
    sp.Integral(sp.Piecewise((s, s < a**2), (b, True)), (s, 9, 0)): [(2, 7)],
    sp.Integral(s * (b - s) ** (a - 1), (s, 0, b)): [(0.4, 3)],
    sp.Sum(a**j, (j, 0, 3)) * sp.Product(b + j, (j, 0, 2)): [(0.7, 2)],
    sp.erf(a) * sp.gamma(b) + sp.LambertW(a * b) + sp.digamma(b) + sp.expint(1, a): [(0.7, 2.5)],
    sp.uppergamma(a, b) + sp.besselk(a, b) + sp.beta(a, b): [(0.7, 2.5)],
}


def cases():
    turns = cycle([*FAMILIES, "makeham"])
    for name, entry in CATALOGUE.items():
        takes_one = "baseline" in entry.options
        yield from ((name, each, None) for each in (BASELINES if takes_one else [None]))
        for option in filter(VARIANTS.__contains__, entry.options):
            yield name, next(turns) if takes_one else None, option


def test_every_option_of_a_formula_is_in_the_grid():
    taken = {option for entry in CATALOGUE.values() for option in entry.options}
    assert taken - {"baseline", "knots", "cuts"} == set(VARIANTS)


def build(name, baseline, option):
    """Or None, for a combination that the catalogue refuses in so many words."""
    options = {option: VARIANTS[option]} if option else {}
    if baseline and option != "smooth":
        options["baseline"] = OWN.get(baseline, baseline)
    if baseline == "piecewise" and "cuts" in CATALOGUE[name].options:
        options["cuts"] = [60, 65]
    if baseline in ("spline", "piecewise") and name.startswith("trv."):
        with pytest.raises(symidm.InputError, match=baseline):
            symidm.formula(name, **options)
        return None
    if option == "smooth":  # the usual number of knots makes a very long formula
        options["knots"] = 2
    if (name, option) == ("prevalence.loglik", "model"):
        options["model"] = symidm.load_model("duration")
    return symidm.formula(
        name, name=re.sub(r"\W", "_", f"{name}_{baseline}_{option}")[:44], **options
    )


def row_for(formula):
    def value(name):
        if name in formula._statement.defaults:
            return float(formula._statement.defaults[name])
        bare = name.rpartition(":")[2]
        return SPLINES.get(bare) or next(v for k, v in VALUES.items() if re.fullmatch(k, bare))

    return [value(name) for name in formula.arguments]


def digits(formula, row):
    return float(formula.evaluate(dict(zip(formula.arguments, row, strict=True)), 13))


# The LaTeX of three smooth splines in one likelihood takes minutes, so that has its own test.
CASES = [case for case in cases() if case[::2] != ("idm.loglik", "smooth")]


def assert_right(cases, folder):
    formulas = [formula for case in cases if (formula := build(*case))]
    given = [(formula, row_for(formula)) for formula in formulas]
    expected = {formula.name: digits(formula, row) for formula, row in given}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*could not be enclosed in good time")
        found = {"call": [formula(*row) for formula, row in given]}
    found |= {language: run_joined(language, given, folder) for language in RUNNERS}
    for way, values in found.items():
        assert dict(zip(expected, values, strict=True)) == pytest.approx(expected, 1e-10, 0), way
    typeset([formula.code("latex", derivatives=()) for formula in formulas], folder)
    return formulas


def test_a_sample(tmp_path):
    lives = [("trv.residual_life", baseline, None) for baseline in ("weibull", "lognormal")]
    others = ("trv.years_lost", "makeham", None), ("excess.loglik", "piecewise", None)
    assert_right([*lives, *others], tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "expected"), [("survival", 1), ("cumulative_hazard", 0)])
def test_a_smooth_spline_at_age_zero(name, expected):
    formula = build(f"lifetime.{name}", "spline", "smooth")
    row = [0, *row_for(formula)[1:]]
    assert formula(*row) == digits(formula, row) == expected


@pytest.mark.slow
@pytest.mark.parametrize("name", CATALOGUE)
def test_code_and_the_fast_call_agree_with_the_digits(name, tmp_path):
    formulas = assert_right([case for case in CASES if case[0] == name], tmp_path)
    translate_stan(joined_stan(formulas), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"knots": 2, "clock": "duration", "transitions": "01,12", "accelerated": True}],
    ids=["usual", "moving kinks"],
)
def test_the_smooth_illness_death_term(options, tmp_path):
    """Its value has digits to meet, and its derivatives the differences of the order below."""
    formula = symidm.formula("idm.loglik", smooth=True, **options)
    varied = [formula.arguments.index(name) for name in formula._statement.derivatives]
    random, row, size = np.random.default_rng(1), np.array(row_for(formula), float), len(varied)
    row[varied] += random.uniform(-0.4, 0.4, size)
    values = dict(zip(formula.arguments, row, strict=True))
    for knot, time in (("01:last", 64), ("12:first", 7 if options else 66)):  # among the onsets
        speed = values.get(f"{knot[:3]}log_speed", 0)
        row[formula.arguments.index(knot)] = np.log(time) + speed
    step = np.zeros(len(row))
    step[varied] = 1e-5 * random.normal(size=size)
    here, ahead, behind = run_in("c", formula, [row, row + step, row - step], tmp_path, size)
    expected = digits(formula, row)
    assert here[0] == pytest.approx(expected, rel=1e-10)
    slopes = np.reshape(here[1:], (size + 1, size)) @ step[varied]
    np.testing.assert_allclose(slopes, (ahead - behind)[: size + 1] / 2, rtol=1e-6, atol=1e-13)
    for language in ("numpy", "r"):
        found = run_in(language, formula, [row], tmp_path, derivatives=())
        assert found[0, 0] == pytest.approx(expected, rel=1e-10)
    translate_stan(formula.code("stan"), tmp_path)


@pytest.mark.slow
def test_stan_has_the_values_and_gradients(tmp_path):
    """One model: each formula with one baseline in turn, and some of a user's."""
    formulas = []
    for turn, name in enumerate(CATALOGUE):
        own = [
            case for case in CASES if case[0] == name and case[1] in (*FAMILIES, "makeham", None)
        ]
        formulas.append(build(*own[turn % len(own)]))
    formulas += build("trv.loglik", "hump", None), build("excess.loglik", "piecewise", None)
    cases = [(formula, [row_for(formula)]) for formula in formulas]
    cases += [
        (symidm.formula(expression, name=f"own{at}"), rows)
        for at, (expression, rows) in enumerate(USERS.items())
    ]
    unknown = symidm.formula("max(a, 0) + b", name="unknown"), [(np.nan, 1)]
    *results, absent = run_stan([*cases, unknown], tmp_path)
    assert np.isnan(absent[0, 0])
    for (formula, rows), found in zip(cases, results, strict=True):
        varied = formula._statement.derivatives or formula.arguments
        places = [1 + formula.arguments.index(name) for name in varied]
        expected = run_in("numpy", formula, rows, tmp_path, len(varied), derivatives=varied)
        np.testing.assert_allclose(found[:, 0], expected[:, 0], 1e-10, err_msg=formula.name)
        np.testing.assert_allclose(
            found[:, places], expected[:, 1 : 1 + len(varied)], 1e-7, 1e-12, err_msg=formula.name
        )
