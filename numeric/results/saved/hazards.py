"""One hazard of a saved cohort fit: its baseline, its covariates, and their coefficients."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from symidm.numeric.covariates.design import Design
from symidm.numeric.fitting.regression import Formulas, Regression
from symidm.numeric.results.saved import formula_text
from symidm.numeric.results.saved.coefficients import Coefficients, Names
from symidm.numeric.results.saved.node import Node
from symidm.symbolic.models.baselines import MOST_KNOTS
from symidm.symbolic.models.families import FAMILIES, Family, working_slots
from symidm.symbolic.models.own_hazard import hazard
from symidm.symbolic.models.piecewise import piecewise_family, read_cuts
from symidm.symbolic.models.smooth_spline import MOST_SMOOTH_KNOTS, smooth_family
from symidm.symbolic.models.spline import spline_family

# What the exponential of the covariates' sum multiplies, as a `regression` and a `sign`.
_ACTIONS = {"hazard": ("ph", 1.0), "speed": ("aft", 1.0), "ages": ("aft", -1.0)}
_OF_SMOOTH = "log_first_knot", "log_last_knot", "log_tail_shape"


def _slots(family: Family) -> list[str]:
    return [slot.name.removeprefix("#") for slot in working_slots(family)]


def written_hazard(
    regressions: Sequence[Regression], design: Design, names: Names, suffixes: Sequence[str] = ("",)
) -> dict[str, Any]:
    """The `regressions` are its strata's, whose coefficients take the `suffixes`."""
    first = regressions[0]
    family, prefix = first.formulas.family, first.formulas.prefix
    action = first.formulas.regression, first.sign
    return {
        "baseline": _written_family(family, [*first.constants.values()]),
        "baseline_coefficients": [
            {
                slot: names(at, prefix + slot + suffix)
                for slot, at in zip(_slots(family), regression.baseline, strict=True)
            }
            for regression, suffix in zip(regressions, suffixes, strict=True)
        ],
        "covariates_multiply": next(word for word in _ACTIONS if _ACTIONS[word] == action),
        "covariates": design.to_data(),
        "terms": {
            name: {"coefficient": names(at, (prefix or "phi:") + name), "centre": float(centre)}
            for name, at, centre in zip(design.names, first.effects, first.centre, strict=True)
        },
    }


def read_hazard(
    node: Node, coefficients: Coefficients, prefix: str = "", strata: int = 1
) -> tuple[tuple[Regression, ...], Design]:
    family, constants = _read_family(node["baseline"])
    with node["covariates"].checked():
        design = Design.from_data(node["covariates"].value)
    terms = [node["terms"][name] for name in design.names]
    node["terms"].require(len(node["terms"].entries()) == len(terms), "the covariates' effects")
    effects = tuple(coefficients(term["coefficient"]) for term in terms)
    centre = np.array([term["centre"].number() for term in terms])
    regression, sign = _ACTIONS[node["covariates_multiply"].choice(_ACTIONS)]
    formulas = Formulas(family, bool(effects), prefix, regression)
    named = {prefix + s.name: each for s, each in zip(family.constants, constants, strict=True)}
    baselines = (
        tuple(coefficients(own[slot]) for slot in _slots(family))
        for own in node["baseline_coefficients"].items(strata)
    )
    return tuple(Regression(formulas, b, effects, centre, sign, named) for b in baselines), design


def _written_family(family: Family, constants: list[float]) -> dict[str, Any]:
    if family.own:
        parameters = [
            {"name": symbol.name, "domain": "positive" if symbol.is_positive else "real"}
            for symbol in family.parameters
        ]
        formula = formula_text.written(family.formula)
        return {"family": "own", "name": family.name, "hazard": formula, "parameters": parameters}
    if family.cuts:
        return {"family": "piecewise", "cuts": [*family.cuts]}
    if family.penalised:
        named = dict(zip(_OF_SMOOTH, constants, strict=True))
        return {"family": "smooth", "inner_knots": len(family.parameters) - 4, **named}
    if constants:
        return {"family": "spline", "log_centre": constants[0], "log_knots": constants[1:]}
    return {"family": family.name}


def _read_family(node: Node) -> tuple[Family, list[float]]:
    name = node["family"].choice([*FAMILIES, "spline", "smooth", "piecewise", "own"])
    with node.checked():
        if name == "own":
            domains = {k: each["domain"].text() for k, each in node["parameters"].named().items()}
            return hazard(formula_text.read(node["hazard"]), domains, name=node["name"].text()), []
        if name == "piecewise":
            return piecewise_family(read_cuts(node["cuts"].numbers().tolist())), []
    if name == "smooth":
        constants = [node[key].number() for key in _OF_SMOOTH]
        node.require(constants[0] < constants[1], "a baseline whose knots rise")
        return smooth_family(node["inner_knots"].whole(1, MOST_SMOOTH_KNOTS)), constants
    if name != "spline":
        return FAMILIES[name], []
    knots = node["log_knots"].numbers()
    sound = 3 <= len(knots) <= MOST_KNOTS + 2 and (np.diff(knots) > 0).all()
    node["log_knots"].require(sound, f"3 to {MOST_KNOTS + 2} rising numbers")
    return spline_family(len(knots) - 2), [node["log_centre"].number(), *knots.tolist()]
