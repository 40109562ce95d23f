import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix

from symidm import InputError
from symidm.numeric.covariates.design import Design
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


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_columns_agree_with_r(tmp_path):
    formulas = [
        "x %in% g",
        "g + x %in% g",
        "k * x %in% g",
        "x %in% (g + h)",
        "g / x",
        "g:x + h:x",
        "g:x + h:x + g:h:x",
    ]
    FRAME.to_csv(tmp_path / "frame.csv")
    script = "d <- read.csv('frame.csv'); d$h <- factor(d$h, c('low', 'high'))\n" + "".join(
        f"write.csv(model.matrix(~ {formula}, d), '{at}.csv')\n"
        for at, formula in enumerate(formulas)
    )
    subprocess.run(["Rscript", "-"], input=script, text=True, cwd=tmp_path, check=True, timeout=60)
    for at, formula in enumerate(formulas):
        ours = Design.learn(formula, Table(FRAME)).matrix(Table(FRAME))
        theirs = pd.read_csv(tmp_path / f"{at}.csv").to_numpy()[:, 2:].T
        np.testing.assert_allclose(sorted(ours.tolist()), sorted(theirs.tolist()), err_msg=formula)


def test_a_slope_keeps_every_level_where_r_would_lose_one():
    """R takes x for given once x:k is, and so holds the slope of the first level at 0."""
    assert Design.learn("x:k + x:h", Table(FRAME)).names == ["x:k", "x:h[low]", "x:h[high]"]
