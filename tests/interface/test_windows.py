"""On Windows formulas arrive as typed, and only the names of files are expanded."""

import os
import runpy
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import click
import pytest

from symidm.cli import files
from symidm.cli.main import main
from symidm.numeric.simulation import processes

from commands import run


@pytest.fixture(autouse=True)
def windows(tmp_path, monkeypatch):
    monkeypatch.setattr(click.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    for module in (files, processes):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32"))
    for name in ("SIGHUP", "pthread_sigmask"):
        monkeypatch.delattr(signal, name, raising=False)
    for name in ("HOME", "USERPROFILE", "STUDY"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    for name in ("a_b", "data1.csv", "fit1.json", "fit2.json", "fit[1].json"):
        Path(name).touch()


def arriving(monkeypatch, *words):
    got = {}
    monkeypatch.setattr(main.commands[words[0]], "callback", got.update)
    assert run(*words).exit_code == 0
    return got


@pytest.mark.parametrize("start", [main, lambda: runpy.run_module("symidm", run_name="__main__")])
@pytest.mark.parametrize("formula", ["a*b", "~", "$STUDY", "a[_]b"])
def test_a_formula_arrives_as_typed(monkeypatch, start, formula):
    got = {}
    monkeypatch.setattr(main.commands["codegen"], "callback", got.update)
    monkeypatch.setattr(sys, "argv", ["symidm", "codegen", formula])
    with pytest.raises(SystemExit, match="0"):
        start()
    assert got["source"] == formula


@pytest.mark.parametrize("name", ["data*.csv", "~/data1.csv", "$STUDY/d*.csv"])
def test_an_input_is_expanded_and_still_protected(monkeypatch, name):
    assert Path(arriving(monkeypatch, "partition", name)["data"]).samefile("data1.csv")
    assert "would replace" in run("partition", name, "--out", "~/data1.csv").stderr


def test_an_output_is_expanded(monkeypatch, tmp_path):
    assert arriving(monkeypatch, "project", "--out", "~/new.csv")["out"] == tmp_path / "new.csv"


def test_a_pattern_with_several_matches(monkeypatch):
    got = arriving(monkeypatch, "compare", "fit?.json", "fit[1].json", "none*")
    assert got["files"] == ("fit1.json", "fit2.json", "fit[1].json", "none*")
    result = run("predict", "fit?.json")
    assert (result.exit_code, "matches 2 files" in result.stderr) == (2, True)


def test_elsewhere_the_shell_has_had_its_turn(monkeypatch):
    monkeypatch.setattr(files.sys, "platform", "linux")
    assert arriving(monkeypatch, "partition", "data*.csv")["data"] == "data*.csv"


@pytest.mark.slow
def test_a_study_needs_no_signals_of_posix():
    command = "simulate trv-study --runs 2 --gammas 1.2 --sizes 1000 --seed 1 --jobs 1"
    result = run(*command.split())
    assert (result.exit_code, "bias" in result.stdout) == (0, True)


def test_a_worker_ignores_ctrl_c(monkeypatch):
    handlers = {}
    monkeypatch.setattr(signal, "signal", handlers.__setitem__)
    processes._prepare_worker(os.getppid())
    assert handlers == {signal.SIGINT: signal.SIG_IGN}
