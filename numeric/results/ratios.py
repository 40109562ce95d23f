"""Covariates' effects as ratios of ages and of hazards."""

from collections.abc import Iterable
from functools import cache

import numpy as np
import pandas as pd
import sympy as sp

from symidm.numeric.fitting.likelihood import function_of_coefficients
from symidm.numeric.fitting.parts import Predictor
from symidm.numeric.fitting.regression import Regression
from symidm.numeric.results import intervals
from symidm.symbolic.compiler.kernels import Kernel, compile_kernel
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.families import Family, working_lifetime, working_slots
from symidm.symbolic.models.idm import log_hazard_ratio

_EFFECT = sp.Symbol("effect", real=True)


@cache
def _kernels(family: Family, proportional: bool, sign: int) -> dict[str, Kernel]:
    """The logarithms of the ratios that one effect gives."""
    formulas: dict[str, sp.Expr | None] = {"hazard_ratio": _EFFECT}
    if not proportional:
        stretch = -sign * _EFFECT
        hazard_ratio = log_hazard_ratio(working_lifetime(family), _EFFECT)
        formulas = {"age_ratio": stretch, "hazard_ratio": hazard_ratio}
        if hazard_ratio is not None:
            formulas["hazard_ratio"] = hazard_ratio.subs(_EFFECT, stretch)
    slots = frozenset(slot.name for slot in (_EFFECT, *working_slots(family)))
    return {name: compile_kernel(f, slots) for name, f in formulas.items() if f is not None}


def effect_ratios(
    regression: Regression,
    names: Iterable[str],
    coefficients: Array,
    covariance: Array,
    level: float,
) -> pd.DataFrame:
    """For each of the effects `names`, the ratios that are the same at every age."""
    formulas, rows = regression.formulas, []
    slots = zip(working_slots(formulas.family), regression.baseline, strict=True)
    baseline = {slot.name: Predictor(at) for slot, at in slots}
    for name, position in zip(names, regression.effects, strict=True):
        predictors = baseline | {_EFFECT.name: Predictor(position)}
        kernels = _kernels(formulas.family, formulas.proportional, int(regression.sign))
        for kind, kernel in kernels.items():
            value, gradient, *_ = function_of_coefficients(kernel, predictors)(coefficients, 1)
            row = intervals.wald(np.asarray(value), gradient, covariance, level)
            rows.append((name, kind, *intervals.exponentiated(row)))
    return pd.DataFrame(rows, columns=["covariate", "quantity", *intervals.COLUMNS])
