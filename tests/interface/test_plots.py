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


def test_strata_and_scenarios_can_be_told_apart():
    people = pd.DataFrame({"age": ["60-64", "65-69"] * 2, "sex": [*"FFMM"], "population": 1000})
    scenarios = {"higher": {"g3": 2}, "highest": {"g3": 3}}
    options = {"population": people, "strata": "sex", "scenarios": scenarios}
    result = project(load_model("duration"), years=[100, 101], **options)
    cases, by_age = plot(result).axes
    assert len({(line.get_color(), line.get_linestyle()) for line in cases.lines}) == 9
    assert by_age.get_title("left").endswith("year 101")
    result = project(load_model("duration"), years=100, **options)
    (bars,) = plot(result, kind="cases").axes
    assert [bar.get_width() for bar in bars.patches] == result.totals["cases"].tolist()
    assert bars.get_yticklabels()[-1].get_text() == "all, highest"
