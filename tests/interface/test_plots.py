import numpy as np
import pytest

from symidm import InputError, fit_trv, plot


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
