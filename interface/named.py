"""Formulas by name, or as a user types them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches

import sympy as sp
from sympy.core.function import AppliedUndef

from symidm.model_file import load_rates
from symidm.numeric.tables.requests import require_clock
from symidm.numeric.trv.prior import OnsetPrior
from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.expressions.branches import BRANCHING
from symidm.symbolic.expressions.calculus import take_derivatives
from symidm.symbolic.expressions.exact import with_exact_decimals
from symidm.symbolic.expressions.parser import names_in, parse_formula
from symidm.symbolic.formulas.catalogue import CATALOGUE, Options
from symidm.symbolic.formulas.formula import Formula
from symidm.symbolic.formulas.statement import Statement, argument_for
from symidm.symbolic.models.baselines import Baselines, Cuts
from symidm.symbolic.models.rate_model import RateModel


def formulas() -> dict[str, Formula]:
    """Every named formula, with its default options."""
    return {name: formula(name) for name in CATALOGUE}


def formula(
    source: str | sp.Expr,
    *,
    baseline: Baselines | None = None,
    accelerated: bool = False,
    tampering: str = "lifetime",
    onset_prior: str = "uniform",
    clock: str = "age",
    knots: int = 1,
    model: RateModel | None = None,
    name: str | None = None,
    proportional: bool = False,
    effects: str = "none",
    cuts: Cuts = None,
    transitions: str | Sequence[str] = "01,02,12",
    smooth: bool = False,
) -> Formula:
    """A formula to call, to evaluate to any precision, or to print as source.

    Args:
        source: A name from `formulas`, such as ``"trv.survival"``. Or a formula of your own: text,
            whose arguments are in the order of their first use, or a SymPy expression, whose
            arguments are in alphabetical order.
        baseline: As in the method's fit, with the same default; it may be a `hazard`.
        accelerated: Add the argument `log_speed`, through which covariates act.
        tampering: As in `fit_trv`.
        onset_prior: As in `fit_trv`.
        clock: As in `fit_idm`.
        knots: As in `fit_idm`.
        model: The rates, for ``prevalence.odds`` and ``prevalence.loglik``; by default `duration`.
        name: Of the generated function.
        proportional: Add the argument `log_ratio`, by whose exponential covariates multiply the
            hazard.
        effects: With ``"gamma"``, average over a gamma frailty, and add the argument `variance`.
        cuts: As in `fit_idm`.
        transitions: As in `fit_idm`.
        smooth: As in `fit_idm`.
    """
    require_clock(clock)
    options = Options(
        baseline=baseline,
        accelerated=bool(accelerated),
        tampering=tampering,
        onset_prior=OnsetPrior.parse(onset_prior).weibull,
        clock=clock,
        knots=knots,
        model=model,
        proportional=bool(proportional),
        smooth=bool(smooth),
        effects=effects,
        cuts=cuts,
        transitions=transitions,
    )
    entry = CATALOGUE.get(source) if isinstance(source, str) else None
    taken = entry.options if entry else ()
    for option, value in vars(options).items():
        default = getattr(Options, option)
        if option not in taken and (value is not None if default is None else value != default):
            raise InputError(f"The option {option!r} has no effect on {shown(source)}.")
    if entry is None:
        return Formula(name or "formula", _own(source))
    if "model" in taken and model is None:
        options = Options(model=load_rates("duration"))
    chosen = baseline if isinstance(baseline, list | tuple) else [baseline]
    is_own = model is not None or any(getattr(each, "own", False) for each in chosen)
    statement = replace(entry.build(options), may_have_peaks=is_own)
    if len(names := [a.name for a in statement.arguments]) > len(set(names)):
        twice = next(each for each in names if names.count(each) > 1)
        raise InputError(f"{source} has an argument {twice!r} of its own. Rename that parameter.")
    return Formula(name or str(source), statement)


def _own(source: str | sp.Expr) -> Statement:
    if isinstance(source, str):
        if re.fullmatch(r"[^\W\d]\w*(\.[^\W\d][\w-]*)*", source):
            close = get_close_matches(source, CATALOGUE, n=1)
            raise InputError(
                f"There is no formula named {shown(source)}. "
                + (f"Did you mean {close[0]!r}? " if close else "")
                + "`symidm codegen --list` names them."
            )
        symbols = [sp.Symbol(each, real=True) for each in names_in(source)]
        expression = parse_formula(source, {symbol.name: symbol for symbol in symbols})
    elif isinstance(source, sp.Expr) and not source.has(AppliedUndef):
        if source.has(sp.Indexed, sp.MatrixExpr, sp.MatrixBase):
            raise InputError("A formula's arguments are numbers. It has no Indexed or Matrix.")
        real = {s: sp.Symbol(s.name, real=True) for s in source.free_symbols if not s.is_real}
        expression = with_exact_decimals(source).xreplace(real)
        # SymPy would miss a jump that moves under an integral, so that is left to `evaluate`.
        if not any(each.has(*BRANCHING) for each in expression.atoms(sp.Integral)):
            expression = take_derivatives(expression)
        symbols = sorted({real.get(s, s) for s in source.free_symbols}, key=lambda s: s.name)
        if len({symbol.name for symbol in symbols}) < len(symbols):
            raise InputError("Two symbols have one name, and different assumptions.")
    else:
        raise InputError("A formula is a name, text, or a SymPy expression of known functions.")
    arguments = tuple(map(argument_for, symbols))
    return Statement("A formula of your own", expression, arguments, may_have_peaks=True)
