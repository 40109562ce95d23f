"""Life tables as offices publish them give the rates that they mean."""

import numpy as np
import pandas as pd
import pytest

from symidm import InputError, load
from symidm.numeric.tables.life_table import read_life_table
from symidm.numeric.tables.table import Table

EDGES = np.array([0, 1, *range(5, 90, 5)])
WIDTHS = np.diff(EDGES, append=90)
RATES = np.exp(-9 + 0.08 * EDGES)
PLAIN = pd.DataFrame({"age": EDGES, "rate": RATES})
AGES = np.array([0.5, 3, 44.9, 45, 87])
EXPECTED = np.exp(-9 + 0.08 * np.array([0, 1, 40, 45, 85]))
PEOPLE = pd.DataFrame({"sex": ["F", "M", "F", "M", "M"], "area": [1, 1, 2, 2, 1]})
TWICE_FOR_MEN = EXPECTED * [1, 2, 1, 2, 2]


def rates(frame, people=PEOPLE, years=None):
    life = read_life_table(frame, "sex" in people)
    return life.rates(AGES, years, life.codes(Table(people)))


def by(name, factors, frame=PLAIN):
    return pd.concat(frame.assign(**{name: k}, rate=frame["rate"] * v) for k, v in factors.items())


@pytest.mark.parametrize(
    ("first", "inner", "last"),
    [
        ("<1", "{} to {}", "85 and over"),
        ("Under 1 year", "{}-{} years", "85 years and older"),
        ("Y_LT1", "Y{}-{}", "Y_GE85"),
    ],
)
def test_bands_in_words(first, inner, last):
    labels = [inner.format(a, a + w - 1) for a, w in zip(EDGES, WIDTHS, strict=True)]
    table = PLAIN.assign(age=[first, *labels[1:-1], last]).iloc[::-1]
    assert rates(table) == pytest.approx(EXPECTED)


def test_a_gap_is_named():
    table = PLAIN.assign(age=[f"{a}-{a + w - 1}" for a, w in zip(EDGES, WIDTHS, strict=True)])
    kept = (EDGES < 70) | (EDGES > 75)
    with pytest.raises(InputError, match="gap from 70 to 80"):
        read_life_table(table[kept])
    assert "from age 65 to 80" in read_life_table(PLAIN[kept]).warnings[0]
    assert not read_life_table(PLAIN).warnings


@pytest.mark.parametrize("name", ["qx", "nqx", "px"])
def test_probabilities_over_each_band(name):
    surviving = np.exp(-RATES * WIDTHS)
    table = pd.DataFrame({"age": EDGES, name: surviving if name == "px" else 1 - surviving})
    assert rates(table) == pytest.approx(EXPECTED, rel=1e-10)
    assert bool(read_life_table(table).warnings) == (name != "nqx")


@pytest.mark.parametrize(("last", "dying"), [("85", 1), ("85+", 1), ("85+", 0.5)])
def test_a_last_probability_that_gives_no_rate(last, dying):
    table = pd.DataFrame({"age": [*EDGES[:-1], last], "nqx": [*RATES[:-1], dying]})
    with pytest.raises(InputError, match="no rate at age 85"):
        rates(table)


def test_probabilities_for_a_thousand():
    with pytest.raises(InputError, match=r"'qx' is above 1.*not for 1,000"):
        read_life_table(pd.DataFrame({"age": EDGES, "qx": 1000 * RATES}))


@pytest.mark.parametrize("header", [int, str, "X{}".format, lambda year: f"{year}-{year + 9}"])
def test_a_column_for_each_year(header):
    table = pd.DataFrame({"age": EDGES, header(1990): RATES, header(2000): RATES / 2})
    years = np.array([1990, 1999.9, 2000, 2009, 1995])
    assert rates(table, years=years) == pytest.approx(EXPECTED / [1, 1, 2, 2, 1])
    with pytest.raises(InputError, match="need a column 'birth'"):
        rates(table)
    table[header(2000)] = RATES
    assert rates(table) == pytest.approx(EXPECTED)


def test_a_file_with_a_title_and_a_column_for_each_year(tmp_path):
    table = pd.DataFrame({"Age group": EDGES, 1990: RATES, 2000: RATES})
    (tmp_path / "t.csv").write_text("Death rates;both sexes\n" + table.to_csv(sep=";", index=False))
    assert rates(load(tmp_path / "t.csv")) == pytest.approx(EXPECTED)


def test_a_bulk_file_of_eurostat(tmp_path):
    rows = [
        f"A,{sex},{age},DK\t: \t{factor * rate} p"
        for sex, factor in (("F", 1), ("M", 2), ("T", 1.5))
        for age, rate in (("Y_LT1", 0.004), ("Y1-44", 0.001), ("Y_GE45", 0.02))
    ]
    header = "freq,sex,age,geo\\TIME_PERIOD\t2019 \t2020 "
    (tmp_path / "t.tsv").write_text("\n".join([header, *rows]))
    table = load(tmp_path / "t.tsv")
    assert rates(table, years=AGES * 0 + 2020) == pytest.approx([0.004, 0.002, 0.001, 0.04, 0.04])
    with pytest.raises(InputError, match="no rate at age 0, year 2019"):
        rates(table, years=AGES * 0 + 2019)


def test_what_stands_beside_the_rate_splits_nothing():
    table = by("Sex", {"Female": 1, "Male": 2, "Total": 1.5}).reset_index(drop=True)
    table = table.assign(
        deaths=table.index * 7 % 11,
        population=100_000,
        country="Atlantis",
        flag=np.where(table.index % 4, None, "provisional"),
        sex_code=table["Sex"].str[0],
    )
    assert rates(table) == pytest.approx(TWICE_FOR_MEN)
    assert rates(table, PEOPLE[["area"]]) == pytest.approx(1.5 * EXPECTED)
    assert "total of both sexes" in read_life_table(table).warnings[0]
    assert rates(load(table, sex="male")) == pytest.approx(2 * EXPECTED)


@pytest.mark.parametrize("headers", [("Females", "Males", "Both sexes"), ("F", "M", "T")])
def test_a_column_for_each_sex(headers):
    table = PLAIN[["age"]].assign(**dict(zip(headers, np.outer([1, 2, 1.5], RATES), strict=True)))
    assert rates(table) == pytest.approx(TWICE_FOR_MEN)
    assert rates(table, PEOPLE[["area"]]) == pytest.approx(1.5 * EXPECTED)
    assert rates(load(table, sex="male")) == pytest.approx(2 * EXPECTED)


def test_two_columns_that_split():
    table = by("area", {1: 1, 2: 3}, by("sex", {"women": 1, "men": 2}))
    assert rates(table) == pytest.approx(TWICE_FOR_MEN * [1, 1, 3, 3, 1])
    with pytest.raises(InputError, match="split by 'area'"):
        rates(table, PEOPLE[["sex"]])
    with pytest.raises(InputError, match="lacks the 'area' in row"):
        rates(table, PEOPLE.assign(area=3))
    with pytest.raises(InputError, match="doubled"):
        rates(table.drop(columns="area"))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (PLAIN.assign(sex="Male"), "no rates for those in rows 0 .*, 2"),
        (by("sex", {1: 1, 2: 2}), r"--recode life_table\.sex=1:male,2:female"),
        (pd.concat([PLAIN[:1].assign(sex="f"), by("sex", {"F": 1, "M": 2})[1:]]), "'f', 'F', 'M'"),
        (PLAIN.assign(area="north"), "lacks the 'area'"),
        (PLAIN.assign(area=1), "lacks the 'area' in rows 2"),
    ],
)
def test_a_table_for_other_people(table, message):
    with pytest.raises(InputError, match=message):
        rates(table)
