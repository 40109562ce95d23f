"""A model of rates: formulas, parameters and risk factors, as a user gives them."""

import math
import re
from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import dataclass
from decimal import Decimal
from difflib import get_close_matches
from graphlib import CycleError, TopologicalSorter
from numbers import Real
from statistics import NormalDist
from typing import Any, TypeAlias

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.exact import exact_number, with_exact_decimals
from symidm.symbolic.expressions.parser import names_in, parse_formula
from symidm.symbolic.expressions.primitives import textbook
from symidm.symbolic.expressions.rewriting import stabilised, without_false_poles
from symidm.symbolic.models.prevalence import (
    AGE,
    DURATION,
    PREVALENCE,
    TIMES,
    YEAR,
    general_mortality,
    prevalence_slope,
    split_mortality,
)

Formula: TypeAlias = str | float | sp.Expr

RATES = ("incidence", "mortality_well", "mortality_ill", "mortality", "rate_ratio", "remission")
DISTRIBUTIONS = {
    "beta": ("a", "b", "lower", "upper"),
    "normal": ("mean", "sd"),
    "lognormal": ("meanlog", "sdlog"),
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

    @property
    def parameters(self) -> set[str]:
        """Those that its distribution uses."""
        each = (x for v in self.settings.values() for x in (v if isinstance(v, list) else [v]))
        return {name for formula in each for name in _names_of(formula)}


class RateModel:
    """Rates of the illness-death model as formulas in `age`, `year` and `duration`.

    Args:
        rates: `incidence`, with `mortality_well` and `mortality_ill`, or with everyone's
            `mortality` and the `rate_ratio` of the ill to the well. Each is text, a number or a
            SymPy expression, and may use the others and further entries by name. A DataFrame is a
            table of that name. `remission` is the rate at which the ill get well.
        parameters: A value for each other name.
        risk_factors: For each name, its `distribution` at `start_age` and that one's settings.
        start_age: Everyone is well until then.
        tables: Further names for the formulas. Each is a DataFrame by `age` and perhaps `year`, or
            a dict with it as `data` and any of `column`, `per`, `between` and `estimate`.
        errors: For a parameter, its standard error, or its 95% limits as a pair.
        scenarios: For each name, the parameters that a projection changes.
    """

    def __init__(
        self,
        rates: Mapping[str, Any],
        parameters: Mapping[str, float] | None = None,
        risk_factors: Mapping[str, Mapping[str, Any]] | None = None,
        start_age: float = 0,
        *,
        tables: Mapping[str, Any] | None = None,
        errors: Mapping[str, Any] | None = None,
        scenarios: Mapping[str, Mapping[str, float]] | None = None,
    ) -> None:
        sections = {
            "rates": rates,
            "tables": tables or {},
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
        given = {name: rate for name, rate in rates.items() if _is_table(rate)} | dict(tables or {})
        self._tables = {name: _read_table(name, table) for name, table in given.items()}
        self._grids: dict[str, Any] = {}  # the tables as numbers, once they have been read
        symbols |= {name: sp.Function(name, real=True)(AGE, YEAR) for name in given}
        formulas = {name: rate for name, rate in rates.items() if name not in given}
        self._rates = _read_rates(formulas, {time.name: time for time in TIMES} | symbols, given)
        self._errors = _read_errors(errors or {}, self._parameters)
        self._sampled: list[tuple[dict[str, float], Any]] = []  # a fit's errors, and their source
        self._scenarios = read_scenarios(scenarios or {}, self)
        # What comes from elsewhere, or is a matter of assumption, is not for a fit to estimate.
        self._assumed = {*(errors or ()), *(k for each in self._scenarios.values() for k in each)}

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

    def with_errors(self, errors: Mapping[str, Any]) -> "RateModel":
        """A copy with these standard errors or 95% limits, in place of any that those had."""
        changed, stated = copy(self), _read_errors(errors, self._parameters)
        kept = ({k: v for k, v in each.items() if k not in errors} for each in self._errors)
        changed._errors = [*filter(None, kept), *stated]
        changed._assumed = self._assumed | set(errors)
        return changed

    def __repr__(self) -> str:
        factors = f", risk factors {list(self._factors)}" if self._factors else ""
        return f"RateModel({self._rates}, {self.parameters}{factors})"


def uses(model: RateModel, symbol: sp.Symbol) -> bool:
    return any(rate.has(symbol) for rate in model.rates.values())


def names_in_rates(model: RateModel) -> set[str]:
    return {name for rate in model.rates.values() for name in _names_of(rate)}


def table_symbol(name: str) -> sp.Symbol:
    return sp.Symbol(f"#table:{name}", real=True)


def lowered(formula: sp.Expr) -> sp.Expr:
    """As a kernel needs it: with a symbol for the value of each table, and in a stable form."""
    tables = {call: table_symbol(call.name) for call in formula.atoms(AppliedUndef)}
    return stabilised(formula.xreplace(tables))


def tables_in(*formulas: sp.Expr) -> list[str]:
    return sorted({call.name for formula in formulas for call in formula.atoms(AppliedUndef)})


def with_rates(model: RateModel, rates: Mapping[str, sp.Expr]) -> RateModel:
    changed = copy(model)
    changed._rates = dict(rates)
    return changed


def mortalities(
    rates: Mapping[str, sp.Expr], prevalence: sp.Expr = PREVALENCE, added: sp.Expr | None = None
) -> tuple[sp.Expr, sp.Expr]:
    """Of the well and of the ill, whichever way the model gives them."""
    if "mortality" in rates:
        return split_mortality(prevalence, rates["mortality"], rates["rate_ratio"], added)
    return rates["mortality_well"], rates["mortality_ill"]


def cohort_slopes(
    rates: Mapping[str, sp.Expr], added: sp.Expr | None = None
) -> tuple[sp.Expr, sp.Expr]:
    """Of the PREVALENCE and of the log number alive, along a birth cohort."""
    well, ill = mortalities(rates, added=added)
    is_given = "mortality" in rates and added is None  # it then needs no splitting and joining
    dying = rates["mortality"] if is_given else general_mortality(PREVALENCE, well, ill)
    remission = rates.get("remission", 0)
    return prevalence_slope(PREVALENCE, rates["incidence"], well, ill, remission), -dying


def _names_of(formula: object) -> list[str]:
    if isinstance(formula, sp.Expr):
        return [symbol.name for symbol in formula.free_symbols]
    return names_in(formula) if isinstance(formula, str) else []


def read_formula(formula: object, names: Mapping[str, sp.Expr], label: str) -> sp.Expr:
    """With its limit where it is 0/0, as (exp(b*t) - 1)/b is at b = 0."""
    return without_false_poles(read_as_given(formula, names, label))


def read_as_given(formula: object, names: Mapping[str, sp.Expr], label: str) -> sp.Expr:
    try:
        if isinstance(formula, str):
            return parse_formula(formula, names)
        if not isinstance(formula, sp.Expr):
            return exact_number(formula, "It")
        if unknown := sorted(set(_names_of(formula)) - set(names)):
            raise InputError(f"{unknown[0]!r} is unknown; the names here are {', '.join(names)}.")
        plain = textbook(formula)  # it may be one of another model's rates
        calls = plain.atoms(sp.Function, sp.Integral, sp.Derivative, sp.Sum)
        if odd := [call for call in calls if not isinstance(call, FUNCTIONS)]:
            raise InputError(f"{odd[0]} is not one of {', '.join(f.__name__ for f in FUNCTIONS)}.")
        exact = with_exact_decimals(plain)
        return exact.xreplace({symbol: names[symbol.name] for symbol in exact.free_symbols})
    except InputError as error:
        raise error.about(label) from None


def _read_rates(
    formulas: Mapping[str, Formula], names: dict[str, sp.Expr], tables: Collection[str]
) -> dict[str, sp.Expr]:
    entries = {*formulas, *tables}
    needs = {name: set(_names_of(formula)) & entries for name, formula in formulas.items()}
    for name in entries.difference(RATES, *needs.values()):
        close = get_close_matches(name, RATES, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"The rates are {', '.join(RATES)}."
        unknown = {used for f in formulas.values() for used in _names_of(f)} - {*names, *entries}
        if not close and (slip := get_close_matches(name, unknown, n=1)):
            hint = f"A formula has {slip[0]!r}: is that a slip for it?"
        if name in tables:
            raise InputError(f"The table {name!r} is no rate, and no rate uses it. {hint}")
        raise InputError(f"The rate {name!r} is unknown, and no other uses it. {hint}")
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        raise InputError(f"The rates depend on each other: {' -> '.join(error.args[1])}.") from None
    for name in (name for name in order if name in formulas):
        names[name] = read_formula(formulas[name], names, f"The rate {name!r}")
        if sp.count_ops(names[name]) > _MOST_OPERATIONS:
            raise InputError(f"The rate {name!r} has over {_MOST_OPERATIONS:,} operations in all.")

    given = [name for name in RATES if name in entries]
    if {"mortality_well", "mortality_ill"} <= set(given) and "mortality" not in given:
        kept = (*RATES[:3], "remission")  # a rate_ratio can then only be a helper
        if "rate_ratio" in given and not any("rate_ratio" in used for used in needs.values()):
            raise InputError("The rate 'rate_ratio' goes with 'mortality'; here it has no effect.")
    elif set(given) - {"incidence", "remission"} == {"mortality", "rate_ratio"}:
        kept = ("incidence", *RATES[3:])
    else:
        raise InputError(
            f"The rates are {given}. Give mortality_well and mortality_ill, or else mortality "
            "and rate_ratio."
        )
    for name in given:
        if name in kept and name != "mortality_ill" and names[name].has(DURATION):
            raise InputError(f"The rate {name!r} uses duration; only mortality_ill can.")
    return {name: names[name] for name in kept if name in entries}


def _read_factor(name: str, given: object, parameters: Mapping[str, sp.Expr]) -> RiskFactor:
    label = f"The risk factor {name!r}"
    settings = dict(given) if isinstance(given, Mapping) else {}
    distribution = str(settings.pop("distribution", None))
    if distribution not in DISTRIBUTIONS:
        raise InputError(f"{label} needs a distribution, one of {', '.join(DISTRIBUTIONS)}.")
    if distribution == "beta":
        settings = {"lower": 0, "upper": 1} | settings
    expected = DISTRIBUTIONS[distribution]
    expected += ("weights",) * (distribution == "sample" and "weights" in settings)
    if set(settings) != set(expected):
        raise InputError(f"{label} takes {', '.join(expected)}; got {', '.join(settings)}.")
    if distribution in ("beta", "normal", "lognormal"):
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
    for key, column in lists.items():
        if not all(isinstance(x, Real | Decimal) and math.isfinite(x) for x in column):
            raise InputError(f"{label} has {key} that are missing or not numbers.")
    if "weights" in lists and (min(lists["weights"]) < 0 or not any(lists["weights"])):
        raise InputError(f"{label} needs weights from 0 up, and not all 0.")
    return RiskFactor(distribution, {key: column.astype(float) for key, column in lists.items()})


def _is_table(given: object) -> bool:
    return isinstance(given, Mapping) or hasattr(given, "columns")


def _read_table(name: str, given: Any) -> dict[str, Any]:
    settings = dict(given) if isinstance(given, Mapping) else {"data": given}
    if not hasattr(type(settings.get("data")), "columns"):
        raise InputError(
            f"The table {name!r} needs its `file`, or in Python a DataFrame as `data`."
        )
    if unknown := set(settings) - {"data", "column", "per", "between", "estimate", "columns"}:
        raise InputError(
            f"The table {name!r} has the unknown setting {min(unknown)!r}. It may have column, "
            "per, between, estimate and columns."
        )
    data = settings["data"]  # of pandas, Polars or Arrow; the last cannot change
    copier = getattr(data, "clone", None) or getattr(data, "copy", None)
    return settings | {"data": copier() if copier else data}


def _read_errors(errors: object, parameters: Mapping[str, sp.Expr]) -> list[dict[str, float]]:
    """Independent errors: for each, how far one standard deviation of it moves the parameters."""
    if not isinstance(errors, Mapping):
        raise InputError("'errors' must be a table of names.")
    found = []
    for name, given in errors.items():
        if name not in parameters:
            raise InputError(f"{name!r} has an error, but the parameters are {list(parameters)}.")
        stated = given if isinstance(given, list | tuple) else [given]
        first, *rest = [float(exact_number(x, f"The error of {name}")) for x in stated] or [-1.0]
        if len(rest) > 1 or not (first <= parameters[name] <= rest[0] if rest else first >= 0):
            raise InputError(
                f"The error of {name!r} must be a standard error from 0 up, or two 95% limits "
                f"around its value, {float(parameters[name]):g}."
            )
        if se := (rest[0] - first) / (2 * NormalDist().inv_cdf(0.975)) if rest else first:
            found.append({name: se})
    return found


def read_scenarios(scenarios: object, model: RateModel) -> dict[str, dict[str, float]]:
    if not (
        isinstance(scenarios, Mapping) and all(isinstance(s, Mapping) for s in scenarios.values())
    ):
        raise InputError("Each scenario has a name and its parameters, as in [scenarios.rising].")
    for name, values in scenarios.items():
        try:
            model.with_parameters(values)
        except InputError as error:
            raise error.about(f"In the scenario {name!r}") from None
    return {str(name): dict(values) for name, values in scenarios.items()}
