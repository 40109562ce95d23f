"""Projecting prevalence from rates."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from symidm.numeric.fitting.parts import Rows
from symidm.numeric.prevalence.convolution import Convolution
from symidm.numeric.prevalence.events import count_states
from symidm.numeric.prevalence.factors import levels_of
from symidm.numeric.prevalence.from_lexis import log_odds_in_table, observed_start
from symidm.numeric.prevalence.lives import LEVELS, require_valid_rates
from symidm.numeric.prevalence.pde import log_odds_by_pde
from symidm.numeric.prevalence.precise import precise_projection
from symidm.numeric.prevalence.targets import Start, Targets, read_start, read_targets
from symidm.numeric.results import intervals
from symidm.numeric.results.table_result import TableResult
from symidm.numeric.simulation.sampling import generator, require_count
from symidm.numeric.tables.lexis import Lexis, centres, read_lexis
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions import stable
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.prevalence import DURATION, YEAR
from symidm.symbolic.models.rate_model import RateModel, uses
from symidm.symbolic.precise.arrays import exact_numbers
from symidm.symbolic.precise.digits import require_digits

METHODS = {"exact": "exact", "effective": "by effective rates", "simulate": "by simulation"}
SOLVERS = {"convolution": "pseudo-convolution", "pde": "PDE"}
_ACCURACY, _ACCURACY_WITH_FACTORS = 1e-10, 1e-8
_MOST_LIVES = 10**8


@dataclass(frozen=True, repr=False, eq=False)
class Projection(TableResult):
    """`table` has a row for each age and year."""


class _Found(NamedTuple):
    columns: dict[str, Any]
    notes: list[str]


def project(
    source: RateModel | pd.DataFrame,
    ages: ArrayLike | None = None,
    *,
    years: ArrayLike | None = None,
    method: str = "exact",
    solver: str | None = None,
    initial: pd.DataFrame | None = None,
    population: pd.DataFrame | None = None,
    intervention: Mapping[str, float] | None = None,
    people: int = 100_000,
    seed: int | np.random.Generator | None = None,
    level: float = 0.95,
    digits: int | None = None,
    columns: Mapping[str, str] | None = None,
) -> Projection:
    """The prevalence that follows from rates, at each of `ages` in each of `years`.

    Args:
        source: A `RateModel`, or a Lexis table, which starts from the prevalence in its first year.
        ages: By default every fifth up to 100, or the middles of the table's cells.
        years: Points in time, so that mid-2016 is 2016.5. Needed if the rates depend on the year.
        method: With risk factors: `exact` mixes the numbers alive at each level; `effective`
            averages the rates, which is biased; `simulate` draws lives.
        solver: `convolution` or `pde`. By default the first, wherever it applies.
        initial: A known prevalence to start from: `age`, `year` and `prevalence`, or a survey.
        population: `age`, `population` and perhaps `year`. It takes the place of `ages`, and adds
            the number of `cases`.
        intervention: Changed parameters. Adds `prevalence_after` and its `difference`.
        people: For `simulate`, the lives in each birth cohort.
        seed: For `simulate`.
        level: Of the simulation's binomial intervals.
        digits: Give a model's values as text with this many correct digits, through mpmath. A
            float stands for the decimal that it prints as; a Decimal may have more digits.
        columns: Your names for the Lexis table's columns.
    """
    if method not in METHODS or solver not in (None, *SOLVERS):
        raise InputError(
            f"The methods are {', '.join(METHODS)}, and the solvers {', '.join(SOLVERS)}."
        )
    if digits is not None:
        require_digits(digits, integrals=True)
        from_data = initial is not None or population is not None
        if from_data or method == "simulate" or not isinstance(source, RateModel):
            raise InputError("Exact digits are for a model's formulas: not for tables or draws.")
    known = None if initial is None else read_start(initial)
    if not isinstance(source, RateModel):
        if method != "exact" or solver == "convolution" or intervention:
            raise InputError(
                "A Lexis table is projected by the PDE, without factors or interventions."
            )
        lexis = read_lexis(source, columns)
        targets = read_targets(
            ages, years, population, centres(lexis.age_edges), centres(lexis.year_edges)[-1]
        )
        found = _from_lexis(lexis, targets, known)
        description = "Prevalence by the PDE, from a Lexis table"
    else:
        usual = np.arange(5 * (source.start_age // 5 + 1), 101, 5)
        targets = read_targets(ages, years, population, usual, None)
        solver = _choose_solver(source, targets, method, solver, known)
        random = generator(seed)

        def run(model: RateModel) -> _Found:
            birth = targets.birth if uses(model, YEAR) or known else np.zeros(len(targets.age))
            first, start = (
                known.of(birth, targets.age, model.start_age)
                if known
                else (0 * birth + model.start_age, 0 * birth)
            )
            require_valid_rates(model, birth, first, targets.age)
            if method == "simulate":
                return _simulated(model, birth, targets.age, people, deepcopy(random), level)
            return _solved(model, method == "effective", solver, birth, first, targets.age, start)

        found = run(source)
        if intervention:
            after = run(source.with_parameters(intervention))
            changed = {
                f"{k}_after": after.columns[k]
                for k in ("prevalence", "lower", "upper")
                if k in after.columns
            }
            changed["difference"] = after.columns["prevalence"] - found.columns["prevalence"]
            found = _Found(found.columns | changed, list(dict.fromkeys(found.notes + after.notes)))
        if digits is not None:  # the run above has checked the rates
            models = [source, *([source.with_parameters(intervention)] if intervention else [])]
            times = usual.tolist() if ages is None else ages, 0 if years is None else years
            found = _to_digits(models, *times, method == "effective", solver == "pde", digits)
        description = f"Prevalence by the {SOLVERS[solver]}"
        if method == "simulate":
            description = (
                f"Prevalence by simulation of {people:,} lives a cohort; {100 * level:g}% "
                "binomial limits"
            )
        elif source._factors:
            description += f", over the risk factors: {METHODS[method]}"

    table = pd.DataFrame({"age": targets.age, "year": targets.year, **found.columns})
    if targets.population is not None:
        table["population"] = targets.population
        for name in {"prevalence", "prevalence_after"} & set(table):
            table[name.replace("prevalence", "cases")] = table[name] * targets.population
    return Projection(description, tuple(found.notes), table)._announced()


def require_incidence(model: RateModel, purpose: str, both_mortalities: bool) -> None:
    if "incidence" not in model.rates:
        raise InputError(f"The model has no rate 'incidence', which {purpose} needs.")
    if both_mortalities and "mortality" in model.rates:
        raise InputError(
            f"{purpose.capitalize()} needs mortality_well and mortality_ill; only the PDE takes a "
            "rate_ratio."
        )


def _choose_solver(
    model: RateModel, targets: Targets, method: str, solver: str | None, known: Start | None
) -> str:
    if np.isnan(targets.year).any() and (uses(model, YEAR) or known):
        raise InputError("The rates or the start depend on the year. Give it: --year, or years=.")
    if method == "simulate":
        if solver or known:
            raise InputError("A simulation starts with everyone well, and takes no solver.")
        require_incidence(model, "a simulation", True)
        return "convolution"
    solver = solver or ("pde" if known or "mortality" in model.rates else "convolution")
    require_incidence(model, f"the {SOLVERS[solver]}", solver == "convolution")
    if solver == "convolution" and known:
        raise InputError("The pseudo-convolution starts with everyone well. Use the PDE.")
    if solver == "pde" and uses(model, DURATION):
        raise InputError(
            "mortality_ill depends on duration, which the PDE and a known prevalence ignore."
        )
    if known and model._factors and method == "exact":
        raise InputError(
            "A known prevalence says nothing of each level of a risk factor. Use effective rates."
        )
    return solver


@np.errstate(over="ignore")
def _from_log_odds(log_odds: Array) -> dict[str, Array]:
    if np.isnan(log_odds).any():
        raise InputError(
            "The rates give no finite prevalence at some ages: they overflow, or are undefined."
        )
    return {"prevalence": stable.sigmoid(log_odds), "odds": np.exp(log_odds)}


def _to_digits(
    models: list[RateModel],
    ages: ArrayLike,
    years: ArrayLike,
    effective: bool,
    pde: bool,
    digits: int,
) -> _Found:
    places = [(age, year) for year in exact_numbers(years) for age in exact_numbers(ages)]
    return _Found(precise_projection(models, places, effective, pde, digits), [])


def _from_lexis(lexis: Lexis, targets: Targets, known: Start | None) -> _Found:
    birth = targets.birth
    first, start = known.of(birth, targets.age, 0.0) if known else observed_start(lexis, birth)
    log_odds, notes = log_odds_in_table(lexis, birth, first, targets.age, start)
    return _Found(_from_log_odds(log_odds), notes)


def _solved(
    model: RateModel,
    effective: bool,
    solver: str,
    birth: Array,
    first: Array,
    age: Array,
    start: Array,
) -> _Found:
    def at(level: int, rows: Rows) -> Array:
        levels = levels_of(model, level)
        if solver == "pde":
            return log_odds_by_pde(
                model, levels, effective, birth[rows], first[rows], age[rows], start[rows]
            )
        return Convolution(model, levels, level, effective).log_odds(birth[rows], age[rows])

    if solver == "pde" and not model._factors:  # the solver controls its own error
        return _Found(_from_log_odds(at(0, np.arange(len(age)))), [])
    log_odds, error = _refined(
        at, len(age), _ACCURACY_WITH_FACTORS if model._factors else _ACCURACY
    )
    note = (
        f"The odds have not settled: they may be off by {error:.0e} of their value. Has a rate a "
        "sharp bend?"
    )
    return _Found(_from_log_odds(log_odds), [note] * bool(error))


def _refined(at: Callable[[int, Rows], Array], size: int, accuracy: float) -> tuple[Array, float]:
    """Refine each row until it stands still. Also returns the worst change in any that did not."""
    rows = np.arange(size)
    values = at(0, rows)
    for level in range(1, LEVELS):
        finer = at(level, rows)
        with np.errstate(invalid="ignore"):
            change = np.where(finer == values[rows], 0.0, np.abs(finer - values[rows]))
        values[rows] = finer
        if not len(rows := rows[~(change <= accuracy)]):
            return values, 0.0
    return values, float(change.max())


def _simulated(
    model: RateModel,
    birth: Array,
    age: Array,
    people: int,
    random: np.random.Generator,
    level: float,
) -> _Found:
    require_count(
        people, "The number of lives in each cohort", most=_MOST_LIVES // len(np.unique(birth))
    )
    alive, cases = count_states(model, birth, age, people, random)
    with np.errstate(divide="ignore", invalid="ignore"):
        columns = {"prevalence": cases / alive, "odds": cases / (alive - cases)}
    columns["lower"], columns["upper"] = intervals.binomial(cases, alive, level)
    notes = (
        [f"Nobody is alive at age {age[alive == 0].min():g}. Draw more lives."]
        if not alive.all()
        else []
    )
    return _Found(columns | {"alive": alive.astype(int)}, notes)
