"""The report's section on the illness-death model. Every figure in its text comes from this run."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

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

_QUICK_RUNS, _FULL_RUNS = 20, 1000
_SD = 0.08


def section(settings: Settings) -> Section:
    runs = settings.runs_for(_QUICK_RUNS, _FULL_RUNS)
    progress = settings.progress("Illness-death model")
    study = study_idm(
        runs,
        sds=(0, _SD),
        seed=settings.seed,
        jobs=settings.jobs,
        scheduler=settings.scheduler,
        progress=progress,
    )
    note = f"The illness-death study took {runs:,} runs. Add --full for {_FULL_RUNS:,}."
    return Section(
        "The illness-death model for cohorts",
        "Each transition (01 onset, 02 death without illness, 12 death after onset) is an "
        "accelerated-failure-time model on the age scale, with late entry, interval-censored onset "
        "and random effects. We had only the source's abstract, so the model is our reading "
        "of it, and there are no printed tables to set beside ours.",
        [*_real(), *_simulated(settings.seed), *_study(study, runs)],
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
    yield Table("The effects of being a man, with 95% Wald limits.", fit.ratios(), digits=4)
    yield Picture("mgus2, with 95% intervals.", plot(fit, at={"sex": ["F", "M"]}))


def _simulated(seed: int) -> Iterator[Block]:
    truth = DEFAULT_PARAMETERS | {"sd": _SD}
    fit = fit_idm(simulate_idm(6000, parameters=truth, seed=seed), covariates="x", effects="shared")
    table = fit.parameters
    table.insert(0, "truth", pd.Series(truth))
    yield Heading("A simulated cohort with a shared effect")
    yield Paragraph(
        f"{fit.n:,} simulated people, with a visit every two years. Refining the quadrature moved "
        f"the log-likelihood by {fit.quadrature_error:.0e}."
        + "".join(f" {warning}" for warning in fit.warnings)
    )
    if test := fit.effects_test:
        yield Paragraph(
            f"Against no effect, the likelihood ratio statistic is {test.statistic:.1f}, and "
            f"p = {test.p_value:.2g} by {test.distribution}."
        )
    yield Table("Simulated data: estimates with 95% Wald limits.", table.reset_index(), digits=4)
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
    table = pd.DataFrame(
        {
            "Case": case,
            "Parameter": study["parameter"],
            "Truth": study["truth"],
            "Bias": with_error(study["bias"], study["bias_mcse"], ".4f"),
            "Coverage, %": coverage_percent(study),
            "Failed fits": study["failed"],
        }
    )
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
