"""Integrals and sums as calls of closed functions, which is how generated code has them."""

from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache, reduce
from typing import Any, cast

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from symidm.symbolic.expressions.primitives import Primitive, integral_from_zero, ramp
from symidm.symbolic.formulas.abbreviation import Definition
from symidm.symbolic.formulas.codegen.landmarks import (
    BRANCHING,
    JUMPING,
    roots,
    switches_of,
    telltales,
)

_RANGES = sp.Integral, sp.Sum, sp.Product, integral_from_zero
_MOST_TERMS = 32
_STAIRS = sp.floor, sp.ceiling, sp.Mod, sp.frac


class Lacking(Exception):
    """Names what a formula has, and generated code cannot."""


def require_operation(node: sp.Basic) -> None:
    """Some nodes are not functions of numbers."""
    if isinstance(node, sp.Derivative | sp.Subs):
        inner = next(iter(node.atoms(sp.Derivative)), node)
        raise Lacking(f"a derivative of {type(inner.expr).__name__}")
    if isinstance(node, sp.Limit | sp.hyper | sp.meijerg | sp.Order):
        raise Lacking(type(node).__name__)


def ranged(kind: type, function: sp.Expr, *limits: Sequence[sp.Expr]) -> sp.Expr:
    """SymPy's own way to build one would fold a `Piecewise` out of an inner sum."""
    node = sp.Expr.__new__(kind, function, *(sp.Tuple(*limit) for limit in limits))
    node.is_commutative = True
    return node


class beyond(sp.Function):
    """``beyond(x, edge)`` is x - edge, for the x of an integral and an edge of one of its pieces.

    Next to a singularity that cannot be had by subtraction, so the rule hands it over.
    """

    is_real = True

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.One if argindex == 1 else sp.S.NegativeOne


class Body(Definition):
    """An integrand or a term in the `variables` x, low, high and others."""

    def __new__(
        cls,
        variables: Sequence[sp.Symbol],
        expression: sp.Expr,
        cuts: Sequence[sp.Expr] = (),
        watched: Sequence[sp.Expr] = (),
        origin: "Body | None" = None,
        slopes: Sequence[sp.Symbol] = (),
    ) -> "Body":
        self = Definition.__new__(cls, variables, expression)
        self.cuts = tuple(cuts)
        # Parts whose zeros are landmarks too, but must be found by the rule.
        self.watched = tuple(watched)
        self.origin = origin or self  # of a derivative
        # Derivatives still to be taken, which is far quicker once the expression is in steps.
        self.slopes = tuple(sorted(slopes, key=variables.index))
        return cast(Body, self)

    def _hashable_content(self) -> tuple[Any, ...]:
        more = self.origin.expression, sp.Tuple(*self.cuts), sp.Tuple(*self.slopes)
        return *super()._hashable_content(), *more

    def _sympystr(self, printer: Any) -> str:
        return f"{super()._sympystr(printer)}{self.slopes}"

    @cached_property
    def smooth_in(self) -> set[sp.Symbol]:
        """The variables that move neither an end nor a kink."""
        x, low, high, *_ = self.variables
        kinks = (node for node in self.expression.atoms(*BRANCHING, *_STAIRS) if node.has(x))
        moving = {low, high}.union(*(node.free_symbols for node in kinks))
        return self.expression.free_symbols - moving

    def like(self, expression: sp.Expr, *slopes: sp.Symbol) -> "Body":
        slopes += self.slopes
        return Body(self.variables, expression, self.cuts, self.watched, self.origin, slopes)


class Ranged(sp.Function):
    """Its arguments are a `Body`, and a value for each of that one's variables but the first."""

    is_real = True
    is_number = False

    def _like(self, expression: sp.Expr) -> sp.Expr:
        body, *values = self.args
        return sp.S.Zero if expression == 0 else self.func(body.like(expression), *values)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        """SymPy's own would differentiate each of dozens of arguments."""
        varying = ((at, value) for at, value in enumerate(self.args, 1) if value.has(symbol))
        slopes = ((at, value.diff(symbol)) for at, value in varying)
        return sp.Add(*(self.fdiff(at) * slope for at, slope in slopes if slope != 0))

    def _eval_evalf(self, prec: int) -> None:
        return None


class summed(Ranged):
    def fdiff(self, argindex: int = 2) -> sp.Expr:
        if argindex <= 3:
            raise Lacking("a derivative in the end of a sum")
        return self._like(_slope(self.args[0].expression, self.args[0].variables[argindex - 1]))


class multiplied(Ranged):
    def fdiff(self, argindex: int = 2) -> sp.Expr:
        body, *values = self.args
        share = summed(*self.args).fdiff(argindex)
        if share == 0:
            return share
        return self * summed(body.like(share.args[0].expression / body.expression), *values)


class integrated(Ranged):
    def fdiff(self, argindex: int = 2) -> sp.Expr:
        """Leibniz's rule, with a term for each end and each jump that moves."""
        body, *values = self.args
        (x, low, high, *_), by = body.variables, body.variables[argindex - 1]
        if by in body.smooth_in:
            return self.func(body.like(body.expression, by), *values)
        plain, way = _plain(body.expression), sp.sign(high - low)
        under, moving, carried = _slope(body.expression, by), sp.S.Zero, sp.S.Zero
        if by in (low, high) and _is_singular_at(body.expression, x, by):
            # The integrand has no value there, so the points move along with the end.
            other = high if by == low else low
            is_open = values[other == high].is_infinite
            carried = sp.S.One if is_open else beyond(x, other) / (by - other)
            under = _carried_slope(body.expression, x, by, carried)
            moving = sp.Piecewise((sp.nan, sp.Eq(low, high)), (0, True))
        elif by in (low, high):
            moving = _beside(plain, x, by, -way) if by == high else -_beside(plain, x, by, way)
        for root in _moving_jumps(plain, x, by if carried == 0 else x):
            drop = _beside(plain, x, root, sp.S.NegativeOne) - _beside(plain, x, root, sp.S.One)
            speed = _slope(root, by) - _plain(carried).xreplace({x: root})
            is_within = sp.Or((low < root) & (root < high), (high < root) & (root < low))
            moving += sp.Piecewise((way * drop * speed, is_within), (0, True))
        given = dict(zip(body.variables[1:], values, strict=True))
        return self._like(under) + reduce(_slope, body.slopes, moving).xreplace(given)


def _is_singular_at(integrand: sp.Expr, x: sp.Symbol, end: sp.Symbol) -> bool:
    return any(
        node.args[0].has(beyond(x, end)) and not (node.is_Pow and node.exp.is_Integer)
        for node in integrand.atoms(sp.Pow, sp.log)
    )


def _carried_slope(integrand: sp.Expr, x: sp.Symbol, end: sp.Symbol, speed: sp.Expr) -> sp.Expr:
    """In the end, of the integrand times dx, while each x moves at this speed."""
    distance, stretch = sp.Dummy(real=True), speed.diff(x)
    held = integrand.xreplace({beyond(x, end): distance})
    slope = _slope(held, end) + _slope(held, x) * speed
    slope += (sp.powsimp(sp.expand_mul(_slope(held, distance) * distance)) + held) * stretch
    return slope.xreplace({distance: beyond(x, end)})


def _plain(expression: sp.Expr) -> sp.Expr:
    return expression.replace(beyond, lambda x, edge: x - edge)


def _slope(expression: sp.Expr, by: sp.Symbol) -> sp.Expr:
    """Away from its jumps."""
    held = {node: sp.Dummy(real=True) for node in expression.atoms(sp.sign, sp.floor, sp.ceiling)}
    slope = expression.xreplace(held).diff(by).xreplace({new: old for old, new in held.items()})
    return _with_steps(slope.replace(sp.DiracDelta, lambda *_: sp.S.Zero))


def _with_steps(expression: sp.Expr) -> sp.Expr:
    return expression.replace(
        lambda node: isinstance(node, ramp) and node.args[0] == 0,
        lambda node: sp.Heaviside(node.args[1], 0),
    )


def _moving_jumps(integrand: sp.Expr, x: sp.Symbol, by: sp.Symbol) -> list[sp.Expr]:
    found = set()
    for node in integrand.atoms(*JUMPING, *_STAIRS):
        if node.has(x) and node.has(by):
            own = None if isinstance(node, _STAIRS) else roots(switches_of(node)[0], x)
            if own is None:
                raise Lacking("a derivative of an integral with a kink that cannot be solved for")
            found.update(own)
    return list(sp.ordered(found))


def _beside(integrand: sp.Expr, x: sp.Symbol, point: sp.Expr, side: sp.Expr) -> sp.Expr:
    """The limit at the point, from above for a side of 1."""
    settled = {}
    for node in integrand.atoms(*JUMPING):
        if node.has(x) and point in (roots(switch := switches_of(node)[0], x) or ()):
            moved = side * _slope(switch, x)
            is_relation = isinstance(node, Relational)
            settled[node] = node.func(moved, *([0] if is_relation else node.args[1:]))
    return integrand.xreplace(settled).xreplace({x: point})


@lru_cache(maxsize=1024)
def with_loops(node: sp.Basic, bound: frozenset[sp.Symbol] = frozenset()) -> sp.Basic:
    """Each integral, sum and product as a `Ranged`. `bound` has the variables of those outside."""
    if not node.has(*_RANGES):
        return node
    if isinstance(node, integral_from_zero):
        function, (end, *values) = node.args[0], [with_loops(a, bound) for a in node.args[1:]]
        start, rest, *others = function.variables
        x, width = sp.Dummy(real=True), sp.Dummy(real=True)
        # The values go in last, or a tiny distance would be lost in a sum with their terms.
        given = dict(zip(others, values, strict=True))
        bound |= {name for name, value in given.items() if value.free_symbols & bound}
        inner = function.expr.xreplace({start: x, rest: -beyond(x, width)})
        found = _ranged(integrated, inner, x, (sp.S.Zero, width), bound, width)
        return found.xreplace({**given, width: end})
    if isinstance(node, sp.Derivative) and all(n.is_Integer for _, n in node.variable_count):
        return reduce(_slope, node.variables, with_loops(node.expr, bound))
    require_operation(node)
    if isinstance(node, sp.Piecewise):
        return _with_known_conditions([with_loops(case, bound) for case in node.args])
    if not isinstance(node, _RANGES):
        return node.func(*(with_loops(part, bound) for part in node.args))
    *others, (variable, *ends) = node.limits
    if len(ends) != 2:
        raise Lacking("an integral without a range")
    kind = {sp.Integral: integrated, sp.Sum: summed, sp.Product: multiplied}[node.func]
    if kind is not integrated and any(end.is_infinite for end in ends):
        raise Lacking(f"an infinite {node.func.__name__}")
    x = sp.Dummy(real=True)
    inner = (ranged(node.func, node.function, *others) if others else node.function).xreplace(
        {variable: x}
    )
    return _ranged(kind, inner, x, [with_loops(end, bound) for end in ends], bound)


def _with_known_conditions(cases: Sequence[sp.Basic]) -> sp.Expr:
    """A comparison with NaN is false, which would hide an integral that did not settle."""
    for at, (_, condition) in enumerate(cases):
        if loops := condition.atoms(Ranged):
            is_known = sp.And(*(sp.Lt(sp.sign(loop), 2, evaluate=False) for loop in loops))
            rest = sp.Piecewise(cases[at], (_with_known_conditions(cases[at + 1 :]), True))
            return sp.Piecewise(*cases[:at], (rest, is_known), (sp.nan, True))
    return sp.Piecewise(*cases) if cases else sp.nan


def _ranged(
    kind: type[Ranged],
    inner: sp.Expr,
    x: sp.Symbol,
    ends: Sequence[sp.Expr],
    bound: frozenset[sp.Symbol],
    high: sp.Symbol | None = None,
) -> sp.Expr:
    """`high` is a symbol that already stands for the upper end."""
    limits = sp.Dummy(real=True), high or sp.Dummy(real=True)
    inner = _with_steps(with_loops(inner, bound | {x, limits[1]}))
    if kind is integrated:
        inner = _from_ends(inner, x, dict(zip(limits, ends, strict=True)))
    values: dict[sp.Expr, sp.Symbol] = {}
    inner = _closed(inner, {x, *limits}, bound, values)
    # The same integrand gets the same names, so that it is written and worked out once.
    names = sp.symbols(f"v:{len(values) + 3}", real=True)
    inner = inner.xreplace(dict(zip((x, *limits, *values.values()), names, strict=True)))
    body = _surveyed(names, inner) if kind is integrated else Body(names, inner)
    return kind(body, *ends, *values)


def _from_ends(inner: sp.Expr, x: sp.Symbol, ends: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    """With `beyond` in each sum that is zero at an end."""
    ends = {name: end for name, end in ends.items() if end != 0 and not end.is_infinite}

    def rewritten(node: sp.Expr) -> sp.Expr:
        for name, end in ends.items():
            if _is_zero(node.xreplace({x: end})):
                return beyond(x, name) * sp.cancel(node / (x - end))
        return node

    def is_polynomial(node: sp.Basic) -> bool:
        return bool(node.is_Add and node.has(x) and not node.has(beyond) and node.is_polynomial(x))

    def with_ends(node: sp.Basic) -> sp.Basic:
        """A jump right at an end must be known for one, or the wrong side would be taken."""
        if isinstance(node, Relational) and is_polynomial(switch := node.lhs - node.rhs):
            return node.func(found, 0) if (found := rewritten(switch)) != switch else node
        names = {end: name for name, end in ends.items() if not end.is_number}
        return node.func(*(names.get(part, part) for part in node.args))

    inner = inner.replace(lambda node: isinstance(node, BRANCHING) and node.has(x), with_ends)
    return inner.replace(is_polynomial, rewritten)


def _is_zero(value: sp.Expr) -> bool:
    return bool(value == 0 or (sp.count_ops(value) < 20 and sp.expand(value) == 0))


def _closed(
    node: sp.Basic,
    own: set[sp.Symbol],
    bound: frozenset[sp.Symbol],
    values: dict[sp.Expr, sp.Symbol],
) -> sp.Basic:
    """With a symbol for each value from outside. An outer integral must see its own landmarks."""
    symbols = node.free_symbols
    if not symbols & own and (symbols or node.has(Ranged)):
        if isinstance(node, Relational):
            return _closed(sp.Piecewise((1, node), (0, True)), own, bound, values) > sp.S.Half
        is_whole = node.is_Symbol or symbols & bound or node.has(Ranged, *BRANCHING)
        if isinstance(node, sp.Expr) and is_whole:
            return values.setdefault(node, sp.Dummy(real=True))
    if node.is_Atom:
        return node
    return node.func(*(_closed(part, own, bound, values) for part in node.args))


@lru_cache(maxsize=1024)
def _surveyed(variables: tuple[sp.Symbol, ...], integrand: sp.Expr) -> Body:
    x, low, high, *_ = variables
    plain, cuts, watched = _plain(integrand), [], []
    for part in telltales(sp.Tuple(plain, *_terms_in(plain)), x):
        if (found := roots(part, x)) is not None:
            cuts += found
        elif not part.has(Ranged, Primitive, AppliedUndef) or part in _switches_in(plain):
            watched.append(part)
    for crossing in _crossings(plain):
        cuts += roots(crossing, x) or ()
    cuts = [cut for cut in dict.fromkeys(cuts) if cut not in (low, high)]

    def is_from_cut(node: sp.Basic) -> bool:
        if not (node.is_Add and node.has(x) and not node.has(beyond) and node.is_polynomial(x)):
            return False
        slope = node.diff(x)
        return bool(slope.is_number and slope != 0 and roots(node, x) in [[c] for c in cuts])

    def from_cut(node: sp.Expr) -> sp.Expr:
        return node.diff(x) * beyond(x, *roots(node, x) or ())

    return Body(variables, integrand.replace(is_from_cut, from_cut), cuts, watched)


def _terms_in(integrand: sp.Expr) -> Iterator[sp.Expr]:
    """Of its short sums, as each may have a landmark of its own."""
    for node in sp.ordered(integrand.atoms(summed, multiplied)):
        body, first, last, *_ = node.args
        if first.is_Integer and last.is_Integer and last - first < _MOST_TERMS:
            for j in range(first, last + 1):
                given = zip(body.variables, (sp.Integer(j), *node.args[1:]), strict=True)
                yield body.expression.xreplace(dict(given))


def _switches_in(integrand: sp.Expr) -> set[sp.Expr]:
    return {switch for node in integrand.atoms(*BRANCHING) for switch in switches_of(node)}


def _crossings(integrand: sp.Expr) -> Iterator[sp.Expr]:
    """An inner integral has a kink or a step where one of its cuts passes one of its ends."""
    for node in sp.ordered(integrand.atoms(integrated)):
        body, *values = node.args
        given = dict(zip(body.variables[1:], values, strict=True))
        for end in values[:2]:
            if not end.is_infinite:
                yield from (cut.xreplace(given) - end for cut in body.cuts)
