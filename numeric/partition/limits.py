"""Limits for a partition's estimates: by the delta method, or from replicates."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from symidm.numeric.fitting.blocks import one_blas_thread
from symidm.numeric.partition.estimates import Estimates, estimates_of, with_sums
from symidm.numeric.partition.inputs import Inputs
from symidm.numeric.partition.integrate import over_period, slopes_at_year, standard_size
from symidm.numeric.partition.sources import Source
from symidm.numeric.results.intervals import normal_quantile
from symidm.symbolic.errors import FitError, InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note
from symidm.symbolic.progress import tracked, working


@one_blas_thread()
@working("Limits")
def by_delta_method(found: Estimates, inputs: Inputs, years: Array, level: float) -> Estimates:
    slopes = [slopes_at_year(inputs, year) for year in tracked(years, "Years")]
    if len(found.period):
        terms_in = partial(slopes_at_year, inputs, only="term")
        slopes.append(over_period(inputs, terms_in, years[0], years[-1], -1))
    errors = inputs.standard_errors([row[3] for each in slopes for row in with_sums(each)])
    margin = normal_quantile(level) * errors / standard_size(inputs)
    return found.with_limits(found.values - margin, found.values + margin)


def replicate(
    source: Source,
    fit: Callable[[Source], Inputs],
    years: Array,
    rule: int,
    random: np.random.Generator,
) -> Array | None:
    """None if it fails."""
    try:
        return estimates_of(fit(source.resampled(random)), years, rule)[0].values
    except (FitError, InputError):
        return None


def by_percentiles(
    found: Estimates, replicates: Sequence[Array | None], level: float
) -> tuple[Estimates, list[Note]]:
    """And what is to be said of them."""
    good, notes = [values for values in replicates if values is not None], []
    if not good:
        raise FitError(f"All {len(replicates)} bootstrap replicates failed.")
    if failed := len(replicates) - len(good):
        notes.append(
            Note(
                "replicates_failed",
                "{failed} of {count} bootstrap replicates failed, and are left out.",
                failed=failed,
                count=len(replicates),
            )
        )
    if len(good) * (1 - level) < 2:
        notes.append(
            Note(
                "few_replicates",
                "{count} replicates are too few for {percent:g}% limits, which come out too "
                "narrow.",
                count=len(good),
                percent=100 * level,
            )
        )
    return found.with_limits(*np.quantile(good, [(1 - level) / 2, (1 + level) / 2], axis=0)), notes
