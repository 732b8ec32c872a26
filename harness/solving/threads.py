"""Keep a run on one thread of BLAS, or of our own kernels."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _BlasLimit:
    """The limit is the whole process's, so the first run to start sets it and the last to end lifts it."""

    lock = threading.Lock()
    runs = 0
    limiter: Any = None


def _let_other_threads_set_limits() -> None:
    """From threadpoolctl 3.8, the thread that set a limit on OpenBLAS owns it, and no other can lift it."""
    from threadpoolctl import OpenBLASController

    if hasattr(OpenBLASController, "clear_controlling_thread"):
        OpenBLASController.clear_controlling_thread()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit BLAS to one thread. More would fight Numba's, and would make rounding depend on their number."""
    with _BlasLimit.lock:
        if _BlasLimit.runs == 0:
            _BlasLimit.limiter = _thread_pools().limit(limits=1, user_api="blas")
            _let_other_threads_set_limits()
        _BlasLimit.runs += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.runs -= 1
            if _BlasLimit.runs == 0:
                _BlasLimit.limiter.restore_original_limits()
                _let_other_threads_set_limits()


@contextmanager
def single_threaded_kernels() -> Iterator[None]:
    """Run the regression kernels on one thread, without starting Numba's."""
    from harness.solving.compiler.threads import threads_wanted

    token = threads_wanted.set(False)
    try:
        yield
    finally:
        threads_wanted.reset(token)
