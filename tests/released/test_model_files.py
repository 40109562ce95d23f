"""Model files of format 1 open whole. The files in `models/` are never edited, only added to."""

import math
from pathlib import Path
from statistics import fmean

import pytest

import symidm


def model(name):
    return symidm.load_model(Path(__file__).with_name("models") / f"{name}.toml")


def prevalence(name, age, **options):
    return symidm.project(model(name), age, **options).table["prevalence"][0]


def test_rates_give_what_the_release_gave():
    assert prevalence("bmi", 80) == pytest.approx(0.2498264174, rel=1e-8)
    assert prevalence("duration", 80, years=100) == pytest.approx(0.1909533813, rel=1e-8)


def test_every_kind_of_risk_factor_keeps_its_meaning():
    per_level = (70 - 20) / 1000  # with equal mortalities, exp(-per_level*level) stay well
    normal = math.exp(-3 * per_level + (0.1 * per_level) ** 2 / 2)
    smoker = 0.75 + 0.25 * math.exp(-4 * per_level)
    samples = fmean(math.exp(-level * per_level) for level in (1 + 0.5, 2 + 1.5))
    assert prevalence("factors", 70) == pytest.approx(1 - normal * smoker * samples, rel=1e-8)


def test_a_rate_ratio_keeps_its_meaning():
    assert prevalence("rate_ratio", 50) == pytest.approx(-math.expm1(-0.5), rel=1e-8)


@pytest.mark.slow
def test_a_partition_gives_what_the_release_gave():
    (row,) = symidm.partition(model("partition"), years=2005).to_dict()["rows"]
    assert row["prevalence_trend"] == pytest.approx(0.00577384851, rel=1e-8)
    assert row["mortality_trend"] == pytest.approx(0.000308372591, rel=1e-8)


@pytest.mark.parametrize("name", ["makeham", "started_hazard"])
def test_a_hazard_gives_what_the_release_gave(name, mgus2):
    assert symidm.fit_trv(mgus2, baseline=model(name)).loglik == pytest.approx(-3075.728716, 1e-9)
