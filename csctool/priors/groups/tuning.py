"""The tuned constants of the groups prior, by kind of operator and by effort. training/tune.py searches them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from csctool.priors.pnp import NoiseSchedule


class Grouping(NamedTuple):
    size: int  # Of a patch.
    stride: int  # Between the patches that get a group.
    members: int  # Of a group.
    window: int = 32  # Where they are sought.
    reuse: int = 1  # The calls that one matching serves.


@dataclass(frozen=True, kw_only=True)
class Denoising:
    grey: Grouping
    colour: Grouping
    rounds: int
    first_variance: float  # What the first round assumes, over the noise's;
    last_variance: float  # and the last one, which is also scaled by the share of noise that is left.
    kept: float  # The share of the noise that is put back at first,
    bend: float  # and how soon that falls.


@dataclass(frozen=True, kw_only=True)
class Filling:
    sizes: tuple[int, ...]  # Of each round's patches.
    stride: int
    members: int = 32  # Of a group,
    targets: int  # and how many of them it fills.
    window: int
    averaged: int  # The last rounds, whose mean is the result.
    settled: float = 0.0  # A place is left alone once its squared change in a round is under this share of the mean.


class Annealing(NamedTuple):
    """Settings of filling that move geometrically from round to round. The first five are the `CovarianceModel`'s."""

    evenness: float
    reach: float
    smooth: float
    white: float
    ridge: float
    trust: float  # How much a filled pixel counts in matching.
    distance_penalty: float
    momentum: float  # The share of the last round's change that the next one starts with.


# Denoising.
PILOT = Grouping(size=9, stride=5, members=16)
PILOT_VARIANCE = 1.9  # Over the noise's: a group that is its own pilot holds that noise too.
DENOISING = {
    "fast": Denoising(
        grey=Grouping(size=6, stride=5, members=48, reuse=2),
        colour=Grouping(size=5, stride=4, members=32, reuse=2),
        rounds=3,
        first_variance=1.3,
        last_variance=2.0,
        kept=0.85,
        bend=1.65,
    ),
    "normal": Denoising(
        grey=Grouping(size=6, stride=4, members=56, window=48, reuse=2),
        colour=Grouping(size=5, stride=4, members=48, window=48, reuse=2),
        rounds=8,
        first_variance=1.28,
        last_variance=0.65,
        kept=0.87,
        bend=1.95,
    ),
    "best": Denoising(
        grey=Grouping(size=6, stride=3, members=56, window=64, reuse=1),
        colour=Grouping(size=5, stride=3, members=48, window=64, reuse=1),
        rounds=10,
        first_variance=1.25,
        last_variance=0.57,
        kept=0.87,
        bend=1.95,
    ),
}

# Filling lost pixels that are scattered, ones in thin strokes or clumps, and ones in thick strokes.
FILLING = {
    "fast": {
        "scattered": Filling(sizes=(5, 6, 6), stride=4, members=24, targets=8, window=32, averaged=1),
        "thin": Filling(sizes=(7, 7, 7), stride=4, members=24, targets=8, window=32, averaged=1),
        "thick": Filling(sizes=(8,) * 4, stride=5, members=24, targets=8, window=32, averaged=1),
    },
    "normal": {
        "scattered": Filling(sizes=(6, 7, 6, 7, 6, 7, 7, 6), stride=4, targets=16, window=48, averaged=3),
        "thin": Filling(sizes=(8,) * 8, stride=4, targets=8, window=48, averaged=3),
        "thick": Filling(sizes=(10, 10, 10, 10, 9, 8, 8, 7), stride=5, targets=8, window=48, averaged=3, settled=0.04),
    },
    "best": {
        "scattered": Filling(sizes=(6, 7, 8, 7, 6, 8, 7, 6, 8, 5, 7, 6), stride=3, targets=16, window=64, averaged=5),
        "thin": Filling(sizes=(8, 9, 10, 8, 9, 10, 8, 9, 7, 10, 8, 6), stride=3, targets=8, window=64, averaged=5),
        "thick": Filling(sizes=(12,) * 4 + (10,) * 7 + (9, 8, 10, 9, 8), stride=4, targets=16, window=64, averaged=5),
    },
}

# For the first round, and for the last. A mask between the two kinds gets a mixture.
SCATTERED = {
    "first": Annealing(
        evenness=0.16, reach=7, smooth=0.014, white=0.003, ridge=11, trust=0.35, distance_penalty=1.4e-3, momentum=0.3
    ),
    "last": Annealing(
        evenness=0.05, reach=7, smooth=0.003, white=0.002, ridge=0.6, trust=1.0, distance_penalty=1.4e-3, momentum=0.1
    ),
}
CLUMPED = {
    "first": Annealing(
        evenness=0.18, reach=7, smooth=0.02, white=0.002, ridge=30, trust=0.02, distance_penalty=3e-4, momentum=0.5
    ),
    "last": Annealing(
        evenness=0.4, reach=7, smooth=0.02, white=0.002, ridge=3.5, trust=0.9, distance_penalty=3e-4, momentum=0.3
    ),
}

# Plug-and-play. Each grouping is a run of its own, and the runs are averaged.
GROUPINGS = {
    "fast": {
        "grey": [Grouping(size=6, stride=5, members=24, reuse=3)],
        "colour": [Grouping(size=5, stride=5, members=24, reuse=3)],
    },
    "normal": {
        "grey": [Grouping(size=6, stride=4, members=32, reuse=3)],
        "colour": [Grouping(size=5, stride=4, members=32, reuse=3)],
    },
    "best": {
        "grey": [
            Grouping(size=5, stride=3, members=32, reuse=2),
            Grouping(size=6, stride=3, members=32, window=48, reuse=3),
            Grouping(size=8, stride=4, members=32, window=64, reuse=3),
        ],
        "colour": [
            Grouping(size=4, stride=3, members=32, reuse=2),
            Grouping(size=5, stride=3, members=32, window=48, reuse=3),
            Grouping(size=6, stride=4, members=32, window=64, reuse=3),
        ],
    },
}
_NOISY_MASK = NoiseSchedule(
    iterations=12,
    first_level=0.0,
    first_multiple=1.4,
    last_multiple=0.35,
    last_power=1.0,
    first_rho_scale=0.8,
    last_rho_scale=0.8,
    relaxation=1.9,
    dual_decay=0.62,
    dual_rescaling=0.0,
)
_BLUR = NoiseSchedule(
    iterations=14,
    last_multiple=1.56,
    last_power=0.7,
    bend=1.75,
    first_rho_scale=1.0,
    last_rho_scale=0.6,
    relaxation=1.45,
    dual_decay=0.7,
)
_FAST_BLUR = NoiseSchedule(
    iterations=6, last_multiple=2.3, last_power=0.7, first_rho_scale=1.15, last_rho_scale=0.97, relaxation=1.55
)
_SENSING = NoiseSchedule(
    iterations=36,
    last_multiple=2.0,
    last_power=0.75,
    first_rho_scale=0.55,
    last_rho_scale=0.55,
    relaxation=1.8,
    dual_rescaling=0.15,
    least_noise=1.5,  # Measurements leave so much open that a weaker prior would never settle.
)
SCHEDULES = {
    "mask": {"fast": replace(_NOISY_MASK, iterations=6), "normal": _NOISY_MASK, "best": _NOISY_MASK},
    "blur": {"fast": _FAST_BLUR, "normal": _BLUR, "best": _BLUR},
    "sensing": {"fast": replace(_SENSING, iterations=14), "normal": _SENSING, "best": replace(_SENSING, iterations=48)},
}
