"""What is known of the noise in the data."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from csctool.image.filters import halve
from csctool.image.scale import MOST_LEVEL

OCTAVES = 4
UNCLIPPED = -math.inf, math.inf


class Curve(NamedTuple):
    """How the variance follows brightness, over the square of the model's level."""

    knots: tuple[float, ...]
    variances: tuple[float, ...]
    slope: float = 0.0  # Past the last knot. A linear sensor has one knot, at its offset, and then this slope.

    def deviation_at(self, brightness: np.ndarray) -> np.ndarray:
        beyond = self.slope * (brightness - self.knots[-1]).clip(0)
        return np.sqrt(np.interp(brightness, self.knots, self.variances) + beyond, dtype=np.float32)


@dataclass(frozen=True, kw_only=True)
class NoiseModel:
    """On the working scale, with white at 255. With only a level, it is white Gaussian noise."""

    # The σ of white noise that needs as strong a filter, for priors that know no other kind. It is 0 for the clean
    # known pixels of an inpainting.
    level: float
    # The deviation of Haar's details over `level`, from the finest octave: in brightness, and then in colour.
    spectrum: tuple[tuple[float, ...], ...] | None = None
    curve: Curve | None = None
    limits: tuple[float, float] = UNCLIPPED  # Where the noisy image was clipped.
    balance: tuple[float, ...] = ()  # Each channel's level over `level`, if they show one scene and differ.
    parts: tuple[tuple[slice, "NoiseModel"], ...] = ()  # Channels that are restored apart, with their own models.

    @property
    def gain(self) -> float:
        """Of a linear sensor: what a photon adds. It is 0 for any other noise."""
        return self.curve.slope * self.level**2 if self.curve else 0.0

    @property
    def read_noise(self) -> float:
        """Of a linear sensor: the deviation at its offset."""
        return self.level * self.curve.variances[0] ** 0.5 if self.curve else self.level

    def at_least(self, level: float) -> "NoiseModel":
        parts = tuple((group, part.at_least(level)) for group, part in self.parts)
        return replace(self, level=max(self.level, level), parts=parts)

    def scale_by(self, factor: float) -> "NoiseModel":
        parts = tuple((group, part.scale_by(factor)) for group, part in self.parts)
        return replace(self, level=min(self.level * factor, MOST_LEVEL), parts=parts)

    def map_levels(self, planes: np.ndarray) -> np.ndarray:
        """The level at each 2×2 pixels of a noisy image with even sides."""
        if self.curve is None:
            return np.full([side // 2 for side in planes.shape[1:]], self.level, np.float32)
        return np.float32(self.level) * self.curve.deviation_at(find_brightness(planes))

    def tabulate_spectrum(self, channels: int) -> np.ndarray:
        """(2, octaves), with no noise in the colour of a grey image."""
        table = np.ones((2, OCTAVES), np.float32) if self.spectrum is None else np.array(self.spectrum, np.float32)
        table[1] *= channels == 3
        return table

    def describe(self, unit: float) -> dict[str, Any]:
        """For a report, in which a working level counts as `unit`. Only what was found is named."""
        level = self.level * unit
        lists: dict[str, Any] = {"noise_channels": level * np.array(self.balance)}
        if self.parts:
            each = [(part, group.stop - group.start) for group, part in self.parts]
            lists["noise_channels"] = [
                unit * p.level * share for p, count in each for share in p.balance or [1] * count
            ]
        if self.spectrum:
            lists["noise_brightness"], lists["noise_colour"] = level * np.array(self.spectrum)
        found = {name: [float(f"{value:.3g}") for value in values] for name, values in lists.items() if any(values)}
        facts: dict[str, Any] = {"noise": level, **found}
        if self.curve and self.gain:
            facts |= {"noise_gain": self.gain * unit, "noise_offset": self.curve.knots[0] * unit}
            facts["noise_read"] = self.read_noise * unit
        return facts


def find_brightness(planes: np.ndarray) -> np.ndarray:
    """At half size, and averaged over 6×6 pixels so that the noise hardly moves it."""
    padded = np.pad(halve(planes).mean(0), 1, "edge")
    rows = padded[:-2] + padded[1:-1] + padded[2:]
    return (rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]) / 9
