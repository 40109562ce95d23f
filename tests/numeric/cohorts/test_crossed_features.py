"""Layouts together with the models and predictions that were not written with them in mind."""

import numpy as np
import pandas as pd
import pytest

import symidm
from symidm import InputError, fit_excess, fit_idm, fit_trv

pytestmark = [
    pytest.mark.filterwarnings("ignore::symidm.SymidmWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]
COLON = symidm.load("colon").reset_index(drop=True).rename_axis("id").reset_index()
COLON = COLON[~(COLON["onset"] == COLON["exit"])].assign(population_hazard=0.02)
ILL = COLON.dropna()


def split_at_onset(**before):
    """As tmerge does. The ill have the values `before` until their onset, and the well always."""
    well = COLON.assign(exit=COLON["onset"].fillna(COLON["exit"]), **before)
    well["dead"] *= COLON["onset"].isna()
    return pd.concat([well, ILL.assign(entry=ILL["onset"])], ignore_index=True)


@pytest.mark.parametrize("before", [np.nan, "none", 7])
@pytest.mark.parametrize("regression", ["aft", "ph"])
def test_an_excess_hazard_knows_nothing_of_spells_before_the_diagnosis(before, regression):
    options = {"covariates": "factor(node4)", "regression": regression}
    spells = fit_excess(split_at_onset(node4=before), layout="spells", **options)
    people = fit_excess(ILL, **options)
    assert spells.n == people.n
    assert spells.loglik == pytest.approx(people.loglik, abs=1e-7)
    pd.testing.assert_frame_equal(
        *(fit.relative_survival([2], standardised=True) for fit in (spells, people))
    )


def test_a_patient_who_lacks_a_covariate_after_the_diagnosis_is_still_refused():
    spells = split_at_onset(node4=np.nan)
    spells.loc[last := spells.index[-1], "node4"] = np.nan
    with pytest.raises(InputError, match=f"'node4' is missing in row {last}\\."):
        fit_excess(spells, layout="spells", covariates="node4")
    fit = fit_excess(spells, layout="spells", covariates="node4", drop_missing=True)
    assert fit.n == len(ILL) - 1


def test_entry_as_a_covariate_of_spells_is_pointed_out():
    people = COLON.assign(entry=(COLON["id"] % 5) / 1000)
    first = people.assign(exit=people["exit"].clip(upper=1))
    first["dead"] *= people["exit"] <= 1
    spells = pd.concat([first, people.query("exit > 1").assign(entry=1.0)])
    options = {"on01": "entry", "regression": "ph"}
    (doubt,) = fit_idm(spells, layout="spells", **options).warnings
    assert "start of each spell" in doubt
    mended = fit_idm(spells, layout="spells", first_values=True, **options)
    assert not mended.warnings
    assert mended.loglik == pytest.approx(fit_idm(people, **options).loglik, abs=1e-7)


def test_the_end_of_follow_up_as_a_covariate_is_pointed_out():
    renamed = COLON.rename(columns={"exit": "age"})
    (doubt,) = fit_idm(renamed, columns={"exit": "age"}, on01="age").warnings
    assert "'age' is the end of follow-up" in doubt


def test_messages_about_visits_speak_of_visits():
    def rows(people, time, state):
        return people.assign(time=time, state=state)[["id", "time", "state", "stage"]]

    people = COLON.assign(stage=COLON["node4"].where(COLON["onset"].notna()))
    ill, never = people.dropna(), people[people["onset"].isna()]
    ends = rows(people, people["exit"], np.where(people["dead"], "dead", "alive"))
    visits = pd.concat([rows(people, 0.0, "well"), rows(ill, ill["onset"], "ill"), ends])
    (doubt,) = fit_trv(visits, layout="visits", interval="midpoint").warnings
    assert "after the last visit in the state well" in doubt
    options = {"layout": "visits", "on12": "stage", "baseline": "exponential"}
    with pytest.raises(InputError, match="add a visit in the state well at the time of their last"):
        fit_idm(visits, **options)
    mended = pd.concat([visits, rows(never, never["exit"], "well")])
    assert fit_idm(mended, **options).n == len(people)


@pytest.mark.parametrize(
    "codes", [("100", "1E2"), ("100", "1e2", "25"), ("10E1", "1E2"), ('"100"', '"1E2"')]
)
def test_codes_that_look_like_exponents_stay_apart(tmp_path, codes):
    people = COLON[["entry", "exit", "dead", "onset"]]
    header, *lines = people.to_csv(index=False).splitlines()
    lines = [f"{line},{codes[at % len(codes)]}" for at, line in enumerate(lines)]
    (path := tmp_path / "codes.csv").write_text("\n".join([f"{header},icd", *lines]))
    table = symidm.load(path)
    assert set(table["icd"]) == {code.strip('"') for code in codes}
    fit = fit_idm(table, on01="factor(icd)", baseline="exponential")
    assert len(fit.parameters) == 2 + len(codes)


def test_exponents_that_merge_nothing_are_numbers(tmp_path):
    (path := tmp_path / "doses.csv").write_text("exit,dose\n1,1E2\n2,1e-05\n3,\n4,250\n")
    np.testing.assert_array_equal(symidm.load(path)["dose"], [100, 1e-5, np.nan, 250])


@pytest.mark.parametrize("title", ["", "Visits of 2020\n\n", "Visits of 2020,,\n"])
@pytest.mark.parametrize("header", ["id,time,state", "patient,years,status"])
@pytest.mark.parametrize("times", [(0.5, 2), (2001, 2004), ("2001-03-04", "2004-05-06")])
@pytest.mark.parametrize("separator", ",;\t")
def test_the_state_dead_is_not_taken_for_a_header(tmp_path, title, header, times, separator):
    text = f"{title}{header}\nA,{times[0]},well\nA,{times[1]},dead\nB,{times[0]},well\n"
    (path := tmp_path / "visits.csv").write_text(text.replace(",", separator))
    table = symidm.load(path)
    assert (list(table), len(table)) == (header.split(","), 3)


@pytest.mark.parametrize(
    "text",
    [
        "start,stop,status\n2001,2003,alive\n2001,2005,dead\n",
        "start,stop,status\n61,63,dead\n61,65,alive\n",
    ],
)
def test_nor_is_it_in_a_cohort_with_other_names(tmp_path, text):
    (path := tmp_path / "people.csv").write_text(text)
    assert list(symidm.load(path)) == ["start", "stop", "status"]


def test_ids_that_were_read_as_decimals_are_pointed_out():
    spells = split_at_onset()
    assert not fit_idm(spells.astype({"id": float}), layout="spells").warnings
    (doubt,) = fit_idm(spells.assign(id=spells["id"] + 0.1), layout="spells").warnings
    assert "7.1 and 7.10" in doubt


def test_a_visits_header_settles_the_separator(tmp_path):
    rows = "".join(f"P{n},1.5,well; no sign | 2 of 3\n" for n in range(5))
    (path := tmp_path / "visits.csv").write_text(f"id,time,state\n{rows}")
    assert list(symidm.load(path)) == ["id", "time", "state"]


def test_the_guess_at_states_heeds_their_words():
    states = ["not ill", "Ill, mild", "Dead (any)", "not ill", "not ill", "lost"]
    visits = pd.DataFrame({"id": [1, 1, 1, 2, 2, 2], "time": [0, 1, 2] * 2, "state": states})
    with pytest.raises(InputError) as refusal:
        fit_idm(visits, layout="visits")
    guess = {"Dead (any)": "dead", "Ill, mild": "ill", "lost": "alive", "not ill": "well"}
    assert str(guess) in str(refusal.value)


def test_a_total_of_deaths_is_not_offered_as_a_code():
    with pytest.raises(InputError, match="Remove the row of totals"):
        fit_idm(pd.concat([COLON, COLON.sum().to_frame().T], ignore_index=True))


def test_people_with_a_sampling_weight_of_zero_move_no_knots():
    people = COLON.assign(w=COLON["id"] % 3 * 1.5, z=COLON["id"] % 3 * 5 + COLON["id"] % 11)
    options = {"on01": "ns(z, df=3)", "weights": "w", "weight_type": "sampling"}
    with_them, without = (fit_idm(each, **options) for each in (people, people.query("w > 0")))
    np.testing.assert_allclose(with_them.parameters, without.parameters, 1e-5, 1e-7)


def test_dates_as_a_covariate_are_called_dates():
    days = pd.date_range("2001-01-01", periods=len(COLON)).strftime("%Y-%m-%d")
    with pytest.raises(InputError, match="They are dates"):
        fit_idm(COLON.assign(seen=days), on01="seen")


def test_a_flag_from_the_first_spell_on_leaves_the_onset_in_doubt():
    spells = split_at_onset().assign(sick=lambda rows: rows["entry"] > 0)
    options = {"layout": "spells", "columns": {"ill": "sick", "onset": "entry"}}
    assert not fit_idm(spells.drop(columns="onset"), **options).warnings
    late = spells.drop(index=ILL["id"].index[0])
    (doubt,) = fit_idm(late.drop(columns="onset"), **options).warnings
    assert f"(id {ILL['id'].iloc[0]}). That start counts as their onset" in doubt
    assert not fit_idm(late, layout="spells").warnings


@pytest.mark.parametrize(
    "options",
    [
        {"baseline": "spline,weibull,weibull", "on01": "x"},
        pytest.param(
            {"baseline": "weibull,weibull,spline", "on12": "x + onset"}, marks=pytest.mark.slow
        ),
    ],
)
def test_counts_are_repeated_rows_where_covariates_stretch_a_spline(options):
    """Its knots stay where they are for someone at the covariates' means."""
    cohort = symidm.simulate_idm(400, visits=None, seed=3)
    counts = np.where(cohort["x"], 4, 1) * (cohort.index % 7 > 0)
    weighted, repeated = (
        symidm.fit_idm(table, knots=2, starts=1, **options)
        for table in (cohort.assign(weight=counts), cohort.loc[cohort.index.repeat(counts)])
    )
    assert weighted.loglik == pytest.approx(repeated.loglik, abs=1e-6)
