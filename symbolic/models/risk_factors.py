"""The continuous distributions of a risk factor, each as a function of a standard variable."""

from collections.abc import Mapping

import sympy as sp


def from_standard(
    distribution: str, settings: Mapping[str, sp.Expr], z: sp.Expr
) -> tuple[sp.Expr, sp.Expr]:
    """The factor's value, and the density of `z`: on [0, 1] for a beta, and else normal."""
    if distribution == "beta":
        a, b, lower, upper = (settings[name] for name in ("a", "b", "lower", "upper"))
        return lower + (upper - lower) * z, z ** (a - 1) * (1 - z) ** (b - 1) / sp.beta(a, b)
    density = sp.exp(-(z**2) / 2) / sp.sqrt(2 * sp.pi)
    if distribution == "normal":
        return settings["mean"] + settings["sd"] * z, density
    return sp.exp(settings["meanlog"] + settings["sdlog"] * z), density
