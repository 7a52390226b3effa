"""What the program sets for its whole process, and a library must not."""

import gc
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_RARELY, _OFTEN = 200_000, 2000  # New objects between two searches for garbage.


@contextmanager
def whole_process() -> Iterator[None]:
    # Our own pool is the only source of threads, so --threads bounds them all. BLAS reads this as it loads.
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    # A polite kill unwinds as Ctrl-C does, which removes half-written files and saves what has been learned.
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # A file's name need not fit the terminal's encoding.
    # Imports make many objects and little garbage: searching them, at the start and again at exit, is wasted time.
    gc.set_threshold(_RARELY)
    try:
        yield
    finally:
        gc.freeze()


def end_start_up() -> None:
    """Search for garbage again now that the work is under way, since a dead cycle may hold an image."""
    if gc.get_threshold()[0] == _RARELY:
        gc.freeze()
        gc.set_threshold(_OFTEN)
