"""Sums through linear forms, against the plain chain rule on the same kernels."""

import warnings

import numpy as np
import pytest

from symidm import SymidmWarning, fit_idm, simulate_idm
from symidm.numeric.fitting import likelihood


@pytest.fixture(scope="module")
def cohort():
    return simulate_idm(400, regression="ph", seed=1)


@pytest.mark.parametrize(
    "options",
    [
        {"cuts": [72, 80]},
        pytest.param(
            {"cuts": [72, 80], "effects": "gamma", "fixed": {"variance": 0.04}},
            marks=pytest.mark.slow,
        ),
        pytest.param({"baseline": "spline,weibull,spline", "knots": 2}, marks=pytest.mark.slow),
        pytest.param({"smooth": True, "knots": 2, "clock": "duration"}, marks=pytest.mark.slow),
        {"baseline": "spline", "knots": 2, "regression": "aft"},
        *(
            pytest.param({"baseline": "spline", "regression": "aft"} | more, marks=pytest.mark.slow)
            for more in (
                {"knots": 3, "clock": "duration", "on02": "1"},
                {"knots": 2, "on01": "1", "effects": "gamma", "fixed": {"variance": 0.04}},
                {"knots": 2, "on12": "x + onset"},
                {"knots": 3, "baseline": "weibull,spline,spline"},
            )
        ),
    ],
)
def test_sums_through_linear_forms_are_those_through_slots(cohort, options, monkeypatch):
    counted = cohort.assign(weight=np.arange(len(cohort)) % 3)
    with warnings.catch_warnings(action="ignore", category=SymidmWarning):  # of hazards at 0
        found = fit_idm(
            counted, covariates="x", starts=1, **{"regression": "ph"} | options
        )._estimate
    point = found.coefficients * (1 + 1e-3 * np.cos(np.arange(len(found.coefficients))))
    fast = found.refinable.at(0, point)
    through_forms = fast(point)
    assert any(isinstance(block, likelihood.FormBlock) for block in fast._kept.values())
    monkeypatch.setattr(likelihood, "linear_forms", lambda *_: None)
    for ours, theirs in zip(through_forms[:3], found.refinable.at(0, point)(point), strict=False):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-8 * np.abs(theirs).max())
