"""Rounds of conditional means, with settings that follow from the mask."""

import numpy as np

from csctool.image.boxes import any_in_patch, bounding_box, dilate, erode
from csctool.image.colour import from_opponent, to_opponent
from csctool.priors.groups.conditional import CovarianceModel, expect_filling, fill
from csctool.priors.groups.matching import match, place_patches
from csctool.priors.groups.tuning import CLUMPED, FILLING, SCATTERED, Annealing, Filling
from csctool.runtime.progress import report_progress

_PEAK = 4  # The largest squared change among a few pixels is about this multiple of their mean.
_THICK_SHARE = 0.04  # Damage is thick if this much of it lies more than 2 pixels from a known one.
_COLOUR_SCALES = np.array([1, 2.5, 2.5], np.float32)[:, None, None] / np.float32(3**0.5)  # Each channel has its say.


def fill_narrow(
    image: np.ndarray,
    lost: np.ndarray,
    wanted: np.ndarray,
    effort: str,
    noise_floor: float | None,
) -> tuple[np.ndarray, float]:
    """Improve a rough fill of the `lost` pixels, round those that are `wanted`.

    `noise_floor` is the deviation that no model can predict. If None it is measured, and the last measure is returned.
    """
    expect_filling()
    plan, annealing = _choose_settings(wanted, effort)
    box = bounding_box(wanted, plan.window)
    lost, wanted, result = lost[box], wanted[box], image.copy()
    scales = _COLOUR_SCALES if len(image) == 3 else np.float32(1)
    before = planes = to_opponent(image[:, *box]) * scales
    mean, settled = np.zeros_like(planes), np.zeros_like(lost)
    for turn, (size, now) in enumerate(zip(plan.sizes, annealing, strict=True)):
        patches = place_patches(lost.shape, size, plan.stride, turn)
        patches = patches[any_in_patch(wanted & ~settled, size).ravel()[patches]]
        trust = np.where(lost, np.float32(now.trust), np.float32(1))
        groups, distances = match(planes, patches, size, plan.members, plan.window, trust, now.distance_penalty)
        level = noise_floor or _measure_noise_floor(planes[0], lost)
        model = CovarianceModel(size, now.evenness, now.reach, now.smooth, now.white, now.ridge + level**2)
        ahead = planes + np.float32(now.momentum) * (planes - before)
        before, planes = planes, fill(ahead, lost, groups, distances, model, plan.targets)
        if plan.settled and turn:
            np.copyto(planes, before, where=settled)
            settled |= _find_settled(planes - before, wanted, plan.settled)
        if turn >= len(plan.sizes) - plan.averaged:
            mean += planes / plan.averaged
        report_progress((turn + 1) / len(plan.sizes))
    np.copyto(result[:, *box], from_opponent(mean / scales), where=lost)
    return result, level


def _find_settled(change: np.ndarray, wanted: np.ndarray, share: float) -> np.ndarray:
    """Most of the error lies at edges, so a scratch across the sky needs few rounds."""
    energy = np.einsum("cij,cij->ij", change, change)
    return wanted & ~dilate(energy >= _PEAK * share * energy[wanted].mean(), 2)


def _choose_settings(lost: np.ndarray, effort: str) -> tuple[Filling, list[Annealing]]:
    count = np.count_nonzero(lost)
    pairs = np.count_nonzero(lost[1:] & lost[:-1]) + np.count_nonzero(lost[:, 1:] & lost[:, :-1])
    # 0 where a lost pixel's neighbour is lost half of the time or less; 1 from three quarters on.
    clumping = np.clip(2 * pairs / count - 2, 0, 1)
    thick = np.count_nonzero(erode(lost, 2)) > _THICK_SHARE * count
    plan = FILLING[effort]["thick" if thick else "thin" if clumping > 0.5 else "scattered"]
    first, last = (
        np.power(SCATTERED[end], 1 - clumping) * np.power(CLUMPED[end], clumping) for end in ("first", "last")
    )
    return plan, [Annealing(*values) for values in np.geomspace(first, last, len(plan.sizes))]


def _measure_noise_floor(brightness: np.ndarray, lost: np.ndarray) -> float:
    """The deviation at known pixels of the very finest detail, which fine stripes do not reach and noise does."""
    finest = np.diff(np.diff(brightness, 4, axis=0)[::2], 4, axis=1) / 70
    sizes = np.abs(finest[~lost[2:-2:2, 2:-2]])
    half = len(sizes) // 2
    # The smaller half of a normal variable's sizes have a mean of 0.325 deviations.
    return float(np.partition(sizes, half)[:half].mean()) / 0.325 if half else 0.0
