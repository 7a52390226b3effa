"""The options of restoring: as a caller gives them, checked, and resolved for a prior."""

from dataclasses import dataclass
from typing import Literal

from csctool.dictionary import Dictionary, check_atoms
from csctool.errors import InputError, check_choice, check_positive, check_whole
from csctool.image.scale import Scale
from csctool.methods import AUTO_FOR_DICTIONARY, EFFORTS, METHODS, OperatorKind, choose_method
from csctool.priors.base import PriorOptions


@dataclass(frozen=True, kw_only=True)
class Options:
    method: str = "auto"
    dictionary: Dictionary | Literal["dct"] | None = None
    adapt: bool = False
    lam: float | None = None
    noise: float | None = None
    strength: float = 1  # A factor on the noise, whether it is estimated or given.
    effort: str = "normal"
    partitions: int | None = None
    seed: int = 0
    in_levels: bool = False  # Whether `lam` and `noise` are in 8-bit levels, as flags are, or in the image's own units.

    def for_prior(self, method: str, scale: Scale) -> PriorOptions:
        return PriorOptions(
            method=method,
            dictionary=self.dictionary,
            adapt=self.adapt,
            lam=scale.to_working(self.lam, self.in_levels),
            effort=self.effort,
            partitions=self.partitions,
            seed=self.seed,
        )


def resolve_method(options: Options, kind: OperatorKind, channels: int | None = None) -> str:
    """The method to restore with; or an error that says which option does not fit."""
    check_values(options)
    given = _classify_dictionary(options.dictionary, channels)
    name = choose_method(options.method, kind, options.effort, given, options.adapt or options.lam is not None)
    method = METHODS[name]
    if kind not in method.serves:
        fitting = ", ".join(other for other, row in METHODS.items() if kind in row.serves)
        raise InputError(f"method {name} does not do this task; choose from {fitting}")
    if given and given != method.dictionary:
        takes = f"a {method.dictionary}" if method.dictionary else "no"
        raise InputError(
            f"method {name} takes {takes} dictionary; this {given} one fits method {AUTO_FOR_DICTIONARY[given]}"
        )
    if options.adapt and not method.adapts:
        raise InputError(f"method {name} has no dictionary to adapt; leave out adapt, or choose another method")
    if options.partitions is not None and not method.has_partitions:
        raise InputError(f"partitions belong to method patch, not {name}; leave them out, or choose that method")
    return name


def check_values(options: Options) -> None:
    check_choice("method", options.method, ("auto", *METHODS))
    check_choice("effort", options.effort, EFFORTS)
    check_positive("lambda", options.lam, optional=True)
    check_positive("the noise", options.noise, or_zero=True, optional=True)
    check_positive("the strength", options.strength, or_zero=True)
    check_whole("partitions", options.partitions, optional=True)
    check_whole("the seed", options.seed, 0)


def _classify_dictionary(dictionary: object, channels: int | None) -> str | None:
    if dictionary is None:
        return None
    if isinstance(dictionary, str) and dictionary == "dct":
        return "patch"
    if not isinstance(dictionary, Dictionary):
        raise InputError('the dictionary must be "dct" or come from learn or load_dictionary, which reads a file')
    if dictionary.meta.get("features", "pixels") != "pixels":
        raise InputError(f"the dictionary was learned on {dictionary.meta['features']} features; use one of pixels")
    atoms = dictionary.atoms
    if atoms.ndim not in (3, 4) or not atoms.size:
        raise InputError(
            f"the dictionary's atoms have shape {atoms.shape}; images need (count, size, size[, channels])"
        )
    check_atoms(atoms)
    if channels is not None and atoms.shape[3:] not in ((), (1,), (channels,)):
        raise InputError(
            f"the dictionary is for {atoms.shape[3]} channels, but the image has {channels}; a grey one fits any image"
        )
    return "patch" if dictionary.kind == "patch" else "convolutional"  # A tree's atoms are ordinary filters.
