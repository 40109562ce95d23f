"""Concrete functions to put in for a claim's arbitrary ones, which meet its hypotheses."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.binders import integral, limit
from symidm.symbolic.proofs.algebra import expanded, is_zero
from symidm.symbolic.proofs.arbitrary import orders_of, origin_of, with_examples
from symidm.symbolic.proofs.claims import Claim
from symidm.symbolic.proofs.differentiation import with_derivatives
from symidm.symbolic.proofs.facts import Facts
from symidm.symbolic.proofs.hypotheses import Hypothesis, solved, unknowns_of
from symidm.symbolic.proofs.notation import for_proofs, written
from symidm.symbolic.proofs.signs import ANY, POSITIVE, ZERO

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


class Examples(NamedTuple):
    functions: Mapping[str, sp.Lambda]
    are_own: bool = False
    """Whether the claim gave them all."""
    may_refute: bool = True
    """Not if they stand beside the claim's own, or may fail a hypothesis between the points."""
    must_hold: tuple[Hypothesis, ...] = ()
    """What they need of a point, beyond the claim's hypotheses."""

    def put_into(self, expression: sp.Basic) -> sp.Basic:
        return with_examples(expression, self.functions)

    @property
    def shown(self) -> dict[str, str]:
        calls = (
            f"{name}({', '.join(v.name for v in f.variables)})"
            for name, f in self.functions.items()
        )
        return dict(zip(calls, (written(f.expr) for f in self.functions.values()), strict=True))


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
    seen = []
    for k, step, kept in plans:
        chosen = {
            name: kept[name][k % len(kept[name])]
            if name in kept
            else _ours(len(call.args), origin_of(call.func)[2], k + step * at, at + 2)
            for at, (name, call) in enumerate(functions.items())
        }
        found = _meeting(chosen, set(kept), functions, given)
        if found is not None and found.functions not in seen:
            seen.append(found.functions)
            is_own = kept is own and bool(own)
            yield found._replace(
                are_own=is_own and is_complete, may_refute=found.may_refute and (is_own or not own)
            )


@lru_cache(maxsize=256)
def _as_in_proofs(example: sp.Lambda) -> sp.Lambda:
    names = tuple(sp.Dummy(x.name, real=True) for x in example.variables)
    return _function(
        names, for_proofs(example.expr.xreplace(dict(zip(example.variables, names, strict=True))))
    )


def _function(variables: tuple[sp.Symbol, ...], value: sp.Expr) -> sp.Lambda:
    return sp.Expr.__new__(sp.Lambda, sp.Tuple(*variables), sp.S(value))  # even for the identity


@cache
def _ours(arguments: int, sign: str, kind: int, number: int) -> sp.Lambda:
    xs = tuple(sp.Dummy(f"x{at}", real=True) for at in range(1, arguments + 1))
    shape = _SHAPES[kind % (len(_SHAPES) if sign == "real" else _WITH_ONE_SIGN)]
    line = sp.Add(*(x / (number + at * (kind + 1)) for at, x in enumerate(xs)))
    bend = 1 + (xs[0] * xs[-1] / 100) ** 2 if len(xs) > 1 and kind % 2 else 1
    return _function(
        xs, (-1 if sign in ("negative", "nonpositive") else 1) * shape(line, number) * bend
    )


def _meeting(
    chosen: dict[str, sp.Lambda],
    kept: set[str],
    calls: Mapping[str, sp.Expr],
    given: Sequence[Hypothesis],
) -> Examples | None:
    """Changed to meet the equations, where that is simple. The points test every hypothesis."""
    equations = [each for each in given if each.signs == ZERO and each.value.has(AppliedUndef)]
    definitions, must_hold = dict[str, tuple[sp.Expr, sp.Expr]](), list[Hypothesis]()
    for each in (each for each in equations if each.for_all):
        unknowns = [
            c for c in unknowns_of(each) if origin_of(c.func)[0] not in {*kept, *definitions}
        ]
        if (found := solved(each.value, unknowns, Facts())) and sum(orders_of(found[0])) <= (
            len(found[0].args) == 1
        ):
            definitions[origin_of(found[0].func)[0]] = found

    def defined(functions: dict[str, sp.Lambda]) -> dict[str, sp.Lambda]:
        functions = {name: f for name, f in functions.items() if name not in definitions}
        for _ in definitions:  # one may be in terms of another
            for name, (call, value) in definitions.items():
                if not (value := Examples(functions).put_into(value)).has(AppliedUndef):
                    xs = tuple(sp.Dummy(x.name, real=True) for x in call.args)
                    value = value.xreplace(dict(zip(call.args, xs, strict=True)))
                    functions[name] = _function(
                        xs, integral(value, xs[0], 0, xs[0]) if any(orders_of(call)) else value
                    )
        return functions

    free = [name for name in chosen if name not in {*kept, *definitions}]
    for each in (each for each in equations if not (each.for_all or each.value.has(limit))):
        names = {origin_of(call.func)[0] for call in each.value.atoms(AppliedUndef)}
        if (name := next((name for name in free if name in names), None)) is None:
            continue
        free.remove(name)
        xs, value = chosen[name].variables, chosen[name].expr
        has_sign = origin_of(calls[name].func)[2] != "real"
        change = value if has_sign else sp.exp(-sp.Add(*xs) / 2)
        without, with_one = (
            Examples(defined(chosen | {name: _function(xs, value + c * change)})).put_into(
                each.value
            )
            for c in (0, 1)
        )
        if without != 0 and with_one != without:
            amount = without / (without - with_one)
            chosen = chosen | {
                name: _function(xs, value * (1 + amount) if has_sign else value + amount * change)
            }
            must_hold += [Hypothesis(1 + amount, sp.S.Zero, POSITIVE, frozenset(), "")] * has_sign
    if set(functions := defined(chosen)) != set(chosen):
        return None
    for name, (call, _) in definitions.items():
        if (
            signs := Facts().signs(
                calls[name].func(*call.args) if not any(orders_of(calls[name])) else sp.nan
            )
        ) != ANY:
            must_hold.append(
                Hypothesis(calls[name].func(*call.args), sp.S.Zero, signs, frozenset(call.args), "")
            )
    examples = Examples(functions, must_hold=tuple(must_hold))
    general = (each for each in (*given, *must_hold) if each.for_all)
    return examples._replace(may_refute=all(_is_shown(each, examples) for each in general))


def _is_shown(hypothesis: Hypothesis, examples: Examples) -> bool:
    value = with_derivatives(examples.put_into(hypothesis.value), facts := Facts())
    if hypothesis.signs == ZERO:
        return is_zero(value, facts)
    return facts.signs(value) & facts.signs(expanded(value, facts)) <= hypothesis.signs
