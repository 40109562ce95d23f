"""The sum of a block of people whose kernel has linear forms, by products of matrices.

It gives what `log_integral` and a design matrix give, without an entry for each pair of slots.
Arrays have the axes coefficient, node and person, of which the last two may have the length 1.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from symidm.numeric.fitting.parts import Predictor, Rows
from symidm.numeric.integration.log_integral import node_shares
from symidm.symbolic.compiler.kernels import Kernel, Values
from symidm.symbolic.compiler.linear_forms import LinearForms
from symidm.symbolic.expressions.stable import Array


class _Variable(NamedTuple):
    """A slot of the outer kernel: ``values[rows] @ design``."""

    rows: Any
    design: Array


class FormBlock:
    """Its *values* are the coefficients, and the exponentials of those that the forms have so."""

    def __init__(
        self,
        kernel: Kernel,
        linear: LinearForms,
        data: Values,
        predictors: Mapping[str, Predictor],
        rows: Rows,
        weights: Array,
        sign: float,
    ) -> None:
        self._sign = sign
        invariants, self._places = kernel.invariants(data), dict[tuple[Any, bool], int]()
        self._term, self._weights = linear.outer.bind(invariants), weights
        self._log_weights, self._variables = data.get("log_weights"), dict[str, _Variable]()
        for slot in linear.outer.slots:
            if form := linear.forms.get(slot):
                keys = [(predictors[term.slot].intercept, term.exponential) for term in form]
                bases = [term.basis(invariants) for term in form]
            else:
                keys = [(at, False) for at in predictors[slot].coefficients]
                design = predictors[slot].design(rows)
                bases = [1.0] if design is None else list(design)
            self._variables[slot] = self._variable(keys, bases, len(rows))
        self._positions, self._exponential = map(np.array, zip(*self._places, strict=True))

    def _variable(self, keys: list[tuple[Any, bool]], bases: list[Any], people: int) -> _Variable:
        summed: dict[int, Any] = {}
        for key, basis in zip(keys, bases, strict=True):
            row = self._places.setdefault(key, len(self._places))
            summed[row] = summed[row] + basis if row in summed else basis
        shape = np.broadcast_shapes((1, people), *map(np.shape, bases))
        design = np.empty((len(summed), *shape))
        for into, row in zip(design, order := sorted(summed), strict=True):
            into[:] = summed[row]
        together = order[-1] - order[0] < len(order)  # then no row need be copied
        return _Variable(slice(order[0], order[-1] + 1) if together else np.array(order), design)

    def evaluate(self, coefficients: Array, order: int) -> Array:
        """The value, the gradient and half the Hessian, in one flat array."""
        values = coefficients[self._positions]
        values[self._exponential] = np.exp(values[self._exponential])
        value, gradient, hessian = self._sums(values, order)
        chain = np.zeros((len(values), len(coefficients)))
        chain[np.arange(len(values)), self._positions] = np.where(self._exponential, values, 1.0)
        half = chain.T @ hessian @ chain + np.diag((gradient * self._exponential) @ chain)
        return self._sign * np.concatenate([[value], gradient @ chain, half.ravel() / 2])

    def _sums(self, values: Array, order: int) -> tuple[float, Array, Array]:
        variables, size, weights = self._variables, len(values), self._weights
        slots = {
            name: (values[rows] @ _flat(design)).reshape(design.shape[1:])
            for name, (rows, design) in variables.items()
        }
        jet, shares = self._term(slots, order), np.ones((1, len(weights)))
        terms = jet.value * shares[0]
        if self._log_weights is not None:
            terms, shares = node_shares(jet.value + self._log_weights)
        value, gradient, hessian = (
            float((terms * weights).sum()),
            np.zeros(size),
            np.zeros((size, size)),
        )
        if not order:
            return value, gradient, hessian
        mass = shares * weights
        # Scaled by the root of its node's mass, a score's products with the others just add up.
        root, scores = np.sqrt(mass), np.zeros((size, *mass.shape))
        for name, slope in jet.gradient.items():
            rows, design = variables[name]
            scores[rows] += design * (root * slope)
        totals = np.einsum("knp,np->kp", scores, root)
        gradient = totals.sum(axis=1)
        if order == 2 and len(mass) > 1:
            totals /= np.sqrt(np.where(weights > 0, weights, 1.0))
            hessian = _flat(scores) @ _flat(scores).T - totals @ totals.T
        for (first, second), bend in jet.hessian.items():
            one, other = variables[first], variables[second]
            block = _weighted_product(one.design, mass * bend, other.design)
            places = np.ix_(*(np.arange(size)[each.rows] for each in (one, other)))
            hessian[places] += block
            if first != second:
                hessian.T[places] += block
        return value, gradient, hessian


def _flat(design: Array) -> Array:
    return design.reshape(len(design), -1)


def _weighted_product(first: Array, weights: Array, second: Array) -> Array:
    """Where a design is the same at each node, the nodes are added up before the product."""
    if first.shape[1] < second.shape[1]:
        return _weighted_product(second, weights, first).T
    if second.shape[1] > 1:
        return _flat(first * weights) @ _flat(second).T
    if first.shape[1] > 1:
        return np.einsum("knp,np->kp", first, weights) @ second[:, 0].T
    return (first[:, 0] * weights.sum(axis=0)) @ second[:, 0].T
