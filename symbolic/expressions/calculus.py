"""Formal calculus that SymPy does not do unaided. Nothing here checks a condition."""

import sympy as sp


def take_derivatives(expression: sp.Expr) -> sp.Expr:
    """Carry out pending derivatives. Unlike `doit`, this does not try the integrals too."""

    def visit(node: sp.Basic) -> sp.Basic:
        if isinstance(node, sp.Derivative):
            return node.expr.diff(*node.variable_count)
        if isinstance(node, sp.Subs):
            return node.expr.subs(list(zip(node.variables, node.point, strict=True)))
        return node

    return sp.bottom_up(expression, visit)


def leibniz(expression: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """The derivative, with each integral's three terms kept apart, as a paper would have them."""
    names: dict[sp.Expr, sp.Dummy] = {}

    def hide(node: sp.Basic) -> sp.Basic:
        if isinstance(node, sp.Integral):
            return names.setdefault(node, sp.Dummy())
        return node.func(*map(hide, node.args)) if node.has(sp.Integral) else node

    outer = hide(expression)
    total = outer.diff(variable)
    for integral, name in names.items():
        *inner, (x, low, high) = integral.limits
        body = sp.Integral(integral.function, *inner) if inner else integral.function
        ends = sum(
            sign * body.subs(x, end) * end.diff(variable)
            for sign, end in ((1, high), (-1, low))
            if end.has(variable)
        )
        inside = sp.S.Zero if x == variable else leibniz(body, variable)
        total += outer.diff(name) * (
            ends + (sp.Integral(inside, (x, low, high)) if inside != 0 else 0)
        )
    return drop_empty_integrals(
        total.xreplace({name: integral for integral, name in names.items()})
    )


def drop_empty_integrals(expression: sp.Expr) -> sp.Expr:
    def is_empty(node: sp.Basic) -> bool:
        return isinstance(node, sp.Integral) and any(
            len(limit) == 3 and limit[1] == limit[2] for limit in node.limits
        )

    return expression.replace(is_empty, lambda _: sp.S.Zero)


def open_logs(expression: sp.Expr) -> sp.Expr:
    """Split logarithms of products, so that the logarithm of an age can be taken just once."""
    return expression.replace(sp.log, lambda argument: sp.expand_log(sp.log(argument)))
