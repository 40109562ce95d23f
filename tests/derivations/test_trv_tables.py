import numpy as np
import pytest

import symidm
from symidm.derivations.trv import tables


def test_residual_life_of_men_at_70():
    men = tables.men_at_70()
    assert list(men["ours"]) == pytest.approx([15.293937477349090743, 12.852048300293353566], 1e-13)
    assert (men["lowest"] < men["ours"]).all()
    assert (men["ours"] < men["highest"]).all()


@pytest.mark.slow
def test_study_agrees_with_a_plain_implementation_and_explains_the_paper():
    runs = 300
    study = symidm.study_trv(runs, gammas=[1.2], sizes=[1000], treatments=["exact"], seed=3)
    rows = tables.beside_table_2(study).set_index("parameter")
    assert not rows["failed"].any()
    # A separate implementation gave these over 1,000 runs.
    assert abs(rows.loc["gamma", "median_n"] - 597) < 4
    assert rows.loc["gamma", "mse"] == pytest.approx(7.6e-3, rel=0.3)
    for name, coverage in {"gamma": 0.956, "alpha": 0.847, "log_alpha": 0.946}.items():
        error = np.sqrt(coverage * (1 - coverage) * (1 / runs + 1 / 1000))
        assert abs(rows.loc[name, "coverage"] - coverage) < 3 * error
    printed = rows.dropna(subset="mse_paper")
    np.testing.assert_allclose(printed["mse_of_mean"], printed["mse_paper"], rtol=0.2)
    assert (printed["mse"] > 5 * printed["mse_paper"]).all()
