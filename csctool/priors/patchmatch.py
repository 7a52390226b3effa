"""Wide holes, filled from coarse to fine with patches of the rest of the image.

A conditional mean is smooth a few pixels from the nearest known one. Copied patches keep texture. Each scale
alternates a search for sources, by PatchMatch (Barnes et al., 2009), with the vote of those that overlap. A source
gives only its detail: it votes at the mean of the patch that it replaces, so slow gradients cross the hole.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from csctool.image.boxes import any_in_patch
from csctool.operators.mask import Mask
from csctool.priors.groups.patches import make_taper
from csctool.runtime.compiled import compiled, inner
from csctool.runtime.simd import LANES, fma, load, splat, store, total

Sketch = Callable[[np.ndarray, np.ndarray], np.ndarray]  # (image, lost) -> the image with its narrow holes filled.

_COARSEST_DEPTH = 5  # Pixels from a hole's middle to its edge.
_LEAST_SIDE = 24
_TEXTURE = 4.0  # The weight of texture features beside brightness.
_ROUNDS = 4
_EDGE = 1.5  # Levels of roughness round a hole, at its coarsest scale, from which the copies are trusted more.

SIZE = LANES  # A patch's row is one vector.
_DISTANCE_PENALTY = 2e-5  # A distance grows by this share for each squared pixel between the patches.


def fill_holes(image: np.ndarray, hole: np.ndarray, sketch: Sketch, rng: np.random.Generator) -> np.ndarray:
    """`sketch` continues the edges at the coarsest scale. It fills alone if there is no whole patch to copy."""
    if not _find_usable(hole).any():
        return _relax_slow_part(sketch(image, hole), hole)
    levels = [(np.concatenate([image, _measure_texture(image.mean(axis=0), hole)]), hole)]
    while ndimage.distance_transform_edt(levels[-1][1]).max() > _COARSEST_DEPTH:
        planes, lost = _halve(*levels[-1])
        if min(lost.shape) < _LEAST_SIDE or _find_usable(lost).sum() < SIZE**2:
            break
        levels.append((planes, lost))

    planes, lost = levels[-1]
    features = Mask(lost).first_guess(planes[len(image) :])
    levels[-1] = np.concatenate([sketch(planes[: len(image)], lost), features]), lost
    canvas = None
    for planes, lost in reversed(levels):
        coarse, canvas = canvas, _Canvas(planes, lost, canvas)
        if coarse is None:
            canvas.search(rng, sweeps=8)
        for _ in range(_ROUNDS):
            canvas.paint(0.3)
            canvas.search(rng, sweeps=2)
    assert canvas is not None
    canvas.paint(0.15)  # A narrow bell averages few patches, and so keeps their contrast.
    return _relax_slow_part(canvas.planes[: len(image)], hole)


def _relax_slow_part(image: np.ndarray, hole: np.ndarray) -> np.ndarray:
    """Where no edge runs into the hole, give it the slow part of a thin plate. Copies cannot follow a curved shade."""
    coarse, lost, factor = image, hole, 1
    while factor == 1 or ndimage.distance_transform_edt(lost).max() > _COARSEST_DEPTH:
        coarse, lost, factor = *_halve(coarse, lost), 2 * factor
        if np.count_nonzero(~lost) < _LEAST_SIDE or min(lost.shape) < 3:
            return image
    plate = _fit_thin_plate(coarse, lost)
    bends = np.stack([np.gradient(np.gradient(plate, axis=axis), axis=axis) for axis in (1, 2)]).sum(axis=0)
    roughness = np.square(bends - ndimage.gaussian_filter(bends, 1, axes=(1, 2))).mean(axis=0)
    roughness = Mask(lost).first_guess(ndimage.maximum_filter(roughness, 3)[None])
    changes = (plate - coarse) / (1 + np.square(roughness / _EDGE**2))
    return image + np.array([_enlarge(change, factor, hole.shape) * hole for change in changes], np.float32)


def _fit_thin_plate(planes: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """Fill with the least Σ u_yy² + 2 u_xy² + u_xx². Unlike scikit-image's, it keeps its slope at the border."""

    def differences(side: int, order: int) -> sparse.csr_array:
        matrix = sparse.eye_array(side, format="csr")
        for _ in range(order):
            matrix = matrix[1:] - matrix[:-1]
        return matrix

    weights = {(2, 0): 1, (1, 1): 2**0.5, (0, 2): 1, (1, 0): 0.003, (0, 1): 0.003}  # The last two make it unique.
    terms = [weight * sparse.kron(*map(differences, lost.shape, orders)) for orders, weight in weights.items()]
    energy = sparse.vstack(terms, format="csc")
    free, plate = energy[:, np.flatnonzero(lost)], planes.copy()
    forces = free.T @ (energy @ planes.reshape(len(planes), -1).T)
    plate[:, lost] -= spsolve((free.T @ free).tocsc(), forces).T
    return plate


def _enlarge(plane: np.ndarray, factor: int, shape: tuple[int, ...]) -> np.ndarray:
    return ndimage.zoom(plane, factor, order=1, mode="nearest", grid_mode=True)[: shape[0], : shape[1]]


class _Canvas:
    """One scale: its planes, and the source of each patch that touches the hole."""

    def __init__(self, planes: np.ndarray, lost: np.ndarray, coarse: "_Canvas | None") -> None:
        self.planes, self.lost, self.usable = np.ascontiguousarray(planes), lost, _find_usable(lost)
        self.targets = np.flatnonzero(any_in_patch(lost, SIZE))
        depth = ndimage.distance_transform_edt(lost)
        self.trust = np.maximum(0.7**depth, 0.1).astype(np.float32)
        self.confidence = ndimage.uniform_filter(self.trust, SIZE, origin=-SIZE // 2).ravel()[self.targets]
        self.reach = int(4 * depth.max()) + 32
        self.distances = np.ones(lost.size, np.float32)
        wanted = np.indices(lost.shape)
        if coarse is not None:
            wanted += 2 * coarse.shifts()[:, *np.maximum(wanted - SIZE // 2, 0) // 2]
            for plane, small in zip(self.planes, coarse.planes, strict=True):
                np.copyto(plane, _enlarge(small, 2, lost.shape), where=lost)
        nearest = ndimage.distance_transform_edt(~self.usable, return_distances=False, return_indices=True)
        wanted = np.ravel_multi_index(tuple(wanted), lost.shape, "clip").ravel()
        self.sources = np.ravel_multi_index(tuple(nearest), lost.shape).ravel()[wanted]

    def search(self, rng: np.random.Generator, sweeps: int) -> None:
        for sweep in range(sweeps):
            order = self.targets[::-1].copy() if sweep % 2 else self.targets
            seed = int(rng.integers(2**62))
            improve(self.planes, self.trust, self.usable.ravel(), order, self.sources, self.distances, self.reach, seed)

    def paint(self, spread: float) -> None:
        """Let the sources vote. What they miss round the hole is spread smoothly over it, so that no seam shows."""
        misfit = self.distances[self.targets] / self.confidence
        weights = self.confidence / (1 + misfit / (np.median(misfit) + 1e-6)) ** 2
        sums = np.zeros((len(self.planes) + 1, *self.lost.shape), np.float32)
        vote(self.planes, self.targets, self.sources, weights.astype(np.float32), make_taper(SIZE, spread), sums)
        voted = sums[:-1] / np.maximum(sums[-1], 1e-30)
        seam = Mask(self.lost).first_guess(np.where(sums[-1] > 0, self.planes - voted, 0))
        np.copyto(self.planes, voted + seam, where=self.lost)

    def shifts(self) -> np.ndarray:
        """From each position to its source: (2, height, width)."""
        return np.array(np.divmod(self.sources.reshape(self.lost.shape), self.lost.shape[1])) - np.indices(
            self.lost.shape
        )


def _find_usable(lost: np.ndarray) -> np.ndarray:
    return any_in_patch(np.ones_like(lost), SIZE) & ~any_in_patch(lost, SIZE)


def _measure_texture(brightness: np.ndarray, hole: np.ndarray) -> np.ndarray:
    """The local strength of steps down and across, which tells grass from a wall of the same colour at any scale."""
    clear = ~ndimage.binary_dilation(hole)
    steps = [np.abs(np.diff(brightness, axis=axis, prepend=brightness.take([0], axis))) * clear for axis in (0, 1)]
    counted = ndimage.uniform_filter(clear.astype(np.float32), 5)
    return _TEXTURE * ndimage.uniform_filter(np.array(steps), (1, 5, 5)) / np.maximum(counted, 0.04)


def _halve(planes: np.ndarray, lost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Means of 2×2 blocks. One that has lost a pixel is lost."""
    height, width = -(-lost.shape[0] // 2), -(-lost.shape[1] // 2)
    even = ((0, lost.shape[0] % 2), (0, lost.shape[1] % 2))
    blocks = np.pad(planes, ((0, 0), *even), "edge").reshape(-1, height, 2, width, 2)
    return blocks.mean(axis=(2, 4)), np.pad(lost, even, "edge").reshape(height, 2, width, 2).max(axis=(1, 3))


@compiled
def improve(
    image: np.ndarray,
    trust: np.ndarray,
    usable: np.ndarray,
    targets: np.ndarray,
    sources: np.ndarray,
    distances: np.ndarray,
    reach: int,
    seed: int,
) -> None:
    """One sweep over `targets`, in their order, for better `sources`: the neighbours' own, then random ones nearby.

    Patches are flat indices. `sources` and `distances` have an entry for each position; a target's source is `usable`.
    """
    _, height, width = image.shape
    state = np.uint64(seed)
    for target in targets:
        best = sources[target]
        least = _measure_distance(image, trust, target, best)
        for shift in (-1, 1, -width, width):
            if 0 <= target + shift < len(sources):
                other = sources[target + shift] - shift
                if other != best and 0 <= other < len(usable) and usable[other]:
                    distance = _measure_distance(image, trust, target, other)
                    if distance < least:
                        best, least = other, distance
        radius = reach
        while radius:
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            y = best // width + int(np.intp(state >> np.uint64(48))) % (2 * radius + 1) - radius
            x = best % width + int(np.intp(state >> np.uint64(32) & np.uint64(0xFFFF))) % (2 * radius + 1) - radius
            if 0 <= y < height and 0 <= x < width and usable[y * width + x]:
                distance = _measure_distance(image, trust, target, y * width + x)
                if distance < least:
                    best, least = y * width + x, distance
            radius //= 2
        sources[target], distances[target] = best, least


@compiled
def vote(
    image: np.ndarray, targets: np.ndarray, sources: np.ndarray, weights: np.ndarray, bell: np.ndarray, sums: np.ndarray
) -> None:
    """Add each target's source, moved to the target's mean, to `sums`, whose last plane takes the weights."""
    channels, height, width = image.shape
    offsets = np.empty(channels, np.float32)
    for number in range(len(targets)):
        target = targets[number]
        for channel in range(channels):
            gap = splat(0.0)
            for row in range(SIZE):
                at = (channel * height + row) * width
                gap = gap + load(image, target + at) - load(image, sources[target] + at)
            offsets[channel] = total(gap) / SIZE**2
        for row in range(SIZE):
            weight = load(bell, row * SIZE) * splat(weights[number])
            to, source = target + row * width, sources[target] + row * width
            for channel in range(channels):
                store(sums, to, fma(load(image, source) + splat(offsets[channel]), weight, load(sums, to)))
                to += height * width
                source += height * width
            store(sums, to, load(sums, to) + weight)


@inner
def _measure_distance(image: np.ndarray, trust: np.ndarray, target: int, source: int) -> float:
    channels, height, width = image.shape
    sums = splat(0.0)
    for row in range(0, SIZE * width, width):
        squares = splat(0.0)
        for at in range(row, channels * height * width, height * width):
            difference = load(image, target + at) - load(image, source + at)
            squares = fma(difference, difference, squares)
        sums = fma(squares, load(trust, target + row), sums)
    away = (target // width - source // width) ** 2 + (target % width - source % width) ** 2
    return total(sums) * (1 + _DISTANCE_PENALTY * away)
