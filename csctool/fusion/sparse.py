"""Fusion by convolutional sparse coding: section VI-B of Zisselman, Sulam and Elad.

Each frame is split into a smooth base and coded edges, by minimising
½‖frame − Σ filter ∗ map − base‖² + lam · Σ‖map‖₁ + ½ μ ‖∇base‖² (Equation 18).
At each position, the frame whose code is most active gives the maps, and the base too unless the bases are averaged.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from csctool.fusion.blend import blend
from csctool.fusion.stack import Fused, Stack
from csctool.image.boxes import Box, cut_fixed_tiles
from csctool.image.colour import opponent_basis
from csctool.image.scale import WHITE
from csctool.priors.base import PriorOptions
from csctool.priors.convolutional import adapt_filters, choose_filters
from csctool.runtime.progress import track, watch_progress
from csctool.sparse.pursuit import Pursuit, start_pursuit

LAM, WINDOW, SMOOTHNESS = 1.0, 9, 5.0  # The paper's λ, window and μ.
ALTERNATIONS = {"fast": 2, "normal": 4, "best": 8}
_TILE_SHAPE = 512, 512
_TOLERANCE, _ROUNDS = 0.3, 8  # Of each pursuit between two updates of the base.
_LIGHTNESS = 2.55  # From Lab's 0-100 to the levels that lam counts in.


@dataclass(frozen=True, eq=False)
class SparseFusion:
    method: str  # Of the pursuit.
    filters: np.ndarray  # (m, 1, rows, columns)
    lam: float
    window: int
    average_bases: bool
    alternations: int

    def fuse(self, stack: Stack) -> Fused:
        """The maps of a large image would not fit in memory, so each tile goes through the frames by itself."""
        fused = Fused.empty(stack)
        parts = list(cut_fixed_tiles(stack.shape, self.window + 2 * max(self.filters.shape[2:]), _TILE_SHAPE))
        for tile in track(parts):
            part = self._fuse_window(stack, tile.window)
            fused.planes[:, *tile.core] = part.planes[:, *tile.crop]
            fused.sources[tile.core], fused.covered[tile.core] = part.sources[tile.crop], part.covered[tile.crop]
            fused.shared[tile.core] = part.shared[tile.crop]
        return fused

    def split(self, plane: np.ndarray) -> tuple[np.ndarray, Pursuit]:
        """The base, and the pursuit that holds the edges' code: Equations 21 and 23 in turn."""
        base = solve_base(plane)
        pursuit = start_pursuit(self.method, (plane - base)[None], self.filters)
        for alternation in range(self.alternations):
            if alternation:
                pursuit.retarget((plane - base)[None])
            pursuit.solve(self.lam, _TOLERANCE, _ROUNDS)
            base = solve_base(plane - pursuit.reconstruction()[0])
        return base, pursuit

    def _fuse_window(self, stack: Stack, box: Box) -> Fused:
        count, _, rows, columns = self.filters.shape
        height, width = (span.stop - span.start for span in box)
        margins = (rows // 2, (rows - 1) // 2), (columns // 2, (columns - 1) // 2)
        pixels = np.s_[rows // 2 : rows // 2 + height, columns // 2 : columns // 2 + width]  # Among the positions.
        best = np.full((height + rows - 1, width + columns - 1), -np.inf)
        maps = np.zeros((count, *best.shape), np.float32)
        chosen = np.zeros((stack.shape[2], height, width), np.float32)
        sources = np.zeros((height, width), int)
        base_sum, seen = np.zeros((2, height, width), np.float32)
        for number, frame in stack.frames():
            planes, covered = frame.planes(box)
            covered = np.ones((height, width), bool) if covered is None else covered
            planes = _to_lightness(planes)
            planes[0], pursuit = self.split(_extend(planes[0], covered))
            activity = ndimage.uniform_filter(pursuit.activity(), self.window, float)  # Equations 24 and 25
            activity[~np.pad(covered, margins, "edge")] = -1
            wins = activity > best  # Equation 26
            best[wins], sources[wins[pixels]] = activity[wins], number
            np.copyto(maps, pursuit.maps(), where=wins)
            np.copyto(chosen, planes, where=wins[pixels])  # Equation 28
            base_sum += planes[0] * covered
            seen += covered
        if self.average_bases:
            np.divide(base_sum, seen, out=chosen[0], where=seen > 0)  # Equation 27
        chosen[0] += _synthesise(self.filters[:, 0], maps)  # Equation 29
        return Fused(_from_lightness(chosen), sources, seen > 0, seen == len(stack.placements))


def plan_fusion(stack: Stack, options: PriorOptions, window: int | None, average_bases: bool) -> SparseFusion:
    filters = choose_filters(options.dictionary, 1)[0]
    if options.adapt:
        # Filters learned from the frames themselves would code blur as cheaply as sharpness.
        with watch_progress(None):
            sharp = blend(stack, average=False)[0].planes[:1] / np.float32(stack.shape[2] ** 0.5)
        filters = adapt_filters(filters, sharp, np.random.default_rng(options.seed))
    lam, alternations = options.lam or LAM, ALTERNATIONS[options.effort]
    return SparseFusion(options.method, filters, lam, int(window or WINDOW), average_bases, alternations)


def solve_base(plane: np.ndarray) -> np.ndarray:
    """(I + μ ∇ᵀ∇)⁻¹ plane. No difference crosses the border, so the cosine transform makes the matrix diagonal."""
    down, across = (4 * np.sin(np.pi / 2 * np.arange(side, dtype=np.float32) / side) ** 2 for side in plane.shape)
    return fft.idctn(fft.dctn(plane) / (1 + SMOOTHNESS * (down[:, None] + across)))


def _extend(plane: np.ndarray, covered: np.ndarray) -> np.ndarray:
    """The nearest covered pixel stands in for each other one, so that the cover's border is no edge."""
    if covered.all() or not covered.any():
        return plane
    return plane[*ndimage.distance_transform_edt(~covered, return_distances=False, return_indices=True)]


def _synthesise(filters: np.ndarray, maps: np.ndarray) -> np.ndarray:
    _, rows, columns = filters.shape
    height, width = maps.shape[1] - rows + 1, maps.shape[2] - columns + 1
    edges = np.zeros((height, width), np.float32)
    for row in range(rows):
        for column, plane in enumerate(np.tensordot(filters[:, -1 - row, ::-1].T, maps, 1)):
            edges += plane[row : row + height, column : column + width]
    return edges


def _to_lightness(planes: np.ndarray) -> np.ndarray:
    """RGB as Lab. Any other channels keep their opponent form, with brightness first."""
    if len(planes) != 3:
        return planes
    from skimage.color import rgb2lab

    return rgb2lab(np.tensordot(opponent_basis(3).T, planes, 1) / WHITE, channel_axis=0) * _LIGHTNESS


def _from_lightness(planes: np.ndarray) -> np.ndarray:
    if len(planes) != 3:
        return planes
    from skimage.color import lab2rgb

    with warnings.catch_warnings(action="ignore", category=UserWarning):  # Of colours that it clips.
        return np.tensordot(opponent_basis(3), lab2rgb(planes / _LIGHTNESS, channel_axis=0), 1) * WHITE
