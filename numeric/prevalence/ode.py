"""Differential equations along many lives at once, from each break in the rates to the next."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, count, pairwise

import numpy as np

from symidm.numeric.integration.pieces import piece_edges
from symidm.numeric.prevalence import kinks
from symidm.numeric.prevalence.tabled import breaks_on, tables_of
from symidm.symbolic.compiler.kernels import Jet, Values
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.kinks import cuts_in_elapsed
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.rate_model import RateModel

Slopes = Callable[[Values, list[Jet]], Sequence[Jet]]  # (times and tables, states) -> theirs

_MOST_EVALUATIONS, _ALWAYS_ALLOWED = 200_000, 2000
# A low order crosses most of a table's pieces in one step. Where it takes more evaluations than
# one step of the high order, that takes over for some pieces.
_CHEAP, _STEEP_FOR = 13, 8
_INSIDE = 1e-11  # years: to stay on a piece's own side of a jump


@dataclass
class Patience:
    """For one set of lives under changing parameters, of which a search tries some wild ones.

    They may take ten times the most work so far, so a search can still creep up to steep rates.
    """

    most_so_far: int | None = None

    @property
    def limit(self) -> int:
        return min(10 * (self.most_so_far or _MOST_EVALUATIONS), _MOST_EVALUATIONS)


def life_edges(
    model: RateModel, parameters: Mapping[str, float], birth: Array, first: Array, last: Array
) -> Array:
    lines = kinks.time_lines(model.rates.values(), parameters, birth, float(last.max()))
    cuts = [*cuts_in_elapsed(lines, birth, 0 * last), *breaks_on(model, birth)]
    return piece_edges(first, np.maximum(last, first), cuts)


def follow(
    model: RateModel,
    slopes: Slopes,
    start: Sequence[Jet],
    birth: Array,
    edges: Array,
    slots: frozenset[str] = frozenset(),
    order: int = 0,
    patience: Patience | None = None,
) -> list[list[Jet]]:
    """The states at each of the `edges`. Their derivatives in the `slots` are solved for too.

    Lives run along the last axis, and each crosses its own piece as a share of the way runs to 1.
    """
    from scipy.integrate import DOP853, RK45

    names = sorted(slots) if order else []
    pairs = list(combinations_with_replacement(names, 2)) if order > 1 else []
    lives = np.broadcast_shapes(*(np.shape(jet.value) for jet in start), birth.shape)
    shape = len(start), 1 + len(names) + len(pairs), *lives
    patience, calls = patience or Patience(), count(1)

    # A table's pieces are short, and its values have few digits.
    first_step, accuracy = (1.0, 1e-8) if model._grids else (None, 1e-12)
    steep = 0  # the pieces to go until the low order is tried again
    floor = np.full(shape, 1e100)  # derivatives take the steps that suit the values
    floor[:, 0] = accuracy / 1e3

    def packed(jets: Sequence[Jet]) -> Array:
        array = np.empty(shape)
        for state, jet in enumerate(jets):
            array[state, 0] = jet.value
            for row, name in enumerate(names, 1):
                array[state, row] = jet.gradient.get(name, 0.0)
            for row, pair in enumerate(pairs, 1 + len(names)):
                array[state, row] = jet.hessian.get(pair, 0.0)
        return array

    def unpacked(flat: Array) -> list[Jet]:
        if not names:
            return [*map(Jet, flat.reshape(shape)[:, 0])]
        return [
            Jet(
                rows[0],
                dict(zip(names, rows[1:], strict=False)),
                dict(zip(pairs, rows[1 + len(names) :], strict=True)),
            )
            for rows in flat.reshape(shape)
        ]

    def crossed(state: Array, low: Array, high: Array) -> Array:
        nonlocal steep
        width = high - low
        inner, span = np.minimum(low + _INSIDE, high - _INSIDE), np.maximum(width - 2 * _INSIDE, 0)
        empty = width == 0
        tables = {name: table.along(birth, inner, span) for name, table in tables_of(model).items()}

        def slope(share: float, flat: Array) -> Array:
            if next(calls) > patience.limit:
                raise InputError(
                    "The rates are too steep for the PDE. Check their units, or take lower ages."
                )
            age = inner + span * share
            values = {"age": age, "year": birth + age} | {k: at(share) for k, at in tables.items()}
            found = packed(slopes(values, unpacked(flat))) * width
            found[..., empty] = 0.0
            return found.ravel()

        method = RK45 if model._grids and not steep and width.max() <= 1 + _INSIDE else DOP853
        solver = method(
            slope, 0, state, 1, first_step=first_step, rtol=accuracy, atol=floor.ravel()
        )
        while solver.status == "running":
            message = solver.step()
        if solver.status == "failed":
            raise InputError(f"The PDE could not be solved. {message}")
        steep = _STEEP_FOR if method is RK45 and solver.nfev > _CHEAP else max(steep - 1, 0)
        return solver.y

    states = [packed(start).ravel()]
    with np.errstate(all="ignore"):
        for low, high in pairwise(edges):
            states.append(crossed(states[-1], low, high))
    patience.most_so_far = max(patience.most_so_far or _ALWAYS_ALLOWED // 10, next(calls))
    return [unpacked(state) for state in states]
