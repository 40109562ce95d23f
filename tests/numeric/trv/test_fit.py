import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

from symidm import FitError, InputError, SymidmWarning, fit_trv, simulate_trv
from symidm.numeric.fitting.refinable import RefinableLikelihood

from oracles.hazards import FAMILIES, assert_matches_reference


def assert_same_fit(one, other):
    assert one.loglik == pytest.approx(other.loglik, abs=1e-7)
    np.testing.assert_allclose(one.parameters, other.parameters, rtol=1e-4)


def assert_recovers(fit, truth):
    table = fit.parameters.loc[list(truth)]
    assert (np.abs(table["estimate"] - list(truth.values())) < 3.5 * table["se"]).all(), table


# The expected values come from a separate plain implementation. With gamma at 1, flexsurv and
# lifelines give the same log-likelihoods.
def test_mgus2(mgus2):
    expected = {
        "log_alpha": (-6.688701311580872, 0.2656319700016929),
        "beta": (0.05480504066750736, 0.0033342402713911956),
        "gamma": (2.6368394239586825, 0.17308315702400096),
    }
    assert_matches_reference(fit_trv(mgus2), -3078.2857470712397, expected)


def test_mgus2_gompertz_without_tampering(mgus2):
    fit = fit_trv(mgus2, fixed={"gamma": 1})
    expected = {
        "log_alpha": (-6.86330362991887, 0.2651489151424411),
        "beta": (0.05778742949560946, 0.0033019833386550203),
    }
    assert_matches_reference(fit, -3136.853535342496, expected)
    assert fit.aic == pytest.approx(2 * 3136.853535342496 + 4)
    assert fit.bic == pytest.approx(2 * 3136.853535342496 + 2 * np.log(1384))
    assert fit.to_dict()["parameters"]["gamma"] == {
        "estimate": 1,
        "se": None,
        "lower": None,
        "upper": None,
    }


def test_mgus2_weibull_without_tampering(mgus2):
    expected = {
        "shape": (5.181285782435975, 0.25723753665476756),
        "scale": (72.25894488326492, 1.1038130184136685),
    }
    fit = fit_trv(mgus2, baseline="weibull", fixed={"gamma": 1})
    assert_matches_reference(fit, -3146.252968286846, expected)


def test_mgus2_intervals(mgus2_intervals):
    expected = {
        "log_alpha": (-6.7980026703075955, 0.26666684381085926),
        "beta": (0.056126427347724245, 0.0033372666452520365),
        "gamma": (2.5314102728718066, 0.17811154579989075),
    }
    fit = fit_trv(mgus2_intervals, onset_prior="weibull:5,67")
    assert_matches_reference(fit, -3084.8390738337375, expected)


def test_exponential_has_a_closed_form(mgus2):
    ill = mgus2["onset"].notna()
    time_ill = (mgus2["exit"] - mgus2["onset"]).sum()
    rate = mgus2["dead"][~ill].sum() / ((mgus2["exit"] - mgus2["entry"]).sum() - time_ill)
    expected = [rate, mgus2["dead"][ill].sum() / time_ill / rate]
    assert list(fit_trv(mgus2, baseline="exponential").parameters["estimate"]) == pytest.approx(
        expected
    )


def test_midpoint_is_an_exact_onset_there(mgus2_intervals):
    ends = ["onset_left", "onset_right"]
    exact = mgus2_intervals.assign(onset=mgus2_intervals[ends].mean(axis=1)).drop(columns=ends)
    assert_same_fit(fit_trv(mgus2_intervals, interval="midpoint"), fit_trv(exact))


def test_random_points_follow_the_seed_and_stay_inside(mgus2_intervals):
    first, again, other = (fit_trv(mgus2_intervals, interval="random", seed=s) for s in (1, 1, 2))
    assert first.loglik == again.loglik != other.loglik
    ill = mgus2_intervals["onset_right"].notna()
    left, right = (mgus2_intervals.loc[ill, name] for name in ("onset_left", "onset_right"))
    shares = (first._sample.cohort.onset_right[ill] - left) / (right - left)
    assert 0 <= shares.min() < 0.1 < 0.9 < shares.max() <= 1


@pytest.mark.parametrize("width", [0, 1e-9])
def test_a_vanishing_interval_is_an_exact_onset(mgus2, width):
    narrow = mgus2.rename(columns={"onset": "onset_right"}).assign(
        onset_left=mgus2["onset"] - width
    )
    assert_same_fit(fit_trv(narrow, onset_prior="weibull:2.5,67"), fit_trv(mgus2))


def test_the_rule_is_refined_for_a_sharp_prior(mgus2_intervals, monkeypatch):
    wide = mgus2_intervals.assign(onset_left=0 * mgus2_intervals["onset_left"])
    assert fit_trv(wide, onset_prior="weibull:30,60").quadrature_error < 1e-5
    monkeypatch.setattr(
        "symidm.numeric.trv.fit.RefinableLikelihood", partial(RefinableLikelihood, levels=1)
    )
    with pytest.warns(SymidmWarning, match="quadrature"):
        fit_trv(wide, onset_prior="weibull:30,60")


def test_strata_with_their_own_gamma_are_separate_fits(mgus2_intervals):
    joint = fit_trv(mgus2_intervals, strata="sex", gamma_by_stratum=True)
    apart = {sex: fit_trv(rows) for sex, rows in mgus2_intervals.groupby("sex")}
    assert joint.loglik == pytest.approx(sum(fit.loglik for fit in apart.values()))
    for sex, fit in apart.items():
        names = [f"{name}[{sex}]" for name in fit.parameters.index]
        np.testing.assert_allclose(joint.parameters.loc[names], fit.parameters, rtol=1e-4)


def test_a_joint_gamma_maximises_the_sum_over_strata(mgus2):
    joint = fit_trv(mgus2, strata="sex")
    gamma = joint.parameters.loc["gamma", "estimate"]
    below, at, above = (
        sum(fit_trv(rows, fixed={"gamma": gamma * k}).loglik for _, rows in mgus2.groupby("sex"))
        for k in (0.999, 1, 1.001)
    )
    assert below < at > above
    assert at == pytest.approx(joint.loglik)


def test_covariates_speed_the_clock():
    slow, fast = (simulate_trv(60_000, gamma=1.5, seed=seed) for seed in (1, 2))
    fast[["entry", "onset", "exit"]] /= np.exp(0.1)
    fit = fit_trv(pd.concat([slow.assign(g="a"), fast.assign(g="b")]), covariates="g")
    assert_recovers(fit, {"log_alpha": np.log(1e-5), "beta": 0.105, "gamma": 1.5, "phi:g[b]": 0.1})


def test_two_onsets_recover_their_gammas():
    random, size = np.random.default_rng(5), 20_000
    untampered = 80 * random.weibull(6, size)
    first = random.uniform(30, 100, size)
    second = first + random.exponential(8, size)
    death = np.where(untampered > first, first + (untampered - first) / 1.4, untampered)
    death = np.where(death > second, second + (death - second) * 1.4 / 2.5, death)
    cohort = pd.DataFrame({"entry": random.uniform(30, 70, size), "exit": death, "dead": 1})
    cohort["onset"], cohort["next"] = (np.where(y < death, y, np.nan) for y in (first, second))
    fit = fit_trv(cohort.query("exit > entry"), baseline="weibull", later_onsets=["next"])
    assert_recovers(fit, {"shape": 6, "scale": 80, "gamma": 1.4, "gamma2": 2.5})
    totals = fit.check_fit().groupby("state")[["observed", "expected"]].sum()
    assert sorted(totals.index) == ["ill", "stage 2", "well"]
    np.testing.assert_allclose(totals["observed"], totals["expected"], rtol=0.05)


@pytest.mark.parametrize("baseline", FAMILIES)
def test_time_unit_and_covariate_scale_play_no_part(mgus2, baseline):
    mgus2["x"] = np.random.default_rng(0).normal(size=len(mgus2)) + (mgus2["sex"] == "M")
    days = mgus2.assign(x=1000 * mgus2["x"] + 2000)
    days[["entry", "onset", "exit"]] *= 365.25
    one, other = (fit_trv(data, baseline=baseline, covariates="x") for data in (mgus2, days))
    np.testing.assert_allclose(one.parameters.loc["gamma"], other.parameters.loc["gamma"], 1e-4)
    np.testing.assert_allclose(
        one.parameters.loc["phi:x"], 1000 * other.parameters.loc["phi:x"], 1e-4
    )
    numbers = ["estimate", "se", "lower", "upper"]
    in_days = other.residual_life(70 * 365.25, at={"x": 3000})[numbers]
    np.testing.assert_allclose(365.25 * one.residual_life(70, at={"x": 1})[numbers], in_days, 1e-4)


@pytest.mark.parametrize("baseline", FAMILIES)
def test_the_reported_baseline_is_at_covariates_of_zero(mgus2, baseline):
    fit = fit_trv(mgus2, baseline=baseline, covariates="sex")
    uncentred = fit_trv(
        mgus2, baseline=baseline, covariates="sex", fixed=dict(fit.parameters["estimate"])
    )
    assert uncentred.loglik == pytest.approx(fit.loglik, abs=1e-7)


def test_weights_are_repeated_rows(mgus2_intervals):
    counts = np.random.default_rng(1).integers(0, 4, len(mgus2_intervals))
    weighted = fit_trv(mgus2_intervals.assign(weight=counts), covariates="sex")
    repeated = fit_trv(mgus2_intervals.loc[mgus2_intervals.index.repeat(counts)], covariates="sex")
    assert_same_fit(weighted, repeated)
    assert (weighted.n, weighted.bic) == pytest.approx((repeated.n, repeated.bic))
    np.testing.assert_allclose(weighted.check_fit()["ratio"], repeated.check_fit()["ratio"], 1e-6)


def test_no_entry_column_means_no_truncation(mgus2):
    with pytest.warns(SymidmWarning, match="no 'entry' column"):
        without = fit_trv(mgus2.drop(columns="entry"), baseline="weibull")
    assert_same_fit(without, fit_trv(mgus2.assign(entry=0), baseline="weibull"))


@pytest.mark.parametrize("dead", [0, 1])
def test_entry_equal_to_exit(mgus2, dead):
    held = {"log_alpha": -7, "beta": 0.05, "gamma": 2}
    more = pd.concat([mgus2, pd.DataFrame({"entry": [80], "exit": 80, "dead": dead}, index=[9999])])
    with pytest.warns(SymidmWarning, match="'exit' equals 'entry' in row 9999"):
        fit = fit_trv(more, fixed=held)
    assert fit.n == 1385
    assert fit.loglik - fit_trv(mgus2, fixed=held).loglik == pytest.approx(
        dead * (-7 + 4), abs=1e-9
    )


def test_a_falling_hazard_converges_and_has_no_mean():
    parameters = {"log_alpha": np.log(0.5), "beta": -0.3}
    cohort = simulate_trv(
        5000, parameters=parameters, entry_ages=(0, 0), onset_weibull=(1, 3), seed=1
    )
    fit = fit_trv(cohort)
    assert_recovers(fit, parameters | {"gamma": 1.2})
    with pytest.warns(SymidmWarning, match="infinite"):
        assert list(fit.residual_life(1)["estimate"][:2]) == [np.inf, np.inf]


@pytest.mark.parametrize("name", ["log_alpha", "beta", "gamma", "phi:sex[M]"])
def test_profile_limits_are_where_the_likelihood_ratio_test_rejects(mgus2, name):
    fit = fit_trv(mgus2, covariates="sex")
    for limit in fit.intervals(0.9, "profile").loc[name, ["lower", "upper"]]:
        held = fit_trv(mgus2, covariates="sex", fixed={name: limit})
        assert 2 * (fit.loglik - held.loglik) == pytest.approx(chi2.ppf(0.9, 1), abs=1e-5)


def test_delta_method(mgus2):
    fit = fit_trv(mgus2, strata="sex")
    gamma, se = fit.parameters.loc["gamma", ["estimate", "se"]]
    share = fit.derived("1 - 1/gamma", level=0.9)
    margin = 1.6448536269514722 * se / gamma**2
    assert list(share) == pytest.approx(
        [1 - 1 / gamma, se / gamma**2, 1 - 1 / gamma - margin, 1 - 1 / gamma + margin]
    )
    v = fit.covariance.loc[["beta[F]", "beta[M]"], ["beta[F]", "beta[M]"]].to_numpy()
    assert fit.derived("`beta[F]` - `beta[M]`")["se"] ** 2 == pytest.approx(
        v[0, 0] + v[1, 1] - 2 * v[0, 1]
    )


def test_a_fit_is_immutable_and_pickles(mgus2_intervals):
    fit = fit_trv(mgus2_intervals, covariates="sex")
    with pytest.raises(AttributeError):
        fit.n = 3
    copy, expected = pickle.loads(pickle.dumps(fit)), fit.check_fit()
    mgus2_intervals.loc[:, "exit"] += 1
    pd.testing.assert_frame_equal(copy.residual_life([60, 70]), fit.residual_life([60, 70]))
    pd.testing.assert_frame_equal(copy.check_fit(), expected)
    pd.testing.assert_frame_equal(fit.check_fit(), expected)


def test_a_likelihood_without_a_maximum_raises():
    # Everyone dies at 80, so the slope runs to infinity.
    cohort = pd.DataFrame(
        {"entry": np.linspace(40, 70, 20), "onset": np.nan, "exit": 80, "dead": 1}
    )
    with pytest.raises(FitError, match=r"did not converge.*beta"):
        fit_trv(cohort, fixed={"gamma": 1})


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"onset": np.nan}, {}, r"gamma.*0 deaths in 0 people.*--fix gamma=1"),
        ({"dead": 0}, {}, r"log_alpha, beta.*0 deaths in 1,384 people"),
        ({"dead": lambda d: d.dead * (d.sex == "M")}, {"strata": "sex"}, r"beta\[F\].*sex F"),
        (
            {"dead": lambda d: d.dead * (d.sex == "M")},
            {"covariates": "sex"},
            r"phi:sex.*sex M: 540 deaths",
        ),
        (
            {"a": lambda d: d.entry, "b": lambda d: 2 * d.entry},
            {"covariates": "a + b"},
            r"phi:b.*phi:a",
        ),
        ({"a": 0.1}, {"covariates": "a"}, r"phi:a.*constant"),
        ({}, {"covariates": "sex", "strata": "sex"}, r"phi:sex\[M\].*constant"),
        ({}, {"fixed": {"delta": 1}}, "the parameters are log_alpha, beta, gamma"),
        ({}, {"fixed": {"gamma": 0}}, "positive"),
        ({}, {"baseline": "cauchy"}, "Choose one of"),
        ({}, {"onset_prior": "weibull:5"}, "weibull:SHAPE,SCALE"),
        ({}, {"gamma_by_stratum": True}, "needs a strata column"),
    ],
)
def test_what_cannot_be_estimated_is_named(mgus2, change, options, message):
    with pytest.raises(InputError, match=message):
        fit_trv(mgus2.assign(**change), **options)
