"""The inputs of a partition, from a `PartitionModel`."""

import numpy as np

from symidm.numeric.partition.inputs import Inputs, Window
from symidm.numeric.prevalence.kinks import kinks_in, peaks_in
from symidm.numeric.prevalence.uncut_peaks import notes_on_peaks
from symidm.symbolic.errors import InputError
from symidm.symbolic.models.partition import INPUTS
from symidm.symbolic.models.partition_model import PartitionModel
from symidm.symbolic.models.prevalence import AGE, DURATION, YEAR
from symidm.symbolic.notes import Note


def notes_on_formulas(model: PartitionModel, window: Window) -> list[Note]:
    longest = min(window.last_age - window.first_age, window.last_year - window.first_year)
    ranges = {AGE: window[:2], YEAR: window[2:], DURATION: (0.0, longest)}
    return notes_on_peaks(model._inputs, {}, ranges, lambda direction: len(direction) == 1)


def inputs_from_formulas(model: PartitionModel, window: Window) -> Inputs:
    ranges = {"age": window[:2], "year": window[2:]}
    formulas, kinks = model._inputs.values(), {}
    for time in (AGE, YEAR):
        ends = ranges[time.name]
        kinks[time.name] = (
            *kinks_in(formulas, time, {}, *ends),
            *peaks_in(formulas, time, {}, *ends),
        )
    inputs = Inputs(window, model._inputs, kinks=kinks)

    ages = np.linspace(*ranges["age"], 71)[:, None, None]
    years = np.linspace(*ranges["year"], 41)[:, None]
    longest = np.minimum(window.last_age - ages, window.last_year - years)
    grid = {
        "age": ages,
        "year": years,
        "duration": np.maximum(longest * np.linspace(0, 1, 21), 1e-200),
    }
    for name, times in INPUTS.items():
        values, *places = np.broadcast_arrays(
            inputs.value(name, **grid), *(grid[time.name] for time in times)
        )
        highest = 1 if name.startswith("prevalence") else np.inf
        if (bad := ~((values >= 0) & (values < highest))).any():
            where = ", ".join(
                f"{time} {round(at[bad][0], 4):g}" for time, at in zip(times, places, strict=True)
            )
            raise InputError(
                f"The formula {name!r} is {values[bad][0]:.3g} at {where}, which it cannot be."
            )
        if name.startswith("survival") and np.abs(values[..., 0] - 1).max() > 1e-6:
            raise InputError(f"The formula {name!r} must be 1 at duration 0.")
    return inputs
