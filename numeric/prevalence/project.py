"""Projecting prevalence from rates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from symidm.numeric.prevalence.fit import PrevalenceFit, fit_prevalence
from symidm.numeric.prevalence.forecast import METHODS, SOLVERS, Forecast, Projected, choose_solver
from symidm.numeric.prevalence.model_tables import lexis_model, with_tables_read
from symidm.numeric.prevalence.precise import precise_projection
from symidm.numeric.prevalence.projection import Projection, Sums, by_scenario, rows_of
from symidm.numeric.prevalence.start import read_start, start_in_lexis
from symidm.numeric.prevalence.strata import in_each_stratum
from symidm.numeric.prevalence.targets import Targets, read_targets
from symidm.numeric.results.intervals import normal_quantile
from symidm.numeric.simulation.sampling import generator
from symidm.numeric.tables.frames import as_frame
from symidm.numeric.tables.lexis import Lexis, centres, read_lexis
from symidm.numeric.tables.mapping import share_columns
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.rate_model import RateModel, names_in_rates, read_scenarios
from symidm.symbolic.notes import Note
from symidm.symbolic.precise.arrays import exact_numbers
from symidm.symbolic.precise.enclosure import Digits, note_on_digits, require_digits
from symidm.symbolic.progress import tracked, working


def project(
    source: RateModel | PrevalenceFit | pd.DataFrame,
    ages: ArrayLike | None = None,
    *,
    years: ArrayLike | None = None,
    method: str = "exact",
    solver: str | None = None,
    fit: pd.DataFrame | None = None,
    initial: pd.DataFrame | None = None,
    population: pd.DataFrame | None = None,
    standard: pd.DataFrame | None = None,
    standard_year: float | None = None,
    parameters: Mapping[str, float] | None = None,
    errors: Mapping[str, Any] | None = None,
    scenarios: Mapping[str, Mapping[str, float]] | None = None,
    intervention: Mapping[str, float] | None = None,
    strata: str | None = None,
    people: int = 100_000,
    seed: int | np.random.Generator | None = None,
    level: float = 0.95,
    digits: int | None = None,
    columns: Mapping[str, str] | None = None,
) -> Projection:
    """The prevalence that follows from rates, at each of `ages` in each of `years`.

    There are limits wherever something has an error: fitted parameters, stated `errors`, a survey
    to start from, or the counts of a table.

    Args:
        source: A `RateModel`, a fit of one, or a Lexis table, which starts from the prevalence in
            its first year.
        ages: By default every fifth up to 100, or the middles of the table's cells.
        years: Points in time, so that mid-2016 is 2016.5. Needed if the rates depend on the year.
        method: With risk factors: `exact` mixes the numbers alive at each level; `effective`
            averages the rates, which is biased; `simulate` draws lives.
        solver: `convolution` or `pde`. By default the first for formulas, wherever it applies.
        fit: Surveys to which the model is fitted first, as by `fit_prevalence` with groups as
            averages. Any `parameters`, and those that have errors or differ by scenario, are held.
        initial: A known prevalence to start from: `age`, `year` and `prevalence`, or a survey.
        population: `age` (bands), `population` and perhaps `year`. It takes the place of `ages`,
            and adds the number of `cases`, and the `totals`.
        standard: `age` (bands) and `weight`. Adds the `standardised` prevalence to the totals.
        standard_year: Which year of it to take, if it has several.
        parameters: Changed for the whole projection. A Lexis table has `incidence_trend`,
            `mortality_well_trend` and `mortality_ill_trend`: yearly growth after it ends.
        errors: For a parameter, its standard error, or its 95% limits as a pair.
        scenarios: For each name, changed parameters. By default the model's own scenarios.
        intervention: Changed parameters. Adds `prevalence_after` and its `difference`.
        strata: A column, such as sex, for each of whose values to run on its rows of the tables.
        people: For `simulate`, the lives in each birth cohort.
        seed: For `simulate`.
        level: Of the limits.
        digits: Give a model's values as text with this many correct digits, from enclosures. A
            float stands for the decimal that it prints as; a Decimal may have more digits.
        columns: Your names for our columns.
    """
    if method not in METHODS or solver not in (None, *SOLVERS):
        raise InputError(
            f"The methods are {', '.join(METHODS)}, and the solvers {', '.join(SOLVERS)}."
        )
    normal_quantile(level)
    fits = [source] if isinstance(source, PrevalenceFit) else []
    source = source.model if isinstance(source, PrevalenceFit) else as_frame(source)
    fit = as_frame(fit)
    columns, initial, population, standard = share_columns(
        columns,
        source if fit is None else fit,
        initial=initial,
        population=population,
        standard=standard,
    )
    if digits is not None:
        require_digits(digits, integrals=True)
        from_data = any(table is not None for table in (fit, initial, population, standard))
        if from_data or method == "simulate" or not isinstance(source, RateModel) or source._tables:
            raise InputError("Exact digits are for a model's formulas: not for tables or draws.")
    random = generator(seed)

    @working("Projection")
    def run(source: Any, fit: Any, initial: Any, population: Any, standard: Any) -> Projection:
        lexis = None if isinstance(source, RateModel) else read_lexis(source, columns)
        if lexis and (method != "exact" or solver == "convolution"):
            raise InputError("A Lexis table is projected by the PDE, and has no risk factors.")
        model = lexis_model(lexis, "linear", _first_age(lexis)) if lexis else source
        model = with_tables_read(model.with_parameters(parameters or {}).with_errors(errors or {}))
        named = model._scenarios if scenarios is None else read_scenarios(scenarios, model)
        if fit is not None:
            held = {*(parameters or ()), *(name for each in named.values() for name in each)}
            fixed = {name: model.parameters[name] for name in held}
            fits[:] = [fit_prevalence(fit, model, groups="average", fixed=fixed, columns=columns)]
            model = fits[0].model
        usual = _usual_places(model, lexis)
        targets = read_targets(ages, years, population, standard, standard_year, *usual)
        forecast = _forecast(model, lexis, targets, initial, method, solver)

        def found(changes: Mapping[str, float]) -> Projected:
            if method == "simulate":
                return forecast.simulated(changes, people, random, level)
            return forecast.solved(changes, with_errors=digits is None)

        tables, sums, notes = {}, {}, [*targets.warnings, *(fits[0]._misfit() if fits else ())]
        exact_values: list[Digits] = []
        for name, changes in tracked(_cases(model, named).items(), "Scenarios"):
            both = [changes, *([{**changes, **intervention}] if intervention else [])]
            before, after = found(changes), found(both[1]) if intervention else None
            tables[name] = rows_of(targets, before, after, level)
            sums[name] = Sums.of(targets, before, after)
            notes += [*before.notes, *(after.notes if after else ())]
            if digits is not None:  # the run above has checked the rates
                times = usual[0].tolist() if ages is None else ages, 0 if years is None else years
                exact = _to_digits(forecast, both, *times, digits)
                exact_values += exact["odds"] + exact.get("difference", [])
                tables[name], notes = tables[name].assign(**exact), []
        notes += _idle(model, parameters or {}, intervention or {}, *named.values())
        table = by_scenario(tables)
        totals = by_scenario({name: each.table(level) for name, each in sums.items()})
        description = _described(forecast, bool(lexis), people, level if "lower" in table else None)
        description += note_on_digits(exact_values)
        return Projection(description, tuple(dict.fromkeys(notes)), table, totals, sums)

    given = {"population": population, "initial": initial, "fit": fit, "source": source}
    if strata is None:
        return run(**given, standard=standard)._announced()
    joined = Projection._joined(strata, in_each_stratum(strata, run, **given, standard=standard))
    return joined._with_sum_of_strata(strata, level)._announced()


def _first_age(lexis: Lexis) -> float:
    return float(centres(lexis.age_edges)[0]) if lexis.age_edges[0] else 0.0


def _usual_places(model: RateModel, lexis: Lexis | None) -> tuple[Array, float]:
    if lexis:
        return centres(lexis.age_edges), centres(lexis.year_edges)[-1]
    return np.arange(5 * (model.start_age // 5 + 1), 101, 5), np.nan


def _forecast(
    model: RateModel,
    lexis: Lexis | None,
    targets: Targets,
    initial: pd.DataFrame | None,
    method: str,
    solver: str | None,
) -> Forecast:
    solver = choose_solver(model, solver, bool(lexis) or initial is not None, method == "simulate")
    known = None if initial is None else read_start(initial, model, targets.year.min())
    if lexis:
        observed = start_in_lexis(lexis)
        known = replace(known, entry=observed.entry) if known else observed
        (youngest, oldest), age = lexis.age_edges[[0, -1]], targets.age
        too_old = age.max() > observed.span[1] and not targets.are_everyone
        if age.min() < model.start_age - 1e-9 or too_old or known.year < lexis.year_edges[0]:
            raise InputError(
                f"The table has ages {youngest:g} to {oldest:g} and starts in "
                f"{lexis.year_edges[0]:g}. A projection must lie within those ages, and after the "
                "prevalence that it starts from, which for an observed one is the middle of the "
                "first cell."
            )
    return Forecast(model, targets, known, method, solver)


def _cases(model: RateModel, named: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
    """The model as it is comes first, unless a scenario is just that."""
    unchanged = (
        model.with_parameters(each).parameters == model.parameters for each in named.values()
    )
    return named if any(unchanged) else {"baseline" if named else "": {}} | named


def _idle(model: RateModel, *changes: Mapping[str, float]) -> list[Note]:
    """A change to a parameter that nothing uses would pass for one that makes no difference."""
    used = names_in_rates(model).union(*(each.parameters for each in model._factors.values()))
    idle = dict.fromkeys(name for each in changes for name in each if name not in used)
    return [
        Note(
            "parameter_unused",
            "No formula uses the parameter {name!r}, so a change does nothing.",
            name=name,
        )
        for name in idle
    ]


def _described(forecast: Forecast, from_lexis: bool, people: int, level: float | None) -> str:
    if forecast.method == "simulate":
        return (
            f"Prevalence by simulation of {people:,} lives a cohort; {100 * (level or 0):g}% "
            "binomial limits"
        )
    model = forecast.base
    text = f"Prevalence by the {SOLVERS[forecast.solver]}" + ", from a Lexis table" * from_lexis
    if model._factors:
        text += f", over the risk factors: {METHODS[forecast.method]}"
    sources = [
        *dict.fromkeys(name for error in model._errors for name in error),
        *["the known prevalence"] * bool(forecast.start[1].loadings),
        *dict.fromkeys(t.label for t in model._grids.values() if t.cells.loadings),
    ]
    return text + (
        f"; {100 * level:g}% limits, from the errors of {', '.join(sources)}" if level else ""
    )


def _to_digits(
    forecast: Forecast, changes: list[Any], ages: ArrayLike, years: ArrayLike, digits: int
) -> dict[str, list[Digits]]:
    models = [forecast.base.with_parameters(each) for each in changes]
    places = [(age, year) for year in exact_numbers(years) for age in exact_numbers(ages)]
    effective, pde = forecast.method == "effective", forecast.solver == "pde"
    return precise_projection(models, places, effective, pde, digits)
