import numpy as np
import pandas as pd
import pytest

import symidm
from symidm import InputError, SymidmWarning, fit_excess

from commands import run, strict

AGES = np.arange(125)
RATES = pd.DataFrame({"age": AGES, "rate": np.exp(-10.2 + 0.095 * (AGES + 0.5)).clip(max=2)})


def patients(count, seed, cured=0.0):
    """The excess hazard is a Weibull, which is higher for the old. Some may have none."""
    random = np.random.default_rng(seed)
    age, edges = random.uniform(50, 90, count), np.arange(126)
    cumulative = np.append(0, RATES["rate"].cumsum())
    natural = np.interp(
        np.interp(age, edges, cumulative) + random.exponential(size=count), cumulative, edges
    )
    old = age > 70
    excess = np.where(
        random.random(count) < cured, np.inf, (8 - 5 * old) * random.weibull(0.9, count)
    )
    if cured:
        excess /= 4
    death, end = np.minimum(natural, age + excess), age + random.uniform(4, 15, count)
    return pd.DataFrame(
        {"entry": age, "exit": np.minimum(death, end), "dead": death <= end, "old": old}
    )


def by_definition(people, diagnosis, until, step=1 / 1024):
    """In tiny steps: the weighted deaths, less the weighted expected deaths, over the weights."""
    start, end = (people[name].to_numpy() - diagnosis for name in ("entry", "exit"))
    cumulative, times = np.append(0, RATES["rate"].cumsum()), np.arange(0, until, step)[:, None]
    here, before, after = (
        np.interp(diagnosis + t, np.arange(126), cumulative) for t in (0, times, times + step)
    )
    shares = np.exp(before - here) * ((start <= times) & (times < end))
    shares /= shares.sum(axis=1, keepdims=True)
    deaths = shares * (people["dead"].to_numpy() & (end <= times + step))
    survival = np.prod(1 - deaths.sum(axis=1)) * np.exp((shares * (after - before)).sum())
    return survival, survival * np.sqrt((deaths**2).sum())


@pytest.mark.parametrize("late", [False, True])
def test_pohar_perme_follows_its_definition(late):
    people = patients(300, 0).assign(onset=lambda frame: frame["entry"])
    if late:
        people["entry"] += people.index % 3
        people = people[people["entry"] < people["exit"]]
    (row,) = fit_excess(people, life_table=RATES).check_fit([6]).itertuples()
    expected = by_definition(people, people["onset"].to_numpy(), 6)
    np.testing.assert_allclose([row.observed, row.se], expected, 2e-3)


def test_it_finds_the_net_survival_where_the_old_die_more_of_both():
    result = fit_excess(patients(8000, 1), life_table=RATES, covariates="old")
    table = result.check_fit()
    assert list(table["time"]) == [0.25, 0.5, 1, 2, 3, 5, 10]
    truth = sum(np.exp(-((table["time"] / scale) ** 0.9)) for scale in (3, 8)) / 2
    assert (abs(table["observed"] - truth) < 3 * table["se"]).all()
    standardised = result.relative_survival(table["time"], standardised=True)
    np.testing.assert_allclose(table["expected"], standardised["estimate"])
    assert not result.warnings


@pytest.mark.filterwarnings("ignore:.*does not follow")  # repeated rows magnify chance
def test_weights_check_as_repeated_rows():
    people = patients(200, 2).assign(weight=np.arange(200) % 3)
    repeated = people.loc[people.index.repeat(people["weight"])].drop(columns="weight")
    first, second = (
        fit_excess(each, life_table=RATES).check_fit([1, 5]) for each in (people, repeated)
    )
    np.testing.assert_allclose(first, second, 1e-6)


@pytest.mark.slow
def test_a_misfit_is_told_and_its_remedy_works(tmp_path):
    patients(3000, 3, cured=0.5).to_csv(tmp_path / "patients.csv", index=False)
    RATES.to_csv(tmp_path / "rates.csv", index=False)
    line = ["fit", "excess", tmp_path / "patients.csv", "--life-table", tmp_path / "rates.csv"]
    line += ["--check-fit", "--json"]

    def largest_gap(found):
        return max(abs(row["observed"] - row["expected"]) for row in found["check_fit"][:6])

    weibull = strict(run(*line).stdout)
    assert "--baseline spline --knots 3" in weibull["warnings"][0]
    spline = strict(run(*line, "--baseline", "spline", "--knots", "3").stdout)
    assert not [note for note in spline["warnings"] if "does not follow" in note]
    assert largest_gap(spline) < 0.02 < 0.04 < largest_gap(weibull)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::symidm.SymidmWarning")
def test_a_true_model_raises_no_alarm():
    results = [
        fit_excess(patients(count, seed), life_table=RATES, covariates="old", starts=1)
        for count in (250, 600, 2000)
        for seed in range(300)
    ]
    alarms = sum("does not follow" in " ".join(result.warnings) for result in results)
    print(alarms)
    assert alarms <= 2


@pytest.mark.slow_unless("spline")
@pytest.mark.parametrize(
    "options",
    [{"baseline": "spline", "knots": 2}, {"smooth": True}, {"cuts": [1, 4]}],
    ids=["spline", "smooth", "cuts"],
)
def test_a_flexible_baseline_has_the_likelihood_of_its_predictions(options):
    people = patients(400, 4)
    result = fit_excess(people, life_table=RATES, covariates="old", regression="ph", **options)
    loglik = 0.0
    for old, group in people.groupby("old"):
        time = (group["exit"] - group["entry"]).to_numpy()
        before, at, after = (
            np.log(result.relative_survival(time * k, at={"old": old})["estimate"].to_numpy())
            for k in (1 - 1e-5, 1, 1 + 1e-5)
        )
        hazard = (before - after) / (2e-5 * time) + RATES["rate"].to_numpy()[
            group["exit"].astype(int)
        ]
        loglik += at.sum() + np.log(hazard[group["dead"]]).sum()
    assert result.loglik == pytest.approx(loglik, abs=1e-5)


def test_what_cannot_be_checked():
    people = patients(200, 5)
    with pytest.raises(InputError, match="Give a life table"):
        fit_excess(people.assign(population_hazard=0.02)).check_fit()
    with pytest.raises(InputError, match="Nobody is followed beyond"):
        fit_excess(people, life_table=RATES).check_fit([20])


def test_a_life_table_that_ends_too_soon():
    people = patients(300, 6)
    people = people.assign(
        birth=2005 - people["entry"], entry=2005.0, exit=2005 + people["exit"] - people["entry"]
    )
    short = pd.concat(
        [RATES[:85].assign(year=y, rate=RATES["rate"] * k) for y, k in ((2007, 1), (2008, 0.9))]
    )
    with pytest.raises(InputError, match="--extend-life-table"):
        fit_excess(people, life_table=short)
    with pytest.warns(SymidmWarning, match="300 patients are followed beyond"):
        result = fit_excess(people, life_table=short, extend_life_table=True)
    held = RATES["rate"].clip(upper=RATES["rate"][84])
    full = pd.concat(
        [RATES.assign(year=y, rate=held * (0.9 if y > 2007 else 1)) for y in range(2004, 2021)]
    )
    expected = fit_excess(people, life_table=full)
    assert result.loglik == pytest.approx(expected.loglik)
    np.testing.assert_allclose(result.check_fit(), expected.check_fit())
    with pytest.raises(InputError, match="The ages must be in years"):
        fit_excess(patients(300, 6) * [12, 12, 1, 1], life_table=RATES, extend_life_table=True)


def test_the_advice_names_a_life_tables_own_columns():
    people, shipped = patients(200, 7), RATES.set_axis(["_age", "haz"], axis=1)
    with pytest.raises(InputError, match="--column age=_age --column rate=haz"):
        fit_excess(people, life_table=shipped)
    mapped = fit_excess(people, life_table=shipped, columns={"age": "_age", "rate": "haz"})
    assert mapped.loglik == fit_excess(people, life_table=RATES).loglik


def test_colrec_agrees_with_relsurv(reference_data):
    people, rates = (
        symidm.load(reference_data / f"cases/cohorts/{n}.csv") for n in ("colrec", "slopop")
    )
    with pytest.warns(SymidmWarning) as told:
        table = fit_excess(people, life_table=rates).check_fit([1, 5, 10])
    assert "weibull baseline does not follow the deaths" in str(told[-1].message)
    np.testing.assert_allclose(table["observed"], [0.6818, 0.4413, 0.4211], atol=5e-4)


def test_a_misfit_on_the_age_clock_is_told():
    with pytest.warns(
        SymidmWarning, match=r"exponential baseline does not follow .* from time [5-8]\d"
    ):
        fit_excess(patients(3000, 8), life_table=RATES, clock="age", baseline="exponential")
