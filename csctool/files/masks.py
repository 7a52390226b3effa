"""Masks as people make them. True marks a lost pixel."""

from pathlib import Path

import numpy as np

from csctool.errors import InputError, warn
from csctool.files.conversion import find_white_count, to_rgb
from csctool.files.faults import blame_file
from csctool.files.images import read_image
from csctool.files.picture import Picture
from csctool.image.scale import full_range

Colour = tuple[int, int, int]

_LARGEST_LABEL = 16
_LOSSY_TOLERANCE = 70  # In 8-bit levels: JPEG smears a stroke's colour this far, up to its edge.


def read_mask(path: Path, colour: Colour | None = None) -> np.ndarray:
    """Where the file is bright, or painted on a transparent layer, or of `colour` if one is given."""
    with blame_file(path):
        picture = to_rgb(read_image(path))
        if not np.isfinite(picture.pixels).all():
            raise InputError("the mask holds NaN or infinite values; use 1 for lost pixels and 0 for the rest")
        return _find_marks(picture) if colour is None else find_colour(picture, colour)


def find_colour(picture: Picture, colour: Colour) -> np.ndarray:
    picture = to_rgb(picture)
    pixels = np.atleast_3d(picture.pixels)
    if pixels.shape[2] > 3 and 0 in picture.metadata.tiff.extra_samples:
        pixels = pixels[..., :3]
    if pixels.shape[2] not in (1, 3):
        raise InputError(f"it has {pixels.shape[2]} channels, but --mask-color needs grey or RGB")
    white = _find_white(picture)
    found = np.ones(pixels.shape[:2], bool) if picture.alpha is None else picture.alpha > 0
    for channel, level in enumerate(colour):
        plane, shade = pixels[..., channel % pixels.shape[2]], level * white / 255
        if picture.metadata.lossy:
            tolerance = _LOSSY_TOLERANCE * white / 255
        elif pixels.dtype.kind == "f":
            tolerance = shade * max(float(np.finfo(pixels.dtype).eps), 2e-5)
        else:  # Programs round differently on the way to 16 bits, but they agree on black and white.
            tolerance = full_range(pixels.dtype) / find_white_count(picture) * (white > 255 and 0 < level < 255)
        matches = (plane >= shade - tolerance) & (plane <= shade + tolerance)
        found &= matches | (plane == level << 8) if white == 65535 else matches
    return found


def _find_white(picture: Picture) -> float:
    """The type's own, unless the brightest value is the top of another range: 4095 in 16 bits, or 255 in floats."""
    pixels = picture.pixels
    count = find_white_count(picture) / full_range(pixels.dtype)  # Of the file, for each unit of the pixels.
    peak = float(pixels.max(where=np.isfinite(pixels), initial=0))
    is_top = any(abs(peak * count - (2**bits - 1)) < 0.01 for bits in (8, 10, 12, 14, 15, 16))
    return peak if is_top and (pixels.dtype.kind == "f" or peak > 255) else full_range(pixels.dtype)


def is_photograph(path: Path) -> bool:
    """Whether many of its pixels lie well between its darkest and its brightest."""
    shades = np.atleast_3d(read_image(path).pixels).mean(axis=2)
    middle, span = (shades.max() + shades.min()) / 2, np.ptp(shades)
    return bool(np.mean(abs(shades - middle) < 0.4 * span) > 0.3) and len(np.unique(shades)) > _LARGEST_LABEL + 1


def find_transparent(picture: Picture) -> np.ndarray:
    if picture.alpha is None:
        raise InputError("it has no transparency, which --mask alpha needs")
    return picture.alpha < full_range(picture.alpha.dtype)


def find_not_finite(pixels: np.ndarray) -> np.ndarray:
    if pixels.dtype.kind != "f":
        return np.zeros(pixels.shape[:2], bool)
    return ~np.isfinite(np.atleast_3d(pixels)).all(axis=2)


def check_size(lost: np.ndarray, shape: tuple[int, ...], mask_path: Path) -> None:
    if lost.shape != shape[:2]:
        hint = "one of them is turned by 90°" if lost.shape == shape[1::-1] else "they must be the same size"
        sizes = f"{shape[1]}×{shape[0]}, but the mask {mask_path} is {lost.shape[1]}×{lost.shape[0]}"
        raise InputError(f"the image is {sizes}; {hint}")


def _find_marks(picture: Picture) -> np.ndarray:
    planes = np.moveaxis(np.atleast_3d(picture.pixels), 2, 0)
    brightness = planes.max(axis=0)
    if brightness.min() > brightness.max() / 2:  # Coloured marks on white are bright in one channel at least.
        darkest = planes.min(axis=0)
        brightness = darkest if darkest.max() > brightness.max() / 2 else brightness
    if picture.alpha is None or picture.alpha.min() == picture.alpha.max():
        return _find_bright(brightness, picture.metadata.lossy)
    painted = _find_bright(picture.alpha, picture.metadata.lossy)
    if painted.mean() > 0.5:  # Perhaps no layer of strokes, but a black and white mask with a transparent margin.
        shades = brightness[painted] / full_range(brightness.dtype)
        if np.mean(shades < 0.05) > 0.3 and shades.max() > 0.95 and np.mean(abs(shades - 0.5) < 0.45) < 0.1:
            return painted & _find_bright(brightness, picture.metadata.lossy)
    return painted


def _find_bright(shades: np.ndarray, lossy: bool) -> np.ndarray:
    """Split midway between the darkest and the brightest value, so that 0/1, 0/255 and soft edges all work."""
    low, high = float(shades.min()), float(shades.max())
    if lossy and high - low < _LARGEST_LABEL:
        return np.full(shades.shape, high > full_range(shades.dtype) / 2)
    if low == high:
        return shades > 0
    if shades.dtype.kind == "u" and high <= _LARGEST_LABEL:
        return shades > low
    lost = shades >= (low + high) / 2
    faint = np.count_nonzero(shades > low + (high - low) / 5) - np.count_nonzero(lost)
    if faint > np.count_nonzero(lost) / 2:
        message = f"{faint} pixels of the mask are grey, under half its brightest, and count as known; paint them white"
        warn(f"{message} or use --grow to fill them too")
    return lost
