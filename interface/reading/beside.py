"""Tables that a model file names. The options for reading one stand beside its name."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from symidm.numeric.results.files_in_use import note_input
from symidm.numeric.tables.advice import IN_MODEL
from symidm.numeric.tables.mapping import with_our_names
from symidm.reading.load import load
from symidm.symbolic.errors import InputError

_OPTIONS = ("decimal", "encoding", "sheet", "sex")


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
    path = folder / str(settings.pop("file"))
    note_input(os.path.expanduser(path), "the model's table")  # noqa: PTH111 - as `load` finds it
    frame = load(path, recode=recode, **options)
    frame = with_our_names(frame, {ours: str(theirs) for ours, theirs in columns.items()})
    frame.attrs[IN_MODEL] = True
    return load(frame, sex=sex) if sex else frame
