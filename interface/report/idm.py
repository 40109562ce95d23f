"""The report's section on the illness-death model. Every figure in its text comes from this run."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from symidm.numeric.idm.fit import fit_idm
from symidm.numeric.idm.simulate import DEFAULT_PARAMETERS, simulate_idm
from symidm.numeric.idm.study import study_idm
from symidm.plots.figure import plot
from symidm.reading.load import load
from symidm.report.blocks import (
    Block,
    Heading,
    Paragraph,
    Picture,
    Section,
    Settings,
    Table,
    coverage_percent,
    with_error,
)

_QUICK_RUNS, _FULL_RUNS, _CORRELATED_RUNS = 10, 1000, 200
_QUICK_PEOPLE, _PEOPLE = 1500, 3000
_SD, _CORRELATED_SD = 0.08, 0.06
_CORRELATED_PEOPLE = 1200  # of whom about as many enter as in PAQUID


def section(settings: Settings) -> Section:
    runs, few = settings.runs_for(_QUICK_RUNS, _FULL_RUNS), settings.runs_for(0, _CORRELATED_RUNS)
    run = partial(study_idm, seed=settings.seed, jobs=settings.jobs, scheduler=settings.scheduler)
    people = _QUICK_PEOPLE if settings.is_quick else _PEOPLE
    shared = run(
        runs, sds=(0, _SD), sizes=[people], progress=settings.progress("Illness-death model")
    )
    correlated = None
    if few:  # each run takes seconds, and a handful would show nothing
        progress = settings.progress("Three correlated effects")
        correlated = run(
            few,
            sds=[_CORRELATED_SD],
            sizes=[_CORRELATED_PEOPLE],
            effects="correlated",
            progress=progress,
        )
    note = (
        f"The illness-death study took {runs:,} runs, and that of three correlated effects "
        f"{f'took {few:,}' if few else 'was left out'}. "
        f"Add --full for {_FULL_RUNS:,} and {_CORRELATED_RUNS:,}."
    )
    return Section(
        "The illness-death model for cohorts",
        "Each transition (01 onset, 02 death without illness, 12 death after onset) is an "
        "accelerated-failure-time model on the age scale, with late entry, interval-censored onset "
        "and random effects. We had only the source's abstract, so the model is our reading "
        "of it, and there are no printed tables to set beside ours.",
        [
            *_real(),
            *_simulated(settings.seed),
            *_study(shared, runs),
            *_correlated(correlated, few),
        ],
        [note] if runs < _FULL_RUNS else [],
    )


def _real() -> Iterator[Block]:
    fit = fit_idm(load("mgus2"), covariates="sex")
    yield Heading("A real cohort")
    yield Paragraph(
        "The source's PAQUID data are not ours to ship, so we fit mgus2, in which onset is the "
        f"progression of a monoclonal gammopathy. "
        f"{fit.description}: log-likelihood {fit.loglik:.4f}."
    )
    yield Table(
        "The effects of being a man, with 95% Wald limits. An age ratio multiplies the age at "
        "which a transition comes, and a hazard ratio its rate.",
        fit.ratios(),
        digits=4,
    )
    yield Picture(
        "mgus2, with 95% intervals. Aalen-Johansen is the estimate that takes no model.",
        plot(fit, at={"sex": ["F", "M"]}),
    )


def _simulated(seed: int) -> Iterator[Block]:
    truth = DEFAULT_PARAMETERS | {"sd": _SD}
    fit = fit_idm(simulate_idm(6000, parameters=truth, seed=seed), covariates="x", effects="shared")
    table = fit.parameters
    table.insert(0, "truth", pd.Series(truth))
    yield Heading("A simulated cohort with a shared effect")
    yield Paragraph(
        f"{fit.n:,} simulated people, with a visit every two years. Each has one random effect, "
        "with the standard deviation sd, that speeds up or slows down all three transitions. Finer "
        f"numerical integration moved the log-likelihood by {fit.quadrature_error:.0e}."
        + "".join(f" {warning}" for warning in fit.warnings)
    )
    if test := fit.effects_test:
        yield Paragraph(
            f"Against no effect, the likelihood ratio statistic is {test.statistic:.1f}, and "
            f"p = {test.p_value:.2g} by {test.distribution}."
        )
    yield Table(
        "Simulated data: 95% limits, by profile likelihood for sd and otherwise Wald's.",
        table.reset_index(),
        digits=4,
    )
    caption = (
        "Simulated data. Aalen-Johansen puts each onset mid-interval and misses those after the "
        "last visit, so its share of the ill is only a rough guide."
    )
    yield Picture(caption, plot(fit))


def _study(study: pd.DataFrame, runs: int) -> Iterator[Block]:
    cases = {
        (0, "none"): "No effect",
        (_SD, "shared"): "Shared effect",
        (_SD, "none"): "Effect ignored",
    }
    case = np.array([cases[key] for key in zip(study["sd"], study["effects"], strict=True)])
    table = _measures(study, case)
    effects = study["parameter"].str.endswith(":x")
    coverage = study["coverage"][effects].groupby(case[effects]).mean()
    yield Heading("Bias and coverage")
    yield Paragraph(
        f"Simulated data: {runs:,} cohorts of about {study['median_n'].mean():,.0f} people without "
        f"an effect, and as many with a shared one of sd {_SD}. The 95% intervals of the three "
        f"covariate effects covered {coverage['No effect']:.1%} of the time without the effect, "
        f"{coverage['Shared effect']:.1%} with it, and {coverage['Effect ignored']:.1%} when it "
        "was there but left out of the fit. After ± stands the Monte Carlo standard error."
    )
    yield Table("The covariate effects, and the sd.", table[effects | (study["parameter"] == "sd")])
    yield Table("All parameters.", table, folded=True)


def _correlated(study: pd.DataFrame | None, runs: int) -> Iterator[Block]:
    yield Heading("Three correlated effects")
    yield Paragraph(
        "The source gives each transition an effect of its own. An effect's sd trades off against "
        "the shape of its hazard, so the likelihood often has no regular maximum. We add a weak "
        "prior, which is ours and not the source's: log r + 3 log(1 - r) for each effect's share r "
        "in the variance of log age, and the log determinant of the correlation matrix."
    )
    if study is None:
        yield Paragraph("The study of its bias and coverage runs only with --full or --runs.")
        return
    fitted = study["effects"] == "correlated"
    table = _measures(study, np.where(fitted, "Three effects", "Effects ignored"))
    coverage = study["coverage"].groupby([fitted, study["parameter"].str.endswith(":x")]).mean()
    yield Paragraph(
        f"Simulated data: {runs:,} cohorts of about {study['median_n'].mean():,.0f} people. The "
        f"95% intervals of the covariate effects covered {coverage[True, True]:.1%} of the time, "
        f"and {coverage[False, True]:.1%} when the effects were left out of the fit. The prior "
        "draws the correlations towards 0, and their intervals are wide."
    )
    yield Table("Under the weak prior.", table[fitted])
    yield Table("With the effects ignored.", table[~fitted], folded=True)


def _measures(study: pd.DataFrame, case: ArrayLike) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Case": case,
            "Parameter": study["parameter"],
            "Truth": study["truth"],
            "Bias": with_error(study["bias"], study["bias_mcse"], ".4f"),
            "Coverage, %": coverage_percent(study),
            "Failed fits": study["failed"],
        }
    )
