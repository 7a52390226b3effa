"""The one road of every restoration: check, estimate on the whole image, tile, solve, blend."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np

from csctool.dictionary import Dictionary
from csctool.errors import InputError
from csctool.image.boxes import whole_box
from csctool.image.colour import group_channels, is_grey_as_colour
from csctool.methods import METHODS
from csctool.operators.base import Problem
from csctool.operators.noise import NoiseModel
from csctool.pipeline.damage import Damage, Estimates, Masked, Noisy
from csctool.pipeline.holes import add_hole_copying
from csctool.pipeline.options import Options, resolve_method
from csctool.pipeline.signals import is_signal, restore_signal
from csctool.pipeline.tiles import map_ahead, paste
from csctool.priors.base import Prior, PriorOptions, Settings
from csctool.runtime.parallel import serial_blas, thread_count
from csctool.runtime.progress import progress_span, track, watch_progress

# A lazy, ordered `map` that runs elsewhere. The function and the jobs can be pickled.
RemoteMap = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


@dataclass(frozen=True, eq=False)
class Restored:
    image: np.ndarray
    settings: Settings  # For the report, with `lambda` and `noise` in 8-bit levels.
    estimates: Estimates | None = None  # On the working scale. A signal that is fitted by filters has none.


class Job(NamedTuple):
    """One tile. A small image is a single job."""

    part: Damage
    estimates: Estimates
    options: PriorOptions


def restore(damage: Damage, options: Options, remote_map: RemoteMap | None = None) -> Restored:
    """Without a `remote_map`, the tiles are solved here."""
    if isinstance(damage, Noisy | Masked) and is_signal(damage, options):
        if options.strength != 1:
            raise InputError("a 1-D signal has no estimate of noise for the strength to scale; give lambda instead")
        return Restored(*restore_signal(damage, options))
    method = resolve_method(options, damage.kind, math.prod(damage.shape[2:]))
    resolved = options.for_prior(method, damage.scale)

    level = damage.scale.to_working(options.noise, options.in_levels)
    estimates = damage.estimate(None if level is None else NoiseModel(level=level))
    estimates = replace(estimates, noise=estimates.noise.scale_by(options.strength))

    def solve_each(parts: Iterable[Damage]) -> Iterator[tuple[np.ndarray, Settings]]:
        return (remote_map or map)(solve_tile, (Job(part, estimates, resolved) for part in parts))

    with watch_progress(None):
        tiles = damage.plan_tiles(estimates, resolved, lambda part: next(solve_each([part]))[0])
    image, used = damage.start_result(), []
    at_once = min(METHODS[method].tiles_at_once, thread_count())
    if remote_map is None and 1 < at_once <= len(tiles):
        remote_map = partial(map_ahead, at_once)
    outcomes = solve_each(damage.crop(tile.window) for tile in tiles)
    for tile, (pixels, settings) in zip(track(tiles), outcomes, strict=True):
        paste(image, tile, pixels)
        used.append(settings)

    settings = {"method": method, "effort": options.effort, **merge_settings(used)}
    if "lambda" in settings:
        settings["lambda"] = damage.scale.to_levels(settings["lambda"])
    settings |= damage.describe(estimates) | ({"tiles": len(tiles)} if len(tiles) > 1 else {})
    return Restored(image[0] if damage.is_signal else image, settings, estimates)


@serial_blas()
def solve_tile(job: Job) -> tuple[np.ndarray, Settings]:
    """Hand a tile to its method's prior, a few channels at a time. The result is in the caller's type and layout."""
    part, estimates, options = job
    method = METHODS[options.method]
    prior: Prior = import_module(method.module).restore
    prior = add_hole_copying(prior) if method.copies_into_holes else prior
    atom_shape = options.dictionary.atoms.shape[1:] if isinstance(options.dictionary, Dictionary) else (0, 0)
    side, atom_channels = max(method.least_side, 2 * max(atom_shape[:2])), math.prod(atom_shape[2:])

    planes = part.to_planes()
    # Grey saved as colour has the same noise in every channel, which a colour prior would take for detail.
    is_grey = atom_channels == 1 and is_grey_as_colour(np.moveaxis(planes, 0, -1))
    planes = planes[:1] if is_grey else planes
    results, settings = [], Settings()
    noise, whole = estimates.noise, slice(0, len(planes))
    if atom_channels == len(planes):  # A dictionary may know any number of channels.
        groups = [(whole, noise)]
    else:
        groups = list(noise.parts) or [(group, noise) for group in group_channels(len(planes))]
    for group, own_noise in groups:
        problem, finish = part.build_problem(planes[group], replace(estimates, noise=own_noise), side)
        if problem.data.any():
            with progress_span(group.start, group.stop, len(planes)):
                solution, used = _solve_evenly(prior, problem, options)
        else:
            solution, used = np.zeros((len(problem.data), *problem.operator.shape), np.float32), {}
        results.append(finish(solution)[:, *whole_box(part.shape)])
        settings = used | settings

    image = np.concatenate(results * 3 if is_grey else results)
    if not np.isfinite(image).all():
        raise InputError(f"method {options.method} diverged on this input; try another lambda, noise or method")
    return part.scale.from_planes(image, len(part.shape)), settings


def _solve_evenly(prior: Prior, problem: Problem, options: PriorOptions) -> tuple[np.ndarray, Settings]:
    """No operator mixes channels, so each can be scaled until all have the same noise."""
    if len(problem.noise.balance) != len(problem.data):
        return prior(problem, options)
    balance = np.array(problem.noise.balance, np.float32)[:, None, None]
    solution, used = prior(replace(problem, data=problem.data / balance), options)
    return solution * balance, used


def merge_settings(used: Sequence[Settings]) -> Settings:
    """Where tiles or pages chose differently, a number is their median."""
    settings = Settings()
    for name in dict.fromkeys(name for part in used for name in part):
        values = [part[name] for part in used if name in part]
        settings[name] = median_low(values) if all(isinstance(value, int | float) for value in values) else values[0]
    return settings
