"""A seed gives the same numbers on one core, on two, and on a cluster that loses a worker."""

import io
import os
import socket
import subprocess
import sys
import warnings

import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster

from symidm import FitError, InputError, partition, study_idm, study_trv
from symidm.numeric.simulation import cluster as our_cluster
from symidm.numeric.simulation.replicates import Workers

import samples
from commands import run

pytestmark = pytest.mark.filterwarnings("ignore:.*too few for 95% limits")

LOCAL = {
    "host": "127.0.0.1",
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=2, silence_logs=60, **LOCAL) as started:
        yield started


@pytest.mark.slow
def test_a_study_outlives_a_worker(cluster):
    study = {"runs": 150, "gammas": [1.2], "sizes": [40, 400], "seed": 5}
    study["treatments"] = ["random"]
    with Client(cluster, set_as_default=False) as client:
        before = set(client.nthreads())
        victim = psutil.Process(cluster.workers[0].pid)

        def progress(done, total):
            if done == 1:
                victim.kill()

        there = study_trv(**study, scheduler=cluster.scheduler_address, progress=progress)
        assert len(before - set(client.nthreads())) == 1
    for jobs in (1, 2):
        pd.testing.assert_frame_equal(study_trv(**study, jobs=jobs), there, check_exact=True)
    assert there["failed"].max() > 0
    assert (there["runs"] + there["failed"] == 150).all()


@pytest.mark.slow
def test_a_bootstrap(cluster):
    here, *others = (
        partition(samples.lexis(), years=2004, bootstrap=6, seed=1, **where).table
        for where in ({}, {"jobs": 2}, {"scheduler": cluster.scheduler_address})
    )
    assert (here["lower"] < here["upper"]).any()
    for other in others:
        pd.testing.assert_frame_equal(other, here, check_exact=True)


@pytest.mark.slow
def test_the_option(cluster):
    command = "simulate idm-study --runs 3 --sds 0 --sizes 400 --seed 2 --scheduler"
    shown = pd.read_csv(io.StringIO(run(*command.split(), cluster.scheduler_address).stdout))
    here = study_idm(3, sds=[0], sizes=[400], seed=2)
    assert list(shown["bias"]) == pytest.approx(list(here["bias"]), rel=1e-14)


@pytest.mark.slow
def test_bad_input_comes_back_from_a_worker(cluster):
    with pytest.raises(InputError, match="Gamma must be positive"):
        study_trv(2, gammas=[-1], scheduler=cluster.scheduler_address)


@pytest.mark.slow
def test_a_worker_with_another_version_is_refused(cluster, monkeypatch):
    here = os.getpid()
    monkeypatch.setattr(our_cluster, "version", lambda _: "1" if os.getpid() == here else "2")
    with pytest.raises(InputError, match="lacks symidm 1"):
        study_trv(2, scheduler=cluster.scheduler_address)


@pytest.mark.slow
@pytest.mark.parametrize("has", ["none", "other code"])
def test_a_worker_that_joins_late_is_checked_too(tmp_path, has):
    spoil = {
        "none": "import sys; sys.modules['symidm'] = None",
        "other code": f"import {our_cluster.__name__} as c; c.fingerprint = lambda: 'other'",
    }
    workers = []

    def join(*_, **__):
        start = "from distributed.cli.dask_worker import main; main()"
        flags = "--no-nanny", "--no-dashboard", "--host=127.0.0.1", f"--local-directory={tmp_path}"
        command = [sys.executable, "-c", f"{spoil[has]}; {start}", empty.scheduler_address, *flags]
        workers.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))

    with LocalCluster(n_workers=0, silence_logs=60, **LOCAL) as empty, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("always", "The cluster has no workers yet")
        warnings.showwarning = join
        try:
            with pytest.raises(InputError, match=r"worker tcp://127\S+ lacks symidm"):
                study_trv(2, scheduler=empty.scheduler_address)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


@pytest.mark.slow
def test_a_killed_process_has_its_work_done_again(tmp_path):
    def square(number):
        if number == 7 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            psutil.Process().kill()
        return number**2

    assert Workers(2, None).each(square, 20, None) == [number**2 for number in range(20)]
    assert (tmp_path / "killed").exists()


@pytest.mark.slow
def test_processes_that_keep_being_killed():
    with pytest.raises(FitError, match=r"killed 4 times.*--jobs 1"):
        Workers(2, None).each(lambda _: psutil.Process().kill(), 4, None)


def test_a_scheduler_that_does_not_answer(monkeypatch):
    monkeypatch.setattr(our_cluster, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="Cannot reach a Dask scheduler"):
            study_trv(2, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def test_the_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"symidm\[dask\].*pip install distributed"):
            study_trv(2, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
