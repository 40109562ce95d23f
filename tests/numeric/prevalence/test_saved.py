"""Whatever form a model's tables and formulas take, its saved fit projects as the fit does."""

import json
from decimal import Decimal
from fractions import Fraction
from functools import reduce

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import symidm
from symidm.numeric.results.saved import formula_text
from symidm.numeric.results.saved.node import Node

from commands import run

pytestmark = pytest.mark.filterwarnings("ignore::symidm.SymidmWarning")

SURVEY = pd.DataFrame({"age": ["40-59", "60-79"], "n": 1000, "cases": [20, 100]})
COUNTS = pd.DataFrame({"age": ["40-59", "60-79"], "events": [20, 80], "py": [10_000, 8000]})
RATES = pd.DataFrame({"age": [40, 60, 80], "rate": [0.002, 0.01, 0.02]})
age, f = sp.symbols("age f")

TABLES = {
    "person-years": {"data": COUNTS, "column": "events", "per": "py"},
    "per a decimal": {"data": COUNTS, "column": "events", "per": Decimal(10_000)},
    "a number as column": {"data": RATES.rename(columns={"rate": 5}), "column": 5},
    "numbers mapped": {"data": RATES.set_axis([0, 1], axis=1), "columns": {"age": 0, "rate": 1}},
    "floats as years": {
        "data": RATES.set_axis(["age", 1990.0], axis=1).join(2 * RATES["rate"].rename(2000.0))
    },
    "fractions": {"data": RATES.assign(rate=[Fraction(1, 300), Decimal("0.01"), np.float32(0.5)])},
    "idle lists": {"data": RATES.assign(note=[[1, 2], {}, 10**400]), "column": "rate"},
    "idle twins": {"data": pd.concat([RATES, *[RATES["age"].rename("note")] * 2], axis=1)},
}


def assert_same_projections(fit, path):
    ours, theirs = (
        symidm.project(each, [55, 75], years=2000).table for each in (symidm.load_fit(path), fit)
    )
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-11, atol=1e-14)


def assert_saved(path, rates, tables=None):
    rates = {"mortality_well": 0.01, "mortality_ill": 0.03, **rates}
    model = symidm.RateModel(rates, {"f": 1}, start_age=40, tables=tables)
    fit = symidm.fit_prevalence(SURVEY, model, year=2000)
    fit.save(path)
    assert_same_projections(fit, path)


@pytest.mark.parametrize("name", TABLES)
def test_tables(name, tmp_path):
    assert_saved(tmp_path / "fit.json", {"incidence": "f*given"}, {"given": TABLES[name]})


@pytest.mark.parametrize("factor", [1 + sp.Heaviside(age - 50), sp.EulerGamma], ids=str)
def test_what_only_sympy_can_write(factor, tmp_path):
    assert_saved(tmp_path / "fit.json", {"incidence": f / 300 * factor})


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["wide", "long", "deep"])
def test_a_formula_beyond_the_limits_of_the_parser(kind):
    x = sp.Symbol("x" * 60, real=True)
    formula = {
        "wide": lambda: sp.Max(*sp.symbols("x:22", real=True)),
        "long": lambda: sum(sp.exp(-x / k) for k in range(1, 90)),
        "deep": lambda: reduce(lambda inner, _: sp.exp(-inner), range(32), x),
    }[kind]()
    entry = json.loads(json.dumps(formula_text.written(formula)))
    assert formula_text.read(Node(entry)) == formula


def test_person_years_in_a_model_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SURVEY.to_csv("survey.csv", index=False)
    COUNTS.to_csv("inc.csv", index=False)
    (tmp_path / "model.toml").write_text(
        "start_age = 40\n"
        'tables.incidence = { file = "inc.csv", column = "events", per = "py" }\n'
        'rates = { mortality_well = "0", mortality_ill = "f" }\n'
        "parameters.f = 0.03\n"
    )
    assert run(*"fit prevalence survey.csv --model model.toml --save f.json".split()).exit_code == 0
    fit = symidm.fit_prevalence(SURVEY, symidm.load_model("model.toml"))
    assert_same_projections(fit, "f.json")


def test_a_rate_with_cases_is_integrated_case_by_case():
    incidence = sp.Piecewise((0.003, age < 50), (0.006, True))
    rates = {"incidence": incidence, "mortality_well": 0.01, "mortality_ill": 0.01}
    table = symidm.project(symidm.RateModel(rates, start_age=40), [55, 75]).table
    np.testing.assert_allclose(table["prevalence"], -np.expm1([-0.06, -0.18]), rtol=1e-10)
