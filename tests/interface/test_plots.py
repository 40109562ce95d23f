from io import BytesIO

import numpy as np
import pandas as pd
import pytest
from fits import PEOPLE, fit_named
from matplotlib.colors import to_hex
from matplotlib.image import imread

from symidm import InputError, fit_trv, load_model, plot, project


def test_the_curves_are_the_predictions(mgus2, tmp_path):
    fit = fit_trv(mgus2)
    (axes,) = plot(fit, tmp_path / "life.png", kind="residual_life").axes
    ages, drawn = next(line for line in axes.lines if line.get_linestyle() == "--").get_data()
    np.testing.assert_allclose(
        drawn, fit.residual_life(ages).query("quantity == 'well'")["estimate"]
    )
    assert (tmp_path / "life.png").read_bytes().startswith(b"\x89PNG")


def test_a_figure_gives_a_notebook_its_picture():
    figure = plot(fit_named("excess"), kind="relative_survival")
    pixels = imread(BytesIO(figure._repr_png_()))
    assert pixels.shape[1::-1] == tuple(figure.bbox.size.round())
    assert (np.rint(255 * pixels[..., :3]) == [0x00, 0x72, 0xB2]).all(axis=-1).sum() > 100
    assert figure.canvas.manager is None  # or pyplot would show it again at the end of the cell


def test_labels_stay_text(mgus2, tmp_path):
    mgus2["<b>"] = mgus2["sex"].map({"F": r"$\nonsense$", "M": "m"})
    figure = plot(fit_trv(mgus2, strata="<b>"), tmp_path / "all.svg")
    assert r"<b>=$\nonsense$" in [text.get_text() for text in figure.legends[0].get_texts()]


@pytest.mark.slow_if("idm")
@pytest.mark.parametrize(
    ("name", "kind", "count"), [("idm", "probabilities", 6), ("trv", "survival", 9)]
)
def test_groups_with_long_labels_can_be_told_apart(name, kind, count):
    people = pd.concat([PEOPLE[:1]] * count).assign(treated=np.arange(count) * 1e-7 + 1.2345678)
    figure = plot(fit_named(name), kind=kind, at=people, contrast="difference")
    figure.draw_without_rendering()
    (legend,), (axes,) = figure.legends, figure.axes
    looks = {
        (to_hex(line.get_color()), line._dash_pattern[1] and tuple(line._dash_pattern[1]))
        for line in legend.get_lines()
    }
    assert len(looks) == len({text.get_text() for text in legend.get_texts()}) == count - 1
    assert legend.get_window_extent().x1 < figure.bbox.x1
    assert legend.get_window_extent().y1 < axes.get_tightbbox().y0
    assert axes.bbox.width > 0.6 * figure.bbox.width


def test_many_people_are_drawn_once_each_and_counted():
    people = pd.concat([PEOPLE[:1]] * 30).assign(age=40 + np.arange(30) % 15)
    figure = plot(fit_named("excess"), at=people)
    assert [(np.diff(line.get_xdata()) > 0).all() for line in figure.axes[0].lines] == [True] * 15
    assert figure.legends[0].get_title().get_text().startswith("15 groups")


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
