"""What makes arithmetic on blocks of rows fast."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

# People times nodes. Smaller blocks pay more for Python, and larger ones for leaving the cache.
BLOCK_CELLS = 32_768
_MOST_THREADS = 4  # each holds a block's temporaries, and all share Python's lock

Item = TypeVar("Item")
Result = TypeVar("Result")


@cache
def reuse_freed_memory() -> None:
    """Call it where work on large arrays begins. It changes the allocator for the whole process.

    glibc hands freed memory back to the system, to fault it in again for the next block, until it
    has once freed an allocation this large. The pages are never touched, so this costs nothing.
    """
    np.empty(31 << 20, np.uint8)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Waking BLAS threads for a block's small products costs more than the products."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


def thread_count() -> int:
    """One for each core that we may use. Clusters and joblib set OMP_NUM_THREADS to share them."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return min(max(int(asked), 1) if asked.isdecimal() else cores or 1, _MOST_THREADS)


@cache
def _helpers(_process: int) -> ThreadPoolExecutor:
    """Kept, as starting threads costs as much as a block. A forked process needs its own."""
    return ThreadPoolExecutor(_MOST_THREADS - 1, "symidm")


def in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Results come in order, so sums of them do not depend on the number of threads."""
    waiting, results = deque(enumerate(items)), {}

    def work() -> None:
        try:
            while True:
                try:
                    index, item = waiting.popleft()
                except IndexError:
                    return
                results[index] = function(item)
        finally:
            waiting.clear()  # an error or Ctrl-C stops the others too

    # The context carries NumPy's handling of floating-point errors.
    helpers = [
        _helpers(os.getpid()).submit(copy_context().run, work) for _ in range(thread_count() - 1)
    ]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return [results[index] for index in range(len(items))]
