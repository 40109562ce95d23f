import numpy as np
import pandas as pd
import pytest

from symidm import (
    InputError,
    PartitionModel,
    SymidmWarning,
    load,
    partition,
    plot,
    simulate_register,
)
from symidm.numeric.partition.sources import read_source

STANDARD = pd.DataFrame({"age": ["65-74", "75-84", "85-99"], "weight": [5, 3, 1]})
LIFE = pd.DataFrame(
    {"age": np.arange(60, 110), "rate": np.exp(-10.2 + 0.095 * np.arange(60.5, 110))}
)


def true_partition(years):
    """What `simulate_register` draws from, with its usual trends."""
    weibull = "exp(-(duration/22)^0.9 * exp({}))".format
    formulas = {
        "standard_population": "1",
        "population_mortality": "exp(-10.2 + 0.095*age)",
        "incidence": "(0.02 - 0.0002*(age - 65)) * exp(0.02*(year - 1992))",
        "prevalence_first_age": "0.12",
        "prevalence_first_year": "0.12 + 0.004*(age - 65) - 0.00012*(age - 65)^2",
        "survival_first_age": weibull("0"),
        "survival_first_year": weibull("0.02*(age - 65)"),
        "survival_incident": weibull("0.02*(age - 65) - 0.05*(year - 1992)"),
    }
    model = PartitionModel(formulas, first_age=65, last_age=100, first_year=1992)
    return partition(model, years, standard=STANDARD)


def cured_register(people, seed):
    """A quarter of the patients are cured, and no rate changes with time."""
    random = np.random.default_rng(seed)
    birth = random.uniform(1887, 1949, people)
    death, onset = (
        np.log(np.exp(50 * slope) + slope * random.exponential(size=people) / np.exp(level)) / slope
        for level, slope in ((-10.2, 0.095), (-8.3, 0.04))
    )
    fatal = np.where(random.random(people) < 0.25, np.inf, onset + random.exponential(size=people))
    end = np.minimum(birth + np.minimum(death, fatal), 2014)
    onset = np.where(birth + onset < end, birth + onset, np.nan)
    times = {"entry": np.maximum(birth + 65, 1992), "onset": onset, "exit": end}
    return pd.DataFrame({"birth": birth, **times, "dead": end < 2014}).query("exit > entry")


@pytest.fixture(scope="module")
def register():
    return simulate_register(100_000, seed=1)


@pytest.fixture(scope="module")
def whole(register):
    return partition(register, [1995.5, 2010.5], standard=STANDARD)


def changes(result, measure="prevalence"):
    return result.causes.query("measure == @measure").set_index("name")


def test_limits_hold_the_truth_and_the_summary_says_it(whole):
    found, truth = changes(whole), changes(true_partition([1995.5, 2010.5]))
    found = found.loc[truth.index]
    assert (
        (found["estimate"] - truth["estimate"]).abs() < 0.75 * (found["upper"] - found["lower"])
    ).all()
    assert "Free curves" not in whole.description
    assert changes(whole, "mortality")["cause"]["population_mortality"] == "Everyone's mortality"
    lines = str(whole.summary()).splitlines()
    (line, _) = (line for line in lines if line.startswith("More new cases"))
    assert float(line.split()[3]) == round(100 * found["estimate"]["incidence"], 2)
    seen = whole.check_fit().query("measure == 'prevalence'").set_index("year")["observed"]
    period = whole.to_dict()["period"]
    assert period["prevalence_observed"] == pytest.approx(seen[2010.5] - seen[1995.5])
    assert period["prevalence_unexplained"] == pytest.approx(
        period["prevalence_observed"] - period["prevalence_trend"]
    )


def test_the_first_picture_has_the_causes(whole):
    _, bars = plot(whole).axes
    drawn = {
        t.get_text(): bar.get_width()
        for t, bar in zip(bars.get_yticklabels(), bars.patches, strict=True)
    }
    assert drawn["Longer survival"] == pytest.approx(100 * changes(whole)["estimate"]["survival"])
    assert len(plot(whole, kind="paper").axes) == 12


@pytest.mark.slow
def test_a_cure_is_no_trend():
    free = partition(cured_register(900_000, seed=1), [1992.5, 2013.5], intervals=False)
    assert abs(changes(free)["estimate"]["trend"]) < 0.001
    assert "the survival of the new cases" in free.description


def denominators(register, width):
    rows = []
    for year in range(1992, 2014):
        seen = register[(register["entry"] <= year + 0.5) & (register["exit"] > year + 0.5)]
        people, edges = np.histogram(year + 0.5 - seen["birth"], np.arange(65, 101, width))
        rows.append(pd.DataFrame({"age": edges[:-1], "year": year, "population": people}))
    return pd.concat(rows)


@pytest.mark.slow_if("1-")
@pytest.mark.filterwarnings("ignore:The population's mortality is taken")
@pytest.mark.parametrize(("width", "life_table"), [(1, None), (5, LIFE)])
def test_a_listing_with_denominators_gives_much_the_same(register, whole, width, life_table):
    options = {"population": denominators(register, width), "life_table": life_table}
    options |= {"standard": STANDARD, "intervals": False}
    listed = partition(register.dropna(), [1995.5, 2010.5], **options)
    found, expected = changes(listed), changes(whole)
    gaps = (found["estimate"] - expected["estimate"]).abs() / (
        expected["upper"] - expected["lower"]
    )
    assert gaps.max() < 0.3


def test_a_listing_needs_the_right_denominators(register):
    cases, people = register.dropna(), denominators(register, 5)
    with pytest.raises(InputError, match=r"Nobody stays well.*--population"):
        partition(cases)
    with pytest.raises(InputError, match="not thousands"):
        partition(cases, population=people.assign(population=people["population"] / 1000))
    with pytest.raises(InputError, match="there is no onset"):
        partition(register, population=people)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::symidm.SymidmWarning")
def test_each_stratum_is_its_own_partition(register):
    people = register.head(40_000).assign(sex=["F", "M"] * 20_000)
    both = partition(people, 2005, strata="sex", intervals=False)
    men = partition(people.query("sex == 'M'"), 2005, intervals=False)
    assert both.to_dict()["rows"][1] == {"sex": "male", **men.to_dict()["rows"][0]}
    assert "For sex female" in both.summary()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The model misses")
@pytest.mark.parametrize(("spacing", "margin"), [(5, 0.15), (10, 0.3), (2, 0.3)])
def test_the_danish_incidence_group_at_any_spacing(reference_data, spacing, margin):
    """The raw cells give 1.07 points."""
    standard = load(reference_data / "cases" / "populations" / "esp2013.csv")
    table = load(reference_data / "denmark_men_lexis.csv")
    options = {"standard": standard, "spacing": spacing, "intervals": False}
    found = partition(table, [1996.5, 2016.5], **options)
    assert 100 * changes(found)["estimate"]["incidence"] == pytest.approx(1.07, abs=margin)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The model misses")
def test_cells_of_three_years_give_much_the_same_and_a_warning(reference_data):
    fine = load(reference_data / "denmark_men_lexis.csv")
    wide = fine.assign(age=fine["age"] // 5 * 5, year=1996 + (fine["year"] - 1996) // 3 * 3)
    with pytest.warns(SymidmWarning, match="span 3 years"):
        found = partition(wide.groupby(["age", "year"], as_index=False).sum(), [1998, 2010])
    expected = partition(fine, [1998, 2010])
    both = pd.DataFrame([changes(each).loc["incidence"] for each in (found, expected)])
    assert both["lower"].max() < both["upper"].min()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::symidm.SymidmWarning")
def test_the_limits_cover_in_simulated_registers():
    truth = true_partition([1995.5, 2010.5]).causes
    covered = []
    for seed in range(40):
        found = partition(simulate_register(50_000, seed=seed), [1995.5, 2010.5], standard=STANDARD)
        rows = truth.merge(found.causes, on=["measure", "name"], suffixes=("", "_found"))
        covered.append(rows["estimate"].between(rows["lower_found"], rows["upper_found"]))
    assert np.mean(covered) >= 0.9


def lexis_of(register):
    lexis = read_source(register, {}, None, None, None, None, None).cells.lexis
    age, year = np.meshgrid(lexis.age_edges[:-1], lexis.year_edges[:-1], indexing="ij")
    columns = {"age": age, "year": year, **lexis.counts}
    return pd.DataFrame({name: grid.ravel() for name, grid in columns.items()}).query("age < 95")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::symidm.SymidmWarning")
def test_a_lexis_tables_limits_allow_for_the_same_people_in_each_year():
    """Taken as independent, its cells give the early prevalence 0.7 of its true spread."""
    tables = [
        partition(lexis_of(simulate_register(seed=seed)), 1995.5, standard=STANDARD).table
        for seed in range(50)
    ]
    rows = pd.concat(tables).query("kind in ['level', 'trend', 'group'] and name != 'corner'")
    each = rows.assign(se=(rows["upper"] - rows["lower"]) / 3.92).groupby(["measure", "name"])
    ratios = each["se"].mean() / each["estimate"].std()
    assert ratios.min() > 0.85
    assert ratios["prevalence", "level"] < 1.2


@pytest.mark.filterwarnings("ignore::symidm.SymidmWarning")
@pytest.mark.parametrize("models", ["auto", "splines"])
def test_the_result_does_not_turn_on_the_last_bit_of_the_times(models):
    register = simulate_register(20_000, seed=2)
    times = register.drop(columns="dead")
    steps = np.random.default_rng(0).integers(-1, 2, times.shape)
    nudged = register.assign(**(times + steps * np.spacing(times)))
    ours, theirs = (partition(each, models=models).table for each in (register, nudged))
    np.testing.assert_allclose(ours[["estimate", "lower"]], theirs[["estimate", "lower"]], 0, 1e-8)
