"""A fitted model of rates in a saved fit's file."""

from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp
from sympy.core.function import AppliedUndef

from symidm.numeric.prevalence.model_tables import with_tables_read
from symidm.numeric.results.saved import formula_text
from symidm.numeric.results.saved.coefficients import Coefficients, Names
from symidm.numeric.results.saved.node import Node, extended
from symidm.numeric.tables.frames import tables_of
from symidm.numeric.tables.uncertain import Uncertain, from_dense
from symidm.numeric.tables.wide import year_named
from symidm.symbolic.errors import InputError
from symidm.symbolic.models.rate_model import RateModel, RiskFactor, tables_in

_WHOLE = 1e15  # a float holds every whole number below this


def written_model(
    column: str | None, models: Mapping[str, RateModel], fitted: list[str], names: Names
) -> dict[str, Any]:
    """`fitted` has the fit's parameters, which are its coefficients too."""

    def parameter(name: str, value: float, label: str) -> dict[str, Any]:
        if (own := f"{name}[{label}]" if column else name) in fitted:
            return {"name": name, "coefficient": names(fitted.index(own), own)}
        return {"name": name, "value": value}

    strata = [
        {
            "name": label,
            "parameters": [parameter(*pair, label) for pair in model.parameters.items()],
            **_written_rates(model),
        }
        for label, model in models.items()
    ]
    return {"strata_column": column or None, "strata": strata}


def read_model(node: Node, coefficients: Coefficients) -> tuple[str | None, dict[str, RateModel]]:
    def value(parameter: Node) -> float:
        if name := parameter.get("coefficient"):
            return float(coefficients.values[coefficients(name)])
        return parameter["value"].number()

    column, strata = node["strata_column"], node["strata"].named()
    node["strata"].require(strata if column else [*strata] == [""], "a model for each stratum")
    models = {
        label: _read_rates(each, {k: value(v) for k, v in each["parameters"].named().items()})
        for label, each in strata.items()
    }
    column.require(not column or column.text(), "a column's name")
    return column.value, models


def _written_rates(model: RateModel) -> dict[str, Any]:
    tables = tables_of(model)
    rates = {
        name: formula_text.written(rate)
        for name, rate in model.rates.items()
        if not (isinstance(rate, AppliedUndef) and rate.name == name)
    }
    return {
        "rates": rates,
        "start_age": model.start_age,
        "risk_factors": [_written_factor(*pair) for pair in model._factors.items()],
        "tables": {k: _written_table(tables[k]) for k in tables_in(*model.rates.values())},
        "errors": [_written_error(error, model) for error in model._errors],
        "assumed": sorted(model._assumed),
        "scenarios": [
            {"name": name, "parameters": {key: float(value) for key, value in changes.items()}}
            for name, changes in model._scenarios.items()
        ],
    }


def _written_error(error: dict[str, float], model: RateModel) -> dict[str, Any]:
    """With how it arises from the survey, which a projection may use again."""
    size = next((size for whole, size in model._sampled if whole == error), None)
    surveys = size and {key: row.toarray()[0].tolist() for key, row in size.loadings.items()}
    return {"moves": error, "from_surveys": surveys}


def _read_size(surveys: Node) -> Uncertain:
    rows = surveys.entries().items()
    return Uncertain(np.zeros(1), {key: from_dense(row.numbers()[None]) for key, row in rows})


def _written_factor(name: str, factor: RiskFactor) -> dict[str, Any]:
    if factor.distribution == "sample":
        raise InputError(
            f"The risk factor {name!r} is a sample of people's values, and a saved fit holds no "
            "person's data. Give it a distribution instead, such as a categorical one."
        )
    settings = {
        key: [*map(formula_text.written, v)] if isinstance(v, list) else formula_text.written(v)
        for key, v in factor.settings.items()
    }
    return {"name": name, "distribution": factor.distribution, "settings": settings}


def _written_table(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Of columns with one name, which no setting can pick, the first stands for all."""
    columns: dict[str, list[Any]] = {}
    for name, column in settings["data"].items():
        columns.setdefault(_written_header(name), [*map(_written_cell, column.tolist())])
    entry: dict[str, Any] = {
        key: str(settings[key]) for key in ("column", "between") if settings.get(key) is not None
    }
    if (per := settings.get("per")) is not None:
        entry["per"] = per if isinstance(per, str) else float(per)
    if mapped := settings.get("columns"):
        entry["columns"] = {ours: _written_header(theirs) for ours, theirs in mapped.items()}
    return entry | {"data": [{"name": name, "values": values} for name, values in columns.items()]}


def _written_header(name: object) -> str:
    """The number 1990.0 names a year, and the text "1990.0" would not."""
    return name if isinstance(name, str) else year_named(name) or str(name)


def _written_cell(value: Any) -> Any:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int):
        return value if abs(value) < _WHOLE else str(value)
    return extended(float(value)) if isinstance(value, Real | Decimal) else str(value)


def _read_rates(node: Node, parameters: Mapping[str, float]) -> RateModel:
    def values(changes: Node) -> dict[str, float]:
        return {
            Node(k, v.path).choice(parameters): v.number() for k, v in changes.entries().items()
        }

    def formulas(given: Node) -> sp.Expr | list[sp.Expr]:
        several = isinstance(given.value, list)
        return [*map(formula_text.read, given.items())] if several else formula_text.read(given)

    factors = {
        name: {key: formulas(given) for key, given in each["settings"].entries().items()}
        | {"distribution": each["distribution"].text()}
        for name, each in node["risk_factors"].named().items()
    }
    node["start_age"].require(node["start_age"].number(0) < 1e6, "an age")
    with node.checked():
        model = RateModel(
            {name: formula_text.read(rate) for name, rate in node["rates"].entries().items()},
            parameters,
            factors,
            node["start_age"].number(0),
            tables={name: _read_table(each) for name, each in node["tables"].entries().items()},
            scenarios={
                k: values(each["parameters"]) for k, each in node["scenarios"].named().items()
            },
        )
        errors = [(values(each["moves"]), each["from_surveys"]) for each in node["errors"].items()]
        model._errors = [moves for moves, _ in errors]
        model._assumed = {name.choice(parameters) for name in node["assumed"].items()}
        model._sampled = [(moves, _read_size(surveys)) for moves, surveys in errors if surveys]
        return with_tables_read(model)


def _read_table(node: Node) -> dict[str, Any]:
    def cell(each: Node) -> Any:
        if isinstance(each.value, str) and each.value not in ("inf", "-inf"):
            return each.value
        number = each.value if isinstance(each.value, bool) else each.extended()
        return each.value if isinstance(each.value, int) and abs(number) < _WHOLE else number

    columns = node["data"].named()
    node["data"].require(columns, "a list of columns")
    rows = len(next(iter(columns.values()))["values"].items())
    data = {name: [*map(cell, each["values"].items(rows))] for name, each in columns.items()}
    settings: dict[str, Any] = {"data": pd.DataFrame(data)}
    settings |= {key: node[key].text() for key in ("column", "between") if node.get(key)}
    if per := node.get("per"):
        settings["per"] = per.value if isinstance(per.value, str) else per.number(0)
    if node.get("columns"):
        settings["columns"] = {k: each.text() for k, each in node["columns"].entries().items()}
    return settings
