"""The report's section on tampered lifetimes. Every figure in its text comes from this run."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from symidm.derivations.trv import tables
from symidm.derivations.trv.paper import PAPER_RUNS
from symidm.numeric.trv.fit import fit_trv
from symidm.numeric.trv.study import study_trv
from symidm.plots.figure import plot
from symidm.plots.style import COLOURS, finish, panels
from symidm.plots.trv import residual_life_table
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
    formatted,
    with_error,
)
from symidm.symbolic.models.families import FAMILIES

_QUICK_RUNS = 20


def section(settings: Settings) -> Section:
    runs = settings.runs_for(_QUICK_RUNS, PAPER_RUNS)
    progress = settings.progress("Tampered lifetimes")
    study = study_trv(
        runs,
        seed=settings.seed,
        jobs=settings.jobs,
        scheduler=settings.scheduler,
        progress=progress,
    )
    note = (
        f"The tampered-lifetime study took {runs:,} runs, fewer than the paper's {PAPER_RUNS:,}. "
        "Add --full for those."
    )
    return Section(
        "Tampered lifetimes",
        "Zamsheva, Kluttig, Wienke and Kuss (2024), Modeling Chronic Disease Mortality by Methods "
        "From Accelerated Life Testing, Statistics in Medicine. After a diagnosis, the clock of "
        "ageing runs gamma times as fast. Until then, the death rate at age t is Gompertz's, "
        "alpha exp(beta t).",
        [*_cohort(), *_study(tables.beside_table_2(study), runs), *_carla()],
        [note] if runs < PAPER_RUNS else [],
    )


def _cohort() -> Iterator[Block]:
    cohort = load("mgus2")
    fit = fit_trv(cohort)
    share = 100 * fit.derived("1 - 1/gamma")
    yield Heading("A real cohort")
    yield Paragraph(
        f"The paper's CARLA data are not public, so we fit mgus2: {fit.n:,} people with monoclonal "
        "gammopathy, whose onset is its progression (Kyle et al., Mayo Clinic; from R's survival "
        f"package, LGPL 2 or later). By the model, progression costs {share['estimate']:.0f}% of "
        f"the life that is left (95% interval {share['lower']:.0f}% to {share['upper']:.0f}%)."
    )
    yield Table(
        f"Gompertz baseline: log-likelihood {fit.loglik:.6f}, with 95% Wald limits.",
        fit.parameters.reset_index(),
        digits=6,
    )
    by_sex = fit_trv(cohort, strata="sex")
    yield Picture("mgus2 with a baseline for each sex and one gamma; 95% intervals.", plot(by_sex))
    models = {
        "No effect of the onset": fit_trv(cohort, fixed={"gamma": 1}),
        **{f"{name.capitalize()} baseline": fit_trv(cohort, baseline=name) for name in FAMILIES},
        "By sex, one gamma (as Table 3)": by_sex,
        "By sex, two gammas (as Table 3)": fit_trv(cohort, strata="sex", gamma_by_stratum=True),
        "Sex as a covariate (as Table 4)": fit_trv(cohort, covariates="sex"),
        "Tampered failure rate": fit_trv(cohort, tampering="rate"),
        "Tampered failure rate, by sex": fit_trv(cohort, tampering="rate", strata="sex"),
    }
    rows = [(name, f"{m.loglik:.2f}", f"{m.aic:.1f}", f"{m.bic:.1f}") for name, m in models.items()]
    yield Table(
        "Other models for mgus2, Gompertz unless named. A lower AIC is better.",
        pd.DataFrame(rows, columns=["Model", "Log-likelihood", "AIC", "BIC"]),
    )
    yield Paragraph(
        "The paper's discussion takes the tampered failure rate model to coincide with its own for "
        "a Gompertz baseline. With a constant factor it does not (see the refuted claim below): "
        f"here the two differ by {abs(models['Tampered failure rate'].aic - fit.aic):.1f} in AIC."
    )


def _study(both: pd.DataFrame, runs: int) -> Iterator[Block]:
    exact = both[both["treatment"] == "exact"]
    gamma, alpha, log_alpha = (
        exact[exact["parameter"] == p] for p in ("gamma", "alpha", "log_alpha")
    )
    yield Heading("The simulation study (Table 2)")
    yield Paragraph(
        f"Simulated data: {runs:,} runs of each scenario. Failed fits: "
        f"{both.loc[both['parameter'] == 'gamma', 'failed'].sum():,}. Coverage is the share "
        "of runs whose 95% interval holds the true value, and the MSE is the mean squared error. "
        "After a ± stands the standard error that comes from the number of runs. "
        "Equation 11 bounds an onset interval by max(y + 8, T), "
        "which would put a diagnosis after death; we take the minimum of y + 8 and the exit."
    )
    headline = {
        "gamma": gamma["gamma"].to_numpy(),
        "People drawn": gamma["people"].to_numpy(),
        "Median n": formatted(gamma["median_n"], ".0f"),
        "Median n, paper": formatted(gamma["median_n_paper"], ".0f"),
        "Coverage of gamma, %": coverage_percent(gamma),
        "Of gamma, paper": formatted(100 * gamma["coverage_paper"], ".1f"),
        "Of alpha, %": coverage_percent(alpha),
        "Of alpha, paper": formatted(100 * alpha["coverage_paper"], ".1f"),
        "Of log alpha, %": coverage_percent(log_alpha),
    }
    yield Table(
        "Exact onsets: sample sizes, and coverage of 95% Wald intervals.", pd.DataFrame(headline)
    )
    yield Paragraph(
        "The paper's low coverage of alpha comes from a symmetric interval around a skewed "
        f"estimate. Over these scenarios, intervals on alpha cover {alpha['coverage'].mean():.1%} "
        f"of the time, and intervals on log alpha {log_alpha['coverage'].mean():.1%}."
    )

    printed = both.dropna(subset="mse_paper")
    yield Paragraph(
        "The paper's MSE behaves like bias² + variance/1000, the error of the mean over its runs, "
        f"and not like bias² + variance. Over the {len(printed)} cells of Table 2, our MSE is a "
        f"median of {(printed['mse'] / printed['mse_paper']).median():,.0f} times the printed one. "
        "The paper's bias squared plus a thousandth of our variance is a median of "
        f"{(printed['mse_of_mean'] / printed['mse_paper']).median():.2f} times the printed one."
    )
    figure, (axes,) = panels(1)
    keys = {}
    for column, label, colour in (
        ("mse", "bias² + variance", COLOURS[1]),
        ("mse_of_mean", "bias² + variance/1000", COLOURS[0]),
    ):
        keys[label] = {"color": colour, "marker": "o", "markersize": 3, "linestyle": "none"}
        axes.loglog(printed["mse_paper"], printed[column], **keys[label])
    axes.axline((1e-9, 1e-9), (1e-6, 1e-6), color="0.3", linewidth=0.8)
    finish(axes, "What the printed MSE measures", "Printed MSE", "Recomputed", keys)
    yield Picture("Each cell of Table 2. On the line, the two agree.", figure)

    whole = {
        "Parameter": printed["parameter"],
        "gamma": printed["gamma"],
        "People": printed["people"],
        "Treatment": printed["treatment"],
        "Bias": with_error(printed["bias"], printed["bias_mcse"], ".1e"),
        "Bias, paper": formatted(printed["bias_paper"], ".1e"),
        "MSE": with_error(printed["mse"], printed["mse_mcse"], ".1e"),
        "MSE, paper": formatted(printed["mse_paper"], ".1e"),
        "Coverage, %": coverage_percent(printed),
        "Coverage, paper": formatted(100 * printed["coverage_paper"], ".1f"),
    }
    caption = "All of Table 2. The paper's PO1, PO2 and PO3 are midpoint, random and integrate."
    yield Table(caption, pd.DataFrame(whole), folded=True)


def _carla() -> Iterator[Block]:
    yield Heading("Residual life in the CARLA cohort (Figure 3)")
    men = tables.men_at_70()
    within = men["paper"].between(men["lowest"], men["highest"]).all()
    yield Paragraph(
        "Only the rounded estimates of Table 3 are public. The last two columns give the range "
        "of residual lives over all parameters that round to them. The paper's figures lie "
        + ("within it." if within else "outside it, so rounding alone does not explain the gap.")
    )
    names = ["A man aged 70", "Paper", "From Table 3", "Lowest", "Highest"]
    yield Table("Years left.", men.set_axis(names, axis=1), digits=4)
    figure, (axes,) = panels(1)
    residual_life_table(axes, tables.figure_3(np.linspace(45, 95, 51)))
    yield Picture("Figure 3, redrawn from Table 3.", figure)
