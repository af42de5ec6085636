"""One thread for the linear algebra of small matrices.

BLAS threads wait for each other by spinning. While another program holds a core, that makes the
SVD of a matrix with a hundred rows ten times slower than it is on one thread.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

_LEAST_SHARED_SIDE = 1000
# The number of threads belongs to the process, so it must be changed and restored in turn.
_turn = threading.RLock()
_controller = cache(ThreadpoolController)


@contextmanager
def threads_for(matrices: np.ndarray) -> Iterator[None]:
    if min(matrices.shape[-2:]) >= _LEAST_SHARED_SIDE:
        yield
        return
    with _turn, _controller().limit(limits=1, user_api="blas"):
        yield
