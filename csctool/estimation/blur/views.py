"""What the search for a kernel looks at: a grey image, made smaller, cut to its most telling part, and padded."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from csctool.image.boxes import Box, dilate, sum_blocks
from csctool.image.filters import shrink
from csctool.image.spectra import fast_length, laplacian_spectrum

_CELL = 16  # Parts are chosen on a grid of this many pixels.


@dataclass(frozen=True, eq=False)
class View:
    grey: np.ndarray
    invalid: np.ndarray  # Clipped or transparent: no blur of a scene explains these pixels.
    noise: float

    def shrunk(self, scale: float) -> "View":
        """By cutting off the spectrum, which adds no blur of its own."""
        if scale == 1:
            return self
        factor = max(int(0.34 / scale), 1)  # Block means are far quicker, and harmless well above the final size.
        grey = shrink(self.grey, factor) if factor > 1 else self.grey
        height, width = (max(round(side * scale * factor), 1) for side in grey.shape)
        kept = fft.dctn(grey, norm="forward")[:height, :width]
        invalid = sum_blocks(self.invalid, factor)
        for axis, side in enumerate((height, width)):
            invalid = np.logical_or.reduceat(invalid, np.arange(side) * invalid.shape[axis] // side, axis)
        return View(fft.idctn(kept, norm="forward"), invalid, self.noise * scale)

    def cut(self, box: Box) -> "View":
        return View(self.grey[box], self.invalid[box], self.noise)

    def find_telling_part(self, side: int, reach: int) -> Box:
        """The box of about `side`² pixels with the most edges in every direction, `reach` away from invalid pixels."""
        height = min(max(side, side**2 // self.grey.shape[1]), self.grey.shape[0])
        width = min(side**2 // height, self.grey.shape[1])
        if (height, width) == self.grey.shape:
            return slice(0, height), slice(0, width)
        down, across = gradient(shrink(self.grey, 2))[:, :-1, :-1]
        yy, xx, xy = (sum_blocks(product, _CELL // 2) for product in (down * down, across * across, down * across))
        # The structure tensor's lesser eigenvalue: a straight edge says nothing of the blur along it.
        worth = np.sqrt(np.maximum(yy + xx - np.hypot(yy - xx, 2 * xy), 0))
        worth *= ~dilate(sum_blocks(self.invalid, _CELL), reach // _CELL)[: worth.shape[0], : worth.shape[1]]
        totals = ndimage.uniform_filter(worth, (max(height // _CELL, 1), max(width // _CELL, 1)), mode="constant")
        middle = np.array(np.unravel_index(totals.argmax(), totals.shape)) * _CELL
        top, left = np.clip(middle - (height // 2, width // 2), 0, np.subtract(self.grey.shape, (height, width)))
        return slice(top, top + height), slice(left, left + width)


class Canvas:
    """A view on a periodic grid, with room for a kernel of this `radius` between opposite borders."""

    def __init__(self, view: View, radius: int) -> None:
        self.grey = _extend(_extend(view.grey, 2 * radius + 5).T, 2 * radius + 5).T.copy()
        self.shape: tuple[int, int] = self.grey.shape
        self.radius, self.noise = radius, view.noise
        self.laplacian = laplacian_spectrum(self.shape)

        margins = [(0, whole - part) for whole, part in zip(self.shape, view.grey.shape, strict=True)]
        self.seen = np.pad(~view.invalid, margins)
        # How much each pixel counts in fitting a kernel: less where its blur reaches what was not seen.
        ramps = [np.minimum(np.arange(side), np.arange(side)[::-1]) / (radius + 1) for side in view.grey.shape]
        weight = np.outer(ramps[0].clip(max=1), ramps[1].clip(max=1)).astype(np.float32)
        if view.invalid.any():
            weight *= np.clip((ndimage.distance_transform_cdt(~view.invalid) - 1) / (radius / 2 + 1), 0, 1)
        self.weight = np.pad(weight, margins)
        self.slope = float(np.sqrt((np.square(gradient(self.grey)) * self.weight).mean() / (self.weight.mean() or 1)))
        self.has_detail = self.slope > 1e-3

        # Only a few lags are ever needed, and for those two small products are quicker than an FFT.
        lags = np.arange(-2 * radius, 2 * radius + 1)
        self._down = np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(self.shape[0]), lags)).astype(np.complex64)
        self._across = np.exp(-2j * np.pi * np.outer(lags, np.fft.rfftfreq(self.shape[1]))).astype(np.complex64)
        self._twins = np.where(np.fft.rfftfreq(self.shape[1]) % 0.5, 2, 1).astype(np.float32)

    def response(self, kernel: np.ndarray) -> np.ndarray:
        inner = slice(self.radius, 3 * self.radius + 1)
        return self._down[:, inner] @ (kernel @ self._across[inner])

    def correlation(self, spectrum: np.ndarray, radius: int) -> np.ndarray:
        """The lags up to `radius` of a product of unitary half spectra."""
        inner = slice(2 * self.radius - radius, 2 * self.radius + radius + 1)
        return (self._down[:, inner].conj().T @ spectrum @ (self._across[inner].conj() * self._twins).T).real


def gradient(plane: np.ndarray) -> np.ndarray:
    """Circular differences, down and across."""
    slopes = np.empty((2, *plane.shape), np.float32)
    for slope, values in ((slopes[0], plane), (slopes[1].T, plane.T)):
        np.subtract(values[1:], values[:-1], out=slope[:-1])
        slope[-1] = values[0] - values[-1]
    return slopes


def gradient_adjoint(slopes: np.ndarray) -> np.ndarray:
    plane = -slopes[0] - slopes[1]
    for total, slope in ((plane, slopes[0]), (plane.T, slopes[1].T)):
        total[1:] += slope[:-1]
        total[0] += slope[-1]
    return plane


def _extend(plane: np.ndarray, least: int) -> np.ndarray:
    """Add rows that lead from the last back to the first, and soon lose their detail."""
    count = fast_length(len(plane) + least) - len(plane)
    way = (np.arange(1, count + 1, dtype=np.float32) / (count + 1))[:, None]
    ends = plane[[-1, 0]]
    soft = ndimage.gaussian_filter1d(ends, least / 6, axis=1)
    detail = np.exp(-np.minimum(way, 1 - way) * count / 2)
    rows = [(1 - way) * last + way * first for last, first in (ends, soft)]
    return np.vstack([plane, detail * rows[0] + (1 - detail) * rows[1]])
