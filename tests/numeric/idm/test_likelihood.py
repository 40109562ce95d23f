"""The compiled likelihood and its derivatives, against mpmath and brute force."""

import mpmath as mp
import numpy as np
import pytest

from symidm import fit_idm
from symidm.numeric.fitting.random_effects import Loading
from symidm.numeric.idm.likelihood import with_effects
from symidm.symbolic.models.families import FAMILIES, baseline_names

from oracles import hazards
from oracles.idm import EVERY_HISTORY, loglik, marginal_loglik


def held_fit(names, **options):
    """Holding every parameter fixed skips the search."""
    fixed = {}
    for transition, name in zip(("01", "02", "12"), names, strict=True):
        pairs = zip(baseline_names(FAMILIES[name]), hazards.TYPICAL[name], strict=True)
        fixed |= {f"{transition}:{key}": sign * value for (key, sign), value in pairs}
    return fit_idm(EVERY_HISTORY, baseline=names, on01="x", fixed=fixed | {"01:x": 0.05}, **options)


def oracle(names, clock):
    def total(point):
        values = list(point)
        effect = values.pop(len(hazards.TYPICAL[names[0]]))
        families = [
            hazards.FAMILIES[n](*(values.pop(0) for _ in hazards.TYPICAL[n])) for n in names
        ]
        return mp.fsum(
            person["weight"] * loglik(person, families, [mp.exp(effect * person["x"]), 1, 1], clock)
            for person in EVERY_HISTORY.to_dict("records")
        )

    return total


@pytest.mark.parametrize(
    ("names", "clock"),
    [
        (["weibull", "lognormal", "gompertz"], "age"),
        (["gompertz", "exponential", "weibull"], "duration"),
        (["loglogistic", "weibull", "exponential"], "age"),
    ],
)
def test_value_and_derivatives_along_random_directions(names, clock):
    found = held_fit(names, clock=clock)._estimate
    point = found.coefficients.copy()
    if clock == "duration":
        point[-2:] = np.log([0.7, 8])  # a hazard that is singular at duration 0
    directions = np.random.default_rng(0).normal(size=(len(point), 2)) * np.abs(point[:, None]) / 10
    value, gradient, hessian, _ = found.refinable.at(4, point)(point)
    total = oracle(names, clock)
    expected = hazards.derivatives(
        lambda move: total(point + directions @ np.array(move)), [0, 0], 32
    )
    ours = value, gradient @ directions, directions.T @ hessian @ directions
    hazards.assert_derivatives(ours, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("matrix", "step", "tolerance"),
    [
        ([[0.15], [0.15], [0.15]], 0.1, 1e-7),
        ([[0.14, 0, 0], [0.06, 0.1, 0], [-0.05, 0.07, 0.12]], 0.5, 2e-5),
    ],
    ids=["one factor", "three"],
)
@pytest.mark.slow_if("three")
def test_effects_against_brute_force(matrix, step, tolerance):
    fit, matrix = held_fit(["weibull"] * 3), np.array(matrix)
    model, cells = fit._model.with_effect_slots(), np.argwhere(matrix)
    loadings = tuple(
        Loading("", 7 + index, factor, {model.regressions[row].formulas.effect_slot[0]: 1.0})
        for index, (row, factor) in enumerate(cells)
    )
    point = np.append(fit._estimate.coefficients, matrix[tuple(cells.T)])

    def brute(point):
        matrix[tuple(cells.T)] = point[7:]
        shapes = np.exp(point[[0, 3, 5]])
        return sum(
            person["weight"]
            * marginal_loglik(
                person,
                [point[1] + point[2] * person["x"], point[4], point[6]],
                shapes,
                matrix,
                step,
            )
            for person in EVERY_HISTORY.to_dict("records")
        )

    value, gradient, hessian, _ = with_effects(model, fit._sample, loadings, 4, point)(point)
    move = 1e-4 * np.random.default_rng(1).normal(size=len(point))
    below, at, above = (brute(point + k * move) for k in (-1, 0, 1))
    assert value == pytest.approx(at, abs=tolerance)
    assert gradient @ move == pytest.approx((above - below) / 2, rel=1e-4)
    assert move @ hessian @ move == pytest.approx(above - 2 * at + below, rel=1e-3)
