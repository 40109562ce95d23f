"""A claim's `given`, as facts about signs and as things to substitute.

A hypothesis holds for all values of a symbol that the claim's sides do not have, if that symbol is
an arbitrary function's argument. Otherwise it speaks of the claim's own symbols, at their values.
"""

from collections.abc import Iterable, Iterator, Set
from dataclasses import dataclass, replace
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from symidm.symbolic.expressions.binders import Binder, depends, integral, limit
from symidm.symbolic.expressions.branches import SIGNS_OF_RELATIONS
from symidm.symbolic.expressions.trees import tree_size
from symidm.symbolic.proofs.algebra import expanded
from symidm.symbolic.proofs.arbitrary import differentiated, orders_of, origin_of
from symidm.symbolic.proofs.differentiation import with_derivatives
from symidm.symbolic.proofs.facts import Facts
from symidm.symbolic.proofs.normal_form import aligned, linear
from symidm.symbolic.proofs.notation import for_proofs, unmarked, written
from symidm.symbolic.proofs.polynomials import factored
from symidm.symbolic.proofs.signs import (
    ANY,
    NONNEGATIVE,
    NONZERO,
    POSITIVE,
    ZERO,
    Known,
    Signs,
    World,
)

_MOST_ROUNDS, _MOST_GROWTH = 6, 50


class Hypothesis(NamedTuple):
    left: sp.Expr
    right: sp.Expr
    signs: Signs  # of their difference
    for_all: frozenset[sp.Symbol] = frozenset()
    text: str = ""
    replaces_left: bool = False
    """Whether an equation is solved for its left side, whatever else it could be solved for."""

    @property
    def value(self) -> sp.Expr:
        return self.left - self.right

    @property
    def sides(self) -> sp.Tuple:
        return sp.Tuple(self.left, self.right)

    def with_sides(self, sides: sp.Tuple) -> "Hypothesis":
        return self._replace(left=sides[0], right=sides[1])


def read_hypotheses(given: Iterable[sp.Basic], own: Set[sp.Symbol]) -> list[Hypothesis]:
    """`own` are the free symbols of the sides, as they are in proofs."""
    found = []
    for relation in (part for each in given for part in sp.And.make_args(each)):
        if isinstance(relation, Relational):
            left, right = (
                with_derivatives(_with_limits(for_proofs(side)), Facts()) for side in relation.args
            )
            arguments = {
                a for call in (left - right).atoms(AppliedUndef) for a in call.args if a.is_Symbol
            }
            for_all = frozenset(arguments & (left - right).free_symbols - own)
            sides = map(unmarked, relation.args)
            text = f" {relation.rel_op.replace('==', '=')} ".join(sides)
            text += f" for all {', '.join(sorted(map(str, for_all)))}" if for_all else ""
            found.append(
                Hypothesis(left, right, SIGNS_OF_RELATIONS[relation.rel_op], for_all, text)
            )
    return found


def _with_limits(side: sp.Expr) -> sp.Expr:
    """S(oo) stands for a limit."""
    x = sp.Dummy("x", real=True)
    return side.replace(
        lambda node: (
            isinstance(node, AppliedUndef) and len(node.args) == 1 and node.args[0].is_infinite
        ),
        lambda call: limit(call.func(x), x, call.args[0], -sp.sign(call.args[0])),
    )


def solved(
    value: sp.Expr, unknowns: Iterable[sp.Expr], facts: Facts
) -> tuple[sp.Expr, sp.Expr] | None:
    """The first of the `unknowns` in which it is linear, and what that is where the value is 0."""
    for unknown in unknowns:
        name = sp.Dummy(real=True)
        line = value.xreplace({unknown: name})
        if line.has(unknown) or any(
            depends(node, name) for node in line.atoms(Binder, AppliedUndef)
        ):
            continue
        if not depends(weight := line.diff(name), name) and facts.nonzero(factored(weight)):
            return unknown, -line.xreplace({name: sp.S.Zero}) / weight
    return None


def unknowns_of(hypothesis: Hypothesis) -> list[sp.Expr]:
    """What an equation may define: its left side, a function that it has once, or the rest."""
    value = hypothesis.value
    calls = [
        c for c in sp.ordered(value.atoms(AppliedUndef)) if c.free_symbols <= value.free_symbols
    ]
    if hypothesis.for_all:
        calls = [
            c
            for c in calls
            if set(c.args) == hypothesis.for_all and len(c.args) == len(hypothesis.for_all)
        ]
    if hypothesis.replaces_left and hypothesis.left in calls:
        return [hypothesis.left]
    names = [origin_of(call.func)[0] for call in value.atoms(AppliedUndef)]
    alone = [c for c in calls if names.count(origin_of(c.func)[0]) == 1 and not any(orders_of(c))]
    first = [hypothesis.left] if hypothesis.left in alone or hypothesis.left.is_Symbol else []
    others = sorted(calls, key=lambda call: -sum(orders_of(call)))
    if hypothesis.for_all:
        return [*first, *alone, *others]
    return [
        *first,
        *sp.ordered(value.atoms(Binder)),
        *alone,
        *others,
        *sp.ordered(value.atoms(sp.Indexed)),
        *sp.ordered(value.free_symbols),
    ]


@dataclass(frozen=True)
class Hypotheses:
    given: tuple[Hypothesis, ...]
    about_functions: tuple[tuple[str, Signs], ...] = ()
    """Signs that the claim's own integrals need of a function."""

    def facts(self, start: Facts) -> Facts:
        facts = start
        for each in self.given:
            limits = [
                (a, b)
                for a, b in (each[:2], each[1::-1])
                if isinstance(a, limit) and each.signs == ZERO
            ]
            if limits:
                facts = replace(facts, limits=(*facts.limits, limits[0]))
            elif not each.for_all and (
                each.value.has(integral) or not each.value.has(sp.oo, -sp.oo)
            ):
                facts = facts.assuming(each.value, each.signs)
        is_needed = self.about_functions or any(each.for_all for each in self.given)
        return replace(facts, about_calls=self._about if is_needed else None)

    def _about(self, call: sp.Expr, facts: Facts) -> World:
        name, orders, _ = origin_of(call.func)
        found = [
            Known(call, signs) for own, signs in self.about_functions if own == name and not orders
        ]
        for each in (each for each in self.given if each.for_all):
            for pattern in sp.ordered(each.value.atoms(call.func)):
                if (values := _matched(pattern, call, each, facts)) is not None:
                    found.append(Known(each.value.xreplace(values), each.signs))
        return tuple(found)

    def symbol_values(self, facts: Facts) -> Iterator[tuple[sp.Expr, sp.Expr]]:
        """Equations that say what a symbol is."""
        for each in self.given:
            is_plain = each.signs == ZERO and not each.value.has(Binder, AppliedUndef, sp.Indexed)
            if (is_plain or (each.signs == ZERO and each.left.is_Symbol)) and (
                found := solved(each.value, unknowns_of(each), facts)
            ):
                yield found

    def applied(self, expression: sp.Expr, facts: Facts) -> sp.Expr:
        """With the equations about functions put in. No derivative or limit may be pending."""
        equations = [
            each
            for each in self.given
            if each.signs == ZERO and each.value.has(Binder, AppliedUndef, sp.Indexed)
        ]
        largest = _MOST_GROWTH * tree_size(expression)
        for _ in range(_MOST_ROUNDS if equations else 0):
            before = expression
            for each in equations:
                changed = self._put_in(each, expression, facts)
                if changed != expression:
                    facts.record.step("Given", each.text)
                    expression = linear(changed, facts)
            if expression == before:
                break
            if tree_size(expression) > largest:  # the equations may feed each other without end
                return before
        return expression

    def _put_in(self, equation: Hypothesis, expression: sp.Expr, facts: Facts) -> sp.Expr:
        if not equation.for_all:
            for form in (linear, aligned) if equation.value.has(integral) else (expanded,):
                with facts.record.trial():
                    value = form(equation.value, facts)
                whole = equation if equation.replaces_left else Hypothesis(value, sp.S.Zero, ZERO)
                if found := solved(value, unknowns_of(whole), facts):
                    expression = expression.xreplace(dict([found]))
            return expression
        if (found := solved(equation.value, unknowns_of(equation), facts)) is None:
            return expression
        pattern, definition = found

        def visit(node: sp.Basic, here: Facts) -> sp.Basic:
            if not node.has(AppliedUndef):
                return node
            if isinstance(node, Binder):
                return node.func(
                    visit(node.body, here.inside(node)),
                    node.variable,
                    *(visit(e, here) for e in node.ends),
                )
            node = node.func(*(visit(part, here) for part in node.args))
            if (
                not isinstance(node, AppliedUndef)
                or origin_of(node.func)[0] != origin_of(pattern.func)[0]
            ):
                return node
            further = tuple(a - b for a, b in zip(orders_of(node), orders_of(pattern), strict=True))
            if (
                min(further) < 0
                or (values := _matched(pattern, node, equation, here, by_continuity=True)) is None
            ):
                return node
            value = differentiated(definition, pattern.args, further).xreplace(values)
            return node if value.has(sp.zoo, sp.nan) else value

        return visit(expression, facts)


def _matched(
    pattern: sp.Expr,
    call: sp.Expr,
    hypothesis: Hypothesis,
    facts: Facts,
    by_continuity: bool = False,
) -> dict[sp.Expr, sp.Expr] | None:
    """The values of its symbols for which it speaks of the `call`, if they are within its reach."""
    values: dict[sp.Expr, sp.Expr] = {}
    for own, argument in zip(pattern.args, call.args, strict=True):
        if own not in hypothesis.for_all:
            if own != argument:
                return None
        elif (
            values.setdefault(own, argument) != argument
            or (own.is_integer and not argument.is_integer)
            or not facts.signs(argument)
            <= Facts().signs(own) | (ZERO if by_continuity and not own.is_integer else frozenset())
        ):
            return None
    return values if set(values) == hypothesis.for_all else None


def needed_signs(expression: sp.Expr, facts: Facts) -> Iterator[tuple[str, Signs]]:
    """In an integrand, a divisor is taken not to vanish, and a function under a log as positive."""
    for node in sp.ordered(expression.atoms(integral)):
        for part in sp.ordered(node.body.atoms(sp.log, sp.Pow)):
            call, is_divisor = part.args[0], part.is_Pow and part.exp.is_integer
            if isinstance(call, AppliedUndef) and not (is_divisor and part.exp.is_nonnegative):
                signs, (name, orders, _) = NONZERO if is_divisor else POSITIVE, origin_of(call.func)
                if not orders and Facts().signs(call) in (ANY, NONNEGATIVE):
                    facts.record.assume(f"{name} is {'never 0' if is_divisor else 'positive'}")
                    yield name, signs


def shown_case(switch: sp.Expr, signs: Signs) -> str:
    relation = next(symbol for symbol, own in SIGNS_OF_RELATIONS.items() if own == signs)
    return f"{written(switch)} {relation.replace('==', '=')} 0"
