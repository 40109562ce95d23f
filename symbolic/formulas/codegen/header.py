"""The comment that opens generated source: each formula in plain text, and its domain."""

import re
import textwrap
from collections.abc import Iterable
from functools import lru_cache

import sympy as sp
from sympy.printing.str import StrPrinter

from symidm.symbolic.expressions.primitives import ramp, textbook
from symidm.symbolic.expressions.trees import tree_size
from symidm.symbolic.formulas.abbreviation import abbreviated
from symidm.symbolic.formulas.codegen.decimals import with_decimals
from symidm.symbolic.formulas.codegen.loops import integrated
from symidm.symbolic.formulas.codegen.routine import (
    Routine,
)
from symidm.symbolic.formulas.statement import Statement

WIDTH = 96  # characters
_LONGEST_SHOWN = 2500  # nodes


def described(routine: Routine, name: str, given: Statement, results: str) -> list[str]:
    """`name` and `given` are the routine's before their renaming. `results` is the `Language`'s."""
    statement = routine.statement
    names = ", ".join(argument.name for argument in statement.arguments)
    body, where = statement.readable
    lines = [f"{statement.description}.", "", f"{routine.name}({names}) = {_plain(body)}"]
    lines += [f"  where {name} = {_plain(value)}" for name, value in where.items()]
    lines += ["", "Domain, which is not checked:"] * bool(names)
    lines += [f"  {argument.name}: {argument}" for argument in statement.arguments]
    lines += [f"  {_plain(condition)}" for condition in statement.conditions]
    pairs = zip(given.arguments, statement.arguments, strict=True)
    changed = {new.name: old.name for old, new in pairs if new.name != old.name}
    if routine.name != name.replace(".", "_"):
        changed[routine.name] = name
    lines += ["", "Renamed:"] * bool(changed)
    lines += [f"  {new} stands for {_shown(old)}" for new, old in changed.items()]
    if statement.derivatives:
        lines += ["", f"Derivatives are in {', '.join(statement.derivatives)}. {results}"]
    if any(loop.kind is integrated for loop in routine.loops):
        lines += ["", "An integral is NaN unless its estimated error falls to about 1e-10."]
    return lines


def commented(lines: Iterable[str], mark: str) -> list[str]:
    wrapped = (
        piece
        for line in lines
        for piece in textwrap.wrap(
            _printable(line),
            WIDTH,
            subsequent_indent="      " * (" = " in line),
            break_long_words=False,
            break_on_hyphens=False,
        )
        or [""]
    )
    return [f"{mark} {line}".rstrip() for line in wrapped]


class _Plain(StrPrinter):
    def _print_Dummy(self, symbol: sp.Dummy) -> str:
        return str(symbol.name)

    def _print_Piecewise(self, choice: sp.Piecewise) -> str:
        *cases, (last, _) = choice.args
        first = "".join(
            f"{self._print(value)} if {self._print(when)} else " for value, when in cases
        )
        return f"({first}{self._print(last)})"


@lru_cache(maxsize=256)
def _plain(expression: sp.Basic) -> str:
    if tree_size(expression) > _LONGEST_SHOWN or expression.has(abbreviated):
        return "(too long to show here)"
    # SymPy's own Max takes long to compare its arguments.
    larger, step = sp.Function("Max"), sp.Function("is_positive")
    expression = expression.replace(ramp, lambda n, x: larger(x, 0) ** n if n else step(x))
    text = _Plain({"full_prec": False}).doprint(with_decimals(textbook(expression)))
    return str(text).replace("**", "^")


def _shown(name: str) -> str:
    """A user's name, without what would make it look like code."""
    return re.sub(r"[^\w:.+*/^ -]", ".", name)


def _printable(line: str) -> str:
    """A backslash, or C's trigraph for one, would carry a comment over to the next line."""
    visible = "".join(letter if letter.isprintable() else " " for letter in line)
    return re.sub(r"\\|(?<=\?)\?", " ", visible)
