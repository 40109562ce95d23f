"""A user's file of claims. Unlike a model file it is a Python program, and is run."""

import os
import runpy
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from symidm.numeric.results.files_in_use import note_input
from symidm.symbolic.errors import InputError
from symidm.symbolic.proofs.claims import Claim
from symidm.symbolic.proofs.derivation import Derivation


def load_claims(path: Path) -> list[Claim | Derivation]:
    """Those at its top level, alone or in lists and dicts, and those from a function `claims`."""
    if not os.path.isfile(path):  # noqa: PTH113 - pathlib's raises for a name that is too long
        raise InputError(f"Cannot read {path}: there is no such file.")
    note_input(path, "the file of claims")
    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)  # as for a script, so that it finds the modules beside it
    try:
        with redirect_stdout(sys.stderr):  # standard output is for the verdicts
            found = list(_claims_in(runpy.run_path(str(path), run_name="claims")))
    except (Exception, SystemExit) as error:
        raise InputError(_describe(error, path)) from error
    finally:
        sys.path.remove(folder)
    _note_modules_in(folder)
    if not found:
        raise InputError(
            f"{path} has no claims. Assign each symidm.Claim to a name, put them in a list, or "
            "yield them from a function `claims`."
        )
    steps = {id(step) for each in found if isinstance(each, Derivation) for step in each}
    return list({id(claim): claim for claim in found if id(claim) not in steps}.values())


def _note_modules_in(folder: str) -> None:
    for module in [*sys.modules.values()]:
        file = getattr(module, "__dict__", {}).get("__file__")  # a lazy module is not woken
        if isinstance(file, str) and file.startswith(folder):
            note_input(file, "the module")


def _claims_in(namespace: dict[str, Any]) -> Iterator[Claim | Derivation]:
    for name, value in namespace.items():
        if name == "claims" and (callable(value) or isinstance(value, Iterator)):
            yield from _all_claims(name, value() if callable(value) else value)
        elif isinstance(value, Claim | Derivation):
            yield value
        elif isinstance(value, list | tuple | dict):
            members = list(value.values() if isinstance(value, dict) else value)
            if any(isinstance(member, Claim | Derivation) for member in members):
                yield from _all_claims(name, members)


def _all_claims(name: str, members: Iterable[Any]) -> Iterator[Claim | Derivation]:
    for member in members:
        if not isinstance(member, Claim | Derivation):
            raise InputError(f"{name!r} holds a {type(member).__name__} among its claims.")
        yield member


def _describe(error: BaseException, path: Path) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(path)]
    reason = str(error)
    if isinstance(error, SyntaxError) and error.filename == str(path):
        lines, reason = [error.lineno], error.msg
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return f"{path}{f', line {lines[-1]}' if lines else ''}: {kind}{reason}"
