"""A time limit on symbolic work, whose cost cannot be foreseen."""

import ctypes
import threading
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")

_AGAIN = 0.2  # seconds; a bare `except` in a library may swallow the first interruption


class _Expired(BaseException):
    """Not an Exception, which SymPy would catch on the way."""


def _interrupt(thread: int, error: type[BaseException]) -> None:
    # Unlike an alarm signal, this works in any thread and on any system.
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(error))


def _take_interruption() -> None:
    """Python raises a pending one as it enters a function.

    Withdrawing it instead would leave a flag set, on which Python 3.11 hangs under a profiler.
    """


def within(seconds: float, work: Callable[[], Result]) -> Result:
    """The result of `work`, or a TimeoutError."""
    worker, finished, lock = threading.get_ident(), threading.Event(), threading.Lock()
    running = True

    class Expired(_Expired):
        """Of this call alone, so that limits can nest."""

    def watch() -> None:
        wait = seconds
        while not finished.wait(wait):
            with lock:
                if running:
                    _interrupt(worker, Expired)
            wait = _AGAIN

    threading.Thread(target=watch, daemon=True).start()
    try:
        try:
            return work()
        finally:
            with lock:
                running = False
            _take_interruption()
    except Expired:
        raise TimeoutError from None
    finally:
        running = False
        finished.set()
