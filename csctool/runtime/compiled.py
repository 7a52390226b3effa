"""The one way that inner loops are compiled."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

from csctool.runtime.machine_code import MachineCode, hash_source

Function = TypeVar("Function", bound=Callable[..., Any])

# For tests: every index and every vector access is checked. Such code is slow, and is never cached.
CHECKS_BOUNDS = os.environ.get("CSCTOOL_CHECK_BOUNDS") == "1"

_OPTIONS: dict[str, Any] = {
    "boundscheck": CHECKS_BOUNDS,
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}

_folders: dict[Path, str | None] = {}  # Of machine code, by the folder of its source.


def compiled(function: Function) -> Function:
    """Compile `function` on first use, free of the GIL, and keep the machine code for later runs."""
    hash_source(function.__code__.co_filename)
    dispatcher: Any = njit(**_OPTIONS)(function)
    if not CHECKS_BOUNDS and (folder := _find_cache_folder(function)):
        dispatcher._cache = MachineCode(function, folder)
    return cast(Function, dispatcher)


def inner(function: Function, *, inlined: bool = True) -> Function:
    """Compile a helper that only compiled code calls. It needs no Python wrapper, which shortens the first run."""
    hash_source(function.__code__.co_filename)
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": inlined, "_nrt": False}
    return cast(Function, njit(**options)(function))


def subroutine(function: Function) -> Function:
    """The same for a large helper, whose copies would each take time to compile and gain nothing."""
    return inner(function, inlined=False)


def _find_cache_folder(function: Callable[..., Any]) -> str | None:
    """Where Numba's own cache would be: in NUMBA_CACHE_DIR, beside the source, or in the home folder."""
    source = Path(function.__code__.co_filename).parent
    if source not in _folders:
        try:
            _folders[source] = njit(cache=True)(function).stats.cache_path
        except (RuntimeError, OSError, AttributeError):  # None of them is writable, or Numba does not tell.
            _folders[source] = None
    return _folders[source]
