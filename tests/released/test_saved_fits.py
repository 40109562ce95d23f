"""A saved fit that a release wrote opens whole, and predicts what its fit predicted."""

import json
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import symidm

from released.saved_fits import FOLDER, as_data

NAMES = sorted(path.stem for path in FOLDER.glob("*.json"))
KINDS = "idm", "trv", "excess", "prevalence"


def assert_as_released(found, name):
    expected = json.loads((FOLDER / "predictions" / f"{name}.json").read_text())
    for table, columns in expected.items():
        for column, values in columns.items():
            # Within what predictions promise, so that a later release may take other rules.
            tolerance = 3e-5 if column in ("estimate", "prevalence", "odds") else 1e-3
            pair = (np.array(each, float) for each in (found[table][column], values))
            np.testing.assert_allclose(*pair, tolerance, 1e-7, err_msg=f"{table}: {column}")


@pytest.mark.slow_unless("idm$", "trv$", "excess$")
@pytest.mark.parametrize("name", NAMES)
def test_it_predicts_as_it_did(name):
    assert_as_released(as_data(symidm.load_fit(FOLDER / f"{name}.json")), name)


def test_all_open_with_their_figures():
    assert set(KINDS) < set(NAMES)
    for name in NAMES:
        stated = json.loads((path := FOLDER / f"{name}.json").read_text())
        fit = symidm.load_fit(path)
        assert (fit.loglik, [*fit.warnings]) == (stated["loglik"], stated["warnings"])
        assert [*fit.covariance] == [parameter["name"] for parameter in stated["parameters"]]


@pytest.mark.slow
def test_each_kind_predicts_in_a_new_process():
    script = (
        "import json, sys, symidm\n"
        "from released.saved_fits import as_data\n"
        "print(json.dumps([as_data(symidm.load_fit(path)) for path in sys.argv[1:]]))"
    )
    paths = [FOLDER / f"{name}.json" for name in KINDS]
    printed = subprocess.check_output([sys.executable, "-c", script, *paths], cwd=FOLDER.parents[1])
    for found, name in zip(json.loads(printed), KINDS, strict=True):
        assert_as_released(found, name)


def test_the_record_of_a_rate_with_steps_is_the_solution_of_its_equations():
    """It is not what the release gave, whose convolution took a step for a constant."""
    record = json.loads((FOLDER / "predictions" / "prevalence-cases.json").read_text())
    (a,) = record["parameters"]["estimate"]

    def well_and_ill(z, age):
        people = [1, 0]
        pieces = (10, 30, 0), (30, min(age, 60), a * z * np.pi / 3), (60, max(age, 60), 3 * a * z)
        for *span, rate in pieces:

            def change(age, people, rate=rate):
                death = np.exp(-10 + 0.09 * age)
                return np.array([[-rate - death, 0], [rate, -2 * death]]) @ people

            people = solve_ivp(change, span, people, rtol=1e-11, atol=1e-13).y[:, -1]
        return people

    states = [0.75 * well_and_ill(1, age) + 0.25 * well_and_ill(2, age) for age in (50, 80)]
    assert record[""]["odds"] == pytest.approx([ill / well for well, ill in states], rel=1e-8)
