"""Searches for a kernel of any shape, from coarse to fine. Its size is found on the way, as its support grows."""

import math

import numpy as np

from csctool.estimation.blur.cartoon import Sketching, sketch_kernel
from csctool.estimation.blur.evidence import PHASE_WORTH, Spectra, weigh_phase
from csctool.estimation.blur.refining import Refining, refine_kernel
from csctool.estimation.blur.taps import average, centre, enlarge, measure_thickness
from csctool.estimation.blur.views import Canvas, View
from csctool.runtime.parallel import run_each
from csctool.runtime.progress import report_progress

# A bold search may run away into the scene's texture, and a wary one stop short. They seldom all fail.
SKETCHINGS = (
    Sketching(lam=0.15),
    Sketching(lam=0.7, memory=0, ridge=0.02, sparsity=0.1),
    Sketching(lam=0.5, memory=0.5, rounds=7, balance=1.6, coarseness=0.2, sparsity=0.06),
    Sketching(lam=0.8, lam_decay=0.4, rounds=6, scales=5, balance=1.5, coarseness=0.3),
)
TRIAL = Refining(rounds=5, first_misfit=0.45, last_misfit=0.25)
FINISHES = (
    Refining(rounds=14, first_misfit=0.25, last_misfit=0.07, plain_rounds=2, shading=0.35, haze=0.1),
    Refining(rounds=12, first_misfit=0.25, last_misfit=0.1),
    # For a camera's JPEG, whose tone curve and sharpening a close fit would take for blur.
    Refining(rounds=7, first_misfit=0.5, last_misfit=0.5),
)
_HAZY = 0.05  # A kernel that is this much thicker without the tilt holds the scene's softness.

_ZOOM = 2**0.5  # From one scale to the next.
_FIRST_KERNEL = np.outer([1, 7, 1], [1, 7, 1]).astype(np.float32) / 81
_FIRST_WIDTH = 6  # The widest blur is about this wide at the coarsest scale,
_LEAST_SIDE = 36  # unless the image would be smaller than this.
_COARSE_SIDE, _FINE_SIDE = 320, 480  # A scale is seen through a part this wide,
_PART_RADII = 14  # or this many of the kernel's radii.
_GROWTH, _MARGIN = 1.3, 2  # A kernel has room at each scale for this multiple of its radius, and this many pixels.


def find_shake(view: View, widest: int) -> np.ndarray:
    """A kernel at most `widest` pixels wide."""
    pyramid = _build_pyramid(view, widest)
    report_progress(0.1)
    kernels = run_each(lambda each: _refine(view, _sketch(pyramid, widest, each), widest, TRIAL), SKETCHINGS)
    report_progress(0.75)
    best = _choose(view, kernels, widest)
    tilted, plain, loose = run_each(lambda each: _refine(view, best, widest, each), FINISHES)
    if measure_thickness(plain) > measure_thickness(tilted) + _HAZY:
        return tilted
    return _choose(view, [_bound(average(tilted, plain), widest), loose], widest)


def _choose(view: View, kernels: list[np.ndarray], widest: int) -> np.ndarray:
    middling = sorted(kernels, key=len)[len(kernels) // 2]
    canvas, spectra = frame_part(view, middling, widest), Spectra(view, len(middling))
    phases = run_each(lambda kernel: weigh_phase(canvas, kernel), kernels)
    scores = [spectra.misfits(each).mean() - PHASE_WORTH * phase for each, phase in zip(kernels, phases, strict=True)]
    return kernels[np.argmin(scores)]


def _build_pyramid(view: View, widest: int) -> dict[float, View]:
    """Smaller copies by their scale, from the coarsest."""
    shrinking = min(widest / _FIRST_WIDTH, min(view.grey.shape) / _LEAST_SIDE)
    scales = [_ZOOM**-level for level in range(max(round(math.log(shrinking, _ZOOM)), 1), 0, -1)]
    return dict(zip(scales, run_each(view.shrunk, scales), strict=True))


def _sketch(pyramid: dict[float, View], widest: int, sketching: Sketching) -> np.ndarray:
    kernel, slope = _FIRST_KERNEL, 0.0
    for scale, view in list(pyramid.items())[-sketching.scales :]:
        canvas = frame_part(view, kernel, widest * scale + 1, _COARSE_SIDE)
        if canvas.has_detail:
            slope = max(slope, canvas.slope)
            kernel = sketch_kernel(canvas, centre(kernel, canvas.radius), slope, sketching)
        kernel = enlarge(kernel, _ZOOM)
    return kernel


def _refine(view: View, kernel: np.ndarray, widest: int, refining: Refining) -> np.ndarray:
    canvas = frame_part(view, kernel, widest)
    kernel = centre(kernel, canvas.radius)
    return _bound(centre(refine_kernel(canvas, kernel, refining) if canvas.has_detail else kernel), widest)


def _bound(kernel: np.ndarray, widest: int) -> np.ndarray:
    return centre(kernel, min(len(kernel) // 2, (widest - 1) // 2))


def frame_part(view: View, kernel: np.ndarray, widest: float, side: int = _FINE_SIDE) -> Canvas:
    """The most telling part of the view, with room for the kernel to grow."""
    radius = max(min(round(len(kernel) // 2 * _GROWTH) + _MARGIN, int(widest - 1) // 2), 1)
    return Canvas(view.cut(view.find_telling_part(max(side, _PART_RADII * radius), radius)), radius)
