"""What makes arithmetic on blocks of rows fast."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

# People times nodes. Smaller blocks pay more for Python, and larger ones for leaving the cache.
BLOCK_CELLS = 32_768
_MOST_THREADS = 4  # each holds a block's temporaries, and all share Python's lock

Item = TypeVar("Item")
Result = TypeVar("Result")

# glibc hands freed memory back to the system, to fault it in again for the next block, until it
# has once freed an allocation this large. The pages are never touched, so this costs nothing.
np.empty(16 << 20, np.uint8)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Waking BLAS threads for a block's small products costs more than the products."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


def in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Results come in order, so sums of them do not depend on the number of threads."""
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)
