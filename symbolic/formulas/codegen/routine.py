"""A `Statement` as steps with safe names, the same for every language."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from itertools import count
from typing import NamedTuple

import sympy as sp

from symidm.symbolic.compiler import passes
from symidm.symbolic.compiler.graph import Graph, Program
from symidm.symbolic.expressions.trees import substituted, tree_size
from symidm.symbolic.formulas.abbreviation import abbreviated, written_out
from symidm.symbolic.formulas.codegen.loops import (
    Body,
    Ranged,
    integrated,
    ranged,
    require_operation,
    with_loops,
)
from symidm.symbolic.formulas.codegen.names import identifiers
from symidm.symbolic.formulas.statement import Argument, Statement

_LONGEST_INLINED = 16  # nodes

# A point of an integral is `END + STEP`, from the nearest edge. That of a sum is `END` alone.
END, STEP, LOW, HIGH = sp.symbols("edge step low high", real=True)


class choice(sp.Function):
    """A `Piecewise` that SymPy leaves as it is: each value, followed by its condition."""

    is_commutative = True


class invoked(sp.Function):
    """The first result of the `Loop` that its first argument names."""


class Assignment(NamedTuple):
    target: sp.Symbol
    value: sp.Expr


class Loop(NamedTuple):
    """A function of `LOW`, `HIGH` and `arguments`, which gives some integrals, sums or products."""

    name: str
    kind: type[Ranged]
    arguments: Sequence[sp.Symbol]
    before: "list[Step]"
    cuts: list[sp.Expr]
    given: list[sp.Symbol]  # what the steps inside need from outside
    inside: "list[Step]"
    integrands: list[sp.Expr]
    results: int  # any further integrands only steer the rule


class Call(NamedTuple):
    targets: Sequence[sp.Symbol]
    loop: Loop
    values: Sequence[sp.Expr]  # the ends first


Step = Assignment | Call


@dataclass(frozen=True)
class Routine:
    name: str
    statement: Statement
    """In the safe names."""
    steps: list[Step]
    value: sp.Expr
    gradient: list[sp.Expr]
    hessian: dict[tuple[int, int], sp.Expr]  # the upper triangle, without zeros
    loops: list[Loop]  # each after those that it calls


def renamed(statement: Statement, reserved: Collection[str] = ()) -> Statement:
    """With identifiers for all its symbols, so that no text of a user's reaches the source."""
    names = {argument.symbol: argument.name for argument in statement.arguments}
    names |= {symbol: symbol.name for symbol in statement.definitions}
    pairs = zip(names, identifiers([*names.values()], reserved), strict=True)
    safe = {symbol: sp.Symbol(name, **symbol.assumptions0) for symbol, name in pairs}
    new = {argument.name: safe[argument.symbol] for argument in statement.arguments}

    @cache
    def in_safe_names(expression: sp.Basic) -> sp.Basic:
        return substituted(with_own_variables(expression, {s.name for s in safe.values()}), safe)

    body, where = statement.readable
    return Statement(
        statement.description,
        in_safe_names(statement.body),
        tuple(Argument(new[a.name], new[a.name].name, *a[2:]) for a in statement.arguments),
        {safe[symbol]: in_safe_names(value) for symbol, value in statement.definitions.items()},
        tuple(condition.xreplace(safe) for condition in statement.conditions),
        tuple(new[name].name for name in statement.derivatives),
        outline=(
            in_safe_names(body),
            {k.xreplace(safe): in_safe_names(v) for k, v in where.items()},
        ),
    )


def with_own_variables(node: sp.Basic, taken: Collection[str]) -> sp.Basic:
    """Each bound variable becomes a symbol that nothing else has, with a safe name."""
    ranges = sp.Integral, sp.Sum, sp.Product
    if not node.has(*ranges):
        return node
    if not isinstance(node, ranges) or len(node.limits[-1]) != 3:
        return node.func(*(with_own_variables(part, taken) for part in node.args))
    *others, (old, *ends) = node.limits
    name = identifiers([*taken, old.name])[-1]
    new = sp.Dummy(name, **old.assumptions0)
    inner = ranged(node.func, node.function, *others) if others else node.function
    inner = with_own_variables(inner, {*taken, name}).xreplace({old: new})
    return ranged(node.func, inner, (new, *(with_own_variables(end, taken) for end in ends)))


class _Graph(Graph):
    """It opens each choice, so that branches share their work and their integrals are steps."""

    def __init__(self, slots: Sequence[sp.Symbol], lazy: bool) -> None:
        super().__init__(slots)
        self.lazy = lazy  # which leaves each choice whole
        self._handles: dict[sp.Expr, sp.Expr] = {}

    def add(self, expression: sp.Expr) -> sp.Expr:
        if expression not in self._handles:
            self._handles[expression] = self._added(expression)
        return self._handles[expression]

    def _added(self, expression: sp.Expr) -> sp.Expr:
        if isinstance(expression, abbreviated):
            definition, *values = expression.args
            handles = dict(zip(definition.variables, map(self.add, values), strict=True))
            for name, operation in definition.program.steps:
                handles[name] = self.add(operation.xreplace(handles))
            return self.add(definition.program.outputs[0].xreplace(handles))
        if self.lazy and isinstance(expression, sp.Piecewise):
            expression = written_out(expression)
            for node in sp.preorder_traversal(expression):
                require_operation(node)
        elif isinstance(expression, sp.Piecewise):
            return self._choice([(self.add(v), self._test(when)) for v, when in expression.args])
        require_operation(expression)
        return super().add(expression)

    def _test(self, condition: sp.Basic) -> sp.Basic:
        if not condition.args:
            return condition
        return condition.func(
            *map(self.add if condition.is_Relational else self._test, condition.args)
        )

    def _choice(self, cases: Sequence[tuple[sp.Expr, sp.Basic]]) -> sp.Expr:
        return self._name(sp.Piecewise(*cases))

    def slope(self, handle: sp.Expr, slot: sp.Symbol) -> sp.Expr:
        factor, name = handle.as_coeff_Mul()
        operation = self._definitions.get(name)
        if isinstance(operation, sp.floor | sp.ceiling | sp.sign):
            return sp.S.Zero
        if not isinstance(operation, sp.Piecewise):
            return super().slope(handle, slot)
        # Not by the chain rule, as 0 times the NaN of a branch that does not apply is NaN.
        return factor * self._choice([(self.slope(v, slot), when) for v, when in operation.args])


def lay_out(
    name: str,
    statement: Statement,
    prepared: Callable[[sp.Expr], sp.Expr] | None = None,
    lazy: bool = False,
) -> Routine:
    """The statement must be `renamed` already.

    For a machine, its parts are first `prepared`. `lazy` code computes no branch in vain, and
    leaves the derivatives to its language.
    """
    for_machines, prepared = prepared is not None, prepared or (lambda part: part)
    symbols = {argument.name: argument.symbol for argument in statement.arguments}
    # The graph's own temporaries must not meet an argument of the same name.
    neutral = {s: sp.Symbol(f"a{i}", **s.assumptions0) for i, s in enumerate(symbols.values())}
    slots = [neutral[symbols[slot]] for slot in statement.derivatives]
    # Definitions keep their names, unless derivatives must pass through them.
    varying, named = {symbols[slot] for slot in statement.derivatives}, []
    expanded: dict[sp.Symbol, sp.Expr] = {}
    for symbol, value in statement.definitions.items():
        value = prepared(value).xreplace(expanded)
        if value.free_symbols & varying or with_loops(value).has(Ranged):
            expanded[symbol] = value
        else:
            neutral[symbol] = sp.Symbol(f"a{len(neutral)}", **symbol.assumptions0)
            named.append(Assignment(symbol, value))
    expression = with_loops(substituted(substituted(prepared(statement.body), expanded), neutral))
    if slots and for_machines:
        expression = passes.guard_age_zero(expression, slots)
    slots = [] if lazy else slots
    graph = _Graph(slots, lazy)
    found = passes.differentiate(graph, graph.add(expression), slots, 2)

    writer = _Writer(name, {*symbols, *map(str, statement.definitions)}, lazy)
    steps, outputs = writer.steps(
        graph.program(list(found.values())), {new: old for old, new in neutral.items()}
    )
    results = dict(zip(found, outputs, strict=True))
    return Routine(
        name,
        statement,
        [*named, *steps],
        results[()],
        [results.get((index,), sp.S.Zero) for index in range(len(slots))],
        {(key[0], key[1]): output for key, output in results.items() if len(key) == 2},
        [*writer.loops.values()],
    )


class _Writer:
    def __init__(self, name: str, taken: Collection[str], lazy: bool) -> None:
        self.name, self.lazy, self.loops = name, lazy, dict[tuple[object, ...], Loop]()
        self.fresh = (sp.Symbol(f"x{n}", real=True) for n in count(1) if f"x{n}" not in taken)

    def steps(
        self, program: Program, names: dict[sp.Symbol, sp.Expr], inside: Collection[sp.Symbol] = ()
    ) -> tuple[list[Step], list[sp.Expr]]:
        """A short value that is used once goes where it is used, unless that is `inside` a loop."""
        uses = Counter(
            node
            for value in [*(value for _, value in program.steps), *program.outputs]
            for node in sp.preorder_traversal(value)
            if node.is_Symbol
        )
        varying = set(inside)
        for target, value in program.steps:
            if value.free_symbols & varying:
                varying.add(target)
                uses.update(value.free_symbols - varying)
        names, steps = dict(names), list[Step]()
        for targets, values in _fused(program):
            if isinstance(first := values[0], Ranged):
                loop = self._loop(first.func, [value.args[0] for value in values])
                arguments = [_fill(argument, names) for argument in first.args[1:]]
                names |= {each: next(self.fresh) for each in targets}
                steps.append(Call([names[each] for each in targets], loop, arguments))
                continue
            value = _fill(self._with_calls(first), names)
            if uses[targets[0]] == 1 and tree_size(value) <= _LONGEST_INLINED:
                names[targets[0]] = value
            else:
                names[targets[0]] = next(self.fresh)
                steps.append(Assignment(names[targets[0]], value))
        return steps, [_fill(output, names) for output in program.outputs]

    def _with_calls(self, value: sp.Expr) -> sp.Expr:
        """For the loops within a branch."""

        def call(node: Ranged) -> sp.Expr:
            return invoked(sp.Symbol(self._loop(node.func, node.args[:1]).name), *node.args[1:])

        return value.replace(lambda node: isinstance(node, Ranged), call) if self.lazy else value

    def _loop(self, kind: type[Ranged], bodies: Sequence[Body]) -> Loop:
        if (key := (kind, *bodies)) in self.loops:
            return self.loops[key]
        (x, *others), cuts = bodies[0].variables, bodies[0].cuts
        # A jump at each watched zero makes the rule close in on it.
        lures = [sp.Heaviside(part, 0) / (1 + x**2) for part in bodies[0].watched]
        graph = _Graph([by for body in bodies for by in body.slopes], self.lazy)
        program = graph.program(
            [
                *map(graph.add, cuts),
                *(reduce(graph.slope, body.slopes, graph.add(body.expression)) for body in bodies),
                *map(graph.add, lures),
            ]
        )
        arguments = [next(self.fresh) for _ in others[2:]]
        point = next(self.fresh) if kind is integrated else END
        names = dict(zip([x, *others], [point, LOW, HIGH, *arguments], strict=True))
        steps, outputs = self.steps(program, names, [x])

        varying, before, inside = {point}, list[Step](), list[Step]()
        needed = set().union(*(output.free_symbols for output in outputs[len(cuts) :]))
        own = {LOW, HIGH, *arguments, *(s for step in steps for s in _targets(step))}
        for step in steps:
            targets, values = (
                _targets(step),
                step.values if isinstance(step, Call) else [step.value],
            )
            used = set().union(*(value.free_symbols for value in values))
            (inside if used & varying else before).append(step)
            if used & varying:
                varying.update(targets)
                needed |= used
        if kind is integrated:
            inside.insert(0, Assignment(point, sp.Add(END, STEP, evaluate=False)))
        noun = "integrals" if kind is integrated else "terms"
        self.loops[key] = Loop(
            f"{self.name}_{noun}{len(self.loops) + 1}",
            kind,
            arguments,
            before,
            outputs[: len(cuts)],
            list(sp.ordered(needed & own - varying)),
            inside,
            outputs[len(cuts) :],
            len(bodies),
        )
        return self.loops[key]


def _targets(step: Step) -> Sequence[sp.Symbol]:
    return step.targets if isinstance(step, Call) else [step.target]


def _fused(program: Program) -> Iterator[tuple[list[sp.Symbol], list[sp.Expr]]]:
    """Its steps, with an integral and its derivatives as one, so that they share their work."""
    groups: dict[object, dict[sp.Symbol, sp.Expr]] = {}
    for target, value in program.steps:
        is_loop = isinstance(value, Ranged)
        key = (value.func, value.args[0].origin, value.args[1:]) if is_loop else target
        groups.setdefault(key, {})[target] = value
    return (([*group], [*group.values()]) for group in groups.values())


def _fill(value: sp.Expr, names: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Substitute, and keep the order of operations: SymPy would regroup them, and lose digits."""
    if value.is_Symbol:
        return names.get(value, value)
    if not value.free_symbols:
        return value
    if isinstance(value, sp.Piecewise):
        cases = ((_fill(then, names), _fill(when, names)) for then, when in value.args)
        return choice(*(part for case in cases for part in case))
    return value.func(*(_fill(argument, names) for argument in value.args), evaluate=False)
