"""Shortens a first run: another process compiles a large kernel, while this one compiles those that come before it."""

import atexit
import gc
import os
import subprocess
import sys
import threading
from contextlib import suppress
from importlib import import_module
from typing import Any

import numba

from csctool.runtime import process
from csctool.runtime.machine_code import MachineCode
from csctool.runtime.parallel import thread_count

_lock = threading.Lock()


def compile_ahead(kernel: Any, signature: str) -> None:
    """Start on `kernel`, if it has never been compiled. If that fails, its first call compiles it as usual."""
    cache = getattr(kernel, "_cache", None)
    if not (process.is_ours and isinstance(cache, MachineCode)) or thread_count() == 1 or kernel.signatures:
        return
    with _lock, suppress(OSError):
        if cache.helper is None and not cache.has_files():
            command = [sys.executable, "-P", "-m", __name__, kernel.__module__, kernel.__name__, signature]
            settings = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            nowhere = subprocess.DEVNULL
            cache.helper = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere, env=settings)
            atexit.register(cache.helper.kill)


def parse_signature(signature: str) -> tuple[Any, ...]:
    """From words such as `int64` and `float32:2`, which is a contiguous array with two axes."""
    words = (word.partition(":") for word in signature.split())
    return tuple(
        numba.types.Array(getattr(numba, kind), int(axes), "C") if axes else getattr(numba, kind)
        for kind, _, axes in words
    )


if __name__ == "__main__":
    gc.disable()
    getattr(import_module(sys.argv[1]), sys.argv[2]).compile(parse_signature(sys.argv[3]))
    os._exit(0)  # The command is waiting, and the compiler's objects take long to free.
