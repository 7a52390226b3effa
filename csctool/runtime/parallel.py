"""One thread pool for every solver.

Work is cut into pieces that do not depend on the number of threads, and BLAS runs on one thread inside each piece.
That is what makes a result the same for any `--threads`.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from csctool.runtime.progress import watch_progress

Item = TypeVar("Item")
Result = TypeVar("Result")

_thread_limit: int | None = None
_worker = threading.local()
_blas_lock = threading.Lock()
_blas_holders = 0
_blas_limiter: Any = None


def thread_count() -> int:
    """The threads that a solver may use."""
    if getattr(_worker, "busy", False):
        return 1
    if _thread_limit:
        return _thread_limit
    asked = os.environ.get("CSCTOOL_THREADS", "")
    if asked.isdecimal() and int(asked):
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def limit_threads(count: int | None) -> Iterator[None]:
    """Bound the whole process to `count` threads; None keeps the present bound."""
    global _thread_limit
    before, _thread_limit = _thread_limit, count or _thread_limit
    try:
        yield
    finally:
        _thread_limit = before


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, until the last of any overlapping holders leaves. Works as a decorator too."""
    global _blas_holders, _blas_limiter
    with _blas_lock:
        if not _blas_holders:
            with _controlling_blas() as libraries:
                _blas_limiter = libraries.limit(limits=1, user_api="blas")
        _blas_holders += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_holders -= 1
            if not _blas_holders:
                with _controlling_blas():
                    _blas_limiter.restore_original_limits()


def run_each(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return `function` of each item, in order, computed on the pool. A nested call stays on its own thread."""
    pieces = list(items)
    with serial_blas(), watch_progress(None):  # As on the pool's threads, which have no listener.
        if len(pieces) < 2 or thread_count() == 1:
            return [function(piece) for piece in pieces]
        futures = [_get_pool(thread_count()).submit(function, piece) for piece in pieces]
        try:
            wait(futures, return_when="FIRST_EXCEPTION")
            return [future.result() for future in futures]
        finally:
            for future in futures:
                future.cancel()


@contextmanager
def _controlling_blas() -> Iterator[Any]:
    """Newer threadpoolctl ignores every thread but the one that last set a limit, until that one lets go."""
    libraries = _find_blas("scipy.linalg" in sys.modules)
    yield libraries
    for library in libraries.lib_controllers:
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()


@cache
def _find_blas(with_scipy: bool) -> Any:
    # Looking for libraries takes milliseconds, so it is redone only once SciPy has loaded its own BLAS.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@cache
def _get_pool(size: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(size, "csctool", initializer=lambda: setattr(_worker, "busy", True))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_get_pool.cache_clear)  # A child inherits the pool but none of its threads.
