"""Worker processes that leave signals to their parent, and that end with it."""

import math
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import partial
from multiprocessing import resource_tracker
from queue import Empty
from typing import Any

from joblib import Parallel
from joblib.parallel import LokyBackend

_SECONDS_BETWEEN_LOOKS = 0.25
_SECONDS_FOR_SENDER = 0.5
_SECONDS_OF_A_REPEAT = 1.0


def _signals(*names: str) -> list[signal.Signals]:
    return [getattr(signal, name) for name in names if hasattr(signal, name)]


def _block_terminal_signals() -> None:
    """A terminal sends them to the workers too. These inherit the block, even while they start."""
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK, _signals("SIGINT", "SIGHUP"))


@contextmanager
def _intercepted(instead: Callable[..., None]) -> Iterator[None]:
    """`instead` gets Python's handler of a signal to stop, and then that handler's arguments."""
    with ExitStack() as afterwards:
        if threading.current_thread() is threading.main_thread():
            for number in _signals("SIGINT", "SIGTERM", "SIGHUP"):
                if callable(handler := signal.getsignal(number)):
                    afterwards.callback(signal.signal, number, handler)
                    signal.signal(number, partial(instead, handler))
        yield


def _without_repeats() -> AbstractContextManager[None]:
    """A terminal that closes may signal twice, and the second would make joblib skip its stop."""
    last = -math.inf

    def handle(handler: Callable[..., None], *arguments: Any) -> None:
        nonlocal last
        if time.monotonic() - last > _SECONDS_OF_A_REPEAT:
            last = time.monotonic()
            handler(*arguments)

    return _intercepted(handle)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Signals wait until the end, as a worker that is half started or half stopped is lost."""
    waiting: list[int] = []

    def deliver() -> None:
        if waiting:
            signal.raise_signal(waiting[0])

    with ExitStack() as afterwards:
        afterwards.callback(deliver)
        # A block is not enough: another thread would take the signal, for this one to handle.
        afterwards.enter_context(_intercepted(lambda _, number, __: waiting.append(number)))
        if hasattr(signal, "pthread_sigmask"):
            before = signal.pthread_sigmask(signal.SIG_BLOCK, ())
            afterwards.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        _block_terminal_signals()
        yield


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_SECONDS_BETWEEN_LOOKS)
    os._exit(1)


def _prepare_worker(parent: int) -> None:
    if sys.platform == "win32":  # which blocks no signals, and keeps the number of a dead parent
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    else:  # a parent that is killed outright cannot end its workers
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


class _Backend(LokyBackend):
    def configure(self, *arguments: Any, **settings: Any) -> Any:
        settings |= {"initializer": _prepare_worker, "initargs": (os.getpid(),)}
        jobs = super().configure(*arguments, **settings)
        if sys.platform != "win32":
            # Python lifts the block as it starts this process, so that must precede the workers.
            resource_tracker.ensure_running()
            _block_terminal_signals()
        return jobs

    def abort_everything(self, ensure_ready: bool = True) -> None:
        calls = getattr(self._workers, "_call_queue", None)
        with _uninterrupted():
            self._drop_unsent_calls()
            super().abort_everything(ensure_ready)
            # If Python exits while this thread frees the queue, it warns of a leaked semaphore.
            if sender := getattr(calls, "_thread", None):
                sender.join(_SECONDS_FOR_SENDER)

    def _drop_unsent_calls(self) -> None:
        """Or loky forgets them as it kills the workers, then looks them up, and prints a KeyError.

        That needs its private names. Should they change, only the traceback comes back.
        """
        with suppress(AttributeError, Empty), self.parallel._lock:
            while True:
                self._workers._work_ids.get_nowait()


@contextmanager
def running(calls: Iterable[Any], jobs: int) -> Iterator[Iterator[Any]]:
    """The results of joblib's delayed `calls`, as they come. To leave early ends the workers."""
    with _without_repeats(), ExitStack() as afterwards:
        with _uninterrupted():
            results = Parallel(jobs, _Backend(), return_as="generator_unordered")(calls)
            afterwards.callback(_close, results)
        yield results


def _close(results: Any) -> None:
    with warnings.catch_warnings(action="ignore"):  # that results were not used
        results.close()
