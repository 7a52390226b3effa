"""The tuned constants of the unrolled prior, by kind of operator and by effort."""

from dataclasses import replace
from typing import Literal, NamedTuple

from csctool.priors.groups import tuning as groups
from csctool.priors.groups.tuning import Denoising, Grouping
from csctool.priors.pnp import NoiseSchedule

# Passes that are averaged in denoising: for white noise, and for any other, where they err more differently.
VIEWS = {"fast": (1, 1), "normal": (1, 2), "best": (8, 8)}

# The rounds of `groups` that start from the coder's result, in denoising.
_ROUNDS = Denoising(
    grey=Grouping(size=6, stride=4, members=56, window=48, reuse=2),
    colour=Grouping(size=5, stride=3, members=48, window=64, reuse=2),
    rounds=4,
    first_variance=1.0,
    last_variance=1.0,
    kept=0.7,
    bend=1.0,
)
DENOISING = {
    "normal": _ROUNDS,
    "best": replace(_ROUNDS, rounds=6, grey=Grouping(size=6, stride=3, members=56, window=64)),
}
# The coder's share of the result, where `groups` has run too: in denoising, and in a loop.
GREY_SHARE, COLOUR_SHARE, LOOP_SHARE = 0.67, 0.5, 0.55

# In colour, one round that ties the colours together has most of their gain.
TYING = Grouping(size=4, stride=5, members=32)
KEPT = 0.3  # The share that it gets back of what the coder took out.

FLAT_SLOPE = 0.1  # In denoising, `groups` counts half where the image's slope is this share of the noise.

Turn = Literal["coder", "groups", "both", "local"]
# In a loop, what they are told over the iteration's level. An image that is its own pilot needs far more.
CODER_LEVEL, LOCAL_LEVEL, UNGUIDED_LEVEL = 1.1, 0.77, 3.0
LOCAL_SIZES = {1: 5, 3: 4}  # A patch's side, by channels.
LOCAL_STRIDES = 10, 8, 7  # From block to block: in a loop's first turn, in a later one, and in its last.


class Loop(NamedTuple):
    """Who denoises in each iteration."""

    first: tuple[Turn, ...] = ()
    then: tuple[Turn, ...] = ("coder",)  # Repeated, so that the last iteration is the last of these.
    groupings: dict[str, list[Grouping]] = groups.GROUPINGS["normal"]  # Each is a run, and the runs are averaged.
    more_if_clean: float = 0.0  # Iterations for each octave that the noise is under USUAL_NOISE.
    cg_iterations: int = 2

    def list_turns(self, iterations: int) -> list[Turn]:
        return [*self.first, *(self.then * iterations)[len(self.first) - iterations :]]


USUAL_NOISE = 2.5
_MEDIUM = groups.GROUPINGS["fast"] | {"colour": [Grouping(size=4, stride=5, members=32, reuse=3)]}
# Small patches suit fine detail, and large ones what repeats.
_SMALL_AND_LARGE = {
    "grey": [
        Grouping(size=4, stride=3, members=32, reuse=2),
        Grouping(size=7, stride=4, members=32, window=48, reuse=3),
    ],
    "colour": [
        Grouping(size=3, stride=3, members=32, reuse=2),
        Grouping(size=5, stride=3, members=32, window=48, reuse=2),
    ],
}
_JOINED = Loop(first=("coder",) * 20, then=("groups", "both"))
LOOPS = {
    "mask": {"fast": Loop(), "normal": Loop(), "best": _JOINED},
    "blur": {
        "fast": Loop(("local", "coder"), ("local",), more_if_clean=1.5, cg_iterations=1),
        "normal": Loop(("coder", "coder"), ("groups", "groups", "both"), _MEDIUM, more_if_clean=2),
        "best": Loop(("coder", "coder"), ("groups", "groups", "both"), _SMALL_AND_LARGE, more_if_clean=2),
    },
    "sensing": {"fast": Loop(), "normal": Loop(), "best": _JOINED},
}

_MASK = NoiseSchedule(
    iterations=20,
    first_level=40.0,
    last_multiple=1.5,
    last_power=0.9,
    first_rho_scale=0.4,
    last_rho_scale=0.6,
    relaxation=1.5,
    dual_decay=0.6,
    dual_rescaling=0.2,
    least_noise=1.0,
)
_FAST_BLUR = NoiseSchedule(
    iterations=4,
    first_level=32.0,
    first_multiple=6.0,
    last_multiple=5.1,
    last_power=0.96,
    bend=1.12,
    first_rho_scale=0.43,
    last_rho_scale=1.32,
    relaxation=1.57,
    dual_decay=0.45,
    dual_rescaling=0.1,
)
_BLUR = NoiseSchedule(
    iterations=8,
    first_level=58.0,
    last_multiple=2.1,
    last_power=0.7,
    bend=1.55,
    first_rho_scale=0.74,
    last_rho_scale=0.88,
    relaxation=1.7,
    dual_decay=0.9,
)
_SENSING = NoiseSchedule(
    iterations=30,
    last_multiple=3.0,
    last_power=0.75,
    first_rho_scale=0.55,
    last_rho_scale=0.55,
    relaxation=1.5,
    dual_rescaling=0.15,
    dual_decay=0.8,
    least_noise=1.5,
)
SCHEDULES = {
    "mask": {"fast": replace(_MASK, iterations=10), "normal": _MASK, "best": replace(_MASK, iterations=40)},
    "blur": {
        "fast": _FAST_BLUR,
        "normal": _BLUR,
        "best": replace(_BLUR, iterations=16, last_rho_scale=0.7, relaxation=1.5, dual_decay=0.75),
    },
    "sensing": {"fast": replace(_SENSING, iterations=14), "normal": _SENSING, "best": replace(_SENSING, iterations=48)},
}
