"""The one way that inner loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


class _QuickCache(FunctionCache):
    """Numba's own cache sets up the whole compiler before it looks, which takes a third of a short command."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def compiled(function: Function) -> Function:
    """Compile `function` on first use, free of the GIL, and keep the machine code for later runs."""
    try:
        dispatcher: Any = njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither the install nor the home folder is writable.
        return cast(Function, njit(**_OPTIONS)(function))
    # These names are private to Numba. Without them, its own cache is only slower.
    if all(hasattr(_QuickCache, name) for name in ("_load_overload", "_guard_against_spurious_io_errors")):
        dispatcher._cache = _QuickCache(function)
    return cast(Function, dispatcher)


def inner(function: Function) -> Function:
    """Compile a helper that only compiled code calls. It needs no Python wrapper, which shortens the first run."""
    return cast(Function, njit(no_cpython_wrapper=True, forceinline=True, _nrt=False, **_OPTIONS)(function))
