"""symidm: the illness-death model of chronic disease, verified in SymPy and fitted with NumPy.

The names here are the public API. The subpackages are internal, and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from symidm.symbolic.errors import FitError, InputError, SymidmWarning

if TYPE_CHECKING:
    from symidm.derivations.topics import Verification, verify
    from symidm.numeric.result import Fit
    from symidm.numeric.trv.fit import fit_trv
    from symidm.numeric.trv.result import TrvFit
    from symidm.numeric.trv.simulate import simulate_trv
    from symidm.numeric.trv.study import study_trv
    from symidm.plots.figure import plot
    from symidm.reading import load
    from symidm.report.build import reproduce

__all__ = [
    "Fit",
    "FitError",
    "InputError",
    "SymidmWarning",
    "TrvFit",
    "Verification",
    "fit_trv",
    "load",
    "plot",
    "reproduce",
    "simulate_trv",
    "study_trv",
    "verify",
]

# Imported on first use, so that `symidm --help` need not wait for SymPy and pandas.
_HOMES = {
    "Fit": "numeric.result",
    "TrvFit": "numeric.trv.result",
    "Verification": "derivations.topics",
    "fit_trv": "numeric.trv.fit",
    "load": "reading",
    "plot": "plots.figure",
    "reproduce": "report.build",
    "simulate_trv": "numeric.trv.simulate",
    "study_trv": "numeric.trv.study",
    "verify": "derivations.topics",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("symidm")
    if name not in _HOMES:
        raise AttributeError(f"module 'symidm' has no attribute {name!r}")
    return getattr(import_module(f"symidm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
