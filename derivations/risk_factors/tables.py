"""The risk-factor paper's figures beside ours."""

import warnings

import numpy as np
import pandas as pd

from symidm.numeric.prevalence.factors import continuous
from symidm.numeric.prevalence.project import project
from symidm.symbolic.errors import SymidmWarning
from symidm.symbolic.models.rate_model import RateModel

PEOPLE = 10_000
PRINTED_CURVATURE = -0.001
# By phi: the mean BMI, and the prevalence at 80 by effective rates and by simulation.
_PRINTED = {3.0: (23.9, 0.26, 0.25), 2.8: (23.3, 0.25, 0.24)}
_PRINTED_OVERALL = 0.0651, 0.0627
PHIS = tuple(_PRINTED)


def at_80(model: RateModel) -> pd.DataFrame:
    """With the model's curvature, which is our calibration, and then with the printed one."""
    rows = []
    for curvature, phi in [
        *((model.parameters["curvature"], phi) for phi in PHIS),
        (PRINTED_CURVATURE, PHIS[0]),
    ]:
        case = model.with_parameters({"curvature": curvature, "phi": phi})
        ours = {
            m: project(case, 80, method=m).table["prevalence"][0] for m in ("effective", "exact")
        }
        printed = dict(zip(("effective_paper", "simulation_paper"), _PRINTED[phi][1:], strict=True))
        rows.append({"curvature": curvature, "phi": phi, **ours, **printed})
    return pd.DataFrame(rows)


def overall(model: RateModel) -> pd.DataFrame:
    """Among the birth cohort's survivors from 0 to 100, by effective rates."""
    cohort = pd.DataFrame({"age": ["0-99"], "population": [PEOPLE]})
    with warnings.catch_warnings(action="ignore", category=SymidmWarning):  # one band is the aim
        totals = project(
            model.with_parameters({"phi": PHIS[0]}),
            population=cohort,
            intervention={"phi": PHIS[1]},
            method="effective",
        ).totals
    ours = totals[["prevalence", "prevalence_after"]].iloc[0].tolist()
    return pd.DataFrame({"phi": PHIS, "paper": _PRINTED_OVERALL, "ours": ours})


def bmi_means(model: RateModel) -> pd.DataFrame:
    means = [continuous(model.with_parameters({"phi": phi}), "bmi").mean() for phi in PHIS]
    return pd.DataFrame(
        {"phi": PHIS, "paper": [row[0] for row in _PRINTED.values()], "ours": means}
    )


def figure_2(model: RateModel) -> pd.DataFrame:
    """The density of the BMI, without and with the intervention."""
    bmi = np.linspace(17, 47, 121)
    laws = {phi: continuous(model.with_parameters({"phi": phi}), "bmi") for phi in PHIS}
    return pd.concat(
        pd.DataFrame({"phi": phi, "bmi": bmi, "estimate": law.pdf(bmi)})
        for phi, law in laws.items()
    )
