"""A formula as a user meets it: in float64, to any precision, and as source."""

import math
import operator
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import sympy as sp

from symidm.symbolic.errors import InputError, SymidmWarning, shown
from symidm.symbolic.expressions.binders import with_binders
from symidm.symbolic.expressions.exact import exact_number
from symidm.symbolic.expressions.parser import parse_formula
from symidm.symbolic.expressions.primitives import integral_from_zero, textbook
from symidm.symbolic.expressions.rewriting import without_false_poles
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.expressions.time_limit import within
from symidm.symbolic.formulas.codegen import tex
from symidm.symbolic.formulas.codegen.languages import LANGUAGES
from symidm.symbolic.formulas.codegen.names import identifier
from symidm.symbolic.formulas.float64 import in_float64
from symidm.symbolic.formulas.statement import Argument, Domain, Statement
from symidm.symbolic.notes import Note
from symidm.symbolic.precise.balls import Number
from symidm.symbolic.precise.enclosure import Digits, Vanishing, enclosed, scope_of
from symidm.symbolic.precise.rule_error import TOLERANCE, enclosed_float
from symidm.symbolic.precise.scope import Effort
from symidm.symbolic.progress import working

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_MOST_DERIVATIVES = 50
_SAMPLE, _MOST_MENDED = 12, 500
_NEVER = ("inf", "infinity", "na", "nan", "none", "")


@dataclass(frozen=True, repr=False, eq=False)
class Formula:
    """Get one from `symidm.formula`. Call it with numbers or arrays for its float64 kernel."""

    name: str
    _statement: Statement

    @property
    def description(self) -> str:
        return self._statement.description

    @property
    def arguments(self) -> tuple[str, ...]:
        """Their names, in the order of a call and of generated code."""
        return tuple(argument.name for argument in self._statement.arguments)

    @property
    def expression(self) -> sp.Expr:
        """In standard notation, for a `Claim`. Its symbols are in `symbols`."""
        public = zip(self._statement.arguments, self.symbols, strict=True)
        return textbook(self._statement.expression).xreplace({a.symbol: s for a, s in public})

    @property
    def symbols(self) -> tuple[sp.Symbol, ...]:
        return tuple(sp.Symbol(a.name, **a.symbol.assumptions0) for a in self._statement.arguments)

    def code(self, lang: str = "numpy", *, derivatives: Sequence[str] | None = None) -> str:
        """Source that stands alone, in `numpy`, `c`, `r`, `stan` or `latex`.

        It has the gradient and Hessian in the arguments named by `derivatives`: by default in a
        log-likelihood's parameters, and otherwise in none. Stan takes its own.
        """
        if (key := str(lang).lower()) not in (*LANGUAGES, "latex"):
            raise InputError(f"Unknown language {lang!r}. Choose numpy, c, r, stan or latex.")
        statement = self._statement
        if derivatives is not None:
            names = (derivatives,) if isinstance(derivatives, str) else tuple(derivatives)
            if set(names) - set(self.arguments) or len(set(names)) < len(names):
                raise InputError(f"Derivatives can be in {', '.join(self.arguments)}, each once.")
            statement = replace(statement, derivatives=names)
        if len(statement.derivatives) > _MOST_DERIVATIVES and key != "stan":
            raise InputError(
                f"Derivatives can be in at most {_MOST_DERIVATIVES} arguments. Name fewer, or ask "
                "for none with --derivatives '' or derivatives=()."
            )
        if key == "latex":
            return tex.document(self.name, statement)
        return LANGUAGES[key].source({self.name: statement})

    def evaluate(self, values: Mapping[str, Any], digits: int = 30) -> Digits:
        """The value as text, to `digits` significant digits that are right, or an InputError.

        The text's attribute `certified` says whether they come from an enclosure. Each value is
        exact: text such as ``"0.1"`` or ``"1/3"``, a Decimal, a Fraction, or a float, which stands
        for the decimal that it prints as.
        """
        exact = {a.symbol: _exact(a, value) for a, value in self._paired((), values)}
        self._require_domain(exact)
        with working("Evaluating"):
            expression = self._statement.expression

            def compute(effort: Effort) -> dict[str, Number]:
                return {"": scope_of(exact, effort).value(with_binders(expression))}

            try:
                ranges = expression.has(integral_from_zero, sp.Integral, sp.Sum, sp.Limit)
                return enclosed(compute, digits, integrals=ranges)[""]
            except Vanishing:
                if _is_zero(expression, exact, lambda value: value):
                    return Digits("0")
                if not _is_zero(expression, exact, sp.simplify):
                    raise
        message = Note(
            "value_vanished",
            "The value vanished at every precision tried, and SymPy simplifies it to 0.",
        )
        warnings.warn(message, SymidmWarning, stacklevel=2)
        return Digits("0")

    def __call__(self, /, *values: Any, **named: Any) -> Any:
        arrays = {}
        for argument, value in self._paired(values, named):
            try:
                array = np.asarray(value, float)
            except (TypeError, ValueError):
                raise InputError(f"{argument.name} must be numbers, not {shown(value)}.") from None
            never = np.isnan(array) & (argument.domain is Domain.ONSET)
            arrays[argument.symbol] = np.where(never, math.inf, array)
        try:
            shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
        except ValueError:
            raise InputError("The arguments' shapes do not broadcast.") from None
        self._require_domain(arrays)
        value = np.array(np.broadcast_to(self._in_float64(arrays), shape), float)
        if self._statement.may_have_peaks and self._has_integrals:
            value = self._mended(arrays, value)
        is_likelihood = bool(self._statement.derivatives)
        if np.isnan(value).any() or (is_likelihood and np.isinf(value).any()):
            message = Note(
                "value_undefined",
                "{name} is undefined or beyond float64 at some values{or_integral}.",
                "Try `evaluate`.",
                name=self.name,
                or_integral=", or an integral does not settle" * self._has_integrals,
            )
            warnings.warn(message, SymidmWarning, stacklevel=2)
        return value[()]

    @property
    def _has_integrals(self) -> bool:
        return self._statement.has(integral_from_zero, sp.Integral)

    @cached_property
    def _in_float64(self) -> Callable[[Mapping[sp.Symbol, Array]], Array]:
        return in_float64(self._statement)

    def __getstate__(self) -> dict[str, Any]:
        return {"name": self.name, "_statement": self._statement}  # without compiled code

    def _mended(self, arrays: Mapping[sp.Symbol, Array], value: Array) -> Array:
        """A peak that a user's formula does not show could be missed, so enclosures check on it.

        Of many values, that is done for a sample, with each argument's extremes in it.
        """
        columns = {s.name: np.broadcast_to(each, value.shape).ravel() for s, each in arrays.items()}
        flat, expression = value.reshape(-1), without_false_poles(self._statement.expression)

        @cache
        def true(at: int) -> float:
            return enclosed_float(expression, {name: each[at] for name, each in columns.items()})

        spread = np.linspace(0, flat.size - 1, min(flat.size, _SAMPLE)).astype(int)
        extremes = (pick(c) for c in columns.values() for pick in (np.argmin, np.argmax) if c.size)
        fault = None
        for at in map(int, sorted({*spread, *extremes})):
            if math.isnan(true(at)):
                if math.isnan(flat[at]):
                    continue  # which has a warning of its own
                fault = (
                    "has integrals that could not be enclosed in good time, so only the "
                    "quadrature's own estimate of its error vouches for these values."
                )
                break
            if not (flat[at] == true(at) or abs(flat[at] - true(at)) <= TOLERANCE * abs(true(at))):
                few = flat.size <= _MOST_MENDED
                if few and not np.isnan(found := [*map(true, range(flat.size))]).any():
                    return np.reshape(found, value.shape)
                fault = (
                    "has a feature that its quadrature misses, so these values are off. Ask for "
                    f"at most {_MOST_MENDED} at once."
                )
                break
        if fault:
            message = Note(
                "quadrature_fault",
                "{name} {fault}",
                "`evaluate` gives certain digits.",
                name=self.name,
                fault=fault,
            )
            warnings.warn(message, SymidmWarning, stacklevel=3)
        return value

    def _paired(
        self, values: Sequence[Any], named: Mapping[str, Any]
    ) -> list[tuple[Argument, Any]]:
        """An argument also answers to its name in generated code."""
        arguments = self._statement.arguments
        places = {identifier(name): at for at, name in enumerate(self.arguments)}
        places |= {name: at for at, name in enumerate(self.arguments)}
        given = [*enumerate(values), *((places.get(k, -1), value) for k, value in named.items())]
        defaults = self._statement.defaults.items()
        given += [(places[k], value) for k, value in defaults if places[k] not in dict(given)]
        if sorted(at for at, _ in given) != list(range(len(arguments))):
            missing = [a.name for at, a in enumerate(arguments) if at not in dict(given)]
            faults = [f"{name!r} is unknown" for name in named if name not in places]
            faults += [f"{name!r} is missing" for name in missing]
            raise InputError(
                f"{self.name} takes ({', '.join(self.arguments)}), each once"
                + (f": {', '.join(faults)}." if faults else ".")
            )
        return [(arguments[at], value) for at, value in given]

    def _require_domain(self, values: Mapping[sp.Symbol, Any]) -> None:
        for argument in self._statement.arguments:
            if not np.all(argument.domain.holds(values[argument.symbol])):
                raise InputError(f"{argument.name} must be {argument.domain.value}.")
        names = {argument.symbol: argument.name for argument in self._statement.arguments}
        for condition in self._statement.conditions:
            sides = (values[side] if side in values else int(side) for side in condition.args)
            if not np.all(_COMPARISONS[condition.rel_op](*sides)):
                left, right = (names.get(side, side) for side in condition.args)
                raise InputError(f"{self.name} needs {left} {condition.rel_op} {right}.")

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(self.arguments)}): {self.description}"

    def _repr_latex_(self) -> str:
        rows = " \\\\\n".join(tex.stated(self.name, self._statement))
        return f"$$\\begin{{aligned}}{rows}\\end{{aligned}}$$"


def _exact(argument: Argument, value: Any) -> sp.Expr:
    if argument.domain is Domain.ONSET and str(value).strip().lower() in _NEVER:
        return sp.oo
    if isinstance(value, str):
        try:
            return parse_formula(value, {"pi": sp.pi})
        except InputError as error:
            raise error.about(argument.name) from None
    if isinstance(value, sp.Expr) and value.is_comparable and not value.has(sp.Float):
        return value
    return exact_number(int(value) if isinstance(value, bool) else value, argument.name)


def _is_zero(
    expression: sp.Expr, values: Mapping[sp.Symbol, sp.Expr], simplified: Callable[..., sp.Expr]
) -> bool:
    if expression.has(sp.Integral, sp.Sum, sp.Limit, sp.Derivative):
        return False  # SymPy would do these without their conditions
    with suppress(TimeoutError, ValueError, TypeError):
        return bool(within(2, lambda: simplified(expression.xreplace(values)) == 0))
    return False
