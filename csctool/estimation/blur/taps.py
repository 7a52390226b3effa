"""A free kernel's taps: fitting them, choosing their support, and moving them to another grid."""

import numpy as np
from scipy import fft, ndimage

from csctool.image.spectra import fast_length, to_response

_FIT_STEPS = 15
_LEAST_ISLAND = 0.03  # Of the light.


def fit_taps(kernel: np.ndarray, pull: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """Minimise ½ dᵀ(curvature ∗ d) − pullᵀd over steps d that leave `kernel` + d non-negative, by FISTA."""
    side = len(kernel)
    grid = (fast_length(len(curvature)),) * 2
    gains = to_response(curvature, grid).real
    if gains.max() <= 0:
        return kernel
    pull, gains = (pull / gains.max()).astype(np.float32), gains / gains.max()
    taps = ahead = kernel
    for step in range(_FIT_STEPS):
        push = fft.irfft2(fft.rfft2(ahead - kernel, grid) * gains, grid)[:side, :side]
        better = np.maximum(ahead + pull - push, 0)
        taps, ahead = better, better + np.float32(step / (step + 3)) * (better - taps)
    return taps if taps.any() else kernel


def gather_light(kernel: np.ndarray) -> np.ndarray:
    """The light round each tap. A faint tap on the camera's path has more of it than a speck of noise."""
    return ndimage.gaussian_filter(kernel, 0.65, mode="constant")


def prune(kernel: np.ndarray, haze: float = 0.15) -> np.ndarray:
    """Drop faint islands, and `haze`: a share of the path's usual brightness, which is steadier than its peak."""
    near = gather_light(kernel)
    islands, _ = ndimage.label(near > haze * np.square(near).sum() / near.sum(), np.ones((3, 3)))
    light = np.bincount(islands.ravel(), kernel.ravel())
    light[0] = 0
    kept = kernel * (light >= min(_LEAST_ISLAND * kernel.sum(), light.max()))[islands]
    return kept / kept.sum()


def centre(kernel: np.ndarray, radius: int | None = None) -> np.ndarray:
    """On a square round the tap nearest its centre of mass: of this `radius`, or the least that holds it."""
    middle = np.rint(ndimage.center_of_mass(kernel)).astype(int)
    if radius is None:
        radius = int(np.abs(np.argwhere(kernel) - middle).max())
    square = np.pad(kernel, radius)[middle[0] :, middle[1] :][: 2 * radius + 1, : 2 * radius + 1]
    return square / square.sum() if square.any() else np.pad(np.ones((1, 1), np.float32), radius)


def average(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """At the shift where they match best."""
    radius = max(len(first), len(second)) // 2 + 3
    first, second = centre(first, radius), centre(second, radius)
    matches = fft.irfft2(fft.rfft2(first) * fft.rfft2(second).conj(), first.shape)
    return centre(first + np.roll(second, np.unravel_index(matches.argmax(), first.shape), (0, 1)))


def measure_thickness(kernel: np.ndarray) -> float:
    """The share of its energy that a slight blur leaves: about 0.4 for a thin path, and 0.8 for a blot."""
    return float(np.square(ndimage.gaussian_filter(np.pad(kernel, 4), 1)).sum() / np.square(kernel).sum())


def enlarge(kernel: np.ndarray, zoom: float) -> np.ndarray:
    radius = int(np.ceil((len(kernel) // 2 + 1) * zoom))
    places = np.arange(-radius, radius + 1)[:, None] / zoom - (np.arange(len(kernel)) - len(kernel) // 2)
    tents = np.maximum(1 - np.abs(places), 0).astype(np.float32)
    return centre(tents @ kernel @ tents.T)


def measure_spread(kernel: np.ndarray) -> float:
    """The standard deviation of the light along the kernel's longest axis, in pixels."""
    places = np.indices(kernel.shape).reshape(2, -1)
    return float(np.sqrt(np.linalg.eigvalsh(np.cov(places, aweights=kernel.ravel(), ddof=0))[-1].clip(0)))
