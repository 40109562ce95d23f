"""The model's prevalence and mortality beside the observed ones (the paper's Figure 5)."""

import pandas as pd

from symidm.numeric.partition.estimates import levels_in
from symidm.numeric.partition.inputs import Inputs
from symidm.numeric.partition.integrate import MEASURES
from symidm.numeric.partition.observed import Cells
from symidm.symbolic.notes import Note, Words, option

_MISFIT = 0.05


def beside_observed(inputs: Inputs, cells: Cells | None, by_year: pd.DataFrame) -> pd.DataFrame:
    """The estimates `by_year` spare the integrals in their years."""
    levels = by_year[by_year["kind"] == "level"]
    known = levels.pivot(index="year", columns="measure", values="estimate").to_dict("index")
    rows = []
    for observed in cells.adjusted(inputs).to_dict("records") if cells else ():
        if (year := observed["year"]) > inputs.window.first_year:
            expected = known.get(year) or levels_in(inputs, year)
            rows += [(year, each, observed[each], expected[each]) for each in MEASURES]
    return pd.DataFrame(rows, columns=["year", "measure", "observed", "expected"])


def misfit_notes(check: pd.DataFrame, models: str) -> list[Note]:
    rows = check[check["measure"] == "prevalence"]
    gaps = (rows["expected"] / rows["observed"] - 1).abs()
    if not (gaps > _MISFIT).any():
        return []
    remedy: Words = (
        "Look at the plot: small numbers, migration, recovery or a change in how cases are "
        "recorded can do that."
    )
    if models == "paper":
        remedy = "Let the data choose the forms: " + option("models", "auto") + "."
    return [
        Note(
            "partition_misfit",
            "The model misses the observed prevalence by {gap:.0%} in {year:g}, so its terms may "
            "mislead.",
            "{remedy}",
            gap=gaps.max(),
            year=rows["year"][gaps.idxmax()],
            remedy=remedy,
        )
    ]
