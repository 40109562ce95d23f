"""The report's section on risk factors. Every figure in its text comes from this run."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from symidm.derivations.risk_factors import tables
from symidm.model_file import load_rates
from symidm.numeric.prevalence.project import project
from symidm.plots.style import COLOURS, coloured, curve, finish, panels, points
from symidm.report.blocks import Heading, Paragraph, Picture, Section, Settings, Table
from symidm.symbolic.models.rate_model import RateModel


def section(settings: Settings) -> Section:
    model = load_rates("bmi")
    table, curvature = tables.at_80(model), model.parameters["curvature"]
    names = [
        "Curvature",
        "phi",
        "Effective rates",
        "Exact",
        "Paper: effective rates",
        "Paper: simulation",
    ]
    first, printed = table.iloc[0], table.iloc[-1]
    return Section(
        "Risk factors and interventions",
        "Hoyer, Kaufmann and Brinks (2019), PLoS ONE, doi:10.1371/journal.pone.0226554. An "
        "intervention shifts the body mass index (BMI), and with it the prevalence of diabetes. It "
        "lowers phi, the first shape of the BMI's beta distribution, from 3 to 2.8. The paper's "
        "effective rates are those averaged over that distribution; the exact method follows "
        "each BMI on its own.",
        [
            Heading("Prevalence at 80"),
            Table(
                f"The curvature {curvature:g} is our calibration; the last row has the printed "
                "one.",
                table.set_axis(names, axis=1),
            ),
            Paragraph(
                "The paper prints the coefficient of age² in the log incidence as "
                f"{printed['curvature']:g}, which gives a prevalence of "
                f"{printed['effective']:.0%}, not its 26%. It is probably rounded. We chose "
                f"{curvature:g} to match that 26%; the other three figures then agree without "
                "further tuning."
            ),
            Paragraph(
                "The paper takes the gap between its two methods for sampling error. Effective "
                f"rates lie {100 * (first['effective'] - first['exact']):.2f} points above the "
                "exact mixture, which is that gap: they ignore that people at high risk leave "
                "the well state first."
            ),
            Heading("Figures 2 and 3"),
            Picture(
                f"With our calibrated curvature, {curvature:g}. The simulation has the paper's "
                f"{tables.PEOPLE:,} lives, with 95% intervals.",
                _figures(model, settings.seed),
            ),
            Table(
                "The mean BMI. The printed means are not those of the stated distributions.",
                tables.bmi_means(model).set_axis(["phi", "Paper", "Stated distribution"], axis=1),
                digits=4,
            ),
            Table(
                "The overall prevalence. The paper names no age distribution; ours is that of the "
                "cohort's survivors from birth to 100, with effective rates.",
                tables.overall(model).set_axis(["phi", "Paper", "Ours"], axis=1),
                digits=3,
            ),
            Paragraph("Not reproduced: Table 1, which has run times on the authors' machine."),
        ],
    )


def _figures(model: RateModel, seed: int) -> Figure:
    figure, (density, *scenarios) = panels(3)
    keys: dict[str, dict[str, Any]] = {}
    for label, rows, colour in coloured(tables.figure_2(model), "phi"):
        curve(density, rows, colour, "bmi")
        keys[f"phi = {float(label):g}"] = {"color": colour}
    finish(density, "The risk factor", "BMI", "Density", keys)
    for axes, phi in zip(scenarios, tables.PHIS, strict=True):
        case = model.with_parameters({"phi": phi})
        keys = {"exact": {"color": COLOURS[0]}, "effective": {"color": COLOURS[1]}}
        for method, style in keys.items():
            table = project(case, np.arange(30, 101, 2), method=method, solver="pde").table
            axes.plot(table["age"], table["prevalence"], **style)
        lives = project(
            case, np.arange(35, 100, 5), method="simulate", people=tables.PEOPLE, seed=seed
        ).table
        points(axes, lives["age"], lives, "prevalence", "black")
        axes.set_ylim(0, 0.3)
        finish(
            axes,
            f"Prevalence, phi = {phi:g}",
            "Age",
            "Share ill, of those alive",
            keys | {"simulated": {"color": "black", "marker": "o", "linestyle": "none"}},
        )
    return figure
