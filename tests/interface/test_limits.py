"""Each request here would take hours or all memory, were it not refused."""

import re

import numpy as np
import pytest

import symidm
from symidm import InputError, RateModel

import samples
from commands import run

MODEL = RateModel(samples.MORTALITY | {"incidence": "0.01"})


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (["eval", "+".join(["x"] * 3000), "x=1"], "longer than 5,000 characters"),
        (["eval", "(" * 31 + "x" + ")" * 31, "x=1"], "nested more than 30"),
        ("eval x^1001 x=2", "exponent is above 1,000"),
        ("eval 2*x x=9**9**9", "exponent"),
        ("eval 2*x x=1e999999999", "out of range"),
        ("eval exp(x) x=1 --digits 1001", "1,000"),
        ("project --model bmi --ages 80 --digits 101", "1 to 100 here"),
        ("project --model bmi --ages 80 --set phi=1e999999999", "phi"),
        ("partition --model partition --years 2005 --digits 101", "1 to 100 here"),
        ("fit trv mgus2 --digits 101", "1 to 100 here"),
        ("fit idm mgus2 --baseline spline --knots 1000000", "knots"),
        ("fit trv mgus2 --strata exit", "200 strata"),
        ("fit trv mgus2 --covariates C(exit)", "levels|effects"),
        ("project --model bmi --method simulate --people 1000000000000", "100,000,000"),
        ("simulate trv --people 1000000000000", "50,000,000"),
        ("simulate idm --people 1000000000000", "50,000,000"),
        ("simulate idm --visits 1e-9", "at most 1,000"),
        ("simulate register --people 1000000000000", "50,000,000"),
        ("simulate trv-study --runs 1000000000", "number of runs"),
        ("simulate idm-study --sizes 1000000000000", "50,000,000"),
        ("simulate idm-study --runs 2 --jobs 100000", "jobs"),
        ("reproduce trv --runs 1000000000", "number of runs"),
    ],
    ids=lambda value: str(value)[:50],
)
def test_commands(command, message):
    result = run(*(command.split() if isinstance(command, str) else command))
    assert (result.exit_code, result.stdout) == (2, "")
    assert re.search(message, result.stderr), result.stderr
    assert len(result.stderr) < 1500


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: symidm.project(MODEL, range(10**12)), "at most 100,000"),
        (lambda: symidm.project(MODEL, range(2000), years=range(2000)), "at most 1,000,000"),
        (lambda: symidm.project(MODEL, np.arange(1001) / 10, digits=20), "1,000"),
        (lambda: symidm.partition(samples.lexis(), spacing=1e-9), "spacing"),
        (lambda: symidm.partition(samples.lexis(), degree=10**9), "degree"),
        (lambda: symidm.partition(samples.lexis(), bootstrap=10**12), "replicates"),
        (lambda: symidm.partition(samples.register(), last_age=10**12), "age"),
        (lambda: symidm.incidence(samples.two_surveys(), MODEL, df=10**9), "df|degrees"),
    ],
)
def test_functions(call, message):
    with pytest.raises(InputError, match=message):
        call()
