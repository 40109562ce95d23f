"""A model of rates: formulas, parameters and risk factors, as a user gives them."""

import math
import re
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from decimal import Decimal
from difflib import get_close_matches
from graphlib import CycleError, TopologicalSorter
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.exact import exact_number, with_exact_decimals
from symidm.symbolic.expressions.parser import names_in, parse_formula
from symidm.symbolic.models.prevalence import DURATION, PREVALENCE, TIMES, split_mortality

Formula: TypeAlias = str | float | sp.Expr

RATES = ("incidence", "mortality_well", "mortality_ill", "mortality", "rate_ratio")
DISTRIBUTIONS = {
    "beta": ("a", "b", "lower", "upper"),
    "normal": ("mean", "sd"),
    "categorical": ("values", "probabilities"),
    "sample": ("values",),
}
FUNCTIONS = (sp.exp, sp.log, sp.Abs, sp.Max, sp.Min, sp.Piecewise, sp.Heaviside)
_MOST_OPERATIONS = 5000


@dataclass(frozen=True)
class RiskFactor:
    distribution: str
    settings: Mapping[str, Any]
    """A formula in the parameters, a list of them, or for a sample an array."""


class RateModel:
    """Rates of the illness-death model as formulas in `age`, `year` and `duration`.

    Args:
        rates: `incidence`, with `mortality_well` and `mortality_ill`, or with everyone's
            `mortality` and the `rate_ratio` of the ill to the well. Each is text, a number or a
            SymPy expression, and may use the others and further entries by name.
        parameters: A value for each other name.
        risk_factors: For each name, its `distribution` at `start_age` and that one's settings.
        start_age: Everyone is well until then.
    """

    def __init__(
        self,
        rates: Mapping[str, Formula],
        parameters: Mapping[str, float] | None = None,
        risk_factors: Mapping[str, Mapping[str, Any]] | None = None,
        start_age: float = 0,
    ) -> None:
        sections = {
            "rates": rates,
            "parameters": parameters or {},
            "risk_factors": risk_factors or {},
        }
        names = [time.name for time in TIMES]
        for section, entries in sections.items():
            if not isinstance(entries, Mapping):
                raise InputError(f"{section!r} must be a table of names.")
            names += entries
        for name in names:
            if (
                not (isinstance(name, str) and re.fullmatch(r"[^#`]+", name))
                or names.count(name) > 1
            ):
                raise InputError(f"The name {name!r} is used twice, or cannot be used.")

        self._parameters = {name: exact_number(v, name) for name, v in (parameters or {}).items()}
        self._start_age = exact_number(start_age, "start_age")
        if self._start_age < 0:
            raise InputError(f"start_age must be from 0 up, not {start_age!r}.")
        symbols = {name: sp.Symbol(name, real=True) for name in self._parameters}
        self._factors = {k: _read_factor(k, v, symbols) for k, v in (risk_factors or {}).items()}
        symbols |= {name: sp.Symbol(name, real=True) for name in self._factors}
        self._rates = _read_rates(rates, {time.name: time for time in TIMES} | symbols)

    @property
    def rates(self) -> dict[str, sp.Expr]:
        """As SymPy expressions, with references to each other filled in."""
        return dict(self._rates)

    @property
    def parameters(self) -> dict[str, float]:
        return {name: float(value) for name, value in self._parameters.items()}

    @property
    def start_age(self) -> float:
        return float(self._start_age)

    def with_parameters(self, values: Mapping[str, float]) -> "RateModel":
        """A copy with some parameters changed."""
        if unknown := [name for name in values if name not in self._parameters]:
            raise InputError(f"{unknown} are not among the parameters {list(self._parameters)}.")
        changed = copy(self)
        changed._parameters = self._parameters | {k: exact_number(v, k) for k, v in values.items()}
        return changed

    def __repr__(self) -> str:
        factors = f", risk factors {list(self._factors)}" if self._factors else ""
        return f"RateModel({self._rates}, {self.parameters}{factors})"


def uses(model: RateModel, symbol: sp.Symbol) -> bool:
    return any(rate.has(symbol) for rate in model.rates.values())


def mortalities(
    rates: Mapping[str, sp.Expr], prevalence: sp.Expr = PREVALENCE
) -> tuple[sp.Expr, sp.Expr]:
    """Of the well and of the ill, whichever way the model gives them."""
    if "mortality" in rates:
        return split_mortality(prevalence, rates["mortality"], rates["rate_ratio"])
    return rates["mortality_well"], rates["mortality_ill"]


def _names_of(formula: object) -> list[str]:
    if isinstance(formula, sp.Expr):
        return [symbol.name for symbol in formula.free_symbols]
    return names_in(formula) if isinstance(formula, str) else []


def read_formula(formula: object, names: Mapping[str, sp.Expr], label: str) -> sp.Expr:
    try:
        if isinstance(formula, str):
            return parse_formula(formula, names)
        if not isinstance(formula, sp.Expr):
            return exact_number(formula, "It")
        if unknown := sorted(set(_names_of(formula)) - set(names)):
            raise InputError(f"{unknown[0]!r} is unknown; the names here are {', '.join(names)}.")
        calls = formula.atoms(sp.Function, sp.Integral, sp.Derivative, sp.Sum)
        if odd := [call for call in calls if not isinstance(call, FUNCTIONS)]:
            raise InputError(f"{odd[0]} is not one of {', '.join(f.__name__ for f in FUNCTIONS)}.")
        exact = with_exact_decimals(formula)
        return exact.xreplace({symbol: names[symbol.name] for symbol in exact.free_symbols})
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def _read_rates(formulas: Mapping[str, Formula], names: dict[str, sp.Expr]) -> dict[str, sp.Expr]:
    needs = {name: set(_names_of(formula)) & set(formulas) for name, formula in formulas.items()}
    for name in set(formulas).difference(RATES, *needs.values()):
        close = get_close_matches(name, RATES, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"The rates are {', '.join(RATES)}."
        raise InputError(f"The rate {name!r} is unknown, and no other uses it. {hint}")
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        raise InputError(f"The rates depend on each other: {' -> '.join(error.args[1])}.") from None
    for name in order:
        names[name] = read_formula(formulas[name], names, f"The rate {name!r}")
        if sp.count_ops(names[name]) > _MOST_OPERATIONS:
            raise InputError(f"The rate {name!r} has over {_MOST_OPERATIONS:,} operations in all.")

    given = [name for name in RATES if name in formulas]
    if {"mortality_well", "mortality_ill"} <= set(given) and "mortality" not in given:
        kept = RATES[:3]  # a rate_ratio can then only be a helper
        if "rate_ratio" in given and not any("rate_ratio" in used for used in needs.values()):
            raise InputError("The rate 'rate_ratio' goes with 'mortality'; here it has no effect.")
    elif set(given) - {"incidence"} == {"mortality", "rate_ratio"}:
        kept = ("incidence", *RATES[3:])
    else:
        raise InputError(
            f"The rates are {given}. Give mortality_well and mortality_ill, or else mortality "
            "and rate_ratio."
        )
    for name in given:
        if name in kept and name != "mortality_ill" and names[name].has(DURATION):
            raise InputError(f"The rate {name!r} uses duration; only mortality_ill can.")
    return {name: names[name] for name in kept if name in formulas}


def _read_factor(name: str, given: object, parameters: Mapping[str, sp.Expr]) -> RiskFactor:
    label = f"The risk factor {name!r}"
    settings = dict(given) if isinstance(given, Mapping) else {}
    distribution = str(settings.pop("distribution", None))
    if distribution not in DISTRIBUTIONS:
        raise InputError(f"{label} needs a distribution, one of {', '.join(DISTRIBUTIONS)}.")
    if distribution == "beta":
        settings = {"lower": 0, "upper": 1} | settings
    if set(settings) != set(expected := DISTRIBUTIONS[distribution]):
        raise InputError(f"{label} takes {', '.join(expected)}; got {', '.join(settings)}.")
    if distribution in ("beta", "normal"):
        return RiskFactor(
            distribution, {k: read_formula(v, parameters, label) for k, v in settings.items()}
        )
    lists = {key: np.array(value, object) for key, value in settings.items()}
    if {array.shape for array in lists.values()} != {(lists["values"].size,)} or not lists[
        "values"
    ].size:
        raise InputError(f"{label} needs {' and '.join(expected)} as lists, of one length.")
    if distribution == "categorical":
        return RiskFactor(
            distribution,
            {k: [read_formula(x, parameters, label) for x in v] for k, v in lists.items()},
        )
    if not all(isinstance(x, Real | Decimal) and math.isfinite(x) for x in lists["values"]):
        raise InputError(f"{label} has values that are missing or not numbers.")
    return RiskFactor(distribution, {"values": lists["values"].astype(float)})
