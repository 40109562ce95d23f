import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

from symidm import InputError, fit_trv, load_model, plot, project


def test_the_curves_are_the_predictions(mgus2, tmp_path):
    fit = fit_trv(mgus2)
    (axes,) = plot(fit, tmp_path / "life.png", kind="residual_life").axes
    ages, drawn = next(line for line in axes.lines if line.get_linestyle() == "--").get_data()
    np.testing.assert_allclose(
        drawn, fit.residual_life(ages).query("quantity == 'well'")["estimate"]
    )
    assert (tmp_path / "life.png").read_bytes().startswith(b"\x89PNG")


def test_labels_stay_text(mgus2, tmp_path):
    mgus2["<b>"] = mgus2["sex"].map({"F": r"$\nonsense$", "M": "m"})
    figure = plot(fit_trv(mgus2, strata="<b>"), tmp_path / "all.svg")
    assert r"<b>=$\nonsense$" in [
        text.get_text() for text in figure.axes[0].get_legend().get_texts()
    ]


def test_an_unknown_kind_lists_the_known(mgus2):
    with pytest.raises(InputError, match="survival, residual_life"):
        plot(fit_trv(mgus2), kind="hazard")


def test_cases_over_time_and_years_that_can_be_told_apart():
    people = pd.DataFrame({"age": [f"{a}-{a + 4}" for a in range(40, 90, 5)], "population": 1000})
    result = project(load_model("duration"), population=people, years=np.arange(2020, 2028))
    cases, by_age = plot(result).axes
    np.testing.assert_allclose(cases.lines[0].get_xydata(), result.totals[["year", "cases"]])
    colours = [to_hex(line.get_color()) for line in by_age.lines]
    assert len(set(colours)) == len(colours) > 4
    with pytest.raises(InputError, match="needs a projection with a standard"):
        plot(result, kind="standardised")
