"""The errors of tables, against differences of whole results in each cell."""

import re
from ast import literal_eval

import numpy as np
import pandas as pd
import pytest

from symidm import InputError, RateModel, SymidmWarning, expectancies, project

FACTOR = {"x": {"distribution": "categorical", "values": [1, 5], "probabilities": [0.7, 0.3]}}
SEPARATE = {"incidence": "onsets*x", "mortality_well": "deaths", "mortality_ill": "deaths*(1 + x)"}
GENERAL = {"incidence": "onsets*x", "mortality": "deaths", "rate_ratio": "1 + x"}
DURATION = SEPARATE | {"mortality_ill": "deaths*(2 + x*exp(-duration/3))"}
KNOWN = pd.DataFrame({"age": [0, 80], "year": 2000, "prevalence": [0, 0.3]})
CELLS = np.array([[0.002, 0.01], [0.005, 0.05]])  # onsets and deaths, at 0-44 and 45-89
ERRORS = CELLS * [[0.02, 0.01], [0.03, 0.04]]


def model_of(rates, factor, cells, errors):
    tables = {
        name: {"data": pd.DataFrame({"age": ["0-44", "45-89"], "rate": own, "se": se})}
        for name, own, se in zip(("onsets", "deaths"), cells, errors, strict=True)
    }
    given = {"risk_factors": FACTOR} if factor else {"parameters": {"x": 2}}
    return RateModel(rates, tables=tables, **given)


def by_differences(result, rates, factor):
    moves = np.eye(4).reshape(4, 2, 2) * ERRORS / 100
    values = [result(model_of(rates, factor, CELLS + move, 0 * ERRORS)) for move in (0, *moves)]
    return 100 * np.linalg.norm(np.subtract(values[1:], np.array(values[0])), axis=0)


@pytest.mark.slow_unless("rates[45]")
@pytest.mark.parametrize(
    ("rates", "factor", "options"),
    [
        (SEPARATE, True, {}),
        (SEPARATE, True, {"method": "effective"}),
        (SEPARATE, False, {"solver": "convolution"}),
        (GENERAL, True, {}),
        (GENERAL | {"remission": 0.02}, True, {"initial": KNOWN, "years": 2030}),
        (DURATION, True, {}),
        (DURATION, True, {"method": "effective"}),
    ],
)
def test_they_reach_a_projection_by_every_route(rates, factor, options):
    def table(model):
        return project(model, [40, 80], **options).table

    expected = by_differences(lambda model: table(model)["prevalence"], rates, factor)
    found = table(model_of(rates, factor, CELLS, ERRORS))
    np.testing.assert_allclose((found["upper"] - found["lower"]) / 3.92, expected, rtol=0.01)


def test_they_reach_expectancies_with_duration():
    names = ["lifetime_risk", "years_well", "years_ill", "life_if_ill", "years_lost"]

    def table(model):
        return expectancies(model, [30, 60], until=85).table

    expected = by_differences(lambda model: table(model)[names].to_numpy(), DURATION, False)
    found = table(model_of(DURATION, False, CELLS, ERRORS))
    widths = np.transpose([found[f"{name}_upper"] - found[f"{name}_lower"] for name in names])
    np.testing.assert_allclose(widths / 3.92, expected, rtol=0.01)


def test_a_surveys_error_is_the_same_beside_tables_that_have_almost_none():
    """With errors in the tables, its slope comes from their sweep, and not from a difference."""
    survey = pd.DataFrame({"age": ["0-39", "40-79"], "year": 2000, "n": 900, "cases": [20, 200]})
    models = (model_of(GENERAL, True, CELLS, size * ERRORS) for size in (0, 1e-6))
    alone, beside = (project(m, [20, 80], years=2030, initial=survey).table for m in models)
    np.testing.assert_allclose(*(t["upper"] - t["lower"] for t in (alone, beside)), 1e-3, 1e-7)


@pytest.mark.parametrize("column", ["rate", "mx", "qx"])
def test_the_remedy_for_a_dataframes_column_works(column):
    def prevalence(age, **settings):
        table = {"data": pd.DataFrame({age: range(90), column: 0.01}), **settings}
        rates = {"incidence": 0.01, "mortality_well": "deaths", "mortality_ill": 0.05}
        return project(RateModel(rates, tables={"deaths": table}), 60).table["prevalence"][0]

    with pytest.raises(InputError, match="beside 'data'") as refusal:
        prevalence("years_old")
    message = str(refusal.value)
    assert "--column" not in message
    remedy = re.search(r"map it: (.*) beside", message)[1].replace("NAME", "years_old")
    assert prevalence("years_old", **literal_eval(f"{{{remedy}}}")) == prevalence("age")


def test_errors_of_a_life_table_are_not_dropped_in_silence():
    tables = {"mortality_well": pd.DataFrame({"age": range(90), "qx": 0.01, "se": 0.001})}
    with pytest.warns(SymidmWarning, match="in no limits"):
        project(RateModel({"incidence": 0.01, "mortality_ill": 0.05}, tables=tables), 60)


def test_a_start_from_wide_cells_does_not_count_a_person_for_each_year():
    random, people = np.random.default_rng(1), 2000  # who pass through the cell 60-64, 2000-2004
    lived = 5 - np.abs(random.uniform(-5, 5, (500, people)))
    shares = (lived * (random.random(lived.shape) < 0.2)).sum(axis=1) / lived.sum(axis=1)
    cells = pd.DataFrame({"age": ["60-64", "65-69"], "year": "2000-2004"}).assign(
        years_well=2 * people, years_ill=people / 2, new_cases=9, deaths_well=9, deaths_ill=9
    )
    row = project(cells, 62.5, years=2002.5).table.iloc[0]
    assert 1 < (row["upper"] - row["lower"]) / 3.92 / shares.std() < 1.3
