"""Surfaces fitted to counts.

All coefficients of a surface are fitted jointly, so a thin year borrows from its neighbours. A weak
normal prior around their common level keeps one without any events finite.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import sympy as sp

from symidm.numeric.fitting.blocks import one_blas_thread
from symidm.numeric.fitting.likelihood import Likelihood
from symidm.numeric.fitting.newton import maximise
from symidm.numeric.fitting.parts import KernelOnColumns, Part
from symidm.numeric.fitting.surfaces import Surface, as_predictor
from symidm.numeric.prevalence.counts import count_kernel
from symidm.symbolic.compiler.kernels import Kernel, compile_kernel
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.partition import poisson_loglik
from symidm.symbolic.models.prevalence import CASES, LOG_ODDS, PEOPLE

_PRIOR_SD = 3.0  # of a log rate or a log odds


def prior_precision(size: int, sd: float) -> Array:
    return (np.eye(size) - 1 / size) / sd**2


@cache
def _poisson_kernel(log_link: bool) -> Kernel:
    rate = sp.exp(LOG_ODDS) if log_link else LOG_ODDS
    return compile_kernel(poisson_loglik(rate, CASES, PEOPLE), frozenset({LOG_ODDS.name}))


@one_blas_thread()
def fit_surface(
    name: str,
    link: str,
    surface: Surface,
    ages: Array,
    years: Array,
    events: Array,
    exposure: Array,
) -> Surface:
    """`link` is logit, for cases among people; or log or identity, for events in person-years."""
    seen = exposure > 0
    events, exposure = events[seen], exposure[seen]
    overall = events.sum() / exposure.sum()
    start = overall if link == "identity" else np.log(overall / (1 - overall * (link == "logit")))
    kernel = count_kernel(link) if link == "logit" else _poisson_kernel(link == "log")
    counts = {CASES.name: events, PEOPLE.name: exposure}
    design = surface.design(ages[seen], years[seen])
    part = Part(
        np.arange(len(events)),
        KernelOnColumns(kernel, counts),
        {LOG_ODDS.name: as_predictor(design)},
    )
    precision = prior_precision(surface.size, _PRIOR_SD * (overall if link == "identity" else 1))
    found = maximise(
        Likelihood([part], precision=precision), np.full(surface.size, start), [name] * surface.size
    )
    return replace(surface, coefficients=found.point)
