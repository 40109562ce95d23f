import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest

import symidm
from symidm import InputError, SymidmWarning, compare, fit_excess, fit_idm, fit_trv

COLON = symidm.load("colon").reset_index(drop=True).head(300)
PATIENTS = COLON.drop(columns="onset").assign(
    entry=60.0, exit=60 + COLON["exit"], population_hazard=0.01
)
YEARS = COLON.drop(columns="onset").assign(
    onset_left=COLON["onset"] / 2, onset_right=COLON["onset"]
)
pytestmark = pytest.mark.filterwarnings("ignore::symidm.SymidmWarning")


@pytest.fixture(scope="module")
def plain():
    return fit_idm(COLON)


def test_the_table(plain):
    larger = fit_idm(COLON, covariates="node4", clock="duration", fixed={"02:node4": 0})
    table = compare(plain, larger=pickle.loads(pickle.dumps(larger)))
    assert list(table.index) == [1, "larger"]
    assert list(table["parameters"]) == [6, 8]
    deviance = -2 * np.array([plain.loglik, larger.loglik])
    np.testing.assert_allclose(table["aic"], deviance + np.array([12, 16]))
    np.testing.assert_allclose(table["bic"], deviance + math.log(300) * np.array([6, 8]))
    assert table["delta_aic"].min() == 0


def test_the_same_people_in_another_form(plain):
    people = COLON.assign(id=COLON.index)
    late = people[people["exit"] > 1].assign(entry=1.0, x=1)
    early = people.assign(
        exit=people["exit"].clip(upper=1), dead=people["dead"] * (people["exit"] <= 1), x=0
    )
    split = fit_idm(pd.concat([late, early]), layout="spells", on01="x", regression="ph")
    assert len(compare(plain, fit_idm(COLON[::-1]), split)) == 3
    assert len(compare(fit_idm(COLON.assign(weight=2)), fit_idm(pd.concat([COLON] * 2)))) == 2
    assert (
        len(
            compare(fit_excess(PATIENTS), fit_excess(PATIENTS, clock="age", baseline="exponential"))
        )
        == 2
    )
    assert len(compare(fit_trv(COLON), fit_trv(COLON, tampering="rate", interval="midpoint"))) == 2


def changed(row, **cells):
    people = COLON.astype(float)
    people.loc[row, list(cells)] = list(cells.values())
    return people


@pytest.mark.parametrize(
    "people",
    [
        COLON[1:],
        changed(0, dead=0),
        changed(0, onset=np.nan),
        changed(0, onset=2.65),
        changed(0, entry=0.1),
        COLON.assign(onset=COLON["onset"].rename({0: 2, 2: 0}).clip(upper=COLON["exit"])),
        COLON.assign(weight=1.5),
        COLON.assign(onset=12 * COLON["onset"], exit=12 * COLON["exit"]),
        YEARS,
    ],
)
def test_other_people_are_refused(plain, people):
    with pytest.raises(
        InputError, match="fits 1 and 2: they differ in their people, times or weights"
    ):
        compare(plain, fit_idm(people))


def test_other_likelihoods_are_refused(plain):
    integrated, drawn = fit_trv(YEARS), fit_trv(YEARS, interval="random", seed=1)
    for first, second, message in [
        (plain, fit_trv(COLON), "explain different events"),
        (integrated, fit_trv(YEARS, interval="midpoint"), "treatment of onset intervals"),
        (integrated, fit_trv(YEARS, onset_prior="weibull:2,3"), "treatment of onset intervals"),
        (drawn, fit_trv(YEARS, interval="random", seed=2), "onsets drawn at random"),
        (
            fit_excess(PATIENTS),
            fit_excess(PATIENTS.assign(population_hazard=0.02)),
            "population's hazard",
        ),
        (plain, COLON, "it is a DataFrame"),
    ]:
        with pytest.raises(InputError, match=message):
            compare(first, second)
    with pytest.raises(InputError, match="two or more"):
        compare(plain)


def test_robust_fits_are_flagged(plain):
    with pytest.warns(SymidmWarning, match="fit 2 has robust errors"):
        compare(plain, fit_idm(COLON, robust=True))


def test_what_is_compared_holds_no_record(plain):
    assert len(json.dumps(dict(plain._basis))) < 100
