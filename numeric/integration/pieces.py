"""Ranges that are cut into pieces, and a rule on each piece. Many ranges are taken at once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from symidm.numeric.integration.quadrature import UnitRule
from symidm.symbolic.expressions.stable import Array


def piece_edges(low: NDArray[Any], high: NDArray[Any], cuts: list[Any]) -> NDArray[Any]:
    """The sorted ends of the pieces, along a new first axis. Some pieces may be empty."""
    low, high, *cuts = np.broadcast_arrays(low, high, *cuts)
    inside = [np.where((low < cut) & (cut < high), cut, high) for cut in cuts]
    edges = np.sort([low, *inside, high], axis=0)
    used = (np.diff(edges[1:], axis=0) > 0).any(axis=tuple(range(1, edges.ndim)))
    return edges[np.append([True, True], used)]


def split_rule(edges: Array, rule: UnitRule) -> tuple[Array, Array, Array]:
    """Each node's distance from the first and from the last edge, and its weight."""
    from_low, from_high, log_weights = (part.reshape(-1, *[1] * (edges.ndim - 1)) for part in rule)
    low, high = edges[:-1, None], edges[1:, None]
    width, shape = high - low, (-1, *edges.shape[1:])
    after, before = (low - edges[0]) + width * from_low, (edges[-1] - high) + width * from_high
    return after.reshape(shape), before.reshape(shape), (width * np.exp(log_weights)).reshape(shape)
