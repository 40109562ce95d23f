"""The model at a fit's estimates, with the errors that a projection will carry on."""

import numpy as np

from symidm.numeric.fitting.estimation import Estimate
from symidm.numeric.fitting.likelihood import Likelihood
from symidm.numeric.fitting.parts import per_row
from symidm.numeric.prevalence import propagation
from symidm.numeric.prevalence.survey_groups import Groups, require_valid
from symidm.numeric.tables.uncertain import Uncertain, from_dense
from symidm.symbolic.errors import FitError, InputError
from symidm.symbolic.expressions import stable
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.rate_model import RateModel


def fitted_model(groups: Groups, found: Estimate) -> RateModel:
    """With its errors. That of an assumed parameter moves the estimates too."""
    places = groups.positions
    model = groups.model.with_parameters({k: found.coefficients[at] for k, at in places.items()})
    try:
        require_valid(groups, model)
    except InputError as error:
        subject = f"The maximum, at {model.parameters}, is not a possible model"
        raise FitError(error.note.about(subject)) from None
    free = {name: at for name, at in places.items() if name in groups.free}
    likelihood, errors = Likelihood([groups.part(found.level)]), []
    for each in model._errors:
        if stated := {name: size for name, size in each.items() if name in model._assumed}:
            step = np.zeros(len(found.coefficients))
            step[[*places.values()]] = [propagation.STEP * stated.get(name, 0) for name in places]
            up, down = (likelihood(found.coefficients + move, 1).gradient for move in (step, -step))
            moves = found.covariance @ (up - down) / (2 * propagation.STEP)
            errors.append({name: float(moves[at]) for name, at in free.items()} | stated)
    root = np.linalg.cholesky(found.covariance[np.ix_([*free.values()], [*free.values()])])
    fitted = [dict(zip(free, column.tolist(), strict=True)) for column in root.T]
    model._errors = errors + fitted
    sizes = _in_sampling_errors(groups, found, [*free.values()], root.astype(float))
    model._sampled = [*zip(fitted, sizes, strict=True)]  # a projection may use the survey again
    return model


def _in_sampling_errors(
    groups: Groups, found: Estimate, free: list[int], root: Array
) -> list[Uncertain]:
    """The fit's independent errors, the columns of `root`, as sums of the age groups' errors."""
    term, survey = groups.log_odds(found.level, groups.rows), groups.survey
    log_odds, slopes = per_row(term, groups.predictors, found.coefficients, groups.rows)
    spread = survey.people * Uncertain.of_shares(stable.sigmoid(log_odds), survey.people).se
    scores = np.nan_to_num(slopes[:, free].T * spread)
    # The nearest rows that are orthonormal, so that the fit's own covariance stays as it is.
    left, _, right = np.linalg.svd(root.T @ scores, full_matrices=False)
    return [survey.sampling.times(from_dense(row[None])) for row in left @ right]
