"""Group Wiener filtering, as a denoiser for plug-and-play and as a method of its own."""

import numpy as np

from csctool.image.colour import from_opponent, to_opponent
from csctool.priors.groups.matching import match, place_patches
from csctool.priors.groups.tuning import PILOT, PILOT_VARIANCE, Denoising, Grouping
from csctool.priors.groups.wiener import wiener_filter
from csctool.runtime.progress import track


class GroupDenoiser:
    """Each call's result is the next one's pilot, so the calls reweight their way to a low rank in every group.

    They take turns to mix patches, which keeps what repeats, and to mix pixels, which ties the colours together.
    """

    def __init__(self, grouping: Grouping, pilot: np.ndarray | None = None) -> None:
        self._grouping = grouping
        self._pilot = None if pilot is None else to_opponent(pilot)
        self._calls = 0

    def follow(self, pilot: np.ndarray) -> None:
        """Go on from another denoiser's result."""
        self._pilot = to_opponent(pilot)

    def __call__(self, noisy: np.ndarray, level: float) -> np.ndarray:
        """Remove noise of about the deviation `level`."""
        size, stride, count, window, reuse = self._grouping
        noisy = to_opponent(noisy)
        pilot = noisy if self._pilot is None else self._pilot
        if self._calls % reuse == 0:
            # What the pilot has lost can still be matched in the noisy image, once some of its noise is gone.
            patches = place_patches(noisy.shape, size, stride, self._calls // reuse)
            self._groups, _ = match(noisy if self._calls else pilot, patches, size, count, window)
        if self._calls % 2:
            self._pilot = wiener_filter(noisy, pilot, self._groups, size, level**2, by_pixel=True)
        else:
            # Colour differences are smoother than brightness, and would keep its noise if they shared its filter.
            parts = [slice(0, 1), slice(1, 3)] if len(noisy) == 3 else [slice(None)]
            self._pilot = np.concatenate(
                [wiener_filter(noisy[c], pilot[c], self._groups, size, level**2) for c in parts]
            )
        self._calls += 1
        return from_opponent(self._pilot)


def denoise(noisy: np.ndarray, noise: float, plan: Denoising, pilot: np.ndarray | None = None) -> np.ndarray:
    """In rounds, each of which leaves less of the noise in; after Herbreteau and Kervrann's LIChI."""
    pilot = _make_pilot(noisy, noise) if pilot is None else pilot
    denoiser = GroupDenoiser(plan.colour if len(noisy) == 3 else plan.grey, pilot)
    current, left = noisy, 1.0
    for turn, strength in enumerate(track(np.geomspace(plan.first_variance, plan.last_variance, plan.rounds)), 1):
        image = denoiser(current, noise * (strength * left) ** 0.5)
        kept = plan.kept * (1 - turn / plan.rounds) ** plan.bend
        current, left = image + np.float32(kept / left) * (current - image), kept
    return image


def tie_colours(noisy: np.ndarray, level: float, pilot: np.ndarray, grouping: Grouping) -> np.ndarray:
    """One cheap round, for a good pilot. It mixes pixels, and so learns how each place's colours vary together."""
    size, stride, count, window, _ = grouping
    noisy, pilot = to_opponent(noisy), to_opponent(pilot)
    groups, _ = match(pilot[:1], place_patches(pilot.shape, size, stride), size, count, window)
    return from_opponent(wiener_filter(noisy, pilot, groups, size, level**2, by_pixel=True))


def _make_pilot(noisy: np.ndarray, noise: float) -> np.ndarray:
    """Few, large patches are matched well in spite of the noise, and their Gram matrix is estimated well."""
    planes, (size, stride, count, window, _) = to_opponent(noisy), PILOT
    groups, _ = match(planes[:1], place_patches(planes.shape, size, stride), size, count, window)
    channels = [wiener_filter(plane, plane, groups, size, PILOT_VARIANCE * noise**2) for plane in planes[:, None]]
    return from_opponent(np.concatenate(channels))
