"""What stands in for the data in a fit that was loaded from a file."""

from typing import Any

from symidm.symbolic.errors import InputError


def needs_data(subject: str) -> InputError:
    return InputError(
        f"{subject} needs the data, which a saved fit does not hold. Ask the original fit for it, "
        "where the data are."
    )


class _Absent:
    """Methods that need the data say so first, by name. Any that does not, says so here."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        raise needs_data("That")

    def __call__(self, *_: Any) -> Any:
        raise needs_data("That")


ABSENT: Any = _Absent()
