"""symidm: the illness-death model of chronic disease, verified in SymPy and fitted with NumPy.

The names here are the public API. The subpackages are internal, and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from symidm.symbolic.errors import FitError, InputError, SymidmWarning

if TYPE_CHECKING:
    from symidm import rules
    from symidm.derivations.verification import Verification, assert_claim
    from symidm.model_file import load_model
    from symidm.named import formula, formulas
    from symidm.numeric.excess.fit import ExcessFit, fit_excess
    from symidm.numeric.idm.fit import fit_idm
    from symidm.numeric.idm.result import IdmFit
    from symidm.numeric.idm.simulate import simulate_idm
    from symidm.numeric.idm.study import study_idm
    from symidm.numeric.partition.result import Partition
    from symidm.numeric.partition.run import partition
    from symidm.numeric.partition.simulate import simulate_register
    from symidm.numeric.prevalence.fit import PrevalenceFit, fit_prevalence
    from symidm.numeric.prevalence.incidence import Incidence, incidence
    from symidm.numeric.prevalence.project import Projection, project
    from symidm.numeric.results.fit import Fit
    from symidm.numeric.trv.fit import fit_trv
    from symidm.numeric.trv.result import TrvFit
    from symidm.numeric.trv.simulate import simulate_trv
    from symidm.numeric.trv.study import study_trv
    from symidm.plots.figure import plot
    from symidm.reading.load import load
    from symidm.report.build import reproduce
    from symidm.symbolic.formulas.formula import Formula
    from symidm.symbolic.models.own_hazard import hazard
    from symidm.symbolic.models.partition_model import PartitionModel
    from symidm.symbolic.models.rate_model import RateModel
    from symidm.symbolic.proofs.claims import Claim
    from symidm.verifying import verify

__all__ = [
    "Claim",
    "ExcessFit",
    "Fit",
    "FitError",
    "Formula",
    "IdmFit",
    "Incidence",
    "InputError",
    "Partition",
    "PartitionModel",
    "PrevalenceFit",
    "Projection",
    "RateModel",
    "SymidmWarning",
    "TrvFit",
    "Verification",
    "assert_claim",
    "fit_excess",
    "fit_idm",
    "fit_prevalence",
    "fit_trv",
    "formula",
    "formulas",
    "hazard",
    "incidence",
    "load",
    "load_model",
    "partition",
    "plot",
    "project",
    "reproduce",
    "rules",
    "simulate_idm",
    "simulate_register",
    "simulate_trv",
    "study_idm",
    "study_trv",
    "verify",
]

# Imported on first use, so that `symidm --help` need not wait for SymPy and pandas.
_HOMES = {
    "Claim": "symbolic.proofs.claims",
    "ExcessFit": "numeric.excess.result",
    "Fit": "numeric.results.fit",
    "Formula": "symbolic.formulas.formula",
    "IdmFit": "numeric.idm.result",
    "Incidence": "numeric.prevalence.incidence",
    "Partition": "numeric.partition.result",
    "PartitionModel": "symbolic.models.partition_model",
    "PrevalenceFit": "numeric.prevalence.fit",
    "Projection": "numeric.prevalence.project",
    "RateModel": "symbolic.models.rate_model",
    "TrvFit": "numeric.trv.result",
    "Verification": "derivations.verification",
    "assert_claim": "derivations.verification",
    "fit_excess": "numeric.excess.fit",
    "fit_idm": "numeric.idm.fit",
    "fit_prevalence": "numeric.prevalence.fit",
    "fit_trv": "numeric.trv.fit",
    "formula": "named",
    "formulas": "named",
    "hazard": "symbolic.models.own_hazard",
    "incidence": "numeric.prevalence.incidence",
    "load": "reading.load",
    "load_model": "model_file",
    "partition": "numeric.partition.run",
    "plot": "plots.figure",
    "project": "numeric.prevalence.project",
    "reproduce": "report.build",
    "simulate_idm": "numeric.idm.simulate",
    "simulate_register": "numeric.partition.simulate",
    "simulate_trv": "numeric.trv.simulate",
    "study_idm": "numeric.idm.study",
    "study_trv": "numeric.trv.study",
    "verify": "verifying",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("symidm")
    if name == "rules":
        return import_module("symidm.rules")
    if name not in _HOMES:
        raise AttributeError(f"module 'symidm' has no attribute {name!r}")
    return getattr(import_module(f"symidm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
