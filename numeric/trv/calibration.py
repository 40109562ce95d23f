"""The check of fit: observed against expected deaths, by age and state."""

import math
from itertools import pairwise, product

import numpy as np
import pandas as pd

from symidm.numeric.fitting.likelihood import Likelihood
from symidm.numeric.fitting.parts import KernelOnColumns, Part, slot_values
from symidm.numeric.integration.log_integral import node_shares
from symidm.numeric.tables.table import Rows
from symidm.numeric.tables.ties import tied_to
from symidm.numeric.trv.likelihood import Sample, by_stage, outcomes
from symidm.numeric.trv.model import Model, onset_name, outcome_kernel
from symidm.symbolic.expressions.stable import Array

_NODES = 32


def default_bands(low: float, high: float) -> Array:
    """Round ages that cut the range into at most about ten bands."""
    decade = 10.0 ** math.floor(math.log10((high - low) / 10))
    width = next(k * decade for k in (1, 2, 5, 10) if 10 * k * decade >= high - low)
    return np.arange(math.floor(low / width), math.ceil(high / width) + 1, dtype=float) * width


def _with_exact_onsets(
    model: Model, sample: Sample, coefficients: Array
) -> tuple[Rows, Array, Array]:
    """Rows of (person, first onset, share). An interval is spread by the onset's posterior."""
    cohort = sample.cohort
    wide = cohort.onset_left < cohort.onset_right
    exact = np.flatnonzero(cohort.counted & ~wide)
    pieces = [(exact, cohort.onset_right[exact], np.ones(len(exact)))]
    for seen, stratum in product(outcomes(sample), range(len(model.strata))):
        predictors = model.predictors(stratum, sample.centred)
        for number, people in by_stage(sample.members(stratum) & wide & seen.people, seen.passed):
            if not len(rows := np.flatnonzero(people)):
                continue
            cuts = [cohort.onset_left[rows], cohort.onset_right[rows]]
            onsets, log_weights = sample.prior.nodes(cuts, _NODES)
            on_columns = KernelOnColumns(
                outcome_kernel(model.stage(number), seen.dead), sample.columns(cohort.exit)
            )
            slots = slot_values(predictors, rows, coefficients)
            outcome = on_columns.kernel(
                {**on_columns.take(rows), **slots, onset_name(1): onsets}
            ).value
            shares = node_shares(outcome + log_weights)[1]
            pieces.append((np.tile(rows, _NODES), onsets.ravel(), shares.ravel()))
    person, onset, share = (np.concatenate(column) for column in zip(*pieces, strict=True))
    return person, onset, share


def deaths_by_age(model: Model, sample: Sample, coefficients: Array, bands: Array) -> pd.DataFrame:
    """A band includes its upper age; the first includes its lower age too."""
    cohort = sample.cohort
    person, first_onset, weight = _with_exact_onsets(model, sample, coefficients)
    weight = weight * cohort.weight_or_ones[person]
    entry, exit, dead = cohort.entry[person], cohort.exit[person], cohort.dead[person]
    onsets = [first_onset, *(ages[person] for ages in cohort.later_onsets)]
    data = {onset_name(stage): ages for stage, ages in enumerate(onsets, 1)}
    stratum = np.zeros(len(person)) if sample.stratum is None else sample.stratum[person]
    predictors = [model.predictors(s, sample.centred[:, person]) for s in range(len(model.strata))]
    band_at_exit = np.searchsorted(bands, tied_to(exit, bands)).clip(min=1) - 1

    records = []
    for number, final in by_stage(dead, [ages <= exit for ages in onsets]):
        state = ("well", "ill")[number] if number < 2 else f"stage {number}"
        begins = np.maximum(entry, onsets[number - 1]) if number else entry  # NaN if never reached
        ends = np.fmin(exit, onsets[number]) if number < len(onsets) else exit
        kernel = outcome_kernel(model.stage(number), False)
        for band, (low, high) in enumerate(pairwise(bands)):
            start, end = np.maximum(begins, low), np.minimum(ends, high)
            at_risk = start < end
            parts = [
                Part(
                    np.flatnonzero(rows & (stratum == s)),
                    KernelOnColumns(kernel, {"t": age, **data}),
                    own,
                    sign,
                )
                for s, own in enumerate(predictors)
                for sign, age, rows in ((1.0, start, at_risk & (start > 0)), (-1.0, end, at_risk))
            ]
            observed = weight[final & (band_at_exit == band)].sum()
            if at_risk.any() or observed:
                expected = Likelihood(parts, weight)(coefficients, 0).value
                years = weight[at_risk] @ (end - start)[at_risk]
                records.append((state, low, high, years, round(observed, 9), expected))
    names = ["state", "age_from", "age_to", "time_at_risk", "observed", "expected"]
    return pd.DataFrame(records, columns=names)


def with_ratios(counts: pd.DataFrame, level: float) -> pd.DataFrame:
    """Add observed/expected, with exact Poisson limits that take the expected count as known."""
    from scipy.special import gammaincinv

    observed, expected, tail = counts["observed"], counts["expected"], (1 - level) / 2
    return counts.assign(
        ratio=observed / expected,
        lower=gammaincinv(observed, tail).fillna(0.0) / expected,
        upper=gammaincinv(observed + 1, 1 - tail) / expected,
    )
