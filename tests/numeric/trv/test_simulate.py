import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad

from symidm import InputError, simulate_trv, study_trv
from symidm.numeric.simulation.sampling import age_at
from symidm.symbolic.models.families import FAMILIES

from oracles import hazards


@pytest.mark.parametrize("name", FAMILIES)
def test_inversion_of_each_cumulative_hazard(name):
    family, point = FAMILIES[name], hazards.TYPICAL[name]
    values = {
        p.name: np.exp(v) if p.is_positive else v
        for p, v in zip(family.parameters, point, strict=True)
    }
    targets = np.array([1e-12, 0.01, 1, 30])
    with mp.workdps(40):
        back = [
            float(hazards.FAMILIES[name](*point)[0](mp.mpf(age)))
            for age in age_at(family, values, targets)
        ]
    np.testing.assert_allclose(back, targets, rtol=1e-10)


def test_the_share_who_enter_is_the_exact_one():
    def gompertz(t, alpha, beta):
        return np.exp(-alpha / beta * np.expm1(beta * t))

    def enters(age):
        onset = stats.weibull_min(5, scale=95)
        ill = quad(lambda y: onset.pdf(y) * gompertz(y + 1.6 * (age - y), 1e-5, 0.105), 0, age)[0]
        return (onset.sf(age) * gompertz(age, 1e-5, 0.105) + ill) * gompertz(age, 1.2e-5, 0.125)

    share, size = quad(enters, 45, 83)[0] / 38, 400_000
    entered = len(simulate_trv(size, gamma=1.6, seed=1))
    assert abs(entered / size - share) < 3.5 * np.sqrt(share * (1 - share) / size)


def test_a_window_hides_the_same_onsets():
    exact, hidden = simulate_trv(seed=2), simulate_trv(seed=2, onset_window=8)
    pd.testing.assert_frame_equal(exact.drop(columns="onset"), hidden[["entry", "exit", "dead"]])
    ill = hidden.assign(onset=exact["onset"]).dropna()
    assert len(ill) == exact["onset"].count()
    assert (np.diff(ill[["onset_left", "onset", "onset_right", "exit"]]) >= 0).all()
    assert stats.kstest(ill["onset"] - ill["onset_left"], stats.uniform(0, 8).cdf).pvalue > 1e-3


@pytest.mark.slow
def test_a_study_does_not_depend_on_the_number_of_processes():
    steps = []
    one = study_trv(3, gammas=[1.6], sizes=[500], seed=1, progress=lambda *step: steps.append(step))
    pd.testing.assert_frame_equal(one, study_trv(3, gammas=[1.6], sizes=[500], seed=1, jobs=2))
    assert steps == [(1, 3), (2, 3), (3, 3)]
    assert one.query("parameter == 'gamma'")["bias"].nunique() == 4


def test_failed_fits_are_counted():
    study = study_trv(10, gammas=[1.2], sizes=[8], treatments=["exact"], seed=1)
    assert (study["failed"] > 0).all()
    assert (study["failed"] + study["runs"] == 10).all()


@pytest.mark.parametrize(
    "options",
    [
        {"people": 0},
        {"gamma": -1},
        {"baseline": "weibull"},
        {"onset_weibull": (0, 1)},
        {"seed": -1},
    ],
)
def test_bad_settings_are_refused(options):
    with pytest.raises(InputError):
        simulate_trv(**options)
