"""Finds the conventions of a scanner's Fourier measurements: where the origins lie, and whether there is phase."""

from dataclasses import replace

import numpy as np

from csctool.image.spectra import to_power
from csctool.operators.measurements import Measurements
from csctool.operators.sensing import Fourier

_LEAST_PAIRS = 16  # To tell the noise from.
_LEAST_ASYMMETRY = 1e-4  # Of the energy: a phase of 0.005 radians.


def uncentre(measurements: Measurements) -> Measurements | None:
    """The same measurements with the origin at index 0, if it is in the middle of either axis, as after `fftshift`."""
    shape = np.array(measurements.shape[:2])[:, None]
    places = np.array(np.divmod(measurements.arrays["indices"], shape[1]))
    energy = to_power(_normalise(measurements.values)).sum(axis=0)
    is_centred = np.cos(2 * np.pi * places / shape) @ energy < -0.5 * energy.sum()
    is_centred &= shape[:, 0] > 3
    if not is_centred.any():
        return None
    shifts = is_centred[:, None] * (shape // 2)
    places = (places - shifts) % shape
    operator = Fourier((measurements.shape[0], measurements.shape[1]), places[0] * shape[1] + places[1])
    values = measurements.values
    # Scanners put the image's origin in the middle too, which swaps its quadrants.
    if _is_swapped(np.abs(operator.zero_fill(_normalise(values))).sum(axis=0), shifts[:, 0]):
        values = values * np.exp(-2j * np.pi * (places * shifts / shape).sum(axis=0))
    return replace(measurements, values=values, arrays={"indices": operator.indices})


def has_phase(operator: Fourier, values: np.ndarray) -> bool:
    """Whether opposite frequencies fail to be conjugates, as a real image's are, by more than noise explains."""
    values, opposites = _normalise(values), find_opposites(operator)
    paired = np.flatnonzero(opposites >= np.arange(len(opposites)))
    if not len(paired):
        return False
    down, across = np.divmod(operator.indices[paired], operator.shape[1])
    radii = np.hypot(np.fft.fftfreq(operator.shape[0])[down], np.fft.fftfreq(operator.shape[1])[across])
    paired, energy = paired[np.argsort(radii)], to_power(values).sum(axis=0)
    asymmetry = to_power(values[:, paired] - values[:, opposites[paired]].conj()).sum(axis=0)
    # Noise is as strong at high frequencies as at low ones, and an image is not.
    noise = np.median(asymmetry[len(paired) // 2 :] if len(paired) >= _LEAST_PAIRS else 2 * energy)
    return bool(asymmetry[asymmetry > 50 * noise].sum() > _LEAST_ASYMMETRY * energy[paired].sum())


def find_opposites(operator: Fourier) -> np.ndarray:
    """For each datum, the number of the one at the opposite frequency, or -1."""
    height, width = operator.shape
    numbers = np.full(height * width, -1, np.int32)
    numbers[operator.indices] = np.arange(len(operator.indices))
    down, across = np.divmod(operator.indices, width)
    return numbers[-down % height * width + -across % width]


def _is_swapped(image: np.ndarray, shifts: np.ndarray) -> bool:
    """Whether the middle looks more like a picture's border than the border does: far darker, or with a seam."""

    def describe_border(picture: np.ndarray) -> tuple[float, float]:
        ends = [np.moveaxis(picture, axis, 0)[[0, -1]] for axis in np.flatnonzero(shifts)]
        return sum(pair.mean() for pair in ends), sum(np.abs(pair[0] - pair[1]).mean() for pair in ends)

    (level, step), (other_level, other_step) = map(describe_border, (image, np.roll(image, shifts, (0, 1))))
    if min(level, other_level) < 0.4 * max(level, other_level):
        return other_level < level
    return other_step > 1.5 * step


def _normalise(values: np.ndarray) -> np.ndarray:
    """With a peak of 1, so that squares neither overflow nor vanish."""
    values = values.astype(complex)
    return values / (np.abs(values).max() or 1)
