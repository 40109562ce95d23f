"""An illness-death likelihood that shares no code with symidm. Its inner loop is likelihood.c.

Everyone must enter well. A point has, by transition, a level, a steepness, any bends and the
covariates' effects; and last any shared sd. Time is in units of the median exit.
"""

import ctypes
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

FAMILIES = {
    "exponential": 0,
    "weibull": 0,
    "loglogistic": 1,
    "lognormal": 2,
    "gompertz": 3,
    "spline": 4,
}


@cache
def _terms():
    source = Path(__file__).with_suffix(".c")
    with tempfile.TemporaryDirectory() as folder:
        # Linked apart, or fast mathematics would change this process's rounding too.
        flags = ["-O3", "-ffast-math", "-march=native", "-fPIC", "-c", "-o", "terms.o"]
        subprocess.run(["cc", *flags, source], cwd=folder, check=True)
        subprocess.run(["cc", "-shared", "terms.o", "-lm", "-oterms.so"], cwd=folder, check=True)
        return ctypes.CDLL(f"{folder}/terms.so").terms


@cache
def _rule(count, singular):
    """Each node's distance from 0 and from 1, and its weight."""
    points, weights = np.polynomial.legendre.leggauss(count)
    if not singular:
        return (1 + points) / 2, (1 - points) / 2, weights / 2
    grid, step = np.linspace(-1, 1, count, retstep=True)
    reach = np.log(1.5 * count) if count < 90 else 6  # a shape near 0 has mass that far out
    logit = np.pi * np.sinh(reach * grid)
    low, high = 1 / (1 + np.exp(-logit)), 1 / (1 + np.exp(logit))
    return low, high, step * reach * np.pi * np.cosh(reach * grid) * low * high


def _paths(left, right, exit, dead, on_age, fineness):
    """The rows that likelihood.c sums: each onset that there may have been, and then none."""
    rows, last = [], exit if np.isnan(right) else right
    if left < last or left == right:
        singular = left < last / 5 or (not on_age and exit - last < (last - left) / 3)
        count = int(fineness * (24 if singular else 4 + 10 * (1 - left / last)))
        low, high, weights = _rule(count, singular) if left < last else np.ones((3, 1))
        onset = np.log(left + (last - left) * low)
        until = np.log(exit + 0 * low if on_age else exit - last + (last - left) * high)
        weight = np.log(weights * (last - left or 1)) - onset - dead * until
        rows += [(v, v, t, 1, 0, dead, w) for v, t, w in zip(onset, until, weight, strict=True)]
    if np.isnan(right):
        rows.append((np.log(exit), 0, 0, 0, dead, 0, -dead * np.log(exit)))
    return rows


def spline_basis(knots, x, slope=False):
    def piece(knot):
        return 3 * np.maximum(x - knot, 0) ** 2 if slope else np.maximum(x - knot, 0) ** 3

    shares = (knots[-1] - knots[1:-1]) / (knots[-1] - knots[0])
    bends = [
        piece(knot) - share * piece(knots[0]) - (1 - share) * piece(knots[-1])
        for knot, share in zip(knots[1:-1], shares, strict=True)
    ]
    return np.column_stack([0 * x, 1 + 0 * x, *bends] if slope else [1 + 0 * x, x, *bends])


class Likelihood:
    def __init__(self, cohort, case, fineness=1):
        self.case, self.unit = case, cohort["exit"].median()
        self.size = 2 + case.knots * (case.baseline == "spline")
        self.means = cohort[list(case.covariates)].mean().to_numpy(float)
        self.width = self.size + len(self.means)
        times = ["entry", "onset_left", "onset_right", "exit"]
        cohort = cohort.assign(**{name: cohort[name] / self.unit for name in times})
        self.spells = list(self._spells(*cohort[[*times, "dead"]].to_numpy().T))
        shares = np.linspace(0, 1, self.size)
        self.knots = np.log(
            [
                np.quantile(end[event], shares, method="inverted_cdf")
                for _, end, event in self.spells
            ]
        )
        self.slopes = [spline_basis(k, np.linspace(k[0], k[-1], 300), True) for k in self.knots]

        people = cohort.groupby([*times, "dead", *case.covariates], dropna=False).size()
        self.counts, rows = people.to_numpy(float), np.array(people.index.tolist(), float)
        entry, left, right, _, dead = rows.T[:5]
        self.late, on_age = np.flatnonzero(entry > 0), case.clock == "age"
        terms = [_paths(*row, on_age, fineness) for row in rows[:, 1:5]]
        terms += [_paths(np.nan, np.nan, age, 0, on_age, 1) for age in entry[self.late]]
        self.paths = np.array([path for term in terms for path in term]).T.copy()
        self.starts = np.cumsum([0, *map(len, terms)])
        self.centred = rows[:, 5:] - self.means
        self.constant = -np.log(self.unit) * self.counts @ (dead + (left == right))
        half = int(16 * fineness) if case.effects == "shared" else 0
        self.effect = np.arange(-half, half + 1) * (5 + fineness / 2) / max(half, 1)
        self.effect_weight = -(self.effect**2) / 2 - np.log(np.exp(-(self.effect**2) / 2).sum())
        self.arguments = [FAMILIES[case.baseline], self.size, int(on_age), 2 * half + 1, len(terms)]
        arrays = self.knots, self.effect, self.effect_weight, self.starts, self.paths
        self.arguments += [ctypes.c_void_p(array.ctypes.data) for array in arrays]
        self.free = np.ones(3 * self.width + 1, bool)
        self.free[-1] = case.effects == "shared"
        self.free[1 : -1 : self.width] = case.baseline != "exponential"
        # Each coefficient's column of the terms, and what it is multiplied by.
        own = [*range(1, self.size + 1), *[0] * len(self.means)]
        slots = [2 + k * (self.size + 1) + j for k in range(3) for j in own]
        design = np.column_stack([np.ones((len(rows), self.size)), self.centred])
        self.slots = np.array([*slots, 1])[self.free]
        self.design = np.column_stack([*[design] * 3, np.ones(len(rows))]).compress(self.free, 1)

    def _spells(self, entry, left, right, exit, dead):
        """By transition: start, end and event, with onsets mid-interval. Knots are put by them."""
        ill, dead = ~np.isnan(right), dead > 0
        change = np.where(ill, (left + right) / 2, exit)
        origin = change * (self.case.clock == "duration")
        yield entry, change, ill
        yield entry, change, dead & ~ill
        yield change - origin, exit - origin, dead & ill

    def blocks(self, point):
        full = np.zeros(len(self.free))
        full[self.free] = point
        return full[:-1].reshape(3, -1), full[-1]

    def is_spike(self, point):
        """Whether a spline has run off to a step, whose likelihood has levelled off."""
        own = self.blocks(point)[0][:, : self.size]
        return self.case.baseline == "spline" and np.abs(own).max() > 1e4

    def on_a_wall(self, point):
        """Whether a spline's hazard all but touches 0, and does not run off to a spike."""
        if self.case.baseline != "spline":
            return False
        pairs = zip(self.slopes, self.blocks(point)[0], strict=True)
        slopes = np.array([basis @ own[: self.size] for basis, own in pairs])
        return (slopes.min(axis=1) < 1e-3 * slopes.mean(axis=1)).any() and slopes.max() < 100

    def __call__(self, point, barrier=0.0):
        """The log-likelihood, its gradient and each person's. `barrier` repels a hazard from 0."""
        (blocks, sd), people = self.blocks(point), len(self.counts)
        own = np.ascontiguousarray(blocks[:, : self.size])
        value, gradient = self.constant, np.zeros(len(self.free))
        for k in range(3 * (self.case.baseline == "spline")):
            if not (slopes := self.slopes[k] @ own[k]).min() > 0:
                return -np.inf, None, None
            if barrier:
                value += barrier * np.log(slopes).mean()
                pull = barrier * (1 / slopes) @ self.slopes[k] / len(slopes)
                gradient[k * self.width :][: self.size] = pull
        stretch = self.centred @ blocks[:, self.size :].T
        stretch = np.vstack([stretch, stretch[self.late]])
        out = np.empty((len(stretch), 2 + 3 * (self.size + 1)))
        _terms()(own.ctypes, ctypes.c_double(sd), stretch.ctypes, out.ctypes, *self.arguments)
        if not max(np.abs(out[:, 0]).max(), np.abs(point).max()) < 1e6:  # beyond double precision
            return -np.inf, None, None
        out[self.late] -= out[people:]
        scores = out[:people].take(self.slots, axis=1) * self.design
        value += self.counts @ out[:people, 0]
        gradient = gradient[self.free] + self.counts @ scores
        sound = np.isfinite(value) and np.abs(gradient).max() < 1e50
        return (value, gradient, scores) if sound else (-np.inf, None, None)

    def point_of(self, reported, centres):
        """From the parameters as symidm's manual defines them, and its splines' central ages."""
        full, log_unit, baseline = [], np.log(self.unit), self.case.baseline
        for k in ("01", "02", "12"):
            own = {name[3:]: value for name, value in reported.items() if name[:3] == f"{k}:"}
            effects = [own[name] for name in self.case.covariates]
            shift = self.means @ effects
            if baseline == "spline":
                shape, centre = np.exp(own["log_shape"]), np.log(centres[f"{k}:centre"])
                bends = [own[f"spline{j}"] for j in range(1, self.size - 1)]
                full += own["level"] + shape * (log_unit - centre), shape, *bends
            elif baseline == "gompertz":
                full += own["log_alpha"] + log_unit - shift, own["beta"] * np.exp(log_unit - shift)
            else:
                steep = own.get("log_shape", -own.get("log_sdlog", 0))
                full += np.exp(steep) * (log_unit - own["Intercept"] - shift), steep
            full += effects
        return np.array([*full, reported.get("sd", 0)])[self.free]
