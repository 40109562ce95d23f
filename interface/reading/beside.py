"""Tables that a model file names. The options for reading one stand beside its name."""

import ast
import json
import re
from pathlib import Path
from typing import Any

import pandas as pd

from symidm.numeric.tables.mapping import with_our_names
from symidm.reading.load import load
from symidm.symbolic.errors import InputError

_OPTIONS = ("decimal", "encoding", "sheet", "sex")
_ADVICE = re.compile(
    r"--(?:column|recode|sheet|decimal) .*?"
    r"(?:load\((?:\w+, )?(recode|sheet|decimal)=(.+?['}])\)|(columns)=(\{.+?\}))"
)


def load_beside(
    settings: dict[str, Any], folder: Path, encoding: str | None, sex: str | None = None
) -> pd.DataFrame:
    """Takes `file` and the options for reading out of the `settings`."""
    options: dict[str, Any] = {"encoding": encoding, "sex": sex}
    options |= {key: str(settings.pop(key)) for key in _OPTIONS if key in settings}
    recode, columns = settings.pop("recode", {}), settings.pop("columns", {})
    if not (isinstance(recode, dict) and isinstance(columns, dict)):
        raise InputError('`columns` and `recode` are tables, as in columns = { age = "x" }.')
    sex = options.pop("sex")
    frame = load(folder / str(settings.pop("file")), recode=recode, **options)
    frame = with_our_names(frame, {ours: str(theirs) for ours, theirs in columns.items()})
    return load(frame, sex=sex) if sex else frame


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
