import io
import sys
import time

import pytest

from symidm.symbolic import progress
from symidm.symbolic.progress import as_a_command, tracked, working


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 0.001)
    monkeypatch.setattr(progress, "_REFRESH", 0.001)
    monkeypatch.delenv("SYMIDM_PROGRESS", raising=False)
    monkeypatch.delattr(sys, "ps1", raising=False)


def wait_for(text, seconds=20):
    end = time.monotonic() + seconds
    while text not in sys.stderr.getvalue() and time.monotonic() < end:
        time.sleep(0.002)
    return text in sys.stderr.getvalue()


@pytest.mark.parametrize(
    ("stream", "caller", "setting", "asked", "shown"),
    [
        (Terminal, "command", "", None, True),
        (Terminal, "prompt", "", None, True),
        (Notebook, "script", "", None, True),
        (io.StringIO, "script", "", True, True),
        (io.StringIO, "command", "1", None, True),
        (io.StringIO, "command", "", None, False),
        (io.StringIO, "prompt", "", None, False),
        (Terminal, "script", "", None, False),
        (Terminal, "prompt", "", False, False),
        (Terminal, "prompt", "", print, False),
        (Terminal, "command", "0", None, False),
    ],
)
def test_who_sees_progress(monkeypatch, stream, caller, setting, asked, shown):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setenv("SYMIDM_PROGRESS", setting)
    if caller == "prompt":
        monkeypatch.setattr(sys, "ps1", ">>> ", raising=False)

    def work():
        with working("Outer", progress=asked), working("Inner"):
            return wait_for("Outer > Inner", 20 if shown else 0.05)

    assert (as_a_command()(work) if caller == "command" else work)() == shown
    assert bool(sys.stderr.getvalue()) == shown


def test_the_line_counts_steps_and_is_wiped_after_an_error(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())

    def work():
        for number in tracked(range(4), "Starts", True):
            if number == 2:
                assert wait_for("[########--------] Starts 2/4")
                raise KeyError

    with pytest.raises(KeyError):
        work()
    *_, last, wiped, rest = sys.stderr.getvalue().split("\r")
    assert (wiped.strip(), rest) == ("", "")
    assert len(wiped) >= len(last.rstrip())
    with working("The next", progress=True):
        assert wait_for(":00 The next")


def test_brief_work_shows_nothing(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress, "PATIENCE", 600)
    assert list(tracked("abc", "Letters", True)) == ["a", "b", "c"]
    assert sys.stderr.getvalue() == ""


def test_a_callback_hears_of_each_step_even_within_other_work():
    steps = []
    with working("Outer"):
        list(tracked(iter("ab"), "Letters", lambda *step: steps.append(step), total=2))
    assert steps == [(1, 2), (2, 2)]
