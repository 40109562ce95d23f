"""Remedies that can be followed as they are printed: in a shell, and in Python."""

import ast
import json
import re
import shlex
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from symidm.numeric.tables import cells
from symidm.symbolic.errors import shown

ROLE = "symidm_role"
"""In a side table's `attrs`: its role, and the names that are mapped for other tables already."""
RENAMED = "symidm_renamed"
"""There too: the user's name for each column that was given ours."""
IN_MODEL = "symidm_in_model"
"""In those of a table that a model file names."""

_MOST_CODES, _MOST_COLUMNS = 8, 40
_ADVICE = re.compile(
    r"--(?:column|recode|sheet|decimal) .*?"
    r"(?:load\((?:\w+, )?(recode|sheet|decimal)=(.+?['}])\)|(columns)=(\{.+?\}))"
)


def for_shell(argument: str) -> str:
    """Double quotes serve on Windows too, but do not protect every character."""
    if re.search(r'["$`\\!]', argument):
        return shlex.quote(argument)
    return argument if re.fullmatch(r"[\w.,:=+/-]+", argument) else f'"{argument}"'


def present(frame: pd.DataFrame) -> str:
    """For a message about a column that is not there."""
    names = [shown(str(name)) for name in frame.columns[:_MOST_COLUMNS]]
    more = frame.shape[1] - len(names)
    return f"the columns are {', '.join(names)}" + (f" and {more:,} more" if more else "")


def mapping(frame: pd.DataFrame, name: str) -> str:
    return mappings(frame, {name: "NAME"})


def mappings(frame: pd.DataFrame, names: Mapping[str, str]) -> str:
    role, taken = frame.attrs.get(ROLE, ("", ()))
    pairs = {f"{role}.{ours}" if ours in taken else ours: name for ours, name in names.items()}
    flags = " ".join(f"--column {for_shell(f'{ours}={name}')}" for ours, name in pairs.items())
    return for_table(frame, f"{flags}, or columns={pairs}")


def recoding(frame: pd.DataFrame, column: object, meanings: Mapping[str, str]) -> str:
    role = frame.attrs.get(ROLE, ("",))[0]
    theirs = frame.attrs.get(RENAMED, {}).get(str(column), str(column))
    codes = ",".join(f"{_as_code(old)}:{_as_code(new)}" for old, new in meanings.items())
    flag = for_shell(f"{role}.{theirs}={codes}" if role else f"{theirs}={codes}")
    return f"--recode {flag} or symidm.load({role or 'data'}, recode={ {theirs: meanings} })"


def _as_code(label: str) -> str:
    """As --recode takes it."""
    return "'" + label.replace("'", "''") + "'" if re.search("[,:]|^'", label) else label


def naming_yes(frame: pd.DataFrame, column: pd.Series) -> str:
    if column.dtype.kind in "iuf":
        flags = column.isin([0, 1])
        if (others := column[~flags].dropna().tolist()) == [column[flags].sum()] and others[0] > 9:
            return "That is the sum of the others. Remove the row of totals."
    meanings = _example(column, lambda value: cells.yes_or_no([value])[value], "no", "yes")
    example = recoding(frame, column.name, meanings)
    return f"It is not clear which code means yes. Say so, as in {example}."


def naming_blank(frame: pd.DataFrame, column: object, code: object) -> str:
    label = cells.label(code)
    return f"If {label} stands for a blank, say so: {recoding(frame, column, {label: ''})}."


def naming_sexes(frame: pd.DataFrame, column: pd.Series) -> str:
    example = recoding(frame, column.name, _example(column, cells.sex_of, "male", "female"))
    return f"It is not clear which is which. Say so, as in {example}."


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


def lookalikes(frame: pd.DataFrame, column: object, values: list[Any]) -> tuple[str, ...]:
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
        f"{column!r} has levels that differ only in their spelling, and count as different: "
        f"{listed}. To merge them: {recoding(frame, column, merged)}.",
    )


def for_table(frame: pd.DataFrame, remedy: str) -> str:
    return advice_as_toml(remedy) if frame.attrs.get(IN_MODEL) else remedy


def advice_as_toml(message: str) -> str:
    """A command's flags do not reach a model's tables, so their remedies are put as settings."""

    def setting(advice: re.Match[str]) -> str:
        key, value = filter(None, advice.groups())
        try:
            return f"{key} = {_toml(ast.literal_eval(value))} beside the file's name in the model"
        except (ValueError, SyntaxError):  # a user's text that looks like advice
            return advice[0]

    return _ADVICE.sub(setting, message)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_toml(k)} = {_toml(v)}' for k, v in value.items())} }}"
    return json.dumps(value, ensure_ascii=False)
