import pickle

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

from symidm import InputError, SymidmWarning, fit_idm, fit_trv, hazard, simulate_trv
from symidm.symbolic.compiler.kernels import compile_kernel
from symidm.symbolic.models.families import working_lifetime

from oracles import hazards

LOGISTIC = "exp(a + b*t) / (1 + exp(a + b*t))", {"a": "real", "b": "real"}


@pytest.mark.parametrize(
    ("formula", "parameters", "builtin"),
    [
        ("lambda * exp(beta*t)", {"lambda": "positive", "beta": "real"}, "gompertz"),
        ("k/s * (t/s)^(k - 1)", {"k": "positive", "s": "positive"}, "weibull"),
    ],
)
def test_a_typed_hazard_gives_the_built_in_fit(mgus2, formula, parameters, builtin):
    own = hazard(formula, parameters)
    for fit in (fit_trv, fit_idm):
        ours, theirs = (
            fit(mgus2, baseline=baseline, covariates="sex") for baseline in (own, builtin)
        )
        assert ours.loglik == pytest.approx(theirs.loglik, abs=1e-6)


@pytest.mark.parametrize("age", [0, 0.5, 100])
def test_quadrature_and_its_derivatives_against_the_closed_form(age):
    life, slots = working_lifetime(hazard(*LOGISTIC)), ("#a", "#b", "t")
    jet = compile_kernel(life.cumulative_hazard, frozenset(slots))(
        dict(zip(slots, (-10, 0.12, age), strict=True)), 2
    )
    hessian = [[jet.hessian[min(i, j), max(i, j)] for i in slots] for j in slots]

    def exact(p):
        return (mp.log1p(mp.exp(p[0] + p[1] * p[2])) - mp.log1p(mp.exp(p[0]))) / p[1]

    ours = jet.value, [jet.gradient[slot] for slot in slots], hessian
    hazards.assert_derivatives(ours, hazards.derivatives(exact, [-10, 0.12, age]), rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "truth"),
    [
        (LOGISTIC, {"a": -10, "b": 0.1}),
        (
            ("exp(a + b*t) + c", {"a": "real", "b": "real", "c": "positive"}),
            {"a": -11, "b": 0.1, "c": 0.01},
        ),
    ],
    ids=["logistic", "makeham"],
)
def test_simulate_fit_and_predict(family, truth):
    own = hazard(*family)
    fit = fit_trv(simulate_trv(20_000, baseline=own, parameters=truth, seed=1), baseline=own)
    table = fit.parameters.loc[list(truth)]
    assert (np.abs(table["estimate"] - list(truth.values())) < 3.5 * table["se"]).all()
    ages = np.linspace(70, 140, 701)
    area = np.trapezoid(fit.survival(ages, start=70)["estimate"], ages)
    assert pickle.loads(pickle.dumps(fit)).residual_life(70)["estimate"][0] == pytest.approx(
        area, rel=1e-5
    )


def test_a_sympy_expression_serves_as_well(mgus2):
    a, b, t = sp.symbols("a b t")
    own = hazard(sp.exp(a + b * t), {"a": "real", "b": "real"}, start={"a": -7, "b": 0.05})
    assert fit_trv(mgus2, baseline=own).loglik == pytest.approx(-3078.285747, abs=1e-6)


def test_a_bend_too_sharp_for_the_rule_is_reported(mgus2):
    own = hazard("a * (1 + 9/(1 + exp(-5*(t - 75))))", {"a": "positive"})
    with pytest.warns(SymidmWarning, match="integral is off"):
        fit_trv(mgus2, baseline=own, fixed={"gamma": 1})


@pytest.mark.parametrize(
    ("formula", "parameters", "message"),
    [
        ("a*t", {"a": "big"}, "'positive' or 'real'"),
        ("a*t", {"a": "positive", "b": "real"}, "both in the formula"),
        ("a*t + log_a", {"a": "positive", "log_a": "real"}, "is taken"),
        ("a*max(t - 60, 1)", {"a": "positive"}, "smooth"),
        ("print(a)", {"a": "positive"}, "not one of the functions"),
    ],
)
def test_unusable_hazards_are_refused(formula, parameters, message):
    with pytest.raises(InputError, match=message):
        hazard(formula, parameters)


def test_a_parameter_may_be_named_gamma(mgus2):
    fit = fit_trv(mgus2, baseline=hazard("exp(a + gamma*age)", {"a": "real", "gamma": "real"}))
    estimates = fit.parameters["estimate"][["baseline:gamma", "gamma"]]
    assert list(estimates) == pytest.approx([0.054805, 2.63684], rel=1e-5)


def test_an_integration_that_hangs_falls_back_to_quadrature(monkeypatch, mgus2):
    def endless(term, x):
        while True:
            sp.expand(term)

    monkeypatch.setattr("symidm.symbolic.expressions.closed_forms._by_pattern", endless)
    monkeypatch.setattr("symidm.symbolic.expressions.closed_forms._SECONDS", 0.1)
    own = hazard("exp(p + q*t)", {"p": "real", "q": "real"})
    assert fit_trv(mgus2, baseline=own).loglik == pytest.approx(-3078.285747, abs=1e-6)
