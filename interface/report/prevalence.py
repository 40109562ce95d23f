"""The report's section on the pseudo-convolution. Every figure in its text comes from this run."""

from typing import Any

import numpy as np

from symidm.derivations.prevalence.tables import DIFFERENCE_STEP, SURVEY_YEAR, beside_table_2
from symidm.model_file import load_rates
from symidm.numeric.prevalence.fit import fit_prevalence
from symidm.numeric.prevalence.project import project
from symidm.plots.prevalence import check_fit
from symidm.plots.style import COLOURS, finish, panels
from symidm.reading.load import load
from symidm.report.blocks import Heading, Paragraph, Picture, Section, Settings, Table


def section(settings: Settings) -> Section:
    model, survey = load_rates("duration"), load("current_status")
    fit = fit_prevalence(survey, model, year=SURVEY_YEAR)
    averaged = fit_prevalence(survey, model, year=SURVEY_YEAR, groups="average")
    table, shortfall = beside_table_2(fit)
    names = ["Parameter", "Paper", "Exact maximum", "se, paper", "se, exact", "se, by differences"]

    figure, (left, right) = panels(2)
    odds = project(model, np.linspace(30, 100, 71), years=SURVEY_YEAR).table
    left.plot(odds["age"], odds["odds"], color=COLOURS[0])
    observed: dict[str, Any] = {
        "marker": "o",
        "markersize": 4,
        "linestyle": "none",
        "color": "black",
    }
    ages = (survey["age_from"] + survey["age_to"]) / 2
    left.plot(ages, survey["cases"] / (survey["n"] - survey["cases"]), **observed)
    keys = {"pseudo-convolution": {"color": COLOURS[0]}, "Table 1": observed}
    finish(left, "Odds at the true parameters", "Age", "Ill / well", keys)
    check_fit(right, fit, None, 0.95)

    return Section(
        "Prevalence by the pseudo-convolution",
        "Mohammadi Saem and Brinks (2024), Maximum likelihood estimation for aggregated current "
        "status data. The odds of being ill are the incidence, weighted by how much of it is left. "
        "So one survey can tell how mortality depends on the duration of the disease.",
        [
            Heading("The survey (Table 1 and Figure 2)"),
            Picture(
                "The paper's simulated survey. Left: its Figure 2. Right: our fit, with 95% "
                "intervals.",
                figure,
            ),
            Heading("The estimates (Table 2)"),
            Table(
                "The rate ratio is g1 (duration - g2)² + g3, with true values 0.04, 5 and 1.",
                table.set_axis(names, axis=1),
                digits=4,
            ),
            Paragraph(
                f"The paper's point lies {shortfall:.4f} below the maximum log-likelihood, "
                f"{fit.loglik:.4f}: the likelihood is a long flat ridge, on which a search can "
                "stop early. Its standard errors, worked out from its intervals, are smaller "
                "than the exact ones at the maximum. They are close to the last column, which "
                f"comes from a finite-difference Hessian with step {DIFFERENCE_STEP} at the "
                "paper's point."
            ),
            Table(
                "The paper puts each age group at its midpoint. Averaging over the group, "
                f"weighted by the survivors, gives a log-likelihood of {averaged.loglik:.4f} and "
                "these estimates.",
                averaged.parameters.reset_index(),
                digits=4,
            ),
        ],
    )
