import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from symidm import InputError, SymidmWarning, fit_idm, fit_trv, simulate_idm, study_idm
from symidm.numeric.fitting.curved_steps import CurvedSteps, PowerLaw
from symidm.numeric.idm.simulate import DEFAULT_PARAMETERS

TIMES = ["entry", "onset_left", "onset_right", "exit"]


@pytest.fixture(scope="module")
def cohort():
    return simulate_idm(2000, jitter=0.3, attendance=0.7, seed=1)


@pytest.fixture(scope="module")
def frail():
    cohort = simulate_idm(1500, parameters={"sd": 0.09}, visits=None, enter_ill=True, seed=2)
    return cohort, fit_idm(cohort, covariates="x", effects="shared")


def assert_recovers(fit, truth):
    table = fit.parameters.loc[list(truth)]
    assert (np.abs(table["estimate"] - list(truth.values())) < 3.5 * table["se"]).all(), table


def test_with_exact_onsets_the_transitions_are_three_survival_fits(mgus2):
    ill, never = mgus2["onset"].notna(), {"onset": np.nan}
    first = mgus2.assign(exit=mgus2["onset"].fillna(mgus2["exit"]), **never)
    after = mgus2[ill].assign(entry=mgus2["onset"], **never)
    spells = [first.assign(dead=ill), first.assign(dead=mgus2["dead"] * ~ill), after]
    with pytest.warns(SymidmWarning, match="equals 'entry'"):
        apart = [fit_trv(spell, covariates="sex", fixed={"gamma": 1}) for spell in spells]
    joint = fit_idm(mgus2, baseline="gompertz", covariates="sex")
    assert joint.loglik == pytest.approx(sum(fit.loglik for fit in apart), abs=1e-6)
    assert joint.parameters.loc["02:sex[M]", "estimate"] == pytest.approx(
        -apart[1].parameters.loc["phi:sex[M]", "estimate"], rel=1e-5
    )


@pytest.mark.parametrize(
    ("options", "truth"),
    [
        ({"enter_ill": True, "attendance": 0.5}, {}),
        ({"clock": "duration"}, {"12:Intercept": 1.8, "12:log_shape": -0.3, "12:x": -0.3}),
    ],
)
def test_the_simulated_truth_is_recovered(options, truth):
    cohort = simulate_idm(12_000, parameters=truth, seed=3, **options)
    fit = fit_idm(cohort, covariates="x", clock=options.get("clock", "age"))
    assert_recovers(fit, DEFAULT_PARAMETERS | truth)


def test_each_transition_takes_its_own_formula(cohort):
    fit = fit_idm(cohort.assign(z=cohort["entry"] % 1), covariates="x", on02="1", on12="z")
    effects = [name for name in fit.parameters.index if name[-1] in "xz"]
    assert effects == ["01:x", "12:z"]


@pytest.mark.filterwarnings("ignore:A (rival|higher) maximum")
@pytest.mark.parametrize("baseline", ["weibull", "gompertz", "spline"])
@pytest.mark.slow_if("spline")
def test_units_order_and_weights_play_no_part(cohort, baseline):
    counts = np.random.default_rng(0).integers(1, 4, len(cohort))
    one = fit_idm(cohort.assign(weight=counts), baseline=baseline, on01="x")
    repeated = cohort.loc[cohort.index.repeat(counts)].sample(frac=1, random_state=0)
    repeated[TIMES] *= 12
    if baseline != "spline":  # its knots are placed at the rows' mean covariates
        repeated["x"] = 1000 * repeated["x"] + 2000
    other = fit_idm(repeated, baseline=baseline, on01="x")
    at = {"x": repeated["x"].max()}
    expected = other.probabilities(80 * 12, start=70 * 12, at=at)[["estimate", "se"]]
    np.testing.assert_allclose(
        one.probabilities(80, start=70, at={"x": 1})[["estimate", "se"]], expected, rtol=1e-4
    )


@pytest.mark.slow
def test_a_spline_without_bends_is_the_weibull(cohort):
    straight = {f"{k}:spline1": 0 for k in ("01", "02", "12")}
    spline = fit_idm(cohort, baseline="spline", covariates="x", fixed=straight)
    assert spline.loglik == pytest.approx(fit_idm(cohort, covariates="x").loglik, abs=1e-5)


@pytest.mark.slow
def test_a_spline_follows_a_hazard_that_a_weibull_cannot():
    truth = DEFAULT_PARAMETERS | {"01:x": 0, "01:Intercept": 4.35, "01:log_shape": 2.7}
    families = ["loglogistic", "weibull", "weibull"]
    cohort = simulate_idm(20_000, baseline=families, parameters=truth, visits=None, seed=4)
    weibull, right, spline = (
        fit_idm(cohort, baseline=[first, *families[1:]], knots=3)
        for first in ("weibull", "loglogistic", "spline")
    )
    assert weibull.loglik + 50 < spline.loglik
    assert abs(spline.loglik - right.loglik) < 6
    np.testing.assert_allclose(
        *(fit.probabilities(85, start=60)["estimate"] for fit in (spline, right)), atol=0.005
    )


def test_hazard_ratios_exist_only_for_proportional_hazards(cohort):
    fit = fit_idm(cohort, baseline=["weibull", "gompertz", "exponential"], covariates="x")
    table = fit.ratios().set_index(["quantity", "transition"])
    assert list(table.loc["hazard_ratio"].index) == ["01", "12"]
    expected = fit.derived("exp(-exp(`01:log_shape`) * `01:x`)")
    assert list(table.loc[("hazard_ratio", "01"), ["estimate", "se"]]) == pytest.approx(
        list(expected[:2])
    )
    assert table.loc[("hazard_ratio", "12"), "estimate"] * table.loc[
        ("age_ratio", "12"), "estimate"
    ] == pytest.approx(1)


def test_a_shared_effect_is_recovered_and_tested(frail):
    cohort, fit = frail
    assert_recovers(fit, DEFAULT_PARAMETERS | {"sd": 0.09})
    statistic = 2 * (fit.loglik - fit_idm(cohort, covariates="x").loglik)
    assert fit.effects_test[:2] == pytest.approx((statistic, stats.chi2.sf(statistic, 1) / 2))
    assert 0 < fit.quadrature_error < 2e-4


def test_a_shared_effect_acts_on_a_baseline_without_location(frail):
    fit = fit_idm(frail[0], baseline="gompertz", effects="shared")
    assert_recovers(fit, {"sd": 0.09})


def test_profile_limits_of_the_sd(frail):
    from symidm.numeric.fitting.profile import profile_limit

    cohort, fit = frail
    limit = np.exp(profile_limit(fit._estimate, fit._estimate.parameters[-1], 1.96).value)
    held = fit_idm(cohort, covariates="x", effects="shared", fixed={"sd": limit})
    assert 2 * (fit.loglik - held.loglik) == pytest.approx(1.96**2, abs=0.01)


def test_a_fit_with_effects_pickles(frail):
    copy = pickle.loads(pickle.dumps(frail[1]))
    pd.testing.assert_frame_equal(
        copy.probabilities(80, start=70), frail[1].probabilities(80, start=70)
    )


@pytest.mark.slow
def test_correlated_effects_end_at_a_maximum_over_all_covariances():
    from symidm.numeric.fitting.random_effects import Loading
    from symidm.numeric.idm.likelihood import with_effects

    truth = {"01:sd": 0.08, "02:sd": 0.06, "12:sd": 0.08, "corr:01,02": 0.5, "corr:01,12": 0.3}
    cohort = simulate_idm(
        2000,
        parameters=truth | {"corr:02,12": 0.2},
        visits=None,
        entry_ages=(30, 50),
        follow_up=60,
        seed=1,
    )
    with pytest.warns(SymidmWarning, match="covariance of 01:sd, 02:sd and 12:sd is singular"):
        fit = fit_idm(cohort, covariates="x", effects="correlated")
    table = fit.parameters
    assert table["se"].isna().tolist() == [False] * 9 + [True] * 6

    sds, correlation = table["estimate"][9:12].to_numpy(), np.eye(3)
    correlation[np.triu_indices(3, 1)] = correlation[np.tril_indices(3, -1)] = table["estimate"][
        12:
    ]
    values, vectors = np.linalg.eigh(correlation * np.outer(sds, sds))
    root = vectors * np.sqrt(values.clip(min=0))
    loadings = tuple(
        Loading("", 9 + i, i % 3, {f"{('01', '02', '12')[i // 3]}:log_scale": 1.0})
        for i in range(9)
    )
    point = np.append(fit._estimate.coefficients[:9], root)
    full = with_effects(fit._model, fit._sample, loadings, 4, point)
    best = full(point, 0).value
    assert best == pytest.approx(fit.loglik, abs=0.01)
    for move in 0.01 * np.random.default_rng(0).normal(size=(6, 9)):
        assert full(point + np.append(np.zeros(9), move), 0).value < best


@pytest.mark.slow
def test_two_correlated_effects_are_recovered():
    truth = {"01:sd": 0.09, "12:sd": 0.08, "corr:01,12": 0.3}
    cohort = simulate_idm(
        12_000, parameters=truth, visits=None, entry_ages=(0, 0), follow_up=150, seed=1
    )
    assert_recovers(
        fit_idm(cohort, covariates="x", effects="correlated", fixed={"02:sd": 0}), truth
    )


@pytest.mark.slow
def test_covariate_effects_are_covered():
    study = study_idm(120, sizes=[1500], seed=1)
    rows = study[
        study["parameter"].str.endswith(":x")
        & ((study["effects"] == "shared") == (study["sd"] > 0))
    ]
    # A cohort this small now and then cannot tell the effect from a shape, and is refused.
    assert (rows["failed"] <= np.where(rows["sd"] > 0, 0.05 * 120, 0)).all()
    assert (np.abs(rows["coverage"] - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 120)).all()


def test_curved_steps_bend_the_hessian_as_they_bend_the_step():
    random = np.random.default_rng(0)
    stepping, point = CurvedSteps([PowerLaw(0, 1, [2])]), random.normal(size=4)
    gradient, step = random.normal(size=4), 1e-4 * random.normal(size=4)
    second_difference = gradient @ (
        stepping.move(point, step) + stepping.move(point, -step) - 2 * point
    )
    assert step @ stepping.hessian(point, gradient, np.zeros((4, 4))) @ step == pytest.approx(
        second_difference, rel=1e-5
    )


def test_visits_follow_the_schedule():
    seen, exact = (simulate_idm(visits=visits, seed=5) for visits in ([3, 7], None))
    assert set((seen["onset_left"] - seen["entry"]).round(9)) == {0, 3, 7}
    found = seen["onset_right"].notna()
    assert (
        exact["onset"][found].between(seen["onset_left"][found], seen["onset_right"][found]).all()
    )
    assert (
        exact["onset"][~found].dropna() > seen["onset_left"][~found & exact["onset"].notna()]
    ).all()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            {"onset": np.nan},
            {},
            r"transition 01.*0 onsets, 963 deaths without illness, 0 deaths after",
        ),
        (
            {"dead": lambda d: d.dead * d.onset.isna()},
            {},
            r"transition 12.*0 deaths after an onset in 115",
        ),
        (
            {"onset": lambda d: d.onset.where(d.sex == "M")},
            {"covariates": "sex"},
            r"01:sex\[M\].*sex F: 0 onsets",
        ),
        ({"Intercept": lambda d: d.entry}, {"covariates": "Intercept"}, "Rename"),
        ({}, {"clock": "duration"}, r"death at the age of onset in rows"),
        ({}, {"effects": "stable"}, "none, shared, correlated"),
        ({}, {"effects": "correlated", "fixed": {"01:sd": 0.1}}, "only at 0"),
        ({}, {"baseline": ["weibull", "spline"]}, "one baseline, or three"),
    ],
)
def test_what_cannot_be_estimated_is_named(mgus2, change, options, message):
    with pytest.raises(InputError, match=message):
        fit_idm(mgus2.assign(**change), **options)
