"""Independent random replicates, with results that do not depend on how they are shared out."""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import TypeVar

import numpy as np

from symidm.numeric.presentation import Progress
from symidm.numeric.sampling import generator, require_count, require_people
from symidm.symbolic.errors import InputError

Result = TypeVar("Result")

_MOST_REPLICATES = 1_000_000


def require_study(runs: int, sizes: Sequence[int], scenarios: int) -> None:
    """There are `runs` for each size in each of the other `scenarios`."""
    most = _MOST_REPLICATES // (len(sizes) * scenarios)
    require_count(runs, "The number of runs", least=2, most=most)
    for people in sizes:
        require_people(people)


def run_replicates(
    tasks: Sequence[Callable[[np.random.Generator], Result]],
    seed: int | np.random.Generator | None,
    jobs: int,
    progress: Progress | None,
) -> list[Result]:
    """Call each task with a random stream of its own."""
    from joblib import Parallel, delayed

    if not isinstance(jobs, Integral) or not (jobs == -1 or jobs >= 1):
        raise InputError(f"The number of jobs is from 1 up, or -1 for one a core; got {jobs!r}.")
    root = int(generator(seed).integers(2**63))
    calls = (delayed(task)(np.random.default_rng((root, i))) for i, task in enumerate(tasks))
    results = []
    for result in Parallel(jobs, return_as="generator")(calls):
        results.append(result)
        if progress:
            progress(len(results), len(tasks))
    return results
