"""Every output is checked before the work, and is never an input."""

import errno
import os
import re
import shutil
import sys
import threading
from pathlib import Path

import click
import pytest

import symidm
from symidm import InputError
from symidm.cli import files
from symidm.cli.main import main

from commands import run

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and devices")
SAVED = Path(__file__).parents[1] / "released" / "fits" / "trv.json"
CLAIMS = "import sympy, symidm\nx = sympy.Symbol('x')\nclaim = symidm.Claim('c', x + x, 2*x)\n"
# What takes free text, and is no file. Any other such argument must have a type from `files`.
NO_FILES = set(
    "at cluster columns covariates cuts derivatives encoding errors fixed id_column init "
    "intervention later_onsets name on01 on02 on12 onset_prior parameters recode scenarios "
    "scheduler sheet source strata text topic transitions values weights".split()
)


def commands_of(group=main, path=()):
    for name, command in group.commands.items():
        if isinstance(command, click.Group):
            yield from commands_of(command, (*path, name))
        else:
            yield " ".join((*path, name)), command


COMMANDS = dict(commands_of())


def of_type(command, *kinds):
    return [param for param in command.params if type(param.type) in kinds]


def line(name, **given):
    """The command with those values, and with whatever else it requires."""
    words = name.split()
    for param in COMMANDS[name].params:
        if param.name in given or param.required:
            flag = param.opts[:1] if isinstance(param, click.Option) else []
            words += [*flag, given.get(param.name, "other")]
    return words


OUTPUTS = [
    pytest.param(name, output, id=f"{name} {output.name}")
    for name, command in COMMANDS.items()
    for output in of_type(command, files.Output, files.OutputPlot)
]
PAIRS = [
    pytest.param(*each.values, source, id=f"{each.id} {source.name}")
    for each in OUTPUTS
    for source in of_type(COMMANDS[each.values[0]], files.Input)
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.csv").write_text("age,rate\n0-69,0.01\n70+,0.03\n")


@pytest.fixture
def no_work(monkeypatch):
    for name, command in COMMANDS.items():
        monkeypatch.setattr(command, "callback", lambda name=name, **_: pytest.fail(f"{name} ran"))


def contents():
    return {path: os.path.isfile(path) and path.read_bytes() for path in Path().rglob("*")}  # noqa: PTH113


def refusal(*words):
    before, result = contents(), run(*words)
    assert (result.exit_code, result.stdout, contents()) == (2, "", before)
    return result.stderr


@pytest.mark.parametrize("name", COMMANDS)
def test_whatever_may_be_a_path_is_declared_an_input_or_an_output(name):
    assert isinstance(COMMANDS[name], files.Checked)
    for param in COMMANDS[name].params:
        if not isinstance(param.type, files.Input | files.Output):
            assert not isinstance(param.type, click.Path | click.File), param.name
            assert not re.search("FILE|DATA|PATH|FOLDER|DIR", param.metavar or ""), param.name
            assert param.type is not click.STRING or param.name in NO_FILES


@pytest.mark.parametrize(("name", "output", "source"), PAIRS)
def test_no_output_is_any_input(no_work, name, output, source):
    message = refusal(*line(name, **{output.name: "./mine.csv", source.name: "mine.csv"}))
    assert f"{output.opts[0]} ./mine.csv would replace" in message
    assert f"{files.role_of(source)} mine.csv" in message


@posix
@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize(
    "other", ["{here}/mine.csv", "sub/../mine.csv", "soft", "hard", "linked/mine.csv", "mine.csv/"]
)
def test_a_file_by_another_name(no_work, other, swapped):
    Path("sub").mkdir()
    Path("soft").symlink_to("mine.csv")
    Path("hard").hardlink_to("mine.csv")
    Path("linked").symlink_to(".")
    data, save = ("mine.csv", other.format(here=Path.cwd()))[:: -1 if swapped else 1]
    assert "would replace an input, DATA" in refusal("fit", "idm", data, "--save", save)


@posix
def test_a_file_by_way_of_home_or_a_missing_folder_or_an_open_stream(no_work, monkeypatch):
    monkeypatch.setenv("HOME", str(Path.cwd()))
    assert "would replace" in refusal("fit", "idm", "~/mine.csv", "--save", "mine.csv")
    assert "would replace" in refusal("fit", "idm", "mine.csv", "--save", "no/../mine.csv")
    with Path("mine.csv").open("a") as stream:
        name = f"/dev/fd/{stream.fileno()}"
        assert "would replace" in refusal("fit", "idm", "mine.csv", "--save", name)


@pytest.mark.parametrize(
    "section", ["[tables.mortality_well]", '[rates]\n[risk_factors.bmi]\ncolumn = "rate"']
)
@pytest.mark.parametrize(
    "command",
    [
        "project --out",
        "expectancies --out",
        "incidence current_status --out",
        "partition --out",
        "fit prevalence current_status --save",
        "codegen prevalence.odds --out",
    ],
)
def test_a_table_that_a_model_names(command, section):
    Path("models").mkdir()
    Path("models/m.toml").write_text(f'{section}\nfile = "../mine.csv"\n')
    message = refusal(*command.split(), "mine.csv", "--model", "models/m.toml")
    assert f"{command.split()[-1]} mine.csv would replace an input, the model's table" in message


@pytest.mark.parametrize(
    "command",
    [
        "fit idm mgus2 --baseline weibull,h.toml,weibull --save",
        "simulate trv --baseline h.toml --out",
        "codegen trv.survival --baseline h.toml --out",
    ],
)
def test_a_file_of_a_hazard(no_work, command):
    shutil.copy(files._BUNDLED / "makeham.toml", "h.toml")
    assert "would replace an input, --baseline h.toml" in refusal(*command.split(), "h.toml")


def test_predictions_that_are_refused_leave_no_plot():
    assert "--out is for predictions" in refusal("predict", SAVED, "--plot=a.svg", "--out=a.csv")


def test_bundled_data(no_work):
    target = Path(symidm.__file__).with_name("data") / "mgus2.csv"
    assert "the bundled file" in refusal("fit", "idm", "mgus2", "--save", target)


@pytest.mark.slow
def test_a_file_of_claims_and_the_modules_beside_it(monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("claims.py").write_text("from my_lemmas import claim")
    Path("my_lemmas.py").write_text(CLAIMS)
    try:
        for name in ("claims.py", "my_lemmas.py"):
            before = contents()
            assert f"--report {name} would" in refusal("verify", "claims.py", "--report", name)
            with pytest.raises(InputError, match=f"The report {name} would replace"):
                symidm.verify("claims.py", report=Path(name))
            assert contents() == before
    finally:
        sys.modules.pop("my_lemmas", None)


@posix
@pytest.mark.parametrize("exists", [False, True])
@pytest.mark.parametrize("other", ["a.svg", "./a.svg", "link"])
@pytest.mark.parametrize("command", ["fit idm mgus2 --save", "project --out", "predict f --out"])
def test_two_outputs_in_one_file(no_work, command, other, exists):
    Path("link").symlink_to("a.svg")
    if exists:
        Path("a.svg").write_text("old")
    message = refusal(*command.split(), other, "--plot", "a.svg")
    assert f"--plot a.svg and {command.split()[-1]} {other} are one file" in message


@pytest.mark.parametrize(("name", "output"), OUTPUTS)
def test_every_output_is_checked_before_the_work(no_work, name, output):
    assert "there is no folder" in refusal(*line(name, **{output.name: "nodir/x"}))
    if output.type is files.PLOT:
        assert "Cannot write x.xlsx" in refusal(*line(name, **{output.name: "x.xlsx"}))


UNWRITABLE = {
    "no/x.svg": "there is no folder",
    "mine.csv/x.svg": "mine.csv is not a folder",
    "folder.svg": "it is a folder",
    "new.svg/": "the name of a folder",
    "kept.svg": "read-only",
    "dangling.svg": "there is no folder",
    "x" * 300 + ".svg": "too long",
    "nul\0.svg": "needs the name of a file",
}


@pytest.fixture
def obstacles():
    Path("folder.svg").mkdir()
    Path("kept.svg").touch(0o444)
    Path("dangling.svg").symlink_to("no/x.svg")


@posix
@pytest.mark.parametrize("target", [*UNWRITABLE, ""], ids=lambda name: repr(name[:16]))
def test_what_cannot_be_written(no_work, obstacles, target):
    message = refusal("fit", "idm", "mgus2", "--save", "fine.json", "--plot", target)
    assert "--plot" in message
    assert UNWRITABLE.get(target, "needs the name of a file") in message


@posix
@pytest.mark.parametrize("target", UNWRITABLE, ids=lambda name: repr(name[:16]))
@pytest.mark.slow_unless("verify")
@pytest.mark.parametrize("call", ["save", "verify", "plot"])
def test_what_cannot_be_written_from_python(obstacles, monkeypatch, call, target):
    monkeypatch.setattr("symidm.verifying._gather", lambda _: pytest.fail("The work began"))
    calls = {
        "save": lambda: symidm.load_fit(SAVED).save(target),
        "plot": lambda: symidm.plot(symidm.load_fit(SAVED), target),
        "verify": lambda: symidm.verify(report=target),
    }
    before = contents()
    with pytest.raises(InputError, match=UNWRITABLE[target]):
        calls[call]()
    assert contents() == before


@pytest.mark.parametrize("command", ["fit idm mgus2 --save x.json", "reproduce --out new/below"])
def test_a_folder_that_takes_no_files(no_work, monkeypatch, command):
    def refuse(*_, **__):  # permissions would not stop the superuser
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(Path, "touch", refuse)
    assert "no file can be made in the folder" in refusal(*command.split())


@posix
@pytest.mark.parametrize(
    ("out", "reason"),
    [
        ("mine.csv", "not a folder"),
        ("mine.csv/below", "not a folder"),
        ("dangling.svg", "not a folder"),
        pytest.param("new/" + "x" * 300, "too long", id="long"),
        ("folder.svg", "it is a folder"),
    ],
)
def test_the_folder_of_a_report(no_work, obstacles, out, reason):
    Path("folder.svg/report.html").mkdir()
    assert reason in refusal("reproduce", "--out", out)


@pytest.mark.slow
def test_the_folder_of_a_report_is_made():
    assert run(*"reproduce risk-factors --jobs 1 --out new/below".split()).exit_code == 0
    assert [path.name for path in Path("new/below").iterdir()] == ["report.html"]


@posix
def test_a_stream_that_is_not_open_for_writing(no_work):
    with Path("mine.csv").open() as stream:
        name = f"/dev/fd/{stream.fileno()}"
        assert "not open for writing" in refusal("simulate", "trv", "--out", name)


@pytest.mark.parametrize("name", ["mine.csv", "-", "weibull", "plain.xls", "x" * 120])
def test_an_earlier_output_is_replaced(name):
    for people in (50, 100):
        command = f"simulate trv --baseline gompertz --seed 1 --people {people}".split()
        assert run(*command, "--out", name).exit_code == 0
        assert Path(name).read_text() == run(*command).stdout


def test_the_name_of_a_family_is_no_input():
    Path("weibull").write_text("old")
    assert run(*"codegen lifetime.survival --baseline weibull --out weibull".split()).exit_code == 0
    assert "def " in Path("weibull").read_text()


@posix
def test_a_device_takes_two_outputs(monkeypatch):
    monkeypatch.setattr(COMMANDS["project"], "callback", lambda out, **_: click.echo(out))
    Path("null.svg").symlink_to(os.devnull)
    assert run("project", "--plot", "null.svg", "--out", os.devnull).stdout == f"{os.devnull}\n"


@posix
def test_the_check_does_not_end_a_pipe():
    os.mkfifo("pipe")
    got = []
    reader = threading.Thread(target=lambda: got.append(Path("pipe").read_text()), daemon=True)
    reader.start()
    assert run("codegen", "a*b", "--out", "pipe").exit_code == 0
    reader.join()
    assert got == [run("codegen", "a*b").stdout]
