"""The calculator of an excess hazard's fit."""

import sympy as sp

from symidm.numeric.covariates.design import Design
from symidm.numeric.fitting.regression import Regression
from symidm.numeric.results.calculator import Calculator, only_if, time_argument
from symidm.symbolic.expressions.stable import Array

_START = time_argument("from_time", "on the clock of the fit")
_END = time_argument("to_time", "no earlier")


def calculator(
    regression: Regression, design: Design, coefficients: Array, prefix: str
) -> Calculator:
    found = Calculator.of(prefix, [design], {})
    life = found.lifetime([regression], design, coefficients)
    start, end = _START.symbol, _END.symbol
    found.add(
        "relative_survival",
        "The patients' survival between two times, over that of the population",
        only_if(start <= end, sp.exp(life.at(end).log_outcome(0) - life.at(start).log_outcome(0))),
        _START,
        _END,
    )
    return found
