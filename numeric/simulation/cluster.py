"""Numbered calls on a Dask cluster.

Not through joblib's Dask backend: that scatters large arguments, which die with their worker.
"""

import pickle
import warnings
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError
from functools import cache
from hashlib import sha256
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from threading import Lock
from typing import Any

from symidm.symbolic.errors import FitError, InputError, SymidmWarning
from symidm.symbolic.notes import Note

_CONNECT_SECONDS = 15
_BATCHES_A_WORKER, _LARGEST_BATCH = 8, 25  # a lost worker then takes little work with it
_ALONE = Lock()  # a worker may have threads, and neither SymPy nor `warnings` is made for them


@cache
def fingerprint() -> str:
    """Of the code that computes. Two checkouts may differ, and have one version."""
    digest = sha256()
    for package in map(import_module, ("symidm.symbolic", "symidm.numeric")):
        for path in sorted(Path(package.__path__[0]).rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def run_batch(numbers: range, packed: bytes) -> list[tuple[int, Any]]:
    with _ALONE:
        function = pickle.loads(packed)
        return [(number, function(number)) for number in numbers]


def _guarded_batch() -> Callable[..., Any]:
    """A task that needs nothing of ours to arrive, as a nested function is sent whole.

    It gives None on a worker with another symidm or none, where a seed would not give the same
    numbers. Workers may join at any time, so each task looks for itself.
    """
    ours = version("symidm"), fingerprint()

    def batch(numbers: range, packed: bytes = b"") -> Any:
        try:
            cluster = import_module("symidm.numeric.simulation.cluster")
            if (version("symidm"), cluster.fingerprint()) != ours:
                return None
        except (ImportError, AttributeError):
            return None
        return cluster.run_batch(numbers, packed) if numbers else []

    return batch


def _unfit(worker: str) -> InputError:
    return InputError(
        f"{worker} lacks symidm {version('symidm')} as it is here. Install the same on every "
        "worker, and start them again."
    )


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


def _count_workers(client: Any, batch: Callable[..., Any]) -> int:
    # A worker that is lost just now answers with an OSError, and does no harm.
    answers = client.run(batch, range(0), on_error="return")
    if others := [w for w, a in answers.items() if a != [] and not isinstance(a, OSError)]:
        raise _unfit(f"The worker {others[0]}")
    if not answers:
        warnings.warn(
            Note("no_workers", "The cluster has no workers yet. Waiting for one."), SymidmWarning, 2
        )
    return len(answers)


def on_cluster(
    address: str, function: Callable[[int], Any], count: int
) -> Generator[tuple[int, Any], None, None]:
    """Each number below `count` with its result, as they come. Lost work is done again."""
    with _connect(address) as client:
        import cloudpickle
        from distributed import KilledWorker, as_completed

        batch = _guarded_batch()
        size = count // (_BATCHES_A_WORKER * max(_count_workers(client, batch), 1))
        size = min(max(size, 1), _LARGEST_BATCH)
        batches = [range(first, min(first + size, count)) for first in range(0, count, size)]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # once, and on purpose
            kept = client.submit(bytes, cloudpickle.dumps(function), pure=False)
        futures = client.map(batch, batches, packed=kept, pure=False)
        try:
            for future in as_completed(futures, loop=client.loop):
                if (results := future.result()) is None:
                    holders = client.who_has([future]).get(future.key) or ["that joined late"]
                    raise _unfit(f"The worker {holders[0]}")
                yield from results
        except KilledWorker:
            raise FitError(
                "Workers keep dying on the same replicates. Look at their memory."
            ) from None
        except (CancelledError, OSError):
            raise FitError(f"The Dask scheduler at {address} was lost.") from None
