"""Generated source is run in each language, and compared with the oracles in mpmath."""

import math
import subprocess

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import symidm
from symidm.symbolic.precise import rule_error

from languages import RUNNERS, rscript, run_in, tool, translate_stan, typeset
from oracles import hazards, idm, trv
from oracles.prevalence import keiding_odds
from pages import ROOT, blocks_of

NEVER = math.nan


@pytest.fixture(params=RUNNERS)
def run(request, tmp_path):
    return lambda formula, rows, *more, **options: run_in(
        request.param, formula, rows, tmp_path, *more, **options
    )


def assert_jet(found, function, point):
    value, gradient, hessian = hazards.derivatives(function, point, digits=70)
    assert found[0] == pytest.approx(value, rel=1e-12, abs=0)
    for ours, theirs in zip(np.split(found[1:], [len(point)]), (gradient, hessian), strict=True):
        np.testing.assert_allclose(ours, theirs.ravel(), 1e-12, 1e-13 * np.abs(theirs).max())


SLOPES = 0.105, 0, 1e-18, -1e-9, 0.02, -0.3


def test_survival(run):
    rows = [
        (t, y, 1e-5, b, 1.6) for t, y in ((80, 60), (50, 60), (0, 0), (90, NEVER)) for b in SLOPES
    ]
    with mp.workdps(40):
        expected = [
            trv.outcome(hazards.gompertz(mp.log(a), mp.mpf(b)), t, 0, [y], [mp.mpf(g)])
            for t, y, a, b, g in rows
        ]
    found = run(symidm.formula("trv.survival"), rows)
    np.testing.assert_allclose(found[:, 0], np.array(expected, float), rtol=1e-12)


def test_residual_life(run):
    rows = [(y, a, b, 1.6) for y, a in ((0, 1e-9), (60, 1e-5), (110, 0.1)) for b in (0.105, 1e-4)]
    expected = [mp.exp(z := a * mp.exp(b * y) / b) * mp.e1(z) / b / g for y, a, b, g in rows]
    rows += (60, 0.01, 0, 2), (60, 0.01, 1e-18, 2), (60, 0.01, -0.01, 2)
    found = run(symidm.formula("trv.residual_life"), rows)
    np.testing.assert_allclose(found[:, 0], [*map(float, expected), 50, 50, np.inf], rtol=1e-12)


def named(*ages):
    return dict(zip(["entry", "exit", "dead", "onset_left", "onset_right"], ages, strict=True))


def natural(family, values):
    logs = {"gompertz": (0, 0), "exponential": (1,), "lognormal": (0, 1)}.get(family, (1, 1))
    return [mp.log(x) if is_log else x for x, is_log in zip(values, logs, strict=True)]


@pytest.mark.parametrize(
    ("family", "values"),
    [
        *(("gompertz", (-9, slope)) for slope in (0.08, 0, 1e-18)),
        ("weibull", (5.5, 80)),
        ("lognormal", (4.3, 0.2)),
        ("loglogistic", (7, 75)),
        ("exponential", (0.02,)),
    ],
)
@pytest.mark.slow_unless(".*-(gompertz-values0|weibull)")
def test_the_trv_term_with_gradient_and_hessian(run, family, values):
    people = [(0, 70, 1, NEVER), (50, 70, 0, 60), (50, 85, 1, 40), (50, 70, 1, 70)]
    point = [*values, 1.6]
    found = run(
        symidm.formula("trv.loglik", baseline=family), [(*p, *point) for p in people], len(point)
    )
    for ours, (entry, exit, dead, onset) in zip(found, people, strict=True):
        person = named(entry, exit, dead, onset, onset)

        def loglik(p, person=person):
            return trv.loglik(person, hazards.FAMILIES[family](*natural(family, p[:-1])), [p[-1]])

        assert_jet(ours, loglik, point)


@pytest.mark.slow
def test_the_trv_term_with_an_interval(run):
    people = [(50, 70, 1, 55, 60), (50, 70, 0, 45, 55), (0, 70, 1, 0, 10)]
    point = -9, 0.08, 1.6
    found = run(symidm.formula("trv.loglik_interval"), [(*p, *point) for p in people], 3)
    for ours, person in zip(found, people, strict=True):
        with mp.workdps(30):
            expected = trv.loglik(named(*person), hazards.gompertz(-9, mp.mpf(0.08)), [mp.mpf(1.6)])
        assert ours[0] == pytest.approx(float(expected), rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("clock", ["age", "duration"])
def test_the_illness_death_term_sums_to_a_maximum(run, clock):
    """At a fit's estimates, the generated gradient is 0 and the Hessian gives its covariance."""
    cohort = symidm.simulate_idm(300, enter_ill=True, seed=2).drop(columns="x")
    fit, formula = symidm.fit_idm(cohort, clock=clock), symidm.formula("idm.loglik", clock=clock)
    point = fit.parameters["estimate"]
    rows = cohort.assign(**point)[list(formula.arguments)].to_numpy()
    found = run(formula, rows, 6)
    assert np.abs(found[:, 1:7].sum(axis=0) * fit.parameters["se"]).max() < 1e-4
    covariance = np.linalg.inv(-found[:, 7:].sum(axis=0).reshape(6, 6))
    np.testing.assert_allclose(np.diag(covariance), np.diag(fit.covariance), rtol=1e-4)
    rates = [hazards.weibull(point.iloc[k + 1], point.iloc[k]) for k in (0, 2, 4)]
    for row in np.flatnonzero((cohort["onset_left"] > 0) & (cohort["dead"] == 0))[:4]:
        with mp.workdps(30):
            expected = idm.loglik(cohort.iloc[row].to_dict(), rates, [1, 1, 1], clock)
        assert found[row, 0] == pytest.approx(
            float(expected), rel=1e-12 if clock == "age" else 1e-8
        )


def test_the_excess_term(run):
    def loglik(p):
        cumulative, hazard = hazards.weibull(mp.log(p[0]), mp.log(p[1]))
        return mp.log(mp.mpf(0.03) + hazard(7)) - cumulative(7) + cumulative(2)

    found = run(symidm.formula("excess.loglik"), [(2, 7, 1, 0.03, 0.9, 22)], 2)
    assert_jet(found[0], loglik, [0.9, 22])


@pytest.mark.slow
def test_the_odds(run):
    def well(year, age):
        return math.exp(-10.7 + 0.1 * age + math.log(0.998) * year)

    rates = (
        lambda year, age: max(age - 30, 0) / 3000,
        well,
        lambda year, age, duration: well(year, age) * (0.04 * (duration - 5) ** 2 + 1),
    )
    ages = 20, 50, 90
    found = run(symidm.formula("prevalence.odds"), [(age, 100, 0.04, 5, 1) for age in ages])
    expected = [keiding_odds(*rates, 100, age, ages=[30], accuracy=1e-13) for age in ages]
    np.testing.assert_allclose(found[:, 0], expected, rtol=1e-12)


@pytest.mark.slow
def test_a_hazard_without_a_closed_integral(run):
    def loglik(p):
        a, b, gamma = p

        def cumulative(t):
            return (mp.log1p(mp.exp(a + b * t)) - mp.log1p(mp.exp(a))) / b

        person = named(50, 95, 1, 70, 70)
        return trv.loglik(person, (cumulative, lambda t: 1 / (1 + mp.exp(-a - b * t))), [gamma])

    formula = symidm.formula("trv.loglik", baseline=symidm.load_model("logistic"))
    assert_jet(run(formula, [(50, 95, 1, 70, -10, 0.1, 1.6)], 3)[0], loglik, [-10, 0.1, 1.6])


def test_awkward_names_in_a_formula_of_ones_own(run):
    text = "lambda*exp(`a+b`/int) + max(x1, 1/3)^NA - abs(`system('x')`)"
    point = [2, 1, 3, 0.5, 1.5, -4]
    formula = symidm.formula(text)
    found = run(formula, [point], 6, derivatives=formula.arguments)
    assert_jet(found[0], lambda p: p[0] * mp.exp(p[1] / p[2]) + p[3] ** p[4] - abs(p[5]), point)
    assert "system(" not in formula.code("r")


def test_optim_in_r_reaches_the_mgus2_maximum(tmp_path, mgus2):
    mgus2.to_csv(tmp_path / "mgus2.csv", index=False)
    script = (
        symidm.formula("trv.loglik").code("r")
        + """
d <- read.csv("mgus2.csv")
term <- function(p) trv_loglik(d$entry, d$exit, d$dead, d$onset, p[1], p[2], p[3])
slope <- function(p) colSums(attr(term(p), "gradient"))
found <- optim(c(-8, 0.07, 1), function(p) sum(term(p)), slope,
  method = "L-BFGS-B", lower = c(-20, -0.2, 0.1), upper = c(0, 0.2, 9),
  control = list(fnscale = -1, factr = 10, parscale = c(1, 0.01, 1), maxit = 1000))
cat(sprintf("%.17g", c(found$value, found$par)))
"""
    )
    loglik, *estimates = rscript(script, tmp_path)
    assert loglik == pytest.approx(-3078.2857470712397, abs=1e-7)
    assert estimates == pytest.approx([-6.68870, 0.0548050, 2.63684], rel=1e-4)


@pytest.mark.slow
def test_every_formula_compiles_in_c(tmp_path):
    (tmp_path / "all.c").write_text("".join(f.code("c") for f in symidm.formulas().values()))
    flags = "-std=c99 -pedantic -Wall -Wextra -Werror -c all.c".split()
    assert subprocess.run([tool("cc"), *flags], cwd=tmp_path, check=False).returncode == 0


@pytest.mark.slow_if("idm", "prevalence.loglik")
@pytest.mark.parametrize(
    "name", ["trv.survival", "trv.loglik", "idm.loglik", "prevalence.odds", "prevalence.loglik"]
)
def test_latex_is_a_whole_document_that_fits_the_page(tmp_path, name):
    code = symidm.formula(name).code("latex")
    assert (r"\partial^2" in code) == ("loglik" in name)
    typeset([code], tmp_path)


def test_latex_has_one_symbol_for_each_name(tmp_path):
    code = symidm.formula("log_alpha^2 + meanlog*mu + lambda*β + e*exp(x1)/x_1").code("latex")
    assert r"\left(\log\alpha\right)^{2}" in code
    assert r"\mathrm{meanlog}\,\mu" in code
    assert r"\beta\,\lambda" in code
    assert r"\frac{e\,\exp\left(\mathrm{x1}\right)}{\mathrm{x\_1}}" in code
    typeset([code], tmp_path)


def test_names_are_spelled_out_and_renaming_is_shown():
    code = symidm.formula("exp(β*x^2) + `a b` + a_b").code("r")
    assert "formula <- function(beta, x, a_b_2, a_b)" in code
    assert "#   beta stands for β\n#   a_b_2 stands for a b\n" in code


@pytest.mark.parametrize(
    ("language", "name"),
    [
        *(("c", name) for name in ("erf", "y0", "main", "int", "quadrature")),
        *(("r", name) for name in ("c", "ifelse", "TRUE", "where")),
        *(("numpy", name) for name in ("np", "lambda", "range")),
        *(("stan", name) for name in ("target", "Phi", "mine_lpdf")),
    ],
)
def test_a_reserved_name_is_refused(language, name):
    with pytest.raises(symidm.InputError, match="reserved"):
        symidm.formula("a + 1", name=name).code(language)


def test_arguments_with_the_names_of_helpers(run):
    names = sp.symbols("edge erf given larger low quadrature step", real=True)
    s = sp.Symbol("s", real=True)
    formula = symidm.formula(sp.Integral(sp.erf(s) * sp.Max(*names[:2]), (s, 0, 1)) + sum(names))
    expected = 2 * (math.erf(1) + math.expm1(-1) / math.sqrt(math.pi)) + 28
    assert run(formula, [range(1, 8)])[0, 0] == pytest.approx(expected, rel=1e-13)


def test_a_missing_argument_gives_nan_and_a_missing_onset_is_none(run):
    assert np.isnan(run(symidm.formula("max(a, 0) + b"), [(NEVER, 1)])).all()
    assert np.isnan(run(symidm.formula("max(log(a), 0) + b"), [(NEVER, 1)])).all()
    rows = [(NEVER, 70, 1, 60), (50, 70, 1, NEVER), (50, 70, 1, 99)]
    found = run(symidm.formula("trv.loglik"), [(*row, -9, 0.08, 1.6) for row in rows], 3)
    assert np.isnan(found[0]).all()
    assert found[1].tolist() == found[2].tolist()


@pytest.mark.slow
def test_no_input_gives_no_output(tmp_path):
    formula = symidm.formula("trv.loglik_interval")
    call = "trv_loglik_interval(numeric(0), 70, 1, 55, 60, -9, 0.08, 1.6)"
    script = f"{formula.code('r')}\ncat(as.integer(identical({call}, numeric(0))))"
    assert rscript(script, tmp_path) == 1
    assert formula([], 70, 1, 55, 60, -9, 0.08, 1.6).shape == (0,)


def test_a_value_that_no_enclosure_could_check_gets_a_warning(monkeypatch):
    formula = symidm.formula("lifetime.survival", baseline=symidm.load_model("logistic"))
    expected = formula(80, -10, 0.1)
    monkeypatch.setattr(rule_error, "_MOST_POINTS", 3)
    with pytest.warns(symidm.SymidmWarning, match="could not be enclosed"):
        assert formula(80, -10, 0.1) == expected


def test_the_stan_model_of_the_manual_compiles(tmp_path):
    (model,) = (b.text for b in blocks_of(ROOT / "docs/code.md") if b.language == "stan")
    block = symidm.formula("trv.loglik").code("stan")
    translate_stan(model.replace("#include term.stan", block), tmp_path)
