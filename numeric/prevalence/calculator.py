"""The calculator of a fit of rates to surveys."""

from collections.abc import Mapping

import sympy as sp

from symidm.numeric.results.calculator import Calculator, decimal
from symidm.symbolic.errors import InputError
from symidm.symbolic.formulas.statement import Argument, Domain
from symidm.symbolic.models.odds import Life
from symidm.symbolic.models.prevalence import AGE, YEAR
from symidm.symbolic.models.rate_model import RateModel

_TIMES = Argument(AGE, "age", Domain.NONNEGATIVE), Argument(YEAR, "year", Domain.REAL)


def calculator(strata: str | None, models: Mapping[str, RateModel], prefix: str) -> Calculator:
    first = next(iter(models.values()))
    if first._tables or {"mortality", "remission"} & set(first.rates):
        raise InputError(
            "A calculator needs rates that are formulas: incidence, mortality_well and "
            "mortality_ill, without tables or remission. For this fit, use `project`."
        )
    levels = {strata: [*models]} if strata else {}
    found = Calculator(prefix, [*first._factors, *levels], levels)
    names = {sp.Symbol(name, real=True): found.column(name) for name in first._factors}
    for name in first.parameters:
        values = [decimal(model.parameters[name]) for model in models.values()]
        found.define(name, found.by_level(strata or None, values))
    odds = Life(first.rates, first._start_age).odds().xreplace(names)
    odds = found.add("odds", "The odds of being ill", odds, *_TIMES)(AGE, YEAR)
    found.add("prevalence", "The share of the living who are ill", odds / (1 + odds), *_TIMES)
    if first._factors:
        found.notes.append("The results are for people with the given values of the risk factors.")
    return found
