import math

import numpy as np
import pandas as pd
import pytest

from symidm import InputError, RateModel, expectancies, load

from oracles.prevalence import integral, states_after

CONSTANT = {"incidence": 0.01, "mortality_well": 0.02, "mortality_ill": 0.05}


def test_remission_against_matrix_exponentials():
    def years(start, state):
        return integral(lambda t: states_after([(t, 0.01, 0.02, 0.05, 0.1)], start)[state], 0, 50)

    row = expectancies(RateModel(CONSTANT | {"remission": 0.1}), 40, until=90).table.iloc[0]
    well, ill, if_ill = years((1, 0), 0), years((1, 0), 1), years((0, 1), 0) + years((0, 1), 1)
    expected = [(1 - math.exp(-1.5)) / 3, well, ill, well + ill, if_ill, well + ill - if_ill]
    np.testing.assert_allclose(row["lifetime_risk":], expected, rtol=1e-9)


def test_duration_against_nested_quadrature():
    def if_ill(span):
        return integral(lambda d: math.exp(-0.05 * d - 0.5 * (1 - math.exp(-d))), 0, span)

    model = RateModel(CONSTANT | {"mortality_ill": "0.05 + 0.5*exp(-duration)"})
    row = expectancies(model, 40, until=90).table.iloc[0]
    years_ill = integral(lambda t: 0.01 * math.exp(-0.03 * t) * if_ill(50 - t), 0, 50)
    assert (row["years_ill"], row["life_if_ill"]) == pytest.approx((years_ill, if_ill(50)))


def test_a_general_mortality_is_split_by_the_prevalence():
    rates = {"odds": "0.5*(1 - exp(-0.02*age))", "mortality": "(0.02 + 0.05*odds)/(1 + odds)"}
    general = RateModel(rates | {"incidence": 0.01, "rate_ratio": 2.5})
    pd.testing.assert_frame_equal(
        *(expectancies(m, [0, 60]).table for m in (general, RateModel(CONSTANT)))
    )


def test_a_period_holds_the_rates_and_a_cohort_follows_them():
    def life(formula, **options):
        model = RateModel(CONSTANT | {"mortality_ill": formula})
        return expectancies(model, 40, **options).table["life_if_ill"][0]

    trending = "0.05*exp(-0.02*(year - 2000))"
    assert life(trending, years=2000) == pytest.approx((1 - math.exp(-3)) / 0.05)
    assert life(trending, years=2000, cohort=True) == pytest.approx(
        life("0.05*exp(0.8 - 0.02*age)")
    )
    with pytest.raises(InputError, match="--year"):
        life(trending)


def test_limits_against_redrawn_counts():
    cells = pd.DataFrame({"age": [40, 60, 80], "year": 2000, "years_well": 2e4, "years_ill": 2e3})
    means = {
        "new_cases": [100, 200, 200],
        "deaths_well": [100, 400, 2000],
        "deaths_ill": [30, 90, 300],
    }
    row, random = expectancies(cells.assign(**means), 40).table.iloc[0], np.random.default_rng(0)

    def life_if_ill():
        rates = random.poisson(means["deaths_ill"]) / 2e3
        reached = np.exp(-20 * np.append(0, rates.cumsum()))
        return (-np.diff(reached) / rates).sum()

    spread = np.std([life_if_ill() for _ in range(4000)])
    assert (row["life_if_ill_upper"] - row["life_if_ill_lower"]) / 3.92 == pytest.approx(
        spread, rel=0.04
    )


def test_danish_men(reference_data, references):
    table = load(reference_data / "denmark_men_lexis.csv")
    rows = expectancies(table, [40, 60], period=(2012, 2016)).to_dict()["rows"]
    expected = references["expectancies denmark_men_lexis.csv, 2012 to 2016, until 100"]
    for row, reference in zip(rows, expected, strict=True):
        assert {name: row[name] for name in reference} == pytest.approx(reference, rel=1e-7)
