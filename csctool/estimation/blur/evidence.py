"""Weighs kernels against one another: their magnitude by the image's power spectrum, and their phase by its edges.

For the first, blocks are sorted into classes by their fine detail. A class's mean periodogram is modelled as
scene × |kernel|² + noise, where scene and noise are smooth functions with a few free numbers each. So what counts is
the pattern of zeros that a blur leaves. The measure is Whittle's likelihood.
"""

from itertools import pairwise

import numpy as np
from scipy import fft, ndimage

from csctool.estimation.blur.views import Canvas, View, gradient
from csctool.image.boxes import sum_blocks
from csctool.image.spectra import laplacian_spectrum, to_power, to_response

PHASE_WORTH = 0.7  # Against a misfit.

_CLASS_ENDS = (0, 0.03, 0.12, 0.35, 0.75)  # As shares of the blocks, from the most detailed. The rest say little.
_LEAST_BLOCKS, _MOST_BLOCKS = 5, 64  # Of a class.
_STEPS = 8
_MISFIT = 0.5  # Of the image's slope. The phase is judged where the signal is stronger than this.
# The scene's level, slope and three terms of direction; the noise's level and slope.
_USUAL = np.array([0, -0.15, 0, 0, 0, 0, 0])
_FIRMNESS = np.array([0, 0.15, 0.01, 0.01, 0.01, 0.001, 0.003])


class Spectra:
    """Of a view's gradients, up to `top` cycles a pixel, in blocks that resolve a kernel `width` pixels wide."""

    def __init__(self, view: View, width: int, top: float = 0.5) -> None:
        self.side = side = min(
            128 if width > 30 and min(view.grey.shape) > 280 else 64, (min(view.grey.shape) - 1) // 4 * 2
        )
        taper = np.sin(np.pi * (np.arange(side) + 0.5) / side).astype(np.float32)
        window = np.outer(taper, taper) / np.square(taper).sum()
        self._lag_window = fft.irfft2(to_power(fft.rfft2(window, (2 * side,) * 2)))

        down, across = np.meshgrid(fft.fftfreq(side), fft.rfftfreq(side), indexing="ij")
        self._used = (np.hypot(down, across) > 2.5 / side) & (np.hypot(down, across) < top)
        powers = np.array([_average_periodograms(view.grey, corners, window) for corners in _classify(view, side)])
        self._powers = powers[:, self._used] + 1e-6

        laplacian, angle = laplacian_spectrum((side, side))[self._used], np.arctan2(down, across)[self._used]
        self._laplacian, self._noise = laplacian, max(view.noise, 0.1) ** 2 * laplacian
        level, turns = np.ones_like(angle), (np.cos(2 * angle), np.sin(2 * angle), np.cos(4 * angle))
        self._terms = np.array([level, np.log(laplacian), *turns, level, laplacian / 2 - 2], np.float32)

    def misfits(self, kernel: np.ndarray) -> np.ndarray:
        """For each class, the negative log likelihood of one frequency, at the best scene and noise."""
        return self._fit(kernel)[0]

    def noise_levels(self, kernel: np.ndarray) -> np.ndarray:
        """For each class, the deviation of white noise that would fill the kernel's zeros as far as they are filled."""
        numbers = self._fit(kernel)[1]
        return np.sqrt((self._noise * np.exp(numbers[:, 5:] @ self._terms[5:])).mean(axis=1) / self._laplacian.mean())

    def take_cepstrum(self) -> np.ndarray:
        """The inverse transform of the spectrum's logarithm, with the gradient's own slope taken out."""
        logs = np.log(self._powers / self._laplacian).mean(axis=0)
        filled = np.full(self._used.shape, np.median(logs))
        filled[:4, :4] = filled[-4:, :4] = logs.max()
        filled[self._used] = logs
        return fft.irfft2(filled)

    def _fit(self, kernel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By Fisher scoring."""
        gain, terms = self._expected_gain(kernel), self._terms
        numbers = np.tile(_USUAL, (len(self._powers), 1))
        numbers[:, 0] = np.log(self._powers.mean(axis=1) / (gain * np.exp(_USUAL[1] * terms[1])).mean())
        best = np.full(len(numbers), np.inf)
        for _ in range(_STEPS):
            single = numbers.astype(np.float32)
            scene, noise = gain * np.exp(single[:, :5] @ terms[:5]), self._noise * np.exp(single[:, 5:] @ terms[5:])
            total = scene + noise
            ratio, strain = self._powers / total, numbers - _USUAL
            best = np.fmin(best, (ratio - np.log(ratio) - 1).mean(axis=1) + np.square(strain) @ _FIRMNESS / 2)
            slopes = np.concatenate([(scene / total)[:, None] * terms[:5], (noise / total)[:, None] * terms[5:]], 1)
            score = (slopes @ (ratio - 1)[..., None])[..., 0] / len(gain) - _FIRMNESS * strain
            information = (slopes * np.maximum(ratio, 1)[:, None]) @ slopes.swapaxes(1, 2) / len(gain)
            step = np.linalg.solve(information + np.diag(_FIRMNESS + 1e-4), score[..., None])[..., 0]
            numbers += step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / 1.5, 1)
        return best, numbers

    def _expected_gain(self, kernel: np.ndarray) -> np.ndarray:
        """|kernel|², smeared as the blocks' window smears a spectrum."""
        lags = fft.irfft2(to_power(to_response(kernel, self._lag_window.shape)))
        return np.maximum(fft.rfft2(lags * self._lag_window).real[::2, ::2][self._used], 1e-7)


def weigh_phase(canvas: Canvas, kernel: np.ndarray) -> float:
    """How much sparser the gradients are when the kernel's phase is undone too, and not only its magnitude.

    A right phase gathers each edge into one place. A wrong one scatters it, and the figure is then near 0 or under it.
    """
    if not canvas.has_detail:
        return 0.0
    response = to_response(kernel, canvas.shape)
    damping = ((canvas.noise / canvas.slope) ** 2 + _MISFIT**2) / 9 * canvas.laplacian
    # Weighted beforehand, so that a kernel cannot gain by moving edges out of the count.
    spectra = fft.rfft2(gradient(canvas.grey) * canvas.weight) / (to_power(response) + damping + 1e-6)
    share = float(canvas.weight.mean())

    def density(undoing: np.ndarray) -> float:
        energy = np.square(fft.irfft2(spectra * undoing, canvas.shape)).sum(axis=0)
        return np.log(energy * (share / energy.mean()) + 0.05).mean() / share

    return float(density(np.abs(response)) - density(response.conj()))


def _classify(view: View, side: int) -> list[np.ndarray]:
    """The corners of each class's blocks. Blocks overlap by half."""
    half = side // 2
    rows, columns = ((length - 1) // half for length in view.grey.shape)

    def sum_overlapping(values: np.ndarray) -> np.ndarray:
        cells = sum_blocks(values[: rows * half, : columns * half], half)
        return (cells[1:, 1:] + cells[1:, :-1] + cells[:-1, 1:] + cells[:-1, :-1]).ravel()

    detail, invalid = sum_overlapping(np.square(ndimage.laplace(view.grey))), sum_overlapping(view.invalid)
    order = np.argsort(-detail, kind="stable")
    if np.count_nonzero(~invalid) >= _LEAST_BLOCKS:
        order = order[~invalid[order]]
    ends = np.maximum(np.multiply(_CLASS_ENDS, len(order)).astype(int), _LEAST_BLOCKS * np.arange(len(_CLASS_ENDS)))
    classes = [order[start : stop : (stop - start) // _MOST_BLOCKS + 1] for start, stop in pairwise(ends)]
    return [half * np.column_stack(np.divmod(blocks, columns - 1)) for blocks in classes if len(blocks)]


def _average_periodograms(grey: np.ndarray, corners: np.ndarray, window: np.ndarray) -> np.ndarray:
    blocks = np.array([grey[top:, left:][: len(window) + 1, : len(window) + 1] for top, left in corners])
    slopes = np.diff(blocks, axis=1)[:, :, :-1], np.diff(blocks, axis=2)[:, :-1]
    return np.sum([to_power(fft.rfft2(slope * window)).mean(axis=0) for slope in slopes], axis=0)
