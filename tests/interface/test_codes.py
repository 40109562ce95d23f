"""Ids and codes are text, from the file to the prediction."""

import numpy as np
import pandas as pd
import pytest

import symidm
from symidm import InputError, SymidmWarning
from symidm.reading import delimited

import samples
from commands import run, strict

COHORT = samples.cohort().iloc[:400]
ICD = np.resize(["250.1", "250.10", "250.2"], len(COHORT))
SITE = np.resize(["01", "02", "1A", "01"], len(COHORT))
CODED = COHORT.assign(icd=ICD, site=SITE)
DOTTED = [f"{family}.{member}" for family in range(1, 21) for member in range(1, 21)]


def written(folder, table, name="table.csv"):
    path = folder / name
    path.write_text(table if isinstance(table, str) else table.to_csv(index=False))
    return path


def ran(*arguments):
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return strict(result.stdout)


def life(fit, at):
    return fit.residual_life([70], at=at)["estimate"].tolist()


@pytest.fixture(scope="module")
def fit():
    return symidm.fit_trv(CODED, covariates="C(icd)", strata="site")


@pytest.fixture(scope="module")
def expected():
    """For 250.10 at the site 01, from levels that no reader can take for numbers."""
    words = COHORT.assign(icd=np.char.add("icd ", ICD), site=np.char.add("site ", SITE))
    fit = symidm.fit_trv(words, covariates="icd", strata="site")
    return life(fit, {"icd": "icd 250.10", "site": "site 01"})[0]


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("icd,site\n250.10,01\n", []),
        ('"icd","site"\n"250.10","01"\n"250.2","02"\n', []),
        ("icd;site\n250,10;01\n250,2;02\n", []),
        ("ICD;centre\n250.10;01\n", ["--column=site=centre"]),
    ],
)
def test_the_fit_says_how_a_new_file_is_read(tmp_path, fit, expected, text, flags):
    fit.save(tmp_path / "fit.json")
    asked = "--at-file", written(tmp_path, text), "--ages=70", *flags
    record = ran("predict", tmp_path / "fit.json", *asked)
    assert record["residual_life"][0]["estimate"] == pytest.approx(expected, rel=1e-6)
    assert record["warnings"] == []


def test_a_number_that_may_be_two_levels_is_refused(tmp_path, fit, expected):
    path = written(tmp_path, "icd,site\n250.10,01\n")
    with pytest.raises(InputError, match=r"may be the level 250\.1 or 250\.10.*text='icd'"):
        life(fit, symidm.load(path))
    assert life(fit, symidm.load(path, text="icd"))[0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("icd", "site"), [("250.100", "01"), ("250.1", "1"), ("250.1", "001")])
def test_text_is_no_level_that_is_spelt_otherwise(fit, icd, site):
    with pytest.raises(InputError, match="new level"):
        life(fit, {"icd": icd, "site": site})


def test_levels_that_were_read_as_numbers_still_match():
    numbers = COHORT.assign(dose=np.resize([1.0, 1.5, 2.0], len(COHORT)))
    fit = symidm.fit_trv(numbers, covariates="C(dose)")
    assert life(fit, {"dose": ["01", "2.0", "1,5"]}) == life(fit, {"dose": [1, 2, 1.5]})
    with pytest.warns(SymidmWarning, match="As codes they may differ"):
        assert life(fit, {"dose": "1.50"}) == life(fit, {"dose": 1.5})


@pytest.mark.parametrize(
    "ids",
    [
        DOTTED,
        ["007", "008"],
        ["1e3", "1E4"],
        ["12345678901234567891", "", "12345678901234567892"],
        ["7", "", "8"],
    ],
)
def test_ids_come_out_as_typed(tmp_path, ids):
    symidm.fit_trv(COHORT, covariates="sex").save(tmp_path / "fit.json")
    people = written(tmp_path, pd.DataFrame({"who": ids, "sex": "F"}))
    out = tmp_path / "out.csv"
    ran(
        "predict", tmp_path / "fit.json", "--at-file", people, "--id=who", "--ages=70", "--out", out
    )
    assert pd.read_csv(out, dtype=str, keep_default_na=False)["who"][::3].tolist() == ids


@pytest.mark.parametrize("name", ["id", "ID", "pid", "patient_id", "Subject ID", "familyId"])
def test_a_column_that_is_named_like_an_id_is_text(tmp_path, name):
    table = pd.DataFrame({name: DOTTED, "lipid": DOTTED, f"{name}_2": range(len(DOTTED))})
    table.set_axis(["a", "lipid", "b"], axis=1).rename(columns={"a": "id"}).to_stata(
        tmp_path / "t.dta"
    )
    assert symidm.load(tmp_path / "t.dta")["id"].tolist() == DOTTED
    read = symidm.load(written(tmp_path, table))
    assert read[name].tolist() == DOTTED
    assert [dtype.kind for dtype in read.dtypes.iloc[1:]] == ["f", "i"]


@pytest.mark.parametrize(
    "codes",
    [
        [*map(str, range(500)), "007"],
        [*map(str, range(500)), "", "007"],
        ["", *(str(10**17 + number) for number in range(500))],
        [str(10**25 + number) for number in range(500)],
    ],
)
def test_whole_numbers_never_merge(tmp_path, codes):
    read = symidm.load(written(tmp_path, pd.DataFrame({"x": 1, "person": codes})))
    assert read["person"].nunique() == len({*codes} - {""})


def test_codes_are_kept_where_a_long_file_has_its_first_letter_late(tmp_path):
    codes = ["01"] * 300_000 + ["1A"]
    read = symidm.load(written(tmp_path, "x,site\n" + "".join(f"1,{code}\n" for code in codes)))
    assert {*read["site"]} == {"01", "1A"}


def rows_of(layout):
    people = COHORT.assign(who=DOTTED)
    if layout == "spells":
        middle = (people["entry"] + people["onset"].fillna(people["exit"])) / 2
        first = people.assign(exit=middle, dead=0, onset=np.nan)
        return pd.concat([first, people.assign(entry=middle)])
    last = np.where(people["dead"], "dead", "alive")
    visits = [(people["entry"], "well"), (people["onset"], "ill"), (people["exit"], last)]
    return pd.concat(
        people[["who"]].assign(time=time, state=state) for time, state in visits
    ).dropna()


@pytest.mark.parametrize("layout", ["visits", "spells"])
def test_people_with_dotted_ids_stay_apart(tmp_path, layout):
    path, settings = (
        written(tmp_path, rows_of(layout)),
        {"columns": {"id": "who"}, "layout": layout},
    )
    in_words = rows_of(layout).assign(who=lambda rows: "person " + rows["who"])
    expected = symidm.fit_idm(in_words, **settings).loglik
    record = ran("fit", "idm", path, "--layout", layout, "--column=id=who")
    assert (record["n"], record["loglik"]) == (len(DOTTED), pytest.approx(expected))
    with pytest.raises(InputError, match=r"read as decimal numbers.*text='who'"):
        symidm.fit_idm(symidm.load(path), **settings)
    fit = symidm.fit_idm(symidm.load(path, text="who"), **settings)
    assert fit.loglik == pytest.approx(expected)


def test_clusters_with_dotted_codes_stay_apart(tmp_path):
    record = ran("fit", "trv", written(tmp_path, COHORT.assign(ward=DOTTED)), "--cluster=ward")
    each_alone = symidm.fit_trv(COHORT, robust=True).to_dict()["parameters"]
    for name, found in record["parameters"].items():
        assert found["se"] == pytest.approx(each_alone[name]["se"], rel=1e-6)


def test_the_groups_of_a_life_table_are_matched_by_their_codes(tmp_path):
    ages = np.arange(121)
    rates = {"01": 1e-5, "02": 2e-5, "1A": 3e-5}
    table = pd.concat(
        pd.DataFrame({"age": ages, "site": site, "rate": rate * np.exp(0.09 * ages)})
        for site, rate in rates.items()
    )
    patients = CODED[SITE != "1A"].drop(columns=["onset"])
    read = symidm.load(written(tmp_path, patients))
    assert read["site"].dtype.kind == "i"
    fits = [symidm.fit_excess(each, life_table=table) for each in (read, patients)]
    assert fits[0].loglik == pytest.approx(fits[1].loglik)


@pytest.mark.parametrize(
    "text", ["icd,site\n250.10,01\n250.2,10\n", "icd;site\n250,10;01\n250,2;10\n"]
)
def test_a_recoding_finds_its_codes_as_they_were_typed(tmp_path, text):
    path = written(tmp_path, text)
    recode = {
        "icd": {"250.1": "a", "250.10": "b", "250.2": "c"},
        "site": {"01": "north", "10": "south"},
    }
    read = symidm.load(path, recode=recode)
    assert read.to_numpy().tolist() == [["b", "north"], ["c", "south"]]


def test_text_is_kept_on_request(tmp_path):
    path = written(tmp_path, CODED[ICD != "250.1"])
    assert "C(icd)[250.2]" in str(ran("fit", "trv", path, "--covariates=C(icd)")["parameters"])
    record = ran("fit", "trv", path, "--covariates=C(icd, ref='250.2')", "--text=icd")
    assert "[250.10]" in str(record["parameters"])
    assert symidm.load(pd.DataFrame({"a": [1.0, 2.5]}), text=["A"])["a"].tolist() == ["1", "2.5"]
    with pytest.raises(InputError, match="Cannot keep 'idc' as text: the columns are"):
        symidm.load(path, text="idc")
    assert "Cannot keep 'idc'" in run("fit", "trv", path, "--text=idc").stderr


@pytest.mark.parametrize("largest_exact", [0, 10**6])
@pytest.mark.parametrize(("separator", "mark"), [",.", ";,"])
def test_small_numbers_keep_their_digits(tmp_path, monkeypatch, largest_exact, separator, mark):
    monkeypatch.setattr(delimited, "_EXACT_UP_TO", largest_exact)
    numbers = ["0.000000123456789012345", "0.5", "-0.00000000000000000000012"]
    text = "".join(f"1{separator}{number.replace('.', mark)}\n" for number in numbers)
    read = symidm.load(written(tmp_path, f"age{separator}rate\n{text}"))
    assert read["rate"].tolist() == [*map(float, numbers)]


def test_a_command_recodes_codes_as_they_were_typed(tmp_path):
    path = written(tmp_path, CODED[ICD != "250.1"])
    record = ran("fit", "trv", path, "--covariates=icd", "--recode=icd=250.1:a,250.10:c,250.2:b")
    assert "icd[c]" in str(record["parameters"])


def test_the_reference_cases(tmp_path, reference_data):
    files, saved = reference_data / "cases" / "files", tmp_path / "fit.json"
    new = "--at-file", files / "codes_new.csv", "--start=0", "--ages=5", "--id=id"
    ran("fit", "idm", files / "codes.csv", "--covariates=C(icd)", "--save", saved)
    dead = [row for row in ran("predict", saved, *new)["probabilities"] if row["state"] == "dead"]
    assert (dead[0]["id"], dead[0]["estimate"]) == ("007", pytest.approx(0.465, abs=5e-4))
    ran("fit", "idm", files / "codes.csv", "--covariates=C(site)", "--save", saved)
    assert ran("predict", saved, *new)["probabilities"][0]["group"] == "site=01"
    assert ran("fit", "idm", files / "visits_dotted.csv", "--layout=visits", "--stay-ill")["n"]


@pytest.mark.parametrize("kind", [int, str])
def test_long_codes_are_not_matched_as_floats(kind):
    codes = [10**17, 10**17 + 1, 5]
    table = COHORT.assign(site=np.resize([*map(kind, codes)], len(COHORT)))
    fit = symidm.fit_trv(table, covariates="C(site)")
    assert len({*life(fit, {"site": [*map(kind, codes)]})}) == 9
    fewer = symidm.fit_trv(table[table["site"] != kind(codes[1])], covariates="C(site)")
    with pytest.raises(InputError, match="new level"):
        life(fewer, {"site": kind(codes[1])})
