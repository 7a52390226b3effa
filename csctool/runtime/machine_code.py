"""Keeps machine code between runs, and gives it back only if it is whole and was built from today's sources.

Numba's own cache watches one source file, trusts what it reads, and sets up the whole compiler before it looks, which
takes a third of a short command. This one needs private names of Numba. Without them, every run compiles.
"""

import os
import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib import metadata
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

_SEAL_BYTES = sha256().digest_size
_PATIENCE = 30  # Seconds.


@cache
def hash_source(file: str) -> bytes:
    """First called on import, so that a later edit is not taken for what this process runs."""
    try:
        return sha256(Path(file).read_bytes()).digest()
    except OSError:
        return uuid.uuid4().bytes  # What cannot be read may have changed.


# The compiler's options and the vector instructions, whose operators no kernel names.
_RUNTIME = [hash_source(str(Path(__file__).with_name(name))) for name in ("compiled.py", "simd.py")]


class MachineCode:
    """One kernel's cache, as Numba's dispatcher calls it. A file holds a hash of sources and code, then the code."""

    def __init__(self, function: Any, cache_path: str) -> None:
        self._function, self.cache_path = function, cache_path
        self._name = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"
        self.helper: Any = None  # A process that is compiling the kernel.

    def has_files(self) -> bool:
        return any(Path(self.cache_path).glob(f"{self._name}-*.nbc"))

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # A failed load is a miss.
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            if self.helper:
                self.helper.wait(_PATIENCE)
            stored = self._path(signature, context.codegen()).read_bytes()
            seal, code = stored[:_SEAL_BYTES], stored[_SEAL_BYTES:]
            if seal == self._seal(code):
                rtsys.initialize(context)
                return CompileResult._rebuild(context, *pickle.loads(code))
        context.refresh()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        draft = Path(self.cache_path, f"{uuid.uuid4().hex}.tmp")
        with suppress(Exception):  # A failed save only costs the next run time.
            from numba.core.serialize import dumps

            if not result.library.has_dynamic_globals:  # Those are addresses in this process.
                code = dumps(result._reduce())
                draft.write_bytes(self._seal(code) + code)
                draft.replace(self._path(signature, result.codegen))
        with suppress(OSError):
            draft.unlink()

    def _path(self, signature: Any, codegen: Any) -> Path:
        fields = [getattr(kind, "fields", None) for kind in signature]  # A named tuple's are not in its type's name.
        target = codegen.magic_tuple(), sys.implementation.cache_tag
        variant = sha256(repr((signature, fields, target)).encode()).hexdigest()
        return Path(self.cache_path, f"{self._name}-{variant[:16]}.nbc")

    def _seal(self, code: bytes) -> bytes:
        return sha256(b"".join([_list_versions(), *_RUNTIME, *_list_ingredients(self._function, set()), code])).digest()


@cache
def _list_versions() -> bytes:
    own = None
    with suppress(metadata.PackageNotFoundError):
        own = metadata.version("csctool")
    settings = [os.environ.get(f"NUMBA_{name}") for name in ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE")]
    return repr((own, numba.__version__, llvmlite.__version__, np.__version__, settings)).encode()


def _list_ingredients(function: Any, seen: set[Any]) -> Iterator[bytes]:
    """The source of a function and of the helpers that it calls, and the constants that they read, from any file."""
    seen.add(function)
    yield hash_source(function.__code__.co_filename)
    names = list(_list_names(function.__code__))
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    modules = [vars(value) for value in values if isinstance(value, ModuleType) and value is not np]
    values += [module[name] for module in modules for name in names if name in module]
    values += [*(function.__defaults__ or ()), *(cell.cell_contents for cell in function.__closure__ or ())]
    for value in values:
        if hasattr(value, "py_func"):
            yield from () if value.py_func in seen else _list_ingredients(value.py_func, seen)
        elif isinstance(value, np.ndarray):
            yield repr((value.dtype, value.shape)).encode() + value.tobytes()
        elif not (callable(value) or isinstance(value, ModuleType)):
            yield repr(value).encode()
        elif hasattr(value, "_fields"):
            yield repr(value._fields).encode()


def _list_names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _list_names(constant)
