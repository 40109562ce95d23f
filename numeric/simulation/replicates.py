"""Independent random replicates, with results that do not depend on how they are shared out."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from symidm.numeric.fitting.blocks import one_blas_thread
from symidm.numeric.simulation.cluster import on_cluster
from symidm.numeric.simulation.sampling import generator, require_count, require_people
from symidm.symbolic.errors import FitError, InputError, shown
from symidm.symbolic.progress import Progress, tracked

Task: TypeAlias = Callable[[np.random.Generator], Any]

_MOST_REPLICATES, _MOST_JOBS = 1_000_000, 512
_ATTEMPTS = 4


def require_study(runs: int, sizes: Sequence[int], scenarios: int) -> None:
    """There are `runs` for each size in each of the other `scenarios`."""
    most = _MOST_REPLICATES // (len(sizes) * scenarios)
    require_count(runs, "The number of runs", least=2, most=most)
    for people in sizes:
        require_people(people)


@one_blas_thread()  # its sums depend on the number of its threads
def _replicate(tasks: Sequence[Task], runs: int, root: int, number: int) -> Any:
    return tasks[number // runs](np.random.default_rng((root, number)))


@dataclass(frozen=True)
class Workers:
    """So many processes here, or else the cluster of a Dask scheduler."""

    jobs: int
    scheduler: str | None

    def __post_init__(self) -> None:
        if self.jobs != -1:
            require_count(self.jobs, "Unless it is -1, the number of jobs", most=_MOST_JOBS)
        if self.scheduler is not None and not (isinstance(self.scheduler, str) and self.scheduler):
            raise InputError(
                f"A scheduler is an address such as tcp://HOST:8786, not {shown(self.scheduler)}."
            )

    def repeat(
        self,
        tasks: Sequence[Task],
        runs: int,
        seed: int | np.random.Generator | None,
        progress: Progress | None,
        title: str = "Runs",
    ) -> list[list[Any]]:
        """For each task, the results of `runs` calls, each with a random stream of its own."""
        replicate = partial(_replicate, tasks, runs, int(generator(seed).integers(2**63)))
        results = self.each(replicate, len(tasks) * runs, progress, title)
        return [results[first : first + runs] for first in range(0, len(results), runs)]

    def each(
        self,
        function: Callable[[int], Any],
        count: int,
        progress: Progress | None,
        title: str = "Runs",
    ) -> list[Any]:
        """Its result for each number below `count`."""
        results: list[Any] = [None] * count
        # Closed, or the workers would go on for as long as an exception is kept.
        with closing(self._share_out(function, count)) as coming:
            for number, result in tracked(coming, title, progress, count):
                results[number] = result
        return results

    def _share_out(
        self, function: Callable[[int], Any], count: int
    ) -> Generator[tuple[int, Any], None, None]:
        if self.scheduler:
            return on_cluster(self.scheduler, function, count)
        return _in_processes(self.jobs, function, count)


def _numbered(function: Callable[[int], Any], number: int) -> tuple[int, Any]:
    return number, function(number)


def _in_processes(
    jobs: int, function: Callable[[int], Any], count: int
) -> Generator[tuple[int, Any], None, None]:
    """A process that is killed, as for lack of memory, takes the others with it.

    What is left is run again, in half as many. Never in this one, which would be killed instead.
    """
    from joblib import delayed, effective_n_jobs

    from symidm.numeric.simulation.processes import running

    left = dict.fromkeys(range(count))
    for _ in range(_ATTEMPTS):
        calls = (delayed(_numbered)(function, number) for number in [*left])
        try:
            with running(calls, jobs) as results:
                for number, result in results:
                    del left[number]
                    yield number, result
        except BrokenExecutor:
            jobs = max(effective_n_jobs(jobs) // 2, 2)
        else:
            return
    raise FitError(
        f"Worker processes were killed {_ATTEMPTS} times, with {len(left):,} of {count:,} runs "
        "left. Memory may be short. Take one process: --jobs 1, or jobs=1."
    )
