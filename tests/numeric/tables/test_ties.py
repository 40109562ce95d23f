"""Times that differ only by rounding give the result of times that are equal."""

import io
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import symidm
from symidm import InputError, SymidmWarning
from symidm.numeric.tables.table import Table
from symidm.numeric.tables.ties import with_ties

CUTS = [0.1, 0.3, 0.6, 1.2]
AGES = np.arange(130)
LIFE = pd.DataFrame({"age": AGES, "rate": np.exp(-11 + 0.08 * AGES)})
TIMES = ["entry", "onset", "exit"]


def in_tenths(people=400):
    """As whole numbers, whose differences are exact. Some die at their onset."""
    random = np.random.default_rng(1)
    entry = random.integers(500, 800, people)
    well, ill = random.integers(1, 80, people), random.geometric(0.12, people) - 1
    is_ill = random.random(people) < 0.6
    exit = entry + well + ill * is_ill
    onset = np.where(is_ill, entry + well, np.nan)
    dead = (random.random(people) < 0.7).astype(int)
    return pd.DataFrame({"entry": entry, "onset": onset, "exit": exit, "dead": dead})


TENTHS = in_tenths()
YEARS = TENTHS.assign(**{name: TENTHS[name] / 10 for name in TIMES})
APART = (TENTHS["onset"] != TENTHS["exit"]).to_numpy()


def nudged(table, size=2e-16, names=TIMES):
    random = np.random.default_rng(2)
    factors = {name: 1 + size * random.integers(-3, 4, len(table)) for name in names}
    return table.assign(**{name: table[name] * factors[name] for name in names})


def estimates(fit):
    return fit.parameters["estimate"].to_numpy()


def rates_by_piece(start, end, dead, cuts):
    """Events over time at risk, in years, from whole tenths."""
    edges = [-1, *cuts, np.inf]
    return [
        10
        * (dead & (low < end) & (end <= high)).sum()
        / (np.clip(end, low, high) - np.clip(start, low, high)).sum()
        for low, high in pairwise(edges)
    ]


@pytest.mark.parametrize("size", [0, 2e-16, 1e-10])
def test_a_death_at_a_cut_of_the_duration_is_in_the_piece_that_ends_there(size):
    ill = TENTHS.dropna()
    expected = rates_by_piece(0, ill["exit"] - ill["onset"], ill["dead"] == 1, [1, 3, 6, 12])
    table = nudged(YEARS, size)
    fit = symidm.fit_idm(table, clock="duration", cuts={"12": CUTS})
    np.testing.assert_allclose(np.exp(estimates(fit)[-5:]), expected, rtol=1e-6)
    assert float(fit.precise_loglik(15)) == pytest.approx(fit.loglik, abs=1e-8)

    patients = table.dropna().assign(population_hazard=0.02)
    excess = symidm.fit_excess(patients[APART[patients.index]], cuts=CUTS)
    ill = ill[APART[ill.index]]
    expected = rates_by_piece(0, ill["exit"] - ill["onset"], ill["dead"] == 1, [1, 3, 6, 12])
    np.testing.assert_allclose(estimates(excess) + 0.02, expected, rtol=1e-5)


def test_an_event_at_a_cut_of_age():
    cuts = [60.3, 65.1, 70.7, 75.2]
    table = YEARS.assign(
        exit=YEARS["exit"].where(YEARS["entry"] > 60, 60.3), population_hazard=0.02
    )
    table = table[table["exit"] > table["entry"]]
    whole = (10 * table[["entry", "exit"]]).round()
    expected = rates_by_piece(*whole.T.to_numpy(), table["dead"] == 1, [603, 651, 707, 752])
    fit = symidm.fit_excess(nudged(table).drop(columns="onset"), cuts=cuts, clock="age")
    np.testing.assert_allclose(estimates(fit) + 0.02, expected, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:An onset is moved", "ignore:A death is moved")
@pytest.mark.parametrize(
    "change",
    [
        nudged,
        lambda table: nudged(table, 1e-9),
        lambda table: nudged(table).astype(str),
        lambda table: table.astype(dict.fromkeys(TIMES, "float32")),
        lambda table: table.astype(dict.fromkeys(TIMES, "Float32")),
        lambda table: nudged(table.assign(**{k: table[k] + 1931.7 for k in TIMES})).assign(
            birth=1931.7
        ),
    ],
)
def test_deaths_at_the_onset_but_for_rounding(change):
    expected = symidm.fit_idm(YEARS, clock="duration", same_day=0.05)
    with pytest.warns(SymidmWarning, match="An onset is moved"):
        fit = symidm.fit_idm(change(YEARS), clock="duration", same_day=0.05)
    np.testing.assert_allclose(estimates(fit), estimates(expected), atol=1e-5)
    assert fit.warnings == expected.warnings
    with pytest.raises(InputError, match="no finite hazard for a death at the age of onset"):
        symidm.fit_idm(change(YEARS), clock="duration")


def test_a_time_that_is_zero_but_for_rounding():
    times = {"entry": [0.3 - 0.1 - 0.2, 0, 0], "exit": [2.0, 0.1 + 0.2 - 0.3, 5.0]}
    tied = with_ties(Table(pd.DataFrame(times)), ["entry", "exit"]).frame
    assert tied.to_dict("list") == {"entry": [0, 0, 0], "exit": [2, 0, 5]}


def test_one_onset_that_is_after_exit_by_rounding():
    table = YEARS[APART].copy()
    table.iloc[0, 1] = table["exit"].iloc[0] * (1 + 1e-9)
    assert symidm.fit_trv(table).n == len(table)
    assert table.iloc[0, 1] > table["exit"].iloc[0]  # the user's own table is as it was
    table.iloc[0, 1] = table["exit"].iloc[0] + 1 / 365.25 / 24
    with pytest.raises(InputError, match="'onset' is after 'exit'"):
        symidm.fit_trv(table)


def test_short_times_that_are_true_stay():
    onset = np.full(100_000, 70.0)
    exit = onset + 5 * np.random.default_rng(0).weibull(0.5, len(onset))
    assert (exit - onset < 1e-6).sum() > 20
    table = Table(pd.DataFrame({"onset": onset, "exit": exit}))
    assert with_ties(table, ["onset", "exit"]) is table


@pytest.mark.filterwarnings("ignore:Follow-up goes on")
def test_visits_at_one_time():
    rows = []
    for id, (entry, onset, exit, dead) in YEARS.iterrows():
        rows += [(id, entry, "well"), (id, exit, "dead" if dead else "alive")]
        rows += [(id, onset, "ill")] if onset > 0 else []
    visits = pd.DataFrame(rows, columns=["id", "time", "state"])
    fits = [
        symidm.fit_trv(each, layout="visits") for each in (visits, nudged(visits, names=["time"]))
    ]
    assert fits[1].loglik == pytest.approx(fits[0].loglik, abs=1e-8)


def test_an_onset_that_stands_in_two_spells():
    people = YEARS[APART].rename_axis("id").reset_index()
    middle = (people["entry"] + people["exit"]) / 2
    spells = pd.concat([people.assign(exit=middle, dead=0), people.assign(entry=middle)])
    fit = symidm.fit_trv(nudged(spells), layout="spells")
    assert fit.loglik == pytest.approx(symidm.fit_trv(people).loglik, abs=1e-8)


def test_the_checks_of_fit_and_the_life_table():
    table = YEARS[APART]
    both = table, nudged(table)
    first, second = (symidm.fit_idm(each).check_fit(start=60) for each in both)
    pd.testing.assert_frame_equal(first, second, rtol=1e-6)
    first, second = (symidm.fit_trv(each).check_fit() for each in both)
    pd.testing.assert_frame_equal(first, second, rtol=1e-6)
    first, second = (symidm.fit_excess(each.dropna(), life_table=LIFE, cuts=CUTS) for each in both)
    assert second.loglik == pytest.approx(first.loglik, abs=1e-8)
    pd.testing.assert_frame_equal(first.check_fit([0.5, 1]), second.check_fit([0.5, 1]), rtol=1e-6)


def test_fits_compare_after_a_round_trip_through_text():
    table = nudged(YEARS[APART], 1e-5).assign(weight=np.resize([1 / 3, 2 / 7], APART.sum()))
    table["onset"] = table["onset"].clip(upper=table["exit"] - 0.01)
    back = pd.read_csv(io.StringIO(table.to_csv(float_format="%.15g")))
    assert (back["exit"].to_numpy() != table["exit"].to_numpy()).any()
    options = {"weights": "weight", "weight_type": "counts"}
    with pytest.warns(SymidmWarning, match="has fractions"):
        fits = [
            symidm.fit_trv(each, **options)
            for each in (table, back, back.assign(exit=back["exit"] + (back.index == 7) / 365.25))
        ]
    assert symidm.compare(*fits[:2])["delta_aic"].max() < 1e-8
    with pytest.raises(InputError, match=r"differ in their people, times or weights\. "):
        symidm.compare(fits[0], fits[2])


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]"])
def test_single_precision_is_the_decimal_that_was_typed(dtype):
    table = YEARS.assign(dose=np.resize([0.1, 0.2, 0.3], len(YEARS)))
    expected = symidm.fit_trv(table, covariates="I(dose > 0.2)")
    fit = symidm.fit_trv(table.astype({"dose": dtype}), covariates="I(dose > 0.2)")
    assert fit.loglik == pytest.approx(expected.loglik, abs=1e-9)
    at = pd.DataFrame({"dose": [0.1, 0.2]}).astype(dtype)
    low, edge = fit.survival([80], start=60, at=at)["estimate"]
    assert low == edge
