"""Finds the blur of an image that comes with no kernel: none, a Gaussian, a disk, or a camera's shake."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from csctool.errors import warn
from csctool.estimation.blur.evidence import PHASE_WORTH, Spectra, weigh_phase
from csctool.estimation.blur.lines import fit_line
from csctool.estimation.blur.psf import NO_BLUR, Blur, make_named_kernel
from csctool.estimation.blur.shake import find_shake, frame_part
from csctool.estimation.blur.streaks import find_streaks
from csctool.estimation.blur.taps import gather_light, measure_spread
from csctool.estimation.blur.views import View
from csctool.image.boxes import dilate
from csctool.runtime.parallel import serial_blas
from csctool.runtime.progress import progress_span

WIDEST = 101  # By default, or a quarter of the image's shorter side if that is less.
LEAST_SIDE = 40

_FEATURELESS = 0.1  # In levels: the bend of a flat image or a plain ramp.
_OWN_SOFTNESS = 0.5  # A sharp photograph's edges are Gaussian with about this σ,
_SHARP = (0.4, 0.55, 0.7, 0.85)  # and any of these counts as sharp.
_LEAST_SPREAD = 1.1  # A free kernel that is tighter than this is the photograph's own softness.
# A free kernel also fits the scene's quirks, so it must explain the spectrum better by this much for a frequency.
_FREEDOM = 0.006
_BENEFIT_OF_DOUBT = 0.008  # Any blur must beat sharpness by this much,
_SHARP_SUBJECT = 0.01  # and not lose to it by this much in the most detailed blocks.
_SURE_PHASE, _WRONG_PHASE, _WRONG_DISK_PHASE = 0.002, -0.01, -0.05
_SPIKE, _SURE_SPIKE_PHASE = 0.45, 0.006  # The share of the light in 3×3 pixels, and the phase that it then needs.
_SURE_GAIN = 0.028  # Texture has no phase to judge, but then its spectrum leaves no doubt.
_CLEAR_LEAD = 0.015  # If a plain line explains the spectrum this much better, the free kernel has missed a part.
_GENTLE_SHARE = 0.5  # Of a doubtful kernel's light, which is left in place. That bounds the gain of undoing it.


class _Candidate(NamedTuple):
    blur: Blur
    misfits: np.ndarray  # For each class of blocks.


@serial_blas()
def find_blur(grey: np.ndarray, invalid: np.ndarray, noise: float, widest: int | None = None) -> Blur:
    """`grey` has white noise of deviation `noise`. Its `invalid` pixels, clipped or transparent, are not evidence."""
    if min(grey.shape) < LEAST_SIDE:
        warn(f"it is too small to find a blur in, at under {LEAST_SIDE} pixels a side; give the kernel")
        return NO_BLUR
    if np.abs(ndimage.laplace(grey[::4, ::4])[1:-1, 1:-1]).max() < _FEATURELESS:
        return NO_BLUR
    widest = min(widest, min(grey.shape) // 2) if widest else min(WIDEST, min(grey.shape) // 4)
    if dilate(invalid, 4).mean() > 0.9:  # As on white paper. Such edges are all that there is to go by.
        invalid = np.zeros_like(invalid)
    view = View(grey, invalid, noise)
    with progress_span(0, 0.9):
        kernel = find_shake(view, widest)

    spectra, canvas = Spectra(view, len(kernel)), frame_part(view, kernel, widest)
    sharp = np.min([spectra.misfits(make_named_kernel(f"gaussian:{sigma}")) for sigma in _SHARP], axis=0)
    candidates = _fit_round_blurs(spectra, widest)
    if measure_spread(kernel) > _LEAST_SPREAD:
        candidates.append(_Candidate(Blur("shake", kernel), _fit_free(spectra, kernel) + _FREEDOM))
    weighed = [(blur, misfits, weigh_phase(canvas, blur.kernel)) for blur, misfits in candidates]
    weighed = [(blur, misfits, phase) for blur, misfits, phase in weighed if _is_credible(blur, phase)]
    if invalid.any():
        weighed += [(blur, misfits, _SURE_PHASE) for blur, misfits in _fit_streaks(view, spectra, sharp, widest)]
    blur, misfits, phase = min(
        [(NO_BLUR, sharp - _BENEFIT_OF_DOUBT, 0.0), *weighed],
        key=lambda each: each[1].mean() - PHASE_WORTH * max(each[2], _WRONG_PHASE),
    )
    # The first class holds the finest detail. If that is sharp, the rest is a soft background.
    if blur is NO_BLUR or sharp[0] < misfits[0] - _SHARP_SUBJECT:
        return NO_BLUR
    line, lead = _race_line(view, kernel, widest) if blur.kernel is kernel else (None, 0.0)
    if line is not None:
        return Blur("shake", _round_taps(line))
    if blur.kind == "shake" and phase < _WRONG_PHASE:
        warn("it seems blurred, but no kernel that was tried sharpens its edges; give the kernel, or bound its width")
        return NO_BLUR
    if lead > _CLEAR_LEAD or (blur.kind == "shake" and phase < _SURE_PHASE and (sharp - misfits).mean() < _SURE_GAIN):
        warn("the blur that was found is doubtful, so only a part of it is undone")
        blur = Blur("shake", _weaken(kernel), is_doubtful=True)
    return blur._replace(kernel=_round_taps(blur.kernel))


def _race_line(view: View, kernel: np.ndarray, widest: int) -> tuple[np.ndarray | None, float]:
    """A straight line if it beats the free kernel, and how much better the best line explains the spectrum."""
    spectra = Spectra(view, widest)
    mark = _fit_free(spectra, kernel).mean()
    if (line := fit_line(spectra, widest, mark)) is None:
        return None, 0.0
    canvas = frame_part(view, max(line, kernel, key=len), widest)
    lead = mark + _FREEDOM - _fit_free(spectra, line).mean()
    phase, rival = weigh_phase(canvas, line), weigh_phase(canvas, kernel)
    return line if phase > _SURE_PHASE and lead + PHASE_WORTH * (phase - rival) > 0 else None, lead


def _is_credible(blur: Blur, phase: float) -> bool:
    """Two shapes can fit the spectrum of a sharp photograph, so their phase must speak for them."""
    if blur.kind == "disk":  # The rings of a wide one are too close to resolve, so it fits any soft scene.
        return phase > _WRONG_DISK_PHASE
    # A spike in a halo fits a sharp subject before a soft background, or a pattern with one pitch.
    is_spike = 9 * ndimage.uniform_filter(blur.kernel, 3, mode="constant").max() > _SPIKE
    return blur.kind != "shake" or not is_spike or phase > _SURE_SPIKE_PHASE


def _fit_free(spectra: Spectra, kernel: np.ndarray) -> np.ndarray:
    """A kernel may or may not hold the photograph's own softness."""
    return np.minimum(spectra.misfits(kernel), spectra.misfits(_soften(kernel)))


def _fit_round_blurs(spectra: Spectra, widest: int) -> list[_Candidate]:
    def fit(kind: str, least: float, most: float, step: float) -> _Candidate:
        def weigh(size: float) -> _Candidate:
            kernel = make_named_kernel(f"{kind}:{size}")
            return _Candidate(Blur(kind, kernel), spectra.misfits(_soften(kernel)))

        return _search_size(weigh, least, most, step)

    radius = min((widest - 1) // 2, spectra.side / 4)
    ranges = ("gaussian", 0.85, radius / 4, 1.25), ("disk", 1.6, radius, 1.07)
    return [fit(kind, least, most, step) for kind, least, most, step in ranges if least <= most]


def _fit_streaks(view: View, spectra: Spectra, sharp: np.ndarray, widest: int) -> list[_Candidate]:
    """A streak shows its own phase. Bright letters look alike too, but only a blur shows in every class of blocks."""
    fits = [_Candidate(Blur("shake", streak), spectra.misfits(streak)) for streak in find_streaks(view.grey, widest)]
    return [fit for fit in fits if (fit.misfits < sharp).all() and (sharp - fit.misfits).mean() > _SURE_GAIN]


def _search_size(weigh: Callable[[float], _Candidate], least: float, most: float, step: float) -> _Candidate:
    """On a grid, since a disk's rings make many minima, and then by halving the step."""
    tried = {size: weigh(size) for size in np.exp(np.arange(np.log(least), np.log(most) + 1e-6, np.log(step)))}
    for _ in range(3):
        best, step = min(tried, key=lambda size: tried[size].misfits.mean()), step**0.5
        tried |= {size: weigh(size) for size in (best / step, best * step) if least <= size <= most}
    return min(tried.values(), key=lambda candidate: candidate.misfits.mean())


def _soften(kernel: np.ndarray) -> np.ndarray:
    return ndimage.gaussian_filter(np.pad(kernel, 2), _OWN_SOFTNESS, mode="constant")


def _weaken(kernel: np.ndarray) -> np.ndarray:
    weak = kernel * (1 - _GENTLE_SHARE)
    weak.flat[gather_light(kernel).argmax()] += _GENTLE_SHARE  # Anywhere else, it would add a ghost.
    return weak


def _round_taps(kernel: np.ndarray) -> np.ndarray:
    """To 16 bits of the peak, so that an image file holds the kernel exactly."""
    counts = np.rint(kernel.astype(float) * (65535 / kernel.max()))
    return counts / counts.sum()
