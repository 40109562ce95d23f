import numpy as np
import pandas as pd
import pytest

import symidm
from symidm import InputError, SymidmWarning, fit_excess, fit_idm, fit_trv

from commands import run, strict

COLON = symidm.load("colon").reset_index(drop=True)
FEW = COLON.head(300).assign(centre=lambda frame: frame.index % 4)
YEARS = FEW.drop(columns="onset").assign(
    dead=np.where(FEW["onset"].isna(), FEW.index % 3 == 0, FEW["dead"]),
    onset_left=np.floor(FEW["onset"].fillna(FEW["exit"])),
    onset_right=np.minimum(np.ceil(FEW["onset"]), FEW["exit"]),
)
quietly = pytest.mark.filterwarnings("ignore::symidm.SymidmWarning")


def test_colon_agrees_with_survreg():
    found = strict(run(*"fit idm colon --covariates treated+node4 --robust --json".split()).stdout)
    errors = [found["parameters"][name]["se"] for name in ("01:treated", "01:node4")]
    np.testing.assert_allclose(errors, [0.161085, 0.147321], atol=1e-6)
    assert found["standard_errors"] == "robust"


MODELS = {
    "trv, intervals and a held parameter": (fit_trv, YEARS, {"fixed": {"beta": 0.05}}),
    "excess": (fit_excess, FEW.drop(columns="onset").assign(population_hazard=0.02), {}),
    "idm, missed onsets": (fit_idm, YEARS, {"baseline": "exponential", "on02": "1"}),
    "gamma frailty": (fit_idm, FEW, {"regression": "ph", "effects": "gamma"}),
    "spline": (fit_idm, FEW, {"regression": "ph", "baseline": "spline,weibull,weibull"}),
    "shared effect": (fit_idm, FEW, {"effects": "shared", "clock": "duration", "regression": "ph"}),
}


@quietly
@pytest.mark.slow_unless("trv", "excess", "idm")
@pytest.mark.parametrize("model", MODELS)
def test_errors_are_those_of_refitting_with_each_cluster_reweighted(model):
    fit, people, options = MODELS[model]
    options = options | {"covariates": "node4"}
    result, step = fit(people, cluster="centre", **options), 0.02
    start = result.parameters["estimate"].to_dict()

    def moved(centre, by):
        weighted = people.assign(w=1 + by * (people["centre"] == centre))
        return fit(weighted, weights="w", init=start, starts=1, **options).parameters["estimate"]

    pulls = pd.DataFrame([(moved(c, step) - moved(c, -step)) / (2 * step) for c in range(4)])
    names = [name for name in start if "node4" in name or name in ("gamma", "variance", "sd")]
    expected = np.sqrt((pulls[names] ** 2).sum())
    np.testing.assert_allclose(result.parameters["se"][names], expected, 0.02)


def errors(result):
    predicted = result.probabilities([3], start=0, at={"treated": 1}, standardised=True)
    return [*result.parameters["se"], *predicted["se"]]


def test_copies_within_a_cluster_add_nothing():
    options = {"covariates": "treated + node4"}
    thrice = pd.concat([FEW.assign(who=FEW.index)] * 3)
    expected = errors(fit_idm(FEW, robust=True, **options))
    np.testing.assert_allclose(errors(fit_idm(thrice, cluster="who", **options)), expected, 1e-5)


def test_sampling_weights_and_counts():
    people, options = FEW.assign(w=1 + FEW.index % 3), {"covariates": "treated + node4"}
    with pytest.warns(SymidmWarning, match="--weight-type counts"):
        sampled = fit_idm(people, weights="w", robust=True, **options)
    scaled = fit_idm(people.assign(w=37.5 * people["w"]), weights="w", robust=True, **options)
    assert sampled.n == scaled.n == 300
    np.testing.assert_allclose(errors(sampled), errors(scaled), 1e-4)
    repeated = people.assign(who=people.index).loc[people.index.repeat(people["w"])]
    np.testing.assert_allclose(
        errors(sampled), errors(fit_idm(repeated, cluster="who", **options)), 1e-4
    )
    counted = fit_idm(people, weights="w", robust=True, weight_type="counts", **options)
    np.testing.assert_allclose(
        errors(counted), errors(fit_idm(repeated, robust=True, **options)), 1e-4
    )
    with pytest.warns(SymidmWarning, match="For sampling weights, add --robust"):
        fit_idm(people.assign(w=people["w"] / 2), weights="w")


def test_a_persons_spells_are_one_cluster():
    late = FEW[FEW["exit"] > 1].assign(entry=1.0, x=1)
    early = FEW.assign(exit=FEW["exit"].clip(upper=1), dead=FEW["dead"] * (FEW["exit"] <= 1), x=0)
    spells = pd.concat([early, late]).rename_axis("id").reset_index()
    options = {"regression": "ph", "robust": True}
    split = fit_idm(spells, layout="spells", on01="node4 + x", fixed={"01:x": 0}, **options)
    whole = fit_idm(FEW, on01="node4", **options)
    np.testing.assert_allclose(split.parameters.drop("01:x"), whole.parameters, 1e-5)


@quietly
@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"smooth": True, "regression": "ph"},
        {"effects": "shared", "effects_prior": "weak"},
        {"effects": "correlated", "effects_prior": "weak"},
    ],
    ids=["smooth", "shared", "correlated"],
)
def test_under_a_penalty_a_true_model_keeps_its_errors(options):
    random = np.random.default_rng(0)
    x, frailty = (
        random.integers(0, 2, 1500),
        np.exp(random.normal(0, 0.3 * ("effects" in options), 1500)),
    )
    people = lives(random, frailty * np.exp(0.5 * x)).assign(x=x)
    plain, robust = (
        fit_idm(people, covariates="x", robust=each, starts=1, **options) for each in (False, True)
    )
    # The data say so little of a correlation that its information is mostly noise.
    names = [name for name in plain.parameters.index if not name.startswith("corr")]
    np.testing.assert_allclose(robust.parameters["se"][names], plain.parameters["se"][names], 0.25)
    assert robust.effects_test is None


def test_what_rests_on_the_likelihood_is_refused_or_flagged():
    with pytest.warns(SymidmWarning, match="only 4 clusters.*no variance at all"):
        result = fit_idm(FEW, cluster="centre", regression="ph", effects="gamma")
    assert result.effects_test is None
    assert "robust, by 4 clusters of centre; AIC and BIC do not allow" in " ".join(
        str(result.summary()).split()
    )
    with pytest.raises(InputError, match="Profile limits"):
        result.intervals(limits="profile")
    with pytest.warns(SymidmWarning, match="101 clusters, so uneven that they are worth 2"):
        fit_idm(FEW.assign(centre=np.minimum(FEW.index, 100)), cluster="centre")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": "entry"}, "several clusters"),
        ({"cluster": "onset"}, "'onset' is missing"),
        ({"cluster": "clinic"}, "no column 'clinic'"),
        ({"cluster": 3}, "a column's name"),
        ({"robust": "no"}, "True or False"),
        ({"weight_type": "sampling"}, "needs weights"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        fit_idm(FEW, **options)


def lives(random, ratio):
    """Constant rates of 0.2, 0.1 and 0.4, times `ratio`, followed for 5 years."""
    onset, direct, after = (random.exponential(1 / (rate * ratio)) for rate in (0.2, 0.1, 0.4))
    death = np.where(onset < direct, onset + after, direct)
    exit = np.minimum(death, 5)
    onset = np.where(onset < np.minimum(direct, 5), onset, np.nan)
    return pd.DataFrame({"entry": 0.0, "onset": onset, "exit": exit, "dead": death <= 5})


def coverage(results, truths):
    limits = np.array([result[["lower", "upper"]].to_numpy() for result in results])
    return ((limits[..., 0] < truths) & (truths < limits[..., 1])).mean(axis=0)


def effects_and_a_prediction(result):
    predicted = result.probabilities([3], start=0, at={"x": 1}).iloc[:1]
    return pd.concat([result.parameters.loc[["01:x", "02:x", "12:x"]], predicted])


TRUTHS = np.array([0.5, 0.5, 0.5, np.exp(-0.9 * np.exp(0.5))])
RUNS, OPTIONS = 600, {"covariates": "x", "regression": "ph", "starts": 1}
MONTE_CARLO = 3 * np.sqrt(0.95 * 0.05 / RUNS)


@pytest.mark.slow
def test_intervals_of_clustered_data_cover():
    """A Gaussian copula ties a centre's people together, and leaves each with the true model."""
    from scipy.special import ndtr

    class Tied:
        def exponential(self, scale):
            normal = 0.6 * random.normal(size=200).repeat(6) + 0.8 * random.normal(size=1200)
            return -scale * np.log(ndtr(normal))

    random, centre, robust, plain = np.random.default_rng(1), np.arange(200).repeat(6), [], []
    for _ in range(RUNS):
        people = lives(Tied(), np.exp(0.5 * (centre % 2))).assign(x=centre % 2, centre=centre)
        robust.append(effects_and_a_prediction(fit_idm(people, cluster="centre", **OPTIONS)))
        plain.append(fit_idm(people, **OPTIONS).parameters.loc[["01:x"]])
    print(coverage(robust, TRUTHS), coverage(plain, 0.5))
    assert np.abs(coverage(robust, TRUTHS) - 0.95).max() < MONTE_CARLO
    assert coverage(plain, 0.5) < 0.9


@pytest.mark.slow
def test_intervals_of_a_weighted_sample_cover():
    """All who fall ill are taken, and one in four of the others."""
    random, results, x = np.random.default_rng(2), [], np.arange(2000) % 2
    for _ in range(RUNS):
        people = lives(random, np.exp(0.5 * x)).assign(x=x)
        people["w"] = np.where(people["onset"].notna(), 1, 4)
        sample = people[random.random(len(x)) < 1 / people["w"]]
        result = fit_idm(sample, weights="w", weight_type="sampling", **OPTIONS)
        results.append(effects_and_a_prediction(result))
    print(coverage(results, TRUTHS))
    assert np.abs(coverage(results, TRUTHS) - 0.95).max() < MONTE_CARLO


@pytest.mark.parametrize(
    "options",
    [
        {"baseline": "spline,weibull,weibull", "knots": 2},
        pytest.param({"smooth": True, "knots": 3, "regression": "ph"}, marks=pytest.mark.slow),
        pytest.param({"effects": "shared", "effects_prior": "weak"}, marks=pytest.mark.slow),
    ],
)
@pytest.mark.filterwarnings("ignore::symidm.SymidmWarning")
def test_the_scale_of_sampling_weights_changes_neither_the_search_nor_a_penalty(options):
    cohort = symidm.simulate_idm(300, visits=None, seed=2)
    weight = 1.0 + np.arange(len(cohort)) % 3
    small, large = (
        symidm.fit_idm(
            cohort.assign(weight=weight * scale), covariates="x", weight_type="sampling", **options
        )
        for scale in (1, 1024)
    )
    assert (large.starts, large.warnings) == (small.starts, small.warnings)
    np.testing.assert_allclose(large.parameters, small.parameters)
    np.testing.assert_allclose(large.rivals["loglik"], 1024 * small.rivals["loglik"])
    assert large.loglik == pytest.approx(1024 * small.loglik)
    if "baseline" in options:
        counts = symidm.fit_idm(cohort.assign(weight=weight), covariates="x", **options)
        assert small.loglik == pytest.approx(counts.loglik)
