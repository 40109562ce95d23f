"""A `Statement` as steps with safe names, the same for every language."""

import keyword
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import sympy as sp

from symidm.symbolic.compiler import passes
from symidm.symbolic.compiler.graph import Graph, Program
from symidm.symbolic.expressions.primitives import integral_from_zero
from symidm.symbolic.formulas.statement import Argument, Statement

# Python's own keywords aside: those of C99 and R, and what the generated code itself uses.
_RESERVED = frozenset(
    """auto break case char const continue default do double else enum extern float for goto if
    inline int long register restrict return short signed sizeof static struct switch typedef union
    unsigned void volatile while asm linux unix errno typeof bool true false repeat function next
    Inf NaN pi np math exp log sqrt pow abs fabs fmin fmax lgamma sinh cosh isnan sign where
    value gradient hessian sums node weight from_low from_high width size
    exp_moment scaled_e1 ramp softplus sigmoid normal_hazard normal_cumulative_hazard
    log_age""".split()  # noqa: SIM905
)
_LONGEST_INLINED = 8  # operations


def identifier(name: str, taken: Collection[str] = ()) -> str:
    """A name that C, R and Python all take, as near to `name` as may be."""
    words = re.findall(r"[A-Za-z0-9]+", name)[:8]
    if words and words[0][0].isdigit():  # 01:log_shape becomes log_shape_01
        words = [*words[1:], words[0]]
    text = "_".join(words)[:48]
    if not text[:1].isalpha():
        text = f"x_{text}".rstrip("_")
    macro = len(text) > 1 and text.isupper() and not text[1:].isdigit()  # such as NAN or M_PI
    if macro or text in _RESERVED or keyword.iskeyword(text) or text.startswith("NA_"):
        text += "_value"
    return next(c for n in count(1) if (c := text if n == 1 else f"{text}_{n}") not in taken)


class Assignment(NamedTuple):
    target: sp.Symbol
    value: sp.Expr


class Loop(NamedTuple):
    """A function of the range's width and of `arguments`, which gives some integrals."""

    name: str
    arguments: Sequence[sp.Symbol]
    before: "list[Step]"
    inside: "list[Step]"
    integrands: list[sp.Expr]


class Call(NamedTuple):
    targets: Sequence[sp.Symbol]
    loop: Loop
    values: Sequence[sp.Expr]  # the width first


Step = Assignment | Call
FROM_LOW, FROM_HIGH = sp.symbols("from_low from_high", real=True)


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


def renamed(statement: Statement) -> Statement:
    """With identifiers for all its symbols, so that no text of a user's reaches the source."""
    names = {argument.symbol: argument.name for argument in statement.arguments}
    names |= {symbol: symbol.name for symbol in statement.definitions}
    safe: dict[sp.Symbol, sp.Symbol] = {}
    for symbol, name in names.items():
        taken = {each.name for each in safe.values()}
        safe[symbol] = sp.Symbol(identifier(name, taken), **symbol.assumptions0)
    new = {argument.name: safe[argument.symbol] for argument in statement.arguments}
    body, where = statement.readable
    return Statement(
        statement.description,
        statement.body.xreplace(safe),
        tuple(Argument(new[a.name], new[a.name].name, *a[2:]) for a in statement.arguments),
        {safe[symbol]: value.xreplace(safe) for symbol, value in statement.definitions.items()},
        tuple(condition.xreplace(safe) for condition in statement.conditions),
        tuple(new[name].name for name in statement.derivatives),
        outline=(
            body.xreplace(safe),
            {k.xreplace(safe): v.xreplace(safe) for k, v in where.items()},
        ),
    )


def lay_out(name: str, statement: Statement, for_machines: bool = True) -> Routine:
    statement = renamed(statement)
    symbols = {argument.name: argument.symbol for argument in statement.arguments}
    # The graph's own temporaries must not meet an argument of the same name.
    neutral = {s: sp.Symbol(f"a{i}", **s.assumptions0) for i, s in enumerate(symbols.values())}
    slots = [neutral[symbols[slot]] for slot in statement.derivatives]
    # Definitions keep their names, unless derivatives must pass through them.
    varying, named = {symbols[slot] for slot in statement.derivatives}, []
    expanded: dict[sp.Symbol, sp.Expr] = {}
    for symbol, value in statement.definitions.items():
        value = value.xreplace(expanded)
        if value.free_symbols & varying or value.has(integral_from_zero):
            expanded[symbol] = value
        else:
            neutral[symbol] = sp.Symbol(f"a{len(neutral)}", **symbol.assumptions0)
            named.append(Assignment(symbol, value))
    expression = statement.body.xreplace(expanded).xreplace(neutral)
    if slots and for_machines:
        expression = passes.guard_age_zero(expression, slots)
    graph = Graph(slots)
    found = passes.differentiate(graph, graph.add(expression), slots, 2)

    name = identifier(name, symbols)
    writer = _Writer(name, {*symbols, *map(str, statement.definitions)})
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
        writer.loops,
    )


class _Writer:
    def __init__(self, name: str, taken: Collection[str]) -> None:
        self.name, self.loops = name, list[Loop]()
        self.fresh = (sp.Symbol(f"x{n}", real=True) for n in count(1) if f"x{n}" not in taken)

    def steps(
        self, program: Program, names: dict[sp.Symbol, sp.Expr]
    ) -> tuple[list[Step], list[sp.Expr]]:
        """A short value that is used once goes where it is used."""
        program = passes.fuse_integrals(program)
        uses = Counter(
            node
            for value in [*(value for _, value in program.steps), *program.outputs]
            for node in sp.preorder_traversal(value)
            if node.is_Symbol
        )
        names, steps = dict(names), list[Step]()
        for target, value in program.steps:
            if isinstance(value, passes.Integrals):
                values = [_fill(argument, names) for argument in value.args[1:]]
                loop = self._loop(value)
                names |= {each: next(self.fresh) for each in target}
                steps.append(Call([names[each] for each in target], loop, values))
                continue
            value = _fill(value, names)
            if uses[target] == 1 and sp.count_ops(value) <= _LONGEST_INLINED:
                names[target] = value
            else:
                names[target] = next(self.fresh)
                steps.append(Assignment(names[target], value))
        return steps, [_fill(output, names) for output in program.outputs]

    def _loop(self, integrals: passes.Integrals) -> Loop:
        variables, program = integrals.integrand()
        arguments = [next(self.fresh) for _ in variables[2:]]
        names = dict(zip(variables, [FROM_LOW, FROM_HIGH, *arguments], strict=True))
        steps, integrands = self.steps(program, names)
        varying, before, inside = {FROM_LOW, FROM_HIGH}, list[Step](), list[Step]()
        for step in steps:
            targets, values = (
                (step.targets, step.values)
                if isinstance(step, Call)
                else ([step.target], [step.value])
            )
            if any(value.free_symbols & varying for value in values):
                varying.update(targets)
                inside.append(step)
            else:
                before.append(step)
        name = f"{self.name}_integrals{len(self.loops) + 1}"
        self.loops.append(Loop(name, arguments, before, inside, integrands))
        return self.loops[-1]


def _fill(value: sp.Expr, names: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Substitute, and keep the order of operations: SymPy would regroup them, and lose digits."""
    if value.is_Symbol:
        return names.get(value, value)
    if not value.free_symbols:
        return value
    if isinstance(value, sp.Piecewise) or not isinstance(value, sp.Expr):
        return value.xreplace(names)
    return value.func(*(_fill(argument, names) for argument in value.args), evaluate=False)
