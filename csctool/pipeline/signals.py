"""Inpainting and denoising of 1-D signals, on the caller's own filters. A signal is held as an image of one row."""

import numpy as np

from csctool.dictionary import Dictionary, check_atoms
from csctool.errors import InputError
from csctool.image.scale import Scale
from csctool.methods import PURSUITS, choose_method
from csctool.pipeline.damage import Masked, Noisy
from csctool.pipeline.options import Options, check_values
from csctool.priors.base import Settings
from csctool.runtime.progress import report_progress
from csctool.sparse.filters import filters_to_planes, normalise_filters
from csctool.sparse.pursuit import start_pursuit
from csctool.sparse.training_data import prepare_signal

_LADDER = 2.0 ** -np.arange(1, 12)  # The weights tried, as shares of the least that would leave every map zero.
_FOLDS = 5
_ROUNDS = {"fast": 30, "normal": 100, "best": 400}  # At most, on each rung.
_TOLERANCE = 0.05


def is_signal(damage: Noisy | Masked, options: Options) -> bool:
    """One row or one column is a signal too if the filters are 1-D, as those are that `learn` gets from it."""
    has_1d_filters = isinstance(options.dictionary, Dictionary) and options.dictionary.atoms.ndim == 2
    return damage.is_signal or (has_1d_filters and len(damage.shape) == 2 and 1 in damage.shape)


def restore_signal(damage: Noisy | Masked, options: Options) -> tuple[np.ndarray, Settings]:
    """Fit ½‖known · (signal − Σ filter ∗ map)‖² + lam · Σ‖map‖₁, with the filters scaled to norm 1.

    Under a mask, the known samples change only if `options.noise` is given.
    Unless it is given, `lam` is the noise's deviation, or else what best predicts samples that are held out.
    """
    dictionary, method = _check_options(options)
    row, lost = damage.data.reshape(1, -1), damage.lost.reshape(1, -1) if isinstance(damage, Masked) else None
    known = np.ones(row.shape, bool) if lost is None else ~lost
    scale = Scale(float(np.abs(row).max()) or 1.0, row.dtype)  # A signal's type says nothing of its range.
    planes, filters = scale.to_planes(row), normalise_filters(filters_to_planes(dictionary.atoms))
    normalise = "mean" if dictionary.meta.get("normalise") in ("mean", "contrast") else "none"
    detail, _ = prepare_signal(
        planes, None if lost is None else known, features="pixels", normalise=normalise, size=filters.shape[-1]
    )
    positions = np.flatnonzero(known)
    base = np.interp(np.arange(row.size), positions, (planes - detail)[0, 0, positions])

    peak = max(float(np.abs(np.correlate(detail[0, 0], taps, "full")).max()) for taps in filters[:, 0, 0])
    ladder, rounds = (peak or 1.0) * _LADDER, _ROUNDS[options.effort]
    lam = scale.to_working(options.lam or options.noise, options.in_levels)
    if not lam:
        rng = np.random.default_rng(options.seed)
        folds = np.where(known, rng.permutation(row.size) % _FOLDS, -1)
        errors = np.zeros(len(ladder))
        for fold in range(_FOLDS):
            held = folds == fold
            fits = _descend(method, detail, filters, known & ~held, ladder, rounds)
            errors += [np.square(fit - detail)[:, held].sum() for fit in fits]
            report_progress((fold + 1) / (_FOLDS + 1))
        lam = float(ladder[errors.argmin()])
    fit = _descend(method, detail, filters, known, np.append(ladder[ladder > lam], lam), rounds)[-1]
    result = scale.from_planes(fit + base, 2)
    if lost is not None and not options.noise:
        result[known] = row[known]
    result = result[0] if damage.is_signal else result.reshape(damage.shape)
    return result, {"method": method, "effort": options.effort, "lambda": scale.to_levels(lam)}


def _descend(
    method: str, signal: np.ndarray, filters: np.ndarray, known: np.ndarray, ladder: np.ndarray, rounds: int
) -> list[np.ndarray]:
    """The fit at each weight. Each starts from the last, which is far quicker than a small weight from nothing."""
    pursuit, fits = start_pursuit(method, signal * known, filters, known), []
    for lam in ladder:
        pursuit.solve(float(lam), _TOLERANCE, rounds)
        fits.append(pursuit.reconstruction().copy())
    return fits


def _check_options(options: Options) -> tuple[Dictionary, str]:
    check_values(options)
    if not isinstance(options.dictionary, Dictionary) or options.dictionary.atoms.ndim != 2:
        raise InputError("a 1-D signal needs a dictionary of 1-D filters: (m, p), or learned from such signals")
    check_atoms(options.dictionary.atoms)
    method = choose_method(options.method, "identity", options.effort, "convolutional")
    if method not in PURSUITS or options.adapt or options.partitions:
        raise InputError(f"1-D signals take one of the methods {', '.join(PURSUITS)}, without adapt or partitions")
    return options.dictionary, method
