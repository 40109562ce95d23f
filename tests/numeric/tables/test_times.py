"""Years without a day, dates in the place of events, and times that are no ages."""

import numpy as np
import pandas as pd
import pytest

import symidm
from symidm import InputError, SymidmWarning

import samples

REGISTER = samples.register()
YEARS = REGISTER["birth"].dt.year


def loglik(table, **settings):
    return symidm.fit_idm(table, baseline="gompertz", **settings).loglik


@pytest.mark.parametrize("kind", [int, float, str])
def test_a_year_of_birth_counts_from_its_middle(kind):
    with pytest.warns(SymidmWarning, match="born in the middle"):
        found = loglik(REGISTER.assign(birth=YEARS.astype(kind)))
    assert found == loglik(REGISTER.assign(birth=YEARS + 0.5))


@pytest.mark.filterwarnings("ignore:The model misses the observed prevalence")
def test_a_partition_takes_it_alike():
    register = symidm.simulate_register(20_000, seed=1)
    years = register["birth"] // 1
    with pytest.warns(SymidmWarning, match="born in the middle"):
        found = symidm.partition(register.assign(birth=years))
    expected = symidm.partition(register.assign(birth=years + 0.5), first_age=65)
    pd.testing.assert_frame_equal(found.table, expected.table)


def test_nobody_is_born_after_they_are_first_seen():
    visits = pd.DataFrame(
        {
            "id": np.repeat(range(60), 2),
            "time": np.ravel([(2000.2, 2001.5 + at / 7) for at in range(60)]),
            "state": ["well", "dead", "well", "ill", "well", "well"] * 20,
            "birth": [np.nan, 2000] * 60,
        }
    )
    settings = {"layout": "visits", "baseline": "exponential", "transitions": ["01", "02"]}
    with pytest.warns(SymidmWarning, match="born in the middle"):
        fit = symidm.fit_idm(visits, **settings)
    assert fit.age_range[0] == pytest.approx(0.1)


def test_whole_years_throughout_are_left_alone():
    years = REGISTER.assign(**{k: REGISTER[k].dt.year for k in ("birth", "entry", "onset", "exit")})
    years = years[years["exit"] > years["entry"]]
    ages = years.assign(**{k: years[k] - years["birth"] for k in ("entry", "onset", "exit")})
    assert loglik(years) == loglik(ages.drop(columns="birth"))


def test_a_year_of_onset_beside_a_date_of_birth_gets_a_warning():
    early = REGISTER["onset"].dt.year.where(REGISTER["onset"].dt.year > REGISTER["entry"].dt.year)
    with pytest.warns(SymidmWarning, match="'onset' has only whole years"):
        loglik(REGISTER.assign(onset=early))


@pytest.mark.parametrize("rows", [12, None])
@pytest.mark.parametrize("form", [None, "%Y-%m-%d", "%d.%m.%Y", "%Y%m%d"])
def test_a_date_of_death_is_no_flag(form, rows):
    dates = REGISTER["exit"].where(REGISTER["dead"] == 1)
    table = REGISTER.drop(columns="dead").assign(dod=dates.dt.strftime(form) if form else dates)
    with pytest.raises(InputError, match=r"'dod' holds dates\. Add a column.*dead=NAME") as refusal:
        loglik(symidm.load(table[:rows]), columns={"dead": "dod"})
    assert "recode" not in str(refusal.value)


def test_nor_is_an_age_at_death():
    cohort = samples.cohort()
    with pytest.raises(InputError, match="different values, as times or causes do"):
        loglik(cohort.assign(dead=cohort["exit"].where(cohort["dead"] == 1)))


def test_a_trial_in_days_gets_no_warning():
    years = symidm.load("colon")
    times = [name for name in years if name.startswith(("onset", "exit"))]
    days = years.drop(columns="entry").assign(**{name: 365.25 * years[name] for name in times})
    ours = symidm.fit_idm(days).expectancies(0, until=1826.25).set_index("quantity")["estimate"]
    theirs = symidm.fit_idm(years).expectancies(0, until=5).set_index("quantity")["estimate"]
    assert ours["years_ill"] / 365.25 == pytest.approx(theirs["years_ill"], rel=1e-4)


def test_ages_in_days_without_entry_get_one():
    ages = samples.cohort().drop(columns="entry")
    with pytest.warns(SymidmWarning, match="no 'entry' column"):
        loglik(ages.assign(onset=365.25 * ages["onset"], exit=365.25 * ages["exit"]))
