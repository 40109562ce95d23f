"""Remedies that can be followed as they are printed: in a shell, and in Python."""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from symidm.numeric.tables import cells
from symidm.symbolic.errors import shown
from symidm.symbolic.notes import Note, Option, Personal, Phrase, Words, for_shell, option

ROLE = "symidm_role"
"""In a side table's `attrs`: its role, and the names that are mapped for other tables already."""
RENAMED = "symidm_renamed"
"""There too: the user's name for each column that was given ours."""
IN_MODEL = "symidm_in_model"
"""In those of a table that a model file names."""

_MOST_CODES, _MOST_COLUMNS = 8, 40


def present(frame: pd.DataFrame) -> str:
    """For a message about a column that is not there."""
    names = [shown(str(name)) for name in frame.columns[:_MOST_COLUMNS]]
    more = frame.shape[1] - len(names)
    return f"the columns are {', '.join(names)}" + (f" and {more:,} more" if more else "")


def mapping(frame: pd.DataFrame, name: str) -> Option:
    return mappings(frame, {name: "NAME"})


def mappings(frame: pd.DataFrame, names: Mapping[str, str]) -> Option:
    role, taken = frame.attrs.get(ROLE, ("", ()))
    pairs = {f"{role}.{ours}" if ours in taken else ours: name for ours, name in names.items()}
    flags = " ".join(f"--column {for_shell(f'{ours}={name}')}" for ours, name in pairs.items())
    return _for_table(frame, Option(flags, f"columns={pairs}", ("columns", pairs)))


def loading(name: str, *values: str, table: str = "data") -> Option:
    """An argument of `symidm.load`. Of several `values`, the first serves as the example."""
    each = [option(name, value) for value in values] or [option(name)]
    flags, call = " or ".join(o.shell for o in each), f"symidm.load({table}, {each[0].python})"
    return Option(flags, call, (name, values[0] if values else None))


def recoding(frame: pd.DataFrame, column: object, meanings: Mapping[str, str]) -> Option:
    role = frame.attrs.get(ROLE, ("",))[0]
    theirs = frame.attrs.get(RENAMED, {}).get(str(column), str(column))
    codes = ",".join(f"{_as_code(old)}:{_as_code(new)}" for old, new in meanings.items())
    flag = for_shell(f"{role}.{theirs}={codes}" if role else f"{theirs}={codes}")
    value = {theirs: meanings}
    call = f"symidm.load({role or 'data'}, recode={value})"
    return _for_table(frame, Option(f"--recode {flag}", call, ("recode", value), loading("recode")))


def _as_code(label: str) -> str:
    """As --recode takes it."""
    return "'" + label.replace("'", "''") + "'" if re.search("[,:]|^'", label) else label


def naming_yes(frame: pd.DataFrame, column: pd.Series) -> Words:
    if column.dtype.kind in "iuf":
        flags = column.isin([0, 1])
        if (others := column[~flags].dropna().tolist()) == [column[flags].sum()] and others[0] > 9:
            return "That is the sum of the others. Remove the row of totals."
    meanings = _example(column, lambda value: cells.yes_or_no([value])[value], "no", "yes")
    example = recoding(frame, column.name, meanings)
    return Phrase("It is not clear which code means yes. Say so, as in {example}.", example=example)


def naming_blank(frame: pd.DataFrame, column: object, code: object) -> Phrase:
    label = cells.label(code)
    return Phrase(
        "If {label} stands for a blank, say so: {recoding}.",
        label=Personal(label, "that"),
        recoding=recoding(frame, column, {label: ""}),
    )


def naming_sexes(frame: pd.DataFrame, column: pd.Series) -> Phrase:
    example = recoding(frame, column.name, _example(column, cells.sex_of, "male", "female"))
    return Phrase("It is not clear which is which. Say so, as in {example}.", example=example)


def _example(
    column: pd.Series, meaning: Callable[[Any], Any], first: str, second: str
) -> dict[str, str]:
    """Meanings for the codes that the column has. Words that we know need none."""
    found = [value for value in cells.distinct(column)[1] if cells.label(value)]
    words = (v for v in found if not isinstance(v, cells.Labelled) and not cells.readings(v))
    known = {word for word in words if meaning(word) not in (None, word)}
    codes = sorted({cells.label(getattr(v, "code", v)) for v in found if v not in known})
    if not known and (len(codes) > _MOST_CODES or codes in (["1"], ["2"])):
        codes = ["1", "2"]
    meanings = [first, *[second] * (_MOST_CODES - 1)]
    if known:  # the others are then likely to be its opposite
        meanings = [second if meaning(first) in map(meaning, known) else first] * _MOST_CODES
    return dict(zip(codes, meanings, strict=False))


def lookalikes(frame: pd.DataFrame, column: object, values: list[Any]) -> tuple[Note, ...]:
    """A warning of levels that may be one, typed in two ways."""
    alike = defaultdict(set)
    for label in map(cells.label, values):
        alike[cells.gist(label)].add(label)
    groups = sorted(sorted(group) for group in alike.values() if len(group) > 1)[:_MOST_CODES]
    if not groups:
        return ()
    listed = "; ".join(" and ".join(map(shown, group)) for group in groups)
    merged = {old: group[0] for group in groups for old in group[1:]}
    return (
        Note(
            "lookalike_levels",
            "{column!r} has levels that differ only in their spelling, and count as different: "
            "{listed}.",
            "To merge them: {recoding}.",
            column=column,
            listed=Personal(listed),
            recoding=recoding(frame, column, merged),
        ),
    )


def _for_table(frame: pd.DataFrame, given: Option) -> Option:
    return in_model_file(given) if frame.attrs.get(IN_MODEL) else given


def in_model_file(given: Option) -> Option:
    """A command's flags do not reach a model's tables, so their remedies are put as settings."""
    if given.setting is None:
        return given
    name, value = given.setting
    if name in ("sex", "encoding"):  # these two do reach them
        return Option(given.shell, f"symidm.load_model(path, {option(name, value).python})")
    words = f"{name} = {_toml(value)} beside the file's name in the model"
    return Option(words, words, bare=given.bare)


def in_table_settings(given: Option) -> Option:
    """Nor does a call's `columns` reach the tables of a `RateModel`."""
    if given.setting is None or given.setting[0] != "columns":
        return given
    words = f"'columns': {given.setting[1]} beside 'data' in the table's settings"
    return Option(words, words)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_toml(k)} = {_toml(v)}' for k, v in value.items())} }}"
    return json.dumps(value, ensure_ascii=False)
