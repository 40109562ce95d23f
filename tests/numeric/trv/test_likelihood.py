"""The compiled likelihood, gradient and Hessian against mpmath."""

import mpmath as mp
import numpy as np
import pandas as pd
import pytest

import symidm
from symidm.numeric.fitting import likelihood, parts

from oracles import hazards
from oracles.trv import loglik

nan = np.nan
NAMES = ["entry", "onset_left", "onset_right", "second", "exit", "dead", "x", "weight"]
EXACT = pd.DataFrame(
    [
        (60, nan, nan, nan, 80, 1, 0.3, 1),
        (0, nan, nan, nan, 70, 0, -1, 2),  # entry at birth
        (0, 0, 0, nan, 40, 1, 0.5, 1),  # ill from birth
        (30, 0, 0, 35, 45, 0, 0.1, 1),
        (55, 62, 62, nan, 71, 1, 1.2, 3),  # incident
        (55, 62, 62, 64, 66, 0, 0, 1),
        (65, 50, 50, 60, 77, 1, -0.4, 1),  # prevalent
        (65, 75, 75, nan, 75, 1, 0.9, 1),  # onset at exit
        (65, 65, 65, nan, 68, 0, 0.2, 1),  # onset at entry
    ],
    columns=NAMES,
)
INTERVALS = pd.DataFrame(
    [
        (55, 60, 65, nan, 71, 1, 0.4, 1),
        (62, 60, 65, 67, 69, 0, -0.5, 2),  # straddles entry
        (50, 0, 50, nan, 58, 1, 0.1, 1),  # from birth to entry
        (0, 0, 20, nan, 58, 0, 1, 1),
    ],
    columns=NAMES,
)


def compiled(people, **options):
    """The likelihood at a fine rule. Holding every parameter fixed skips the search."""
    baseline, point = options["baseline"], hazards.TYPICAL[options["baseline"]]
    stem = "hazard_ratio" if options.get("tampering") == "rate" else "gamma"
    family = symidm.symbolic.models.families.FAMILIES[baseline]
    fixed = {
        p.name: np.exp(v) if p.is_positive else v
        for p, v in zip(family.parameters, point, strict=True)
    }
    fixed |= {stem: 1, stem + "2": 1} | ({"phi:x": 0} if "covariates" in options else {})
    fit = symidm.fit_trv(people, later_onsets=["second"], fixed=fixed, **options)
    return fit._estimate.refinable.at(3, fit._estimate.coefficients)


def oracle(people, baseline, tampering="lifetime", **more):
    size = len(hazards.TYPICAL[baseline])

    def total(p):
        family = hazards.FAMILIES[baseline](*p[:size])
        gammas = [mp.exp(g) for g in p[size : size + 2]]
        phi = p[size + 2] if len(p) > size + 2 else 0
        return mp.fsum(
            person["weight"]
            * loglik(person, family, gammas, mp.exp(phi * person["x"]), tampering, **more)
            for person in people.to_dict("records")
        )

    return total


@pytest.mark.parametrize("tampering", ["lifetime", "rate"])
@pytest.mark.parametrize("baseline", hazards.FAMILIES)
@pytest.mark.slow_unless("gompertz", "weibull")
def test_exact_onsets(baseline, tampering):
    point = np.array([*hazards.TYPICAL[baseline], 0.3, 0.6, 0.1])
    ours = compiled(EXACT, baseline=baseline, tampering=tampering, covariates="x")(point)
    hazards.assert_derivatives(ours, hazards.derivatives(oracle(EXACT, baseline, tampering), point))


@pytest.mark.parametrize("slope", [0, 1e-18, -1e-9, 0.012, -0.05, 0.1])
@pytest.mark.parametrize("effects", [[], [0.1]], ids=["summed", "by row"])
def test_gompertz_at_and_around_slope_zero(slope, effects):
    point = np.array([-4, slope, 0.3, 0.6, *effects])
    ours = compiled(EXACT, baseline="gompertz", **({"covariates": "x"} if effects else {}))(point)
    hazards.assert_derivatives(ours, hazards.derivatives(oracle(EXACT, "gompertz"), point))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("baseline", "start", "prior", "density"),
    [
        ("gompertz", [-9, 0.08], "uniform", lambda y: 1),
        ("gompertz", [-4, 0], "weibull:5,67", lambda y: y**4 * mp.exp(-((y / 67) ** 5))),
        ("weibull", [1.7, 4.4], "weibull:0.6,40", lambda y: y**-0.4 * mp.exp(-((y / 40) ** 0.6))),
    ],
)
def test_interval_onsets(baseline, start, prior, density):
    point = np.array([*start, 0.3, 0.6])
    ours = compiled(INTERVALS, baseline=baseline, onset_prior=prior)(point)
    expected = hazards.derivatives(oracle(INTERVALS, baseline, prior=density), point)
    hazards.assert_derivatives(ours, expected, rtol=1e-7)


def test_blocks_their_cache_and_threads_do_not_change_the_sum(monkeypatch):
    people, point = pd.concat([EXACT, INTERVALS] * 7), np.array([-9, 0.08, 0.3, 0.6, 0.1])
    whole = compiled(people, baseline="gompertz", covariates="x")(point)
    monkeypatch.setattr(parts, "BLOCK_CELLS", 3)
    monkeypatch.setattr(parts, "_FEWEST_ROWS", 1)
    monkeypatch.setattr(likelihood, "KEPT_CELLS", 40)
    blocked = compiled(people, baseline="gompertz", covariates="x")
    for _ in range(2):
        hazards.assert_derivatives(blocked(point), whole[:3], rtol=1e-12)
    assert 0 < len(blocked._kept) < len(blocked._plan[0])
    alone = blocked(point)
    monkeypatch.setattr(likelihood, "_THREADED_CELLS", 0)
    assert all(np.array_equal(a, b) for a, b in zip(alone, blocked(point), strict=True))
