"""A warning keeps rows and values apart from its words, so a saved fit names nobody."""

import ast
import pickle
import re
import string
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import symidm
from symidm.symbolic.notes import Note, Personal, Phrase, Reader, RowList

import samples
from commands import run

ROOT = Path(__file__).parents[2]
PLANTED = re.compile(r"9876\d\d\d|[Ss]ecret")


def calls(*names):
    """Each place in the source that makes one of these, and whether it is raised there."""
    for folder in ("interface", "numeric", "symbolic"):
        for path in (ROOT / folder).rglob("*.py"):
            nodes = [*ast.walk(ast.parse(path.read_text("utf-8")))]
            raised = {
                id(node) for each in nodes if isinstance(each, ast.Raise) for node in ast.walk(each)
            }
            for node in nodes:
                if isinstance(node, ast.Call) and ast.unparse(node.func) in names:
                    yield path.relative_to(ROOT).as_posix(), node, id(node) in raised


@pytest.fixture(scope="module")
def notes():
    return [each for each in calls("Note", "Phrase") if each[0] != "symbolic/notes.py"]


def templates(call):
    return call.args[1:] if call.func.id == "Note" else call.args


def fields(call):
    parsed = (string.Formatter().parse(words.value) for words in templates(call))
    return {name for each in parsed for _, name, _, _ in each if name}


def test_words_are_literals_with_a_value_for_each_slot(notes):
    assert len(notes) > 100
    for path, call, _ in notes:
        place = f"{path}:{call.lineno}"
        assert all(isinstance(words, ast.Constant) for words in call.args), place
        if None not in (given := {keyword.arg for keyword in call.keywords}):
            assert fields(call) == given, place


def test_no_wording_can_pass_a_person_on(notes):
    rows = RowList("row", [9876001], [{"id": "secret"}])
    for _, call, _ in notes:
        plain = [re.sub(r"[!:][^{}]*}", "}", words.value) for words in templates(call)]
        for planted in (rows, Personal("secret"), Phrase("in {rows}", rows=rows)):
            note = Note("any", *plain, **dict.fromkeys(fields(call), planted)).about("A table")
            assert bool(PLANTED.search(note)) == bool(fields(call))
            assert not PLANTED.search(note.worded(Reader.SAVED_FIT))


def test_a_person_cannot_be_formatted_into_plain_text():
    with pytest.raises(TypeError, match="goes into a slot"):
        f"in {Personal('secret')}"


def planted(table):
    """Its rows' labels and ids are found by `PLANTED`."""
    numbers = 9876000 + np.arange(len(table))
    return table.assign(id=[f"secret{number}" for number in numbers]).set_axis(numbers)


PEOPLE = planted(samples.cohort().iloc[:500])
FIRST, WELL = PEOPLE.index[0], PEOPLE.index[PEOPLE["onset"].isna() & (PEOPLE["dead"] == 1)][0]
ILL = PEOPLE.index[PEOPLE["onset"].notna() & (PEOPLE["dead"] == 1)][0]
PATIENTS = PEOPLE.drop(columns="onset")
LIFE = pd.DataFrame({"age": range(120), "rate": np.exp(-10.5 + 0.09 * np.arange(120))})


def changed(table, row, **cells):
    return samples.spoil(table, [row], **cells).infer_objects()


def visits(*more):
    last = np.where(PEOPLE["dead"], "dead", "alive")
    seen = [(PEOPLE["entry"], "well"), (PEOPLE["onset"], "ill"), (PEOPLE["exit"], last)]
    rows = pd.concat(PEOPLE[["id"]].assign(time=time, state=state) for time, state in seen).dropna()
    extra = pd.DataFrame(more, [9876999] * len(more), ["id", "time", "state"])
    return pd.concat([rows, extra]) if more else rows


def dated(**cells):
    table = planted(samples.register().iloc[:500])
    return changed(table, FIRST, **cells)


def spells_with_a_gap():
    later = changed(PEOPLE.loc[[WELL]], WELL, entry=PEOPLE["exit"][WELL] - 0.01)
    return pd.concat([changed(PEOPLE, WELL, exit=PEOPLE["exit"][WELL] - 0.02, dead=0), later])


def flagged():
    return PEOPLE.assign(flag=PEOPLE["onset"].notna(), onset=PEOPLE["onset"].fillna(PEOPLE["exit"]))


IDM, TRV, EXCESS = symidm.fit_idm, symidm.fit_trv, symidm.fit_excess
FLAG = {"columns": {"ill": "flag"}}
# For each kind of warning that shows rows or values, a fit that gets it.
PERSONAL = {
    "no_follow_up": lambda: TRV(changed(PEOPLE, WELL, exit=PEOPLE["entry"][WELL])),
    "rows_dropped": lambda: TRV(
        changed(PEOPLE, FIRST, sex=None), covariates="sex", drop_missing=True
    ),
    "same_day": lambda: IDM(changed(PEOPLE, ILL, onset=PEOPLE["exit"][ILL]), same_day=0.001),
    "lookalike_levels": lambda: TRV(changed(PEOPLE, FIRST + 1, id=f"Secret{FIRST}"), cluster="id"),
    "ages_from_dates": lambda: TRV(dated(birth=pd.Timestamp("1790-01-01")), baseline="exponential"),
    "seen_once": lambda: IDM(visits(("secret", 60.0, "well")), layout="visits"),
    "recoveries_ignored": lambda: IDM(
        visits((PEOPLE["id"][ILL], PEOPLE["onset"][ILL] + 0.001, "well")),
        layout="visits",
        stay_ill=True,
    ),
    "onsets_unseen": lambda: TRV(visits(), layout="visits"),
    "gaps_in_spells": lambda: IDM(spells_with_a_gap(), layout="spells"),
    "ill_at_first_spell": lambda: IDM(
        changed(flagged(), ILL, onset=PEOPLE["entry"][ILL]), layout="spells", **FLAG
    ),
    "times_not_onsets": lambda: IDM(changed(flagged(), WELL, onset=PEOPLE["entry"][WELL]), **FLAG),
    "life_table_extended": lambda: EXCESS(PATIENTS, life_table=LIFE[:90], extend_life_table=True),
    "ages_not_years": lambda: EXCESS(
        changed(PATIENTS, WELL, entry=9876000, exit=9876001),
        life_table=pd.DataFrame({"age": ["0-59", "60+"], "rate": [0.001, 0.02]}),
    ),
    "excess_misfit": lambda: EXCESS(
        PATIENTS.assign(exit=PATIENTS["entry"] + np.resize([0.01, 0.1, 9], len(PATIENTS))),
        life_table=LIFE.assign(rate=0.005),
        baseline="exponential",
        extend_life_table=True,
    ),
}
# These come from reading a file, from a prediction or from a partition, and stay out of any fit.
NEVER_IN_A_FIT = {
    *("decimal_mark", "footnotes", "encoding_guessed", "bad_rows", "level_by_number"),
    *("beyond_knots", "onsets_mid_way"),
}


def test_every_warning_that_shows_data_is_tried(notes):
    showing = {
        call.args[0].value
        for _, call, raised in notes
        if call.func.id == "Note"
        and not raised
        and re.search(r"\.where\(|Personal\(|rows=|\*\*slots", ast.unparse(call))
    }
    assert showing == {*PERSONAL} | NEVER_IN_A_FIT


@pytest.mark.parametrize("kind", PERSONAL)
def test_a_saved_fit_names_nobody(tmp_path, kind):
    with warnings.catch_warnings(action="ignore", category=symidm.SymidmWarning):
        fit = PERSONAL[kind]()
    note = next(each for each in fit.warnings if each.kind == kind)
    assert note.rows or note.values
    fit.save(tmp_path / "fit.json", defaults=False)
    assert not re.search(r"(?<![\d.])9876\d\d\d|[Ss]ecret", (tmp_path / "fit.json").read_text())
    saved = symidm.load_fit(tmp_path / "fit.json").warnings
    assert len(saved) == len(fit.warnings)
    assert not [value for value in note.values if value in " ".join(saved)]


def test_a_warning_of_plain_text_is_left_out(tmp_path):
    fit = TRV(PEOPLE)
    replace(fit, warnings=("Look at secret9876001.",)).save(tmp_path / "fit.json")
    assert "secret" not in (tmp_path / "fit.json").read_text()
    assert len(symidm.load_fit(tmp_path / "fit.json").warnings) == 1


def test_a_note_keeps_its_parts_in_a_pickle_and_in_a_refusal():
    with pytest.raises(symidm.InputError) as refusal:
        TRV(changed(PEOPLE, FIRST, exit=1.5))
    note = pickle.loads(pickle.dumps(refusal.value)).note
    assert (note, note.kind, note.rows) == (str(refusal.value), "bad_rows", [FIRST])
    assert "1.5" in note.values
    assert note.remedy.worded(Reader.USER) == "Correct the ages."


def test_ids_that_differ_in_their_case_stay_out_of_a_saved_fit(tmp_path, reference_data):
    path, saved = reference_data / "cases" / "files" / "visits_id_case.csv", tmp_path / "f.json"
    result = run(
        "fit", "idm", path, "--layout=visits", "--stay-ill", "--save", saved, "--no-defaults"
    )
    ids = {*pd.read_csv(path)["id"]}
    assert len([each for each in ids if f"'{each}'" in result.stderr]) == 2
    assert not [each for each in ids if each in saved.read_text()]
