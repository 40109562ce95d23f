"""The parts and terms as numbers: the derived integrals, lowered to nodes and weights."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symidm.numeric.integration.pieces import piece_edges, split_rule
from symidm.numeric.integration.quadrature import unit_legendre, unit_tanh_sinh
from symidm.numeric.partition.inputs import Inputs
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.partition import FIRST_AGE, FIRST_YEAR, LAST_AGE, TAU, Model, X, Y
from symidm.symbolic.progress import working

_ROUGH = -2
MEASURES = ("prevalence", "mortality")
Key = tuple[str, str, str]  # measure, "part" or "term", name
Rule = Callable[[Any, list[Any]], tuple[Any, Any]]  # (length, cuts) -> (nodes, weights)

# Densities are singular at duration 0, so nodes are offsets from there, never differences.
_OFFSET, _DURATION = sp.symbols("#offset #duration", positive=True)


class _Domain(NamedTuple):
    region: str  # young, old, or the bisecting line
    nested: bool


def _pieces(expression: sp.Expr) -> Iterator[tuple[_Domain, sp.Expr]]:
    for term in sp.Add.make_args(expression):
        factor, integral = term.as_independent(sp.Integral, as_Add=False)
        if term == 0 or (isinstance(integral, sp.Integral) and integral.function == 0):
            continue
        if integral.is_Add:
            yield from ((domain, factor * inner) for domain, inner in _pieces(integral))
        elif integral == 1:
            yield _Domain("line", False), term
        elif integral.limits[-1][0] == TAU:
            yield (
                _Domain("line", True),
                factor * integral.function.xreplace({TAU: integral.limits[-1][2] - _DURATION}),
            )
        else:
            *inner, (_, low, _) = integral.limits
            body = sp.Integral(integral.function, *inner) if inner else integral.function
            for domain, integrand in _pieces(body):
                region = "young" if low == FIRST_AGE else "old"
                yield (
                    _Domain(region, domain.nested),
                    factor * integrand.xreplace({X: low + _OFFSET}),
                )


@lru_cache(maxsize=16)
def _integrands(
    formulas: tuple[tuple[str, sp.Expr], ...], crossed: bool
) -> tuple[list[Key], dict[_Domain, dict[Key, sp.Expr]]]:
    model, keys = Model(dict(formulas), crossed), []
    found: dict[_Domain, dict[Key, sp.Expr]] = {}
    for measure in MEASURES:
        for kind, named in (("part", model.parts(measure)), ("term", model.terms(measure))):
            for name, expression in named.items():
                keys.append(key := (measure, kind, name))
                for domain, integrand in _pieces(expression):
                    own = found.setdefault(domain, {})
                    own[key] = own.get(key, 0) + integrand
    return keys, found


@np.errstate(all="ignore")
def graded_rule(length: Array, cuts: list[Any], level: int) -> tuple[Array, Array]:
    """Nodes and weights on [0, length], for a singularity at 0 and kinks at `cuts`."""
    edges = piece_edges(0 * length, length, [np.where(cut > 1e-9, cut, np.inf) for cut in cuts])
    shape = (-1, *[1] * np.ndim(length))
    first, rest = unit_tanh_sinh(round(44 * 1.5**level)), unit_legendre(round(7 * 1.5**level))
    points = [edges[1] * first.from_low.reshape(shape)]
    weights = [edges[1] * np.exp(first.log_weights).reshape(shape)]
    for low, high in pairwise(edges[1:]):
        # In the logarithm, the singularity is far from every later piece.
        span = np.log(high / low)
        points.append(low * np.exp(span * rest.from_low.reshape(shape)))
        weights.append(span * points[-1] * np.exp(rest.log_weights).reshape(shape))
    # In the far corner of two such rules, the duration underflows.
    return np.maximum(np.concatenate(points), 1e-200), np.concatenate(weights)


def plain_rule(length: Array, cuts: list[Any], level: int) -> tuple[Array, Array]:
    """Likewise for splines without a singularity, which need few nodes between their knots."""
    count = max(round(4 * 1.5**level), 3)
    offsets, _, weights = split_rule(piece_edges(0 * length, length, cuts), unit_legendre(count))
    return offsets, weights


def _rule_for(inputs: Inputs, level: int) -> Rule:
    return partial(graded_rule if inputs.singular else plain_rule, level=level)


def standard_total(inputs: Inputs, edges: Array) -> Array:
    """The standard population between each two `edges`."""
    cuts = [knot - edges[:-1] for knot in [*inputs.knots("age"), *inputs.knots("age", jumps=True)]]
    offsets, weights = graded_rule(np.diff(edges), cuts, 2)
    return (weights * inputs.value("standard_population", edges[:-1] + offsets)).sum(axis=0)


def standard_size(inputs: Inputs) -> float:
    return float(standard_total(inputs, np.array(inputs.window[:2]))[0])


def at_year(inputs: Inputs, year: float, level: int, only: str | None = None) -> dict[Key, float]:
    """Parts and terms, or `only` one kind; not yet divided by the standard population's size."""
    rule = _rule_for(inputs, level)
    return integrate(inputs, year, rule, lambda key: only in (None, key[1]))


def slopes_at_year(inputs: Inputs, year: float, only: str | None = None) -> dict[Key, Array]:
    """Likewise their gradients in the fitted coefficients, which need few digits."""
    rule = _rule_for(inputs, _ROUGH)
    return integrate(inputs, year, rule, lambda key: only in (None, key[1]), slopes=True)


def integrate(
    inputs: Inputs, year: Any, rule: Rule, wanted: Callable[[Key], bool], slopes: bool = False
) -> dict[Key, Any]:
    """In float64 or in mpmath, as are `inputs`, `year` and `rule`."""
    first_age, last_age, first_year, _ = inputs.window
    values = {
        FIRST_AGE.name: first_age,
        LAST_AGE.name: last_age,
        FIRST_YEAR.name: first_year,
        Y.name: year,
    }
    line = first_age + (year - first_year)
    keys, integrands = _integrands(tuple(inputs.formulas.items()), bool(line < last_age))
    lags = [year - knot for knot in inputs.knots("year") if knot < year]
    ends = {
        "young": (first_age, min(line, last_age)),
        "old": (line, last_age),
        "line": (line, line),
    }

    totals: dict[Key, Any] = {key: 0.0 for key in keys if wanted(key)}
    for (region, nested), every in integrands.items():
        if not (named := {key: integrand for key, integrand in every.items() if key in totals}):
            continue
        (low, high), nodes = ends[region], dict[str, Any]()
        offsets, weights = np.zeros(1), np.ones(1)
        age_knots = inputs.knots("age", within=named.values())
        if region != "line":
            met = [knot + lag for knot in [first_age, *age_knots] for lag in (0, year - first_year)]
            # An inner integral has a faint kink where its life line passes a crossing of knots.
            crossed = age_knots if inputs.singular and not slopes else ()
            met += [knot + lag for knot, lag in product([first_age, *crossed], lags)]
            cuts = [age - low for age in {*met, *inputs.knots("age", True)}]
            offsets, weights = rule(np.array(high - low), cuts)
        if nested:
            ages = offsets + low
            longest = offsets if region == "young" else np.full(len(ages), year - first_year)
            cuts = [*lags, *(ages - knot for knot in age_knots)]
            nodes[_DURATION.name], inner = rule(longest, cuts)
            weights = weights * inner
        at = {**values, **nodes, _OFFSET.name: offsets}
        sums = (
            inputs.slopes_of(named.values(), at, weights)
            if slopes
            else ((weights * each).sum() for each in inputs.evaluate_all(named.values(), at))
        )
        for key, total in zip(named, sums, strict=True):
            totals[key] += total
    return totals


@working("The whole period")
def over_period(
    inputs: Inputs,
    terms_in: Callable[[float], dict[Key, Any]],
    start: float,
    end: float,
    level: int,
) -> dict[Key, Any]:
    """What `terms_in` gives for a year, integrated over the years."""
    first_age, last_age, first_year, _ = inputs.window
    ages = [last_age, *inputs.knots("age"), *inputs.knots("age", jumps=True)]
    cuts = {*inputs.knots("year"), *(first_year + age - first_age for age in ages)}
    edges = np.log(
        np.array([start, *sorted(cut for cut in cuts if start < cut < end), end]) - first_year
    )
    totals: dict[Key, Any] = {}
    for low, high in pairwise(edges):  # in the log of the time since the start
        rule = unit_legendre(max(round((2 + 2.5 * (high - low)) * 1.5**level), 2))
        for share, log_weight in zip(rule.from_low[:, 0], rule.log_weights[:, 0], strict=True):
            since = np.exp(low + share * (high - low))
            weight = since * (high - low) * np.exp(log_weight)
            for key, value in terms_in(first_year + since).items():
                totals[key] = totals.get(key, 0.0) + weight * value
    return totals
