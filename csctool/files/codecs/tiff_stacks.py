"""What ImageJ, OME and tifffile write of a stack: its axes, and the size of its pixels."""

import math
from typing import Any

import numpy as np
import tifffile

from csctool.files.picture import TiffLayout

_INCH = 0.0254
_METRES = {"m": 1, "meter": 1, "cm": 1e-2, "mm": 1e-3, "nm": 1e-9, "pm": 1e-12, "inch": _INCH, "in": _INCH, "Å": 1e-10}
_METRES |= dict.fromkeys(("um", "µm", "μm", "micron", "microns", "\\u00B5m", "\\u00b5m"), 1e-6)
_IMAGEJ_AXES = {"T": "frames", "Z": "slices", "C": "channels"}
_IMAGEJ_OWN = {"ImageJ", "images", "hyperstack", *_IMAGEJ_AXES.values()}
_IMAGEJ_BLOCKS = ("Info", "Labels", "Ranges", "LUTs", "ROI", "Overlays", "Properties")
_OME_KEPT = ("PhysicalSize", "TimeIncrement")


def describe(file: tifffile.TiffFile, count: int) -> tuple[str | None, dict[str, Any], dict[str, int]]:
    """The program whose description the file has, that description's fields, and the axes of its `count` pages."""
    first = file.pages.first
    program, fields, axes = None, {}, {}
    if first.is_imagej:
        program, fields = "imagej", dict(file.imagej_metadata or {})
        axes = {axis: fields.get(name, 1) for axis, name in _IMAGEJ_AXES.items()}
    elif first.is_ome:
        program, (fields, axes) = "ome", _read_ome(first.description, first.samplesperpixel)
    elif first.is_shaped and count > 1 and len(file.shaped_metadata or ()) == 1:
        program, fields = "shaped", dict((file.shaped_metadata or ())[0])
        for axis, length in zip(str(fields.get("axes", "")), fields["shape"], strict=False):
            axes |= {axis: length} if math.prod(axes.values()) < count else {}
    if all(isinstance(length, int) and length > 0 for length in axes.values()) and math.prod(axes.values()) == count:
        return program, fields, {axis: length for axis, length in axes.items() if length > 1}
    is_one_array = program == "imagej" or (program == "shaped" and math.prod(fields["shape"]) == count * first.size)
    return program if is_one_array and len({page.shape for page in file.pages}) == 1 else None, fields, {}


def find_lut(page: Any) -> np.ndarray | None:
    """A palette that changes smoothly only tints counts, as ImageJ's Green or Fire does."""
    palette = page.colormap if page.photometric == tifffile.PHOTOMETRIC.PALETTE else None
    is_lut = palette is not None and palette.shape == (3, 256) and abs(np.diff(palette.astype(int))).max() < 1 << 13
    return palette if is_lut else None


def find_dpi(layout: TiffLayout) -> tuple[float, float] | None:
    """The resolution in dots per inch, if its unit is a known length."""
    fields, sizes = layout.fields, []
    if "PhysicalSizeX" in fields:
        for name in ("PhysicalSizeX", "PhysicalSizeY"):
            sizes.append(fields.get(name, 0) * _METRES.get(fields.get(f"{name}Unit", "µm"), 0))
    elif layout.resolution:
        unit = {2: "inch", 3: "cm"}.get(layout.resolution_unit, fields.get("unit"))
        if unit == "inch":
            return layout.resolution
        sizes = [_METRES.get(str(unit), 0) / pixels for pixels in layout.resolution]
    return (_INCH / sizes[0], _INCH / sizes[1]) if sizes and all(1e-18 < size < 1e3 for size in sizes) else None


def plan_description(layout: TiffLayout, axes: dict[str, int], page: np.ndarray, page_axes: str) -> dict[str, Any]:
    """Arguments for tifffile that describe such pages as their input was described, or as nearly as it can be."""
    fields, names, shape = layout.fields, "".join(axes), (*axes.values(), *page.shape)
    count, is_plain = math.prod(axes.values()), page_axes == "YX"
    fits_imagej = page.dtype.char in "BHhf" if is_plain else page.dtype.char == "B" and page.shape[2:] == (3,)
    if layout.program == "imagej" and fits_imagej and names in ("I", "".join(filter(axes.get, _IMAGEJ_AXES))):
        kept = {name: fields[name] for name in _IMAGEJ_BLOCKS if name in fields}
        if len(np.atleast_1d(kept.get("Labels", ()))) != count:
            kept.pop("Labels", None)
        for name, value in fields.items():
            if name not in (*_IMAGEJ_OWN, *_IMAGEJ_BLOCKS) and name.isascii() and isinstance(value, str | int | float):
                kept[name] = "".join(c if c.isascii() else f"\\u{ord(c):04X}" for c in str(value))
        return {"imagej": True, "shape": shape, "metadata": kept | {"axes": names.replace("I", "Z") + page_axes}}
    if layout.program == "ome" and set(names) <= set("TZC") and page.dtype.name not in ("float16", "int64", "uint64"):
        kept = {name: value for name, value in fields.items() if name != "Channel" or len(value) == axes.get("C", 1)}
        return {"ome": True, "shape": shape, "metadata": kept | {"axes": names + page_axes}}
    if layout.program == "shaped" and math.prod(fields["shape"]) == math.prod(shape):
        return {"shape": tuple(fields["shape"]), "metadata": {k: v for k, v in fields.items() if k != "shape"}}
    if count > 1 and (layout.program or names != "I"):
        return {"shape": shape, "metadata": {"axes": names + page_axes}}
    return {"shape": page.shape, "metadata": None}


def _read_ome(description: str, samples: int) -> tuple[dict[str, Any], dict[str, int]]:
    """Of the first image. tifffile's own reader would open the other files that a description names."""
    from xml.etree import ElementTree

    try:
        pixels = ElementTree.fromstring(description.partition("<!DOCTYPE")[0]).findall(".//{*}Pixels")[0]
        fields: dict[str, Any] = {
            name: value if name.endswith("Unit") else float(value)
            for name, value in pixels.items()
            if name.startswith(_OME_KEPT)
        }
        channels = [channel.get("Name") for channel in pixels.findall("{*}Channel")]
        fields |= {"Channel": [{"Name": name} for name in channels]} if channels and all(channels) else {}
        axes = {axis: int(pixels.attrib[f"Size{axis}"]) for axis in pixels.attrib["DimensionOrder"][:1:-1]}
        return fields, axes | {"C": axes["C"] // samples}
    except (ElementTree.ParseError, LookupError, ValueError):
        return {}, {}
