"""Public cohorts on which a single climb went wrong."""

import pandas as pd
import pytest

from symidm import SymidmWarning, fit_idm


@pytest.fixture
def cohort(reference_data):
    return lambda name: pd.read_csv(reference_data / "cases" / "cohorts" / f"{name}.csv")


def test_cav_has_early_deaths_without_illness(cohort):
    fit = fit_idm(cohort("cav"), baseline="gompertz")
    assert fit.loglik == pytest.approx(-1486.0439, abs=1e-4)
    assert fit.parameters.loc["02:beta", "estimate"] == pytest.approx(-4.558, abs=1e-3)
    assert fit.rivals["loglik"].iloc[0] == pytest.approx(-1493.089, abs=1e-3)
    lost = fit.expectancies(0, until=15).set_index("quantity").loc["years_lost", "estimate"]
    assert lost == pytest.approx(3.71, abs=0.01)


def test_colon_has_a_shared_effect_with_a_large_sd(cohort):
    fit = fit_idm(
        cohort("colon_days_halfday"), covariates="node4", clock="duration", effects="shared"
    )
    assert fit.loglik == pytest.approx(-7519.574, abs=1e-3)
    # With sd held at 1.55 or more, the shape of transition 02 runs on.
    with pytest.warns(SymidmWarning, match="upper limit of sd may lie further out"):
        assert list(fit.parameters.loc["sd"][:2]) == pytest.approx([1.418, 0.086], abs=1e-3)


@pytest.mark.slow
def test_a_spline_on_cav_is_highest_where_a_hazard_touches_zero(cohort):
    """The survey's independent likelihood and search reach -1476.55 at the same place."""
    with pytest.warns(SymidmWarning) as caught:
        fit = fit_idm(cohort("cav"), baseline="spline", clock="duration")
    assert "transition 02 has a hazard of 0" in str(caught[0].message)
    assert fit.loglik == pytest.approx(-1476.55, abs=0.01)


@pytest.mark.slow
def test_a_spline_on_colon_has_close_rivals(cohort):
    data, options = cohort("colon_days"), {"baseline": "spline", "knots": 4}
    single = fit_idm(data, covariates="rx + node4", starts=1, **options)
    assert single.loglik == pytest.approx(-7457.392, abs=1e-3)
    with pytest.warns(SymidmWarning) as caught:
        fit = fit_idm(data, covariates="rx + node4", **options)
    assert "A rival maximum" in str(caught[-1].message)
    assert fit.loglik > single.loglik + 0.4
    assert float(fit.precise_loglik(12)) == pytest.approx(fit.loglik, abs=1e-6)
