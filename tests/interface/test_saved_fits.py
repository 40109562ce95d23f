"""A saved fit gives what the fit gave, holds no person's data, and is refused if damaged."""

import copy
import dataclasses
import json
import os
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from fits import NAMES, PEOPLE, fit_named, predictions, trial

import symidm
from symidm import InputError, SymidmWarning, fit_file
from symidm.numeric.fitting.regression import Formulas, Regression
from symidm.numeric.idm.model import Model as IdmModel
from symidm.numeric.trv.model import Model as TrvModel

import samples
from commands import run, strict


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.json"


def reloaded(fit, path, **options):
    fit.save(path, **options)
    return symidm.load_fit(path)


def document(name, path):
    fit_named(name).save(path)
    return strict(path.read_text())


def without_warnings(fit):
    return dataclasses.replace(fit, warnings=())


@pytest.mark.slow_unless("idm$", "trv$", "excess$", "prevalence$")
@pytest.mark.parametrize("name", NAMES)
def test_a_loaded_fit_gives_the_same(name, path):
    fit = fit_named(name)
    loaded = reloaded(fit, path)
    assert type(loaded) is type(fit)
    assert len(loaded.warnings) == len(fit.warnings)
    with warnings.catch_warnings(action="ignore", category=SymidmWarning):
        assert without_warnings(loaded).summary() == without_warnings(fit).summary()
        assert without_warnings(loaded).to_dict() == without_warnings(fit).to_dict()
    pd.testing.assert_frame_equal(loaded.covariance, fit.covariance, rtol=1e-12)
    formula = "`{}` * `{}`".format(*fit.covariance.index[[0, -1]])
    pd.testing.assert_series_equal(loaded.derived(formula), fit.derived(formula), rtol=1e-12)
    for ours, theirs in zip(predictions(loaded).values(), predictions(fit).values(), strict=True):
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-11, atol=1e-14)
    first = path.read_text()
    pickle.loads(pickle.dumps(loaded)).save(path)
    assert path.read_text() == first


@pytest.mark.parametrize(
    ("model", "fields"),
    [
        (Formulas, "family varies prefix regression"),
        (Regression, "formulas baseline effects centre sign constants"),
        (IdmModel, "clock designs regressions parameters typical_times frailty"),
        (TrvModel, "tampering design strata_column strata regressions gammas parameters"),
    ],
)
def test_a_model_has_no_field_that_the_file_was_not_written_for(model, fields):
    assert {field.name for field in dataclasses.fields(model)} == set(fields.split())


def test_nor_has_a_model_of_rates():
    known = "parameters start_age factors tables grids rates errors sampled scenarios assumed"
    assert set(vars(fit_named("prevalence").model)) == {f"_{name}" for name in known.split()}


def test_a_survey_that_is_started_from_too_is_still_counted_once(path):
    rates = {"incidence": "exp(a + b*age/100)", "mortality_well": 0.02, "mortality_ill": 0.04}
    survey = samples.survey()
    fit = symidm.fit_prevalence(survey, symidm.RateModel(rates, {"a": -6, "b": 2}))
    with warnings.catch_warnings(action="ignore", category=SymidmWarning):
        ours, theirs, apart = (
            symidm.project(each, [60, 80], years=110, initial=start).table
            for each, start in (
                (reloaded(fit, path), survey),
                (fit, survey),
                (fit, survey.assign(n=survey["n"] + 1)),
            )
        )
    pd.testing.assert_frame_equal(ours, theirs)
    assert not np.allclose(ours["upper"] - ours["lower"], apart["upper"] - apart["lower"], 0.01)


def test_the_order_of_keys_does_not_matter(path):
    path.write_text(json.dumps(document("idm", path), sort_keys=True), "utf-8-sig")
    loaded, fit = symidm.load_fit(path), fit_named("idm")
    pd.testing.assert_frame_equal(*(each.probabilities(3, start=0) for each in (loaded, fit)))


def test_only_the_documented_values_of_people_are_in_the_file(path):
    cohort = trial().assign(exit=lambda each: each["exit"] + each["age"] / 1e4)
    cohort.index = [f"patient. {i}" for i in range(len(cohort))]
    cohort.loc["patient. 7", "age"] = np.nan
    with pytest.warns(SymidmWarning, match="patient. 7"):
        fit = symidm.fit_trv(cohort, covariates="age", drop_missing=True)
    own = {*cohort["exit"], *cohort["age"], *cohort["onset"]}

    def found(**options):
        fit.save(path, **options)
        text = path.read_text()
        assert "patient" not in text
        assert "Dropped 1 with a missing covariate" in text
        return own & {*map(float, re.findall(r"\d+\.\d+", text))}

    assert found() == {cohort["exit"].max(), cohort["age"].median()}
    assert found(defaults=False) == set()


def test_without_defaults_predictions_ask_for_what_they_lack(path):
    fit = fit_named("idm")
    loaded = reloaded(fit, path, defaults=False)
    with pytest.raises(InputError, match="Give 'at'"):
        loaded.probabilities(3, start=0)
    with pytest.raises(InputError, match="Give 'until'"):
        loaded.expectancies(0, at=PEOPLE)
    pd.testing.assert_frame_equal(*(f.expectancies(0, until=5, at=PEOPLE) for f in (loaded, fit)))


@pytest.mark.parametrize("name", ["idm", "trv", "excess", "prevalence"])
def test_what_needs_the_data_says_so(name, path):
    loaded = reloaded(fit_named(name), path)
    asks = [loaded.check_fit, loaded.precise_loglik, lambda: loaded.summary(limits="profile")]
    if name != "prevalence":
        asks.append(lambda: symidm.plot(loaded, standardised=True))
    for ask in [*asks, lambda: symidm.plot(loaded, kind="check_fit")]:
        with pytest.raises(InputError, match="needs the data, which a saved fit does not hold"):
            ask()


@pytest.mark.slow
def test_profile_limits_are_kept_at_the_levels_that_were_worked_out(path):
    fit = fit_named("idm-shared")
    expected = fit.intervals(0.9)
    loaded = reloaded(fit, path)
    pd.testing.assert_frame_equal(loaded.intervals(0.9), expected)
    with pytest.warns(SymidmWarning, match="only at the level 0.9 and 0.95"):
        assert loaded.intervals(0.8).loc["sd"].isna().tolist() == [False, False, True, True]


def test_a_sample_of_a_risk_factor_is_not_saved(path):
    rates = {"incidence": "a*z", **samples.MORTALITY}
    factors = {"z": {"distribution": "sample", "values": [1.0, 1.5, 3.0]}}
    fit = symidm.fit_prevalence(samples.survey(), symidm.RateModel(rates, {"a": 0.002}, factors))
    with pytest.raises(InputError, match="sample of people's values"):
        fit.save(path)
    assert not path.exists()


def test_a_failed_write_leaves_the_earlier_file(path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path.write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="no space"):
        fit_named("excess").save(path)
    assert [each.read_text() for each in path.parent.iterdir()] == ["earlier"]


def changed(content, place, value):
    content = copy.deepcopy(content)
    *way, last = place
    holder = content
    for step in way:
        holder = holder[step]
    if value is ...:
        del holder[last]
    else:
        holder[last] = value
    return content


HAZARD = "model", "transitions", "01"
RUNS = "__import__('pathlib').Path('ran').touch()"
OWN = {"family": "own", "name": "x", "parameters": [{"name": "a", "domain": "real"}]}


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (["format"], 2, "has format 2, written by 'symidm .*Install a newer"),
        (["format"], True, "format must be a whole number"),
        (["file"], ..., "not a saved fit"),
        (["kind"], "cox", "kind must be one of"),
        (["loglik"], ..., "lacks 'loglik'"),
        (["n"], "922", "n must be a finite number"),
        (["n"], 10**400, "n must be a finite number"),
        (["model", "remission"], True, "model has 'remission', which this symidm does not know"),
        (["coefficients", "values", 0], float("nan"), r"values\[0\] must be a finite number"),
        (["coefficients", "values", 0], ..., "values must have 21 entries, not 20"),
        (["coefficients", "covariance", 0, 0], -1.0, "not positive semidefinite"),
        (["coefficients", "covariance", 1, 0], 1.0, "not positive semidefinite"),
        (["coefficients", "covariance", 0, 1], 1e-4, "not symmetric"),
        (["coefficients", "names", 0], "01:treated", "has '01:treated' twice"),
        (["parameters", 1, "estimate"], 0.5, "is 0.5, but the coefficients give"),
        ([*HAZARD, "terms", "treated", "coefficient"], "01:node4", "has another use"),
        (["model", "transitions", "02"], ..., "which the model does not use"),
        ([*HAZARD, "covariates", "formula"], RUNS, "covariates cannot be used"),
        ([*HAZARD, "baseline"], OWN | {"hazard": RUNS}, "hazard cannot be used"),
        ([*HAZARD, "baseline"], OWN | {"hazard": "a*9^9^9^9"}, "exponent"),
        (["defaults", "covariates", "site"], "d", "site must be one of"),
    ],
)
def test_damage_is_named(place, value, message, path, monkeypatch):
    monkeypatch.chdir(path.parent)
    path.write_text(json.dumps(changed(document("idm", path), place, value)))
    with pytest.raises(InputError, match=f"Cannot load .*fit.json: .*{message}"):
        symidm.load_fit(path)
    assert [*path.parent.iterdir()] == [path]


def test_what_is_no_saved_fit_is_named(path, monkeypatch):
    fit = fit_named("excess")
    fit.save(path)
    whole = path.read_bytes()
    monkeypatch.setattr(fit_file, "_MOST_BYTES", 1 << 20)
    for content, message in [
        *((whole[:size], "cut short") for size in range(0, len(whole) - 2, 397)),
        (pickle.dumps([1]), "not JSON"),
        (b"[" * 100_000, "nested too deeply"),
        (whole.replace(b'"n":', b'"n": 1, "n":'), "has 'n' twice"),
        (whole + b" " * (1 << 20), "over 1 MB"),
        (json.dumps(fit.to_dict()).encode(), "not by --json"),
        (b"[]", "not a saved fit"),
    ]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=message):
            symidm.load_fit(path)
    for source in (path.parent, path.with_name("none.json"), "a\0b", None):
        with pytest.raises(InputError):
            symidm.load_fit(source)


def places(value, way=()):
    members = value.items() if isinstance(value, dict) else ()
    members = enumerate(value[:2]) if isinstance(value, list) else members
    for key, member in members:
        yield (*way, key)
        yield from places(member, (*way, key))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["idm-spline", "idm-prior", "trv-own", "prevalence-table"])
def test_any_entry_spoilt_in_any_way_is_refused_or_harmless(name, path):
    content, refused = document(name, path), []
    for place in places(content):
        for value in (..., None, "x", -1, 1e149, [], {}, [[]], True):
            path.write_text(json.dumps(changed(content, place, value)))
            try:
                with warnings.catch_warnings(action="ignore", category=SymidmWarning):
                    symidm.load_fit(path).summary()
                refused.append(False)
            except InputError:
                refused.append(True)
    assert np.mean(refused) > 0.8


@pytest.mark.parametrize(
    ("fitting", "asking"),
    [
        ("idm colon --covariates treated", "--start 0 --ages 2 --until 5 --at treated=1"),
        ("trv mgus2 --strata sex", "--ages 80 --start 60 --onset 70 --contrast ratio --level 0.9"),
    ],
)
def test_predict_gives_what_fit_gave(fitting, asking, path):
    first = run("fit", *fitting.split(), *asking.split(), "--save", path, "--json")
    again = strict(run("predict", path, *asking.split(), "--json").stdout)
    assert again | {"warnings": []} == strict(first.stdout) | {"warnings": []}


def test_predict_for_a_file_of_people(path, tmp_path):
    (fit := fit_named("idm")).save(path)
    people = PEOPLE.rename(columns={"node4": "nodes"}).assign(who=["x", "y", "z"])
    people.drop(columns="treated").to_csv(tmp_path / "people.csv", index=False)
    line = (
        "--start 0 --ages 5 --until 5 --contrast ratio --id who --column node4=nodes --at treated=1"
    )
    files = "--at-file", tmp_path / "people.csv", "--out", tmp_path / "out.csv"
    assert run("predict", path, *line.split(), *files).exit_code == 0
    table = pd.read_csv(tmp_path / "out.csv").query("who == 'y'")
    asked = {"at": PEOPLE[1:2]}, {"at": PEOPLE[:2].assign(treated=1), "contrast": "ratio"}
    expected = [fit.probabilities(5, start=0, **each) for each in asked]
    expected += [fit.expectancies(0, until=5, **each) for each in asked]
    np.testing.assert_allclose(table["upper"], pd.concat(expected)["upper"])


@pytest.mark.parametrize(
    ("name", "asking", "message"),
    [
        ("idm", "--start 0 --standardised", "Standardising needs the data"),
        ("idm", "--check-fit", "needs the data"),
        ("idm", "--ages 5", "add --start"),
        ("excess", "--ages 5", "--ages is not for this excess fit, which takes --times"),
        ("prevalence", "--ages 50 --at x=1", "--at is not for"),
    ],
)
def test_predict_refuses(name, asking, message, path):
    fit_named(name).save(path)
    result = run("predict", path, *asking.split())
    assert (result.exit_code, message in result.stderr) == (2, True)


def test_predict_projects_a_fit_of_surveys(path):
    (fit := fit_named("prevalence")).save(path)
    rows = strict(run("predict", path, "--ages", 60, "--year", 100, "--json").stdout)["prevalence"]
    assert rows == symidm.project(fit, 60, years=100).to_dict()["rows"]


def test_saved_fits_can_be_compared(path, tmp_path):
    fits = fit_named("idm"), symidm.fit_idm(trial(), starts=1)
    for fit, file in zip(fits, (path, tmp_path / "plain.json"), strict=True):
        fit.save(file)
    rows = strict(run("compare", path, tmp_path / "plain.json", "--json").stdout)["rows"]
    assert [row["aic"] for row in rows] == [fit.aic for fit in fits]
