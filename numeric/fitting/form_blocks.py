"""The sum of a block of people whose kernel has linear forms, by products of matrices.

It gives what `log_integral` and a design matrix give, without an entry for each pair of slots.
Arrays have the axes coefficient, node and person, of which the last two may have the length 1.
"""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from symidm.numeric.fitting.parts import Part
from symidm.numeric.fitting.shifted_forms import Ramps, ShiftedForm
from symidm.numeric.integration.log_integral import node_shares
from symidm.numeric.tables.table import Rows
from symidm.symbolic.compiler.kernels import Jet, Values, compose
from symidm.symbolic.compiler.linear_forms import LinearForms
from symidm.symbolic.expressions.stable import Array


class _Variable(NamedTuple):
    """A slot of the outer kernel: ``values[rows] @ design``."""

    rows: Any
    design: Array

    def at(self, values: Array) -> Array:
        return (values[self.rows] @ _flat(self.design)).reshape(self.design.shape[1:])


class FormBlock:
    """Its *values* are the coefficients, and the exponentials of those that the forms have so."""

    def __init__(
        self,
        linear: LinearForms,
        invariants: Values,
        log_weights: Array | None,
        part: Part,
        rows: Rows,
        weights: Array,
    ) -> None:
        self._sign, self._weights, self._log_weights = part.sign, weights, log_weights
        self._term, self._places = linear.outer.bind(invariants), dict[tuple[Any, bool], int]()
        self._variables: dict[str, _Variable] = {}
        self._shifted: dict[str, tuple[Any, ShiftedForm]] = {}
        shifts = {term.shift for form in linear.forms.values() for term in form if term.shift}
        for slot in sorted({*linear.outer.slots, *shifts}):
            if form := linear.forms.get(slot):
                keys = [(part.predictors[term.slot].intercept, term.exponential) for term in form]
                bases = [term.basis(invariants) for term in form]
            else:
                keys = [(at, False) for at in part.predictors[slot].coefficients]
                design = part.predictors[slot].design(rows)
                bases = [1.0] if design is None else list(design)
            places, ranks = self._placed(keys)
            shape = np.broadcast_shapes((1, len(rows)), *map(np.shape, bases))
            if form and any(term.shift for term in form):
                self._shifted[slot] = places, ShiftedForm(form, ranks, invariants, shape)
            else:
                self._variables[slot] = _Variable(places, np.zeros((max(ranks) + 1, *shape)))
                for rank, basis in zip(ranks, bases, strict=True):
                    self._variables[slot].design[rank] += basis
        self._positions, self._exponential = map(np.array, zip(*self._places, strict=True))

    def _placed(self, keys: Sequence[tuple[Any, bool]]) -> tuple[Any, list[int]]:
        """The places of these values among all, as an index; and each key's rank among them."""
        places = [self._places.setdefault(key, len(self._places)) for key in keys]
        order = sorted(set(places))
        together = order[-1] - order[0] < len(order)  # then no row need be copied
        index = slice(order[0], order[-1] + 1) if together else np.array(order)
        return index, [*map(order.index, places)]

    def evaluate(self, coefficients: Array, order: int) -> Array:
        """The value, the gradient and half the Hessian, in one flat array."""
        values = coefficients[self._positions]
        values[self._exponential] = np.exp(values[self._exponential])
        value, gradient, hessian = self._sums(values, order)
        chain = np.zeros((len(values), len(coefficients)))
        chain[np.arange(len(values)), self._positions] = np.where(self._exponential, values, 1.0)
        half = chain.T @ hessian @ chain + np.diag((gradient * self._exponential) @ chain)
        return self._sign * np.concatenate([[value], gradient @ chain, half.ravel() / 2])

    def _jet(self, values: Array, order: int) -> tuple[Jet, dict[str, _Variable]]:
        """And its slots. A shifted form adds one, its own derivative in the shift."""
        variables = dict(self._variables)
        slots = {name: variable.at(values) for name, variable in variables.items()}
        if not self._shifted:
            return self._term(slots, order), variables
        inner = {name: Jet(value, {name: 1}) for name, value in slots.items()}
        shared: dict[Hashable, Ramps] = {}
        for name, (rows, form) in self._shifted.items():
            shift, slope = form.shift, f"{name}'"
            if form.site not in shared:
                shared[form.site] = form.ramps(slots[shift])
            variables[name] = _Variable(rows, form.design(ramps := shared[form.site]))
            slots[name] = variables[name].at(values)
            if order:
                variables[slope] = _Variable(rows, form.slope_design(ramps))
                inner[name] = Jet(slots[name], {name: 1, shift: variables[slope].at(values)})
            if order == 2:
                inner[name].hessian[min(slope, shift), max(slope, shift)] = 1
                inner[name].hessian[shift, shift] = form.bend(ramps, values[rows])
        return compose(self._term(slots, order), inner, order), variables

    def _sums(self, values: Array, order: int) -> tuple[float, Array, Array]:
        size, weights = len(values), self._weights
        (jet, variables), shares = self._jet(values, order), np.ones((1, len(weights)))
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
            lists = not (isinstance(one.rows, slice) or isinstance(other.rows, slice))
            places = one.rows[:, None] if lists else one.rows, other.rows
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
