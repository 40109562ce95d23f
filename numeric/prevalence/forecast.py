"""One model's prevalence at the targets, by the route that was chosen, with its errors."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from symidm.numeric.prevalence import pde_errors, propagation
from symidm.numeric.prevalence.convolution import Convolution
from symidm.numeric.prevalence.events import count_states
from symidm.numeric.prevalence.factors import levels_of
from symidm.numeric.prevalence.lives import LEVELS
from symidm.numeric.prevalence.model_tables import estimated_again
from symidm.numeric.prevalence.pde import Pde
from symidm.numeric.prevalence.start import Start
from symidm.numeric.prevalence.targets import Targets
from symidm.numeric.prevalence.valid_rates import check_rates
from symidm.numeric.results import intervals
from symidm.numeric.simulation.sampling import require_count
from symidm.numeric.tables.table import Rows
from symidm.numeric.tables.uncertain import Uncertain
from symidm.symbolic.compiler.kernels import OnJets
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions import stable
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.prevalence import DURATION, YEAR, odds_of, prevalence_of
from symidm.symbolic.models.rate_model import RateModel, uses
from symidm.symbolic.notes import Note, Option

METHODS = {"exact": "exact", "effective": "by effective rates", "simulate": "by simulation"}
SOLVERS = {"convolution": "pseudo-convolution", "pde": "PDE"}
_ACCURACY, _ACCURACY_WITH_FACTORS, _ACCURACY_WITH_TABLES = 1e-10, 1e-8, 1e-5
_MOST_LIVES = 10**8
_odds, _prevalence = OnJets(odds_of, 2).value, OnJets(prevalence_of, 2).value


def require_incidence(model: RateModel, purpose: str) -> None:
    if "incidence" not in model.rates:
        raise InputError(
            f"The model has no rate 'incidence', which {purpose} needs. Give a formula or a table; "
            "or take it from surveys, with [tables.incidence], their file, and estimate = "
            '"incidence" (or "steady", for one survey).'
        )


def choose_solver(
    model: RateModel, solver: str | None, known: bool, simulated: bool = False
) -> str:
    only_pde = [
        *["a known prevalence"] * known,
        *["a rate_ratio"] * ("mortality" in model.rates),
        *["remission"] * ("remission" in model.rates),
    ]
    if simulated and (solver or known):
        raise InputError("A simulation starts with everyone well, and takes no solver.")
    by_tables = bool(model._grids) and not uses(model, DURATION)
    solver = "convolution" if simulated else solver
    solver = solver or ("pde" if only_pde or by_tables else "convolution")
    purpose = "a simulation" if simulated else f"the {SOLVERS[solver]}"
    require_incidence(model, purpose)
    if solver == "convolution" and only_pde:
        raise InputError(
            f"{purpose[0].upper()}{purpose[1:]} starts with everyone well, and needs "
            f"mortality_well and mortality_ill without remission; only the PDE takes {only_pde[0]}."
        )
    if solver == "pde" and uses(model, DURATION):
        needs = f", and it is needed for {only_pde[0]}" if only_pde else ""
        raise InputError(f"mortality_ill depends on duration, which the PDE ignores{needs}.")
    return solver


class Projected(NamedTuple):
    """With an entry for each row of the targets."""

    prevalence: Uncertain
    columns: dict[str, Any]
    notes: list[Note]


@dataclass(frozen=True)
class Forecast:
    base: RateModel
    targets: Targets
    known: Start | None
    method: str
    solver: str

    @cached_property
    def _birth(self) -> Array:
        if not (uses(self.base, YEAR) or self.known):
            return np.zeros(len(self.targets.age))
        if np.isnan(self.targets.year).any():
            raise InputError(
                Note(
                    "no_year",
                    "The rates or the start depend on the year.",
                    "Give it: {option}.",
                    option=Option("--year", "years="),
                )
            )
        return self.targets.year - self.targets.age

    @cached_property
    def start(self) -> tuple[Array, Uncertain, list[Note]]:
        """Each node's first age, the prevalence there, and what is to be said of that."""
        birth, start_age = self._birth, self.base.start_age
        if self.known is None:
            return 0 * birth + start_age, Uncertain(0 * birth), []
        return self.known.of(birth, self.targets.age, start_age, self.targets.are_everyone)

    def _checked(self, model: RateModel) -> list[Note]:
        first, _, notes = self.start
        if model._factors and self.method == "exact":  # their levels are followed from the start
            first = 0 * first + model.start_age
        return [*notes, *check_rates(model, self._birth, first, self.targets.age)]

    def _solved(self, model: RateModel, initial: Array) -> tuple[Array, float]:
        """The log odds and the log number alive at each node, and any error that is left."""
        # Where nothing depends on the year, each year has the same lives.
        every = self._birth, self.start[0], self.targets.age, initial
        (birth, first, age, initial), place = np.unique(every, axis=1, return_inverse=True)
        effective = self.method == "effective"

        def at(level: int, rows: Rows) -> Array:
            levels = levels_of(model, level)
            if self.solver == "pde":
                pde = Pde(model, levels, effective)
                return pde.in_blocks(birth[rows], first[rows], age[rows], initial[rows])
            return Convolution(model, levels, level, effective).in_blocks(birth[rows], age[rows])

        if self.solver == "pde" and not model._factors:  # the solver controls its own error
            found, error = at(0, np.arange(len(age))), 0.0
        else:
            accuracy = _ACCURACY_WITH_FACTORS if model._factors else _ACCURACY
            found, error = _refined(
                at, len(age), _ACCURACY_WITH_TABLES if model._grids else accuracy
            )
        if np.isnan(found[0]).any():
            raise InputError(
                "The rates give no finite prevalence at some ages: they overflow, or are undefined."
            )
        return found[:, place.ravel()], error

    @np.errstate(over="ignore")
    def solved(self, changes: Mapping[str, float], with_errors: bool = True) -> Projected:
        model, (first, initial, _) = self.base.with_parameters(changes), self.start
        notes = self._checked(model)
        (log_odds, log_alive), error = self._solved(model, initial.values)
        notes += [
            Note(
                "odds_unsettled",
                "The odds have not settled: they may be off by {error:.0e} of their value.",
                "Has a rate a sharp bend?",
                error=error,
            )
        ] * bool(error)
        if self.known and len(first) > len(self.targets.asked.low):
            log_alive = log_alive + self.known.log_survivors(self.base, first)
        means, ill = self.targets.means(log_alive), Uncertain(stable.sigmoid(log_odds))
        if with_errors:
            ill += self._errors(model, changes, ill.values)
        prevalence = ill.times(means)
        odds = _odds(means @ stable.sigmoid(-log_odds), prevalence.values)
        return Projected(prevalence, {"odds": odds}, notes)

    def _errors(self, model: RateModel, changes: Mapping[str, float], values: Array) -> Uncertain:
        first, initial, _ = self.start

        def prevalence(model: RateModel, start: Array = initial.values) -> Array:
            return stable.sigmoid(self._solved(model, start)[0][0])

        def moved(change: Mapping[str, float]) -> Array:
            # An estimated table belongs to the base case, whatever the scenario.
            base = estimated_again(propagation.shifted(self.base, change))
            now = {name: value + change.get(name, 0) for name, value in model.parameters.items()}
            return prevalence(base.with_parameters({name: now[name] for name in changes}))

        errors, slopes = propagation.from_parameters(model, values, moved), None
        if propagation.uncertain_tables(model):
            birth, age, effective = self._birth, self.targets.age, self.method == "effective"
            if self.solver == "pde":
                pde = Pde(model, levels_of(model, 1), effective)
                found, slopes = pde_errors.table_errors(pde, birth, first, age, initial.values)
                errors += found
            else:
                convolution = Convolution(model, levels_of(model, 1), 0, effective)
                slope = values * (1 - values)
                errors += convolution.table_errors(birth, age, -slope, slope)
        if initial.loadings:
            if slopes is None:
                step = 1e-5 * (1 - initial.values)
                slopes = (prevalence(model, initial.values + step) - values) / step
            errors += replace(initial.scaled(slopes), values=0 * values)
        return errors

    def simulated(
        self, changes: Mapping[str, float], people: int, random: np.random.Generator, level: float
    ) -> Projected:
        """Every call takes the same random numbers."""
        model, birth, age = self.base.with_parameters(changes), self._birth, self.targets.age
        notes = self._checked(model)
        most = _MOST_LIVES // len(np.unique(birth))
        require_count(people, "The number of lives in each cohort", most=most)
        counts = count_states(model, birth, age, people, deepcopy(random))
        alive, cases = (self.targets.means(0 * age) @ count for count in counts)
        if not counts[0].all():
            notes.append(
                Note(
                    "nobody_alive",
                    "Nobody is alive at age {age:g}.",
                    "Draw more lives.",
                    age=age[counts[0] == 0].min(),
                )
            )
        lower, upper = intervals.binomial(cases, alive, level)
        columns = {"odds": _odds(alive - cases, cases), "lower": lower, "upper": upper}
        prevalence = Uncertain(_prevalence(alive - cases, cases))
        return Projected(prevalence, columns | {"alive": alive.round().astype(int)}, notes)


def _refined(at: Callable[[int, Rows], Array], size: int, accuracy: float) -> tuple[Array, float]:
    """Refine each row until its first entry stands still.

    Also returns the worst change in any that did not.
    """
    rows = np.arange(size)
    values = at(0, rows)
    for level in range(1, LEVELS):
        finer, coarse = at(level, rows), values[0, rows]
        with np.errstate(invalid="ignore"):
            change = np.where(finer[0] == coarse, 0.0, np.abs(finer[0] - coarse))
        values[:, rows] = finer
        if not len(rows := rows[~(change <= accuracy)]):
            return values, 0.0
    return values, float(change.max())
