"""Dictionary files: our own format, and bare arrays of filters from other programs."""

import json
from collections.abc import Mapping
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any, cast, get_args

import numpy as np

from csctool.dictionary import Dictionary, Kind, Tree, check_atoms
from csctool.errors import InputError
from csctool.files.arrays import FITS, NPY, NPZ, choose_array, read_arrays, write_arrays
from csctool.files.faults import blame_file, read_start
from csctool.files.output import check_suffix

FORMAT = 1
_TREE_KEYS = tuple(field.name for field in fields(Tree))


def load_dictionary(path: str | PathLike[str]) -> Dictionary:
    """Read a dictionary that csctool wrote, or convolutional filters from a bare array.

    Parameters
    ----------
    path : str or path
        A file from `save_dictionary` or from the commands; or a .npy, .npz or .mat file with one array. That array is
        (m, p, p) or (p, p, m); with channels, (m, p, p, c) or (p, p, c, m); for 1-D signals, (m, p).

    Returns
    -------
    Dictionary
        With `kind` ("convolutional", "patch" or "tree"), `atoms`, `meta`, and for a tree, `tree`.

    Raises
    ------
    ValueError
        With the file's name and the cause, if it cannot be used.

    Examples
    --------
    >>> import csctool, numpy as np
    >>> np.save("filters.npy", np.random.default_rng(0).standard_normal((5, 5, 12)))
    >>> csctool.load_dictionary("filters.npy").atoms.shape
    (12, 5, 5)
    """
    path = Path(path)
    with blame_file(path):
        arrays = read_arrays(path)
        if "operator" in arrays:
            raise InputError("these are measurements, not a dictionary; `csctool learn` makes dictionaries")
        if "kind" in arrays or "format" in arrays:
            return _read_stored(arrays)
        bare = choose_array(arrays, ("atoms", "filters", "d", "dictionary"))
        from_matlab = not read_start(path).startswith((NPY, NPZ, FITS))
        return Dictionary("convolutional", _check_stored_atoms(_count_first(bare, from_matlab)))


def save_dictionary(dictionary: Dictionary, path: str | PathLike[str]) -> None:
    """Write a dictionary whole, for `load_dictionary` and for the commands' --dictionary.

    Parameters
    ----------
    dictionary : Dictionary
        From `learn`, `approx_tree` or `load_dictionary`. Its kind, atoms, meta and tree are all kept.
    path : str or path
        A name that ends in .npz. A file of that name is replaced, but only once the new one is complete.

    Raises
    ------
    ValueError
        With the file's name and the cause, if it cannot be written.

    Examples
    --------
    >>> import csctool, skimage
    >>> patches = csctool.learn(skimage.data.camera()[:64, :64], method="bpg", atoms=8, size=4, iterations=5)
    >>> csctool.save_dictionary(patches, "patches.npz")
    >>> csctool.load_dictionary("patches.npz").kind
    'patch'
    """
    if not isinstance(dictionary, Dictionary) or not isinstance(path, str | PathLike):
        raise InputError("give a dictionary from learn, approx_tree or load_dictionary, and then the path to write")
    path = Path(path)
    check_suffix(path, (".npz",))
    with blame_file(path):
        try:
            meta = json.dumps(dictionary.meta)
        except (TypeError, ValueError) as error:
            raise InputError(f"the dictionary's meta cannot be stored as JSON ({error})") from error
        _check_stored_atoms(dictionary.atoms)
    tree = {key: getattr(dictionary.tree, key) for key in _TREE_KEYS} if dictionary.tree else {}
    write_arrays(path, {"format": FORMAT, "kind": dictionary.kind, "atoms": dictionary.atoms, "meta": meta, **tree})


def _read_stored(arrays: Mapping[str, np.ndarray]) -> Dictionary:
    version = arrays.get("format", np.array(FORMAT)).ravel()[:8].tolist()
    if version != [FORMAT]:
        raise InputError(f"it is in format {str(version)[1:-1]}, but this csctool reads format {FORMAT}; upgrade it")
    _require(arrays, ("kind", "atoms"))
    kind = _read_text(arrays["kind"])
    if kind not in get_args(Kind):
        raise InputError(f"its kind is {kind[:40]!r}; expected one of {', '.join(get_args(Kind))}")
    atoms = _check_stored_atoms(arrays["atoms"])
    tree = _check_tree(arrays, len(atoms)) if kind == "tree" else None
    return Dictionary(cast(Kind, kind), atoms, _read_meta(arrays), tree)


def _require(arrays: Mapping[str, np.ndarray], keys: tuple[str, ...]) -> None:
    if missing := [key for key in keys if key not in arrays]:
        raise InputError(f"the dictionary is damaged: it lacks {', '.join(missing)}")


def _read_text(array: np.ndarray) -> str:
    value = array.item() if array.size == 1 else array
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _read_meta(arrays: Mapping[str, np.ndarray]) -> dict[str, Any]:
    try:
        meta = json.loads(_read_text(arrays["meta"])) if "meta" in arrays else {}
    except (ValueError, RecursionError):
        meta = None
    if not isinstance(meta, dict):
        raise InputError("the dictionary is damaged: its meta is not a JSON object")
    return meta


def _count_first(array: np.ndarray, from_matlab: bool) -> np.ndarray:
    """Tell the layout from which two axes are equal. Where both would do, the file's type decides."""
    if array.ndim == 5 and array.shape[3] == 1:  # SPORCO keeps an axis for the training images.
        array, from_matlab = array[:, :, :, 0], True
    if array.ndim == 2:
        return array.T if from_matlab else array
    if array.ndim not in (3, 4):
        return array
    first, last = array.shape[1] == array.shape[2], array.shape[0] == array.shape[1]
    if last and (from_matlab or not first):
        array = np.moveaxis(array, -1, 0)
    return array[..., 0] if array.shape[3:] == (1,) else array


def _check_stored_atoms(atoms: np.ndarray) -> np.ndarray:
    if atoms.ndim not in (2, 3, 4) or not atoms.size or (atoms.ndim > 2 and atoms.shape[1] != atoms.shape[2]):
        raise InputError(f"the atoms have shape {atoms.shape}; expected m square ones, as (m, p, p) or (m, p, p, c)")
    check_atoms(atoms)
    return np.ascontiguousarray(atoms, np.result_type(atoms.dtype, np.float32))


def _check_tree(arrays: Mapping[str, np.ndarray], atom_count: int) -> Tree:
    _require(arrays, _TREE_KEYS)
    tree = Tree(*(arrays[key] for key in _TREE_KEYS))
    edges = len(tree.kernels) if tree.kernels.ndim else 0

    def squares(array: np.ndarray, count: int) -> bool:
        shaped = array.ndim == 3 and len(array) == count and array.shape[1] == array.shape[2] and array.size > 0
        return shaped and array.dtype.kind in "iuf" and bool(np.isfinite(array).all())

    def whole(array: np.ndarray, count: int, low: int, high: int) -> bool:
        return array.shape == (count,) and array.dtype.kind in "iu" and bool(((low <= array) & (array < high)).all())

    sound = {
        "kernels": squares(tree.kernels, edges),
        "dilations": whole(tree.dilations, edges, 1, 2**16),
        "parents": whole(tree.parents, edges, -1, edges) and _reaches_root(tree.parents),
        "leaves": whole(tree.leaves, atom_count, 0, edges),
        "target": squares(tree.target, atom_count),
    }
    if not all(sound.values()):
        broken = next(key for key, good in sound.items() if not good)
        raise InputError(f"the tree is damaged: '{broken}' has the wrong shape or impossible values")
    return tree


def _reaches_root(parents: np.ndarray) -> bool:
    above = np.append(parents, -1).astype(int)  # Index -1 is the root, which stays where it is.
    for _ in range(len(parents).bit_length()):
        above = above[above]
    return bool((above == -1).all())
