import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix

from symidm import InputError
from symidm.numeric.tables.design import Design
from symidm.numeric.tables.table import Table

random = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "x": random.uniform(1, 2, 60),
        "a+b": random.normal(size=60),
        "k": random.integers(1, 4, 60),
        "g": random.choice(["u", "v", "w"], 60).astype(object),
        "h": pd.Categorical(random.choice(["low", "high"], 60), ["low", "high"]),
    }
)


@pytest.mark.parametrize(
    "formula",
    ["x + g", "x * h", "g * h", "g:x", "C(k) + log(x) + I(x**2)", "`a+b` + x:k", "(x + k + h)**2"],
)
def test_columns_agree_with_formulaic(formula):
    table = Table(FRAME)
    design, expected = Design.learn(formula, table), model_matrix(formula, FRAME).iloc[:, 1:]
    assert design.names == [name.replace("[T.", "[") for name in expected.columns]
    np.testing.assert_allclose(design.matrix(table).T, expected)


@pytest.mark.parametrize(
    "formula",
    [
        "print(1)",
        "I(__import__('os'))",
        "{x.sum()}",
        "I(9**9**9)",
        "(x + k)**9**9",
        "x^2",
        "y ~ x",
        "x - 1",
        "x +* k",
        "z",
    ],
)
def test_formulas_are_never_run(formula, capsys):
    table = Table(FRAME)
    with pytest.raises(InputError):
        Design.learn(formula, table).matrix(table)
    assert not capsys.readouterr().out
