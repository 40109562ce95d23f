"""Examples changed to meet a claim's equations, where that is simple. Points test the result."""

from collections.abc import Mapping, Sequence, Set
from typing import NamedTuple, TypeAlias

import sympy as sp
from sympy.core.function import AppliedUndef

from symidm.symbolic.expressions.binders import fresh, integral, limit
from symidm.symbolic.proofs.algebra import expanded, is_zero
from symidm.symbolic.proofs.arbitrary import orders_of, origin_of, with_examples, with_orders
from symidm.symbolic.proofs.differential_equations import is_slope, names_in, solutions
from symidm.symbolic.proofs.differentiation import with_derivatives
from symidm.symbolic.proofs.facts import Facts
from symidm.symbolic.proofs.hypotheses import Hypothesis, solved, unknowns_of
from symidm.symbolic.proofs.notation import written
from symidm.symbolic.proofs.signs import ANY, POSITIVE, ZERO

_Functions: TypeAlias = dict[str, sp.Lambda]
_Definitions: TypeAlias = dict[str, tuple[sp.Expr, sp.Expr]]
"""By a function's name, a call of it or of its slope, and what that equals."""


class Examples(NamedTuple):
    functions: Mapping[str, sp.Lambda]
    are_own: bool = False
    """Whether the claim gave them all."""
    may_refute: bool = True
    """Not if they stand beside the claim's own, or may fail a hypothesis between the points."""
    must_hold: tuple[Hypothesis, ...] = ()
    """What they need of a point, beyond the claim's hypotheses."""
    hold_everywhere: bool = False
    """Whether they are shown to meet the hypotheses for all values, so that no point need try."""

    def put_into(self, expression: sp.Basic) -> sp.Basic:
        return with_examples(expression, self.functions)

    @property
    def shown(self) -> dict[str, str]:
        calls = (
            f"{name}({', '.join(v.name for v in f.variables)})"
            for name, f in self.functions.items()
        )
        return dict(zip(calls, (written(f.expr) for f in self.functions.values()), strict=True))


def as_function(variables: tuple[sp.Symbol, ...], value: sp.Expr) -> sp.Lambda:
    return sp.Expr.__new__(sp.Lambda, sp.Tuple(*variables), sp.S(value))  # even for the identity


def tailored(
    chosen: _Functions,
    kept: Set[str],
    calls: Mapping[str, sp.Expr],
    given: Sequence[Hypothesis],
    is_local: bool,
) -> Examples | None:
    """Those that are `kept` stay as they are. `calls` has one call of each function.

    A slope is bent to meet an equation at one point only if the claim `is_local`. Otherwise that
    would refute a claim whose author meant the equation for all times.
    """
    equations = [each for each in given if each.signs == ZERO and each.value.has(AppliedUndef)]
    general = [each for each in equations if each.for_all]
    single = [each for each in equations if not (each.for_all or each.value.has(limit))]

    def under(definitions: _Definitions) -> Examples | None:
        free = [name for name in chosen if name not in {*kept, *definitions}]
        changed, must_hold = _meeting(single, chosen, free, calls, definitions, is_local)
        if set(functions := _defined(changed, definitions)) != set(chosen):
            return None
        for call, _ in definitions.values():
            value = with_orders(call, (0,) * len(call.args))
            if (signs := Facts().signs(value)) != ANY:
                must_hold.append(Hypothesis(value, sp.S.Zero, signs, frozenset(call.args)))
        examples = Examples(functions, must_hold=tuple(must_hold))
        everywhere = (each for each in (*given, *must_hold) if each.for_all)
        are_shown = all(_is_shown(each, examples) for each in everywhere)
        return examples._replace(may_refute=are_shown, hold_everywhere=are_shown)

    found = under(_by_algebra(general, kept, {}))
    if (found is None or not found.may_refute) and (known := _by_solving(given, kept)):
        others = [each for each in general if _name_of(each.left) not in known]
        if (better := under(_by_algebra(others, kept, known))) and better.may_refute:
            return better
    return found


def _name_of(node: sp.Expr) -> str | None:
    return origin_of(node.func)[0] if isinstance(node, AppliedUndef) else None


def _by_algebra(equations: list[Hypothesis], kept: Set[str], known: _Definitions) -> _Definitions:
    definitions = dict(known)
    for each in equations:
        unknowns = [
            call for call in unknowns_of(each) if _name_of(call) not in {*kept, *definitions}
        ]
        found = solved(each.value, unknowns, Facts())
        if found and (is_slope(found[0]) or not any(orders_of(found[0]))):
            definitions[origin_of(found[0].func)[0]] = found
    return definitions


def _by_solving(given: Sequence[Hypothesis], kept: Set[str]) -> _Definitions:
    """Each function starts from the value that is given for it, or else from one of its own."""
    found: _Definitions = {}
    for solution in solutions(given).values():
        start = solution.left.func(0)
        values = (each.right for each in given if each.signs == ZERO and each.left == start)
        if (name := origin_of(start.func)[0]) not in kept:
            value = next(values, sp.Rational(1, 2 + len(found)))
            found[name] = solution.left, solution.right.xreplace({start: value})
    return found


def _defined(chosen: _Functions, definitions: _Definitions) -> _Functions:
    functions = {name: f for name, f in chosen.items() if name not in definitions}
    for _ in definitions:  # one may be in terms of another
        for name, (call, value) in definitions.items():
            if not (value := with_examples(value, functions)).has(AppliedUndef):
                xs = tuple(fresh(x, real=True) for x in call.args)
                value = value.xreplace(dict(zip(call.args, xs, strict=True)))
                whole = integral(value, xs[0], 0, xs[0]) if is_slope(call) else value
                functions[name] = as_function(xs, whole)
    return functions


def _meeting(
    equations: list[Hypothesis],
    chosen: _Functions,
    free: list[str],
    calls: Mapping[str, sp.Expr],
    definitions: _Definitions,
    is_local: bool,
) -> tuple[_Functions, list[Hypothesis]]:
    """Each equation about single values sets one number in one of the `free` functions."""
    must_hold, chosen = [], dict(chosen)
    slopes = {_name_of(each.left) for each in equations if is_local and is_slope(each.left)}
    for flat in (name for name in free if name in slopes):  # so that it is short once it is bent
        (x,) = xs = chosen[flat].variables
        chosen[flat] = as_function(xs, chosen[flat].expr.xreplace({x: sp.S.Zero}))
    for each in sorted(equations, key=lambda each: is_slope(each.left)):
        is_bent = is_local and is_slope(each.left) and _name_of(each.left) in free
        names = names_in(each.left if is_bent else each.value)
        if (name := next((name for name in free if name in names), None)) is None:
            continue
        free = [other for other in free if other != name]
        xs, value, c = chosen[name].variables, chosen[name].expr, sp.Dummy(real=True)
        has_sign = origin_of(calls[name].func)[2] != "real"
        if is_bent:  # its value at the point stays
            bend = c * (xs[0] - each.left.args[0])
            family = value * sp.exp(bend) if has_sign else value + bend
        else:
            family = value * (1 + c) if has_sign else value + c * sp.exp(-sp.Add(*xs) / 2)
        members = ({name: as_function(xs, family.xreplace({c: n}))} for n in (sp.S.Zero, sp.S.One))
        without, with_one = (
            with_examples(each.value, _defined(chosen | member, definitions)) for member in members
        )
        if without != 0 and with_one != without:
            amount = without / (without - with_one)
            chosen = chosen | {name: as_function(xs, family.xreplace({c: amount}))}
            if has_sign and not is_bent:
                must_hold.append(Hypothesis(1 + amount, sp.S.Zero, POSITIVE))
    return chosen, must_hold


def _is_shown(hypothesis: Hypothesis, examples: Examples) -> bool:
    value = with_derivatives(examples.put_into(hypothesis.value), facts := Facts())
    if hypothesis.signs == ZERO:
        return is_zero(value, facts)
    return facts.signs(value) & facts.signs(expanded(value, facts)) <= hypothesis.signs
