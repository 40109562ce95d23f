from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import symidm
from symidm import InputError, SymidmWarning, fit_excess, fit_idm, fit_trv

from commands import run, strict

pytestmark = pytest.mark.filterwarnings("ignore::symidm.SymidmWarning")
COLON = symidm.load("colon").reset_index(drop=True).head(400).rename_axis("id").reset_index()
CODES = {"state": {1: "well", 2: "ill", 3: "ill", 4: "dead"}}


def same(first, second):
    assert first.n == second.n
    assert first.loglik == pytest.approx(second.loglik, abs=1e-7)
    np.testing.assert_allclose(first.parameters, second.parameters, 1e-4, 1e-6)


def shuffled(frame):
    return frame.sample(frac=1, random_state=0)


@pytest.fixture
def case(reference_data):
    return lambda name, **k: symidm.load(reference_data / f"cases/cohorts/{name}.csv", **k)


# A flag for onsets, and infinite times


def test_a_time_for_everyone_with_a_flag():
    ill = COLON["onset"].notna()
    flagged = COLON.assign(
        time=COLON["onset"].fillna(COLON["exit"]), relapse=np.where(ill, "yes", "no")
    )
    columns = {"onset": "time", "ill": "relapse"}
    same(fit_idm(flagged.drop(columns="onset"), columns=columns), fit_idm(COLON))
    with pytest.raises(InputError, match="--column ill=NAME"):
        fit_idm(flagged, columns={"onset": "time"})
    assert (
        "--column ill=NAME"
        in fit_trv(flagged, columns={"onset": "time"}, fixed={"gamma": 1}).warnings[0]
    )
    with pytest.raises(InputError, match=r"time of an onset is missing in row 0 \(relapse 'yes'"):
        fit_idm(flagged.assign(time=flagged["time"].mask(flagged.index == 0)), columns=columns)


def test_a_column_named_ill_applies_only_when_asked_for():
    same(fit_idm(COLON.assign(ill=0)), fit_idm(COLON))


def test_a_flag_with_a_time_last_seen_well():
    ill, time = COLON["onset"].notna(), COLON["onset"].fillna(0.9 * COLON["exit"])
    shipped = COLON.drop(columns="onset").assign(t=time, d=ill)
    (doubt,) = fit_idm(shipped, columns={"onset": "t", "ill": "d"}).warnings
    assert "--column onset_left=t --column onset_right=t" in doubt
    same(
        fit_idm(shipped, columns={"onset_left": "t", "onset_right": "t", "ill": "d"}),
        fit_idm(shipped.assign(onset_left=time, onset_right=COLON["onset"])),
    )


@pytest.mark.parametrize("never", [np.inf, "Inf"])
def test_an_infinite_time_means_never_seen_ill(mgus2_intervals, never):
    blank = mgus2_intervals.head(500)
    right = blank["onset_right"].astype(type(never) if never == np.inf else object)
    same(fit_trv(blank.assign(onset_right=right.fillna(never))), fit_trv(blank))


# Visits


def as_visits(people):
    """Yearly visits until exit, and the same people with one row each."""
    rows, courses = [], []
    for person in people.itertuples():
        times = np.arange(0, person.exit, 1.0)
        ill = times >= person.onset
        rows += [
            (person.id, t, "ill" if i else "well", person.treated)
            for t, i in zip(times, ill, strict=True)
        ]
        rows.append((person.id, person.exit, "dead" if person.dead else "alive", person.treated))
        courses.append((times[~ill].max(), times[ill].min() if ill.any() else np.nan))
    left, right = np.transpose(courses)
    visits = pd.DataFrame(rows, columns=["id", "time", "state", "treated"])
    return visits, people.drop(columns="onset").assign(onset_left=left, onset_right=right)


# In the trial, missed onsets could explain all deaths. Here, many die well.
FRAIL = COLON.assign(dead=np.where(COLON["onset"].isna(), COLON["id"] % 2, COLON["dead"]))
VISITS, SEEN = as_visits(FRAIL)
BY_VISITS = {"layout": "visits", "baseline": "exponential", "covariates": "treated"}


@pytest.fixture(scope="module")
def seen():
    return fit_idm(SEEN, baseline="exponential", covariates="treated")


def test_visits_as_they_ship(seen):
    first = ~VISITS["id"].duplicated()
    messy = VISITS.assign(
        id="P" + VISITS["id"].astype(str),
        state=VISITS["state"].replace({"well": "Healthy", "alive": "censored", "dead": "DIED"}),
        treated=VISITS["treated"].where(first),
    )
    same(fit_idm(shuffled(pd.concat([messy, messy.head(50)])), **BY_VISITS), seen)


def test_visits_with_the_end_of_follow_up_beside_them(seen):
    visits = VISITS[VISITS["state"].isin(["well", "ill"])].merge(FRAIL[["id", "exit", "dead"]])
    same(fit_idm(visits, **BY_VISITS), seen)
    with pytest.raises(InputError, match="A visit is after 'exit'"):
        fit_idm(visits.assign(exit=1.5), **BY_VISITS)


def test_an_exit_that_plays_no_part_is_pointed_out():
    assert "'exit' plays no part" in fit_idm(VISITS.assign(exit=20), **BY_VISITS).warnings[0]


def test_spaces_around_a_label_are_no_change(seen):
    arm = VISITS["treated"].map({0: "control", 1: "treated"})
    same_arm = arm.where(VISITS.index % 2 == 0, arm + " ")
    assert fit_idm(VISITS.assign(treated=same_arm), **BY_VISITS).loglik == pytest.approx(
        seen.loglik
    )


def test_visits_on_dates(seen):
    birth = pd.Timestamp("1950-03-04") + pd.to_timedelta(VISITS["id"], "D")
    dated = VISITS.assign(time=birth + pd.to_timedelta(VISITS["time"] * 365.25, "D"))
    with pytest.raises(InputError, match="holds dates"):
        fit_idm(dated, **BY_VISITS)
    same(fit_idm(dated.assign(birth=birth.where(dated["state"] != "ill")), **BY_VISITS), seen)


def test_visits_serve_tampered_lifetimes_and_those_who_enter_ill():
    late = VISITS[(VISITS["time"] >= 2) & VISITS["id"].isin(COLON["id"][COLON["exit"] > 2])]
    people = SEEN[SEEN["exit"] > 2].assign(entry=2.0)
    prevalent = people["onset_right"] <= 2
    people.loc[prevalent, ["onset_left", "onset_right"]] = 0.0, 2.0
    same(fit_trv(late, layout="visits"), fit_trv(people))


def test_the_guess_at_codes_runs_on_the_command_line(tmp_path, seen):
    coded = VISITS.assign(state=VISITS["state"].map({"well": 1, "ill": 2, "dead": 4, "alive": 99}))
    coded.rename(columns={"time": "years"}).to_csv(path := tmp_path / "visits.csv", index=False)
    line = ["fit", "idm", path, "--column", "time=years", "--baseline", "exponential", "--json"]
    assert "--layout visits" in run(*line).stderr
    line += ["--layout", "visits", "--covariates", "treated"]
    assert "--recode state=1:well,2:ill,4:dead,99:alive" in run(*line).stderr
    found = strict(run(*line, "--recode", "state=1:well,2:ill,4:dead,99:alive").stdout)
    assert (found["n"], found["loglik"]) == (400, pytest.approx(seen.loglik))


def with_rows(frame, *rows):
    labels = range(9000, 9000 + len(rows))
    return shuffled(pd.concat([frame, pd.DataFrame(rows, labels, frame.columns)]))


def test_a_return_to_well_and_a_changing_covariate(seen):
    back = with_rows(VISITS, (0, 3.5, "well", 1))
    with pytest.raises(
        InputError, match=r"well after being ill in row 9000 \(id 0, time 3.5.*--stay-ill"
    ):
        fit_idm(back, **BY_VISITS)
    same(fit_idm(back, stay_ill=True, **BY_VISITS), seen)
    changed = with_rows(VISITS, (0, 3.5, "ill", 0))
    with pytest.raises(InputError, match=r"'treated' changes within a person in rows 0 .*, 9000 "):
        fit_idm(changed, **BY_VISITS)
    same(fit_idm(changed, first_values=True, **BY_VISITS), seen)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((0, 1.0, "ill", 1), "both well and ill at one time in rows 1 .*, 9000"),
        ((0, 9.0, "ill", 1), "A visit follows a death in rows 5 .*, 9000"),
        ((0, 9.0, "dead", 1), "A visit follows a death"),
        ((-1, 2.0, "dead", 1), "only seen dead in row 9000"),
        ((0, 1.5, "mild", 1), r"not well, ill or dead in row 9000 .* state=mild:ill"),
        ((0, 1.5, None, 1), "'state' is missing in row 9000.* state=NA:alive"),
        ((0, np.nan, "well", 1), "'time' is missing in row 9000"),
        ((np.nan, 1.0, "well", 1), "'id' is missing in row 9000"),
        ((-1, 1.0, "well", np.nan), "'treated' is missing in row 9000"),
    ],
)
def test_visits_that_are_refused(row, message):
    with pytest.raises(InputError, match=message):
        fit_idm(with_rows(VISITS, row), **BY_VISITS)


# Spells


def as_spells(people, cuts=(0.7, 2.0, 4.0), at_onset=False):
    """`x` is drawn anew for each spell, and the onset stands only in its own."""
    rows, random = [], np.random.default_rng(0)
    for p in people.itertuples():
        edges = sorted(
            {p.entry, p.exit, *(t for t in (*cuts, *[p.onset] * at_onset) if t < p.exit)}
        )
        for start, stop in pairwise(edges):
            onset = p.onset if start < p.onset <= stop else np.nan
            rows.append(
                (p.id, start, stop, p.dead * (stop == p.exit), onset, p.treated, random.normal())
            )
    return pd.DataFrame(rows, columns=["id", "entry", "exit", "dead", "onset", "treated", "x"])


SPELLS, MERGED = as_spells(COLON), as_spells(COLON, at_onset=True)


@pytest.mark.parametrize(
    ("fit", "options"),
    [
        (fit_idm, {"clock": "duration"}),
        (fit_idm, {"effects": "gamma", "regression": "ph"}),
        (fit_trv, {"baseline": "weibull"}),
    ],
)
@pytest.mark.slow_if("fit_idm-options1")
def test_spells_without_changes_are_people(fit, options):
    options = options | {"covariates": "treated"}
    same(fit(shuffled(SPELLS), layout="spells", **options), fit(COLON, **options))


def test_the_ways_in_which_spells_give_an_onset():
    onset, expected = MERGED["id"].map(COLON["onset"]), fit_idm(COLON, clock="duration")
    marks = MERGED.assign(event=MERGED["onset"].notna(), status=onset <= MERGED["entry"])
    marks, options = marks.drop(columns="onset"), {"layout": "spells", "clock": "duration"}
    same(fit_idm(MERGED.assign(onset=onset), **options), expected)
    same(fit_idm(marks, columns={"ill": "event", "onset": "exit"}, **options), expected)
    by_status = options | {"columns": {"ill": "status", "onset": "entry"}}
    same(fit_idm(marks, **by_status), expected)
    with pytest.raises(InputError, match=r"--column onset=exit or .* --column onset=entry"):
        fit_idm(marks, columns={"ill": "event"}, **options)
    marks.loc[marks.index[marks["id"] == 0][-1], "status"] = False
    with pytest.raises(InputError, match="well after a spell spent ill"):
        fit_idm(marks, **by_status)
    same(fit_idm(marks, stay_ill=True, **by_status), expected)


def require_a_maximum(result, loglik):
    values = result.parameters["estimate"]
    assert loglik(values) == pytest.approx(result.loglik, abs=1e-6)
    for name, error in result.parameters["se"].items():
        step = 0.01 * error * (values.index == name)
        assert abs(loglik(values + step) - loglik(values - step)) < 1e-4, name


def weibull(start, stop, event, shape, log_scale, effect):
    """The log-likelihood of spells under proportional hazards."""
    start, stop, event, effect = (each[stop > start] for each in (start, stop, event, effect))
    rate = np.exp(effect - shape * log_scale)
    return (
        event * np.log(rate * shape * stop ** (shape - 1)) - rate * (stop**shape - start**shape)
    ).sum()


@pytest.mark.parametrize("clock", ["age", "duration"])
@pytest.mark.parametrize("at_onset", [False, True])
def test_changing_covariates_and_gaps(clock, at_onset):
    spells = MERGED if at_onset else SPELLS
    spells = spells[(spells["entry"] != 2) | (spells["id"] % 3 > 0) | spells["onset"].notna()]
    onset = spells["id"].map(COLON["onset"]).fillna(np.inf)
    entry, exit, dead, x = (spells[name] for name in ("entry", "exit", "dead", "x"))
    origin = onset.clip(upper=99) * (clock == "duration")
    at_risk = {
        "01": (entry, np.minimum(exit, onset), onset <= exit),
        "02": (entry, np.minimum(exit, onset), dead * (onset > exit)),
        "12": (np.maximum(entry, onset) - origin, exit - origin, dead),
    }

    def loglik(at):
        return sum(
            weibull(*own, np.exp(at[f"{k}:log_shape"]), at[f"{k}:Intercept"], at[f"{k}:x"] * x)
            for k, own in at_risk.items()
        )

    result = fit_idm(
        shuffled(spells), layout="spells", covariates="x", regression="ph", clock=clock
    )
    assert result.n == 400
    assert "Nobody counts as at risk in such a gap" in result.warnings[0]
    require_a_maximum(result, loglik)


def test_changing_covariates_of_an_excess_hazard():
    spells = SPELLS.drop(columns="onset").assign(population_hazard=0.01)
    spells[["entry", "exit"]] += 60 + spells[["id"]].to_numpy() % 8
    start, stop, dead, x = (SPELLS[name] for name in ("entry", "exit", "dead", "x"))

    def loglik(at):
        shape, rate = at["shape"], np.exp(at["phi:x"] * x) / at["scale"] ** at["shape"]
        deaths = dead * np.log(0.01 + rate * shape * stop ** (shape - 1))
        return (deaths - rate * (stop**shape - start**shape)).sum()

    require_a_maximum(fit_excess(spells, layout="spells", covariates="x", regression="ph"), loglik)


def test_changing_covariates_of_tampered_lifetimes():
    onset = SPELLS["id"].map(COLON["onset"]).fillna(np.inf)

    def loglik(at):
        start, stop = (
            SPELLS[k] + (at["gamma"] - 1) * (SPELLS[k] - onset).clip(0) for k in ("entry", "exit")
        )
        jump = np.log(at["gamma"]) * (SPELLS["dead"] * (onset <= SPELLS["exit"])).sum()
        shape, scale = at.iloc[:2]
        return jump + weibull(
            start, stop, SPELLS["dead"], shape, np.log(scale), at["phi:x"] * SPELLS["x"]
        )

    options = {"baseline": "weibull", "covariates": "x", "regression": "ph"}
    require_a_maximum(fit_trv(SPELLS, layout="spells", **options), loglik)


def test_an_interval_before_a_change_serves_only_if_the_hazard_forgets_it():
    onset = SPELLS["id"].map(COLON["onset"])
    spells = SPELLS.drop(columns="onset").assign(onset_left=0.9 * onset, onset_right=onset)
    options = {"layout": "spells", "on12": "x", "regression": "ph"}
    with pytest.raises(InputError, match="may lie on either side"):
        fit_idm(spells, **options)
    spells["onset_left"] = SPELLS["entry"].where(SPELLS["onset"].notna())
    spells["onset_right"] = SPELLS["onset"]
    people = spells.groupby("id").agg(
        {"entry": "min", "treated": "max"}
        | dict.fromkeys(["exit", "dead", "onset_left", "onset_right"], "max")
    )
    idle = {"fixed": {"12:x": 0}}
    assert fit_idm(spells, **options, **idle).loglik == pytest.approx(
        fit_idm(people).loglik, abs=1e-4
    )
    with pytest.raises(InputError, match="unknown time does not go with a change"):
        fit_idm(spells, clock="duration", **options)


@pytest.mark.parametrize(
    ("fit", "options", "message"),
    [
        (
            fit_idm,
            {"covariates": "x"},
            r"regression aft, and 'x' changes in rows 0 .*--regression ph",
        ),
        (fit_trv, {"covariates": "x"}, "regression aft"),
        (
            fit_idm,
            {"on01": "x", "regression": "ph", "effects": "gamma"},
            "Random effects do not go",
        ),
        (fit_trv, {"strata": "late"}, "'late' changes within a person"),
        (fit_idm, {"cluster": "late"}, "belongs to one cluster"),
        (fit_idm, {"weights": "late"}, "that of a whole person"),
        (fit_idm, {"layout": "people", "stay_ill": True}, "--layout visits or spells"),
        (fit_idm, {"layout": "long"}, "Unknown layout"),
        (fit_excess, {"layout": "visits"}, "does not go with visits"),
    ],
)
def test_what_spells_cannot_mean(fit, options, message):
    with pytest.raises(InputError, match=message):
        fit(SPELLS.assign(late=1 + (SPELLS["entry"] > 1)), **{"layout": "spells"} | options)


def test_a_layout_that_was_not_asked_for_is_pointed_out():
    assert "--layout spells" in fit_idm(SPELLS).warnings[0]
    assert not fit_idm(COLON.sample(400, replace=True, random_state=0)).warnings
    with pytest.raises(InputError, match="--layout visits"):
        fit_idm(VISITS)
    with pytest.raises(InputError, match="'exit' and 'dead' go together"):
        fit_idm(VISITS[VISITS["state"] != "dead"].assign(dead=1), layout="visits")


@pytest.mark.parametrize(("layout", "table"), [("visits", VISITS), ("spells", SPELLS)])
def test_an_id_that_is_spelt_in_two_ways_is_pointed_out(layout, table):
    ids = "P" + table["id"].astype(str)
    table = table.assign(id=ids.replace({"P2": "p1"}))
    assert "'P1' and 'p1'" in fit_idm(table, layout=layout, baseline="exponential").warnings[0]


def test_spells_touch_despite_rounding():
    same(fit_idm(SPELLS.astype({"entry": "float32"}), layout="spells"), fit_idm(COLON))


def test_the_remedies_for_a_change():
    first = COLON.assign(x=SPELLS.groupby("id")["x"].first())
    same(
        fit_idm(SPELLS, layout="spells", covariates="x", first_values=True),
        fit_idm(first, covariates="x"),
    )
    aft, ph = (
        fit_idm(SPELLS, layout="spells", covariates="x", baseline="exponential", regression=each)
        for each in ("aft", "ph")
    )
    assert aft.loglik == pytest.approx(ph.loglik)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((0, 0.5, 0.6, 0, np.nan, 1, 0), "Spells overlap in rows 0 .*9000"),
        ((0, 5.0, 6.0, 0, np.nan, 1, 0), "A spell follows a death in rows 3 .*, 9000"),
        ((0, 1.0, 0.9, 0, np.nan, 1, 0), "'exit' is before 'entry' in row 9000"),
        ((0, 0.7, 0.7, 0, 0.5, 1, 0), "two values of 'onset' in rows 2 .*, 9000"),
        ((-1, 0.0, 1.0, 0, 2.0, 1, 0), "'onset' is after 'exit' in row 9000"),
        ((1, 20.0, 21.0, 0, np.nan, np.nan, 0), "'treated' is missing in row 9000"),
    ],
)
def test_spells_that_are_refused(row, message):
    with pytest.raises(InputError, match=message):
        fit_idm(with_rows(SPELLS, row), layout="spells", covariates="treated")


def test_a_person_is_dropped_whole_and_weighted_once():
    spells = with_rows(SPELLS, (1, 20.0, 21.0, 0, np.nan, np.nan, 0))
    options = {"covariates": "treated", "weights": "w"}
    result = fit_idm(
        spells.assign(w=1 + spells["id"] % 2), layout="spells", drop_missing=True, **options
    )
    assert any(note.startswith("Dropped 1 with") for note in result.warnings)
    same(result, fit_idm(COLON.assign(w=1 + COLON["id"] % 2).drop(1), **options))


# Covariates of the ill, and deaths on the day of onset

STAGED = COLON.assign(stage=np.where(COLON["node4"], "late", "early"), size=np.sqrt(COLON["id"]))


def only_of_the_ill(frame, blank=np.nan):
    ill = frame["onset"].notna()
    return frame.assign(stage=frame["stage"].where(ill, blank), size=frame["size"].where(ill))


@pytest.mark.parametrize("blank", [np.nan, "none"])
def test_those_never_ill_need_no_stage(blank):
    result = fit_idm(only_of_the_ill(STAGED, blank), on12="stage + size", drop_missing=True)
    same(result, fit_idm(STAGED, on12="stage + size"))
    assert not result.warnings
    assert np.isfinite(result.probabilities([2], start=0)["estimate"]).all()


@pytest.mark.slow
def test_the_digits_and_knots_of_a_covariate_of_the_ill():
    people = only_of_the_ill(STAGED).head(120)
    result = fit_idm(people, on12="ns(size, 2)", baseline="exponential")
    assert float(result.precise_loglik(12)) == pytest.approx(result.loglik)
    knots = result._designs[-1].to_data()["codings"]["ns(size, 2)"]["constants"]["knots"]
    np.testing.assert_allclose(knots, people["size"].quantile([0, 0.5, 1]))


def test_a_stage_that_appears_with_the_onset_is_no_change():
    ill = MERGED["id"].map(COLON["onset"]) <= MERGED["entry"]
    spells = MERGED.assign(stage=MERGED["id"].map(STAGED["stage"]).where(ill))
    same(fit_idm(spells, layout="spells", on12="stage"), fit_idm(STAGED, on12="stage"))


def test_who_needs_a_stage_after_all():
    people = only_of_the_ill(STAGED)
    with pytest.raises(InputError, match="'stage' is missing in rows 1,"):
        fit_idm(people, covariates="stage")
    with pytest.raises(InputError, match="An onset may have been missed"):
        fit_idm(SEEN.assign(stage=people["stage"].where(SEEN["onset_right"].notna())), on12="stage")
    people.loc[people["onset"] < 0.5, "stage"] = np.nan
    with pytest.raises(InputError, match=r"would bias the incidence.*stage=NA:unknown"):
        fit_idm(people, on12="stage", drop_missing=True)
    assert fit_idm(symidm.load(people, recode={"stage": {"NA": "unknown"}}), on12="stage").n == 400
    # Measured on everyone, it is dropped for the well and the ill alike.
    patchy = STAGED.assign(size=STAGED["size"].where(STAGED["id"] % 5 > 0))
    same(
        fit_idm(patchy, on12="size", drop_missing=True),
        fit_idm(patchy.dropna(subset="size"), on12="size"),
    )


def test_deaths_on_the_day_of_onset():
    days = COLON.assign(**{name: (365.25 * COLON[name]).round() for name in ("onset", "exit")})
    days.loc[[0, 2], "onset"] = days["exit"]
    with pytest.raises(InputError, match=r"rows 0 .*, 2 .* --same-day 0.5 or same_day=0.5"):
        fit_idm(days, clock="duration")
    with pytest.warns(SymidmWarning, match=r"An onset is moved 0.5 earlier in rows 0, 2.$"):
        result = fit_idm(days, clock="duration", same_day=0.5)
    assert "Check its unit" in fit_idm(days, clock="duration", same_day=90).warnings[0]
    days.loc[[0, 2], "onset"] -= 0.5
    same(result, fit_idm(days, clock="duration"))
    for wrong in (0, -1, np.nan, True, "half"):
        with pytest.raises(InputError, match="a time above 0"):
            fit_idm(days, same_day=wrong)


def test_deaths_on_the_day_of_entry():
    patients = COLON.drop(columns="onset").assign(population_hazard=0.01)
    patients.loc[0, "exit"] = 0.0
    with pytest.raises(InputError, match=r"--same-day 0\.0014"):
        fit_excess(patients)
    result = fit_excess(patients, same_day=0.0014)
    patients.loc[0, "exit"] = 0.0014
    same(result, fit_excess(patients))


# Public cohorts


def test_bmt(case):
    columns = {"exit": "t1", "dead": "d1", "onset": "t2", "ill": "d2"}
    assert fit_idm(case("bmt_as_shipped"), columns=columns)._cohort.ill.sum() == 42


def test_cav(case):
    options = {"layout": "visits", "columns": {"id": "PTNUM", "time": "years"}, "stay_ill": True}
    result = fit_idm(case("cav_visits", recode=CODES), baseline="exponential", **options)
    assert (result.n, result.loglik) == (622, pytest.approx(-1529.270450, abs=1e-6))
