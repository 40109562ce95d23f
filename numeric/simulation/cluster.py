"""Numbered calls on a Dask cluster.

Not through joblib's Dask backend: that scatters large arguments, which die with their worker.
"""

import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from importlib.metadata import version
from threading import Lock
from typing import Any

from symidm.symbolic.errors import FitError, InputError, SymidmWarning

_CONNECT_SECONDS = 15
_BATCHES_A_WORKER, _LARGEST_BATCH = 8, 25  # a lost worker then takes little work with it
_ALONE = Lock()  # a worker may have threads, and neither SymPy nor `warnings` is made for them


def _keep(function: Callable[[int], Any]) -> Callable[[int], Any]:
    return function


def _batch(numbers: range, function: Callable[[int], Any]) -> list[tuple[int, Any]]:
    with _ALONE:
        return [(number, function(number)) for number in numbers]


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs the extra symidm[dask]. Install it: pip install distributed"
        ) from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None


def _count_workers(client: Any) -> int:
    """Each must have our version, or a seed would not give the same numbers."""
    versions, ours = client.run(version, "symidm", on_error="return"), version("symidm")
    # A worker that is lost just now answers with an OSError, and does no harm.
    if others := [w for w, v in versions.items() if v != ours and not isinstance(v, OSError)]:
        raise InputError(f"The worker {others[0]} lacks symidm {ours}. Install it on every worker.")
    if not versions:
        warnings.warn("The cluster has no workers yet. Waiting for one.", SymidmWarning, 2)
    return len(versions)


def on_cluster(
    address: str, function: Callable[[int], Any], count: int
) -> Iterator[tuple[int, Any]]:
    """Each number below `count` with its result, as they come. Lost work is done again."""
    with _connect(address) as client:
        from distributed import KilledWorker, as_completed

        size = count // (_BATCHES_A_WORKER * max(_count_workers(client), 1))
        size = min(max(size, 1), _LARGEST_BATCH)
        batches = [range(first, min(first + size, count)) for first in range(0, count, size)]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # once, and on purpose
            kept = client.submit(_keep, function, pure=False)
        futures = client.map(_batch, batches, function=kept, pure=False)
        try:
            for future in as_completed(futures, loop=client.loop):
                yield from future.result()
        except KilledWorker:
            raise FitError(
                "Workers keep dying on the same replicates. Look at their memory."
            ) from None
        except (CancelledError, OSError):
            raise FitError(f"The Dask scheduler at {address} was lost.") from None
