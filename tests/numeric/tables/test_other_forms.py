"""Tables, weights and requests in the other forms that users have them in."""

import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pytest

import symidm
from symidm import InputError, fit_trv

import samples

COHORT = samples.cohort()
COUNTS = np.resize([1, 2, 3], len(COHORT))


@pytest.fixture(params=["arrow", "polars", "lazy"])
def convert(request):
    if request.param == "arrow":
        return pa.Table.from_pandas
    lazy = request.param == "lazy"
    return lambda frame: polars.from_pandas(frame).lazy() if lazy else polars.from_pandas(frame)


@pytest.fixture(scope="module")
def fit():
    return fit_trv(COHORT, covariates="sex")


def test_cohorts_of_other_libraries(convert, fit):
    assert fit_trv(convert(COHORT), covariates="sex").loglik == fit.loglik
    dated = samples.register()
    assert symidm.fit_idm(convert(dated)).loglik == symidm.fit_idm(dated).loglik
    at = pd.DataFrame({"sex": ["M", "F"]})
    pd.testing.assert_frame_equal(
        fit.residual_life(70, at=convert(at)), fit.residual_life(70, at=at)
    )
    assert symidm.load(convert(COHORT)).shape == COHORT.shape


def test_side_tables_of_other_libraries(convert):
    life = pd.DataFrame({"age": range(120), "rate": np.exp(-10.5 + 0.09 * np.arange(120))})
    patients = COHORT.drop(columns="onset")
    expected = symidm.fit_excess(patients, life_table=life).loglik
    assert symidm.fit_excess(convert(patients), life_table=convert(life)).loglik == expected
    ours, theirs = (
        symidm.expectancies(each) for each in (convert(samples.lexis()), samples.lexis())
    )
    pd.testing.assert_frame_equal(ours.table, theirs.table)


def test_a_model_s_table_of_another_library(convert):
    rates = pd.DataFrame({"age": range(100), "rate": 0.001 + np.arange(100) / 5000})
    ours, theirs = (
        symidm.project(symidm.RateModel(samples.MORTALITY, tables={"incidence": {"data": t}}), [60])
        for t in (convert(rates), rates)
    )
    pd.testing.assert_frame_equal(ours.table, theirs.table)


@pytest.mark.parametrize("form", [np.array, list, lambda w: pd.Series(w)[::-1]])
def test_weights_as_numbers(form):
    repeated = fit_trv(COHORT.loc[COHORT.index.repeat(COUNTS)])
    assert fit_trv(COHORT, weights=form(COUNTS)).loglik == pytest.approx(repeated.loglik)


@pytest.mark.parametrize(
    ("weights", "problem"),
    [
        (COUNTS[1:], "one number for each"),
        (-COUNTS, "is negative"),
        (pd.Series(COUNTS, COHORT.index + 1), "index does not match"),
    ],
)
def test_weights_that_do_not_fit(weights, problem):
    with pytest.raises(InputError, match=problem):
        fit_trv(COHORT, weights=weights)


@pytest.mark.parametrize("settings", [{"covariates": "arm"}, {"strata": "arm"}])
@pytest.mark.parametrize("empty", "abc")
def test_a_level_whose_rows_all_weigh_0_is_not_there(empty, settings):
    table = COHORT.assign(arm=np.resize([*"abc"], len(COHORT)))
    found = fit_trv(table, weights=(table["arm"] != empty) * 1, **settings)
    assert found.loglik == pytest.approx(fit_trv(table[table["arm"] != empty], **settings).loglik)


def test_a_series_is_a_row_or_a_column(fit):
    for series, at in ((COHORT.iloc[0], COHORT[:1]), (COHORT["sex"][:5], COHORT[["sex"]][:5])):
        ours, theirs = (fit.residual_life(70, at=each)["estimate"] for each in (series, at))
        assert ours.tolist() == theirs.tolist()


@pytest.mark.parametrize(
    "ages",
    [
        pd.Timedelta(days=5),
        pd.to_timedelta([5], "D"),
        np.array([5], "m8[D]"),
        [pd.Timestamp(2000, 1, 1)],
    ],
)
def test_a_timedelta_or_a_date_is_no_age(fit, ages):
    with pytest.raises(InputError, match="not dates or timedeltas"):
        fit.residual_life(ages)
    with pytest.raises(InputError, match="cuts"):
        symidm.fit_idm(COHORT, baseline="piecewise", cuts=ages)
