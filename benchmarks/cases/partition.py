"""The partition of trends, which no peer has, and the excess hazard."""

import math
import os
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import quad

import symidm

from timing import Gap, cost, faster, memory, race

PEOPLE = 2_000_000


def register():
    """It is simulated in another process, so that the peak of memory is the partition's."""

    def ours(path):
        return symidm.partition(symidm.load(path))

    with tempfile.TemporaryDirectory() as folder:
        large, small = Path(folder) / "large.csv", Path(folder) / "small.csv"
        for path, people in ((large, PEOPLE), (small, PEOPLE // 10)):
            command = "simulate", "register", f"--people={people}", "--seed=1", "--out", path
            subprocess.run([sys.executable, "-m", "symidm", *command], check=True)
        ours(large)
        task = "Reading and partitioning 2 million people"
        beside = f"pandas {pd.__version__} reading"
        yield cost(task, beside, *race(lambda: ours(large), lambda: pd.read_csv(large), 3), 10)
        timed = race(lambda: ours(large), lambda: ours(small), 3)
        yield cost("The same", "A tenth of the people", *timed, 12)
    yield memory("The same")


def lexis_table():
    """The Danish men's, or else one of that size with smooth rates."""
    if folder := os.environ.get("SYMIDM_REFERENCE_DATA"):
        return "Danish men", symidm.load(Path(folder) / "denmark_men_lexis.csv")
    age, year = (each.ravel() for each in np.meshgrid(np.arange(100), np.arange(1996, 2017)))
    rates = {
        "incidence": "0.01 / (1 + exp(5 - 0.1*age))",
        "mortality_well": "exp(-10 + 0.09*age)",
        "mortality_ill": "1.8 * mortality_well",
    }
    share = symidm.project(symidm.RateModel(rates), np.arange(100) + 0.5).table["prevalence"]
    dying, share = np.exp(-10 + 0.09 * (age + 0.5)), share.to_numpy()[age]
    well, ill = 35_000 * np.exp(-dying / 0.09) * np.array([1 - share, share])
    expected = {
        "new_cases": well * 0.01 / (1 + np.exp(5 - 0.1 * (age + 0.5))),
        "deaths_well": well * dying,
        "deaths_ill": ill * 1.8 * dying,
    }
    counts = {name: np.random.default_rng(1).poisson(mean) for name, mean in expected.items()}
    return "simulated", pd.DataFrame(
        dict(age=age, year=year, years_well=well, years_ill=ill, **counts)
    )


def lexis():
    source, table = lexis_table()

    def alone():
        return symidm.partition(table, intervals=False)

    symidm.partition(table)
    task = f"A Lexis table of 100 ages and 21 years ({source}), partitioned with limits"
    yield cost(task, "The estimate alone", *race(lambda: symidm.partition(table), alone, 5), 3)


def _survival(duration, location, spread):
    return math.exp(-math.exp((math.log(duration) - location) / spread))


def nested_prevalence(year):
    """Of the bundled model, with ages counted from 65 and years from 1992."""
    accuracy, year = {"epsabs": 0, "epsrel": 1e-9}, year - 1992

    def at(age):
        def new(onset):
            when = year - age + onset
            lasting = 4 - 0.03 * onset + 0.025 * when, 1.4 - 0.005 * onset + 0.002 * when
            return (0.03 - 0.0003 * onset - 0.0004 * when) * _survival(age - onset, *lasting)

        if (first := age - year) < 0:
            old = (0.12 - 0.004 * first) * _survival(age, 3.6 - 0.02 * first, 0.8)
        else:
            old = 0.12 + 0.002 * first - 0.00008 * first**2
            old *= _survival(year, 3.6 - 0.02 * first, 0.8 + 0.004 * first)
        return math.exp(-0.07 * age) * (old + quad(new, max(first, 0), age, **accuracy)[0])

    return quad(at, 0, 35, points=[year], **accuracy)[0] * 0.07 / -math.expm1(-0.07 * 35)


def formulas():
    """SciPy has the easier task: only the trend of prevalence, where we give all 16 terms."""
    model, years = symidm.load_model("partition"), np.arange(1995, 2011)

    def ours():
        return symidm.partition(model, years).table.query(
            "measure == 'prevalence' and kind == 'trend'"
        )

    def theirs():
        return [
            (nested_prevalence(y + 1e-3) - nested_prevalence(y - 1e-3)) / 2e-3
            for y in years.tolist()
        ]

    gap = Gap(np.abs(ours()["estimate"] / theirs() - 1).max(), 1e-5, "of the trend")
    beside = "One trend, by differences of nested `quad`"
    yield faster("All terms from formulas, in 16 years", beside, *race(ours, theirs, 5), gap)


def excess():
    """A constant excess hazard with a covariate is the model that both sides have."""
    from surpyval import ExcessHazard, RateTable

    random, size = np.random.default_rng(1), 100_000
    entry, x, ages = random.uniform(50, 80, size), random.normal(size=size), np.arange(121)
    rates = np.exp(-10 + 0.09 * ages)
    lived = random.exponential(1 / (0.03 * np.exp(0.3 * x) + np.exp(-10 + 0.09 * entry)))
    patients = pd.DataFrame({"entry": entry, "exit": entry + lived.clip(max=10), "x": x})
    patients["dead"], life = lived < 10, pd.DataFrame({"age": ages, "rate": rates})

    def ours():
        fit = symidm.fit_excess(patients, baseline="exponential", covariates="x", life_table=life)
        return fit.parameters.loc["phi:x"]

    def theirs():
        table, censored = RateTable(rates, ages=ages), (lived >= 10).astype(int)
        return ExcessHazard.fit(lived.clip(max=10), x, c=censored, rate_table=table, age=entry).coef

    effect = ours()
    gap = Gap(abs(effect["estimate"] - theirs()[0]) / effect["se"], 1e-2, "of a standard error")
    beside = f"surpyval {version('surpyval')}"
    yield faster("Excess hazard, 100,000 patients", beside, *race(ours, theirs, 5), gap)
