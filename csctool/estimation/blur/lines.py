"""Fits a straight motion blur. A long one leaves few edges across it, so the free search may stop short of its ends."""

import math

import numpy as np

from csctool.estimation.blur.evidence import Spectra
from csctool.estimation.blur.psf import make_named_kernel

_SHORTEST = 6
_HOPELESS = 0.03  # A first guess whose misfit is this much over the mark is not refined.


def fit_line(spectra: Spectra, widest: int, mark: float) -> np.ndarray | None:
    """The best line, unless it is far from the misfit `mark`. Its evenly spaced zeros make a dip in the cepstrum."""
    cepstrum = np.fft.fftshift(spectra.take_cepstrum())
    down, across = np.indices(cepstrum.shape) - spectra.side // 2
    lengths = np.hypot(down, across)
    scores = np.where((lengths >= _SHORTEST) & (lengths <= widest - 2), cepstrum * lengths**0.5, np.inf)
    if np.isinf(scores).all():
        return None
    best = complex(across.flat[scores.argmin()], -down.flat[scores.argmin()])
    tried = {best: spectra.misfits(_draw(best)).mean()}
    if tried[best] > mark + _HOPELESS:
        return None
    for step in 0.6, 0.3:
        for direction in 1, 1j:
            tried |= {end: spectra.misfits(_draw(end)).mean() for end in best + step * direction * np.array([-1, 1])}
            best = min(tried, key=tried.__getitem__)
    return _draw(best)


def _draw(end: complex) -> np.ndarray:
    line = make_named_kernel(f"motion:{abs(end)},{math.degrees(np.angle(end)) % 180}")
    return np.pad(line, [((max(line.shape) - side) // 2,) * 2 for side in line.shape])
