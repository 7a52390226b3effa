"""Register two frames that are sharp in different places.

Each small tile measures its own shift by least squares, with the difference in blur and brightness as further unknowns.
What a tile leaves unexplained says how far to trust it. One transform is fitted to all the shifts, coarse to fine.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from csctool.fusion.warp import magnify, measure_move, warp_plane
from csctool.image.filters import shrink, smooth
from csctool.runtime.parallel import run_each

TILE = 16
_COARSEST_SIDE = 48
_BAND_ROWS = 8 * TILE
_CONVINCING = 0.9  # Correlations of the frames' coarse detail.
_ACCEPTABLE = 0.55
_FEATURELESS, _MERE_NOISE = 0.3, 1.5  # Levels of coarse detail.
_TILE_DOUBT = 0.05  # Pixels by which even a perfect tile may depart from the transform.
_SEARCHED_SCALES = 1.04 ** np.arange(-6, 7)
_SEARCHED_ANGLES = np.radians(np.arange(-12, 13, 3))

# Small changes of a transform, in centred coordinates: first shift, scale and rotation, then the rest of a homography.
_CHANGES = np.zeros((8, 3, 3))
_CHANGES[0, 0, 2] = _CHANGES[1, 1, 2] = _CHANGES[6, 2, 0] = _CHANGES[7, 2, 1] = 1
_CHANGES[2:6, :2, :2] = [[[1, 0], [0, 1]], [[0, -1], [1, 0]], [[1, 0], [0, -1]], [[0, 1], [1, 0]]]
_SIMILARITY, _PERSPECTIVE = 4, 8


@dataclass(frozen=True)
class _Shifts:
    centres: np.ndarray  # (tiles, 2)
    shifts: np.ndarray  # (tiles, 2)
    precisions: np.ndarray  # (tiles, 2, 2): inverse covariances
    beyond_blur: np.ndarray  # The mean square that blur and brightness leave, in every tile; NaN in those not used.


def weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def build_pyramid(plane: np.ndarray) -> list[np.ndarray]:
    """Slightly smoothed copies of `plane`, each half the size of the one before."""
    levels = [smooth(plane, 1.0)]
    while min(levels[-1].shape) >= 2 * _COARSEST_SIDE:
        levels.append(smooth(shrink(levels[-1], 2), 0.85))
    return levels


def register(fixed: list[np.ndarray], moving: list[np.ndarray]) -> np.ndarray | None:
    """The transform that lays one pyramid's finest level on the other's; None if they show different things."""
    contrast = max(_pass_band(fixed[-1]).std(), _pass_band(moving[-1]).std())
    if contrast < _FEATURELESS:
        return np.eye(3)
    transform = _refine(fixed[-1], moving[-1], np.eye(3), rounds=12)
    if (likeness := _measure_likeness(fixed[-1], moving[-1], transform)) < _CONVINCING:
        found = _refine(fixed[-1], moving[-1], _search(fixed[-1], moving[-1]), rounds=12)
        if (other := _measure_likeness(fixed[-1], moving[-1], found)) > likeness + 0.05:
            transform, likeness = found, other
    if likeness < _ACCEPTABLE:
        # A small frame may be too blurred for any but its broadest shapes to match.
        unmoved = _measure_likeness(smooth(fixed[-1], 4.0), smooth(moving[-1], 4.0), np.eye(3))
        return np.eye(3) if contrast < _MERE_NOISE or unmoved > _ACCEPTABLE else None
    for level in reversed(range(len(fixed) - 1)):
        transform = _refine(fixed[level], moving[level], magnify(transform, 2), rounds=5, may_tilt=level < 2)
    return transform if _has_moved(fixed[0], moving[0], transform) else np.eye(3)


def _has_moved(fixed: np.ndarray, moving: np.ndarray, transform: np.ndarray) -> bool:
    """Whether `transform` explains anything that blur does not. A blurred outline can look as if it had shrunk."""
    if not 0.02 < (move := measure_move(transform, fixed.shape)) < TILE / 2:
        return move > 1
    rests = np.array([_measure(fixed, moving, tried).beyond_blur for tried in (np.eye(3), transform)])
    before, after = rests[:, np.isfinite(rests).all(axis=0)]
    return len(before) > 0 and max(before.sum() / after.sum(), np.exp(np.log(before / after).mean())) > 1.06


def _pass_band(plane: np.ndarray) -> np.ndarray:
    return smooth(plane, 1.5) - smooth(plane, 5.0)


def _measure_likeness(fixed: np.ndarray, moving: np.ndarray, transform: np.ndarray) -> float:
    laid, inside = warp_plane(_pass_band(moving), transform)
    if inside.mean() < 0.4:
        return 0.0
    first, second = _pass_band(fixed)[inside], laid[inside]
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-6))


def _make_centring(shape: tuple[int, ...]) -> np.ndarray:
    """From pixels to coordinates that are 0 in the middle and 1 at the far sides."""
    half = max(shape) / 2
    return np.array([[1, 0, (1 - shape[0]) / 2], [0, 1, (1 - shape[1]) / 2], [0, 0, half]]) / half


def _search(fixed: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """Try a grid of scales and angles, each at every shift by cross-correlation."""
    shape, centring = np.array(fixed.shape), _make_centring(fixed.shape)
    window = np.sqrt(np.outer(*map(np.hanning, fixed.shape)))
    wanted, detail = np.fft.rfft2(_pass_band(fixed) * window).conj(), _pass_band(moving)
    best, best_peak = np.eye(3), 0.0
    for scale, angle in product(_SEARCHED_SCALES, _SEARCHED_ANGLES):
        turn = np.eye(3) + (scale * np.cos(angle) - 1) * _CHANGES[2] + scale * np.sin(angle) * _CHANGES[3]
        transform = np.linalg.inv(centring) @ turn @ centring
        laid, inside = warp_plane(detail, transform)
        laid = laid * inside * window
        match = np.fft.irfft2(np.fft.rfft2(laid) * wanted, fixed.shape) / (np.linalg.norm(laid) + 1e-6)
        if match.max() > best_peak:
            shift = np.eye(3)
            shift[:2, 2] = (np.unravel_index(match.argmax(), fixed.shape) + shape // 2) % shape - shape // 2
            best, best_peak = transform @ shift, match.max()
    return best


def _refine(
    fixed: np.ndarray, moving: np.ndarray, transform: np.ndarray, rounds: int, may_tilt: bool = False
) -> np.ndarray:
    for _ in range(rounds):
        measured = _measure(fixed, moving, transform)
        step, misfit = _fit(measured, fixed.shape, _SIMILARITY)
        if may_tilt and len(measured.centres) >= 100:
            # A hand-held camera also tilts, but four more unknowns must earn their place.
            tilted, tilted_misfit = _fit(measured, fixed.shape, _PERSPECTIVE)
            step = tilted if tilted_misfit < 0.6 * misfit else step
        if measure_move(step, fixed.shape) > TILE:
            break
        transform = transform @ step
        if measure_move(step, fixed.shape) < 0.04:
            break
    return transform / transform[2, 2]


def _measure(fixed: np.ndarray, moving: np.ndarray, transform: np.ndarray) -> _Shifts:
    height, width = (side - side % TILE for side in fixed.shape)

    def products(top: int) -> np.ndarray:
        bottom = min(top + _BAND_ROWS, height)
        rows = slice(max(top - 6, 0), min(bottom + 6, len(fixed)))
        laid, inside = warp_plane(moving, transform, rows)
        mean = (fixed[rows] + laid) / 2
        soft = smooth(mean, 1.0)
        # Smoothing mixed the repeated edge into each frame's outermost pixels.
        usable = smooth(inside, 1.0) > 0.999
        usable[:2] = usable[-2:] = usable[:, :2] = usable[:, -2:] = False
        down, across = np.gradient(mean)
        # A lens blurs light, not levels, so bright areas grow; on a lone edge that looks just like a shift.
        growth = (down**2 + across**2) / (np.abs(mean) + 10)
        terms = [down, across, mean - soft, soft - smooth(soft, 1.5), mean, usable, growth, fixed[rows] - laid]
        tiles = (np.stack(terms) * usable)[:, top - rows.start : bottom - rows.start, :width]
        tiles = tiles.reshape(8, -1, TILE, width // TILE, TILE).transpose(1, 3, 0, 2, 4).reshape(-1, 8, TILE**2)
        tiles[:, 4] -= tiles[:, 4].mean(axis=1, keepdims=True) * tiles[:, 5]
        return tiles @ tiles.transpose(0, 2, 1)

    sums = np.concatenate(run_each(products, range(0, height, _BAND_ROWS))).astype(float)
    centres = np.mgrid[:height:TILE, :width:TILE].reshape(2, -1).T + (TILE - 1) / 2
    counts = sums[:, 5, 5]
    kept = counts > TILE**2 / 2
    sums, centres, counts = sums[kept], centres[kept], counts[kept]
    inverse = np.linalg.inv(sums[:, :7, :7] * (1 + 1e-5 * np.eye(7)) + 1e-3 * np.eye(7))
    solution = (inverse @ sums[:, :7, 7:])[..., 0]
    unexplained = np.maximum(sums[:, 7, 7] - (solution * sums[:, :7, 7]).sum(axis=1), 0) / counts + 0.01
    # After smoothing, some twelve neighbouring pixels share one error.
    covariances = inverse[:, :2, :2] * (12 * unexplained)[:, None, None] + _TILE_DOUBT**2 * np.eye(2)
    beyond_blur = np.full(len(kept), np.nan)
    beyond_blur[kept] = unexplained + _weigh_shifts(solution[:, :2], np.linalg.inv(inverse[:, :2, :2])) / counts
    return _Shifts(centres, solution[:, :2], np.linalg.inv(covariances), beyond_blur)


def _weigh_shifts(shifts: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    return np.einsum("ti,tij,tj->t", shifts, precisions, shifts)


def _fit(measured: _Shifts, shape: tuple[int, ...], unknowns: int) -> tuple[np.ndarray, float]:
    """The small transform that explains most shifts, by reweighted least squares, and its typical misfit."""
    if not len(measured.centres):
        return np.eye(3), 0.0
    centring = _make_centring(shape)
    changes = np.linalg.inv(centring) @ _CHANGES[:unknowns] @ centring * centring[0, 0]
    moved = (changes[:, :, :2] @ measured.centres.T + changes[:, :, 2:]).T
    motions = moved[:, :2] - measured.centres[:, :, None] * moved[:, 2:]
    pulls = measured.precisions @ motions
    weights = np.ones(len(motions))
    for _ in range(5):
        weighted = (pulls * weights[:, None, None]).reshape(-1, unknowns).T
        normal = weighted @ motions.reshape(-1, unknowns) + 0.1 * np.eye(unknowns)
        amounts = np.linalg.solve(normal, weighted @ measured.shifts.ravel())
        misfits = _weigh_shifts(measured.shifts - motions @ amounts, measured.precisions)
        typical = weighted_median(misfits, np.trace(measured.precisions, axis1=1, axis2=2))
        weights = 1 / (1 + misfits / (2 * typical + 1e-3))
    return np.eye(3) + np.tensordot(amounts, changes, 1), typical
