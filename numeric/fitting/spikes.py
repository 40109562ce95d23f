"""A density can close in on a few events, and the likelihood then rises without bound.

Such a climb would go on until rounding ends it, at what looks like a top, a plateau or a ridge as
the last bit has it. So it is stopped at a width that float64 still resolves with many digits.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from symidm.numeric.fitting.newton import Evaluation, Stalled
from symidm.symbolic.expressions.stable import Array

_NARROWEST = 1e-5  # as a share of the time: no cohort's ages agree to five digits


@dataclass(frozen=True)
class Spikes:
    """The positions of the coefficients that can move a density along the time axis."""

    logarithms: Sequence[int]
    others: Sequence[int]

    def refuse(self, free: Sequence[int], people: float, point: Array, here: Evaluation) -> None:
        """The information per person on a log time is 1 over the square of the density's width.

        `here` is the likelihood at `point`, with its derivatives in the `free` coefficients.
        """
        sizes = np.zeros(len(point))
        sizes[list(self.logarithms)] = 1.0
        sizes[list(self.others)] = point[list(self.others)]
        information = -here.hessian.diagonal() * sizes[list(free)] ** 2
        # At a poor start the curvature is large only as the log-likelihood itself is.
        if information.max() * _NARROWEST**2 > max(people, -here.value):
            raise Stalled(
                "the hazard closes in on a few events, so that way the likelihood has no bound",
                point,
                here.value,
                "Simplify the model, or try another baseline.",
            )
