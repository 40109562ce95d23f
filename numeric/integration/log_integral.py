"""The one combinator behind every integral likelihood.

For ``L = log sum_j w_j exp(l_j)``, give node j the share ``w_j exp(l_j - L)``. The gradient of L is
then the mean of the l_j', and its Hessian the mean of the l_j'' plus the covariance of the l_j'.
"""

from functools import partial
from typing import Any

import numpy as np

from symidm.symbolic.compiler.kernels import Jet, Term, Values
from symidm.symbolic.expressions.stable import Array

_dot = partial(np.einsum, "j...,j...->...")


def node_shares(log_terms: Array) -> tuple[Array, Array]:
    """The log of the sum of ``exp(log_terms)`` over the first axis, and each node's share in it."""
    with np.errstate(all="ignore"):
        peak = log_terms.max(axis=0)
        peak = np.where(np.isfinite(peak), peak, 0.0)
        shares = np.exp(log_terms - peak)
        total = shares.sum(axis=0)
        shares /= total
        return peak + np.log(total), shares


def log_integral(integrand: Jet, log_weights: Array, order: int) -> Jet:
    """Sum over the first axis. An entry with fewer axes than the value is the same at each node."""
    value, shares = node_shares(integrand.value + log_weights)
    # Where the integrand has underflowed its derivatives may have overflowed: 0 times inf is 0.
    live = None if integrand.value.min() > -1e100 else shares > 0

    def varying(entries: dict[Any, Any]) -> dict[Any, Array]:
        return {
            key: entry if live is None else np.where(live, entry, 0.0)
            for key, entry in entries.items()
            if getattr(entry, "ndim", 0) == shares.ndim
        }

    with np.errstate(all="ignore"):
        slopes = varying(integrand.gradient)
        means = {slot: _dot(shares, slope) for slot, slope in slopes.items()}
        curvatures = {
            pair: _dot(shares, entry) for pair, entry in varying(integrand.hessian).items()
        }
        jet = Jet(value, integrand.gradient | means, integrand.hessian | curvatures)
        if order < 2:
            return jet
        names = sorted(slopes)
        centred = np.empty((len(names), *shares.shape))
        for row, name in zip(centred, names, strict=True):
            np.subtract(slopes[name], means[name], out=row)
        for index, first in enumerate(names):
            spreads = np.einsum("j...,sj...->s...", shares * centred[index], centred[index:])
            for second, spread in zip(names[index:], spreads, strict=True):
                own = jet.hessian.get((first, second))
                jet.hessian[first, second] = spread if own is None else own + spread
        return jet


def integrated(integrand: Term, log_weights: Array) -> Term:
    """The term ``log sum_j w_j exp(integrand_j)``."""

    def term(slots: Values, order: int) -> Jet:
        return log_integral(integrand(slots, order), log_weights, order)

    return term
