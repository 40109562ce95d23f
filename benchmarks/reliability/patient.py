"""A patient search: BFGS from many random starts, and a test of each point where it ends."""

from typing import NamedTuple

import numpy as np

from reliability.likelihood import Likelihood


class End(NamedTuple):
    loglik: float
    regular: bool
    """Whether it is a maximum, strict or with a hazard at 0, and not on the way to an edge."""
    point: list[float]


def _random_start(likelihood, random, wildness):
    case, full, powers = likelihood.case, [], []
    spreads = np.sqrt(np.average(likelihood.centred**2, 0, likelihood.counts))
    for start, end, event in likelihood.spells:
        typical, spread = np.median(end[event]), np.log(end[event]).std() + 0.02
        power = np.exp(0.7 * wildness * random.normal()) / spread
        powers.append(power := 1.0 if case.baseline == "exponential" else power)
        events = event.sum() * np.exp(wildness * random.normal())
        if case.baseline == "gompertz":
            slope = (power - 1 + 2 * wildness * random.normal() / spread) / typical
            exposure = (np.exp(slope * end) - np.exp(slope * start)).sum() / slope
            full += np.log(events / exposure), slope
        else:
            level = np.log(events / (end**power - start**power).sum())
            shrink = 0.6 if case.baseline == "lognormal" else 1
            steep = power if case.baseline == "spline" else np.log(shrink * power)
            full += shrink * level, steep, *[0] * (likelihood.size - 2)
        full += list(0.6 * wildness * spread * random.normal(size=len(spreads)) / spreads)
    return np.array([*full, random.uniform(0.1, 1.5) / np.median(powers)])[likelihood.free]


def _inverse(information):
    scale = np.sqrt(np.abs(information.diagonal())) + 1e-100
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    vectors = vectors / scale[:, None]
    return (vectors / np.maximum(np.abs(values), 1e-13)) @ vectors.T, values[0] > 1e-13


def _bfgs(likelihood, point, barrier=0.0, enough=1e-6, steps=160):
    """Its metric starts, and now and then starts again, from the people's scores."""
    value, gradient, scores = likelihood(point, barrier)
    share = 1.0
    for count in range(steps if np.isfinite(value) else 0):
        if count in (0, 2, 4, 7, 12, 60, 110):
            inverse = _inverse((scores.T * likelihood.counts) @ scores)[0]
        step, share = inverse @ gradient, min(1, 9 * share)
        if not step @ gradient > enough or share < 1e-6:
            break
        step *= share
        for _ in range(16):
            new, slope, scores = likelihood(point + step, barrier)
            if new > value + 0.05 * step @ gradient:
                break
            step, share = step / 3, share / 3
        else:
            break
        change = gradient - slope
        if step @ change > 0:
            left = np.eye(len(step)) - np.outer(step, change) / (step @ change)
            inverse = left @ inverse @ left.T + np.outer(step, step) / (step @ change)
        point, value, gradient = point + step, new, slope
    return value, point


def _settles(likelihood, point):
    """Newton's steps on differences of the gradient. Towards an edge, variances keep growing."""
    value, gradient, scores = likelihood(point)
    information, last = (scores.T * likelihood.counts) @ scores, None
    information[-1, -1] += likelihood.case.effects == "shared"  # at sd 0 its scores vanish
    idle = 0
    for _ in range(20):
        axes = np.linalg.cholesky(_inverse(information)[0]) * 1e-5
        slopes = [likelihood(point + axis) for axis in axes.T]
        if not all(np.isfinite(slope[0]) for slope in slopes):
            break
        inner = axes.T @ np.transpose([gradient - slope[1] for slope in slopes])
        inverse, definite = _inverse(inner + inner.T)
        covariance = 2 * axes @ inverse @ axes.T
        step, variances = covariance @ gradient, covariance.diagonal()
        if still := step @ gradient < 1e-5:
            if definite and last is not None and np.abs(np.log(variances / last)).max() < 0.03:
                return value, True, point
            if (idle := idle + 1) > 3:
                break
        for _ in range(1 if still else 8):
            new, slope, _ = likelihood(point + step)
            if new > value - 1e-7:
                break
            step = step / 3
        else:
            break
        point, value, gradient, last = point + step, new, slope, variances
    return value, False, point


@np.errstate(all="ignore")
def examine(fine, finest, point):
    """Finish a climb under a fine rule. None if a finer one does not bear out its height."""
    value, point = _bfgs(fine, point, steps=40)
    if not np.isfinite(value):
        return None
    try:
        if fine.on_a_wall(point):  # it has jammed there, and a barrier lets it slide
            eased = point
            for barrier in (0.3, 0.03, 0.003):
                eased = _bfgs(fine, eased, barrier, enough=1e-5, steps=50)[1]
            point = max(point, _bfgs(fine, eased, steps=10)[1], key=lambda x: fine(x)[0])
        value, regular, point = _settles(fine, point)
        regular |= bool(fine.on_a_wall(point))
    except np.linalg.LinAlgError:
        regular = False
    height = finest(point)[0]
    if not abs(height - value) < 0.5:
        return None
    return End(height, regular and bool(abs(height - value) < 0.01), point.tolist())


@np.errstate(all="ignore")
def search(cohort, case, starts):
    """The highest ends, down to the first strict maximum.

    It stops after a third of the `starts` if those have all ended at one height.
    """
    rough, fine, finest = (Likelihood(cohort, case, fineness) for fineness in (1, 2, 4))
    random, tops, ends = np.random.default_rng(0), [], []
    for index in range(starts):
        point = _random_start(rough, random, (0.3, 1.0, 1.6)[index % 3])
        try:
            if case.baseline == "spline":
                point = _bfgs(rough, point, barrier=1.0, enough=0.1)[1]
            tops.append(_bfgs(rough, point, enough=3e-4))
        except np.linalg.LinAlgError:
            continue
        heights = [top[0] for top in tops if top[0] > -np.inf]
        if len(heights) == starts // 3 > 2 and np.ptp(heights) < 3e-3:
            break
    last = np.inf
    for value, point in sorted(tops, key=lambda top: -top[0]):
        # Climbs that jam against one edge end at many heights, a little apart.
        if last - value > (0.05 if len(ends) > 1 else 3e-3) and (
            end := examine(fine, finest, point)
        ):
            ends.append(end)
            if end.regular and (not fine.on_a_wall(end.point) or len(ends) > 2):
                break
        last = value
    return ends
