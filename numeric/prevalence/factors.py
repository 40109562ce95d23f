"""Risk factors as weighted levels for integration, and as random draws."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from symidm.numeric.integration.quadrature import gauss_rule, unit_tanh_sinh
from symidm.numeric.prevalence.kinks import kinks_in, peaks_in
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.rate_model import RateModel, names_in_rates

_NODES = (6, 9, 13, 17, 20, 23, 25, 27)  # on each smooth piece, by level
_FEW, _MOST_LEVELS = 4 * _NODES[-1], 200_000


@dataclass(frozen=True)
class Levels:
    values: dict[str, Array]
    weights: Array

    def times(self, other: "Levels") -> "Levels":
        """The joint levels of independent factors."""
        mine, theirs = len(self.weights), len(other.weights)
        if mine * theirs > _MOST_LEVELS:
            raise InputError(
                f"The risk factors need over {_MOST_LEVELS:,} joint levels. Simulate instead."
            )
        values = {name: column.repeat(theirs) for name, column in self.values.items()}
        values |= {name: np.tile(column, mine) for name, column in other.values.items()}
        return Levels(values, np.outer(self.weights, other.weights).ravel())


def exact_settings(model: RateModel, name: str) -> dict[str, Any]:
    def number(formula: Any) -> Any:
        return formula.xreplace({s: model._parameters[s.name] for s in formula.free_symbols})

    settings = model._factors[name].settings.items()
    return {k: [*map(number, v)] if isinstance(v, list) else number(v) for k, v in settings}


def _settings(model: RateModel, name: str) -> dict[str, Any]:
    def number(value: Any) -> float:
        return float(value) if value.is_real else np.nan

    return {
        k: np.array([*map(number, v)]) if isinstance(v, list) else number(v)
        for k, v in exact_settings(model, name).items()
    }


def continuous(model: RateModel, name: str) -> Any:
    """A frozen SciPy distribution."""
    from scipy import stats

    factor = model._factors[name]
    at = _settings(model, name)
    if factor.distribution == "normal" and at["sd"] > 0 and np.isfinite(at["mean"]):
        return stats.norm(at["mean"], at["sd"])
    if factor.distribution == "lognormal" and at["sdlog"] > 0 and abs(at["meanlog"]) < 700:
        return stats.lognorm(at["sdlog"], scale=np.exp(at["meanlog"]))
    if factor.distribution == "beta" and at["a"] > 0 and at["b"] > 0 and at["upper"] > at["lower"]:
        return stats.beta(at["a"], at["b"], at["lower"], at["upper"] - at["lower"])
    raise InputError(
        f"The risk factor {name!r} has no {factor.distribution} distribution with {at}."
    )


def sample_weights(model: RateModel) -> Array | None:
    """Samples are of the same people, so one's weights serve for all."""
    given = [f.settings["weights"] for f in model._factors.values() if "weights" in f.settings]
    if any(not np.array_equal(weights, given[0]) for weights in given):
        raise InputError("The samples are of the same people, so need the same weights.")
    return given[0] if given else None


def _independent_groups(model: RateModel) -> list[Levels | str]:
    """Discrete factors as their levels, and continuous ones by name. Samples are paired."""
    groups: list[Levels | str] = []
    samples = {}
    for name, factor in model._factors.items():
        if name not in names_in_rates(model):
            raise InputError(f"No rate uses the risk factor {name!r}.")
        if factor.distribution == "sample":
            samples[name] = factor.settings["values"]
        elif factor.distribution == "categorical":
            at = _settings(model, name)
            shares = at["probabilities"]
            if not (
                (shares >= 0).all()
                and abs(shares.sum() - 1) < 1e-9
                and np.isfinite(at["values"]).all()
            ):
                raise InputError(
                    f"The probabilities of {name!r} must be from 0 up and add to 1: {shares}."
                )
            groups.append(
                Levels({name: at["values"][shares > 0]}, shares[shares > 0] / shares.sum())
            )
        else:
            groups.append(name)
    if len({len(column) for column in samples.values()}) > 1:
        raise InputError(f"The samples {list(samples)} are of the same people, so need one length.")
    if samples:
        rows, place = np.unique(np.array([*samples.values()]), axis=1, return_inverse=True)
        counts = np.bincount(place.ravel(), sample_weights(model))
        values = dict(zip(samples, rows[:, counts > 0], strict=True))
        groups.append(Levels(values, counts[counts > 0] / counts.sum()))
    return groups


def _cuts(model: RateModel, name: str, low: float, high: float) -> list[float]:
    """None is made for a steep tail, where few people are and the rates may overflow."""
    rates, factor, values = model.rates.values(), sp.Symbol(name, real=True), model.parameters
    kinks = kinks_in(rates, factor, values, low, high)
    if model._factors[name].distribution != "lognormal":
        return sorted({*kinks, *peaks_in(rates, factor, values, low, high, at_ends=False)})
    in_logs = [rate.xreplace({factor: sp.exp(factor)}) for rate in rates]
    peaks = peaks_in(in_logs, factor, values, np.log(low), np.log(high), at_ends=False)
    return sorted({*kinks, *np.exp(peaks)})


def _smooth_pieces(model: RateModel, group: Levels | str) -> tuple[str, list[tuple[Array, Array]]]:
    """One factor's points and weights, finely, between the kinks and the peaks of the rates."""
    if isinstance(group, Levels):
        ((name, points),) = group.values.items()
        piece = np.searchsorted(_cuts(model, name, points.min(), points.max()), points)
        return name, [(points[piece == k], group.weights[piece == k]) for k in np.unique(piece)]
    law, rule, pieces = continuous(model, group), unit_tanh_sinh(161), []
    cuts = _cuts(model, group, law.ppf(1e-12), law.isf(1e-12))
    for low, high in pairwise([-np.inf, *cuts, np.inf]):
        mass = law.cdf(high) - law.cdf(low)
        below, above = law.cdf(low) + mass * rule.from_low, law.sf(high) + mass * rule.from_high
        kept = np.minimum(below, above) > 1e-40  # SciPy's quantiles fail further out
        below, above = below[kept], above[kept]
        points = np.where(
            below < above, law.ppf(np.minimum(below, 0.5)), law.isf(np.minimum(above, 0.5))
        )
        if mass > 0:
            pieces.append((points, mass * np.exp(rule.log_weights[kept])))
    return group, pieces


@lru_cache(maxsize=4)
def _fine_groups(model: RateModel) -> list[Levels | tuple[str, list[tuple[Array, Array]]]]:
    """Few levels stay as they are. Others are `_smooth_pieces`, from which each rule is made."""
    return [
        group
        if isinstance(group, Levels) and (len(group.values) > 1 or len(group.weights) <= _FEW)
        else _smooth_pieces(model, group)
        for group in _independent_groups(model)
    ]


@lru_cache(maxsize=4)
def levels_of(model: RateModel, level: int) -> Levels:
    """The joint levels of all factors, by the rule of that `level` of refinement."""
    joint = Levels({}, np.ones(1))
    for group in _fine_groups(model):
        if not isinstance(group, Levels):
            (name, pieces), count = group, _NODES[level]
            # A lognormal's own Gauss rule has nodes so far out that the rates overflow.
            logged = model._factors[name].distribution == "lognormal"
            rules = (gauss_rule(np.log(x) if logged else x, w, count) for x, w in pieces)
            points, weights = map(np.concatenate, zip(*rules, strict=True))
            group = Levels({name: np.exp(points) if logged else points}, weights / weights.sum())
        joint = joint.times(group)
    return joint


def draw_factors(model: RateModel, people: int, random: np.random.Generator) -> dict[str, Array]:
    """By inversion, so that one seed gives matched people under different parameters."""
    drawn = {}
    for group in _independent_groups(model):
        shares = random.random(people)
        if isinstance(group, str):
            drawn[group] = continuous(model, group).ppf(shares)
        else:
            chosen = np.searchsorted(group.weights.cumsum()[:-1], shares)
            drawn |= {name: column[chosen] for name, column in group.values.items()}
    return drawn
