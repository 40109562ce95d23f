"""The result of every fit."""

import math
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
import sympy as sp

from symidm.numeric.fitting.estimation import Estimate
from symidm.numeric.results import intervals
from symidm.numeric.results.calculator import Calculator
from symidm.numeric.results.presentation import Grid, Text, Warned, strict_json
from symidm.numeric.results.profile_limits import ProfileLimits
from symidm.numeric.results.saved import document
from symidm.numeric.results.saved.absent import needs_data
from symidm.numeric.results.saved.coefficients import (
    Coefficients,
    Names,
    written_coefficients,
    written_parameter,
)
from symidm.numeric.results.saved.node import Damaged, Node
from symidm.numeric.results.whole_file import whole_file
from symidm.symbolic.compiler.kernels import compile_kernel
from symidm.symbolic.errors import InputError, SymidmWarning, shown
from symidm.symbolic.expressions.exact import exact_number
from symidm.symbolic.expressions.parser import parse_formula
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note
from symidm.symbolic.precise.enclosure import Digits, enclosed
from symidm.symbolic.precise.scope import Effort
from symidm.symbolic.progress import tracked, working


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Warned):
    """A maximum of the likelihood. A search that finds none raises `FitError` instead."""

    description: str
    n: float
    """The number of people: the rows, or the sum of their weights."""
    warnings: tuple[Note, ...]
    _estimate: Estimate
    _fixed: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    """As the user gave them: the way back from the working scale rounds."""
    _kept: Mapping[str, Any] | None = field(default=None, kw_only=True)
    """If it was loaded from a file, what that holds in place of the data."""
    _kind: ClassVar[str]

    @property
    def converged(self) -> bool:
        """Always true, as a failed fit raises."""
        return True

    @property
    def loglik(self) -> float:
        """Without any penalty."""
        return self._estimate.unpenalised

    @property
    def aic(self) -> float:
        return 2 * self._estimate.degrees - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self.n) * self._estimate.degrees - 2 * self.loglik

    @property
    def quadrature_error(self) -> float:
        """How far the log-likelihood moved at the last refinement; 0 without integrals."""
        return self._estimate.unit * self._estimate.quadrature_error

    @property
    def parameters(self) -> pd.DataFrame:
        """Estimates, standard errors and 95% Wald limits. A fixed parameter has only its value."""
        return self.intervals()

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the parameters as reported, from the observed information."""
        _, jacobian = self._natural()
        matrix = jacobian @ self._estimate.covariance @ jacobian.T
        matrix[self._irregular] = matrix[:, self._irregular] = np.nan
        return pd.DataFrame(matrix, index=self._names, columns=self._names)

    def intervals(
        self, level: float = 0.95, limits: Literal["wald", "profile"] = "wald"
    ) -> pd.DataFrame:
        """`parameters` at any level. A positive parameter's Wald limits come from its log."""
        if limits not in ("wald", "profile"):
            raise InputError(f"Unknown limits {limits!r}. Choose wald or profile.")
        fit = self._estimate
        if fit.robust and limits == "profile":
            raise InputError(
                "Profile limits rest on the likelihood, which robust errors do not trust. Take "
                "Wald limits."
            )
        if limits == "profile":
            self._require_data("A profile likelihood")
        table = intervals.wald(*self._working(), fit.covariance, level)
        for row, parameter in zip(table, tracked(fit.parameters, "Limits"), strict=True):
            if parameter.position not in fit.free:
                row[1:] = np.nan
            elif limits == "profile" or parameter.name in self._profiled:
                row[2:], doubt = self._profile_limits.of(parameter, level)
                if doubt:
                    warnings.warn(doubt, SymidmWarning, stacklevel=2)
            natural, slopes = parameter.natural(row)
            value = float(self._fixed.get(parameter.name, natural[0]))
            row[:] = value, slopes[0] * row[1], natural[2], natural[3]
        return pd.DataFrame(table, pd.Index(self._names, name="parameter"), intervals.COLUMNS)

    @cached_property
    def _profile_limits(self) -> ProfileLimits:
        known = dict(self._kept["profiles"]) if self._kept else {}
        return ProfileLimits(self._estimate, known, has_data=not self._kept)

    def _limit_profiled(self, level: float) -> None:
        """Work out the limits that always come from a profile, so that a saved fit has them."""
        for parameter in self._estimate.parameters:
            if parameter.name in self._profiled:
                self._profile_limits.of(parameter, level)

    def derived(self, formula: str | sp.Expr, level: float = 0.95) -> pd.Series:
        """A function of the parameters, such as ``"1 - 1/gamma"``, with a delta-method interval.

        In text, a name that is not an identifier goes between backticks.
        """
        if not isinstance(formula, str | sp.Expr):
            raise InputError(f"A formula is text or a SymPy expression, not {shown(formula)}.")
        symbols = {name: sp.Symbol(name, real=True) for name in self._names}
        expression = parse_formula(formula, symbols) if isinstance(formula, str) else formula
        self._require_parameters(symbol.name for symbol in expression.free_symbols)
        expression = expression.xreplace({s: symbols[s.name] for s in expression.free_symbols})
        values, jacobian = self._natural()
        kernel = compile_kernel(expression, frozenset(symbols))
        jet = kernel(dict(zip(self._names, values, strict=True)), order=1)
        gradient = np.array([jet.gradient.get(name, 0.0) for name in self._names], float)
        if not np.isfinite([jet.value, *gradient]).all():
            raise InputError(f"{formula} has no finite value and slope at the estimates.")
        row = intervals.wald(
            np.asarray(jet.value, float), gradient @ jacobian, self._estimate.covariance, level
        )
        if any(self._names[index] in jet.gradient for index in self._irregular):
            row[1:] = np.nan
        return pd.Series(row, intervals.COLUMNS, name=str(formula))

    def precise_loglik(
        self, digits: int = 30, parameters: Mapping[str, Any] | None = None
    ) -> Digits:
        """The log-likelihood to `digits` correct digits, from an enclosure.

        It is at the estimates, but for any `parameters` given. A float, in the data too, stands for
        the decimal that it prints as. Random effects and later onsets have no such form.
        """
        self._require_data("The log-likelihood to more digits")
        given = {**self._estimate.values(), **self._fixed, **(parameters or {})}
        self._require_parameters(parameters or ())
        exact = {name: exact_number(value, name) for name, value in given.items()}
        for parameter in self._estimate.parameters:
            if parameter.link == "log" and exact[parameter.name] <= 0:
                raise InputError(f"{parameter.name} must be above 0.")
        with working("Digits of the log-likelihood"):
            found = enclosed(
                lambda each: {"": self._precise_loglik(exact, each)}, digits, integrals=True
            )
        return found[""]

    def _precise_loglik(self, parameters: Mapping[str, sp.Expr], effort: Effort) -> Any:
        raise NotImplementedError

    def summary(self, level: float = 0.95, limits: Literal["wald", "profile"] = "wald") -> Text:
        table, fit = self.intervals(level, limits), self._estimate
        footer = f"{100 * level:g}% {'Wald' if limits == 'wald' else 'profile-likelihood'} limits."
        if (profiled := self._profiled) and limits == "wald":
            footer += f" Those of {', '.join(profiled)} are from the profile likelihood."
        if fixed := [p.name for p in fit.parameters if p.position not in (None, *fit.free)]:
            footer += f" Held fixed: {', '.join(fixed)}."
        if fit.robust:
            footer += f" Standard errors are {fit.robust}; AIC and BIC do not allow for that."
        if fit.smoothing:
            counts = ", ".join(f"{label} {count:.1f}" for label, count in fit.smoothing.items())
            footer += f" The spline is penalised; effective parameters: {counts}."
        if self.quadrature_error:
            footer += f" Quadrature error: {self.quadrature_error:.1e}."
        return Text(
            self.description,
            f"{self._size}   log-likelihood = {self.loglik:.6f}   "
            f"AIC = {self.aic:.2f}   BIC = {self.bic:.2f}",
            "",
            Grid(table.reset_index()),
            "",
            footer,
            *(f"Warning: {warning}" for warning in self.warnings),
        )

    def to_dict(
        self, level: float = 0.95, limits: Literal["wald", "profile"] = "wald"
    ) -> dict[str, Any]:
        """The result as strict JSON data, with None for what cannot be given."""
        return strict_json(
            {
                "model": self.description,
                "n": self.n,
                "loglik": self.loglik,
                "aic": self.aic,
                "bic": self.bic,
                "converged": self.converged,
                "quadrature_error": self.quadrature_error,
                "warnings": self.warnings,
                "level": level,
                "limits": limits,
                "effective_parameters": self._estimate.smoothing,
                "standard_errors": self._estimate.robust or "model-based",
                "parameters": self.intervals(level, limits).to_dict("index"),
            }
        )

    def save(self, path: str | os.PathLike[str], *, defaults: bool = True) -> None:
        """Write the model and its estimates, and no rows of the data, to a file for `load_fit`.

        Predictions default to the covariates' medians and to the last age observed, each of which
        is somebody's own value. Without `defaults` the file leaves those out.
        """
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"Expected a path to save the fit to, not {type(path).__name__}.")
        text = document.as_text(self._document(defaults)) + "\n"
        try:  # to find this out later, far from the data, would be too late
            self._loaded(document.parsed(text))
        except Damaged as error:
            raise InputError(f"This fit cannot be saved, as it would not load: {error}") from None
        with whole_file(path) as stream:
            stream.write(text.encode("ascii"))

    def code(self, lang: str = "numpy", *, prefix: str = "") -> str:
        """A calculator that stands alone: source that gives this fit's predictions, without limits.

        Args:
            lang: `numpy`, `c`, `r` or `stan`.
            prefix: Put before each function's name, to keep two fits' calculators apart.
        """
        return self._calculator(prefix).source(lang, self.description)

    def _calculator(self, prefix: str) -> Calculator:
        raise NotImplementedError

    def _require_parameters(self, names: Iterable[str]) -> None:
        if unknown := set(names) - set(self._names):
            raise InputError(f"{sorted(unknown)} are not among the parameters {self._names}.")

    def _require_data(self, subject: str) -> None:
        if self._kept:
            raise needs_data(subject)

    def _document(self, defaults: bool) -> dict[str, Any]:
        self._limit_profiled(0.95)
        found, names = self._estimate, Names()
        own = self._written(names, defaults)
        labels = names.in_order(len(found.coefficients))
        limits = self._profile_limits.known
        return {
            **document.written_marks(self._kind),
            "description": self.description,
            "n": strict_json(self.n),
            **document.written_figures(found),
            "warnings": document.written_notes(self.warnings),
            "parameters": [
                written_parameter(parameter, found, labels, self._fixed)
                | document.written_profiles(parameter.name, limits, self._profiled)
                for parameter in found.parameters
            ],
            **own,
            "coefficients": written_coefficients(found, labels),
        }

    def _written(self, names: Names, defaults: bool) -> dict[str, Any]:
        """The method's own entries of the file. They give every coefficient its name."""
        raise NotImplementedError

    @classmethod
    def _loaded(cls, root: Node) -> Self:
        root["kind"].text()
        coefficients = Coefficients(root["coefficients"])
        found = document.read_estimate(root, coefficients)
        reading = document.Reading(root, coefficients, found.parameters, {})
        own, kept = cls._read(reading), reading.kept
        coefficients.require_all_used()
        entries = root["parameters"].named().items()
        fixed = {
            name: each["estimate"].extended() for name, each in entries if each["fixed"].flag()
        }
        root["n"].require(root["n"].number() > 0, "above 0")
        notes = tuple(document.read_notes(root["warnings"]))
        figures = root["description"].text(), root["n"].value, notes
        kept["profiles"] = document.read_profiles(root)
        root.require_all_read()
        return cls(*figures, found, **own, _fixed=fixed, _kept=kept)

    @classmethod
    def _read(cls, file: document.Reading) -> dict[str, Any]:
        """The method's own fields, from what `_written` gave."""
        raise NotImplementedError

    @property
    def _size(self) -> str:
        return f"n = {self.n:,.10g}"

    @property
    def _names(self) -> list[str]:
        return [parameter.name for parameter in self._estimate.parameters]

    @property
    def _profiled(self) -> list[str]:
        """The parameters whose limits always come from the profile likelihood."""
        fit = self._estimate
        free = [] if fit.robust else [p for p in fit.parameters if p.position in fit.free]
        return [parameter.name for parameter in free if parameter.profiled]

    @property
    def _irregular(self) -> list[int]:
        return [i for i, p in enumerate(self._estimate.parameters) if p.position is None]

    def _working(self) -> tuple[Array, Array]:
        fit = self._estimate
        jets = [parameter.working(fit.coefficients, 1) for parameter in fit.parameters]
        return np.array([jet.value for jet in jets]), np.array([jet.gradient for jet in jets])

    def _natural(self) -> tuple[Array, Array]:
        values, jacobian = self._working()
        pairs = zip(self._estimate.parameters, values, strict=True)
        natural, slopes = np.array([parameter.natural(value) for parameter, value in pairs]).T
        jacobian *= slopes[:, None]
        jacobian[self._irregular] = 0.0
        return natural, jacobian
