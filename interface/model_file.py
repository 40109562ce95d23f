"""Model files: TOML, with formulas that are parsed and never evaluated."""

import os
import re
import tomllib
from contextlib import suppress
from decimal import Decimal
from difflib import get_close_matches
from importlib.resources import files
from pathlib import Path
from typing import Any

from symidm.numeric.tables.advice import in_model_file
from symidm.numeric.tables.table import Table
from symidm.reading.beside import load_beside
from symidm.reading.encoding import as_utf8
from symidm.symbolic.errors import InputError
from symidm.symbolic.models.families import Family
from symidm.symbolic.models.own_hazard import hazard
from symidm.symbolic.models.partition_model import PartitionModel
from symidm.symbolic.models.rate_model import RateModel

BUNDLED_HAZARDS = ("makeham", "logistic")
BUNDLED = ("duration", "bmi", "partition", *BUNDLED_HAZARDS)
FORMAT = 1
_PARTITION_KEYS = ("partition", "first_age", "last_age", "first_year")
_BACKSLASH = (
    "In double quotes a backslash has a meaning of its own. Put a path in single quotes, or write "
    "it with forward slashes."
)
_KEYS = ("rates", "parameters", "risk_factors", "start_age", "tables", "errors", "scenarios")


def load_model(
    source: str | os.PathLike[str], *, encoding: str | None = None, sex: str | None = None
) -> RateModel | PartitionModel | Family:
    """Read a model file, or the bundled model of that name: rates, a partition or a `hazard`.

    `sex` picks the rows or the column of any table of rates that has both.
    """
    path = Path(source)
    try:
        bundled = source in BUNDLED and not path.is_file()
        content = (files("symidm") / "data" / f"{source}.toml" if bundled else path).read_bytes()
        return _build(
            _parsed(as_utf8(content, encoding, str(source)).decode()), path, encoding, sex
        )
    except FileNotFoundError:
        reason = f"There is no such file, and the bundled models are: {', '.join(BUNDLED)}."
    except OSError as error:
        reason = f"{error.strerror}."
    except InputError as error:
        reason = error.note.with_options(in_model_file)
    except (ValueError, RecursionError) as error:
        reason = f"It is not valid TOML, which has decimal points and straight quotes: {error}."
    raise InputError(reason).about(str(source))


def load_rates(source: str, encoding: str | None = None, sex: str | None = None) -> RateModel:
    if not isinstance(model := load_model(source, encoding=encoding, sex=sex), RateModel):
        raise InputError(f"{source}: It has no [rates], which are needed here.")
    return model


def load_baseline(text: str, encoding: str | None = None) -> str | Family:
    """A built-in family's name stays as it is, and anything like a model file is read."""
    if not (text in BUNDLED_HAZARDS or text.lower().endswith(".toml") or Path(text).parent.name):
        return text
    if not isinstance(family := load_model(text, encoding=encoding), Family):
        raise InputError(f"{text}: It has no hazard, which is needed here.")
    return family


def _parsed(text: str) -> dict[str, Any]:
    """In double quotes a backslash starts an escape, so a path of Windows is changed or refused."""
    try:
        document = tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        with suppress(tomllib.TOMLDecodeError):
            tomllib.loads(text.replace("\\", "/"))
            raise InputError(f"It is not valid TOML: {error}. {_BACKSLASH}") from None
        raise
    for section in document.values():
        for name, entry in _with_files(section):
            if re.search(r"[\x00-\x1f]", str(entry["file"])):
                raise InputError(f"The file of {name!r} reads {entry['file']!r}. {_BACKSLASH}")
    return document


def _build(
    document: dict[str, Any], path: Path, encoding: str | None, sex: str | None
) -> RateModel | PartitionModel | Family:
    if (version := document.pop("format", FORMAT)) != FORMAT:
        raise InputError(f"It has format {version!r}, and this symidm reads format {FORMAT}.")
    if "hazard" in document:
        if set(document) - {"hazard", "parameters", "start"}:
            raise InputError(f"A hazard has [parameters], and may have [start]; got {[*document]}.")
        start, parameters = document.get("start"), document.get("parameters", {})
        return hazard(document["hazard"], parameters, start=start, name=path.stem)
    if "partition" in document:
        if (set(document) ^ set(_PARTITION_KEYS)) - {"parameters"}:
            raise InputError(f"A partition has {', '.join(_PARTITION_KEYS)}; got {list(document)}.")
        return PartitionModel(**document)
    layout = f"A model has [rates], and may have {', '.join(_KEYS[1:])}."
    if unknown := [key for key in document if key not in _KEYS]:
        close = get_close_matches(unknown[0], _KEYS, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else layout
        raise InputError(f"{unknown[0]!r} is unknown. {hint}")
    if not {"rates", "tables"} & set(document):
        raise InputError(layout)
    for name, factor in _with_files(document.get("risk_factors")):
        if "values" not in factor:
            sample = path.parent / str(factor["file"])
            table = Table(load_beside(factor, path.parent, encoding))
            try:
                factor["values"] = table.numbers(str(factor.pop("column", name)))
                if isinstance(factor.get("weights"), str):
                    factor["weights"] = table.nonnegative(factor["weights"])
            except InputError as error:
                raise error.about(str(sample)) from None
    for _, settings in _with_files(document.get("tables")):
        settings["data"] = load_beside(settings, path.parent, encoding, sex)
    return RateModel(document.pop("rates", {}), **document)


def _with_files(section: object) -> list[tuple[str, dict[str, Any]]]:
    entries = section.items() if isinstance(section, dict) else ()
    return [(name, entry) for name, entry in entries if isinstance(entry, dict) and "file" in entry]
