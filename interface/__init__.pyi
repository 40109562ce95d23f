# The public API, stated once. lazy_loader reads this file, and so do type checkers.

from . import rules as rules
from .fit_file import load_fit as load_fit
from .model_file import load_model as load_model
from .named import formula as formula, formulas as formulas
from .numeric.excess.fit import fit_excess as fit_excess
from .numeric.excess.result import ExcessFit as ExcessFit
from .numeric.idm.fit import fit_idm as fit_idm
from .numeric.idm.result import IdmFit as IdmFit
from .numeric.idm.simulate import simulate_idm as simulate_idm
from .numeric.idm.study import study_idm as study_idm
from .numeric.partition.result import Partition as Partition
from .numeric.partition.run import partition as partition
from .numeric.partition.simulate import simulate_register as simulate_register
from .numeric.prevalence.expectancies import (
    Expectancies as Expectancies,
    expectancies as expectancies,
)
from .numeric.prevalence.fit import PrevalenceFit as PrevalenceFit, fit_prevalence as fit_prevalence
from .numeric.prevalence.incidence import Incidence as Incidence, incidence as incidence
from .numeric.prevalence.project import project as project
from .numeric.prevalence.projection import Projection as Projection
from .numeric.results.comparison import compare as compare
from .numeric.results.fit import Fit as Fit
from .numeric.trv.fit import fit_trv as fit_trv
from .numeric.trv.result import TrvFit as TrvFit
from .numeric.trv.simulate import simulate_trv as simulate_trv
from .numeric.trv.study import study_trv as study_trv
from .plots.figure import plot as plot
from .reading.load import load as load
from .report.build import reproduce as reproduce
from .symbolic.errors import (
    FitError as FitError,
    InputError as InputError,
    SymidmWarning as SymidmWarning,
)
from .symbolic.formulas.formula import Formula as Formula
from .symbolic.models.own_hazard import hazard as hazard
from .symbolic.models.partition_model import PartitionModel as PartitionModel
from .symbolic.models.rate_model import RateModel as RateModel
from .symbolic.proofs.claims import Claim as Claim
from .symbolic.proofs.derivation import Derivation as Derivation
from .verification import Verification as Verification, assert_claim as assert_claim
from .verifying import verify as verify

__version__: str
