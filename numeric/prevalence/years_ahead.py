"""What lies ahead from each age, by differential equations or by the pseudo-convolution.

Each way gives the quantities at each age in turn, with the errors of tables; and any notes.
"""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np
import sympy as sp

from symidm.numeric.prevalence import propagation
from symidm.numeric.prevalence.convolution import Convolution
from symidm.numeric.prevalence.factors import levels_of
from symidm.numeric.prevalence.lives import Lives
from symidm.numeric.prevalence.ode import follow, life_edges
from symidm.numeric.tables.uncertain import Uncertain, from_dense
from symidm.symbolic.compiler.kernels import Jet, OnJets, Values, compile_kernel
from symidm.symbolic.compiler.together import compile_together
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models import expectancies as ahead
from symidm.symbolic.models.expectancies import QUANTITIES
from symidm.symbolic.models.prevalence import PREVALENCE, staying
from symidm.symbolic.models.rate_model import RateModel, cohort_slopes, lowered
from symidm.symbolic.notes import Note

_LEVELS, _ACCURACY = 4, 1e-6
_SUMS = ahead.RISK, ahead.YEARS_WELL, ahead.YEARS_ILL, ahead.LIFE_IF_ILL
_staying = OnJets(staying, 1).value


def _quantities(sums: Mapping[sp.Symbol, Array]) -> tuple[Array, list[Jet]]:
    values = {symbol.name: each for symbol, each in sums.items()}
    jets = [
        compile_kernel(formula, frozenset(values))(values, 1) for formula in QUANTITIES.values()
    ]
    return np.stack([jet.value for jet in jets], axis=-1).ravel(), jets


def _slopes(jets: Sequence[Jet], sums: Iterable[sp.Symbol]) -> Array:
    """The quantities are linear in the sums, so these hold at every age."""
    return np.array([[jet.gradient.get(each.name, 0.0) for each in sums] for jet in jets])


def by_equations(
    model: RateModel, birth: Array, ages: Array, end: float, with_errors: bool
) -> tuple[Uncertain, list[Note]]:
    rates = {name: lowered(rate) for name, rate in model.rates.items()}
    population = {PREVALENCE: cohort_slopes(rates)[0]} if "mortality" in rates else {}
    system = population | ahead.slopes_ahead(rates)

    def solved(equations: Any, start: list[Jet], first: Array, last: Array) -> tuple[Array, Any]:
        together = compile_together(*equations.values())
        parameters, names = model.parameters, [state.name for state in equations]

        def slopes(times: Values, states: list[Jet]) -> list[Jet]:
            now = {name: state.value for name, state in zip(names, states, strict=True)}
            return [*map(Jet, together({**parameters, **times, **now}))]

        edges = life_edges(model, parameters, birth, first, last)
        edges = propagation.yearly(edges) if uncertain else edges
        return edges, follow(model, slopes, start, birth, edges)

    uncertain = propagation.uncertain_tables(model)
    start = [Jet(float(state in ahead.CERTAIN_AT_FIRST)) for state in system]
    if population:  # a general mortality is split by the prevalence that these rates bring about
        past = solved(population, start[:1], 0 * ages + model.start_age, ages)
        start[0] = past[1][-1][0]
    edges, path = solved(system, start, ages, 0 * ages + end)
    values, jets = _quantities({k: jet.value for k, jet in zip(system, path[-1], strict=True)})
    if not with_errors:
        return Uncertain(values), []
    ends = np.tile(_slopes(jets, system), (len(ages), 1, 1))
    errors, slopes = propagation.from_tables(model, system, birth, edges, path, ends)
    if population:
        errors += propagation.from_tables(model, population, birth, *past, slopes[..., :1])[0]
    return Uncertain(values) + errors, []


class _Onward:
    """The pseudo-convolution for someone who is well at `age`, at nodes over the ages ahead."""

    def __init__(self, model: RateModel, born: Array, age: float, end: float, level: int) -> None:
        onward = copy(model)
        onward._start_age = sp.Rational(repr(float(age)))
        self._lives = lives = Lives.of(onward, model.parameters, born, end, level)
        nodes = lives.nodes(np.array([age]), np.array([end - age]))
        elapsed, self._weights = (each[:, 0] for each in nodes)
        self._convolution = Convolution(onward, levels_of(model, 0), level)
        self._places, self._origin = (born + 0 * elapsed, age + elapsed), 0 * elapsed + age
        well, ill = np.exp(self._convolution.numbers_in_blocks(*self._places))
        onsets = well * lives.value(model.rates["incidence"], self._origin, elapsed).value
        if_ill = _staying(lives.integral(model.rates["mortality_ill"], self._origin, elapsed).value)
        self._integrands = np.array([onsets, well, ill, if_ill])

    @property
    def sums(self) -> Array:
        """In the order of `_SUMS`."""
        return self._integrands @ self._weights

    def table_errors(self, slopes: Array) -> Uncertain:
        """Of some functions of the `sums`. Each has a row of `slopes`."""
        lives, rates, origin = self._lives, self._lives.model.rates, self._origin[None]
        ages, ones = self._places[1][None], np.ones(len(self._weights))
        log_well = self._convolution.table_errors(*self._places, ones, 0 * ones)
        log_ill = self._convolution.table_errors(*self._places, 0 * ones, ones)
        log_incidence = lives.table_errors(
            sp.log(rates["incidence"]), np.sign(self._integrands[:1]), ages
        )
        log_if_ill = lives.table_errors(rates["mortality_ill"], -ones[None], origin, ages - origin)
        logs = (log_well + log_incidence, log_well, log_ill, log_if_ill)
        total = Uncertain(0 * slopes[:, 0])
        for log, slope, integrand in zip(logs, slopes.T, self._integrands, strict=True):
            total += log.times(from_dense(np.outer(slope, integrand * self._weights)))
        return total


def with_duration(
    model: RateModel, birth: Array, ages: Array, end: float, with_errors: bool
) -> tuple[Uncertain, list[Note]]:
    def at(level: int) -> tuple[list[_Onward], Array, list[Jet]]:
        each = [_Onward(model, birth[[row]], age, end, level) for row, age in enumerate(ages)]
        sums = np.transpose([onward.sums for onward in each])
        return each, *_quantities(dict(zip(_SUMS, sums, strict=True)))

    coarsest, values, jets = at(0)
    errors = Uncertain(0 * values)
    for row, onward in enumerate(coarsest if with_errors else ()):
        rows = row * len(jets) + np.arange(len(jets))
        errors += onward.table_errors(_slopes(jets, _SUMS)).placed(rows, len(values))
    for level in range(1, 1 + _LEVELS):
        coarse, values = values, at(level)[1]
        error = (np.abs(values - coarse) / np.maximum(np.abs(values), 1)).max()
        if error < _ACCURACY * (100 if model._grids else 1):
            return Uncertain(values) + errors, []
    return Uncertain(values) + errors, [
        Note("integrals_unsettled", "The integrals have not settled, by {error:.0e}.", error=error)
    ]
