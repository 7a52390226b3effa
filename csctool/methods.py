"""The tables of restoring methods and of learners. The command line reads them, so nothing numeric is imported."""

from dataclasses import dataclass
from typing import Literal, get_args

OperatorKind = Literal["identity", "mask", "blur", "sensing"]
OPERATOR_KINDS: tuple[OperatorKind, ...] = get_args(OperatorKind)
EFFORTS = ("fast", "normal", "best")


@dataclass(frozen=True, kw_only=True)
class Method:
    module: str  # It has the `restore` that `priors.base.Prior` describes.
    serves: tuple[OperatorKind, ...] = OPERATOR_KINDS
    dictionary: Literal["convolutional", "patch"] | None = None  # The kind that it takes from the user.
    adapts: bool = False  # Whether it can learn from the damaged image.
    has_partitions: bool = False
    copies_into_holes: bool = False  # Whether the pipeline fills wide holes for it, with copied patches.
    margin: int = 40  # What a tile must see past its border, in pixels; at least `pipeline.tiles.FADE`.
    least_side: int = 32  # Smaller images are padded to this.
    tiles_at_once: int = 1  # With more, tiles are smaller, and one's serial steps overlap another's.


_CONVOLUTIONAL = Method(module="csctool.priors.convolutional", dictionary="convolutional", adapts=True)

METHODS = {
    "unrolled": Method(module="csctool.priors.unrolled.method", copies_into_holes=True, margin=24, tiles_at_once=2),
    # It always learns from the damaged image, so asking for that changes nothing.
    "groups": Method(module="csctool.priors.groups.method", adapts=True, copies_into_holes=True),
    "lobcod": _CONVOLUTIONAL,
    "admm": _CONVOLUTIONAL,
    "dual": _CONVOLUTIONAL,
    "patch": Method(module="csctool.priors.patch", dictionary="patch", adapts=True, has_partitions=True),
    "tv": Method(module="csctool.priors.tv"),
}
PURSUITS = tuple(name for name, method in METHODS.items() if method is _CONVOLUTIONAL)

# What "auto" stands for.
AUTO = {
    "identity": {"fast": "unrolled", "normal": "unrolled", "best": "unrolled"},
    "mask": {"fast": "groups", "normal": "groups", "best": "groups"},
    "blur": {"fast": "unrolled", "normal": "unrolled", "best": "unrolled"},
    "sensing": {"fast": "groups", "normal": "groups", "best": "groups"},
}
AUTO_IF_TUNED = "groups"  # Scripts have chosen their λ for it.
AUTO_FOR_DICTIONARY = {"convolutional": "lobcod", "patch": "patch"}


def choose_method(name: str, kind: OperatorKind, effort: str, dictionary: str | None, is_tuned: bool = False) -> str:
    """`name`, or the method that "auto" stands for.

    `dictionary` is the kind of the user's, if there is one. `is_tuned` says that they gave λ or asked to adapt.
    """
    if name != "auto":
        return name
    return AUTO_FOR_DICTIONARY[dictionary] if dictionary else AUTO_IF_TUNED if is_tuned else AUTO[kind][effort]


@dataclass(frozen=True, kw_only=True)
class Learner:
    """With its defaults. Those of the filters are Zisselman, Sulam and Elad's."""

    function: str  # As module:name.
    iterations: int
    dictionary: Literal["convolutional", "patch"] = "convolutional"
    atoms: int = 81
    size: int = 8
    lam: float = 20.0
    takes_circular: bool = False
    takes_refining: bool = False


LEARNERS = {
    "lobcod": Learner(function="csctool.sparse.lobcod.learning:learn_stochastic", iterations=100, takes_refining=True),
    "lobcod-batch": Learner(function="csctool.sparse.lobcod.learning:learn_batch", iterations=200),
    "admm": Learner(function="csctool.sparse.fourier.admm:learn_filters", iterations=30, takes_circular=True),
    "dual": Learner(function="csctool.sparse.fourier.dual:learn_filters", iterations=30, takes_circular=True),
    "bpg": Learner(
        function="csctool.sparse.patch.learning:learn_patch_atoms",
        iterations=1000,
        dictionary="patch",
        atoms=256,
        lam=25.5,  # Xu and Yin's 0.8 / √64, for white at 1.
    ),
}
