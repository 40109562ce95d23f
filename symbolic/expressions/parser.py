"""Users' formulas, read through an allow-list. The text is parsed and never evaluated."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from itertools import accumulate

import sympy as sp

from symidm.symbolic.errors import InputError, shown

MAX_LENGTH = 5_000
MAX_EXPONENT = 1_000
_MAX_DEPTH = 30  # of parentheses
_MAX_BITS = 4_000  # of an exact number's numerator or denominator

_FUNCTIONS: dict[str, tuple[Callable[..., sp.Expr], range]] = {
    "exp": (lambda x: _power(sp.E, x), range(1, 2)),
    "log": (sp.log, range(1, 2)),
    "sqrt": (sp.sqrt, range(1, 2)),
    "abs": (sp.Abs, range(1, 2)),
    "min": (sp.Min, range(2, 20)),
    "max": (sp.Max, range(2, 20)),
}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|`(?P<quoted>[^`]+)`|(?P<name>[^\W\d]\w*)|(?P<sign>[-+*/^(),])|(?P<space>\s+)|(?P<other>.)",
    re.DOTALL,
)


class _Refused(Exception):
    """The reason, without the formula, which `parse_formula` adds."""


def parse_formula(text: str, names: Mapping[str, sp.Expr]) -> sp.Expr:
    """Read arithmetic on `names`, numbers and a few functions. Decimals become exact rationals.

    A power is ``**`` or ``^``. A name that is not an identifier goes between backticks.
    """
    try:
        if len(text) > MAX_LENGTH:
            raise _Refused(f"it is longer than {MAX_LENGTH:,} characters")
        source, tokens = _mask(text)
        if (
            max(accumulate((sign == "(") - (sign == ")") for sign in source), default=0)
            > _MAX_DEPTH
        ):
            raise _Refused(f"it is nested more than {_MAX_DEPTH} deep")
        return _build(ast.parse(source, mode="eval").body, tokens, names)
    except SyntaxError:
        reason = "it is not a well-formed expression"
    except (RecursionError, MemoryError):
        reason = "it is nested too deeply"
    except _Refused as refusal:
        reason = str(refusal)
    raise InputError(f"Cannot use the formula {shown(text)}: {reason}.")


def names_in(text: str) -> list[str]:
    """The names that a formula uses as values, in order."""
    found = (
        match["quoted"] or match["name"]
        for match in _TOKEN.finditer(text)
        if not text[match.end() :].lstrip().startswith("(")
    )
    return [name for name in dict.fromkeys(found) if name]


def _mask(text: str) -> tuple[str, dict[str, str | Decimal]]:
    """Swap names and numbers for placeholders: `lambda` is then a name, and 0.1 stays exact."""
    pieces: list[str] = []
    tokens: dict[str, str | Decimal] = {}
    for match in _TOKEN.finditer(text):
        kind = match.lastgroup or "other"
        if kind == "other":
            raise _Refused(f"the character {match[0]!r} is not allowed")
        if kind in ("sign", "space"):
            pieces.append("**" if match[0] == "^" else match[0] if kind == "sign" else " ")
            continue
        if kind == "number" and re.search(r"[eE][-+]?0*[1-9][0-9]{3}", match[0]):
            raise _Refused(f"the number {match[0]} is out of range")
        placeholder = f"v{len(tokens)}"
        tokens[placeholder] = Decimal(match[0]) if kind == "number" else match[kind]
        pieces.append(f" {placeholder} ")
    return "".join(pieces).strip(), tokens


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    # SymPy works out 9**(9**9) exactly, and finds it in exp(9**9*log(9)) too.
    for part in sp.Add.make_args(exponent):
        exact = base != sp.E or part.has(sp.log)
        if exact and abs(part.as_coeff_Mul()[0]) > MAX_EXPONENT:
            raise _Refused(f"an exponent is above {MAX_EXPONENT:,}")
    return base**exponent


_OPERATORS: dict[type[ast.AST], Callable[..., sp.Expr]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: _power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def _build(
    node: ast.AST, tokens: Mapping[str, str | Decimal], names: Mapping[str, sp.Expr]
) -> sp.Expr:
    match node:
        case ast.Name(id=placeholder):
            token = tokens[placeholder]
            if isinstance(token, Decimal):
                return _in_range(sp.Rational(*token.as_integer_ratio()))
            if token not in names:
                raise _Refused(f"{token!r} is unknown; the names here are {', '.join(names)}")
            return names[token]
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            function, operands = _OPERATORS[type(op)], [left, right]
        case ast.UnaryOp(op=sign, operand=operand):
            function, operands = _OPERATORS[type(sign)], [operand]
        case ast.Call(func=ast.Name(id=placeholder), args=operands, keywords=[]):
            called = str(tokens[placeholder])
            if called not in _FUNCTIONS:
                raise _Refused(f"{called!r} is not one of the functions {', '.join(_FUNCTIONS)}")
            function, counts = _FUNCTIONS[called]
            if len(operands) not in counts:
                raise _Refused(f"{called} cannot take {len(operands)} arguments")
        case _:
            raise _Refused("only numbers, names, + - * / ^ and function calls are allowed")
    return _in_range(function(*(_build(operand, tokens, names) for operand in operands)))


def _in_range(value: sp.Expr) -> sp.Expr:
    if any(max(abs(n.p), n.q).bit_length() > _MAX_BITS for n in value.atoms(sp.Rational)):
        raise _Refused("a number in it is out of range")
    unreal = value.has(sp.zoo, sp.nan, sp.I) or (value.is_number and not value.is_extended_real)
    if unreal or (value.is_number and not math.isfinite(value.evalf())):
        raise _Refused("a part of it is not a finite real number")
    return value
