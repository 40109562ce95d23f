"""A file of source in any programming language: its header, its helpers and its functions."""

import re
import textwrap
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from importlib.resources import files
from typing import ClassVar

import sympy as sp

from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.rewriting import stabilised
from symidm.symbolic.expressions.special import in_simpler_terms
from symidm.symbolic.formulas.codegen.header import WIDTH, commented, described
from symidm.symbolic.formulas.codegen.loops import Lacking
from symidm.symbolic.formulas.codegen.names import identifier, in_ascii
from symidm.symbolic.formulas.codegen.printer import Printer
from symidm.symbolic.formulas.codegen.routine import (
    Assignment,
    Call,
    Loop,
    Routine,
    Step,
    lay_out,
    renamed,
)
from symidm.symbolic.formulas.codegen.rule import RULE
from symidm.symbolic.formulas.statement import Domain, Statement
from symidm.symbolic.progress import working


def _numbers(match: re.Match[str]) -> str:
    text, indent = ", ".join(map(repr, RULE[match[2]])), match[1]
    return textwrap.fill(text, WIDTH, initial_indent=indent, subsequent_indent=indent)


class Language(Printer):
    title: ClassVar[str]
    words: ClassVar[frozenset[str]] = frozenset()
    """What no argument may be named, besides the functions that the source has."""
    comment: ClassVar[str]
    primitives: ClassVar[str]
    """The file with their source."""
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
                    header += ["", ""] * bool(header)
                    header += described(routines[-1], name, statement, self.results)
            parts = ["\n".join(lines) for lines in self.parts(routines)]
        except Lacking as lacking:
            raise InputError(
                f"There is no {self.title} code for {lacking}, which this formula needs. Try "
                "`eval` (`Formula.evaluate`) for its value."
            ) from None
        parts = [*self._primitives_in("\n".join(parts)), *parts]
        top = [*commented(header, self.comment), *self.opening("\n".join(parts))]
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
