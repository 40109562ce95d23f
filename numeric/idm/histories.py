"""The probability of what is known of people at some age, as terms.

A likelihood is that at exit over that at entry, and a prediction is a ratio of the same kind.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from symidm.numeric.idm.model import Model, Path
from symidm.numeric.integration.log_integral import integrated
from symidm.numeric.integration.quadrature import UnitRule, unit_legendre, unit_tanh_sinh
from symidm.numeric.tables.table import Mask, Rows
from symidm.symbolic.compiler.kernels import Jet, Kernel, Term, Values
from symidm.symbolic.expressions.stable import Array

_VANISHING = -1e100  # a log probability


@dataclass(frozen=True)
class Histories:
    """At `age` each person is alive, or has just died. Any onset lay from `left` to `right`."""

    age: Array
    dead: Mask
    left: Array
    right: Array
    maybe_well: Mask
    """Whether there may have been no onset at all."""

    def near_singularity(self, clock: str) -> Mask:
        """Whether the range comes near age 0 or duration 0, where a hazard may be singular."""
        near = self.left < self.right / 4
        if clock == "duration":
            near |= self.age - self.right < (self.right - self.left) / 2
        return near


@dataclass(frozen=True)
class AtAPoint:
    """A `Part.prepare` for histories with no onset, or with an exact one."""

    model: Model
    histories: Histories
    path: Path

    def paths(self, rows: Rows) -> tuple[Path, dict[str, Any]]:
        age, onset = self.histories.age[rows], self.histories.right[rows]
        data = {
            "t": age,
            "onset": onset,
            "duration": age - onset,
            "dead": self.histories.dead[rows],
        }
        return self.path, data | self.model.constants

    def stated(self, rows: Rows) -> tuple[Kernel, Values]:
        path, data = self.paths(rows)
        return self.model.kernel(path), data

    def __call__(self, rows: Rows) -> Term:
        return bound(self.model, *self.paths(rows))


@dataclass(frozen=True)
class OnsetRule:
    """Picks a rule for a block of onset ranges."""

    fineness: float
    singular: bool

    def count(self, relative_width: float) -> int:
        # Hazards vary over about a tenth of the age, so a range's width is judged against that.
        return math.ceil(self.fineness * (30 if self.singular else 3 + 13 * relative_width))

    def __call__(self, left: Array, right: Array) -> UnitRule:
        count = self.count(float((1 - left / right).max()))
        return unit_tanh_sinh(count) if self.singular else unit_legendre(count)


@dataclass(frozen=True)
class OverOnset:
    """A `Part.prepare` for histories with an onset somewhere in a range, or perhaps none."""

    model: Model
    histories: Histories
    rule: OnsetRule | UnitRule
    has_effects: bool

    @np.errstate(divide="ignore")  # an empty range has no weight
    def paths(self, rows: Rows) -> tuple[Path, dict[str, Any]]:
        people = self.histories
        age, left, right = people.age[rows], people.left[rows], people.right[rows]
        rule = self.rule(left, right) if isinstance(self.rule, OnsetRule) else self.rule
        low, high, widths = _smooth_pieces(self.model, age, left, right)
        nodes = {
            "onset": low + (high - low) * rule.from_low,
            "duration": (age - high) + (high - low) * rule.from_high,
            "log_weights": np.log(widths) + rule.log_weights,
        }
        nodes = {name: array.reshape(-1, len(age)) for name, array in nodes.items()}
        if (maybe_well := people.maybe_well[rows]).any():
            # Staying well is one more node. Its duration only has to be harmless.
            last = {"onset": age, "duration": nodes["duration"][0]}
            last["log_weights"] = np.where(maybe_well, 0, -np.inf)
            nodes = {name: np.vstack([nodes[name], row]) for name, row in last.items()}
            nodes["falls_ill"] = np.append(np.ones(len(nodes["onset"]) - 1), 0.0)[:, None]
        if self.has_effects:  # their nodes take the middle axis
            nodes = {name: array[:, None, :] for name, array in nodes.items()}
        data = {"t": age, "dead": people.dead[rows], **nodes, **self.model.constants}
        return "either" if "falls_ill" in nodes else "onset", data

    stated = AtAPoint.stated

    def __call__(self, rows: Rows) -> Term:
        path, data = self.paths(rows)
        return integrated(bound(self.model, path, data), data["log_weights"])


def _smooth_pieces(model: Model, age: Array, left: Array, right: Array) -> tuple[Array, ...]:
    """The ranges of onsets, cut where a hazard jumps: lower ends, upper ends and widths.

    Pieces run along the first axis and people along the third. Someone with fewer pieces than the
    others gets the first one again, without any width.
    """
    ages, durations = model.jumps
    if not len(ages) + len(durations):
        return left, right, right - left
    cuts = np.vstack([np.tile(ages[:, None], len(age)), age - durations[:, None]])
    cuts = np.sort(np.where((left < cuts) & (cuts < right), cuts, right), axis=0)
    edges = np.vstack([left, cuts[(cuts < right).any(axis=1)], right])[:, None]
    low, high = edges[:-1], edges[1:]
    return np.where(low < high, low, low[0]), np.where(low < high, high, high[0]), high - low


def bound(model: Model, path: Path, data: Values, only: int | None = None) -> Term:
    """The kernel on these data, mended where a cumulative hazard overflows.

    That happens at the far nodes of a wide effect. A path through such a hazard has no probability,
    though the formula gives inf - inf; and staying well does not pass through it at all.
    """
    inner = model.kernel(path, only).bind(data)

    def term(slots: Values, order: int) -> Jet:
        jet = inner(slots, order)
        if np.ndim(jet.value) < 2 or jet.value.min() > _VANISHING:
            return jet
        if not (jet.value < _VANISHING).any():  # the hazard is undefined, and not just vast
            return jet
        if path == "either":
            jet = _with_last_node(jet, model.kernel("well", only)(dict(data) | dict(slots), order))
        return replace(jet, value=np.where(np.isnan(jet.value), -np.inf, jet.value))

    return term


def _with_last_node(jet: Jet, last: Jet) -> Jet:
    def joined(entry: Any, own: Any) -> Array:
        whole = np.array(np.broadcast_to(entry, jet.value.shape))
        whole[-1] = own
        return whole

    return Jet(
        joined(jet.value, last.value),
        {slot: joined(entry, last.gradient.get(slot, 0)) for slot, entry in jet.gradient.items()},
        {pair: joined(entry, last.hessian.get(pair, 0)) for pair, entry in jet.hessian.items()},
    )
