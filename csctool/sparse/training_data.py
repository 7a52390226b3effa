"""Prepares the images that a dictionary is learned from, one at a time. Planes are on 0-255."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy

from csctool.errors import InputError
from csctool.image.colour import LUMA
from csctool.image.scale import WHITE, Scale, check_image
from csctool.operators.mask import Mask

MaskedImage = tuple[np.ndarray, np.ndarray | None]  # As a caller has it, and where it is lost.
Example = tuple[np.ndarray, np.ndarray | None]  # Planes with zeros where lost, and where they are known.

LEAST_WINDOW = 8

CONTRAST_UNIT = WHITE / 8  # The levels that stand for the papers' unit of contrast.
CONTRAST_SIGMA, CONTRAST_RADIUS = 4.8, 6
LEAST_CONTRAST = 0.5  # Levels. Anything fainter is rounding.
HOG_CELL = 4
HOG_ORIENTATIONS = 9


class ExampleError(InputError):
    """Says which example is at fault, for a caller that knows it by another name."""

    def __init__(self, index: int, count: int, cause: str) -> None:
        super().__init__(index, count, cause)
        self.index, self.count, self.cause = index, count, cause

    def __str__(self) -> str:
        return f"image {self.index + 1} of {self.count}: {self.cause}"


class Prepared(Sequence[Example]):
    """`prepare` of each example, when it is asked for."""

    def __init__(self, examples: Sequence[MaskedImage], prepare: Callable[..., Example]) -> None:
        self._examples, self._prepare = examples, prepare

    def __len__(self) -> int:
        return len(self._examples)

    def __getitem__(self, index: Any) -> Any:
        example = self._examples[index]
        try:
            return self._prepare(*example)
        except InputError as error:
            raise ExampleError(index, len(self), str(error)) from None


def as_signal(array: np.ndarray) -> np.ndarray:
    """One row or one column is a 1-D signal, as spreadsheets and MATLAB save it. Anything else stays as it is."""
    array = np.asarray(array)
    return array.ravel() if array.ndim in (2, 3) and array.size == max(array.shape[:2]) > 1 else array


def count_kept_channels(image: np.ndarray, colour: bool) -> int:
    """How many channels the atoms have. Only three channels can be made grey, so any other number is kept."""
    channels = image.shape[2] if image.ndim == 3 else 1
    return (3 if colour else 1) if channels in (1, 3) else channels


def prepare_planes(
    image: np.ndarray, mask: np.ndarray | None, *, is_signal: bool, channels: int, stretch: bool
) -> Example:
    """With `stretch`, data of another range is scaled."""
    image, lost = as_signal(image), None if mask is None else np.atleast_2d(as_signal(np.asarray(mask, bool)))
    if (image.ndim == 1) != is_signal:
        raise InputError("1-D signals and images cannot be learned from together")
    image = check_image(image[None] if is_signal else image, lost)
    if lost is not None:
        if lost.all():
            raise InputError("the mask hides every pixel; it should be white only where pixels are lost")
        image = np.where(lost if image.ndim == 2 else lost[..., None], 0, image)
    planes = (Scale.of_image(image) if stretch else Scale.of_type(image.dtype)).to_planes(image)
    if not np.abs(planes).max() < 1e9:
        raise InputError("its values are far above 1, which is white; scale it, or leave lambda out")
    if (len(planes), channels) == (3, 1):
        planes = np.einsum("c,cij->ij", LUMA, planes)[None]
    elif (len(planes), channels) == (1, 3):
        planes = planes.repeat(3, axis=0)
    elif len(planes) != channels:
        raise InputError(f"it has {len(planes)} channels, but the atoms have {channels}")
    return planes, None if lost is None else ~lost


def prepare_signal(
    planes: np.ndarray, known: np.ndarray | None, *, features: str, normalise: str, size: int
) -> Example:
    """What convolutional filters are fitted to."""

    if features == "hog":
        if known is not None and not known.all():
            raise InputError("HOG features need whole images; leave out the mask, or learn on pixels")
        planes, known = extract_hog(planes), None
    if normalise == "contrast":
        return normalise_contrast(planes, known), known
    if normalise == "mean":
        filled = planes if known is None else Mask(~known).first_guess(planes)
        planes = planes - scipy.ndimage.uniform_filter(filled, max(size, LEAST_WINDOW), axes=(1, 2))
    return planes if known is None else planes * known, known


def normalise_contrast(planes: np.ndarray, known: np.ndarray | None = None) -> np.ndarray:
    """Subtract the local mean and divide by the local deviation, both of the known pixels. Lost pixels become 0.

    The channels share one divisor, which keeps hues. It is never below its median, lest flat areas turn into noise.
    """

    known = np.ones(planes.shape[1:], bool) if known is None else known
    if not known.any():
        return np.zeros_like(planes)

    def smooth(values: np.ndarray) -> np.ndarray:
        return scipy.ndimage.gaussian_filter(values, CONTRAST_SIGMA, radius=CONTRAST_RADIUS, axes=(-2, -1))

    coverage = np.maximum(smooth(known.astype(float)), 1e-12)
    values = np.where(known, planes, 0).astype(float)
    mean = smooth(values) / coverage
    deviation = np.sqrt(np.maximum(smooth(values**2) / coverage - mean**2, 0).mean(axis=0))
    divisor = np.maximum(deviation, max(np.median(deviation[known]), LEAST_CONTRAST))
    return (known * (values - mean) * CONTRAST_UNIT / divisor).astype(np.float32)


def extract_hog(planes: np.ndarray) -> np.ndarray:
    """Histograms of oriented gradients: (9, height // 4, width // 4), each cell normalised with its eight neighbours.

    Plane i holds the gradients at about (i + ½) · 20° from the rows' direction, turning towards the bottom.
    """
    from skimage.feature import hog

    if min(planes.shape[1:]) < HOG_CELL:
        raise InputError(f"HOG features need images of at least {HOG_CELL}×{HOG_CELL} pixels")
    margin = HOG_CELL, HOG_CELL
    blocks = hog(
        np.pad(planes, ((0, 0), margin, margin), "symmetric"),
        orientations=HOG_ORIENTATIONS,
        pixels_per_cell=(HOG_CELL, HOG_CELL),
        cells_per_block=(3, 3),
        block_norm="L2",
        feature_vector=False,
        channel_axis=0,
    )
    return np.ascontiguousarray(np.moveaxis(blocks[:, :, 1, 1], 2, 0) * WHITE, np.float32)
