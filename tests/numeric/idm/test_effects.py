"""Wide effects, three coupled ones, and the weak prior."""

import pickle

import numpy as np
import pytest

from symidm import InputError, SymidmWarning, fit_idm, load, simulate_idm, study_idm
from symidm.numeric.idm.likelihood import with_effects

from oracles.idm import marginal_loglik

NAMES = "01", "02", "12"
TRUTH = {f"{k}:sd": 0.07 for k in NAMES} | {"corr:01,02": 0.5}
WEAK = {"effects": "correlated", "effects_prior": "weak"}


@pytest.fixture(scope="module")
def small():
    cohort = simulate_idm(300, parameters=TRUTH, visits=4, enter_ill=True, seed=1)
    return cohort, fit_idm(cohort, **WEAK)


def parts_of(fit):
    """Log scales, shapes, sds and the correlation matrix."""
    values = fit._estimate.values()
    scales, shapes, sds = (
        np.array([values.get(f"{k}:{name}", values.get(name)) for k in NAMES])
        for name in ("Intercept", "log_shape", "sd")
    )
    pairs = [[",".join(sorted((j, k))) for k in NAMES] for j in NAMES]
    correlation = np.array([[values.get(f"corr:{pair}", 1) for pair in row] for row in pairs])
    return scales, np.exp(shapes), sds, correlation


@pytest.mark.slow
def test_the_grid_gives_what_brute_force_does(small):
    cohort, fit = small
    scales, shapes, sds, correlation = parts_of(fit)
    loadings = sds[:, None] * np.linalg.cholesky(correlation)
    ill, late = cohort["onset_right"].notna(), cohort["onset_right"] > cohort["entry"]
    chosen = cohort.groupby([ill, late, "dead"]).head(1).index
    assert len(chosen) >= 5
    expected = sum(marginal_loglik(cohort.loc[i], scales, shapes, loadings, 0.6) for i in chosen)
    point = fit._estimate.coefficients
    likelihood = with_effects(fit._model, fit._sample, fit._effects, 4, point)
    likelihood.weights = 1.0 * cohort.index.isin(chosen)
    assert likelihood(point, 0).value == pytest.approx(expected, abs=1e-5)


def test_its_derivatives_are_those_of_its_value(small):
    found = small[1]._estimate
    errors = np.sqrt(found.covariance.diagonal())
    point = found.coefficients + 0.1 * errors
    likelihood = found.refinable.at(0, point)
    _, gradient, hessian, _ = likelihood(point, 2)
    pairs = [(likelihood(point + h, 1), likelihood(point - h, 1)) for h in np.diag(1e-5 * errors)]
    slopes, bends = (np.array([up[k] - down[k] for up, down in pairs]) / 2e-5 for k in (0, 1))
    np.testing.assert_allclose(gradient * errors, slopes, atol=1e-6)
    np.testing.assert_allclose(hessian * np.outer(errors, errors), bends * errors, atol=1e-6)


def penalty(shapes, sds):
    share = sds**2 / (sds**2 + np.pi**2 / 6 / shapes**2)
    return (np.log(share) + 3 * np.log(1 - share)).sum()


def test_the_penalty_is_the_stated_one(small):
    cohort, fit = small
    _, shapes, sds, correlation = parts_of(fit)
    expected = penalty(shapes, sds) + np.linalg.slogdet(correlation)[1]
    assert fit.penalised_loglik - fit.loglik == pytest.approx(expected)
    assert "corr:02,12" in fit.to_dict()["mostly_prior"]

    shared = fit_idm(cohort, effects="shared", effects_prior="weak")
    assert shared.penalised_loglik - shared.loglik == pytest.approx(penalty(*parts_of(shared)[1:3]))
    assert shared.effects_test is None

    two = fit_idm(cohort, fixed={"02:sd": 0}, init={"01:sd": 0.05, "corr:01,12": 0.3}, **WEAK)
    _, shapes, sds, correlation = parts_of(two)
    expected = penalty(shapes[::2], sds[::2]) + np.log(1 - correlation[0, 2] ** 2)
    assert two.penalised_loglik - two.loglik == pytest.approx(expected)


def test_predictions_are_the_shares_in_a_simulation(small):
    fit = pickle.loads(pickle.dumps(small[1]))
    truth = fit._estimate.values() | {f"{k}:x": 0 for k in NAMES}
    lives = simulate_idm(100_000, parameters=truth, entry_ages=(70, 70), visits=None, seed=1)
    dead = lives["exit"] <= 85
    ill = (lives["onset"] <= 85) & ~dead
    table = fit.probabilities(85, start=70)
    assert list(table["estimate"][1:]) == pytest.approx([ill.mean(), dead.mean()], abs=0.006)
    assert (table["lower"] < table["estimate"]).all()


def test_a_shared_effect_that_makes_most_of_the_variation():
    truth = {f"{k}:{name}": v for k in NAMES for name, v in {"log_shape": 0.8, "x": 0}.items()}
    truth |= {"01:Intercept": 1, "02:Intercept": 1.3, "12:Intercept": 1.5, "sd": 1.8}
    design = {"entry_ages": (0, 0), "follow_up": 40, "visits": None}
    cohort = simulate_idm(300, parameters=truth, seed=1, **design)
    fit = fit_idm(cohort, effects="shared")
    scales, shapes, sds, _ = parts_of(fit)
    assert sds[0] == pytest.approx(1.8, abs=0.3)
    people = cohort.assign(onset_left=cohort["onset"], onset_right=cohort["onset"])
    terms = [
        marginal_loglik(person, scales, shapes, sds[:, None], 0.02)
        for person in people.to_dict("records")
    ]
    assert fit.loglik == pytest.approx(sum(terms), abs=2e-4)

    lower, upper = fit.parameters.loc["sd", ["lower", "upper"]]
    assert "Those of sd are from the profile likelihood" in fit.summary()
    for limit in (lower, upper):
        held = fit_idm(cohort, effects="shared", fixed={"sd": limit})
        assert 2 * (fit.loglik - held.loglik) == pytest.approx(1.96**2, abs=0.03)


@pytest.mark.slow
def test_paquid_under_the_weak_prior(reference_data, references):
    reference = references["idm paquid.csv, certif + gender, correlated, weak prior"]
    fit = fit_idm(load(reference_data / "paquid.csv"), covariates="certif + gender", **WEAK)
    assert fit.penalised_loglik == pytest.approx(reference["penalised_loglik"], abs=1e-4)
    assert fit.loglik == pytest.approx(reference["loglik"], abs=1e-3)
    leaning = fit.summary().blocks[-1]
    assert "corr:01,02" in leaning
    assert "certif" not in leaning
    table = fit.parameters.loc[list(reference["estimates"])]
    assert (
        abs(table["estimate"] - list(reference["estimates"].values())) < table["se"] / 100
    ).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effects_prior": "weak"}, "Choose shared or correlated"),
        ({"effects": "shared", "effects_prior": "flat"}, "none, weak"),
        ({**WEAK, "init": {"corr:01,02": 1}}, "between -1 and 1"),
        ({**WEAK, "init": {"corr:01,02": 0.9, "corr:01,12": 0.9}}, "no three effects can"),
        ({"init": {"sd": 0.1}}, "Cannot start 'sd'"),
    ],
)
def test_bad_options_are_refused(small, options, message):
    with pytest.raises(InputError, match=message):
        fit_idm(small[0], **options)


@pytest.mark.slow
def test_the_study_of_three_effects():
    study = study_idm(8, sds=[0.06], sizes=[800], effects="correlated", seed=1)
    fitted = study[study["effects"] == "correlated"]
    assert (len(fitted), fitted["failed"].max()) == (15, 0)
    assert fitted["coverage"].mean() > 0.85


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"covariates": "x"}, {"baseline": "gompertz"}])
def test_one_of_three_effects_can_be_dropped(options):
    cohort = simulate_idm(900, parameters={"sd": 0.1}, visits=None, seed=3)
    weak = {"effects": "correlated", "effects_prior": "weak"}
    fit = fit_idm(cohort, fixed={"01:sd": 0}, starts=1, **weak, **options)
    assert fit.parameters.loc["01:sd", "estimate"] == 0
    assert fit.loglik > fit_idm(cohort, **options).loglik


@pytest.mark.parametrize(
    ("effects", "name", "people", "visits", "seed"),
    [
        ("gamma", "variance", 500, 3, 6),
        pytest.param("shared", "sd", 400, None, 161, marks=pytest.mark.slow),
    ],
)
def test_a_spread_just_above_zero_has_its_profile_limits(effects, name, people, visits, seed):
    cohort = simulate_idm(people, visits=visits, seed=seed)
    fit = fit_idm(cohort, effects=effects, starts=1)
    estimate, se, lower, upper = fit.parameters.loc[name]
    assert se > 3 * estimate > lower == 0
    held = fit_idm(cohort, effects=effects, fixed={name: upper}, starts=1)
    assert fit.loglik - held.loglik == pytest.approx(1.96**2 / 2, abs=2e-3)


def faint_effect(seed, visits=4):
    cohort = simulate_idm(150, parameters={"sd": 0.08}, visits=visits, seed=seed)
    return cohort, fit_idm(cohort, effects="shared", starts=1)


def test_a_profile_takes_a_finer_rule_where_the_effect_is_wider():
    cohort, fit = faint_effect(9)
    held = {"sd": fit.parameters.loc["sd", "upper"]}
    there = fit_idm(cohort, effects="shared", fixed=held, starts=1)
    assert fit.loglik - there.loglik == pytest.approx(1.96**2 / 2, abs=0.01)


@pytest.mark.parametrize(("seed", "at_least"), [(2, 0.14), (6, 0.15)])
def test_a_limit_where_the_refits_find_no_maximum_is_in_doubt(seed, at_least):
    _, fit = faint_effect(seed, visits=None)
    with pytest.warns(SymidmWarning, match="upper limit of sd may lie further out, as there the"):
        assert fit.parameters.loc["sd", "upper"] > at_least
