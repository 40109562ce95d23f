"""What symidm raises. It lives in the lowest layer so that every layer can use it."""

from decimal import Decimal
from typing import Self

from symidm.symbolic.notes import Note, Words, as_note


class _Refusal(Exception):
    def __init__(self, *arguments: object) -> None:
        if len(arguments) == 1 and isinstance(arguments[0], Words):
            arguments = (as_note(arguments[0], "refusal"),)
        super().__init__(*arguments)

    @property
    def note(self) -> Note:
        first = self.args[0] if self.args else None
        return first if isinstance(first, Note) else as_note(str(self), "refusal")

    def about(self, subject: str) -> Self:
        """With the file, the table or the group that it is about in front."""
        return type(self)(self.note.about(subject))


class InputError(_Refusal, ValueError):
    """The data, a formula or an option cannot be used. The message says why, and what to do."""


class FitError(_Refusal, RuntimeError):
    """No maximum of the likelihood was found. The message names the parameters at fault."""


class SymidmWarning(UserWarning):
    """The result stands, but something about it deserves a look."""


def shown(value: object, most: int = 80) -> str:
    """A user's value for a message, cut short if it is long."""
    try:
        text = str(value) if isinstance(value, Decimal) else repr(value)
    except ValueError:  # Python refuses to write out a huge integer
        text = "a huge number"
    return text if len(text) <= most else text[: most - 3] + "..."
