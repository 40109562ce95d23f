"""Concrete functions to put in for a claim's arbitrary ones."""

from collections.abc import Iterator, Sequence
from functools import cache, lru_cache

import sympy as sp
from sympy.core.function import AppliedUndef

from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.binders import Binder
from symidm.symbolic.proofs.arbitrary import orders_of, origin_of
from symidm.symbolic.proofs.claims import Claim
from symidm.symbolic.proofs.differential_equations import is_at_one_point
from symidm.symbolic.proofs.differentiation import with_derivatives
from symidm.symbolic.proofs.facts import Facts
from symidm.symbolic.proofs.hypotheses import Hypothesis
from symidm.symbolic.proofs.notation import for_proofs
from symidm.symbolic.proofs.tailoring import Examples, as_function, tailored

# Of a line x in the arguments, and a number n from 2 up that sets the functions apart. They fall
# off, level off, rise, fall steeply, and, for a function without a sign, change it.
_SHAPES = (
    lambda x, n: (n + x**2) * sp.exp(-x),
    lambda x, n: (1 + n * sp.exp(-x)) / (n + 2),
    lambda x, n: (1 + x + x**2) / n,
    lambda x, n: sp.exp(-x - x**3 / n),
    lambda x, n: (x - sp.Rational(1, n)) * (x - 2) * sp.exp(-(x**2) / 4),
    lambda x, n: x + x**3 / n,
)
_WITH_ONE_SIGN = 4


def examples_for(claim: Claim, given: Sequence[Hypothesis]) -> Iterator[Examples]:
    """The claim's own come first. Two or more of its own for a function take the place of ours."""
    typed = for_proofs(sp.Tuple(*sp.Tuple(claim.derived, claim.stated).atoms(AppliedUndef)))
    calls = sp.ordered(sp.Tuple(typed, *(each.value for each in given)).atoms(AppliedUndef))
    functions = {origin_of(call.func)[0]: call for call in calls}
    own = {
        function.name: [
            _as_in_proofs(e) for e in (each if isinstance(each, list | tuple) else [each])
        ]
        for function, each in claim.examples.items()
        if function.name in functions and not origin_of(function)[1]
    }
    for name, listed in own.items():
        if any(len(example.variables) != len(functions[name].args) for example in listed):
            raise InputError(
                f"Claim {claim.id!r}: an example of {name} has too few or too many arguments."
            )
    if not functions:
        yield Examples({}, are_own=True)
        return
    is_complete, rounds = set(own) == set(functions), max(map(len, own.values()), default=0)
    if not is_complete and own:
        rounds = max(rounds, _WITH_ONE_SIGN)
    plans = [(k, 0, own) for k in range(rounds)]
    lasting = {name: listed for name, listed in own.items() if len(listed) > 1}
    if lasting != own or not own:
        plans += [
            (k, step, lasting) for step in (0, 1)[: len(functions)] for k in range(len(_SHAPES))
        ]
    seen, is_local = [], any(map(is_at_one_point, given)) and needs_one_point(claim, given)
    for k, step, kept in plans:
        chosen = {
            name: kept[name][k % len(kept[name])]
            if name in kept
            else _ours(len(call.args), origin_of(call.func)[2], k + step * at, at + 2)
            for at, (name, call) in enumerate(functions.items())
        }
        found = tailored(chosen, set(kept), functions, given, is_local)
        if found is not None and found.functions not in seen:
            seen.append(found.functions)
            is_own = kept is own and bool(own)
            yield found._replace(
                are_own=is_own and is_complete, may_refute=found.may_refute and (is_own or not own)
            )


def needs_one_point(claim: Claim, given: Sequence[Hypothesis]) -> bool:
    """Whether its sides have only the values and slopes that its equations at a point speak of."""
    sides = with_derivatives(for_proofs(sp.Tuple(claim.derived, claim.stated)), Facts())
    equations = sp.Tuple(*(each.value for each in given if is_at_one_point(each)))
    points = {call.args for call in equations.atoms(AppliedUndef)}
    return not any(node.has(AppliedUndef) for node in sides.atoms(Binder)) and all(
        call.args in points and sum(orders_of(call)) <= 1 for call in sides.atoms(AppliedUndef)
    )


@lru_cache(maxsize=256)
def _as_in_proofs(example: sp.Lambda) -> sp.Lambda:
    names = tuple(sp.Dummy(x.name, real=True) for x in example.variables)
    return as_function(
        names, for_proofs(example.expr.xreplace(dict(zip(example.variables, names, strict=True))))
    )


@cache
def _ours(arguments: int, sign: str, kind: int, number: int) -> sp.Lambda:
    xs = tuple(sp.Dummy(f"x{at}", real=True) for at in range(1, arguments + 1))
    shape = _SHAPES[kind % (len(_SHAPES) if sign == "real" else _WITH_ONE_SIGN)]
    line = sp.Add(*(x / (number + at * (kind + 1)) for at, x in enumerate(xs)))
    bend = 1 + (xs[0] * xs[-1] / 100) ** 2 if len(xs) > 1 and kind % 2 else 1
    return as_function(
        xs, (-1 if sign in ("negative", "nonpositive") else 1) * shape(line, number) * bend
    )
