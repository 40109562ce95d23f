import numpy as np
import pandas as pd
import pytest

from symidm import InputError, SymidmWarning, fit_trv

from samples import register, spoil


@pytest.mark.parametrize(
    ("cells", "problem"),
    [
        ({"exit": 20}, "'exit' is before 'entry'"),
        ({"onset": 150}, "'onset' is after 'exit'"),
        ({"onset": -1}, "'onset' is negative"),
        ({"onset": -np.inf}, "'onset' is infinite"),
        ({"dead": -1}, "'dead' is not 0 or 1"),
        ({"dead": 256}, "'dead' is not 0 or 1"),
        ({"entry": -1}, "'entry' is negative"),
        ({"exit": np.inf}, "'exit' is infinite"),
        ({"exit": None}, "'exit' is missing"),
        ({"onset": "soon"}, "'onset' is not a number"),
        ({"dead": 2}, "'dead' is not 0 or 1"),
        ({"dead": None}, "'dead' is missing"),
        ({"weight": -1}, "'weight' is negative"),
        ({"sex": None}, "'sex' is missing"),
        ({"x": "n.d."}, "'x' is not a number"),
        ({"x": 0}, r"log\(x\) is not finite"),
    ],
)
@pytest.mark.parametrize("typed", [False, True])  # columns of numbers take shorter ways
def test_bad_rows_are_named(mgus2, cells, problem, typed):
    data = spoil(mgus2.assign(weight=1, x=mgus2["entry"]), **cells)
    data = data.infer_objects() if typed else data
    with pytest.raises(InputError, match=problem + r" in rows 7\b.*, 300\b"):
        fit_trv(data, covariates="sex + x + log(x)")


@pytest.mark.parametrize(
    ("cells", "problem"),
    [
        ({"onset_left": 52, "onset_right": 51}, "'onset_left' is after 'onset_right'"),
        ({"onset_left": 50, "onset_right": 150}, "'onset_right' is after 'exit'"),
        ({"onset_right": 50}, "'onset_left' is missing"),
        ({"onset": 50, "onset_left": 45, "onset_right": 51}, "Both .* are given"),
        ({"next": 50}, "'next' does not follow the onset before it"),
    ],
)
def test_bad_onsets_are_named(mgus2_intervals, cells, problem):
    data = spoil(mgus2_intervals.assign(onset=np.nan, next=np.nan), **cells)
    with pytest.raises(InputError, match=problem + r" in rows 7\b.*, 300\b"):
        fit_trv(data, later_onsets=["next"])


@pytest.mark.parametrize("never", [np.inf, "Inf", -np.nan])
def test_an_onset_that_never_comes(mgus2, never):
    data = mgus2.assign(onset=[never if np.isnan(age) else age for age in mgus2["onset"]])
    assert fit_trv(data).loglik == fit_trv(mgus2).loglik


def test_a_duration_for_exit_gets_a_hint(mgus2):
    with pytest.raises(InputError, match=r"and 1,376 more.*looks like a duration"):
        fit_trv(mgus2.assign(exit=(mgus2["exit"] - mgus2["entry"]) / 2))


def test_a_duration_for_onset_is_pointed_out(mgus2):
    with pytest.warns(SymidmWarning, match="a time since entry"):
        fit_trv(mgus2.assign(onset=(mgus2["onset"] - mgus2["entry"]).round(2)))
    ill_on_entry = mgus2.assign(onset=mgus2["entry"].where(mgus2["onset"].notna()) - 2)
    assert not fit_trv(ill_on_entry).warnings


def test_a_death_at_age_zero_needs_a_finite_hazard(mgus2):
    data = spoil(mgus2, entry=0, exit=0, dead=1)
    with pytest.raises(InputError, match=r"death at age 0 in rows 7"):
        fit_trv(data, baseline="weibull")


def test_missing_covariates_are_dropped_only_on_request(mgus2):
    with pytest.warns(SymidmWarning, match="Dropped 2 .*rows 7, 300"):
        fit = fit_trv(spoil(mgus2, sex=None), covariates="sex", drop_missing=True)
    assert fit.loglik == fit_trv(mgus2.drop([7, 300]), covariates="sex").loglik
    assert fit.n == 1382


def test_dropping_is_suggested_only_where_it_would_help(mgus2):
    with pytest.raises(InputError, match="--drop-missing"):
        fit_trv(spoil(mgus2, sex=None), covariates="sex")
    with pytest.raises(InputError, match=r"remove the rows\.$"):
        fit_trv(spoil(mgus2, exit=None), covariates="sex")


def test_other_names_and_codings_give_the_same_fit(mgus2):
    theirs = mgus2.rename(columns={"entry": "age_in", "exit": " Exit"})
    theirs["dead"] = theirs["dead"].map({0: "no", 1: "YES"})
    assert fit_trv(theirs, columns={"entry": "age_in"}).loglik == fit_trv(mgus2).loglik
    with pytest.raises(InputError, match="Did you mean 'age_in'"):
        fit_trv(theirs, columns={"entry": "age_im"})
    with pytest.raises(InputError, match="Cannot map"):
        fit_trv(theirs, columns={"entyr": "age_in"})
    with pytest.raises(InputError, match="Our name comes first: --column entry=age_in"):
        fit_trv(theirs, columns={"age_in": "entry"})
    with pytest.raises(InputError, match=r"joined by \+"):
        fit_trv(mgus2, covariates="sex, entry")


def test_a_register_serves_as_a_cohort(mgus2):
    times, birth = ["entry", "onset", "exit"], np.linspace(1890, 1950, len(mgus2))
    years = mgus2.assign(birth=birth, **{name: mgus2[name] + birth for name in times})
    dates = years.copy()
    for name in [*times, "birth"]:
        stamps = pd.Timestamp("1970-01-01") + pd.to_timedelta((years[name] - 1970) * 365.25, "D")
        dates[name] = stamps.dt.strftime("%Y-%m-%d %H:%M:%S")
    for table in (years, dates):
        assert fit_trv(table).loglik == pytest.approx(fit_trv(mgus2).loglik, abs=1e-4)
    with pytest.raises(InputError, match="before 'birth'"):
        fit_trv(mgus2.assign(birth=birth))


def test_dates_that_come_as_numbers_are_not_taken_for_ages_or_decimal_years():
    dates = register()

    def written(form):
        times = dates.select_dtypes("datetime")
        return dates.assign(**{k: times[k].dt.strftime(form).astype(float) for k in times})

    with pytest.raises(InputError, match=r"'exit' holds dates.*--column birth=NAME"):
        fit_trv(written("%Y%m%d").drop(columns="birth"))
    with pytest.raises(InputError, match="'exit' seems to have a month after its point"):
        fit_trv(written("%Y.%m"))
    assert fit_trv(written("%Y%m%d")).loglik == pytest.approx(fit_trv(dates).loglik)


def test_onsets_that_may_have_been_missed_are_pointed_out(mgus2_intervals):
    with pytest.warns(SymidmWarning, match="no onset seen in rows 7, 300"):
        fit_trv(spoil(mgus2_intervals, onset_left=40))
