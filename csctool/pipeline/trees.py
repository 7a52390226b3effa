"""Fits a convolutional tree, which is a fast transform, to a family of atoms."""

import math
from dataclasses import asdict, dataclass

import numpy as np

from csctool.dictionary import Dictionary, check_atoms
from csctool.errors import InputError, check_choice, check_positive, check_whole, warn
from csctool.sparse.tree import fitting, measures, targets
from csctool.sparse.tree.layout import Layout, cap_dilations, cluster_atoms, grow_dilations, lay_out

# Each family's atoms, its pyramid, and the most levels whose atoms fit in memory.
_FAMILIES = {
    "curvelet": (targets.curvelet_atoms, targets.curvelet_pyramid, 6),
    "wavelet-packet": (targets.packet_atoms, targets.packet_pyramid, 4),
}
_FAMILY_LEVELS, _DICTIONARY_LEVELS = 3, 2
_MOST = 16  # Of the radius, the edges per tile, and the levels.
_MOST_ATOMS = 4096
_MOST_BYTES = 4e9
_TOLERABLE_LOSS = 0.03  # Of the target's energy, beyond the tree's reach.
_PREPARATION = ("features", "normalise")  # What a dictionary expects of its images stays true of its tree.


@dataclass(frozen=True, kw_only=True)
class TreeOptions:
    radius: int = 1
    edges_per_tile: int = 2
    levels: int | None = None
    method: str = "auto"
    start: str = "dirac"
    norm_bound: float | None = None
    restarts: int = 1
    seed: int = 0


def approximate(target: str | Dictionary | np.ndarray, options: TreeOptions) -> Dictionary:
    _check(options)
    aimed, layout = _plan_for_family(target, options) if isinstance(target, str) else _plan_for_atoms(target, options)
    _warn_of_reach(aimed, layout.reach)
    by_palmtree = options.method == "palmtree" or options.norm_bound is not None
    optimiser = fitting.palmtree(options.norm_bound or math.inf) if by_palmtree else fitting.GAUSS_NEWTON
    fit, errors = fitting.fit_tree(layout, aimed, optimiser, options.start == "random", options.restarts, options.seed)

    tree = layout.tree(fit.kernels, aimed)
    atoms = measures.compose_atoms(tree)
    if not atoms.any():
        raise InputError("the norm bound is so low that the fitted atoms vanish; raise it to 1 or more")
    support = int(measures.count_supports(aimed).sum())
    source = target.meta if isinstance(target, Dictionary) else {}
    meta = {
        "target": target if isinstance(target, str) else "dictionary",
        **{key: source[key] for key in _PREPARATION if key in source},
        **{key: value.item() if isinstance(value, np.generic) else value for key, value in asdict(options).items()},
        "levels": len(layout.layers) // int(options.edges_per_tile),
        "method": "palmtree" if by_palmtree else "gauss-newton",
        "kernels": len(tree.kernels),
        "iterations": fit.iterations,
        "nre": fit.nre,
        "restart_nre": errors,
        "effective_support": support,
        "gain": support / tree.kernels.size,
        "psnr": [float(psnr) if np.isfinite(psnr) else None for psnr in measures.psnr_star(atoms, aimed)],
    }
    return Dictionary("tree", atoms, meta, tree)


def _plan_for_family(name: str, options: TreeOptions) -> tuple[np.ndarray, Layout]:
    if name not in _FAMILIES:
        raise InputError(
            f"there is no target {name!r}; choose {' or '.join(_FAMILIES)}, or read a file with load_dictionary"
        )
    make_atoms, make_pyramid, most_levels = _FAMILIES[name]
    levels = options.levels or _FAMILY_LEVELS
    if levels > most_levels:
        raise InputError(f"the {name} atoms of {levels} levels would not fit in memory; use at most {most_levels}")
    layout = lay_out(make_pyramid(levels), grow_dilations(levels, options.edges_per_tile), options.radius)
    _check_memory(layout)
    return make_atoms(levels).astype(np.float32), layout


def _plan_for_atoms(target: Dictionary | np.ndarray, options: TreeOptions) -> tuple[np.ndarray, Layout]:
    atoms = _check_target(target)
    levels = options.levels or _DICTIONARY_LEVELS
    dilations = cap_dilations(levels, options.edges_per_tile, options.radius, atoms.shape[1] // 2)
    layout = lay_out(cluster_atoms(atoms, levels), dilations, options.radius)
    _check_memory(layout)
    return atoms, layout


def _check_target(target: Dictionary | np.ndarray) -> np.ndarray:
    if isinstance(target, Dictionary) and target.kind == "patch":
        raise InputError(
            "a patch dictionary cannot be a target, since its atoms are not convolved with an image; "
            "learn a convolutional one with method lobcod"
        )
    atoms = target.atoms if isinstance(target, Dictionary) else target
    if not isinstance(atoms, np.ndarray) or atoms.dtype.kind not in "biuf":
        raise InputError(f"the target must be {', '.join(_FAMILIES)}, a dictionary, or an array of real atoms")
    if atoms.shape[3:] == (1,):
        atoms = atoms[..., 0]
    if atoms.ndim == 4:
        raise InputError(f"the atoms have {atoms.shape[3]} channels, but a tree has one; learn a dictionary in grey")
    if atoms.ndim != 3 or atoms.shape[1] != atoms.shape[2] or not atoms.size:
        raise InputError(f"the atoms have shape {atoms.shape}; a tree needs m square ones, as (m, p, p)")
    if len(atoms) > _MOST_ATOMS:
        raise InputError(f"there are {len(atoms)} atoms; a tree takes at most {_MOST_ATOMS}")
    check_atoms(atoms)
    if not 1e-20 < float(np.abs(atoms, dtype=float).max()) < 1e20:
        raise InputError("the atoms hold extreme values; scale them to a norm of about 1")
    return atoms.astype(np.float32)


def _check(options: TreeOptions) -> None:
    check_whole("radius", options.radius, 1, _MOST)
    check_whole("edges per tile", options.edges_per_tile, 1, _MOST)
    check_whole("levels", options.levels, 1, _MOST, optional=True)
    check_whole("restarts", options.restarts)
    check_whole("seed", options.seed, 0)
    check_choice("method", options.method, ("auto", "palmtree"))
    check_choice("start", options.start, ("dirac", "random"))
    check_positive("the norm bound", options.norm_bound, optional=True)


def _check_memory(layout: Layout) -> None:
    """The normal equations grow with the square of the taps on a path, and the spectra with that of the reach."""
    depth, taps = len(layout.layers), len(layout.layers[0].taps) ** 2
    needed = len(layout.atoms) * (24 * (depth * taps) ** 2 + 48 * (depth + 1) * (2 * layout.reach + 1) ** 2)
    if needed > _MOST_BYTES:
        raise InputError(
            f"fitting this tree would take about {needed / 1e9:,.1f} GB, over the limit of {_MOST_BYTES / 1e9:.0f}; "
            "lower the radius, the edges per tile or the levels"
        )


def _warn_of_reach(target: np.ndarray, reach: int) -> None:
    lost = measures.measure_unreachable(target, reach)
    if lost > _TOLERABLE_LOSS:
        side = 2 * reach + 1
        warn(
            f"the atoms are wider than the {side}×{side} pixels that this tree can reach, so the NRE cannot fall "
            f"under {lost:.2f}; raise the radius or the edges per tile"
        )
