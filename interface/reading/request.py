"""What the readers of all formats are told, and what they ask of the user."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from symidm.numeric.tables.advice import loading
from symidm.symbolic.errors import InputError
from symidm.symbolic.notes import Phrase


@dataclass(frozen=True)
class Request:
    source: str
    encoding: str | None
    sheets: Sequence[str]
    """Of all the files of a command, so some may not be in this one."""

    def choose(
        self, noun: str, names: Sequence[str], likely: Sequence[str] = (), sole: bool = False
    ) -> str:
        """One of the tables that a file holds. A `sole` one serves whatever was asked for."""
        if not names:
            raise InputError(f"it has no {noun}")
        chosen = [name for name in names if name in self.sheets]
        if not chosen and (sole or not self.sheets):
            chosen = [*(likely or names)]
        if len(chosen) != 1:
            example = (likely or names)[0]
            raise InputError(
                Phrase(
                    "its {noun} are {names}. Pick one, as in {option}",
                    noun=noun,
                    names=[*names],
                    option=loading("sheet", example),
                )
            )
        return chosen[0]


def optional(package: str, extra: str) -> Any:
    try:
        return import_module(package.replace("-", "_"))
    except ImportError:
        raise InputError(
            f"this format needs the extra symidm[{extra}], which `pip install {package}` gives"
        ) from None
