"""The inputs of a partition as formulas, as a user gives them."""

from collections.abc import Mapping

import sympy as sp

from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.exact import exact_number
from symidm.symbolic.expressions.kinks import switches
from symidm.symbolic.models.partition import INPUTS
from symidm.symbolic.models.prevalence import DURATION, TIMES
from symidm.symbolic.models.rate_model import Formula, read_formula


class PartitionModel:
    """A disease whose prevalence and mortality follow from formulas.

    Args:
        partition: The eight formulas of a model file's `[partition]`, as text or SymPy
            expressions. Incidence is for each person-year of the whole population, and survival is
            relative. In a survival formula, `age` and `year` are where the group starts.
        first_age: With `last_age`, the range of the age adjustment.
        last_age: Its upper end.
        first_year: The start of observation.
        parameters: Values for any other names in the formulas.
    """

    def __init__(
        self,
        partition: Mapping[str, Formula],
        *,
        first_age: float,
        last_age: float,
        first_year: float,
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        if not isinstance(partition, Mapping) or not isinstance(parameters or {}, Mapping):
            raise InputError("'partition' and 'parameters' must be tables of names.")
        if odd := set(partition) ^ set(INPUTS):
            raise InputError(
                f"{sorted(odd)} are missing or unknown. A partition has {', '.join(INPUTS)}."
            )
        bounds = {"first_age": first_age, "last_age": last_age, "first_year": first_year}
        self._bounds = {name: exact_number(value, name) for name, value in bounds.items()}
        values = {name: exact_number(value, name) for name, value in (parameters or {}).items()}
        if taken := set(values) & {time.name for time in TIMES}:
            raise InputError(f"A parameter cannot be named {min(taken)!r}.")
        self._inputs: dict[str, sp.Expr] = {}
        for name, times in INPUTS.items():
            names = values | {time.name: time for time in times}
            formula = self._inputs[name] = read_formula(
                partition[name], names, f"The formula {name!r}"
            )
            jumps = formula.has(sp.Piecewise, sp.Heaviside)
            if jumps or any(switch.has(DURATION) for switch in switches([formula])):
                raise InputError(
                    f"The formula {name!r} has a jump, or a kink in duration, so its trend is not "
                    "finite."
                )

    def __repr__(self) -> str:
        return f"PartitionModel({self._inputs}, {self._bounds})"
