"""What symidm raises. It lives in the lowest layer so that every layer can use it."""


class InputError(ValueError):
    """The data, a formula or an option cannot be used. The message says why, and what to do."""


class FitError(RuntimeError):
    """No maximum of the likelihood was found. The message names the parameters at fault."""


class SymidmWarning(UserWarning):
    """The result stands, but something about it deserves a look."""
