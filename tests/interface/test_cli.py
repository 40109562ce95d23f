import math
import re
import shlex
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import click
import pandas as pd
import pytest

import symidm
from symidm.cli.main import main
from symidm.derivations import topics

from commands import run, strict
from samples import cohort


@pytest.mark.slow
def test_the_bundled_cohort_fits_from_any_folder(tmp_path):
    command = [sys.executable, "-m", "symidm", "fit", "trv", "mgus2"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert all(figure in done.stdout for figure in ("-3078.285747", "2.63684", "0.17308"))
    assert not done.stderr


def test_help_imports_nothing_heavy():
    script = (
        "import sys, symidm.cli.main; print({'sympy', 'scipy', 'pandas', 'numpy'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def commands_of(group=main, path=()):
    for name, command in getattr(group, "commands", {}).items():
        yield (*path, name), command
        yield from commands_of(command, (*path, name))


@pytest.mark.parametrize(
    ("path", "command"), [*commands_of()], ids=lambda x: getattr(x, "name", "")
)
def test_help_shows_every_option_and_its_examples_run(path, command, tmp_path, monkeypatch):
    text = run(*path, "--help").stdout
    for option in command.params:
        if isinstance(option, click.Option) and not option.hidden:
            assert re.search(rf"^  (--[\w-]+, )?{option.opts[0]}[ ,\n]", text, re.MULTILINE)
    monkeypatch.chdir(tmp_path)
    cohort().drop(columns="onset").to_csv("patients.csv")
    Path("deaths.csv").write_text("age,rate\n0-69,0.01\n70+,0.03\n")
    for line in re.findall(r"^ +symidm (.*)", command.epilog or "", re.MULTILINE):
        assert run(*shlex.split(line)).exit_code == 0, line


def test_every_public_name_exists_and_is_documented():
    assert all(getattr(symidm, name).__doc__ for name in symidm.__all__)


def test_options_reach_the_fit(tmp_path, mgus2_intervals):
    path = tmp_path / "cohort.csv"
    mgus2_intervals.rename(columns={"entry": "age_in"}).to_csv(path, index=False)
    options = "--column entry=age_in --baseline weibull --covariates sex --onset-prior weibull:5,67"
    options += " --fix gamma=2 --ages 70 --at sex=F --level 0.9 --check-fit --json"
    record = strict(run("fit", "trv", path, *options.split()).stdout)
    fit = symidm.fit_trv(
        mgus2_intervals,
        baseline="weibull",
        covariates="sex",
        onset_prior="weibull:5,67",
        fixed={"gamma": 2},
    )
    assert record.keys() >= {"n", "loglik", "aic", "bic", "converged", "warnings", "check_fit"}
    assert record["parameters"]["shape"] == pytest.approx(dict(fit.intervals(0.9).loc["shape"]))
    life = fit.residual_life(70, at={"sex": "F"}, level=0.9)
    assert [row["lower"] for row in record["residual_life"]] == pytest.approx(list(life["lower"]))


def test_bad_rows_exit_2_with_file_and_lines(tmp_path):
    path = tmp_path / "cohort.csv"
    path.write_text("entry,onset,exit,dead\n50,,60,1\n\n70,,65,0\n50,,60,1\n")
    result = run("fit", "trv", path)
    assert (result.exit_code, result.stdout) == (2, "")
    assert f"{path}: 'exit' is before 'entry' in line 4 (entry 70, exit 65)" in result.stderr


def test_a_failed_fit_exits_1_and_gives_no_estimates(tmp_path):
    path = tmp_path / "cohort.csv"
    path.write_text("entry,onset,exit,dead\n50,,80,1\n60,,80,1\n70,,80,1\n")
    result = run("fit", "trv", path, "--fix", "gamma=1", "--json")
    record = strict(result.stdout)
    assert (result.exit_code, record["converged"], record["parameters"]) == (1, False, {})
    assert "did not converge" in result.stderr


def test_warnings_go_to_stderr_and_infinity_is_null():
    arguments = "fit", "trv", "mgus2", "--fix", "beta=-0.001", "--ages", "70"
    assert "Warning" not in run(*arguments).stdout
    result = run(*arguments, "--json")
    record = strict(result.stdout)
    assert record["residual_life"][0]["estimate"] is None
    assert "infinite" in record["warnings"][0]
    assert "infinite" in result.stderr


@pytest.mark.parametrize(
    "line",
    [
        "fit trv nowhere.csv",
        "fit trv mgus2 --fix gamma",
        "fit trv mgus2 --ages 70,old",
        "fit trv mgus2 --ages nan",
        "fit trv mgus2 --plot picture.doc",
        "fit trv mgus2 --plot nowhere/picture.png",
        "fit idm mgus2 --ages 70",
        "fit idm mgus2 --clock duration",
        "simulate idm --set 01:z=1",
        "project --ages 50",
        "project --model duration --ages 50",
        "project --model bmi --set psi=1",
        "fit prevalence current_status --model duration",
        "incidence current_status --model duration",
        "partition",
        "partition mgus2",
        "partition --model bmi",
        "partition --model partition --years 1990",
        "project --model partition",
        "fit excess mgus2",
        "verify alchemy",
        "reproduce alchemy",
        "simulate trv --gamma 0",
        "simulate trv-study --jobs 0",
    ],
)
def test_bad_usage_exits_2(line):
    result = run(*line.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert "Error" in result.stderr


def test_verify_reports_each_claim_and_fails_on_a_surprise(monkeypatch):
    chosen = [claim for claim in topics.TOPICS["trv"]() if "section 5" in claim.source]
    monkeypatch.setitem(topics.TOPICS, "trv", lambda: chosen)
    result = run("verify", "trv", "--json")
    refuted, proved = strict(result.stdout)["claims"]
    assert result.exit_code == 0
    assert (refuted["verdict"], refuted["expected"], proved["verdict"]) == (
        "refuted",
        "refuted",
        "proved",
    )
    assert "gamma" in refuted["counterexample"]["point"]

    chosen[1] = replace(chosen[1], stated=2 * chosen[1].stated)
    result = run("verify", "trv")
    assert result.exit_code == 1
    assert "UNEXPECTED" in result.stdout


def test_a_simulated_file_holds_the_simulated_cohort(tmp_path):
    run(
        "simulate",
        "trv",
        "--people",
        500,
        "--onset-window",
        8,
        "--seed",
        1,
        "--out",
        tmp_path / "c.csv",
    )
    expected = symidm.simulate_trv(500, onset_window=8, seed=1)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "c.csv"), expected)


def test_a_study_shows_progress(monkeypatch):
    monkeypatch.setenv("SYMIDM_PROGRESS", "1")
    monkeypatch.setattr("symidm.symbolic.progress.PATIENCE", 0)
    settings = "--runs 2 --gammas 1.2 --sizes 800 --jobs 1 --seed 1 --json"
    result = run("simulate", "trv-study", *settings.split())
    assert len(strict(result.stdout)["rows"]) == 20
    assert re.search("Runs .*[012]/2", result.stderr)


@pytest.mark.slow
def test_an_illness_death_cohort_from_simulation_to_prediction(tmp_path):
    path = tmp_path / "cohort.csv"
    run("simulate", "idm", "--set", "01:x=0.1", "--visits", "3,6,10,20", "--seed", 1, "--out", path)
    options = (
        "--on01 x --baseline weibull,gompertz,weibull --start 70 --ages 80 --at x=1 --check-fit"
    )
    record = strict(run("fit", "idm", path, *options.split(), "--json").stdout)
    effect = record["parameters"]["01:x"]
    assert abs(effect["estimate"] - 0.1) < 3.5 * effect["se"]
    assert list(record["parameters"])[:4] == [
        "01:Intercept",
        "01:x",
        "01:log_shape",
        "02:log_alpha",
    ]
    assert sum(row["estimate"] for row in record["probabilities"]) == pytest.approx(1)
    assert {row["group"] for row in record["expectancies"]} == {"x=1"}
    assert (
        "hazard_ratio"
        in run("fit", "idm", path, "--on01", "x", "--plot", tmp_path / "a.png").stdout
    )
    assert (tmp_path / "a.png").stat().st_size


def test_project_fit_and_incidence_from_files(tmp_path):
    record = strict(
        run("project", "--model", "bmi", "--ages", 80, "--set", "phi=2.8", "--json").stdout
    )
    (row,) = record["rows"]
    assert (row["age"], row["year"], row["prevalence"]) == (
        80,
        None,
        pytest.approx(0.241502, abs=1e-6),
    )
    fitted = run(
        "fit", "prevalence", "current_status", "--model", "duration", "--year", 100, "--json"
    )
    assert strict(fitted.stdout)["loglik"] == pytest.approx(-53.048045, abs=1e-6)

    model, table = tmp_path / "model.toml", tmp_path / "table.csv"
    model.write_text('[rates]\nincidence = "0.01"\nmortality_well = 0.02\nmortality_ill = "0.05"\n')
    run("project", "--model", model, "--years", "0,5", "--out", table, "--plot", tmp_path / "p.svg")
    rows = pd.read_csv(table)
    surveys = rows.assign(age_from=rows["age"] - 2, age_to=rows["age"] + 2, n=10**6)
    surveys.assign(cases=round(10**6 * rows["prevalence"])).query("age > 30").to_csv(
        table, index=False
    )
    found = run(
        "incidence", table, "--model", model, "--ages", 60, "--json", "--plot", tmp_path / "i.png"
    )
    assert strict(found.stdout)["rows"][0]["incidence"] == pytest.approx(0.01, rel=2e-3)


@pytest.mark.slow
def test_partition_and_excess_from_files(tmp_path):
    (row,) = strict(run("partition", "--model", "partition", "--years", 2005, "--json").stdout)[
        "rows"
    ]
    assert row["prevalence_trend"] == pytest.approx(sum(row["prevalence_terms"].values()))
    assert row["mortality_parts"]["Pmu"] == pytest.approx(0.01952493481717151)

    register, life = tmp_path / "register.csv", tmp_path / "life.csv"
    run("simulate", "register", "--people", 30_000, "--seed", 1, "--out", register)
    shown = run("partition", register, "--years", "2000,2001", "--plot", tmp_path / "p.png").stdout
    assert "The change from 2000 to 2001" in shown
    life.write_text(
        "age,rate\n"
        + "".join(f"{a},{math.exp(-10.2 + 0.095 * (a + 0.5))}\n" for a in range(50, 120))
    )
    fitted = run(
        "fit",
        "excess",
        register,
        "--life-table",
        life,
        "--times",
        5,
        "--json",
        "--plot",
        tmp_path / "e.png",
    )
    assert 0.7 < strict(fitted.stdout)["relative_survival"][0]["estimate"] < 0.87
