"""Subsamples and threads change the way to the maximum, and not where it ends."""

import numpy as np
import pytest

import symidm
from symidm.numeric.fitting import blocks, climber, likelihood, parts
from symidm.numeric.fitting.summits import Summits

COHORTS = {
    "trv": lambda: symidm.simulate_trv(120_000, seed=3),
    "idm": lambda: symidm.simulate_idm(70_000, seed=3),
}
COHORTS["strata"] = lambda: COHORTS["trv"]().assign(site=lambda table: table.index % 3)
FITS = {
    "trv": symidm.fit_trv,
    "strata": lambda table: symidm.fit_trv(table, strata="site"),
    "idm": lambda table: symidm.fit_idm(table, covariates="x"),
}


@pytest.mark.parametrize("method", FITS)
@pytest.mark.parametrize("order", [None, ["dead", "exit"]])
@pytest.mark.slow_if("order1-idm")
def test_a_subsample_leads_to_the_same_fit(monkeypatch, method, order):
    table = COHORTS[method]()
    table = table.sort_values(order) if order else table
    quick = FITS[method](table)
    assert climber.subsample_of(quick._estimate.refinable.at(0, None))
    monkeypatch.setattr(climber, "subsample_of", lambda *_: None)
    plain = FITS[method](table)
    gaps = (quick.parameters - plain.parameters).div(plain.parameters["se"], axis=0).abs()
    assert gaps["estimate"].max() < 1e-4
    assert gaps["se"].max() < 1e-3
    assert quick.loglik == pytest.approx(plain.loglik, abs=1e-6)


@pytest.mark.parametrize("method", FITS)
@pytest.mark.slow_if("idm")
def test_every_digit_is_the_same_on_any_number_of_threads(monkeypatch, method):
    monkeypatch.setattr(likelihood, "_THREADED_CELLS", 0)
    monkeypatch.setattr(parts, "_LONG_BLOCK", 5000)
    table, results = COHORTS[method](), []
    for threads in (1, 2, 4):
        monkeypatch.setenv("OMP_NUM_THREADS", str(threads))
        assert blocks.thread_count() == threads
        results.append(FITS[method](table).to_dict())
    assert results[0] == results[1] == results[2]


def test_an_error_in_a_thread_reaches_the_caller(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "4")
    with pytest.raises(ZeroDivisionError):
        blocks.in_threads(lambda number: 1 / (number - 70), range(100))


def test_a_fit_keeps_its_data_when_the_table_changes(mgus2):
    fit = symidm.fit_trv(mgus2, covariates="entry")
    before = fit.check_fit()
    for name in ("entry", "onset", "exit"):
        mgus2.loc[:, name] *= 12
    np.testing.assert_array_equal(fit.check_fit()["expected"], before["expected"])


@pytest.mark.slow
def test_a_rehearsal_on_a_subsample_finds_the_higher_of_two_maxima(reference_data, monkeypatch):
    cav = symidm.load(reference_data / "cases/cohorts/cav.csv")
    repeats, tried, promising = 130, [], Summits._promising
    monkeypatch.setattr(Summits, "_promising", lambda *a: tried.append(a) or promising(*a))
    cohort = cav.loc[cav.index.repeat(repeats)].sample(frac=1, random_state=1)
    fit = symidm.fit_idm(cohort, baseline="gompertz")
    assert tried
    assert fit.loglik / repeats == pytest.approx(-1486.0439, abs=1e-3)
    assert fit.rivals["loglik"].iloc[0] / repeats == pytest.approx(-1493.089, abs=1e-2)
