"""A survey that is both fitted to and started from has one error, and not two."""

import pickle

import numpy as np
import pandas as pd
import pytest

from symidm import RateModel, fit_prevalence, project

RATES = {"incidence": "exp(a + b*age/100)", "mortality_well": 0.02, "mortality_ill": 0.04}
MODEL = RateModel(RATES, {"a": -6.0, "b": 2.0})
BANDS = pd.DataFrame({"age": ["0-29", "30-49", "50-69", "70-89"], "year": 2000, "n": 4000})
AHEAD = {"ages": [50, 80], "years": 2020}


@pytest.fixture(scope="module")
def survey():
    return BANDS.assign(cases=[196, 540, 888, 1322])


def errors(result):
    return ((result.table["upper"] - result.table["lower"]) / 3.92).to_numpy()


def test_the_limits_are_those_of_differences_in_each_count(survey):
    def ahead(counts):
        return project(MODEL, fit=counts, initial=counts, **AHEAD)

    found, cases = ahead(survey), survey["cases"]
    moves = np.diag(np.sqrt(cases * (1 - cases / survey["n"])))
    with pytest.warns(match="fractions"):
        moved = [
            ahead(survey.assign(cases=cases + move / 20)).table["prevalence"] for move in moves
        ]
    expected = 20 * np.linalg.norm(np.subtract(moved, found.table["prevalence"].to_numpy()), axis=0)
    np.testing.assert_allclose(errors(found), expected, rtol=0.03)
    other = survey.assign(cases=cases + 1)  # another survey, as far as anyone can tell
    assert errors(project(MODEL, fit=survey, initial=other, **AHEAD))[0] < 0.9 * expected[0]


@pytest.mark.filterwarnings("ignore:The known prevalence has 2 years")
def test_it_is_recognised_in_another_order_and_among_other_years(survey):
    both = pd.concat([survey.assign(year=1990), survey])
    model = pickle.loads(pickle.dumps(fit_prevalence(both, MODEL, groups="average").model))
    expected = errors(project(MODEL, fit=both, initial=both, **AHEAD))
    np.testing.assert_allclose(errors(project(model, initial=survey[::-1], **AHEAD)), expected)
