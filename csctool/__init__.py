"""Restore images with sparse models. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from csctool.files.dictionaries import load_dictionary
    from csctool.tasks.approx_tree import approx_tree
    from csctool.tasks.cs_recover import cs_recover
    from csctool.tasks.deblur import deblur
    from csctool.tasks.denoise import denoise
    from csctool.tasks.fuse import fuse
    from csctool.tasks.inpaint import inpaint
    from csctool.tasks.learn import learn
    from csctool.tasks.sparse_code import sparse_code

__all__ = [
    "approx_tree",
    "cs_recover",
    "deblur",
    "denoise",
    "fuse",
    "inpaint",
    "learn",
    "load_dictionary",
    "sparse_code",
]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `csctool --help` loads no numeric library.
    if name not in __all__:
        raise AttributeError(f"module 'csctool' has no attribute {name!r}")
    home = "files.dictionaries" if name == "load_dictionary" else f"tasks.{name}"
    return getattr(import_module(f"csctool.{home}"), name)


def __dir__() -> list[str]:
    return list(__all__)
