"""The report's section on the partition of trends. Every figure in its text comes from this run."""

import numpy as np
import pandas as pd

from symidm.numeric.partition.result import Partition
from symidm.numeric.partition.run import partition
from symidm.numeric.partition.simulate import simulate_register
from symidm.plots.figure import plot
from symidm.plots.partition import PANELS
from symidm.report.blocks import Heading, Paragraph, Picture, Section, Settings, Table

_QUICK_PEOPLE, _FULL_PEOPLE = 100_000, 2_000_000
_FULL_REPLICATES = 100
_PERIOD = 1992.5, 2013.5  # its ends give the causes, and only the pictures need every year
_SCENARIOS = {
    "Both change": {},
    "Only incidence rises": {"survival_trend": 0.0},
    "Only survival improves": {"incidence_trend": 0.0},
}


def _changes(result: Partition) -> pd.Series:
    rows = result.causes.query("measure == 'prevalence'").set_index("name")
    texts = (
        f"{value:.2f}" + (f" ({lower:.2f} to {upper:.2f})" if np.isfinite(lower) else "")
        for value, lower, upper in 100 * rows[["estimate", "lower", "upper"]].to_numpy()
    )
    return pd.Series(texts, rows.index)


def section(settings: Settings) -> Section:
    people = _FULL_PEOPLE if settings.full else _QUICK_PEOPLE
    results = {}
    for name, trends in _SCENARIOS.items():
        register = simulate_register(people, seed=settings.seed, **trends)
        replicates = _FULL_REPLICATES if settings.full and not trends else 0
        progress = settings.progress("Bootstrap of the partition")
        results[name] = partition(
            register,
            _PERIOD if trends else None,
            bootstrap=replicates,
            seed=settings.seed,
            jobs=settings.jobs,
            scheduler=settings.scheduler,
            progress=progress,
        )
    result, kinds = results["Both change"], list(PANELS)
    check = result.check_fit()
    gaps = np.abs(check["expected"] / check["observed"] - 1).groupby(check["measure"]).max()
    changes = pd.DataFrame({name: _changes(each) for name, each in results.items()})
    words = result.causes.query("measure == 'prevalence'").set_index("name")["cause"]
    note = (
        f"The partition took simulated registers of {people:,} people. Add "
        f"--full for {_FULL_PEOPLE:,}, the size of the paper's, and a bootstrap."
    )
    return Section(
        "Partitioning trends",
        "Akushevich et al. (2017), Theory of Partitioning of Disease Prevalence and Mortality in "
        "Observational Studies. Is a disease getting more common through more new cases, or "
        "through longer survival? The paper's Medicare data are not public, so all data here are "
        "simulated.",
        [
            Heading("A simulated register (Figure 5)"),
            Paragraph(
                f"{people:,} simulated people aged 65 and over, from 1992 to 2013, in whom "
                "incidence rises and survival improves. The model is within "
                f"{gaps['prevalence']:.1%} of the observed prevalence in every year, and within "
                f"{gaps['mortality']:.1%} of the mortality."
                + "".join(f" {warning}" for warning in result.warnings)
            ),
            Paragraph(
                "The paper's seven terms add up to the trend only if its two boundary models "
                "agree at the first age in the first year. Fitted separately they do not, and we "
                "call what is left the corner, or the mismatch of the two starts."
            ),
            Picture(
                "Simulated data: the parts and terms of equations 11, 13 and 15, and the corner.",
                plot(result, kind=kinds[:4]),
            ),
            Table(
                "Simulated data: the change in prevalence from mid-1992 to mid-2013, in "
                "percentage points, and its causes. In brackets are 95% limits.",
                changes.rename(index=words).rename_axis("Cause").reset_index(),
            ),
            Heading("The fitted inputs (Figures 2 to 4)"),
            Picture(
                "Simulated data. Lines are the fitted models, and dots the data.",
                plot(result, kind=kinds[4:]),
            ),
        ],
        [] if settings.full else [note],
    )
