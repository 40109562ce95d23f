"""What the printers of programming languages share: expressions, the header, and the primitives."""

import math
import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from functools import cached_property, lru_cache, partial
from importlib.resources import files
from typing import ClassVar

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import BooleanAtom
from sympy.printing.str import StrPrinter

from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.primitives import Primitive, ramp, textbook
from symidm.symbolic.expressions.rewriting import stabilised
from symidm.symbolic.expressions.special import in_simpler_terms
from symidm.symbolic.expressions.trees import tree_size
from symidm.symbolic.formulas.abbreviation import abbreviated
from symidm.symbolic.formulas.codegen.loops import Lacking, beyond, integrated
from symidm.symbolic.formulas.codegen.names import identifier, in_ascii
from symidm.symbolic.formulas.codegen.routine import (
    END,
    STEP,
    Assignment,
    Call,
    Loop,
    Routine,
    Step,
    choice,
    invoked,
    lay_out,
    renamed,
)
from symidm.symbolic.formulas.codegen.rule import RULE
from symidm.symbolic.formulas.statement import Domain, Statement
from symidm.symbolic.progress import working

_WIDTH, _LONGEST_SHOWN = 96, 2500  # in characters, and in nodes
# How tightly an expression binds. Parentheses keep every sum and product in its order.
_CHOICE, _SUM, _PRODUCT, _POWER, _ATOM = range(5)


def decimal(number: sp.Rational) -> str | None:
    """The number in decimals, if they end soon."""
    text = repr(float(number)).removesuffix(".0")
    exact = Decimal(text).is_finite() and sp.Rational(*Decimal(text).as_integer_ratio()) == number
    return text if exact else None


class _Plain(StrPrinter):
    """For the header."""

    def _print_Dummy(self, symbol: sp.Dummy) -> str:
        return str(symbol.name)

    def _print_Piecewise(self, choice: sp.Piecewise) -> str:
        *cases, (last, _) = choice.args
        first = "".join(
            f"{self._print(value)} if {self._print(when)} else " for value, when in cases
        )
        return f"({first}{self._print(last)})"


def with_decimals(expression: sp.Basic) -> sp.Basic:
    """For display: 0.209, and not 209/1000."""
    fractions = (n for n in expression.atoms(sp.Rational) if n.q > 2 and decimal(n))
    decimals = {number: sp.Float(decimal(number), 17) for number in fractions}
    with sp.evaluate(False):  # or log(0.998) would be worked out
        return expression.xreplace(decimals)


@lru_cache(maxsize=256)
def plain(expression: sp.Basic) -> str:
    if tree_size(expression) > _LONGEST_SHOWN or expression.has(abbreviated):
        return "(too long to show here)"
    # SymPy's own Max takes long to compare its arguments.
    larger, step = sp.Function("Max"), sp.Function("is_positive")
    expression = expression.replace(ramp, lambda n, x: larger(x, 0) ** n if n else step(x))
    text = _Plain({"full_prec": False}).doprint(with_decimals(textbook(expression)))
    return str(text).replace("**", "^")


def _numbers(match: re.Match[str]) -> str:
    text, indent = ", ".join(map(repr, RULE[match[2]])), match[1]
    return textwrap.fill(text, _WIDTH, initial_indent=indent, subsequent_indent=indent)


def _shown(name: str) -> str:
    """A user's name, without what would make it look like code."""
    return re.sub(r"[^\w:.+*/^ -]", ".", name)


def _printable(line: str) -> str:
    """A backslash, or C's trigraph for one, would carry a comment over to the next line."""
    visible = "".join(letter if letter.isprintable() else " " for letter in line)
    return re.sub(r"\\|(?<=\?)\?", " ", visible)


class Language(ABC):
    title: ClassVar[str]
    words: ClassVar[frozenset[str]] = frozenset()
    """What no argument may be named, besides the functions that the source has."""
    comment: ClassVar[str]
    primitives: ClassVar[str]
    """The file with their source."""
    functions: ClassVar[Mapping[str, str]]
    constants: ClassVar[Mapping[sp.Basic, str]]
    results: ClassVar[str]
    """How the derivatives come back."""
    indent: ClassVar[str] = "    "
    differentiates: ClassVar[bool] = False
    """Whether it takes derivatives itself."""
    gap: ClassVar[str] = "\n\n"

    @property
    @abstractmethod
    def built_in(self) -> frozenset[str]:
        """What no function may be named, besides the `words`."""

    @abstractmethod
    def opening(self, body: str) -> list[str]: ...

    @abstractmethod
    def function(self, routine: Routine) -> list[str]: ...

    @abstractmethod
    def loop(self, loop: Loop) -> list[str]: ...

    @abstractmethod
    def assignment(self, name: str, value: str) -> str: ...

    @abstractmethod
    def call(self, call: Call) -> list[str]: ...

    @abstractmethod
    def choice(self, condition: str, then: str, otherwise: str) -> str: ...

    @abstractmethod
    def power(self, base: sp.Expr, exponent: sp.Expr) -> str: ...

    @abstractmethod
    def polygamma(self, order: int, argument: str) -> str | None: ...

    def number(self, text: str) -> str:
        return text if re.search(r"[.e]", text) else text + ".0"

    def joined(self, both: bool, conditions: Iterable[str]) -> str:
        return (" & " if both else " | ").join(f"({condition})" for condition in conditions)

    @cached_property
    def _snippets(self) -> dict[str, str]:
        text = (files("symidm.symbolic.formulas.codegen") / self.primitives).read_text("utf-8")
        text = re.sub(r"( *)<(nodes|kronrod|lobatto)>", _numbers, text)
        _, *pieces = re.split(r"^@ (\w+)\n", text, flags=re.MULTILINE)
        return dict(zip(pieces[::2], map(str.strip, pieces[1::2]), strict=True))

    @cached_property
    def reserved(self) -> frozenset[str]:
        return self.words | set(self._snippets)

    def name_for(self, name: str) -> str:
        """Of a function."""
        wanted = re.sub(r"\W+", "_", in_ascii(name)).strip("_")
        safe = identifier(name)
        if {wanted, safe} & (self.reserved | self.built_in):
            raise InputError(
                f"The name {name!r} is reserved in {self.title}. Choose another, such as "
                f"'my_{wanted}'."
            )
        return safe

    @working("Generating code")
    def source(self, statements: Mapping[str, Statement], notes: Sequence[str] | None = ()) -> str:
        """A file with a function for each statement, by name, and the `notes` in its header.

        A statement may call an earlier one, as the `sp.Function` of that name. With None for the
        notes there is no header.
        """
        names = {name: self.name_for(name) for name in statements}
        others = set(names.values()) if len(names) > 1 else set()
        header, routines = [*(notes or ())], []
        try:
            for name, statement in statements.items():
                safe = renamed(statement, self.reserved | others)
                own = identifier(names[name], [argument.name for argument in safe.arguments])
                prepared = partial(self._prepared, varies=bool(safe.derivatives))
                routines.append(lay_out(own, safe, prepared, self.differentiates))
                if notes is not None:
                    header += ["", ""] * bool(header) + self._header(routines[-1], name, statement)
            parts = ["\n".join(lines) for lines in self.parts(routines)]
        except Lacking as lacking:
            raise InputError(
                f"There is no {self.title} code for {lacking}, which this formula needs. Try "
                "`eval` (`Formula.evaluate`) for its value."
            ) from None
        parts = [*self._primitives_in("\n".join(parts)), *parts]
        top = [*self._commented(header), *self.opening("\n".join(parts))]
        return self.joined_file("\n".join(top), parts, routines[-1].name)

    def _prepared(self, expression: sp.Expr, varies: bool) -> sp.Expr:
        def is_own(node: sp.Expr) -> bool:  # no language has a derivative in a function's order
            has_order = varies and not all(each.is_number for each in node.args[:-1])
            return type(node).__name__ in self.functions and not has_order

        return in_simpler_terms(stabilised(expression), is_own)

    def parts(self, routines: Sequence[Routine]) -> list[list[str]]:
        return [part for r in routines for part in (*map(self.loop, r.loops), self.function(r))]

    def joined_file(self, top: str, parts: Sequence[str], name: str) -> str:
        return self.gap.join([top, *parts]) + "\n"

    def _header(self, routine: Routine, name: str, given: Statement) -> list[str]:
        statement = routine.statement
        names = ", ".join(argument.name for argument in statement.arguments)
        body, where = statement.readable
        lines = [f"{statement.description}.", "", f"{routine.name}({names}) = {plain(body)}"]
        lines += [f"  where {name} = {plain(value)}" for name, value in where.items()]
        lines += ["", "Domain, which is not checked:"] * bool(names)
        lines += [f"  {argument.name}: {argument}" for argument in statement.arguments]
        lines += [f"  {plain(condition)}" for condition in statement.conditions]
        pairs = zip(given.arguments, statement.arguments, strict=True)
        changed = {new.name: old.name for old, new in pairs if new.name != old.name}
        if routine.name != name.replace(".", "_"):
            changed[routine.name] = name
        lines += ["", "Renamed:"] * bool(changed)
        lines += [f"  {new} stands for {_shown(old)}" for new, old in changed.items()]
        if statement.derivatives:
            lines += ["", self.derivatives(statement)]
        if any(loop.kind is integrated for loop in routine.loops):
            lines += ["", "An integral is NaN unless its estimated error falls to about 1e-10."]
        return lines

    def derivatives(self, statement: Statement) -> str:
        return f"Derivatives are in {', '.join(statement.derivatives)}. {self.results}"

    def _commented(self, lines: Iterable[str]) -> list[str]:
        wrapped = (
            piece
            for line in lines
            for piece in textwrap.wrap(
                _printable(line),
                _WIDTH,
                subsequent_indent="      " * (" = " in line),
                break_long_words=False,
                break_on_hyphens=False,
            )
            or [""]
        )
        return [f"{self.comment} {line}".rstrip() for line in wrapped]

    def _primitives_in(self, body: str) -> list[str]:
        """Those that `body` calls, and those that they call, which come earlier in the file."""
        chosen: list[str] = []
        for name, source in reversed(self._snippets.items()):
            if re.search(rf"(?<![\w.]){name}[(,]", "\n".join([body, *chosen])):
                chosen.insert(0, source)
        return chosen

    def steps(self, steps: Sequence[Step]) -> list[str]:
        lines = []
        for step in steps:
            if isinstance(step, Assignment):
                lines.append(self.assignment(step.target.name, self(step.value)))
            else:
                lines += self.call(step)
        return lines

    def indented(self, lines: Iterable[str]) -> list[str]:
        return [line and self.indent + line for line in lines]

    @staticmethod
    def onsets(routine: Routine) -> list[str]:
        return [a.name for a in routine.statement.arguments if a.domain is Domain.ONSET]

    @staticmethod
    def required(routine: Routine) -> list[str]:
        """The arguments that make the result NaN if they are missing."""
        return [a.name for a in routine.statement.arguments if a.domain is not Domain.ONSET]

    def __call__(self, node: sp.Basic, least: int = _CHOICE) -> str:
        """An expression, in parentheses if it binds less tightly than `least`."""
        text, binding = self._expression(node)
        return text if binding >= least else f"({text})"

    def atom(self, node: sp.Basic) -> str:
        return self(node, _ATOM)

    def listed(self, nodes: Iterable[sp.Basic]) -> str:
        return ", ".join(map(self, nodes))

    def _expression(self, node: sp.Basic) -> tuple[str, int]:
        if node.is_Symbol:
            return node.name, _ATOM
        node = sp.nan if node is sp.zoo else node
        if node in self.constants:
            return self.constants[node], _SUM if node.is_extended_negative else _ATOM
        if node.is_Rational and max(abs(node.p), node.q) < 10**9 and not decimal(node):
            quotient = f"{self.number(str(node.p))} / {self.number(str(node.q))}"
            return quotient, _PRODUCT if node > 0 else _SUM
        if node.is_Rational or node.is_Float or node.is_NumberSymbol:
            if math.isinf(float(node)):
                raise Lacking("a number beyond float64")
            return self.number(repr(float(node)).removesuffix(".0")), _ATOM if node >= 0 else _SUM
        if node.is_Add:
            first, *rest = sorted(
                (self._term(term) for term in node.args), key=lambda t: t[0] == "-"
            )
            return first + "".join(f" - {t[1:]}" if t[0] == "-" else f" + {t}" for t in rest), _SUM
        if node.is_Mul or (node.is_Pow and node.exp.is_Rational and node.exp < 0):
            text = self._product(sp.Mul.make_args(node))
            return text, _SUM if text[0] == "-" else _PRODUCT
        if node.is_Pow:
            return self._power(*node.args)
        if isinstance(node, BooleanAtom):
            return f"1 {'==' if node else '!='} 1", _CHOICE
        if node.is_Relational:
            return f"{self(node.lhs, _SUM)} {node.rel_op} {self(node.rhs, _SUM)}", _CHOICE
        if (
            isinstance(node, sp.ITE | sp.Not | sp.Xor | sp.Implies | sp.Equivalent)
            and (opened := node.to_nnf()) != node
        ):
            return self._expression(opened)
        if isinstance(node, sp.And | sp.Or):
            return self.joined(isinstance(node, sp.And), map(self, node.args)), _CHOICE
        if isinstance(node, sp.Heaviside):
            above, below = (side(node.args[0], 0, evaluate=False) for side in (sp.Gt, sp.Lt))
            cases = [(sp.S.One, above), (sp.S.Zero, below), (node.args[1], sp.true)]
            cases = cases[::2] if node.args[1] == 0 else cases
            return self._cases(cases), _ATOM
        if isinstance(node, beyond):
            return f"({END} - {self.atom(node.args[1])}) + {STEP}", _CHOICE
        if isinstance(node, choice):
            return self._cases([*zip(node.args[::2], node.args[1::2], strict=True)]), _ATOM
        if isinstance(node, sp.Piecewise):
            return self._cases(node.args), _ATOM
        return self._function(node), _ATOM

    def _term(self, term: sp.Expr) -> str:
        return self(term, _PRODUCT if term.is_Add else _SUM)

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> tuple[str, int]:
        if exponent == sp.S.Half:
            return f"{self.functions['sqrt']}({self(base)})", _ATOM
        return self._expression(base) if exponent == 1 else (self.power(base, exponent), _POWER)

    def _product(self, factors: Sequence[sp.Expr]) -> str:
        sign, above, below = "", [], []
        for factor in factors:
            if factor.is_Rational:
                sign = "-" if (factor < 0) != bool(sign) else ""
                if decimal(factor) or max(abs(factor.p), factor.q) >= 10**9:
                    above += [self(abs(factor))] * (abs(factor) != 1)
                else:
                    above += [self.number(str(abs(factor.p)))] * (abs(factor.p) != 1)
                    below.append(self.number(str(factor.q)))
            elif factor.is_Mul and len(factors) == 2 and factors[0] == -1:
                above.append(self(factor, _PRODUCT))
            elif factor.is_Pow and factor.exp.is_Rational and factor.exp < 0:
                text, binding = self._power(factor.base, -factor.exp)
                below.append(text if binding > _PRODUCT else f"({text})")
            else:
                above.append(self(factor, _POWER))
        return sign + " / ".join([" * ".join(above) or self.number("1"), *below])

    def _cases(self, cases: Sequence[Sequence[sp.Basic]]) -> str:
        if not cases:
            return self.constants[sp.nan]
        (value, condition), *rest = cases
        if condition == sp.true:
            return self(value)
        return self.choice(self(condition), self(value), self._cases(rest))

    def _function(self, node: sp.Basic) -> str:
        name = type(node).__name__
        if name in ("Min", "Max") and len(node.args) > 2:
            rest = node.func(*node.args[1:], evaluate=False)
            return f"{self.functions[name]}({self(node.args[0])}, {self(rest)})"
        if isinstance(node, invoked):
            return f"{node.args[0]}({self.listed(node.args[1:])})"
        if isinstance(node, AppliedUndef):
            return f"{name if name == 'log_age' else identifier(name)}({self.listed(node.args)})"
        has_order = isinstance(node, sp.polygamma) and node.args[0] in range(20)
        if has_order and (text := self.polygamma(int(node.args[0]), self(node.args[1]))):
            return text
        if isinstance(node, sp.LambertW | sp.zeta) and len(node.args) > 1:
            raise Lacking(f"{name} with a second argument")
        if "{" in self.functions.get(name, ""):
            return self.functions[name].format(*map(self.atom, node.args))
        if name in self.functions:
            return f"{self.functions[name]}({self.listed(node.args)})"
        if name == "exp_between":
            return f"{name}({node.args[0]}, {node.args[1]}, {self.listed(node.args[2:])})"
        if name in ("exp_moment", "log_moment", "scaled_e1", "ramp"):
            return f"{name}({node.args[0]}, {self.listed(node.args[1:])})"
        if isinstance(node, Primitive):
            return f"{name}({self.listed(node.args)})"
        raise Lacking("a complex number" if node is sp.I else name)
