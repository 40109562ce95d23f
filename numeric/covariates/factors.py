"""One factor of a covariate formula, such as ``bs(log(x), df=4)``, read without being run.

R's operators become those of Python with the same precedence, and the names become placeholders.
Python's grammar then gives a tree, of which only known nodes are taken.
"""

import ast
import copy
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import reduce
from typing import Any

import sympy as sp

from symidm.numeric.tables import cells
from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.expressions.parser import parse_formula
from symidm.symbolic.expressions.primitives import ramp

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?)"
    r"""|(?P<text>"[^"]*"|'[^']*')|(?P<name>`[^`]+`|[^\W\d][\w.]*)"""
    r"|(?P<sign>%in%|\*\*|[<>=!]=|[-+*/^(),<>=&|!\[\]])|(?P<space>\s+)|(?P<other>.)",
    re.DOTALL,
)
_IN_PYTHON = {"^": "**", "&": "and", "|": "or", "!": "not", "%in%": "in"}
_CONSTANTS = {"TRUE": True, "True": True, "FALSE": False, "False": False, "Inf": math.inf}
_SPLINE = {"df": None, "knots": None, "Boundary.knots": None}
_BOUNDS = {"lower_bound": None, "upper_bound": None}  # formulaic's names for the boundary knots
_CODINGS: dict[str, dict[str, Any]] = {  # the arguments after the first, with their defaults
    "factor": {"levels": None, "ref": None},
    "relevel": {"ref": None},
    "cut": {"breaks": None, "labels": None, "include.lowest": False, "right": True},
    "bs": {"df": None, "knots": None, "degree": 3} | _SPLINE | _BOUNDS,
    "ns": _SPLINE | _BOUNDS,
    "cr": _SPLINE | _BOUNDS | {"constraints": "center"},
    "poly": {"degree": 1, "raw": False},
    "scale": {"center": True, "scale": True},
}
_SYNONYMS = {"C": "factor", "as.factor": "factor", "pmin": "min", "pmax": "max"}
_ARITHMETIC = ("exp", "log", "sqrt", "abs", "min", "max")
_SHORTHANDS = {
    "I": "x",
    "as.numeric": "x",
    "log2": "log(x)/log(2)",
    "log10": "log(x)/log(10)",
    "log1p": "log(1 + x)",
}
_OPTIONS = {"cluster": "cluster", "strata": "strata", "frailty": "effects"}  # terms in R


@dataclass(frozen=True)
class Factor:
    label: str
    kind: str
    """``column``, ``number``, ``condition``, or a coding such as ``factor`` or ``bs``."""
    columns: tuple[str, ...]
    argument: Any = None
    """The formula that is coded. None for a column as it stands."""
    compared: tuple[tuple[str, str], ...] = ()
    """The columns and levels whose `level_symbol` the argument has."""
    options: Mapping[str, Any] = field(default_factory=dict)

    @staticmethod
    def of(column: str) -> "Factor":
        return Factor(column, "column", (column,))

    def refusal(self, reason: str) -> InputError:
        return InputError(f"Cannot use the covariate {shown(self.label)}: {reason}.")


def column_symbol(column: str) -> sp.Symbol:
    return sp.Symbol(column, real=True)


def level_symbol(column: str, level: str) -> sp.Symbol:
    """It stands for 1 where the column has that level, and for 0 elsewhere."""
    return sp.Symbol(f"{column}[{level}]", real=True)


def exceeds(left: sp.Expr, right: sp.Expr) -> sp.Expr:
    """1 or 0. Without its factor, x/10 > 0.3 is as exact in floats as x > 3."""
    gap = left - right
    if gap.is_number:
        return sp.Integer(bool(gap > 0))
    slope = gap.as_independent(*gap.free_symbols, as_Add=True)[1].as_coeff_Mul()[0]
    return ramp(0, gap / abs(slope))


class _Refused(Exception):
    """The reason, without the text, which `read_factor` adds."""


def read_factor(text: str) -> Factor:
    try:
        return _Reader(text).factor()
    except (SyntaxError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        reason = "it is not a well-formed expression"
    except (RecursionError, MemoryError):
        reason = "it is nested too deeply"
    except _Refused as refusal:
        reason = str(refusal)
    raise Factor.of(text).refusal(reason)


class _Reader:
    def __init__(self, text: str) -> None:
        self._tokens: dict[str, tuple[str, str]] = {}  # by placeholder: the kind, and the text
        self._columns: dict[str, None] = {}
        self._compared: dict[tuple[str, str], None] = {}
        self._power = "^" if "^" in text else "**"
        pieces = []
        for token in _TOKEN.finditer(text):
            if token.lastgroup == "other":
                raise _Refused(f"the character {token[0]!r} is not allowed")
            if token.lastgroup == "sign":
                pieces.append(_IN_PYTHON.get(token[0], token[0]))
            elif token.lastgroup != "space":
                pieces.append(self._placeholder(str(token.lastgroup), token[0]))
        self._tree = ast.parse(" ".join(pieces), mode="eval").body

    def factor(self) -> Factor:
        coded = self._coded(self._tree)
        label, compared = self._spelled(self._tree), tuple(self._compared)
        return replace(coded, label=label, columns=tuple(self._columns), compared=compared)

    def _placeholder(self, kind: str, text: str) -> str:
        if kind == "number":  # 1e3 and 1000.0 give one label
            plain = str(int(text)) if text.isdigit() else repr(float(text))
            text = plain if Decimal(plain) == Decimal(text) else text
        elif kind == "text":
            text = text if "'" in text[1:-1] else f"'{text[1:-1]}'"
        self._tokens[name := f"v{len(self._tokens)}"] = kind, text
        return name

    def _spelled(self, node: ast.AST) -> str:
        words = {ours: theirs for theirs, ours in _IN_PYTHON.items()} | {"**": self._power}
        words |= {"not ": "!"} | {name: text for name, (_, text) in self._tokens.items()}
        pattern = r"v\d+|\*\*|and|or|not |in"
        return re.sub(pattern, lambda word: words[word[0]], ast.unparse(node))

    def _token(self, node: ast.AST, kind: str) -> str | None:
        """Its text without quotes, if the node is a single token of that kind."""
        found, text = self._tokens[node.id] if isinstance(node, ast.Name) else ("", "")
        return None if found != kind else text[1:-1] if text[0] in "`'\"" else text

    def _called(self, node: ast.AST) -> str | None:
        name = self._token(node.func, "name") if isinstance(node, ast.Call) else None
        return name and _SYNONYMS.get(name, name)

    def _coded(self, node: ast.expr) -> Factor:
        called = self._called(node)
        if not (isinstance(node, ast.Call) and called in _CODINGS):
            return Factor(
                "", "condition" if self._is_condition(node) else "number", (), self._value(node)
            )
        options = self._options(called, node)
        if called not in ("factor", "relevel"):
            return Factor("", called, (), self._value(node.args[0]), options=options)
        options = {name: value for name, value in options.items() if value is not None}
        if column := self._token(node.args[0], "name"):
            self._columns[column] = None
            return Factor("", "factor", (), options=options)
        inner = self._coded(node.args[0])
        if inner.kind not in ("factor", "cut", "condition"):
            raise _Refused("levels come from a column, a comparison or cut()")
        return replace(inner, options={**inner.options, **options})

    def _options(self, called: str, call: ast.Call) -> dict[str, Any]:
        defaults = _CODINGS[called]
        if not 0 < len(call.args) <= len(defaults) + 1:
            raise _Refused(f"{called} takes a column, and then {', '.join(defaults)}")
        given = dict(zip(defaults, call.args[1:], strict=False))
        for keyword in call.keywords:
            name = self._tokens[keyword.arg][1] if keyword.arg else self._power
            if name not in defaults or name in given:
                raise _Refused(f"{called} takes {', '.join(defaults)}, each once; not {name!r}")
            given[name] = keyword.value
        return defaults | {name: self._literal(value) for name, value in given.items()}

    def _literal(self, node: ast.expr) -> Any:
        """A number, a text, a truth value, or a tuple of them."""
        if isinstance(node, ast.List | ast.Tuple):
            return tuple(map(self._literal, node.elts))
        if isinstance(node, ast.Call) and self._called(node) == "c" and not node.keywords:
            return tuple(map(self._literal, node.args))
        if (text := self._token(node, "text")) is not None:
            return text
        spelled, constants = self._spelled(node), _CONSTANTS | {"T": True, "F": False}
        if spelled in constants or spelled == "-Inf":
            return constants.get(spelled, -math.inf)
        try:
            return float(parse_formula(spelled, {}))
        except InputError:
            raise _Refused(
                f"{spelled} is not a number, a text in quotes, or a list such as c(50, 60)"
            ) from None

    def _is_condition(self, node: ast.expr) -> bool:
        if isinstance(node, ast.Call) and self._called(node) == "I" and len(node.args) == 1:
            return self._is_condition(node.args[0])
        negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
        return negation or isinstance(node, ast.Compare | ast.BoolOp)

    def _value(self, node: ast.expr) -> sp.Expr:
        """Arithmetic goes to the parser of all formulas, with names for the other parts."""
        names: dict[str, sp.Expr] = {}

        def named(part: ast.expr, value: sp.Expr) -> ast.Name:
            text = f"`{self._spelled(part).replace('`', '')}`"
            names[text[1:-1]] = value
            return ast.Name(self._placeholder("name", text))

        def plain(part: ast.expr) -> ast.expr:
            if (name := self._token(part, "name")) is not None:
                if isinstance(_CONSTANTS.get(self._spelled(part)), bool):
                    return named(part, sp.Integer(_CONSTANTS[name]))
                self._columns[name] = None
                return named(part, column_symbol(name))
            called, part = self._called(part), copy.copy(part)
            if isinstance(part, ast.Call) and called in _SHORTHANDS:
                if len(part.args) != 1 or part.keywords:
                    raise _Refused(f"{called} takes one argument")
                inner = {"x": self._value(part.args[0])}
                return named(part, parse_formula(_SHORTHANDS[called], inner))
            if isinstance(part, ast.Call) and called == "ifelse":
                if len(part.args) != 3 or part.keywords:
                    raise _Refused("ifelse takes a condition and two numbers")
                truth, (yes, no) = self._truth(part.args[0]), map(self._value, part.args[1:])
                return named(part, truth * yes + (1 - truth) * no)
            if self._is_condition(part):
                return named(part, self._truth(part))
            if isinstance(part, ast.Call):
                if called in _CODINGS:
                    raise _Refused(f"{called}() cannot stand inside another function")
                if option := _OPTIONS.get(called or ""):
                    raise _Refused(f"it is an option of a fit here, --{option} or {option}=")
                if called not in _ARITHMETIC:
                    known = ", ".join([*_ARITHMETIC, *_SHORTHANDS, "ifelse", *_CODINGS])
                    raise _Refused(
                        f"{self._spelled(part.func)!r} is not one of the functions {known}"
                    )
                part.func = ast.Name(self._placeholder("name", called))
                part.args = [*map(plain, part.args)]
            elif isinstance(part, ast.BinOp):
                part.left, part.right = plain(part.left), plain(part.right)
            elif isinstance(part, ast.UnaryOp):
                part.operand = plain(part.operand)
            return part

        return parse_formula(self._spelled(plain(node)), names)

    def _truth(self, node: ast.expr) -> sp.Expr:
        """1 or 0. A number is true unless it is 0."""
        match node:
            case ast.BoolOp(op=ast.And(), values=parts):
                return sp.Mul(*map(self._truth, parts))
            case ast.BoolOp(values=parts):
                return 1 - sp.Mul(*(1 - self._truth(part) for part in parts))
            case ast.UnaryOp(op=ast.Not(), operand=part):
                return 1 - self._truth(part)
            case ast.Compare(left=left, ops=signs, comparators=rest):
                return sp.Mul(*map(self._comparison, [left, *rest], signs, rest))
        return 1 - _equals(self._value(node), sp.S.Zero)

    def _comparison(self, left: ast.expr, sign: ast.cmpop, right: ast.expr) -> sp.Expr:
        if isinstance(sign, ast.In | ast.NotIn):
            listed = self._literal(right)
            values = dict.fromkeys(listed if isinstance(listed, tuple) else [listed])
            found = reduce(lambda a, b: a * (1 - self._is(left, b)), values, sp.S.One)
            return found if isinstance(sign, ast.NotIn) else 1 - found
        if self._token(left, "text") is not None:
            left, right = right, left
        if (level := self._token(right, "text")) is not None:
            if not isinstance(sign, ast.Eq | ast.NotEq):
                raise _Refused("a text is compared with ==, != or %in%")
            same = self._is(left, level)
            return same if isinstance(sign, ast.Eq) else 1 - same
        a, b = self._value(left), self._value(right)
        if isinstance(sign, ast.Eq | ast.NotEq):
            return _equals(a, b) if isinstance(sign, ast.Eq) else 1 - _equals(a, b)
        above = exceeds(a, b) if isinstance(sign, ast.Gt | ast.LtE) else exceeds(b, a)
        return above if isinstance(sign, ast.Gt | ast.Lt) else 1 - above

    def _is(self, node: ast.expr, value: Any) -> sp.Expr:
        if isinstance(value, float | bool) and math.isfinite(value):
            return _equals(self._value(node), sp.Rational(repr(float(value))))
        if not (isinstance(value, str) and (column := self._token(node, "name"))):
            raise _Refused("a text is compared with a column, as in I(sex == 'F')")
        self._columns[column] = self._compared[column, cells.trimmed(value)] = None
        return level_symbol(column, cells.trimmed(value))


def _equals(left: sp.Expr, right: sp.Expr) -> sp.Expr:
    return 1 - exceeds(left, right) - exceeds(right, left)
