"""The paper's tables beside ours."""

from decimal import Decimal
from itertools import product

import numpy as np
import pandas as pd

from symidm.derivations.trv import paper
from symidm.numeric.fitting.regression import Formulas
from symidm.numeric.trv.model import START, Stage
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.families import GOMPERTZ

_KEYS = ["gamma", "people", "treatment", "parameter"]


def beside_table_2(study: pd.DataFrame) -> pd.DataFrame:
    """The study, with the paper's figures in columns that end in `_paper`.

    `mse_of_mean` is bias**2 + variance/1000: the paper's bias with our variance. It is what the
    paper's MSE column turns out to hold.
    """
    both = study.merge(paper.table_2(), on=_KEYS, how="left", suffixes=("", "_paper"))
    variance = both["mse"] - both["bias"] ** 2
    return both.assign(mse_of_mean=both["bias_paper"] ** 2 + variance / paper.PAPER_RUNS)


def _residual_life(ages: Array, log_alpha: float, beta: float, gamma: float) -> dict[str, Array]:
    values = {"start": ages, "log_alpha": log_alpha, "beta": beta, "log_gamma1": np.log(gamma)}
    stages = {"well": 0, "ill": 1}
    lives = {}
    for quantity, number in stages.items():
        stage = Stage(Formulas(GOMPERTZ, False), "lifetime", number)
        formula = stage.lifetime([START] * number).at(START).residual_life
        lives[quantity] = stage.compile(formula)(values).value
    return lives | {"lost": lives["well"] - lives["ill"]}


def figure_3(ages: Array) -> pd.DataFrame:
    """Residual life in the CARLA cohort, from the rounded estimates of Table 3."""
    return pd.concat(
        pd.DataFrame({"group": group, "age": ages, "quantity": quantity, "estimate": values})
        for group, printed in paper.CARLA.items()
        for quantity, values in _residual_life(ages, *map(float, printed.values())).items()
    )


def men_at_70() -> pd.DataFrame:
    """The paper's example, with the range of values that round to its printed parameters."""
    printed = [Decimal(text) for text in paper.CARLA["men"].values()]
    halves = [Decimal(5).scaleb(int(value.as_tuple().exponent) - 1) for value in printed]
    age = np.array([70.0])
    corners = [
        _residual_life(age, *map(float, corner))
        for corner in product(*((v - h, v + h) for v, h in zip(printed, halves, strict=True)))
    ]
    centre = _residual_life(age, *map(float, printed))
    return pd.DataFrame(
        {
            "quantity": quantity,
            "paper": value,
            "ours": centre[quantity][0],
            "lowest": min(corner[quantity][0] for corner in corners),
            "highest": max(corner[quantity][0] for corner in corners),
        }
        for quantity, value in paper.MEN_AT_70.items()
    )
