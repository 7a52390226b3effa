"""What runs on a cluster's worker. Jobs and outcomes travel as bytes, which neither Dask nor its scheduler opens."""

import pickle
import threading
import warnings
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from typing import Any

from csctool.errors import InputError, InputWarning

_warned: dict[int, list[tuple[str, type[Warning]]]] = {}  # By the thread of each job under way.


def pack_job(function: Callable[[Any], Any], job: Any) -> bytes:
    """Bytes on which `pickle.loads` runs the job, and gives the bytes for `unpack_outcome`."""
    return pickle.dumps(_Call(pickle.dumps((function, job))))


def unpack_outcome(outcome: bytes) -> Any:
    """The job's result, with its warnings and its error raised here."""
    result, error, warned = pickle.loads(outcome)
    for message, category in warned:
        warnings.warn(message, category, stacklevel=2)
    if error is not None:
        raise InputError(error)
    return result


class _Call:
    def __init__(self, job: bytes) -> None:
        self.job = job

    def __reduce__(self) -> tuple[Any, ...]:
        return _run_job, (self.job, _read_version())


@cache
def _read_version() -> str:
    return version("csctool")


def _run_job(packed: bytes, client_version: str) -> bytes:
    # Not `catch_warnings`, which would mix up the jobs of a worker with several threads.
    warnings.showwarning = _keep_warning
    warnings.simplefilter("always", InputWarning)
    warned = _warned[threading.get_ident()] = []
    try:
        if client_version != _read_version():
            raise InputError(f"a worker has csctool {_read_version()}, but this is {client_version}; install the same")
        function, job = pickle.loads(packed)
        return pickle.dumps((function(job), None, warned))
    except InputError as error:
        cause = str(error)
    except MemoryError:
        cause = "a worker has not enough memory for it; give each worker thread 2 GB"
    except Exception as error:
        cause = f"it failed on a worker ({type(error).__name__}: {error})"
    finally:
        del _warned[threading.get_ident()]
    return pickle.dumps((None, cause, warned))


def _keep_warning(message: Warning | str, category: type[Warning], *origin: Any, **more: Any) -> None:
    if (own := _warned.get(threading.get_ident())) is not None:
        own.append((str(message), category))
    elif issubclass(category, InputWarning):  # From our pool, which serves all the jobs.
        for warned in list(_warned.values()):
            warned.append((str(message), category))
