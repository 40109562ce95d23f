"""The stages of the kernel compiler. `kernels` lists them in order."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import sympy as sp
from sympy.printing.numpy import SciPyPrinter

from symidm.symbolic.compiler.graph import Graph, Program, moment_sum
from symidm.symbolic.expressions import stable
from symidm.symbolic.expressions.primitives import exp_moment, integral_from_zero, ramp

_log_age, _integrals = sp.Function("log_age"), sp.Function("integrals_from_zero")
_JOINT_CALLS = {exp_moment: sp.Function("exp_moments"), moment_sum: sp.Function("exp_moment_sums")}


class Integrals(sp.Function):
    """``Integrals(f, t, *values)`` is `integral_from_zero` for each entry of the tuple f."""

    def integrand(self) -> tuple[Sequence[sp.Symbol], Program]:
        """The arguments of f, of which the first two run over the range, and its steps."""
        return self.args[0].variables, Graph.of(self.args[0].expr)


def guard_age_zero(formula: sp.Expr, slots: Sequence[sp.Symbol] = ()) -> sp.Expr:
    """Keep the derivatives of powers of age finite at age 0."""
    if not formula.has(sp.log) or isinstance(formula, sp.Lambda):  # no node is at age 0
        return formula
    parts = [guard_age_zero(part, slots) for part in formula.args]
    if isinstance(formula, sp.log) and formula.args[0].is_nonnegative and not formula.has(*slots):
        return _log_age(*parts)
    return formula.func(*parts)


def hoist_data(
    expression: sp.Expr, slots: Mapping[sp.Symbol, sp.Symbol]
) -> tuple[sp.Expr, dict[sp.Symbol, sp.Expr]]:
    """Replace each largest part that holds no slot by a symbol; return their definitions too.

    The `slots` are renamed on the way, as SymPy is slow to rebuild the formula while it is whole.
    """
    names: dict[sp.Expr, sp.Symbol] = {}

    @cache  # a formula is a tree, in which a spline's terms recur many times
    def symbols_in(node: sp.Basic) -> frozenset[sp.Symbol]:
        if node.is_Atom or hasattr(node, "bound_symbols"):
            return frozenset(node.free_symbols)
        return frozenset().union(*map(symbols_in, node.args))

    def is_fixed(node: sp.Basic) -> bool:
        return symbols_in(node).isdisjoint(slots)

    @cache
    def walk(node: sp.Basic) -> sp.Basic:
        if not symbols_in(node) or node in slots:
            return slots.get(node, node)
        if isinstance(node, sp.Expr) and is_fixed(node):
            return names.setdefault(node, sp.Symbol(f"d{len(names)}", real=True))
        if node.is_Add or node.is_Mul:
            fixed, rest = sp.sift(node.args, is_fixed, binary=True)
            return node.func(walk(node.func(*fixed)), *map(walk, rest))
        return node.func(*map(walk, node.args))

    return walk(expression), {name: part for part, name in names.items()}


def differentiate(
    graph: Graph, value: sp.Expr, slots: Sequence[sp.Symbol], order: int
) -> dict[tuple[int, ...], sp.Expr]:
    """The value and every non-zero derivative up to `order`, keyed by rising slot indices."""
    found: dict[tuple[int, ...], sp.Expr] = {(): value}
    for length in range(order):
        for key, parent in [item for item in found.items() if len(item[0]) == length]:
            for index in range(key[-1] if key else 0, len(slots)):
                if (derivative := graph.slope(parent, slots[index])) != 0:
                    found[(*key, index)] = derivative
    return found


def fuse_moments(program: Program) -> Program:
    """Get all orders of an `exp_moment`, or of its sum, from one call."""
    top: dict[tuple[Any, ...], int] = {}
    for value in [*(value for _, value in program.steps), *program.outputs]:
        if isinstance(value, integral_from_zero):  # an integrand is a program of its own
            continue
        for moment in value.atoms(*_JOINT_CALLS):
            key = moment.func, *moment.args[1:]
            top[key] = max(top.get(key, 0), int(moment.args[0]))

    steps: list[tuple[sp.Basic, sp.Expr]] = []
    ready: dict[sp.Expr, sp.Symbol] = {}

    def lower(value: sp.Expr) -> sp.Expr:
        for moment in sp.postorder_traversal(value):
            if moment.func in _JOINT_CALLS and moment not in ready:
                rest = moment.args[1:]
                orders = range(top[moment.func, *rest] + 1)
                call = _JOINT_CALLS[moment.func](orders[-1], *(a.xreplace(ready) for a in rest))
                targets = sp.symbols(f"m{len(steps)}_:{len(orders)}")
                ready.update({moment.func(n, *rest): targets[n] for n in orders})
                steps.append((sp.Tuple(*targets), call))
        return value.xreplace(ready)

    for symbol, value in program.steps:
        steps.append((symbol, value if isinstance(value, integral_from_zero) else lower(value)))
    return Program(steps, [lower(output) for output in program.outputs])


def share_ramps(program: Program) -> Program:
    """Get all powers of a `ramp` by products, from one positive part."""
    steps: list[tuple[sp.Basic, sp.Expr]] = []
    names = {value: target for target, value in program.steps if isinstance(value, ramp)}
    done: set[sp.Expr] = set()

    def power(order: int, x: sp.Expr) -> sp.Expr:
        wanted = ramp(order, x)
        name = names.setdefault(wanted, sp.Symbol(f"r{len(names)}", real=True))
        if wanted not in done:
            done.add(wanted)
            halves = order // 2, order - order // 2
            steps.append((name, wanted if order < 2 else sp.Mul(*(power(n, x) for n in halves))))
        return name

    for target, value in program.steps:
        if isinstance(value, ramp):
            power(int(value.args[0]), value.args[1])
        else:
            steps.append((target, value))
    return Program(steps, program.outputs)


def fuse_integrals(program: Program) -> Program:
    """Join the integrals that have the same range and values, so that they share their work."""
    groups: dict[tuple[sp.Expr, ...], dict[sp.Basic, sp.Lambda]] = {}
    for target, value in program.steps:
        if isinstance(value, integral_from_zero):
            groups.setdefault(value.args[1:], {})[target] = value.args[0]
    steps = []
    for target, value in program.steps:
        if not isinstance(value, integral_from_zero):
            steps.append((target, value))
        elif group := groups.pop(value.args[1:], None):
            neutral = sp.symbols(f"i:{len(value.args)}", real=True)
            joint = sp.Lambda(neutral, sp.Tuple(*(f(*neutral) for f in group.values())))
            steps.append((sp.Tuple(*group), Integrals(joint, *value.args[1:], evaluate=False)))
    return Program(steps, program.outputs)


class _Printer(SciPyPrinter):
    def _print_Pow(self, expr: sp.Pow, rational: bool = False) -> str:
        # NumPy has no fast path for negative powers.
        if expr.exp.is_Integer and expr.exp < 0:
            return f"(1.0/({self._print(expr.base**-expr.exp)}))"
        return super()._print_Pow(expr, rational)

    def _print_Tuple(self, targets: sp.Tuple) -> str:
        return f"[{', '.join(map(self._print, targets))}]"

    def _print_Integer(self, expr: sp.Integer) -> str:
        # NumPy's functions reject integers that need more than 64 bits.
        return str(expr) if abs(expr) < 2**53 else repr(float(expr))


def emit(arguments: Sequence[sp.Symbol], program: Program) -> Callable[..., Any]:
    """The program as a function that returns a list of its outputs."""
    program = fuse_integrals(fuse_moments(share_ramps(program)))
    temporaries = set().union(*(target.free_symbols for target, _ in program.steps))
    needed = set().union(*(output.free_symbols for output in program.outputs))
    lines: list[tuple[sp.Basic, sp.Expr | None]] = []
    for target, value in reversed(program.steps):
        last_used = (value.free_symbols & temporaries) - needed
        lines += [(symbol, None) for symbol in sp.ordered(last_used)]  # None prints as `del`
        lines.append((target, value))
        needed |= last_used
    integrands = {}
    for index, (target, value) in enumerate(lines):
        if isinstance(value, Integrals):
            variables, inner = value.integrand()
            both_ends = int(value.args[0].expr.has(variables[1]))
            name = sp.Symbol(f"f{index}")
            integrands[name.name] = emit(variables, inner)
            lines[index] = target, _integrals(name, both_ends, *value.args[1:])
    printer = _Printer(
        {
            "fully_qualified_modules": False,
            "inline": True,
            "user_functions": {name: name for name in stable.NAMESPACE},
        }
    )
    return sp.lambdify(
        list(arguments),
        program.outputs,
        modules=[stable.NAMESPACE | integrands],
        printer=printer,
        cse=lambda outputs: (lines[::-1], outputs),
        use_imps=False,
        docstring_limit=0,
    )
