"""Fits of data that the project may not ship, against separate implementations and peers."""

import numpy as np
import pytest

from symidm import FitError, SymidmWarning, fit_idm, load

from oracles.hazards import assert_matches_reference


@pytest.fixture
def paquid(reference_data):
    return load(reference_data / "paquid.csv")


def pairs(reference):
    return {name: (row["estimate"], row["se"]) for name, row in reference["parameters"].items()}


@pytest.mark.parametrize("covariates", [None, "certif + gender"])
def test_paquid(paquid, references, covariates):
    reference = references["idm paquid.csv" + (f", {covariates}" if covariates else "")]
    assert_matches_reference(
        fit_idm(paquid, covariates=covariates), reference["loglik"], pairs(reference)
    )


def test_paquid_with_constant_rates(paquid, references):
    reference = references["idm paquid.csv, constant rates"]
    logs = {
        f"{name[1:]}:Intercept": (-np.log(q), se / q) for name, (q, se) in pairs(reference).items()
    }
    assert_matches_reference(fit_idm(paquid, baseline="exponential"), reference["loglik"], logs)


def test_paquid_predictions_are_smoothhazards(paquid):
    fit, at = fit_idm(paquid, covariates="certif + gender"), {"certif": 1, "gender": 0}
    states = fit.probabilities(80, start=70, at=at)["estimate"]
    assert list(states) == pytest.approx([0.720969, 0.068699, 0.210331], abs=1e-6)
    ahead = fit.expectancies(70, until=103.33, at=at).set_index("quantity")["estimate"]
    assert list(ahead[["years_well", "years_ill"]]) == pytest.approx([15.0835, 2.0056], abs=1e-4)
    assert ahead["lifetime_risk"] == pytest.approx(0.400686, abs=1e-5)


def test_a_shared_effect(reference_data, references):
    reference = references["idm simulated_shared_effect.csv, x, shared effect"]
    expected = pairs(reference)
    log_sd, se = expected.pop("log_sd")
    expected["sd"] = np.exp(log_sd), np.exp(log_sd) * se
    fit = fit_idm(
        load(reference_data / "simulated_shared_effect.csv"), covariates="x", effects="shared"
    )
    assert_matches_reference(fit, reference["loglik"], expected, loose=100)


@pytest.mark.slow
def test_on_paquid_a_shared_effect_lies_at_zero(paquid):
    with pytest.warns(SymidmWarning, match="sd lies at zero"):
        fit = fit_idm(paquid, effects="shared")
    assert fit.to_dict()["parameters"]["sd"] == {
        "estimate": 0,
        "se": None,
        "lower": None,
        "upper": None,
    }
    assert fit.effects_test.p_value == 1
    sds = 0, 0.02, 0.05, 0.06
    profile = [fit_idm(paquid, effects="shared", fixed={"sd": sd}).loglik for sd in sds]
    assert fit.loglik == profile[0] > profile[1] > profile[2] > profile[3]


@pytest.mark.slow
def test_on_paquid_a_large_effect_lets_a_shape_run_off(paquid):
    held = ({"sd": 0.08, "12:log_shape": shape} for shape in (2.5, 3, 3.6))
    fits = [fit_idm(paquid, effects="shared", fixed=fixed) for fixed in held]
    assert fits[0].loglik < fits[1].loglik < fits[2].loglik < fit_idm(paquid).loglik
    with pytest.raises(FitError, match="cannot tell sd from the shape of transition 12"):
        fit_idm(paquid, effects="shared", fixed={"sd": 0.09})


@pytest.mark.slow
def test_on_paquid_correlated_effects_name_what_cannot_be_told(paquid):
    with pytest.raises(FitError, match=r"cannot tell 01:sd from the shape.*--effects-prior weak"):
        fit_idm(paquid, effects="correlated")


@pytest.mark.slow
def test_effects_that_outrun_the_finest_rule_are_sent_to_the_weak_prior(paquid):
    model = {"covariates": "certif + gender", "effects": "correlated"}
    with pytest.raises(FitError, match=r"finest quadrature rule.*Add the weak prior"):
        fit_idm(paquid, **model)
    assert fit_idm(paquid, **model, effects_prior="weak").parameters["se"].notna().all()


@pytest.mark.filterwarnings("ignore:The finest quadrature rule")
def test_a_limit_that_the_finest_rule_cannot_place_is_in_doubt(paquid):
    rows = np.random.default_rng(1377318878).integers(len(paquid), size=250)
    resample = paquid.iloc[rows].reset_index(drop=True)
    options = {"covariates": "certif + gender", "effects": "shared"}
    fit = fit_idm(resample, **options)
    with pytest.warns(SymidmWarning, match="upper limit of sd is rough"):
        upper = fit.parameters.loc["sd", "upper"]
    held = fit_idm(resample, fixed={"sd": upper}, **options)
    assert fit.loglik - held.loglik == pytest.approx(1.96**2 / 2, abs=0.05)
