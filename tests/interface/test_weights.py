"""A column named `weight` may count people, or hold kilograms."""

import numpy as np
import pytest

import symidm
from symidm import InputError, SymidmWarning

import samples
from commands import run, strict

pytestmark = pytest.mark.filterwarnings("ignore:Left out")

PEOPLE = samples.cohort().assign(population_hazard=0.02)
PEOPLE["onset"] -= 0.01  # the excess hazard has no room for a death on the day of onset
KILOGRAMS, COUNTS = 55 + PEOPLE.index * 7 % 45, 1 + PEOPLE.index % 3
each_fit = pytest.mark.parametrize("fit", [symidm.fit_trv, symidm.fit_idm, symidm.fit_excess])


@each_fit
def test_a_covariate_is_no_weight(fit):
    result = fit(PEOPLE.assign(Weight=KILOGRAMS), covariates="log(weight)")
    expected = fit(PEOPLE.assign(kg=KILOGRAMS), covariates="log(kg)")
    assert (result.n, result.loglik) == (expected.n, expected.loglik)


@each_fit
def test_the_argument_settles_it(fit):
    table = PEOPLE.assign(Weight=KILOGRAMS, times=COUNTS)
    with pytest.warns(SymidmWarning, match="'Weight' is taken for numbers of people"):
        doubted = fit(table)
    assert fit(table, weights="Weight").loglik == doubted.loglik
    assert (
        fit(table, weights="none").loglik == fit(table, weights=None).loglik == fit(PEOPLE).loglik
    )
    repeated = fit(table.loc[table.index.repeat(COUNTS)], weights="none", covariates="weight")
    assert fit(table, weights="times", covariates="weight").loglik == pytest.approx(repeated.loglik)


@pytest.mark.parametrize("values", [COUNTS, COUNTS - 1, 4])
def test_counts_get_no_warning(values):
    table = PEOPLE.assign(weight=values)
    assert symidm.fit_trv(table).n == table["weight"].sum()


@pytest.mark.parametrize("values", [KILOGRAMS / 3, 8 + COUNTS, np.where(COUNTS.isin([1]), 0, 3400)])
def test_other_weights_get_one(values):
    with pytest.warns(SymidmWarning, match="--weights none"):
        symidm.fit_trv(PEOPLE.assign(weight=values))


def test_the_summary_shows_rows_and_people(tmp_path):
    PEOPLE.assign(times=COUNTS).to_csv(tmp_path / "c.csv")
    command = "fit", "trv", tmp_path / "c.csv", "--weights", "times"
    assert strict(run(*command, "--json").stdout)["n"] == 2767
    assert "1,384 rows, 2,767 people" in run(*command).stdout


def test_a_column_that_is_not_there():
    with pytest.raises(InputError, match=r"no column 'times'.*--weights"):
        symidm.fit_trv(PEOPLE, weights="times")
