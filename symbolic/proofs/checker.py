"""From a claim to its verdict."""

import random
from collections.abc import Callable, Iterator
from enum import Enum, auto
from functools import partial
from itertools import chain, islice
from typing import Any

import mpmath
import sympy as sp
from sympy.core.function import AppliedUndef

from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.time_limit import within
from symidm.symbolic.precise.scalars import precise_function
from symidm.symbolic.proofs.claims import Claim, Counterexample, Outcome, Verdict
from symidm.symbolic.proofs.prover import proves

DIGITS = 30
_PRECISIONS = (40, 70)
_POINTS_BEFORE_PROOF = 2
_POINTS_WITHOUT_PROOF = 16
SECONDS_FOR_A_PROOF = 60
_SECONDS_FOR_A_POINT = 60


class _Test(Enum):
    AGREES = auto()
    INCONCLUSIVE = auto()


def check(claim: Claim) -> Outcome:
    """Try a few points, then a proof, then more points.

    Points come first because a counterexample outranks a proof: it would expose a faulty rule.
    """
    tests = _test_points(claim)
    first = list(islice(tests, _POINTS_BEFORE_PROOF))
    if not any(isinstance(test, Counterexample) for test in first) and _proved_in_time(claim):
        return Outcome(claim, Verdict.PROVED)
    agreed = failed = 0
    for test in islice(chain(first, tests), _POINTS_WITHOUT_PROOF):
        if isinstance(test, Counterexample):
            return Outcome(claim, Verdict.REFUTED, test)
        agreed += test is _Test.AGREES
        failed += test is _Test.INCONCLUSIVE
        if failed > _POINTS_BEFORE_PROOF:  # such points are slow, and already rule out `checked`
            break
    return Outcome(claim, Verdict.CHECKED if agreed == _POINTS_WITHOUT_PROOF else Verdict.UNDECIDED)


def _proved_in_time(claim: Claim) -> bool:
    try:
        return within(SECONDS_FOR_A_PROOF, partial(proves, claim))
    except TimeoutError:
        return False


def _examples(claim: Claim) -> dict[Any, sp.Lambda]:
    """The claim's own, and for any other function one that is smooth, positive and unlike the rest.

    It falls off, so that integrals to infinity exist.
    """
    examples = {}
    calls = sp.ordered(sp.Tuple(claim.derived, claim.stated).atoms(AppliedUndef))
    for number, (function, call) in enumerate({call.func: call for call in calls}.items(), 2):
        variables = sp.symbols(f"x1:{len(call.args) + 1}", real=True)
        line = sp.Add(*(x / (number + at) for at, x in enumerate(variables)))
        example = (number + line**2) * sp.exp(-line)
        if function in claim.examples:
            examples[function] = claim.examples[function]
        elif not (call.is_nonpositive or call.is_rational or call.is_extended_real is False):
            examples[function] = sp.Lambda(variables, example)
    return examples


def _test_points(claim: Claim) -> Iterator[_Test | Counterexample]:
    sides, used = [claim.derived, claim.stated], _examples(claim)
    for function, example in used.items():
        sides = [side.replace(function, example) for side in sides]
    if any(side.has(AppliedUndef) for side in sides):
        return
    symbols = list(sp.ordered(sides[0].free_symbols | sides[1].free_symbols))
    try:
        functions = [precise_function(side, symbols) for side in sides]
    except NotImplementedError:
        return

    shown = {str(f(*example.variables)): str(example.expr) for f, example in used.items()}
    generator = random.Random(claim.id)
    while True:
        point = {symbol.name: _draw(symbol, claim, generator) for symbol in symbols}
        try:
            result = within(_SECONDS_FOR_A_POINT, partial(_compare, functions, [*point.values()]))
        except TimeoutError:
            result = _Test.INCONCLUSIVE
        yield result if isinstance(result, _Test) else Counterexample(point, shown, *result)


def _draw(symbol: sp.Symbol, claim: Claim, generator: random.Random) -> str:
    """A short decimal, so that a reader can repeat a counterexample exactly."""
    if symbol in claim.domain:
        low, high = map(float, claim.domain[symbol])
    else:
        low = 0.1 if symbol.is_nonnegative else -3
        high = -0.1 if symbol.is_nonpositive else 3
    for _ in range(100):
        value = generator.uniform(low, high)
        text = str(round(value)) if symbol.is_integer else f"{value:.4g}"
        if not (symbol.is_integer or low <= float(text) <= high):
            text = repr(value)
        # A point outside the assumptions could pass for a counterexample.
        if sp.check_assumptions(sp.Rational(text), **_sign_assumptions(symbol)):
            return text
    raise InputError(f"Claim {claim.id!r}: the range of {symbol} contradicts its assumptions.")


def _sign_assumptions(symbol: sp.Symbol) -> dict[str, bool]:
    signs = ("positive", "negative", "nonnegative", "nonpositive", "nonzero", "even", "odd")
    return {name: True for name in signs if symbol.assumptions0.get(name)}


def _compare(functions: list[Callable[..., Any]], point: list[str]) -> _Test | tuple[str, str]:
    """The two values if they truly differ: a gap that rounding made moves with the precision."""
    gaps = []
    for precision in _PRECISIONS:
        with mpmath.workdps(precision):
            try:
                left, right = (mpmath.mpmathify(f(*map(mpmath.mpf, point))) for f in functions)
            except (ArithmeticError, NameError, TypeError, ValueError, mpmath.libmp.NoConvergence):
                return _Test.INCONCLUSIVE
            if not (mpmath.isfinite(left) and mpmath.isfinite(right)):
                return _Test.INCONCLUSIVE
            gaps.append(abs(left - right))
            if gaps[-1] <= mpmath.mpf(10) ** -DIGITS * max(abs(left), abs(right)):
                return _Test.AGREES
    if abs(gaps[1] - gaps[0]) < 1e-6 * gaps[1]:
        shared = -int(mpmath.log10(gaps[1] / max(abs(left), abs(right))))
        digits = max(10, shared + 4)
        return mpmath.nstr(left, digits), mpmath.nstr(right, digits)
    # Against an exact zero there are no digits to compare; the other side must vanish with the
    # rounding error.
    vanishes = (left == 0 or right == 0) and gaps[1] < 1e-20 * gaps[0] and gaps[1] < 10.0**-DIGITS
    return _Test.AGREES if vanishes else _Test.INCONCLUSIVE
