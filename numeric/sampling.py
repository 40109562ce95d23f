"""Random lifetimes from any family, by inverting its cumulative hazard."""

from collections.abc import Mapping
from functools import cache
from numbers import Integral, Real

import numpy as np

from symidm.symbolic.errors import InputError
from symidm.symbolic.families import Family
from symidm.symbolic.kernels import Kernel, compile_kernel
from symidm.symbolic.stable import Array

_AGES = np.concatenate([[0.0], np.geomspace(1e-300, 1e-9, 64), np.geomspace(1.01e-9, 1e18, 4096)])


def generator(seed: int | np.random.Generator | None) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"A seed is a whole number from 0 up, not {seed!r}.") from None


def require_count(value: object, name: str, least: int = 1) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number from {least} up, not {value!r}.")


def require_parameters(family: Family, values: Mapping[str, float]) -> None:
    names = [parameter.name for parameter in family.parameters]
    if set(values) != set(names):
        raise InputError(f"The {family.name} family takes {', '.join(names)}; got {list(values)}.")
    for parameter in family.parameters:
        value, low = values[parameter.name], 0 if parameter.is_positive else -np.inf
        if not (isinstance(value, Real) and low < float(value) < np.inf):
            kind = "positive" if parameter.is_positive else "finite"
            raise InputError(f"The {family.name} {parameter} must be {kind}, not {value!r}.")


@cache
def _cumulative_hazard(family: Family) -> Kernel:
    return compile_kernel(family.lifetime.cumulative_hazard)


def cumulative_hazard(family: Family, values: Mapping[str, float], ages: Array) -> Array:
    return _cumulative_hazard(family)({**values, "t": ages}).value


def age_at(family: Family, values: Mapping[str, float], targets: Array) -> Array:
    """The ages at which the cumulative hazard reaches `targets`; infinite if it never does."""
    from scipy.optimize.elementwise import find_root

    def gap(ages: Array, target: Array) -> Array:
        return np.minimum(cumulative_hazard(family, values, ages), 1e300) - target

    tabulated = np.fmax.accumulate(cumulative_hazard(family, values, _AGES))
    above = np.searchsorted(tabulated, targets).clip(min=1)
    reached = above < len(_AGES)
    ages = np.full(len(targets), np.inf)
    if reached.any():
        bracket = _AGES[above[reached] - 1], _AGES[above[reached]]
        roots = find_root(gap, bracket, args=(targets[reached],), tolerances={"xrtol": 1e-12})
        if not roots.success.all():
            raise InputError(f"Cannot draw from the {family.name} family with {dict(values)}.")
        ages[reached] = roots.x
    return ages


def draw_ages(
    family: Family, values: Mapping[str, float], count: int, random: np.random.Generator
) -> Array:
    require_parameters(family, values)
    targets = random.standard_exponential(count)
    blocks = np.array_split(targets, 1 + count // 50_000)  # the root finder is hungry for memory
    return np.concatenate([age_at(family, values, block) for block in blocks])
