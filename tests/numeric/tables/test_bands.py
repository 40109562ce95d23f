import numpy as np
import pandas as pd
import pytest

from symidm import InputError
from symidm.numeric.tables.bands import read_bands
from symidm.numeric.tables.lexis import read_lexis
from symidm.numeric.tables.life_table import read_life_table
from symidm.numeric.tables.survey import read_survey
from symidm.numeric.tables.table import Table

import samples

INF = np.inf


def bands(labels, name="age", **options):
    return read_bands(Table(pd.DataFrame({name: labels})), name, **options)


@pytest.mark.parametrize(
    "labels",
    [
        ["0", "1-4", "5-9", "10+"],
        ["<1", "1 to 4", "5 to 9", "10 and over"],
        ["Under 1 year", "1-4 years", "5\u20139 years", "10 years and older"],
        ["Y_LT1", "Y1-4", "Y5-9", "Y_GE10"],
        ["[0,1)", "[1,5)", "[5,10)", "[10,Inf)"],
        ["0-1", "1-5", "5-10", "\u226510"],
        ["0 to under 1", "1 to under 5", "5-<10", "10 plus"],
        ["0-11 months", "Aged 1-4", "05-09", ">9"],
        [0, "1-4", "5-9", ">10"],
    ],
)
def test_offices_write_the_same_bands_in_many_ways(labels):
    edges, place = bands(labels[::-1] * 2).grid()
    assert edges.tolist() == [0, 1, 5, 10, INF]
    assert place.tolist() == [3, 2, 1, 0] * 2


def test_bare_edges_run_to_the_next():
    assert bands([0, 1, 5, 10]).high.tolist() == [1, 5, 10, 15]
    assert bands([0, 1, 5, 10], open_end=True).high.tolist() == [1, 5, 10, INF]
    assert bands(["80-84", "85+"]).closed().tolist() == [85, 90]
    assert not bands([0, 20, 25, 30]).warnings
    assert "from age 65 to 85" in bands([55, 60, 65, 85, 90]).warnings[0]


def test_years():
    assert bands(["1958", "1959-", "1959+"], "year").high.tolist() == [1959, 1960, 1960]
    assert bands(["2010-2015", "2015-2020"], "year").high.tolist() == [2015, 2020]


def test_a_pair_of_columns_may_end_openly():
    frame = pd.DataFrame({"age_from": [0, 50], "age_to": [50, None]})
    assert read_bands(Table(frame)).high.tolist() == [50, INF]


def test_each_group_has_bands_of_its_own():
    labels = ["0-9", "10-19", "0-4", "5-19"]
    assert bands(labels, by=np.array([1, 1, 2, 2])).high.tolist() == [10, 20, 5, 20]
    with pytest.raises(InputError, match="overlap"):
        bands(labels)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["60-64", "65-69", "85+"], "gap from 70 to 85"),
        (["60-64", "65+", "65-69"], "overlap in rows 1 .*, 2"),
        (["0-4", "Total"], "not a number or a band in row 1"),
        (["0-4", "05-Sep"], "turned a band into a date"),
        (["9-5"], "ends before it starts"),
    ],
)
def test_bad_bands_are_named(labels, message):
    with pytest.raises(InputError, match=message):
        bands(labels)


def test_ages_with_fractions_are_middles_in_every_kind_of_table():
    survey = samples.survey()
    middles = survey.assign(age=survey["age_from"] + 2.5).drop(columns=["age_from", "age_to"])
    found = read_survey(middles, None)
    assert (found.age_from.tolist(), found.age_to.tolist()) == (
        survey["age_from"].tolist(),
        survey["age_to"].tolist(),
    )
    assert found.bands.lived().tolist() == survey["age_to"].tolist()
    means = [41.7, 47.1, 58.9]
    assert read_survey(middles.head(3).assign(age=means), None).midpoints == pytest.approx(means)

    lexis = samples.lexis()
    assert read_lexis(lexis.assign(age=lexis["age"] + 0.5), None).age_edges.tolist() == [
        *range(60, 81)
    ]

    life = read_life_table(pd.DataFrame({"age": [12.5, 2.5, 7.5], "rate": [0.3, 0.1, 0.2]}))
    assert life.rates(np.array([0, 4.9, 5, 10, 15]), None).tolist() == [0.1, 0.1, 0.2, 0.3, 0.3]
