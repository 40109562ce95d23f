"""Files that other programs wrote, and that the project may not ship."""

import numpy as np
import pytest

from symidm import fit_excess, fit_trv, load


@pytest.fixture
def files(reference_data):
    return reference_data / "cases" / "files"


@pytest.mark.parametrize(
    "name",
    [
        *(f"cohort.{kind}" for kind in ("csv", "sav", "rds", "ods", "zip")),
        *("blank_text.xpt", "dead_labelled.dta", "redcap_notes.csv", "r_write_table.txt"),
        *("long_strings.dta", "workspace.RData"),
    ],
)
def test_a_cohort(files, name):
    fit = fit_trv(load(files / name))
    assert (fit.n, fit.loglik) == (198, pytest.approx(-424.315241, abs=1e-6))


def test_rows_that_sas_deleted_stay_deleted(files):
    assert len(load(files / "deleted_rows.sas7bdat")) == 32


def test_local_days(files):
    assert load(files / "berlin.rds")["day"].astype(str).tolist() == ["2000-01-01", "2000-07-01"]


def test_sas_dates(files):
    pair = (load(files / f"dates_before_1987{end}") for end in (".xpt", "_ref.csv"))
    assert next(fits := map(fit_trv, pair)).loglik == pytest.approx(next(fits).loglik, abs=1e-9)


@pytest.mark.parametrize("name", ["ref", "40_to_44", "extra_columns", "long_sex", "wide"])
def test_a_life_table(files, name):
    fit = fit_excess(load(files / "patients.csv"), life_table=load(files / f"life_{name}.csv"))
    assert fit.relative_survival(10)["estimate"].item() == pytest.approx(0.93035, abs=5e-6)


def test_probabilities_of_death(files):
    patients, table = load(files / "patients.csv"), load(files / "life_qx.csv")
    hazards = -np.log1p(-table["qx"].to_numpy()[patients["exit"].astype(int)])
    expected = fit_excess(patients.assign(population_hazard=hazards))
    assert fit_excess(patients, life_table=table).loglik == pytest.approx(expected.loglik, abs=1e-8)
