"""Several fits of the same data, side by side."""

import warnings
from collections.abc import Mapping
from operator import eq

import pandas as pd

from symidm.numeric.results.fit import Fit
from symidm.symbolic.errors import InputError, SymidmWarning
from symidm.symbolic.notes import Note


def compare(*fits: Fit, **named: Fit) -> pd.DataFrame:
    """The log-likelihood, parameters, AIC and BIC of cohort fits, a row each in the order given.

    Rows are numbered from 1, or carry the name of a fit that is given by keyword. `parameters`
    counts those that were free, and for a penalised spline the effective number. `delta_aic` and
    `delta_bic` are the distances from the lowest value.

    Raises:
        InputError: The likelihoods are not of the same data, so their values cannot be compared.
    """
    labelled: dict[object, Fit] = {**dict(enumerate(fits, 1)), **named}  # type: ignore[dict-item]
    if len(labelled) < 2:
        raise InputError("Give two or more fits, as in compare(first, second).")
    for label, fit in labelled.items():
        if not (isinstance(fit, Fit) and getattr(fit, "_basis", None)):
            raise InputError(
                f"Cannot compare fit {label}: it is a {type(fit).__name__}, and not a result of "
                "fit_trv, fit_idm or fit_excess."
            )
    (first, *others) = labelled
    for label in others:
        _require_same_basis(labelled[first], labelled[label], f"fits {first} and {label}")
    if robust := [str(label) for label, fit in labelled.items() if fit._estimate.robust]:
        warnings.warn(
            Note(
                "robust_compared",
                "AIC and BIC take people for independent and weights for numbers of people, "
                "but fit {fits} has robust errors. With clusters or sampling weights, they "
                "favour the larger model too much.",
                "Judge its further parameters by their limits.",
                fits=" and ".join(robust),
            ),
            SymidmWarning,
            stacklevel=2,
        )
    rows = [
        (f.description, f.n, f._estimate.degrees, f.loglik, f.aic, f.bic) for f in labelled.values()
    ]
    names = ["model", "n", "parameters", "loglik", "aic", "bic"]
    table = pd.DataFrame(rows, pd.Index(labelled, name="fit"), names)
    return table.assign(**{f"delta_{k}": table[k] - table[k].min() for k in ("aic", "bic")})


def _differing(ours: Mapping[str, str], theirs: Mapping[str, str]) -> list[str]:
    """The aspects in which they differ by more than rounding, as a file of text may bring.

    A bar parts the exact checksum from that in single precision, which older saved fits lack.
    """

    def agree(aspect: str) -> bool:
        return any(map(eq, ours[aspect].split("|"), theirs[aspect].split("|")))

    both = ours.keys() & theirs.keys()
    return [aspect for aspect in {**ours, **theirs} if not (aspect in both and agree(aspect))]


def _require_same_basis(first: Fit, second: Fit, both: str) -> None:
    ours, theirs = first._basis, second._basis  # type: ignore[attr-defined]
    for aspect in _differing(ours, theirs):
        more = "Fit both to the same data in the same way."
        if first.n != second.n:
            more = (
                f"They have {first.n:,.10g} and {second.n:,.10g} people. If rows were dropped for "
                "a missing covariate, remove them for both."
            )
        if aspect == "method":
            more = f"The {ours[aspect]} and the {theirs[aspect]} explain different events."
        raise InputError(f"Cannot compare {both}: they differ in their {aspect}. {more}")
