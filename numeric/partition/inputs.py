"""The eight inputs of a partition, however they were come by."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symidm.numeric.fitting.surfaces import Basis, Surface
from symidm.numeric.tables.population import Population
from symidm.symbolic.compiler.kernels import Jet, Kernel, Values, compile_kernel
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.partition import smooth
from symidm.symbolic.models.prevalence import AGE, YEAR


class Window(NamedTuple):
    first_age: float
    last_age: float
    first_year: float
    last_year: float


@lru_cache(maxsize=512)
def _lowered(formula: sp.Expr) -> tuple[Kernel, dict[str, tuple[sp.Expr, Kernel, Kernel]]]:
    """The kernel has a slot for each `smooth`."""
    calls = {
        call: sp.Symbol(f"#smooth{i}", real=True)
        for i, call in enumerate(sp.ordered(formula.atoms(smooth)))
    }
    places = {
        s.name: (c, compile_kernel(c.args[3]), compile_kernel(c.args[4])) for c, s in calls.items()
    }
    return compile_kernel(formula.xreplace(calls), frozenset(places)), places


def _summed_design(weights: Array, in_age: Array, in_year: Array) -> Array:
    """For each row of `weights`, the sum over nodes of each product of two basis functions."""
    rows, *nodes = weights.shape
    in_age, in_year = (np.array(x, copy=None, ndmin=weights.ndim) for x in (in_age, in_year))
    same = [axis for axis in range(len(nodes)) if in_age.shape[axis] == in_year.shape[axis] == 1]
    if same:
        weights = weights.sum(axis=tuple(axis + 1 for axis in same), keepdims=True)
    design = in_age[..., :, None] * in_year[..., None, :]
    return weights.reshape(rows, -1) @ design.reshape(weights[0].size, -1)


@dataclass(frozen=True)
class Inputs:
    window: Window
    formulas: Mapping[str, sp.Expr] = field(default_factory=dict)
    surfaces: tuple[Surface, ...] = ()
    """What each `smooth` in the formulas stands for."""
    kinks: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """Ages and years at which the formulas themselves have a kink, or change fast."""
    errors: tuple[tuple[range, Array], ...] = ()
    """For the surfaces of each fit, a square root of their coefficients' covariance."""
    singular: bool = True
    """Whether survival may fall steeply at a duration of 0."""

    def with_fitted(
        self, surfaces: Sequence[Surface], covariance: Array | None
    ) -> tuple["Inputs", list[sp.Expr]]:
        inputs, formulas = self, []
        for surface in surfaces:
            inputs, formula = inputs.with_surface(surface)
            formulas.append(formula)
        own = range(len(self.surfaces), len(inputs.surfaces))
        return inputs if covariance is None else inputs.with_error(own, covariance), formulas

    def with_error(self, surfaces: range, covariance: Array) -> "Inputs":
        """A further one in their coefficients, independent of all others."""
        variances, axes = np.linalg.eigh(covariance)
        return replace(self, errors=(*self.errors, (surfaces, axes * np.sqrt(variances.clip(0)))))

    def with_surface(self, surface: Surface) -> tuple["Inputs", sp.Expr]:
        """Also returns the surface as a formula in age and year."""
        age, year = (
            time if basis.size > 1 else 0
            for time, basis in ((AGE, surface.age), (YEAR, surface.year))
        )
        return replace(self, surfaces=(*self.surfaces, surface)), smooth(
            len(self.surfaces), 0, 0, age, year
        )

    def define(self, **formulas: sp.Expr) -> "Inputs":
        return replace(self, formulas={**self.formulas, **formulas})

    def with_standard(self, edges: Array, weights: Array) -> "Inputs":
        inputs, density = self.with_surface(
            Surface(Basis(tuple(edges)), Basis(), weights / np.diff(edges))
        )
        return inputs.define(standard_population=density)

    def knots(
        self, time: str, jumps: bool = False, within: Iterable[sp.Expr] | None = None
    ) -> list[float]:
        """Inner break points in `age` or `year`: of the standard population if `jumps`."""
        used = self.surfaces
        if within is not None:
            calls = (call for formula in within for call, _, _ in _lowered(formula)[1].values())
            used = tuple(self.surfaces[index] for index in {int(call.args[0]) for call in calls})
        bases = (getattr(surface, time) for surface in used)
        found = {
            knot for basis in bases if (basis.degree == 0) == jumps for knot in basis.breaks[1:-1]
        }
        return sorted(found | set(() if jumps else self.kinks.get(time, ())))

    def _jet(self, formula: sp.Expr, values: Values, known: dict[Any, Any], order: int) -> Jet:
        """`known` keeps surfaces, bases and points, for other formulas at the same `values`."""
        kernel, places = _lowered(formula)
        for call, *points in places.values():
            if call not in known:
                surface = self.surfaces[int(call.args[0])]
                keys = list(
                    zip((surface.age, surface.year), points, map(int, call.args[1:3]), strict=True)
                )
                for basis, point, derivative in keys:
                    if point not in known:
                        known[point] = point(values).value
                    if (basis, point, derivative) not in known:
                        known[basis, point, derivative] = basis(known[point], derivative)
                known[call, "bases"] = [known[key] for key in keys]
                known[call] = surface.combine(*known[call, "bases"])
        return kernel(
            {**values, **{name: known[call] for name, (call, _, _) in places.items()}}, order
        )

    def evaluate(
        self, formula: sp.Expr, values: Values, known: dict[Any, Any] | None = None
    ) -> Array:
        return self._jet(formula, values, {} if known is None else known, 0).value

    def slopes_of(self, formulas: Collection[sp.Expr], values: Values, weights: Array) -> Array:
        """A row for each formula: its weighted sum's gradient in all surfaces' coefficients."""
        known: dict[Any, Any] = {}
        by_call: dict[sp.Expr, dict[int, Array]] = {}
        for row, formula in enumerate(formulas):
            for name, slope in self._jet(formula, values, known, 1).gradient.items():
                by_call.setdefault(_lowered(formula)[1][name][0], {})[row] = weights * slope
        fitted = {at for own, _ in self.errors for at in own}
        found = [np.zeros((len(formulas), surface.size)) for surface in self.surfaces]
        for call, rows in by_call.items():
            if (at := int(call.args[0])) in fitted:
                found[at][[*rows]] += _summed_design(
                    np.array([*rows.values()]), *known[call, "bases"]
                )
        return np.hstack(found)

    def standard_errors(self, gradients: Iterable[Array | float]) -> Array:
        """By the delta method, from rows of `slopes_of` or 0. The fits are taken as independent."""
        starts = np.cumsum([0, *(surface.size for surface in self.surfaces)])
        slopes = np.array([np.broadcast_to(each, starts[-1]) for each in gradients])
        moves = [
            slopes[:, starts[own.start] : starts[own.stop]] @ root for own, root in self.errors
        ]
        return np.linalg.norm(np.hstack(moves), axis=1)

    def evaluate_all(self, formulas: Iterable[sp.Expr], values: Values) -> Iterable[Any]:
        known: dict[Any, Any] = {}
        return (self.evaluate(formula, values, known) for formula in formulas)

    def value(self, name: str, age: Any = 0.0, year: Any = 0.0, duration: Any = 0.0) -> Array:
        found = self.evaluate(self.formulas[name], {"age": age, "year": year, "duration": duration})
        return np.broadcast_to(found, np.broadcast(age, year, duration).shape)


def standard_bands(found: Population, window: Window) -> tuple[Array, Array]:
    """Band edges and weights. The last band runs on to the last age."""
    ages, weights, end = found.low, found.people, found.high[-1]
    if found.open_ended[-1]:  # as wide as the one before, if the window ends sooner
        end = ages[-1] + (ages[-1] - ages[-2] if len(ages) > 1 else 1)
    edges = np.append(ages, max(window.last_age, end))
    inside = (edges[1:] > window.first_age) & (ages < window.last_age)
    if ages[0] > window.first_age or not weights[inside].any():
        raise InputError(
            f"The standard population must cover the ages from {window.first_age:g}, with some "
            "weight."
        )
    return edges, weights
