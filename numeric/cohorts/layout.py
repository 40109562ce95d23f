"""Step 2: a fit's coefficients in order, and the hazards that they describe."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from symidm.numeric.cohorts.people import People
from symidm.numeric.cohorts.spells import Spells, rough_hazard, smooth_range, spline_knots
from symidm.numeric.covariates.design import Design
from symidm.numeric.fitting.parameters import Parameter, fixed_coefficients
from symidm.numeric.fitting.regression import Formulas, Regression
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.families import Family, RoughHazard, weibull_start


@dataclass(frozen=True)
class Hazard:
    """The hazard of one kind of event: a baseline for each stratum, and one set of effects."""

    regressions: tuple[Regression, ...]
    design: Design
    centred: Array
    spells: Spells


class Layout:
    """A method adds its baselines, its own parameters and its hazards, in the order it likes."""

    def __init__(
        self,
        people: People,
        fixed: Mapping[str, float] | None,
        regression: str = "aft",
        smooth: bool = False,
    ) -> None:
        self.people, self.fixed = people, dict(fixed or {})
        self.regression, self.smooth = regression, smooth
        self.parameters: list[Parameter] = []  # by position
        self.hazards: list[Hazard] = []
        # Hazards with one formula share its design, and with one centre its matrix too.
        self._designs: dict[str | None, Design] = {}
        self._matrices: dict[tuple[str | None, bool], tuple[Array, Array]] = {}
        self._coded: dict[str | None, Array] = {}

    def add(
        self, name: str, link: Literal["identity", "log"] = "identity", sign: float = 1.0
    ) -> int:
        """The position of a new parameter."""
        self.parameters.append(Parameter(name, len(self.parameters), link, sign=sign))
        return len(self.parameters) - 1

    def add_baseline(self, family: Family, names: Sequence[str]) -> tuple[int, ...]:
        """The family's parameters, to be reported on their natural scale."""
        pairs = zip(names, family.parameters, strict=True)
        return tuple(self.add(name, "log" if p.is_positive else "identity") for name, p in pairs)

    def code(self, covariates: str | None, design: Design, matrix: Array) -> None:
        """For a formula that uses more than the people's table: its design, and a rough matrix."""
        self._designs[covariates], self._coded[covariates] = design, matrix

    def add_hazard(
        self,
        family: Family,
        baselines: Sequence[tuple[int, ...]],
        covariates: str | None,
        spells: Spells,
        *,
        prefix: str = "",
        sign: float = 1.0,
        rough: RoughHazard | None = None,
    ) -> Hazard:
        """Add the effects of the `covariates`, and tie them to the `baselines`.

        `prefix` tells several hazards' names apart, and `sign` is that of an effect on the clock. A
        spline is centred at the age of `rough`.
        """
        names = {self.parameters[at].name for baseline in baselines for at in baseline}
        # A baseline parameter at covariates of 0 can be held fixed only if it is a coefficient.
        formulas = Formulas(family, False, prefix, self.regression)
        at_means = not (formulas.moved and names & set(self.fixed))
        if formulas.proportional:
            # Where no member of the family is a multiple of another, a centre changes the model.
            at_means, sign = at_means and bool(formulas.moved), 1.0
        design, centre, centred = self._centred(covariates, at_means)
        labels = [(prefix or "phi:") + name for name in design.names]
        if clashes := names & set(labels):
            raise InputError(f"A covariate would take the name of {min(clashes)}. Rename it.")
        effects, formulas = tuple(map(self.add, labels)), replace(formulas, varies=bool(labels))
        constants = {prefix + k: v for k, v in self._constants(family, spells, rough).items()}
        regressions = tuple(
            Regression(formulas, baseline, effects, centre, sign, constants)
            for baseline in baselines
        )
        for regression in regressions:
            for index, at in enumerate(regression.baseline):
                self.parameters[at] = regression.at_covariates_of_zero(index, self.parameters[at])
        hazard = Hazard(regressions, design, centred, spells)
        if family.parameters:  # otherwise it is 0, and there is nothing to search for
            self.hazards.append(hazard)
        return hazard

    @property
    def in_words(self) -> str:
        """What to add to a description of the baselines."""
        return ", proportional hazards" * (self.regression == "ph")

    @property
    def designs(self) -> tuple[Design, ...]:
        return tuple(self._designs.values())

    @cached_property
    def reported(self) -> tuple[Parameter, ...]:
        """The parameters in the order of a summary: an intercept, its effects, then the rest."""
        order = list(range(len(self.parameters)))
        for regression in (hazard.regressions[0] for hazard in self.hazards):
            intercept, own = regression.formulas.prefix + "Intercept", regression.baseline
            if regression.formulas.prefix:
                first = [at for at in own if self.parameters[at].name == intercept]
                ordered = [*first, *regression.effects, *(at for at in own if at not in first)]
                order[own[0] : own[0] + len(ordered)] = ordered
        return tuple(self.parameters[at] for at in order)

    @cached_property
    def held(self) -> dict[int, float]:
        """The coefficients that the user holds fixed, by position."""
        return fixed_coefficients(self.reported, self.fixed)

    def free_names(self, positions: Sequence[int]) -> dict[int, str]:
        """For those that are not held, their index among the `positions` and their name."""
        return {
            i: self.parameters[at].name for i, at in enumerate(positions) if at not in self.held
        }

    def _centred(self, covariates: str | None, at_means: bool) -> tuple[Design, Array, Array]:
        table = self.people.table
        if covariates not in self._designs:
            weight = self.people.coding_weight(covariates)
            self._designs[covariates] = Design.learn(covariates, table, weight)
        if (covariates, at_means) not in self._matrices:
            matrix = self._coded.pop(covariates, None)
            matrix = self._designs[covariates].matrix(table) if matrix is None else matrix
            centre = self.people.means(covariates, matrix) if at_means else np.zeros(len(matrix))
            matrix -= centre[:, None]
            self._matrices[covariates, at_means] = centre, matrix
        return self._designs[covariates], *self._matrices[covariates, at_means]

    def _constants(
        self, family: Family, spells: Spells, rough: RoughHazard | None
    ) -> dict[str, float]:
        if not family.constants:
            return {}
        weight = self.people.cohort.weight
        moments = spells.start, spells.end, spells.events, weight
        if family.penalised:
            log_shape, _ = weibull_start(rough_hazard(*moments, of_all=True))
            values = [*smooth_range(spells, weight), log_shape]
        else:
            centre = math.log((rough or rough_hazard(*moments)).age)
            values = [centre, *spline_knots(spells, weight, len(family.constants) - 3)]
        return dict(zip(map(str, family.constants), values, strict=True))
