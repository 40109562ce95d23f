"""A fit's coefficients under names, their covariance, and the parameters that they give."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from symidm.numeric.fitting.estimation import Estimate
from symidm.numeric.fitting.newton import Evaluation
from symidm.numeric.fitting.parameters import Parameter
from symidm.numeric.results.saved.node import Node, extended
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array

_LINKS = "identity", "log", "atanh"
_ROUNDING = 1e-7  # in a correlation, or in the ratio of two numbers that should be the same


class Names:
    """A model names each coefficient as it is written."""

    def __init__(self) -> None:
        self._given: dict[int, str] = {}

    def __call__(self, position: int, wished: str) -> str:
        if position not in self._given:
            while wished in self._given.values():  # a covariate may be called log_scale
                wished += "'"
            self._given[position] = wished
        return self._given[position]

    def in_order(self, count: int) -> list[str]:
        if len(self._given) != count:
            raise InputError("This model has a part that a saved fit cannot hold.")
        return [self._given[position] for position in range(count)]


class Coefficients:
    """Those of a file. Calling it with an entry that names one gives that one's position."""

    def __init__(self, node: Node) -> None:
        self.names = node["names"].texts()
        node["names"].require_distinct(self.names)
        self.values = node["values"].numbers(size := len(self.names))
        rows = [row.numbers(size) for row in node["covariance"].items(size)]
        self.covariance = np.reshape(rows, (size, size))
        _require_covariance(node["covariance"], self.covariance)
        self._node, self._places = node, {name: at for at, name in enumerate(self.names)}
        self._uses: dict[int, str] = {}

    def position(self, node: Node) -> int:
        return self._places[node.choice(self._places)]

    def __call__(self, node: Node, role: str | None = None) -> int:
        """Entries may share a coefficient only if they give the same `role`."""
        position = self.position(node)
        if self._uses.setdefault(position, role or node.path) != (role or node.path):
            raise node.refusal("names a coefficient that has another use")
        return position

    def require_all_used(self) -> None:
        if idle := [name for at, name in enumerate(self.names) if at not in self._uses]:
            raise self._node.refusal(f"has {idle[0]!r}, which the model does not use")


@np.errstate(all="ignore")
def _require_covariance(node: Node, matrix: Array) -> None:
    """Judged as correlations, since coefficients have units of their own."""
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    scaled = np.where(matrix == 0, 0.0, matrix / sizes / sizes[:, None])
    if not np.isfinite(scaled).all() or np.linalg.eigvalsh(scaled).min(initial=0) < -_ROUNDING:
        raise node.refusal("is not positive semidefinite, as a covariance matrix is")
    if np.abs(scaled - scaled.T).max(initial=0) > _ROUNDING:
        raise node.refusal("is not symmetric")


def written_coefficients(found: Estimate, names: list[str]) -> dict[str, Any]:
    values, covariance = found.coefficients.tolist(), found.covariance.tolist()
    return {"names": names, "values": values, "covariance": covariance}


@dataclass(frozen=True)
class _Tangent:
    """A `Parameter.formula` at the estimates, which is all that the delta method needs of it."""

    value: float
    gradient: Array

    def __call__(self, coefficients: Array, order: int) -> Evaluation:
        return Evaluation(self.value, self.gradient, np.zeros((len(self.gradient),) * 2))


def written_parameter(
    parameter: Parameter, found: Estimate, names: list[str], fixed: Mapping[str, Any]
) -> dict[str, Any]:
    own, (working, gradient, *_) = parameter.position, parameter.working(found.coefficients, 1)
    estimate = fixed.get(parameter.name, parameter.natural(np.asarray(working))[0])
    entry = {
        "name": parameter.name,
        "estimate": extended(float(estimate)),
        "link": parameter.link,
        "fixed": own not in (None, *found.free),
        "coefficient": None if own is None else names[own],
    }
    if parameter.formula is None:
        return entry | {"sign": int(parameter.sign)}
    slopes = {} if own is None else {names[i]: gradient[i] for i in np.flatnonzero(gradient)}
    return entry | {"linked": extended(float(working)), "slopes": slopes}


@np.errstate(all="ignore")
def read_parameter(node: Node, coefficients: Coefficients) -> Parameter:
    name, link = node["name"].text(), cast(Any, node["link"].choice(_LINKS))
    own = coefficients.position(node["coefficient"]) if node["coefficient"] else None
    profiled = bool(node.get("profile_limits"))
    if own is not None and (sign := node.get("sign")):
        sign.require(sign.number() in (1, -1), "1 or -1")
        parameter = Parameter(name, own, link, sign=sign.number(), profiled=profiled)
    else:
        gradient = np.zeros(len(coefficients.names))
        for key, slope in node["slopes"].entries().items():
            gradient[coefficients.position(Node(key, slope.path))] = slope.number()
        linked = node["linked"].extended() if own is None else node["linked"].number()
        parameter = Parameter(name, own, link, _Tangent(linked, gradient), profiled=profiled)
    value = float(parameter.natural(np.asarray(parameter.working(coefficients.values, 0).value))[0])
    stated = node["estimate"].extended()
    same = math.isclose(stated, value, rel_tol=_ROUNDING, abs_tol=1e-9)
    if not (same or (math.isnan(stated) and math.isnan(value))):
        raise node["estimate"].refusal(f"is {stated:g}, but the coefficients give {value:g}")
    return parameter
