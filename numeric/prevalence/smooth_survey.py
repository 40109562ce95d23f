"""The log odds of surveys as a smooth surface, and the incidence that it implies."""

from dataclasses import dataclass

import numpy as np

from symidm.numeric.fitting.parts import per_row
from symidm.numeric.fitting.smoothness import roughness
from symidm.numeric.fitting.surfaces import Basis, Surface, as_predictor
from symidm.numeric.prevalence.counts import fit_counts
from symidm.numeric.prevalence.propagation import through_cells, uncertain_tables
from symidm.numeric.prevalence.tabled import notes_on_tables, table_values
from symidm.numeric.prevalence.valid_rates import require_valid_rates
from symidm.numeric.simulation.sampling import require_count
from symidm.numeric.tables.survey import Survey
from symidm.numeric.tables.uncertain import Uncertain, from_dense
from symidm.symbolic.compiler.kernels import compile_kernel
from symidm.symbolic.errors import FitError, InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models import prevalence as formulas
from symidm.symbolic.models.prevalence import DURATION, LOG_ODDS, LOG_ODDS_SLOPE, YEAR
from symidm.symbolic.models.rate_model import RateModel, lowered, mortalities, uses, with_rates
from symidm.symbolic.notes import Note, option

_MOST_IN_AGE, _MOST_IN_YEAR = 12, 24
_MISFIT = 1e-3  # a chance so small that it is reported


def _basis(points: Array, size: int) -> Basis:
    if size == 1:
        return Basis()
    degree = min(size - 1, 3)
    breaks = np.quantile(np.unique(points), np.linspace(0, 1, size - degree + 1))
    return Basis(tuple(breaks), degree)


def without_incidence(model: RateModel) -> RateModel:
    if model._factors or any(rate.has(DURATION) for rate in mortalities(model.rates)):
        raise InputError(
            "Incidence needs a RateModel whose mortalities depend on age and year alone."
        )
    return with_rates(model, {k: rate for k, rate in model.rates.items() if k != "incidence"})


@dataclass(frozen=True, eq=False)
class SmoothSurvey:
    survey: Survey
    times: Array  # NaN for one survey without a year
    surface: Surface
    coefficients: Uncertain
    degrees: float
    warnings: tuple[Note, ...]

    @property
    def midway(self) -> Array:
        return (self.times[:-1] + self.times[1:]) / 2 if len(self.times) > 1 else self.times

    def incidence(self, model: RateModel, age: Array, year: Array) -> tuple[Uncertain, list[Note]]:
        """With the errors of the surveys and of the model's tables. Also what is to be said."""
        given = without_incidence(model)
        if np.isnan(year).any() and uses(given, YEAR):
            raise InputError("The rates depend on the year. Give the survey's in a column 'year'.")
        year = np.nan_to_num(year)
        lives = year - age, np.maximum(age - 1e-6, 0), age
        notes = notes_on_tables(given, *lives)
        require_valid_rates(given, *lives)
        rates = {k: lowered(rate) for k, rate in given.rates.items()}
        prevalence, slope = formulas.from_log_odds()
        formula = formulas.incidence_from(
            prevalence, slope, *mortalities(rates, prevalence), rates.get("remission", 0)
        )
        predictors = {
            LOG_ODDS.name: as_predictor(self.surface.design(age, year)),
            LOG_ODDS_SLOPE.name: as_predictor(self.surface.along_life(age, year)),
        }
        data = {**model.parameters, "age": age, "year": year, **table_values(given, age, year)}
        rows, point = np.arange(len(age)), self.coefficients.values
        term = compile_kernel(formula, frozenset(predictors)).bind(data)
        values, slopes = per_row(term, predictors, point, rows)
        found = self.coefficients.through(from_dense(slopes), values)

        data |= {name: each.take(rows).value(point) for name, each in predictors.items()}
        by_table = compile_kernel(formula, uncertain_tables(given))(data, 1).gradient
        return found + through_cells(given, by_table, year - age, age, rows, len(rows)), notes


def smooth_survey(survey: Survey, steady: bool, df: int | None = None) -> SmoothSurvey:
    """The data choose the smoothness over the years, and without `df` in age too."""
    from scipy.special import chdtrc

    years = np.zeros(len(survey.cases)) if survey.year is None else survey.year
    times = np.unique(years)
    if steady and len(times) > 1:
        raise InputError(
            f"A steady state is for one survey, and there are {len(times)} years. Keep one, or "
            "estimate from them all."
        )
    if len(times) < 2 and not steady:
        raise InputError(
            Note(
                "one_survey",
                "Incidence needs surveys from two or more years, in a column 'year'.",
                "One will do if you take the prevalence as constant in time: {option}, or in a "
                'model file estimate = "steady".',
                option=option("steady", True),
            )
        )
    if (fewest := int(np.unique(years, return_counts=True)[1].min())) < 2:
        raise InputError("Each survey needs two or more age groups.")
    if df is not None:
        require_count(df, "df", least=2, most=fewest)
    if not 0 < survey.cases.sum() < survey.people.sum():
        raise InputError("Incidence needs both people who are ill and people who are well.")
    surface = Surface(
        _basis(survey.midpoints, df or min(_MOST_IN_AGE, fewest)),
        _basis(times, min(len(times), _MOST_IN_YEAR)),
    )
    # Three surveys keep their parabola. With more, a bend in time may be smoothed away unseen.
    many, design = len(times) > 3, surface.design(survey.midpoints, years)
    penalties = roughness(surface, None if df else 3, 2 if many else None)
    try:
        fit = fit_counts(
            "the spline", "logit", design, survey.cases, survey.people, penalties, many
        )
    except FitError:
        raise FitError(
            "The prevalence cannot be smoothed: some ages have too few cases. Merge groups, or "
            "lower df."
        ) from None

    # Sampling goes under the survey's own name, as a projection may start from the same counts.
    sampling = fit.covariance / fit.dispersion @ design * np.sqrt(fit.weights)
    variances, axes = np.linalg.eigh(fit.covariance - sampling @ sampling.T)
    sampled = survey.sampling.through(from_dense(sampling), fit.coefficients)
    misfit = {f"{[*sampled.loadings]} misfit": from_dense(axes * np.sqrt(variances.clip(0)))}
    coefficients = sampled + Uncertain(0 * fit.coefficients, misfit)
    notes, free = [*survey.warnings, *survey.midpoint_warnings], len(years) - fit.degrees
    if free >= 2 and chdtrc(free, fit.dispersion * free) < _MISFIT:
        notes.append(
            Note(
                "overdispersion",
                "The groups scatter around the smooth prevalence {ratio:.1f} times as much as "
                "sampling explains. The intervals are wider by as much.",
                ratio=fit.dispersion**0.5,
            )
        )
    times = np.array([np.nan]) if survey.year is None else times
    return SmoothSurvey(survey, times, surface, coefficients, fit.degrees, tuple(notes))
