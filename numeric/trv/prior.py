"""The prior for an onset that is known only to an interval."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from symidm.numeric.integration.log_integral import node_shares
from symidm.numeric.integration.quadrature import Nodes, legendre
from symidm.symbolic.compiler.kernels import Kernel, compile_kernel
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.families import WEIBULL


@cache
def _weibull_log_density() -> Kernel:
    return compile_kernel(WEIBULL.lifetime.log_outcome(1))


@dataclass(frozen=True)
class OnsetPrior:
    weibull: tuple[float, float] | None = None  # shape and scale; None is uniform

    @staticmethod
    def parse(text: str) -> "OnsetPrior":
        kind, _, numbers = str(text).strip().lower().partition(":")
        if kind == "uniform" and not numbers:
            return OnsetPrior()
        try:
            shape, scale = map(float, numbers.split(","))
        except ValueError:
            shape = scale = math.nan
        if kind != "weibull" or not (0 < shape < math.inf and 0 < scale < math.inf):
            raise InputError(
                f"Cannot use the onset prior {text!r}. Give 'uniform', or 'weibull:SHAPE,SCALE' "
                "with two positive numbers, such as 'weibull:5,67'."
            )
        return OnsetPrior((shape, scale))

    def __str__(self) -> str:
        return "uniform" if self.weibull is None else "Weibull({:g}, {:g})".format(*self.weibull)

    def nodes(self, cuts: list[Array], count: int) -> Nodes:
        """A rule for the mean over the prior, cut to the range of `cuts` and split at each."""
        # With this power, the density's y**(shape - 1) turns into a polynomial.
        power = 1.0 if self.weibull is None else math.ceil(self.weibull[0]) / self.weibull[0]
        pieces = [legendre(low, high, count, power) for low, high in pairwise(cuts)]
        points, log_weights = (np.concatenate(arrays) for arrays in zip(*pieces, strict=True))
        if self.weibull is not None:
            shape, scale = self.weibull
            log_weights += _weibull_log_density()(
                {"t": points, "shape": shape, "scale": scale}
            ).value
        return Nodes(points, log_weights - node_shares(log_weights)[0])
