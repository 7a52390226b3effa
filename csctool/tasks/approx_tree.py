"""Fits a convolutional tree, which is a fast transform, to a family of atoms."""

import math
import warnings
from dataclasses import asdict, dataclass
from numbers import Integral, Real

import numpy as np

from csctool.dictionary import Dictionary
from csctool.errors import InputError, InputWarning
from csctool.tasks.options import Progress, ignore_progress
from csctool.tree import fitting, measures, tilings
from csctool.tree.clustering import clustered_pyramid
from csctool.tree.layout import Layout, growing_dilations, lay_out, tight_dilations

# Each family's atoms, its pyramid, and the most levels whose atoms fit in memory.
_FAMILIES = {
    "curvelet": (tilings.curvelet_atoms, tilings.curvelet_pyramid, 6),
    "wavelet-packet": (tilings.packet_atoms, tilings.packet_pyramid, 4),
}
_FAMILY_LEVELS, _DICTIONARY_LEVELS = 3, 2
_MOST = {"radius": 16, "edges_per_tile": 16, "levels": 16}
_MOST_ATOMS = 4096
_MOST_BYTES = 4e9
_TIMED_VALUES = 2**25
_TOLERABLE_LOSS = 0.03  # Of the target's energy, beyond the tree's reach.
_PREPARATION = ("features", "normalise")  # What a dictionary expects of its images stays true of its tree.


@dataclass(frozen=True)
class TreeOptions:
    radius: int = 1
    edges_per_tile: int = 2
    levels: int | None = None
    method: str = "auto"
    start: str = "dirac"
    norm_bound: float | None = None
    restarts: int = 1
    seed: int = 0


def approx_tree(
    target: str | Dictionary | np.ndarray,
    *,
    radius: int = 1,
    edges_per_tile: int = 2,
    levels: int | None = None,
    method: str = "auto",
    start: str = "dirac",
    norm_bound: float | None = None,
    restarts: int = 1,
    seed: int = 0,
) -> Dictionary:
    """Approximate atoms by a tree of small convolutions; return it as a dictionary.

    `target` is "curvelet", "wavelet-packet", a grey convolutional dictionary, or its atoms as (m, p, p). Kernels have
    2 · `radius` + 1 taps a side. The tree branches at `levels` tilings (3 for the named targets, otherwise 2) and has
    `edges_per_tile` kernels for each tile.

    `method` is "auto" (Gauss-Newton) or "palmtree", which is also what a `norm_bound` on each kernel selects. The best
    of `restarts` fits is kept; each starts near Diracs, or anywhere if `start` is "random".

    The result's `meta` has the `nre`, each atom's PSNR* as `psnr`, the search-space `gain`, and `restart_nre`.
    """
    options = TreeOptions(radius, edges_per_tile, levels, method, start, norm_bound, restarts, seed)
    return run_approx_tree(target, options, ignore_progress)


def run_approx_tree(target: str | Dictionary | np.ndarray, options: TreeOptions, progress: Progress) -> Dictionary:
    _check(options)
    aimed, layout = _for_family(target, options) if isinstance(target, str) else _for_atoms(target, options)
    _warn_of_reach(aimed, layout.reach)
    by_palmtree = options.method == "palmtree" or options.norm_bound is not None
    optimiser = fitting.palmtree(options.norm_bound or math.inf) if by_palmtree else fitting.GAUSS_NEWTON
    fit, errors = fitting.fit_tree(
        layout, aimed, optimiser, options.start == "random", options.restarts, options.seed, progress
    )

    tree = layout.tree(fit.kernels, aimed)
    atoms = measures.compose_atoms(tree)
    if not atoms.any():
        raise InputError("the norm bound is so low that the fitted atoms vanish; raise it to 1 or more")
    support = int(measures.effective_supports(aimed).sum())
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


def measure_speed(fitted: Dictionary) -> dict[str, float]:
    """How many times as fast as FFT convolution the tree is here and now, on an image whose maps are of modest size."""
    from csctool.tree.speed import race

    assert fitted.tree is not None
    side = next(side for side in (512, 256, 128, 64) if len(fitted.atoms) * side**2 <= _TIMED_VALUES)
    by_tree, by_fft = race(fitted.tree, fitted.atoms, side, repeats=3)
    return {
        "timed_side": side,
        "synthesis_speedup": round(by_fft.synthesis / by_tree.synthesis, 2),
        "adjoint_speedup": round(by_fft.adjoint / by_tree.adjoint, 2),
    }


def _for_family(name: str, options: TreeOptions) -> tuple[np.ndarray, Layout]:
    if name not in _FAMILIES:
        raise InputError(
            f"there is no target {name!r}; choose {' or '.join(_FAMILIES)}, or read a file with load_dictionary"
        )
    make_atoms, make_pyramid, most_levels = _FAMILIES[name]
    levels = options.levels or _FAMILY_LEVELS
    if levels > most_levels:
        raise InputError(f"the {name} atoms of {levels} levels would not fit in memory; use at most {most_levels}")
    layout = lay_out(make_pyramid(levels), growing_dilations(levels, options.edges_per_tile), options.radius)
    _check_memory(layout)
    return make_atoms(levels).astype(np.float32), layout


def _for_atoms(target: Dictionary | np.ndarray, options: TreeOptions) -> tuple[np.ndarray, Layout]:
    atoms = _checked_atoms(target)
    levels = options.levels or _DICTIONARY_LEVELS
    dilations = tight_dilations(levels, options.edges_per_tile, options.radius, atoms.shape[1] // 2)
    layout = lay_out(clustered_pyramid(atoms, levels), dilations, options.radius)
    _check_memory(layout)
    return atoms, layout


def _checked_atoms(target: Dictionary | np.ndarray) -> np.ndarray:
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
    if not 1e-20 < float(np.abs(atoms, dtype=float).max()) < 1e20:
        raise InputError("the atoms are all zero, or hold NaN or extreme values; scale them to a norm of about 1")
    return atoms.astype(np.float32)


def _check(options: TreeOptions) -> None:
    for name, least in {"radius": 1, "edges_per_tile": 1, "levels": 1, "restarts": 1, "seed": 0}.items():
        value, most = getattr(options, name), _MOST.get(name, math.inf)
        if not ((isinstance(value, Integral) and least <= int(value) <= most) or (name == "levels" and value is None)):
            span = f"from {least} to {most}" if name in _MOST else f"of {least} or more"
            raise InputError(f"{name.replace('_', ' ')} must be a whole number {span}, not {value!r}")
    for name, choices in {"method": ("auto", "palmtree"), "start": ("dirac", "random")}.items():
        if getattr(options, name) not in choices:
            raise InputError(f"there is no {name} {getattr(options, name)!r}; choose {' or '.join(choices)}")
    bound = options.norm_bound
    if bound is not None and not (isinstance(bound, Real) and 0 < bound < math.inf):
        raise InputError(f"the norm bound must be a finite number above 0, not {bound!r}")


def _check_memory(layout: Layout) -> None:
    """The normal equations grow with the square of the taps on a path, and the spectra with that of the reach."""
    depth, taps = len(layout.layers), len(layout.layers[0].taps) ** 2
    needed = len(layout.atoms) * (24 * (depth * taps) ** 2 + 48 * (depth + 1) * (2 * layout.reach + 1) ** 2)
    if needed > _MOST_BYTES:
        raise InputError(
            f"fitting this tree would take about {needed / 1e9:,.1f} GB, over the limit of {_MOST_BYTES / 1e9:.0f}; "
            "lower --radius, --edges-per-tile or --levels"
        )


def _warn_of_reach(target: np.ndarray, reach: int) -> None:
    lost = measures.unreachable_share(target, reach)
    if lost > _TOLERABLE_LOSS:
        side = 2 * reach + 1
        warnings.warn(
            f"the atoms are wider than the {side}×{side} pixels that this tree can reach, so the NRE cannot fall "
            f"under {lost:.2f}; raise --radius or --edges-per-tile",
            InputWarning,
            stacklevel=4,
        )
