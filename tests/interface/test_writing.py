"""An output file is written whole or not at all."""

import io
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from symidm import InputError, load
from symidm.cli.output import write_csv
from symidm.writing import whole_file

from commands import run

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


def contents(folder):
    return {file.name: file.read_text() for file in folder.iterdir()}


def in_a_process(preamble, *arguments, **settings):
    script = f"{preamble}\nfrom symidm.cli.main import main\nmain()"
    command = [sys.executable, "-B", "-c", script, *map(str, arguments)]
    return subprocess.run(command, stderr=subprocess.PIPE, text=True, timeout=120, **settings)


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_an_interrupted_write_keeps_the_old_file(tmp_path, fault):
    (tmp_path / "out.csv").write_text("old")

    def write():
        with whole_file(tmp_path / "out.csv") as stream:
            stream.write(b"half")
            raise fault

    with pytest.raises((KeyboardInterrupt, InputError)):
        write()
    assert contents(tmp_path) == {"out.csv": "old"}


@pytest.mark.slow_if("reproduce", "verify")
@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("simulate trv --out", "out.csv"),
        ("project --model duration --year 100 --out", "out.csv"),
        ("fit trv mgus2 --plot", "out.svg"),
        ("codegen trv.survival --out", "out.py"),
        ("verify risk-factors --report", "out.html"),
        ("reproduce risk-factors --jobs 1 --out", "report.html"),
    ],
)
def test_every_output_survives_a_disk_that_fills(tmp_path, monkeypatch, command, name):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / name).write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    result = run(*command.split(), tmp_path if name == "report.html" else tmp_path / name)
    assert (result.exit_code, contents(tmp_path)) == (2, {name: "old"})
    assert "no space left" in result.stderr


@pytest.mark.slow
@posix
def test_a_real_limit_on_the_size_of_files(tmp_path):
    (tmp_path / "out.csv").write_text("old")
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
    done = in_a_process(limit, "simulate", "trv", "--out", tmp_path / "out.csv")
    assert (done.returncode, contents(tmp_path)) == (2, {"out.csv": "old"})
    assert done.stderr == f"Error: Cannot write {tmp_path / 'out.csv'}: file too large.\n"


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_standard_output_on_a_full_disk():
    with Path("/dev/full").open("w") as full:
        done = in_a_process("", "simulate", "trv", stdout=full)
    assert done.returncode == 2
    assert done.stderr == "Error: Cannot write the output: no space left on device.\n"


@pytest.mark.slow_if("2")
@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_in_the_middle_of_a_write(tmp_path, number):
    (tmp_path / "out.csv").write_text("old")
    signalled = (
        "import os, signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"os.fsync = lambda _: signal.raise_signal({int(number)})"
    )
    done = in_a_process(signalled, "simulate", "trv", "--out", tmp_path / "out.csv")
    assert (done.returncode, done.stderr) == (130, "Error: Interrupted.\n")
    assert contents(tmp_path) == {"out.csv": "old"}


def test_text_that_a_spreadsheet_would_run_stays_text(tmp_path):
    table = pd.DataFrame({"=a+b": ["=1+1", "@x", "-x", "<b>"], "age": [-1.5, 2, 3, 4]})
    write_csv(table, tmp_path / "out.csv")
    lines = (tmp_path / "out.csv").read_text().splitlines()
    assert lines == ["'=a+b,age", "'=1+1,-1.5", "'@x,2.0", "'-x,3.0", "<b>,4.0"]
    assert load(tmp_path / "out.csv").to_dict("list") == table.to_dict("list")


@posix
@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1", "link"])
def test_an_open_stream_is_written_and_its_file_kept(tmp_path, name):
    (tmp_path / "link").symlink_to("/dev/stdout")
    (tmp_path / "log").write_text("old\n")
    script = (
        "from symidm.writing import whole_file\nprint('before')\n"
        f"with whole_file({name!r}) as stream: stream.write(b'new\\n')\nprint('after')"
    )
    with (tmp_path / "log").open("a") as log:
        subprocess.run([sys.executable, "-c", script], stdout=log, cwd=tmp_path, check=True)
    assert (tmp_path / "log").read_text() == "old\nbefore\nnew\nafter\n"


@posix
def test_a_link_stays_a_link(tmp_path):
    (tmp_path / "link").symlink_to("file")
    with whole_file(tmp_path / "link") as stream:
        stream.write(b"new")
    assert ((tmp_path / "link").is_symlink(), (tmp_path / "file").read_text()) == (True, "new")


@posix
@pytest.mark.parametrize("below", ["", "more.svg"])
@pytest.mark.parametrize(
    "command",
    [
        "codegen a*b --out",
        "simulate trv --people 9 --out",
        "fit trv mgus2 --plot",
        "verify risk-factors --report",
        "reproduce risk-factors --jobs 1 --out",
        "fit trv",
        "project --model",
    ],
)
def test_a_loop_of_links_gets_a_message(tmp_path, command, below):
    (tmp_path / "a.svg").symlink_to("b.svg")
    (tmp_path / "b.svg").symlink_to("a.svg")
    result = run(*command.split(), tmp_path / "a.svg" / below)
    assert (result.exit_code, "a.svg" in result.stderr) == (2, True)


@pytest.mark.slow
def test_a_label_survives_a_windows_pipe(tmp_path, mgus2):
    mgus2.assign(g=mgus2["sex"].map({"F": "<25", "M": "≥25"})).to_csv(tmp_path / "c.csv")
    pipe = {"stdout": subprocess.PIPE, "env": os.environ | {"PYTHONIOENCODING": "cp1252"}}
    done = in_a_process("", "fit", "trv", tmp_path / "c.csv", "--covariates=g", "--ages=70", **pipe)
    assert (done.returncode, done.stderr) == (0, "")
    assert r"phi:g[\u226525]" in done.stdout


def test_csv_in_a_windows_pipe_is_utf8(monkeypatch):
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), "cp1252", newline=""))
    write_csv(pd.DataFrame({"g": ["≥25", "é"]}), None)
    assert (pipe.buffer.getvalue().decode(), pipe.encoding) == ("g\n≥25\né\n", "cp1252")


@pytest.mark.parametrize("rows", [0, 3, 7])
def test_a_table_written_in_steps_has_one_header_and_every_row(tmp_path, monkeypatch, rows):
    monkeypatch.setattr("symidm.cli.output._ROWS_A_STEP", 3)
    write_csv(pd.DataFrame({"n": range(rows)}), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().split() == ["n", *map(str, range(rows))]
