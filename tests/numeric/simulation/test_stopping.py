"""A study that is stopped says so once, and leaves neither a process nor a file."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil
import pytest

from symidm.numeric.simulation import processes
from symidm.numeric.simulation.replicates import Workers

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

PATIENCE = 120  # seconds, only so that a failure does not hang
TRV = "simulate trv-study --runs 20000 --jobs 2 --out out.csv"
# The test's own process may have been started with these signals ignored.
PREAMBLE = """
import os, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
"""
ANNOUNCE = """
from symidm.numeric.simulation import replicates
def tracked(items, *_):
    for number, item in enumerate(items):
        if not number:
            print(flush=True)
        yield item
replicates.tracked = tracked
"""
MAIN = "from symidm.cli.main import main\nmain()"


def living(session):
    found = []
    for process in psutil.process_iter():
        with suppress(OSError, psutil.Error):
            if os.getsid(process.pid) == session and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@contextmanager
def started(folder, command, *script):
    """In a session of its own, which tells its processes from all others."""
    words = [sys.executable, "-c", "\n".join([PREAMBLE, *script]), *command.split()]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(words, cwd=folder, start_new_session=True, **pipes) as parent:
        try:
            yield parent
        finally:
            for process in living(parent.pid):
                with suppress(psutil.Error):
                    process.kill()


def has_worker(parent):
    with suppress(psutil.Error):
        children = psutil.Process(parent.pid).children()
        return any("--process-name" in child.cmdline() for child in children)


def ending(parent):
    errors = parent.communicate(timeout=PATIENCE)[1]
    until(lambda: not living(parent.pid))
    return parent.returncode, errors


def assert_interrupted(parent, folder):
    assert (*ending(parent), [*folder.iterdir()]) == (130, "Error: Interrupted.\n", [])


@pytest.mark.slow
@pytest.mark.parametrize("moment", ["starting", "running"])
@pytest.mark.parametrize("send", ["kill", "killpg"])
@pytest.mark.parametrize("name", ["SIGINT", "SIGHUP", "SIGTERM"])
def test_a_signal(tmp_path, name, send, moment):
    with started(tmp_path, TRV, ANNOUNCE, MAIN) as parent:
        if moment == "starting":
            until(lambda: has_worker(parent))
        else:
            parent.stdout.readline()
        getattr(os, send)(parent.pid, getattr(signal, name))
        assert_interrupted(parent, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", ["simulate idm-study --jobs 2 --out out.csv", "reproduce trv --full --jobs 2"]
)
def test_ctrl_c_in_other_studies(tmp_path, command):
    with started(tmp_path, command, MAIN) as parent:
        until(lambda: has_worker(parent))
        os.killpg(parent.pid, signal.SIGINT)
        assert_interrupted(parent, tmp_path)


@pytest.mark.slow
def test_a_stop_before_the_calls_are_sent(tmp_path):
    script = """
from joblib import delayed
from symidm.numeric.simulation.processes import running
for _ in range(60):
    with running((delayed(abs)(number) for number in range(100)), 2):
        pass
"""
    with started(tmp_path, "", script) as parent:
        assert ending(parent) == (0, "")


@pytest.mark.slow
def test_nohup(tmp_path):
    command = "simulate trv-study --runs 30 --gammas 1.2 --sizes 1000 --jobs 2 --out out.csv"
    with started(tmp_path, command, "signal.signal(signal.SIGHUP, signal.SIG_IGN)", MAIN) as parent:
        until(lambda: has_worker(parent))
        os.killpg(parent.pid, signal.SIGHUP)
        assert ending(parent) == (0, "")
    assert "bias" in (tmp_path / "out.csv").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGHUP", "SIGKILL"])
def test_workers_end_with_a_script_that_cannot_end_them(tmp_path, name):
    with started(tmp_path, "", ANNOUNCE, "import symidm; symidm.study_trv(jobs=2)") as parent:
        parent.stdout.readline()
        parent.send_signal(number := getattr(signal, name))
        status, errors = ending(parent)
    assert (status, "Traceback" in errors) == (-number, False)


@pytest.mark.slow
def test_ctrl_c_on_a_cluster(tmp_path):
    from distributed import LocalCluster

    local = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", scheduler_kwargs=local, silence_logs=60
    ) as cluster:
        command = f"simulate trv-study --runs 200 --scheduler {cluster.scheduler_address}"
        with started(tmp_path, command, ANNOUNCE, MAIN) as parent:
            parent.stdout.readline()
            os.killpg(parent.pid, signal.SIGINT)
            assert_interrupted(parent, tmp_path)
        until(lambda: not cluster.scheduler.tasks)


@pytest.mark.slow
def test_workers_end_while_the_exception_is_kept():
    """As a notebook keeps it."""
    workers = set()

    def interrupt(*_):
        children = psutil.Process().children()
        running = (child for child in children if child.status() != psutil.STATUS_ZOMBIE)
        workers.update(child for child in running if "--process-name" in child.cmdline())
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as kept:
        Workers(2, None).each(lambda _: time.sleep(0.1), 1000, interrupt)
    assert kept.tb is not None
    assert [worker.is_running() for worker in workers] == [False, False]


def test_a_repeated_signal_counts_once(monkeypatch):
    monkeypatch.setattr(processes, "_SECONDS_OF_A_REPEAT", 1e9)
    events = []
    before = signal.signal(signal.SIGINT, lambda number, _: events.append(number))
    try:
        with processes.running([], 1):
            signal.raise_signal(signal.SIGINT)
            signal.raise_signal(signal.SIGINT)
        assert events == [signal.SIGINT]
        signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, before)
    assert events == [signal.SIGINT] * 2


def test_a_signal_waits_while_workers_start_or_stop():
    events = []
    before = signal.signal(signal.SIGINT, lambda *_: events.append("signal"))
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, ())
    try:
        with processes._uninterrupted():
            signal.raise_signal(signal.SIGINT)
            events.append("work")
    finally:
        signal.signal(signal.SIGINT, before)
    assert (events, signal.pthread_sigmask(signal.SIG_BLOCK, ())) == (["work", "signal"], blocked)
