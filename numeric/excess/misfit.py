"""A score test of the excess hazard's shape, which needs the population's hazard only at deaths.

The alternative multiplies the fitted hazard by a factor of its own in each of a few bands of time.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from symidm.numeric.cohorts.layout import Hazard
from symidm.numeric.excess.likelihood import POPULATION_HAZARD, log_survival_of, outcomes
from symidm.numeric.fitting.estimation import Estimate
from symidm.numeric.tables.cohort import Cohort
from symidm.numeric.tables.weights import look_like_counts
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note, Option, Personal, Phrase, Words

_MOST_BANDS, _FEWEST_BANDS, _DEATHS_A_BAND = 8, 4, 25
_ROUNDS = 20
# A p-value, and the gap in relative survival that matters at it. A large cohort rejects every
# family by a hair; but its limits are narrow, and so a smaller gap misleads.
_ALARMS = (1e-4, 0.05), (1e-20, 0.03)


@np.errstate(all="ignore")
def misfit(cohort: Cohort, hazard: Hazard, usual: Array, found: Estimate) -> Iterator[Note]:
    """A warning, if the misfit is both beyond doubt and large enough to matter."""
    from scipy.special import chdtrc

    deaths = np.flatnonzero(cohort.dead & cohort.counted)
    weight = cohort.weight_or_ones
    data = {"t": cohort.exit[deaths], POPULATION_HAZARD: usual[deaths]}
    dying, living = (outcomes(hazard, found.coefficients, deaths, data, dead) for dead in (1, 0))
    shares = 1 - usual[deaths] * np.exp(living[0] - dying[0])  # of the hazard that is excess
    # Weights that may not be numbers of people must not make noise look sure.
    are_counts = not cohort.sampled and look_like_counts(weight[deaths])
    counts = weight[deaths] if are_counts else np.ones(len(deaths))
    bands = min(int(shares @ counts / _DEATHS_A_BAND), _MOST_BANDS) if shares.min() >= -1e-9 else 0
    if bands < _FEWEST_BANDS or found.refinable.penalty:
        return
    steps, excess = np.linspace(0, 1, bands + 1)[1:-1], shares.clip(0) * weight[deaths]
    inner = np.unique(np.quantile(data["t"], steps, weights=excess, method="inverted_cdf"))
    edges = np.unique([cohort.entry.min(), *inner, cohort.exit.max()])

    band = np.searchsorted(edges[1:-1], data["t"])
    by_band = partial(np.bincount, band, minlength=len(edges) - 1)
    expected, exposure = _by_band(cohort, hazard, found, weight, edges)
    score = by_band(weight[deaths] * shares) - expected
    # Only what the model's own parameters cannot take up counts.
    root = np.sqrt(weight[deaths] ** 2 / counts)
    own, theirs = root * shares, root * (dying[1] - living[1]).T[list(found.free)]
    if not all(np.isfinite(each).all() for each in (score, theirs)):
        return
    squares = by_band(own**2)
    taken = np.array([by_band(own * axis) for axis in np.linalg.qr(theirs.T).Q.T], ndmin=2)
    variances, axes = np.linalg.eigh(np.diag(squares) - (taken.T @ taken if taken.size else 0))
    kept = variances > 1e-3 * squares.min()
    statistic = ((score @ axes[:, kept]) ** 2 / variances[kept]).sum()
    p_value = chdtrc(kept.sum(), statistic) if kept.any() else 1.0
    if p_value >= max(sure for sure, _ in _ALARMS):
        return

    factors = np.ones(len(expected))
    for _ in range(_ROUNDS):  # each band's best factor, by expectation and maximisation
        raised = shares * factors[band]
        factors = by_band(weight[deaths] * raised / (1 - shares + raised)) / expected
    start, end, gap = _largest_gap(cohort, edges, expected / exposure, factors)
    if any(p_value < sure and abs(gap) > material for sure, material in _ALARMS):
        family = hazard.regressions[0].formulas.family
        remedy: Words = "Take more knots or other cuts"
        if not (family.constants or family.cuts):
            remedy = Phrase(
                "Take a spline: {option}",
                option=Option("--baseline spline --knots 3", "baseline='spline', knots=3"),
            )
        yield (
            Note(
                "excess_misfit",
                "The {family} baseline does not follow the deaths: relative survival {span} is "
                "about {gap:.2f} too {side}.",
                "{remedy}. With a life table, {check} shows the model beside the Pohar Perme "
                "estimate.",
                family=family.name,
                gap=abs(gap),
                side="high" if gap > 0 else "low",
                remedy=remedy,
                span=Personal(f"from time {start:.3g} to {end:.3g}", "over some of the time"),
                check=Option("--check-fit", "check_fit()"),
            )
        )


def _largest_gap(
    cohort: Cohort, edges: Array, rates: Array, factors: Array
) -> tuple[float, float, float]:
    """Between the survival under the bands' `rates`, and under those times the `factors`.

    It runs from time 0 if most patients do. On the age clock nobody is followed through all the
    bands, so it runs over the mean follow-up, within one of them.
    """
    rows = np.flatnonzero(cohort.counted)
    firsts = np.flatnonzero(cohort.take(cohort.counted).first)
    entry, exit = cohort.entry[rows[firsts]], np.maximum.reduceat(cohort.exit[rows], firsts)
    if np.median(entry) == 0:
        starts, ends = np.zeros(len(rates)), edges[1:]
        ours, best = (np.cumsum(each * np.diff(edges)) for each in (rates, rates * factors))
    else:
        starts, ends = edges[:-1], np.minimum(edges[1:], edges[:-1] + (exit - entry).mean())
        ours, best = rates * (ends - starts), rates * factors * (ends - starts)
    gaps = np.exp(-ours) - np.exp(-best)
    worst = np.abs(gaps[: max(len(gaps) - 1, 1)]).argmax()  # few reach the end of the last band
    return starts[worst], ends[worst], gaps[worst]


def _by_band(
    cohort: Cohort, hazard: Hazard, found: Estimate, weight: Array, edges: Array
) -> tuple[Array, Array]:
    """The excess deaths that the model expects, and the time at risk."""
    rows, totals = np.flatnonzero(cohort.counted), []
    entry, exit, weight = cohort.entry[rows], cohort.exit[rows], weight[rows]
    log_survival = log_survival_of(hazard, found.coefficients, rows)
    for edge in edges:
        times = np.minimum(np.maximum(entry, edge), exit)
        totals.append((-weight @ log_survival(times), weight @ times))
    expected, exposure = np.diff(totals, axis=0).T
    return expected, exposure
