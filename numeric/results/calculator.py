"""A fit's predictions as statements in raw covariates, for the generator of source."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import sympy as sp

from symidm.numeric.covariates.design import Design
from symidm.numeric.fitting.regression import Regression
from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.formulas.abbreviation import shortened
from symidm.symbolic.formulas.statement import Argument, Domain, Statement
from symidm.symbolic.models.families import working_lifetime
from symidm.symbolic.models.lifetimes import Lifetime, T

_MOST_LISTED = 8  # levels on a line
_NUMBER = re.compile(r"[-+]?(\d{1,99}\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", re.ASCII)
_AS_NUMBERS = {"False": "0", "True": "1"}
_EARLIEST = sp.Float(1e-300)  # stands for a time of 0, whose logarithm is not finite
_TIME = Argument(sp.Symbol("#time", positive=True), "time", Domain.NONNEGATIVE)
_EFFECT = Argument(
    sp.Symbol("#effect", real=True), "effect", Domain.REAL, "of covariates and random effects"
)


def _label(regression: Regression) -> str:
    return regression.formulas.prefix.rstrip(":")


def time_argument(name: str, meaning: str, domain: Domain = Domain.NONNEGATIVE) -> Argument:
    return Argument(sp.Symbol(f"#{name}", nonnegative=True), name, domain, meaning)


def decimal(value: float) -> sp.Expr:
    return sp.Float(float(value), 17)


def only_if(valid: sp.Basic, value: sp.Expr) -> sp.Expr:
    return sp.Piecewise((value, valid), (sp.nan, True))


def _codes(levels: Sequence[str]) -> list[sp.Expr]:
    """Distinct numbers stand for themselves, as another term may do arithmetic on that column.

    Other levels are numbered from 0.
    """
    numbers = [_AS_NUMBERS.get(level, level) for level in levels]
    if all(map(_NUMBER.fullmatch, numbers)) and len({*map(float, numbers)}) == len(levels):
        return [sp.Rational(repr(float(number))) for number in numbers]
    return [sp.Integer(code) for code in range(len(levels))]


def _written(code: sp.Expr) -> str:
    return repr(float(code)).removesuffix(".0")


class Calculator:
    """Functions that each take all the `columns` first. Any column in `levels` is a code."""

    def __init__(
        self, prefix: str, columns: Sequence[str], levels: Mapping[str, Sequence[str]]
    ) -> None:
        if not (isinstance(prefix, str) and re.fullmatch(r"([A-Za-z][A-Za-z0-9_]{0,19})?", prefix)):
            raise InputError(
                f"A prefix is a letter and then up to 19 letters, digits and underscores, not "
                f"{shown(prefix)}."
            )
        self._prefix = prefix.rstrip("_") + "_" * bool(prefix)
        self._levels = {k: dict(zip(v, _codes(v), strict=True)) for k, v in levels.items()}
        self._covariates = {
            name: Argument(
                sp.Symbol(f"#column:{name}", real=True),
                name,
                Domain.REAL,
                "a level's code" if name in levels else "a covariate",
            )
            for name in dict.fromkeys(columns)
        }
        self._definitions: dict[sp.Symbol, sp.Expr] = {}
        self._statements: dict[str, Statement] = {}
        self._offered: list[str] = []
        self.notes: list[str] = []

    @classmethod
    def of(
        cls, prefix: str, designs: Sequence[Design], strata: Mapping[str, Sequence[str]]
    ) -> "Calculator":
        columns = [name for design in designs for name in design.columns]
        levels = {name: own for design in designs for name, own in design.levels.items()}
        return cls(prefix, [*columns, *strata], {**levels, **strata})

    def column(self, name: str) -> sp.Symbol:
        return self._covariates[name].symbol

    def define(self, name: str, value: sp.Expr) -> sp.Symbol:
        """A named step, for each function that uses it."""
        self._definitions[symbol := sp.Symbol(name, real=True)] = value
        return symbol

    def by_level(self, column: str | None, values: Sequence[sp.Expr]) -> sp.Expr:
        """One of the `values` for each of the column's levels."""
        if column is None:
            return values[0]
        tests = (sp.Eq(self.column(column), code) for code in self._levels[column].values())
        return sp.Piecewise(*zip(values, tests, strict=True), (sp.nan, True))

    def add(self, name: str, description: str, body: sp.Expr, *times: Argument) -> sp.Lambda:
        """A function of the covariates and the `times`. The result calls it at other times."""
        call = self._function(name, description, body, [*self._covariates], times)
        self._offered.append(self._prefix + name)
        return call

    def _function(
        self,
        name: str,
        description: str,
        body: sp.Expr,
        columns: Sequence[str],
        others: Sequence[Argument],
    ) -> sp.Lambda:
        needed, used = body.free_symbols, {}
        for symbol, value in reversed(self._definitions.items()):
            if symbol in needed:
                used[symbol], needed = value, needed | value.free_symbols
        taken = {each.name for each in others}
        covariates = (
            self._covariates[own]._replace(name=f"#{own} column" if own in taken else own)
            for own in columns
        )
        arguments = (*covariates, *others)
        statement = Statement(description, body, arguments, dict(reversed(used.items())))
        self._statements[self._prefix + name] = statement
        call = sp.Function(self._prefix + name, real=True)(*(each.symbol for each in arguments))
        return sp.Lambda(tuple(each.symbol for each in others), call)

    def lifetime(
        self,
        regressions: Sequence[Regression],
        design: Design,
        coefficients: Array,
        *,
        strata: str | None = None,
        times: Mapping[str, sp.Expr] | None = None,
        random: sp.Expr = sp.S.Zero,
    ) -> Lifetime:
        """A person's. `times` are the covariates that are not columns, and `random` an effect."""
        first, formulas = regressions[0], regressions[0].formulas
        values = [regression.baseline_values(coefficients) for regression in regressions]
        named = {}
        for slot in values[0]:
            own = [decimal(each[slot]) for each in values]
            value = own[0] if slot in first.constants else self.by_level(strata, own)
            named[sp.Symbol(slot, real=True)] = self.define(slot, value)
        life = working_lifetime(shortened(formulas.family), formulas.prefix)
        life = life.map(lambda formula: formula.xreplace(named))
        acted_on = bool(first.effects) or random != 0
        if acted_on:
            life = formulas.action.apply(life, int(first.sign) * _EFFECT.symbol)
        # Jumps and a user's peaks must show in an integrand, for its range to be cut there.
        if first.baseline and not (formulas.family.cuts or formulas.family.own):
            life = self._called(life, _label(first), [strata] if strata else [], acted_on)
        effect = self._effect(first, design, coefficients, times or {}) + random
        return life.map(lambda formula: formula.xreplace({_EFFECT.symbol: effect}))

    def _called(self, life: Lifetime, label: str, columns: list[str], acted_on: bool) -> Lifetime:
        """With a function for each of its two formulas, which keeps the source short."""
        others, calls = (_TIME, _EFFECT)[: 1 + acted_on], {}
        time, whose = sp.Max(_TIME.symbol, _EARLIEST), label and f" of transition {label}"
        for name in ("cumulative_hazard", "log_hazard"):
            about = f"A helper: the {name.replace('_', ' ')}{whose}"
            body = getattr(life, name).xreplace({T: time})
            call = self._function(f"{name}_{label}".rstrip("_"), about, body, columns, others)
            calls[name] = call.expr.xreplace({_TIME.symbol: T})
        return replace(life, **calls)

    def _effect(
        self,
        regression: Regression,
        design: Design,
        coefficients: Array,
        times: Mapping[str, sp.Expr],
    ) -> sp.Expr:
        if not regression.effects:
            return sp.S.Zero
        raw: dict[sp.Symbol, sp.Expr] = {sp.Symbol(k, real=True): v for k, v in times.items()}
        raw |= {sp.Symbol(k, real=True): self.column(k) for k in design.columns}
        for symbol, (column, level) in design.indicators.items():
            is_level = sp.Eq(self.column(column), self._levels[column][level])
            raw[symbol] = self.define(
                f"is {column} {level}", sp.Piecewise((1, is_level), (0, True))
            )
        slopes = coefficients[list(regression.effects)]
        terms = [
            decimal(slope) * formula.xreplace(raw)
            for slope, formula in zip(slopes, design.expressions().values(), strict=True)
        ]
        # Each factor must be at one of its levels, which a code or a value beyond a cut is not.
        counts = [
            sp.Add(*(symbol for symbol, (own, _) in design.indicators.items() if own == column))
            for column in design.levels
        ]
        counts += [sp.Add(*c.formulas) for c in design.codings.values() if c.factor.kind == "cut"]
        counts = [count.xreplace(raw) for count in counts]
        valid = sp.And(*(count > 0 for count in counts if not count.has(*times.values())))
        later = [term for term in terms if term.has(*times.values())]
        total = sp.Add(
            *terms, *(-term for term in later), -decimal(float(slopes @ regression.centre))
        )
        label = _label(regression)
        name = f"linear_predictor_{label}".rstrip("_")
        about = "A helper: the covariates' effect" + f" on transition {label}" * bool(label)
        call = self._function(name, about, only_if(valid, total), [*self._covariates], ())
        return self.define(f"effect {label}", call()) + sp.Add(*later)

    def source(self, lang: str, description: str) -> str:
        from symidm.symbolic.formulas.codegen.languages import source

        notes = [f"The predictions of a fit: {description}."]
        notes += [f"Call {', '.join(self._offered)}. Each is described below.", *self.notes]
        for column, codes in self._levels.items():
            pairs = [f"{_written(code)} for {level}" for level, code in codes.items()]
            for first in range(0, len(pairs), _MOST_LISTED):
                some = pairs[first : first + _MOST_LISTED]
                notes.append(f"The codes of {column}: {'; '.join(some)}.")
        notes.append("A result is NaN for an unknown code, or for times that are out of order.")
        return source(lang, self._statements, notes)
