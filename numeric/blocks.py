"""What makes arithmetic on blocks of rows fast."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

# People times nodes. Smaller blocks pay more for Python, and larger ones for leaving the cache.
BLOCK_CELLS = 32_768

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
