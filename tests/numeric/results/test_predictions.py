"""Predictions for many people, their means over a cohort, and contrasts between groups."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import symidm
from symidm import InputError, SymidmWarning
from symidm.numeric.results import predictions

from commands import run, strict

ARMS = {"treated": [0, 1]}
TRUTH = [1.0, 0.4, 0.9, -1.2, 2.5, 0.5]  # log mean times, as `constant_rates` orders them


def constant_rates(point, treated, x):
    a, b, c, d, death_well, death_ill = point
    return np.exp(-(a + b * treated + c * x + d * treated * x)), *np.exp([-death_well, -death_ill])


def dead_by(time, point, treated, x):
    onset, death_well, death_ill = constant_rates(point, treated, x)
    well = np.exp(-(onset + death_well) * time)
    ill = onset * (well - np.exp(-death_ill * time)) / (death_ill - onset - death_well)
    return 1 - well - ill


def trial(people, seed):
    """Treatment helps at a low x and harms at a high one, so who was sampled matters."""
    random = np.random.default_rng(seed)
    treated, x = random.integers(2, size=people), random.normal(size=people)
    onset, death, after = (
        random.exponential(size=people) / rate for rate in constant_rates(TRUTH, treated, x)
    )
    end = np.where(onset < death, onset + after, death)
    onset = np.where(onset < np.minimum(death, 12), onset, np.nan)
    times = {"entry": 0.0, "onset": onset, "exit": np.minimum(end, 12), "dead": end < 12}
    return pd.DataFrame(times | {"treated": treated, "x": x})


def fitted(cohort, **options):
    return symidm.fit_idm(cohort, baseline="exponential", on01="treated*x", starts=1, **options)


@pytest.fixture(scope="module")
def cohort():
    return trial(300, 1)


@pytest.fixture(scope="module")
def fit(cohort):
    return fitted(cohort)


@pytest.fixture(scope="module", params=["idm", "trv", "excess"])
def any_prediction(request, cohort):
    if request.param == "idm":
        found = fitted(cohort)
        return lambda **more: found.expectancies([0, 2], until=8, **more)
    if request.param == "trv":
        found = symidm.fit_trv(cohort, baseline="weibull", covariates="x", strata="treated")
        return lambda **more: found.residual_life([0, 2], **more)
    patients = cohort.drop(columns="onset").assign(population_hazard=0.01)
    found = symidm.fit_excess(patients, covariates="treated*x")
    return lambda **more: found.relative_survival([1, 5], **more)


def test_each_of_many_people_gets_what_they_would_alone(any_prediction, cohort):
    people = cohort.iloc[[0, 1, 2, 1, 3, *range(4, 200)]]
    together = any_prediction(at=people)
    alone = pd.concat([any_prediction(at=people.iloc[[row]]) for row in range(5)])
    pd.testing.assert_frame_equal(together[: len(alone)], alone.reset_index(drop=True), rtol=1e-10)


def test_standardising_is_the_mean_of_everyones_own_prediction(any_prediction, cohort):
    means = any_prediction(at=ARMS, standardised=True)
    each = [any_prediction(at=cohort.assign(treated=arm))["estimate"] for arm in (0, 1)]
    expected = np.reshape(each, (2, len(cohort), -1)).mean(axis=1)
    np.testing.assert_allclose(means["estimate"], expected.ravel(), rtol=1e-12)
    assert list(means["group"].unique()) == ["treated=0", "treated=1"]
    whole = any_prediction(at=cohort)["estimate"].to_numpy().reshape(len(cohort), -1)
    np.testing.assert_allclose(any_prediction(standardised=True)["estimate"], whole.mean(axis=0))
    ratios = any_prediction(at=ARMS, standardised=True, contrast="ratio")
    np.testing.assert_allclose(ratios["estimate"], expected[1] / expected[0])


def test_blocks_change_nothing(any_prediction, monkeypatch):
    asked = {"at": ARMS, "standardised": True, "contrast": "difference"}
    whole = any_prediction(**asked)
    monkeypatch.setattr(predictions, "_CASES", 170)
    monkeypatch.setattr(predictions, "_HELD", 300)
    pd.testing.assert_frame_equal(any_prediction(**asked), whole, rtol=1e-10)


@pytest.mark.parametrize("contrast", [None, "difference", "ratio"])
def test_errors_against_numerical_slopes_and_the_spread_of_people(fit, cohort, contrast):
    def estimate(point, weight=None):
        risks = (
            np.average(dead_by(3, point, arm, cohort["x"].to_numpy()), weights=weight)
            for arm in (0, 1)
        )
        return {
            None: lambda a, b: b,
            "difference": lambda a, b: b - a,
            "ratio": lambda a, b: b / a,
        }[contrast](*risks)

    point, step = fit.parameters["estimate"].to_numpy(), 1e-6
    slopes = np.array([estimate(point + h) - estimate(point - h) for h in step * np.eye(6)])
    people = np.array([estimate(point, 1 + h) - estimate(point, 1 - h) for h in step * np.eye(300)])
    error = np.sqrt(slopes @ fit.covariance.to_numpy() @ slopes + people @ people) / (2 * step)
    row = fit.probabilities(3, start=0, at=ARMS, standardised=True, contrast=contrast).iloc[-1]
    assert (row["estimate"], row["se"]) == pytest.approx((estimate(point), error), rel=1e-6)


@pytest.mark.slow
def test_robust_errors_against_reweighting_each_cluster(cohort):
    """The slope of the whole estimate in a cluster's weight is that cluster's influence."""
    cohort = cohort.assign(centre=np.digitize(cohort["x"], [-0.7, -0.2, 0.3, 0.9]))

    def difference(weight=1.0, **options):
        found = fitted(cohort.assign(w=weight), weights="w", weight_type="sampling", **options)
        asked = {"at": ARMS, "standardised": True, "contrast": "difference"}
        return found.probabilities(3, start=0, **asked)[["estimate", "se"]].iloc[-1]

    moves = [
        (difference(1 + step, robust=True) - difference(1 - step, robust=True))["estimate"] / 0.02
        for step in (0.01 * (cohort["centre"] == centre) for centre in range(5))
    ]
    with pytest.warns(SymidmWarning, match="clusters"):
        assert difference(cluster="centre")["se"] == pytest.approx(np.linalg.norm(moves), rel=1e-3)


def test_spells_count_each_person_once(cohort):
    whole = cohort.rename_axis("id").reset_index()
    long = whole["exit"].clip(upper=whole["onset"]) > 2
    early = whole[long].assign(exit=2.0, dead=False, onset=np.nan)
    spells = pd.concat([whole.assign(entry=2.0 * long), early], ignore_index=True)
    tables = (
        found.probabilities(3, start=0, at=ARMS, standardised=True)
        for found in (fitted(whole), fitted(spells, layout="spells"))
    )
    pd.testing.assert_frame_equal(*tables, rtol=1e-6)
    changing = fitted(spells.assign(x=spells["x"] + spells["entry"]), layout="spells")
    with pytest.raises(InputError, match="covariates that do not change"):
        changing.check_fit()
    assert not changing._can_check


def test_a_covariate_that_only_the_ill_have_must_be_set(cohort):
    found = fitted(
        cohort.assign(stage=(cohort["exit"] % 1).where(cohort["onset"] > 0)), on12="stage"
    )
    with pytest.raises(InputError, match="Cannot standardise over 'stage'"):
        found.probabilities(3, start=0, standardised=True)
    with pytest.raises(InputError, match="some lack 'stage'"):
        found.check_fit()
    table = found.probabilities(3, start=0, at={"stage": 0.5}, standardised=True)
    assert table["estimate"].sum() == pytest.approx(1)


def test_weights_count_as_repeated_rows(cohort):
    counts = np.random.default_rng(0).integers(0, 4, len(cohort))
    weighted, repeated = (
        fitted(each).probabilities(3, start=0, at=ARMS, standardised=True, contrast="ratio")
        for each in (cohort.assign(weight=counts), cohort.loc[cohort.index.repeat(counts)])
    )
    pd.testing.assert_frame_equal(weighted, repeated, rtol=1e-6)


def test_with_every_covariate_set_there_is_nothing_to_average(fit):
    at = {"treated": [1, 0, 1], "x": [0.5, 0.5, 0.5]}
    plain = fit.probabilities([0, 3], start=0, at=at, contrast="difference")
    averaged = fit.probabilities([0, 3], start=0, at=at, contrast="difference", standardised=True)
    pd.testing.assert_frame_equal(plain, averaged)
    assert not plain[6:][["estimate", "se"]].to_numpy().any()


def test_what_is_certain_has_no_error_and_no_ratio_of_zeros(fit):
    asked = {"start": 1, "at": ARMS, "standardised": True}
    certain = fit.probabilities(1, **asked)
    assert list(certain["lower"]) == list(certain["upper"]) == [1, 0, 0] * 2
    ratios = fit.probabilities(1, **asked, contrast="ratio")
    np.testing.assert_array_equal(ratios["estimate"], [1, np.nan, np.nan])


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"contrast": "ratio"}, "two groups"),
        ({"contrast": "odds", "at": ARMS, "standardised": True}, "difference or ratio"),
        ({"at": {"treatment": 1}, "standardised": True}, "does not use"),
        (
            {"at": {"treated": "yes"}, "standardised": True},
            "not a number in row 0 .treated 'yes'.\\.",
        ),
        ({"at": ARMS}, "give a value for"),
    ],
)
def test_bad_requests(fit, asked, message):
    with pytest.raises(InputError, match=message):
        fit.probabilities(3, start=0, **asked)


def held_weibull(cohort, shape):
    held = {f"{k}:log_shape": np.log(shape) for k in ("01", "02", "12")}
    held |= {"01:Intercept": 2.0, "02:Intercept": 2.2, "12:Intercept": 0.0, "01:x": 1.0}
    return symidm.fit_idm(cohort.query("exit < 5"), on01="x", clock="duration", fixed=held)


@pytest.mark.slow_unless("0.25")
@pytest.mark.parametrize(("shape", "start"), [(0.25, 0), (0.8, 0), (6, 0), (6, 6)])
def test_years_against_adaptive_quadrature_from_flat_hazards_to_steep(cohort, shape, start):
    found = held_weibull(cohort, shape)
    values = [-0.2, 0.0, 1.0] if start else [-7.0 if shape < 1 else -2.0, 0.0, 1.0]
    ours = found.expectancies(start, until=30, at={"x": values}).set_index("quantity")["estimate"]
    death, after = (stats.weibull_min(shape, scale=np.exp(a)) for a in (2.2, 0))
    for row, x in enumerate(values):
        scale = np.exp(2 + x)

        def ill(hazard, scale=scale):
            """Over the cumulative hazard of onset, in which nothing is singular."""
            age = scale * ((start / scale) ** shape + hazard) ** (1 / shape)
            lived = after.mean() * stats.gamma.cdf(np.maximum(30 - age, 0) ** shape, 1 / shape)
            return np.exp(-hazard + death.logsf(age) - death.logsf(start)) * lived

        last = min((30 / scale) ** shape - (start / scale) ** shape, 50)
        expected = integrate.tanhsinh(ill, 0, last, atol=1e-10).integral
        assert ours["years_ill"].iloc[row] == pytest.approx(expected, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("clock", ["age", "duration"])
def test_piecewise_hazards_against_a_fine_grid(clock):
    cuts = {"01": [1, 2.5], "02": [2], "12": [0.5, 3]}
    found = symidm.fit_idm(symidm.load("colon"), cuts=cuts, clock=clock, starts=1)
    edges = np.linspace(0.25, 6, 1151)
    ages, step = (edges[1:] + edges[:-1]) / 2, 0.005

    def hazard(name, times):
        rates = np.exp(found.parameters["estimate"].filter(like=f"{name}:").to_numpy())
        return rates[np.searchsorted(cuts[name], times)]

    def cumulative(name, times):
        grid = np.linspace(0, 6, 25)
        return np.interp(times, grid, np.append(0, hazard(name, grid[1:] - 0.1).cumsum() / 4))

    well = np.exp(sum(cumulative(k, 0.25) - cumulative(k, ages) for k in ("01", "02")))
    onsets, later = well * hazard("01", ages) * step, ages[:, None]
    since = cumulative("12", later) - cumulative("12", ages)
    since = since if clock == "age" else cumulative("12", later - ages)
    ill = (np.exp(-since) * np.heaviside(later - ages, 0.5)) @ onsets
    expected = onsets.sum(), well.sum() * step, ill.sum() * step
    assert list(found.expectancies(0.25, until=6)["estimate"][:3]) == pytest.approx(expected, 2e-5)


def test_with_a_frailty_an_onset_tells_of_it(cohort):
    held = {"01:Intercept": 1.0, "02:Intercept": 2.0, "12:Intercept": 0.5, "variance": 0.8}
    found = symidm.fit_idm(cohort, baseline="exponential", effects="gamma", fixed=held)
    # Given the way so far, the frailty is gamma with one more event and a higher rate.
    rate = 1 / 0.8 + 2 * (np.exp(-1) + np.exp(-2)) + np.exp(-0.5)
    alive = found.probabilities(5, start=3, onset=2)["estimate"][1]
    assert alive == pytest.approx((1 + 2 * np.exp(-0.5) / rate) ** -(1 / 0.8 + 1))


def test_integrals_that_do_not_settle_are_reported(cohort):
    with pytest.warns(SymidmWarning, match="have not settled"):
        held_weibull(cohort, 6).expectancies(0, until=30, at={"x": -7})


def test_on_the_command_line_and_in_a_plot(fit, cohort, tmp_path):
    cohort.to_csv(path := tmp_path / "trial.csv", index=False)
    line = "--baseline exponential --on01 treated*x --start 0 --ages 3 --standardised --json"
    line += " --at treated=0 --at treated=1 --contrast difference --contrast ratio"
    record = strict(run("fit", "idm", path, *line.split()).stdout)
    asked = {"at": ARMS, "standardised": True, "contrast": "ratio"}
    expected = fit.probabilities(3, start=0, **asked)
    pd.testing.assert_frame_equal(pd.DataFrame(record["probabilities_ratio"]), expected, rtol=1e-6)
    assert len(record["expectancies"]) == 2 * len(record["expectancies_difference"])

    (axes,) = symidm.plot(fit, kind="probabilities", **asked).axes
    ages, drawn = axes.lines[0].get_data()
    expected = fit.probabilities(ages[-1], start=0, **asked)["estimate"][0]
    assert drawn[-1] == pytest.approx(expected)
    assert "Ratio to the reference" in axes.get_ylabel()
    assert axes.figure.legends[0].get_title().get_text() == "Reference: treated=0"


def test_a_list_with_commas_is_not_taken_for_two_groups_in_silence():
    line = "fit idm colon --covariates treated --start 0 --at treated=0,1"
    result = run(*line.split())
    assert (result.exit_code, "--at treated=0 --at treated=1" in result.stderr) == (0, True)


@pytest.mark.slow
def test_standardised_contrasts_cover_and_would_not_without_the_sampling_of_people(monkeypatch):
    x, weights = np.polynomial.hermite_e.hermegauss(80)
    risks = [np.average(dead_by(3, TRUTH, arm, x), weights=weights) for arm in (0, 1)]
    truths = {None: risks[1], "difference": risks[1] - risks[0], "ratio": risks[1] / risks[0]}

    def covers(found, contrast):
        table = found.probabilities(3, start=0, at=ARMS, standardised=True, contrast=contrast)
        return table["lower"].iloc[-1] < truths[contrast] < table["upper"].iloc[-1]

    runs, covered = 1000, []
    for seed in range(runs):
        found = fitted(trial(250, seed))
        covered.append([covers(found, contrast) for contrast in truths])
        with monkeypatch.context() as patch:
            patch.setattr(predictions.Standard, "variance", lambda *_: 0.0)
            covered[-1].append(covers(found, "difference"))
    *ours, without = np.mean(covered, axis=0)
    print(ours, without)
    margin = 3 * np.sqrt(0.95 * 0.05 / runs)
    assert ours == pytest.approx([0.95] * 3, abs=margin)
    assert without < 0.95 - margin
