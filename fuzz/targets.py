"""Each parser, with sound inputs to start from. It may refuse a damaged one, but not crash or take much memory."""

import io
import struct
import tracemalloc
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
import scipy.io
import scipy.sparse
import tifffile
from PIL import Image, PngImagePlugin

from csctool.errors import InputError
from csctool.estimation.blur.psf import make_named_kernel
from csctool.files import exif, matlab, text_grids  # noqa: F401 (Atheris watches only what is imported here)
from csctool.files.codecs import BY_SUFFIX, avif, jpegxl, pillow, png, tiff  # noqa: F401
from csctool.files.dictionaries import load_dictionary
from csctool.files.faults import encoding
from csctool.files.images import read_image
from csctool.files.kernels import is_kernel_name, read_kernel
from csctool.files.limits import limit_pixels
from csctool.files.measurements import read_measurements
from csctool.files.picture import Metadata, Picture
from csctool.files.xmp import drop_stale

MOST_BYTES = 200_000_000
_PIXELS = np.arange(48, dtype=np.uint8).reshape(4, 4, 3)
_XMP = b'<x xmlns:g="http://ns.adobe.com/hdr-gain-map/1.0/" g:Version="1" tiff:Orientation="6"><g:a>1</g:a><b/></x>'


def check(name: str, content: bytes, scratch: Path) -> bool:
    """Whether the parser accepts `content`. Whatever this raises is a finding."""
    accepted, was_tracing = False, tracemalloc.is_tracing()
    tracemalloc.start()
    tracemalloc.reset_peak()
    held, _ = tracemalloc.get_traced_memory()
    try:
        with suppress(InputError), warnings.catch_warnings(action="ignore"), limit_pixels(1_000_000):
            TARGETS[name].parse(content, scratch)
            accepted = True
        peak = tracemalloc.get_traced_memory()[1] - held
    finally:
        if not was_tracing:
            tracemalloc.stop()
    if peak > MOST_BYTES:
        raise AssertionError(f"{len(content)} bytes took {peak:,} of memory")
    return accepted


def parse_png(content: bytes, scratch: Path) -> None:
    """The checksums are mended, or no change would get past them."""
    mended, start = bytearray(content), 8
    while (end := start + 8 + int.from_bytes(content[start : start + 4])) + 4 <= len(content):
        mended[end : end + 4] = struct.pack(">I", zlib.crc32(content[start + 4 : end]))
        start = end + 4
    parse_containers(bytes(mended), scratch)


def parse_containers(content: bytes, scratch: Path) -> None:
    picture = read_image(_save(scratch / "image", content), 0)
    with encoding("TIFF"):
        tiff.write(io.BytesIO(), picture, BY_SUFFIX[".tif"])


def parse_exif(content: bytes, scratch: Path) -> None:
    picture = exif.turn_upright(Picture(_PIXELS, None, Metadata(exif=content)))
    assert exif.turn_upright(picture).metadata.exif == picture.metadata.exif
    tiff.write(io.BytesIO(), picture, BY_SUFFIX[".tif"])


def parse_xmp(content: bytes, scratch: Path) -> None:
    drop_stale(content)


def parse_text(content: bytes, scratch: Path) -> None:
    assert np.isfinite(read_kernel(_save(scratch / "kernel.txt", content))).all()


def parse_kernel_name(content: bytes, scratch: Path) -> None:
    text = content.decode(errors="replace").replace("\0", "")  # No argument holds a zero.
    assert not is_kernel_name(text) or abs(make_named_kernel(text).sum() - 1) < 1e-4


def parse_npz(content: bytes, scratch: Path) -> None:
    """Members that are parted by | are zipped here, since an archive's checksums would stop every change."""
    path = _save(scratch / "arrays.npz", content)
    if not content.startswith(b"PK"):
        with zipfile.ZipFile(path, "w") as archive:
            for name, _, array in (member.partition(b"=") for member in content.split(b"|||")):
                archive.writestr(name[:99].replace(b"\0", b"").decode("latin-1") + ".npy", array)
    for read in (read_kernel, read_measurements):
        with suppress(InputError):
            read(path)
    (read_measurements if b"operator" in content else load_dictionary)(path)


def parse_mat(content: bytes, scratch: Path) -> None:
    with suppress(InputError):
        load_dictionary(_save(scratch / "arrays.mat", content))
    read_kernel(scratch / "arrays.mat")


def _save(path: Path, content: bytes) -> Path:
    path.write_bytes(content)
    return path


def _written(write: Callable[..., Any], *arguments: Any, **settings: Any) -> bytes:
    write(stream := io.BytesIO(), *arguments, **settings)
    return stream.getvalue()


def _exif_seeds() -> Iterator[bytes]:
    for order in "<>":
        tags = Image.Exif()
        tags.endian = order
        tags.update({271: "Pinhole", 274: 6, 282: 72.0, 34665: {40962: 4, 40963: 4, 42036: "50 mm"}, 34853: {1: "N"}})
        yield tags.tobytes().removeprefix(exif.PREFIX)


def _png_seeds() -> Iterator[bytes]:
    texts = PngImagePlugin.PngInfo()
    texts.add_itxt("XML:com.adobe.xmp", _XMP.decode(), zip=True)
    texts.add_text("Title", "Dot", zip=True)
    texts.add(b"gAMA", struct.pack(">I", 100000))
    tags = {"pnginfo": texts, "exif": next(_exif_seeds()), "icc_profile": b"profile", "dpi": (300, 300)}
    yield _written(Image.fromarray(_PIXELS).save, "PNG", **tags)
    yield _written(Image.fromarray(_PIXELS).quantize(4).save, "PNG", transparency=0)


def _container_seeds() -> Iterator[bytes]:
    picture = Picture(_PIXELS, None, Metadata(exif=next(_exif_seeds()), xmp=_XMP))
    for format in (BY_SUFFIX[suffix] for suffix in (".avif", ".jxl", ".jpg", ".tif")):
        yield _written(format.codec.write, picture, format)
    yield imagecodecs.jpeg8_encode(_PIXELS.astype(np.uint16), bitspersample=12)
    yield _written(tifffile.imwrite, _PIXELS, compression="png", tile=(16, 16))
    for program in ("imagej", "ome", "shaped"):
        fields = {"axes": "ZYX", "unit": "um", "PhysicalSizeX": 2}
        yield _written(tifffile.imwrite, _PIXELS.reshape(2, 4, 6), metadata=fields, **{program: True})


def _text_seeds() -> Iterator[bytes]:
    yield from (b"# PSF\n5 2\n3 4.5e-1\n", b'Title\r\n"0,25";25%\r\n1/4;0,25\r\n', b"k = [1, 2; 3, 4];")
    yield ",0,1\n0,0.1,0.2\n1,0.3,0.4\n".encode("utf-16")


def _name_seeds() -> Iterator[bytes]:
    yield from (b"box:9", b"gaussian:1.6", b"disk:4", b"motion:10,45")


def _npz_seeds() -> Iterator[bytes]:
    atoms = {"format": 1, "atoms": np.ones((2, 3, 3), "f4"), "meta": '{"lambda": 1}'}
    tree = {"kernels": np.ones((2, 3, 3), "f4"), "dilations": [1, 2], "parents": [-1, 0], "leaves": [0, 1]}
    sensed = {"shape": (2, 2), "values": np.ones(2), "noise": 0.1, "indices": [0, 3]}
    for arrays in (
        atoms | {"kind": "patch"},
        atoms | tree | {"kind": "tree", "target": atoms["atoms"]},
        sensed | {"operator": "circulant", "kernel": np.ones((2, 2), complex)},
        sensed | {"operator": "fourier"},
        sensed | {"operator": "matrix", "matrix": np.ones((2, 4))},
    ):
        yield b"|||".join(name.encode() + b"=" + _written(np.save, array) for name, array in arrays.items())
    yield _written(np.savez_compressed, atoms["atoms"])


def _mat_seeds() -> Iterator[bytes]:
    kernel, cell = np.ones((3, 3)), np.empty(2, object)
    cell[:] = [scipy.sparse.csc_array(kernel), "note"]
    for settings in ({}, {"do_compression": True}):
        content = _written(scipy.io.savemat, {"s": {"psf": kernel, "z": 1j}, "c": cell}, **settings)
        yield b"MATLAB 5.0".ljust(116) + content[116:]  # The title has the date.
    yield _written(scipy.io.savemat, {"k": kernel, "n": 1.0}, format="4")
    yield b"# name: k\n# type: matrix\n# ndims: 2\n 1 2\n 1\n 2\n\n# name: n\n# type: scalar\n1\n"


class Target(NamedTuple):
    parse: Callable[[bytes, Path], None]
    seeds: Callable[[], Iterator[bytes]]


TARGETS = {
    "png": Target(parse_png, _png_seeds),
    "containers": Target(parse_containers, _container_seeds),
    "exif": Target(parse_exif, _exif_seeds),
    "xmp": Target(parse_xmp, lambda: iter([_XMP])),
    "text": Target(parse_text, _text_seeds),
    "kernel_name": Target(parse_kernel_name, _name_seeds),
    "npz": Target(parse_npz, _npz_seeds),
    "mat": Target(parse_mat, _mat_seeds),
}
