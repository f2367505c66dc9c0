"""Compile kernels, and share a kernel's rows among as many threads as torch uses."""

import os
import threading
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numba
import torch

# Fewer values than this are done before a second thread would have started.
FEWEST_FOR_THREADS = 2**15

_PROCESS = os.getpid()
# One of Numba's thread pools must not be entered twice at once.
_POOL = threading.Lock()


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Products may fuse with sums, and nothing else is reordered unless ``fastmath`` says so."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}} | options
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # there is no folder that it may write to
        return numba.njit(function, **options)


class Threaded:
    """A kernel whose outer loop is a ``numba.prange``. Its first argument sets the amount of work.

    It runs on one thread in a forked process, where OpenMP would hang.
    """

    def __init__(self, function: Any) -> None:
        twin = FunctionType(function.__code__, function.__globals__, function.__name__)
        twin.__qualname__ = f"{function.__qualname__}_threaded"  # it names the cache's file
        self.serial, self.parallel = compiled(function), compiled(twin, parallel=True)

    def __call__(self, *arguments: Any) -> None:
        threads = min(torch.get_num_threads(), numba.config.NUMBA_NUM_THREADS, len(arguments[0]))
        is_worth = threads > 1 and arguments[0].size >= FEWEST_FOR_THREADS
        if not (is_worth and os.getpid() == _PROCESS and _POOL.acquire(blocking=False)):
            self.serial(*arguments)
            return
        wanted = torch.get_num_threads()
        try:
            numba.set_num_threads(threads)
            self.parallel(*arguments)
        finally:
            torch.set_num_threads(wanted)  # the two can share one OpenMP
            _POOL.release()
