"""A time limit on symbolic work, whose cost cannot be foreseen."""

import ctypes
import threading
import time
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")

_MOST_WAITING = 5  # times the limit, by the clock on the wall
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
    """The result of `work`, or a TimeoutError.

    The seconds are the processor's, so that a busy machine changes no result.
    """
    worker, finished, lock = threading.get_ident(), threading.Event(), threading.Lock()
    running = True
    busy, latest = time.process_time() + seconds, time.monotonic() + _MOST_WAITING * seconds

    class Expired(_Expired):
        """Of this call alone, so that limits can nest."""

    def watch() -> None:
        wait = seconds
        while not finished.wait(wait):
            wait = min(busy - time.process_time(), latest - time.monotonic())
            with lock:
                if running and wait <= 0:
                    _interrupt(worker, Expired)
            wait = _AGAIN if wait <= 0 else max(wait, _AGAIN / 10)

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
    except SystemError as error:  # a C library was interrupted, and could not pass that on
        if isinstance(error.__cause__, _Expired):
            raise TimeoutError from None
        raise
    finally:
        running = False
        finished.set()
