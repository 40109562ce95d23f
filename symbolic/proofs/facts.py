"""What may be used at one place in a claim: its hypotheses, the case at hand, and the ranges."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import sympy as sp
from sympy.core.function import AppliedUndef

from symidm.symbolic.expressions.binders import (
    Binder,
    depends,
    integral,
    limit,
    slope,
)
from symidm.symbolic.expressions.branches import BRANCHING, Tie, Unsettled
from symidm.symbolic.proofs.notation import written
from symidm.symbolic.proofs.polynomials import factored
from symidm.symbolic.proofs.record import Record
from symidm.symbolic.proofs.signs import (
    ANY,
    NEGATIVE,
    NONNEGATIVE,
    NONZERO,
    POSITIVE,
    ZERO,
    Known,
    Signs,
    World,
    between,
    is_possible,
    is_real,
    order_in,
    signs_in,
)


@dataclass(frozen=True)
class Facts:
    worlds: tuple[World, ...] = ((),)
    """One of them holds. There are several where a range may run either way."""
    ranging: frozenset[sp.Symbol] = frozenset()
    """The variables of the ranges around this place."""
    unbounded: frozenset[sp.Symbol] = frozenset()
    near: tuple[tuple[sp.Symbol, sp.Expr], ...] = ()
    """Variables that need only lie close to a point, that of a derivative or a limit."""
    about_calls: Callable[[sp.Expr, "Facts"], World] | None = None
    """What the hypotheses say of an arbitrary function at some arguments."""
    limits: tuple[tuple[limit, sp.Expr], ...] = ()
    """Those that are given."""
    record: Record = field(default_factory=Record, compare=False)

    def signs(self, value: sp.Expr) -> Signs:
        value, more = sp.S(value), World()
        if self.about_calls:
            plain = replace(self, about_calls=None)
            calls = sp.ordered(value.atoms(AppliedUndef))
            more = tuple(known for call in calls for known in self.about_calls(call, plain))
        found = frozenset().union(*(signs_in(world + more, value) for world in self.worlds))
        return found & self._signs_nearby(value) if self.near and len(found) > 1 else found

    def _signs_nearby(self, value: sp.Expr) -> Signs:
        """A strict sign at the point, all over closed and finite ranges, holds around it too."""
        (x, point), *others = self.near[::-1]
        if value.free_symbols & self.unbounded or value.has(*BRANCHING):
            return ANY
        closed = [
            tuple(
                Known(k.expression.xreplace({x: point}), k.signs | ZERO)
                if k.expression.free_symbols & {x, *self.ranging}
                else k
                for k in world
            )
            for world in self.worlds
        ]
        there = replace(self, worlds=tuple(closed), near=tuple(others[::-1]))
        found = there.signs(value.xreplace({x: point}))
        return found if found in (POSITIVE, NEGATIVE) else NONZERO if found == NONZERO else ANY

    def sign(self, value: sp.Expr) -> int | None:
        found = self.signs(value)
        return next(iter(found)) if len(found) == 1 else None

    def positive(self, *values: sp.Expr) -> bool:
        return all(self.signs(value) <= POSITIVE for value in values)

    def nonnegative(self, *values: sp.Expr) -> bool:
        return all(self.signs(value) <= NONNEGATIVE for value in values)

    def nonzero(self, value: sp.Expr) -> bool:
        return self.signs(value) <= NONZERO

    def real(self, value: sp.Expr) -> bool:
        return all(is_real(world, value) for world in self.worlds)

    def order(self, low: sp.Expr, high: sp.Expr) -> Signs:
        return frozenset().union(*(order_in(world, low, high) for world in self.worlds))

    def assuming(self, value: sp.Expr, signs: Signs) -> "Facts":
        """Worlds in which it cannot hold are gone, so none may be left."""
        news = [Known(value, signs)]
        factors = sp.Mul.make_args(factored(value))
        unknown = [f for f in factors if self.sign(f) not in (1, -1)]
        if len(unknown) == 1 and len(factors) > 1:  # a linear factor is of more use
            flip = sp.prod(self.sign(f) for f in factors if f not in unknown)
            news.append(Known(flip * unknown[0], signs))
        elif signs == NONZERO:
            news += (Known(f.base if f.is_Pow else f, signs) for f in unknown)
        worlds = (world + tuple(news) for world in self.worlds)
        return replace(self, worlds=tuple(filter(is_possible, worlds)))

    def between(
        self,
        x: sp.Symbol,
        first: sp.Expr,
        last: sp.Expr,
        closed: tuple[bool, bool] = (False, False),
    ) -> "Facts":
        worlds = []
        for world in self.worlds:
            world = tuple(known for known in world if not depends(known.expression, x))
            order = order_in(world, first, last)
            if order != NEGATIVE and order != NEGATIVE | ZERO:
                worlds.append(world + between(x, first, last, *closed))
            if -1 in order:
                worlds.append(world + between(x, last, first, *closed[::-1]))
        ends = sp.Tuple(first, last)
        is_unbounded = first.is_infinite or last.is_infinite or ends.free_symbols & self.unbounded
        unbounded = self.unbounded | {x} if is_unbounded else self.unbounded
        return replace(self, worlds=tuple(worlds), ranging=self.ranging | {x}, unbounded=unbounded)

    def close_to(self, x: sp.Symbol, point: sp.Expr) -> "Facts":
        return replace(self, near=(*self.near, (x, point)))

    def inside(self, node: Binder, closed: bool = False) -> "Facts":
        """Those that hold in its body."""
        x, point = node.variable, node.ends[0]
        if isinstance(node, slope):
            return self if x == point else self.close_to(x, point)
        if isinstance(node, limit):
            side = node.ends[1]
            if point.is_infinite:
                return self.between(x, sp.sign(point), point)
            return (self.assuming(side * (x - point), POSITIVE) if side else self).close_to(
                x, point
            )
        return self.between(x, *node.ends, closed=(closed or not isinstance(node, integral),) * 2)

    def decide(self, switch: sp.Expr, tie: Tie) -> int | None:
        """A `Sign` for branches. Where there are several, the proof must go by cases."""
        signs = self.signs(switch)
        if tie is Tie.EXCLUDED and 0 in signs:
            if not (signs := signs - ZERO):
                return None
            self.record.assume(
                f"{written(switch)} is not 0, where a derivative or a limit meets a kink"
            )
        if tie is Tie.HARMLESS and len(signs) == 2:
            signs -= ZERO
        if len(signs) > 1:
            if not self.real(switch):
                return None
            raise Unsettled(switch, tie)
        return next(iter(signs), 1)

    def cases(self, switch: sp.Expr, tie: Tie) -> Iterator[tuple[Signs, "Facts"]]:
        choices = {Tie.MATTERS: (POSITIVE, NEGATIVE, ZERO), Tie.HARMLESS: (NONNEGATIVE, NEGATIVE)}
        for signs in choices.get(tie, (POSITIVE, NEGATIVE)):
            if (case := self.assuming(switch, signs)).worlds:
                yield signs, case


Visit = Callable[[Binder, Facts], sp.Expr | None]


def rewritten(expression: sp.Basic, facts: Facts, visit: Visit) -> sp.Expr:
    """From the inside out, each binder becomes what `visit` makes of it, if that is not None."""
    if isinstance(expression, BRANCHING) or not expression.has(Binder):
        return expression
    if not isinstance(expression, Binder):
        return expression.func(*(rewritten(part, facts, visit) for part in expression.args))
    node, point = expression, expression.ends[0]
    if isinstance(node, slope) and point.is_Symbol and not depends(node.body, point):
        node = slope(node.at(point), point, point)  # what is known of the point is then of use
    node = node.func(node.body, node.variable, *(rewritten(end, facts, visit) for end in node.ends))
    if isinstance(node, Binder) and node.body.has(Binder):
        node = node.with_body(rewritten(node.body, facts.inside(node), visit))
    if not isinstance(node, Binder) or (found := visit(node, facts)) is None:
        return node
    return found
