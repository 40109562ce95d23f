"""Random lifetimes from any family, by inverting its cumulative hazard."""

from collections.abc import Callable, Mapping
from functools import cache
from numbers import Integral, Real

import numpy as np

from symidm.numeric.fitting.blocks import BLOCK_CELLS, reuse_freed_memory
from symidm.symbolic.compiler.kernels import Kernel, compile_kernel
from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.families import Family

_AGES = np.concatenate([[0.0], np.geomspace(1e-300, 1e-9, 64), np.geomspace(1.01e-9, 1e18, 4096)])
_ROOT_STEPS = 200
_MOST_PEOPLE = 50_000_000


def generator(seed: int | np.random.Generator | None) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"A seed is a whole number from 0 up, not {seed!r}.") from None


def require_count(value: object, name: str, least: int = 1, *, most: int) -> None:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(
            f"{name} must be a whole number from {least} to {most:,}, not {shown(value)}."
        )


def require_people(people: object) -> None:
    require_count(people, "The number of people", most=_MOST_PEOPLE)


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
    return compile_kernel(family.lifetime.cumulative_hazard, frozenset({"t"}))


def cumulative_hazard(family: Family, values: Mapping[str, float], ages: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.where(ages > 0, _cumulative_hazard(family)({**values, "t": ages}).value, 0.0)


def age_at(family: Family, values: Mapping[str, float], targets: Array) -> Array:
    """The ages at which the cumulative hazard reaches `targets`; infinite if it never does."""
    reuse_freed_memory()
    blocks = np.array_split(targets, 1 + len(targets) // BLOCK_CELLS)
    return np.concatenate([_invert(family, values, block) for block in blocks])


@np.errstate(all="ignore")
def invert_rising(
    function: Callable[[Array], tuple[Array, Array]], goal: Array, low: Array, high: Array
) -> Array:
    """Where a positive, rising function, which gives its value and slope, reaches `goal`.

    Newton's method on its logarithm, within a bracket. SciPy's general `find_root` takes several
    times as long on a cohort of a few thousand.
    """
    guess = (low + high) / 2
    for _ in range(_ROOT_STEPS):
        value, slope = function(guess)
        low, high = np.where(value < goal, guess, low), np.where(value < goal, high, guess)
        newton = guess - np.log(value / goal) * value / slope
        previous = guess
        # Where the function is level but for rounding, steps from end to end would go on for ever.
        inside = ((low < newton) & (newton < high)) | (np.abs(newton - guess) <= 1e-9 * guess)
        guess = np.where(inside, newton, (low + high) / 2)
        if (np.abs(guess - previous) <= 1e-9 * guess + 1e-300).all():
            return guess
    raise InputError("Cannot draw lifetimes: a cumulative rate is undefined, or does not rise.")


@np.errstate(all="ignore")
def _invert(family: Family, values: Mapping[str, float], targets: Array) -> Array:
    tabulated = np.fmax.accumulate(cumulative_hazard(family, values, _AGES))
    above = np.searchsorted(tabulated, targets).clip(min=1)
    reached, term = above < len(_AGES), _cumulative_hazard(family).bind(values)

    def function(ages: Array) -> tuple[Array, Array]:
        jet = term({"t": ages}, 1)
        return jet.value, jet.gradient["t"]

    ages = np.full(len(targets), np.inf)
    ages[reached] = invert_rising(
        function, targets[reached], _AGES[above[reached] - 1], _AGES[above[reached]]
    )
    return ages


def draw_ages(
    family: Family, values: Mapping[str, float], count: int, random: np.random.Generator
) -> Array:
    require_parameters(family, values)
    return age_at(family, values, random.standard_exponential(count))
