"""What symidm raises. It lives in the lowest layer so that every layer can use it."""

from decimal import Decimal


class InputError(ValueError):
    """The data, a formula or an option cannot be used. The message says why, and what to do."""


class FitError(RuntimeError):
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
