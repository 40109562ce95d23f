"""How the errors of tables reach a prevalence from the PDE: one sweep back along the lives.

The sweep carries the result's slopes in each level's prevalence and log number alive. Each piece
of a life is linearised at its middle. Arrays have the axes (levels of the risk factors, lives).
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from symidm.numeric.integration.log_integral import node_shares
from symidm.numeric.prevalence.numbers import LogNumbers
from symidm.numeric.prevalence.ode import life_edges
from symidm.numeric.prevalence.pde import ADDED, Pde, known_log_alive, known_prevalence
from symidm.numeric.prevalence.propagation import through_cells, uncertain_tables, yearly
from symidm.numeric.prevalence.tabled import table_values
from symidm.numeric.tables.uncertain import Uncertain
from symidm.symbolic.compiler.kernels import Jet, compose
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.prevalence import PREVALENCE

_TERMS = 7  # of the exponential's series, in steps whose rate is at most 1


def table_errors(
    pde: Pde, birth: Array, first: Array, age: Array, initial: Array
) -> tuple[Uncertain, Array]:
    """Also the result's slope in the `initial` prevalence."""
    total, slopes = Uncertain(np.zeros(len(age))), np.empty(len(age))
    for rows in pde.blocks(age - first):
        errors, slopes[rows] = _in_block(pde, birth[rows], first[rows], age[rows], initial[rows])
        total += errors.placed(rows, len(age))
    return total, slopes


@np.errstate(all="ignore")
def _in_block(
    pde: Pde, birth: Array, first: Array, last: Array, initial: Array
) -> tuple[Uncertain, Array]:
    if not pde.has_past(first):
        lives = _Stretch(pde, birth, first, last, pde.everyone_at(initial))
        errors, carried = lives.swept(lives.slopes_of_prevalence())
        return errors, carried[0].sum(axis=0)
    past = _Stretch(pde, birth, 0 * first + pde.model.start_age, first, pde.everyone_at(0 * first))
    prevalence, log_alive = (Jet(x, {name: 1}) for name, x in zip("pa", past.end, strict=True))
    numbers = LogNumbers.from_prevalence(log_alive, prevalence, 1)
    shares = pde.shares(numbers)
    lives = _Stretch(pde, birth, first, last, pde.sharing(initial, *shares))
    errors, carried = lives.swept(lives.slopes_of_prevalence())

    # On through the sharing out of the known prevalence, and into the past that set the shares.
    given = [Jet(x, {name: 1}) for name, x in zip("kwi", (initial, *shares), strict=True)]
    start = [each(*given, order=1) for each in (known_prevalence, known_log_alive)]
    in_known, *in_shares = (_chained(carried, start, name) for name in "kwi")
    in_logs = [s * (x - (s * x).sum(axis=0)) for s, x in zip(shares, in_shares, strict=True)]
    in_states = np.array([_chained(in_logs, numbers, name) for name in "pa"])
    return errors + past.swept(in_states)[0], in_known.sum(axis=0)


def _chained(slopes: Iterable[Array], jets: Iterable[Jet], name: str) -> Any:
    """The slope in `name`, from the `slopes` in the `jets`. An empty state passes nothing on."""
    terms = (slope * jet.gradient.get(name, 0) for slope, jet in zip(slopes, jets, strict=True))
    return sum(np.where(np.isfinite(term), term, 0) for term in terms)


class _Stretch:
    """The lives from one age to another."""

    def __init__(self, pde: Pde, birth: Array, first: Array, last: Array, start: list[Jet]) -> None:
        self._pde, self._birth, parameters = pde, birth, pde.model.parameters
        self._edges = yearly(life_edges(pde.model, parameters, birth, first, last))
        path = pde.path(parameters, birth, self._edges, start)
        self._states = np.array([[jet.value for jet in each] for each in path])
        self.end = self._states[-1]

    def slopes_of_prevalence(self) -> Array:
        """Of all levels together, in the states at the `end`."""
        prevalence, alive = self.end[0], node_shares(self.end[1] + self._pde.log_weights)[1]
        return np.array([alive, alive * (prevalence - (alive * prevalence).sum(axis=0))])

    def swept(self, carried: Array) -> tuple[Uncertain, Array]:
        """From a result's slopes in the last states: its errors, and its slopes in the first."""
        model, birth, edges = self._pde.model, self._birth, self._edges
        widths, ages = np.diff(edges, axis=0), (edges[1:] + edges[:-1]) / 2 - 1e-9
        slopes = {name: np.zeros_like(widths) for name in uncertain_tables(model)}
        for at in reversed(range(len(widths))):
            linear = _Linearised(self._pde, birth, ages[at], widths[at], self._states[at : at + 2])
            carried, mean = _exponential(linear.in_states, carried, linear.steepest)
            for name, each in slopes.items():
                each[at] = linear.slope_in(name, mean).sum(axis=0)
        return through_cells(model, slopes, birth, ages, np.arange(len(birth)), len(birth)), carried


class _Linearised:
    """The change of the states over one piece, as a linear function of them and of the tables."""

    def __init__(self, pde: Pde, birth: Array, age: Array, width: Array, ends: Array) -> None:
        model, tables = pde.model, uncertain_tables(pde.model)
        (prevalence, log_alive), (kernels, averaged) = ends.mean(axis=0), pde.kernels(tables)
        values = pde.known(model.parameters) | table_values(model, age, birth + age)
        values |= {"age": age, "year": birth + age, PREVALENCE.name: prevalence}
        inner = {k: Jet(None, {k: 1}) for k in (*tables, PREVALENCE.name, ADDED.name)}
        for name, kernel in averaged.items():
            inner[name] = kernel(values, 1).map(lambda x: (pde.levels.weights[:, None] * x).sum(0))
            values[name] = inner[name].value

        # The deaths that the illness adds are a mean over all levels, and so tie them together.
        self._alive = node_shares(log_alive + pde.log_weights)[1]
        self._added = kernels[2](values, 1) if len(kernels) > 2 else Jet(0.0)
        values[ADDED.name] = (self._alive * self._added.value).sum(axis=0)
        self._beyond_mean = self._added.value - values[ADDED.name]
        self._changes = [
            compose(kernel(values, 1), inner, 1).map(lambda x: np.where(width > 0, x * width, 0))
            for kernel in kernels[:2]
        ]
        self.steepest = float(np.abs(self._changes[0].gradient[PREVALENCE.name]).max())

    def _direct(self, name: str, carried: Array) -> Any:
        return sum(
            c * jet.gradient.get(name, 0) for c, jet in zip(carried, self._changes, strict=True)
        )

    def _through_added(self, carried: Array) -> Array:
        return self._alive * self._direct(ADDED.name, carried).sum(axis=0)

    def slope_in(self, name: str, carried: Array) -> Array:
        """What the result gains over the piece, for each unit of `name` at each level."""
        indirect = self._through_added(carried) * self._added.gradient.get(name, 0)
        return self._direct(name, carried) + indirect

    def in_states(self, carried: Array) -> Array:
        by_alive = self._through_added(carried) * self._beyond_mean
        return np.array([self.slope_in(PREVALENCE.name, carried), by_alive])


def _exponential(
    linear: Callable[[Array], Array], start: Array, steepest: float
) -> tuple[Array, Array]:
    """The solution of ``x' = linear(x)`` at 1, and its mean from 0 to 1."""
    steps, mean = 1 + int(steepest), np.zeros_like(start)
    for _ in range(steps):
        term = start
        for power in range(1, _TERMS):
            mean = mean + term / (power * steps)
            term = linear(term) / (power * steps)
            start = start + term
    return start, mean
