"""A tampered-lifetime model in a saved fit's file."""

from typing import Any

from symidm.numeric.fitting.parameters import Parameter
from symidm.numeric.results.saved.coefficients import Coefficients, Names
from symidm.numeric.results.saved.hazards import read_hazard, written_hazard
from symidm.numeric.results.saved.node import Node
from symidm.numeric.trv.model import Model
from symidm.symbolic.models.trv import tampering_named


def written_model(model: Model, names: Names) -> dict[str, Any]:
    column = model.strata_column
    suffixes = [f"[{label}]" if column else "" for label in model.strata]
    return {
        "tampering": model.tampering,
        "strata": {"column": column, "levels": [*model.strata]} if column else None,
        "hazard": written_hazard(model.regressions, model.design, names, suffixes),
        "log_tampering": [
            [names(at, f"log_{model.parameters[at].name}") for at in own] for own in model.gammas
        ],
    }


def read_model(node: Node, coefficients: Coefficients, parameters: tuple[Parameter, ...]) -> Model:
    with node["tampering"].checked():
        tampering_named(tampering := node["tampering"].text())
    column, strata = None, [""]
    if node["strata"]:
        column, levels = node["strata"]["column"].text(), node["strata"]["levels"]
        node["strata"].require(column and (strata := levels.texts()), "a column and its levels")
        levels.require_distinct(strata)
    regressions, design = read_hazard(node["hazard"], coefficients, strata=len(strata))
    rows = node["log_tampering"].items(len(strata))
    rows[0].require(stages := len(rows[0].items()), "a coefficient for each onset")
    gammas = tuple(
        tuple(coefficients(each, f"stage {i}") for i, each in enumerate(row.items(stages)))
        for row in rows
    )
    return Model(tampering, design, column, tuple(strata), regressions, gammas, parameters)
