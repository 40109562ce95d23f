import copy
import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from formulaic import model_matrix

import symidm
from symidm import InputError, SymidmWarning
from symidm.numeric.covariates.design import Design
from symidm.numeric.tables.table import Table
from symidm.symbolic.compiler.kernels import compile_kernel

random = np.random.default_rng(1)
FRAME = pd.DataFrame(
    {
        "x": random.gamma(9, 4, 80).round(1),
        "year": random.integers(1990, 2010, 80),
        "k": random.integers(1, 4, 80),
        "g": random.choice(["u", "v", "w"], 80).astype(object),
    }
)
NEW = pd.DataFrame(
    {"x": [1, 30, 33.3, 150], "year": [1980, 2000, 2003, 2030], "k": [1, 2, 3, 3], "g": [*"uvww"]}
)
TABLE = Table(FRAME)
AS_IN_R = [
    "bs(x, df=5)",
    "bs(year, knots=c(1995, 2000), degree=2)",
    "bs(log(x), 4, Boundary.knots=c(2, 5))",
    "ns(x, df=4)",
    "ns(year, 1) + g:ns(x, knots=35)",
    "ns(x, 3, Boundary.knots=c(25, 50))",
    "poly(year, 3) + poly(x, 2, raw=TRUE)",
    "scale(x) + scale(year, center=2000, scale=FALSE)",
    "factor(k) + relevel(factor(g), ref='v')",
    "factor(g, levels=c('w', 'u', 'v')) * I(x > 30)",
    "x:I(g == 'v') + I(x >= 30 & k != 2 | !year < 2005)",
    "I(g %in% c('u', 'w')) + I(k %in% c(1, 2)) + I((x > 30) * (x - 30)) + I(k/10 > 0.3)",
    "cut(x, c(0, 30, 40, Inf)) + cut(year, c(1980, 2000, 2030), right=FALSE, include.lowest=TRUE)",
    "relevel(factor(g), 3) + ifelse(k == 1 | g == 'u', x, 2)",
    "I((x*k)^2) + I(k^(1 + 1)) + log10(x) + log1p(x) + pmax(year, 2000)",
]


def in_order(matrix):
    return sorted(np.asarray(matrix).tolist(), key=lambda row: np.round(row, 6).tolist())


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
@pytest.mark.filterwarnings("ignore:.*beyond its boundary knots")
def test_codings_and_their_predictions_agree_with_r(tmp_path):
    FRAME.to_csv(tmp_path / "old.csv")
    NEW.to_csv(tmp_path / "new.csv")
    script = "library(splines); old <- read.csv('old.csv'); new <- read.csv('new.csv')\n" + "".join(
        f"t <- terms(model.frame(~ {formula}, old))\n"
        f"write.csv(rbind(model.matrix(t, old), model.matrix(t, new)), '{at}.csv')\n"
        for at, formula in enumerate(AS_IN_R)
    )
    subprocess.run(["Rscript", "-"], input=script, text=True, cwd=tmp_path, check=True, timeout=60)
    for at, formula in enumerate(AS_IN_R):
        design = Design.learn(formula, TABLE)
        ours = np.hstack([design.matrix(TABLE), design.matrix(Table(NEW))])
        theirs = pd.read_csv(tmp_path / f"{at}.csv").to_numpy()[:, 2:].T.astype(float)
        np.testing.assert_allclose(in_order(ours), in_order(theirs), 1e-9, 1e-11, err_msg=formula)


@pytest.mark.parametrize("arguments", ["df=4", "knots=[30, 40]"])
def test_cr_agrees_with_formulaic(arguments):
    theirs = model_matrix(f"cr(x, {arguments}, constraints='center')", FRAME)
    design = Design.learn(f"cr(x, {arguments})", TABLE)
    np.testing.assert_allclose(design.matrix(TABLE).T, theirs.iloc[:, 1:], atol=1e-12)
    expected = theirs.model_spec.get_model_matrix(NEW).iloc[:, 1:]
    np.testing.assert_allclose(design.matrix(Table(NEW)).T, expected, atol=1e-11)


def test_a_b_spline_warns_beyond_its_knots():
    with pytest.warns(SymidmWarning, match=r"beyond its boundary knots .* 0 \(x 1\), 3 \(x 150\)"):
        Design.learn("bs(x, 4)", TABLE).matrix(Table(NEW))


def test_a_b_spline_is_exact():
    x, knots = sp.Symbol("x", real=True), (0, 0, 0, 0, sp.Rational("33.3"), 100, 100, 100, 100)
    design = Design.learn("bs(x, knots=33.3, Boundary.knots=c(0, 100))", TABLE)
    for at, formula in enumerate(design.formulas(TABLE)[0], 1):
        for value in (sp.Rational(1, 7), 50):
            assert formula.subs(x, value) == sp.bspline_basis(3, knots, at, x).subs(x, value)


def test_weights_code_as_repeated_rows():
    formula, weight = "ns(x, 3) + poly(year, 2) + scale(k)", random.integers(0, 4, 80)
    repeated = Table(FRAME.loc[FRAME.index.repeat(weight)])
    np.testing.assert_allclose(
        Design.learn(formula, TABLE, weight.astype(float)).matrix(TABLE),
        Design.learn(formula, repeated).matrix(TABLE),
        atol=1e-10,
    )


MIXED = "g * ns(x, 2) + cr(year, 2) + poly(x, 2) + C(k, ref=2) + I(g != 'u' & x > 30) + scale(x)"


def test_a_stored_design_gives_the_same_matrix_and_formulas():
    design = Design.learn(MIXED, TABLE)
    stored = Design.from_data(json.loads(json.dumps(design.to_data())))
    expected = design.matrix(Table(NEW))
    np.testing.assert_array_equal(stored.matrix(Table(NEW)), expected)
    values = {name: NEW[name] for name in ("x", "year")}
    values |= {s.name: NEW[c].astype(str) == level for s, (c, level) in stored.indicators.items()}
    found = [compile_kernel(formula)(values).value for formula in stored.expressions().values()]
    np.testing.assert_allclose(found, expected, 1e-12, 1e-14)


def test_damage_to_a_stored_design_is_refused():
    sound = Design.learn(MIXED, TABLE).to_data()

    def places(data, path=()):
        for key in data if isinstance(data, dict) else range(len(data))[:1]:
            yield (*path, key)
            if isinstance(data[key], dict | list):
                yield from places(data[key], (*path, key))

    for *path, last in places(sound):
        for wrong in (None, float("nan"), {"a": [1]}, [[]], 10**400):
            inner = damaged = copy.deepcopy(sound)
            for key in path:
                inner = inner[key]
            inner[last] = wrong
            with pytest.raises(InputError):
                Design.from_data(damaged)


def test_names():
    formula = 'I(x>30) + I(g=="v") + I(x^2) + I((x*k)^2) + ns(x,df=2) + cut(k,c(0,1,Inf))'
    assert Design.learn(formula, TABLE).names == [
        *("I(x > 30)", "I(g == 'v')", "I(x ^ 2)", "I((x * k) ^ 2)"),
        *("ns(x, df=2)[1]", "ns(x, df=2)[2]", "cut(k, c(0, 1, Inf))[(1,Inf]]"),
    ]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("I(g == 'V')", "'V' is not among the levels u, v, w"),
        ("relevel(g, 'z')", "not among the levels"),
        ("factor(g, levels=c('u', 'v'))", "list each of the levels"),
        ("x + cluster(g)", "--cluster or cluster="),
        ("I(g > 'u')", "compared with =="),
        ("x > 30", r"I\(x > 30\)"),
        ("bs(k, 8)", "must rise"),
        ("bs(x, knots=500)", "must rise"),
        ("bs(x, 2)", "df is a whole number from 3"),
        ("bs(x, df=k)", "k is not a number"),
        ("bs(x, intercept=TRUE)", "not 'intercept'"),
        ("cr(x)", "give df or knots"),
        ("poly(k, 3)", "distinct values"),
        ("poly(x, 1e9)", "from 1 to 10"),
        ("scale(x, scale=0)", "out of range"),
        ("cut(x, 3)", "three or more"),
        ("cut(x, c(30, 40, 50))", "outside the breaks"),
        ("I(scale(x)^2)", "inside another function"),
        ("I(log(x - 40) > 0)", "not finite"),
        ("bs(x, df=__import__('os').getpid())", "not"),
        ("s(x)", "is not one of"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(InputError, match=message):
        Design.learn(formula, TABLE).matrix(TABLE)


def test_the_coding_holds_in_predictions_and_in_digits():
    people = symidm.load("mgus2").head(150).assign(z=lambda frame: frame["entry"].round())
    fit = symidm.fit_trv(people, covariates="ns(z, 2) + I(sex == 'F') + cut(z, c(0, 70, Inf))")
    assert float(fit.precise_loglik(15)) == pytest.approx(fit.loglik, abs=1e-8)
    raw, orthogonal = (
        symidm.fit_trv(people, covariates=formula, starts=1).residual_life([70], at={"z": [20, 60]})
        for formula in ("z + I(z^2)", "poly(z, 2)")
    )
    np.testing.assert_allclose(raw["estimate"], orthogonal["estimate"], 1e-5)


def test_a_reference_that_is_both_a_level_and_a_place_is_refused():
    with pytest.raises(InputError, match="write ref='2', or for the level at that place '1'"):
        Design.learn("relevel(factor(k), ref=2)", Table(FRAME.assign(k=FRAME["k"] - 1)))
