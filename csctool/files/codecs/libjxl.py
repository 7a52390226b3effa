"""Calls the libjxl that imagecodecs ships, for what that leaves out: the colour profile, and the depth.

imagecodecs labels every image of over 8 bits as linear light, which viewers then show far too bright.
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import byref, c_double, c_float, c_size_t, c_uint32, c_void_p
from functools import cache
from typing import Any

import numpy as np

from csctool.errors import InputError, warn
from csctool.files.codecs import refuse_animation
from csctool.files.codecs.headers import check_inner_size
from csctool.files.picture import Metadata, Picture, make_cicp_chunks
from csctool.runtime.parallel import thread_count

_NEED_MORE, _NEED_BUFFER, _BASIC_INFO, _COLOURS, _FRAME, _FULL_IMAGE = 2, 5, 0x40, 0x100, 0x400, 0x1000
_ORIGINAL, _EFFORT, _D65 = 0, 0, 1
_TYPES = {"f": 0, "B": 2, "H": 3}
_PRIMARIES = {1: 1, 9: 9, 12: 11}  # From H.273's numbers to libjxl's.
_TRANSFERS = (1, 8, 13, 16, 17, 18)  # Those are the same in both.


def _declare_integers(names: str) -> list[tuple[str, Any]]:
    return [(name, c_uint32) for name in names.split()]


class _BasicInfo(ctypes.Structure):
    _fields_ = (
        *_declare_integers("have_container xsize ysize bits exponent_bits"),
        ("tone_mapping", c_float * 4),
        *_declare_integers("uses_original_profile have_preview have_animation orientation colours extra_channels"),
        *_declare_integers("alpha_bits alpha_exponent_bits alpha_premultiplied"),
        ("rest", c_uint32 * 64),
    )


class _ColourEncoding(ctypes.Structure):
    _fields_ = (
        *_declare_integers("is_grey white_point"),
        ("white_xy", c_double * 2),
        ("primaries", c_uint32),
        ("primaries_xy", c_double * 6),
        ("transfer", c_uint32),
        ("gamma", c_double),
        ("intent", c_uint32),
    )


class _FrameHeader(ctypes.Structure):
    _fields_ = (
        *_declare_integers("duration timecode name_length is_last have_crop x y xsize ysize"),
        ("rest", c_uint32 * 16),
    )


class _PixelFormat(ctypes.Structure):
    _fields_ = (*_declare_integers("channels type endianness"), ("align", c_size_t))


class _Cms(ctypes.Structure):
    _fields_ = tuple((f"member{number}", c_void_p) for number in range(8))


class _Handle(c_void_p):
    """ctypes would turn a plain `c_void_p` into an int, and then cut that to 32 bits."""


@cache
def load() -> Any:
    """None where the library is linked in so that its names cannot be reached."""
    from imagecodecs import _jpegxl

    library = ctypes.CDLL(_jpegxl.__file__)
    try:
        for name in ("Decoder", "Encoder", "EncoderFrameSettings", "ThreadParallelRunner"):
            getattr(library, f"Jxl{name}Create").restype = _Handle
        library.JxlGetDefaultCms.restype = ctypes.POINTER(_Cms)
        library.JxlEncoderDistanceFromQuality.restype = c_float
    except AttributeError:
        return None
    return library


def check_frames(content: bytes, size: tuple[int, int]) -> None:
    """A layer may be larger than the picture."""
    shown, header = 0, _FrameHeader()
    with _open_coder("Decoder") as decoder:
        _call("DecoderSetCoalescing", decoder, 0)
        _call("DecoderSetKeepOrientation", decoder, 1)
        for _ in _follow_events(decoder, content, _FRAME):
            _call("DecoderGetFrameHeader", decoder, byref(header))
            check_inner_size((header.ysize, header.xsize), (2 * size[0], 2 * size[1]))
            shown += bool(header.duration or header.is_last)
    refuse_animation(shown)


def decode(content: bytes) -> Picture:
    """Upright, and in the file's own colour space."""
    info, metadata, samples = _BasicInfo(), Metadata(), np.empty((0, 0, 0))
    with _open_coder("Decoder") as decoder:
        for event in _follow_events(decoder, content, _BASIC_INFO | _COLOURS | _FULL_IMAGE):
            if event == _BASIC_INFO:
                _call("DecoderGetBasicInfo", decoder, byref(info))
                if info.extra_channels > bool(info.alpha_bits):
                    raise InputError("it has channels besides colour and alpha; save it as TIFF")
            elif event == _COLOURS:
                metadata = _read_colours(decoder, info)
            elif event == _NEED_BUFFER:
                dtype = "f" if info.exponent_bits or info.bits > 16 else "H" if info.bits > 8 else "B"
                samples = np.zeros((info.ysize, info.xsize, info.colours + info.extra_channels), dtype)
                _call("DecoderSetImageOutBuffer", decoder, *_describe(samples))
    return Picture.split(samples[..., 0] if samples.shape[2] == 1 else samples, info.alpha_bits > 0, metadata)


def encode(picture: Picture, quality: int) -> bytes:
    """Quality 100 is lossless."""
    samples, metadata, info = np.atleast_3d(picture.samples()), picture.metadata, _BasicInfo()
    samples = samples.astype("f", copy=False) if samples.dtype.kind == "f" else samples
    load().JxlEncoderInitBasicInfo(byref(info))
    info.ysize, info.xsize, info.colours = *samples.shape[:2], picture.channels
    info.bits = (samples.dtype == np.uint16 and metadata.bits) or 8 * samples.itemsize
    info.exponent_bits, info.uses_original_profile = 8 * (samples.dtype.kind == "f"), quality == 100
    if picture.alpha is not None:
        info.extra_channels, info.alpha_bits, info.alpha_exponent_bits = 1, info.bits, info.exponent_bits
    with _open_coder("Encoder") as encoder:
        _call("EncoderSetBasicInfo", encoder, byref(info))
        _write_colours(encoder, picture)
        frame = load().JxlEncoderFrameSettingsCreate(encoder, None)
        _call("EncoderFrameSettingsSetOption", frame, _EFFORT, ctypes.c_int64(3 if quality == 100 else 5))
        _call("EncoderSetFrameDistance", frame, c_float(load().JxlEncoderDistanceFromQuality(c_float(quality))))
        _call("EncoderSetFrameLossless", frame, quality == 100)
        _call("EncoderAddImageFrame", frame, *_describe(samples))
        load().JxlEncoderCloseInput(encoder)
        return _drain(encoder)


def _drain(encoder: _Handle) -> bytes:
    parts, status, block = [], _NEED_MORE, ctypes.create_string_buffer(1 << 20)
    while status == _NEED_MORE:
        place, room = c_void_p(ctypes.addressof(block)), c_size_t(len(block))
        status = load().JxlEncoderProcessOutput(encoder, byref(place), byref(room))
        parts.append(block.raw[: len(block) - room.value])
    if status:
        raise ValueError("libjxl cannot encode it")
    return b"".join(parts)


def _read_colours(decoder: _Handle, info: _BasicInfo) -> Metadata:
    named = _ColourEncoding()
    is_named = not load().JxlDecoderGetColorAsEncodedProfile(decoder, _ORIGINAL, byref(named))
    primaries = 1 if named.is_grey else {ours: theirs for theirs, ours in _PRIMARIES.items()}.get(named.primaries)
    has_cicp = is_named and primaries and named.white_point == _D65 and named.transfer in _TRANSFERS
    chunks = make_cicp_chunks(primaries or 1, named.transfer) if has_cicp else ()
    icc = None
    if chunks or not has_cicp:
        icc = _read_profile(decoder)
        if not (is_named or info.uses_original_profile):  # Lossy data would come out as sRGB, under another's profile.
            _call("DecoderSetCms", decoder, load().JxlGetDefaultCms().contents)
            _call("DecoderSetOutputColorProfile", decoder, None, icc, c_size_t(len(icc)))
    return Metadata(
        icc=icc,
        png_chunks=chunks,
        premultiplied=bool(info.alpha_premultiplied),
        lossy=not info.uses_original_profile,
        bits=info.bits if 8 < info.bits < 16 and not info.exponent_bits else None,
    )


def _read_profile(decoder: _Handle) -> bytes:
    size = c_size_t()
    _call("DecoderGetICCProfileSize", decoder, _ORIGINAL, byref(size))
    profile = ctypes.create_string_buffer(size.value)
    _call("DecoderGetColorAsICCProfile", decoder, _ORIGINAL, profile, size)
    return profile.raw


def _write_colours(encoder: _Handle, picture: Picture) -> None:
    icc, cicp = picture.metadata.icc, picture.metadata.cicp
    is_named = cicp is not None and cicp[0] in _PRIMARIES and cicp[1] in _TRANSFERS
    if icc and not is_named:
        fits = icc[16:20] == (b"GRAY" if picture.channels == 1 else b"RGB ")
        if fits and not load().JxlEncoderSetICCProfile(encoder, icc, c_size_t(len(icc))):
            return
        warn("the ICC profile does not fit these channels, and is left out")
    primaries, transfer = cicp or (1, 13)
    named = _ColourEncoding(is_grey=picture.channels == 1, white_point=_D65, intent=1)
    named.primaries, named.transfer = _PRIMARIES.get(primaries, 1), transfer if transfer in _TRANSFERS else 1
    _call("EncoderSetColorEncoding", encoder, byref(named))


def _describe(samples: np.ndarray) -> tuple[Any, ...]:
    layout = _PixelFormat(channels=samples.shape[2], type=_TYPES[samples.dtype.char])
    return byref(layout), c_void_p(samples.ctypes.data), c_size_t(samples.nbytes)


def _follow_events(decoder: _Handle, content: bytes, wanted: int) -> Iterator[int]:
    _call("DecoderSubscribeEvents", decoder, wanted)
    _call("DecoderSetInput", decoder, content, c_size_t(len(content)))
    load().JxlDecoderCloseInput(decoder)
    while event := load().JxlDecoderProcessInput(decoder):
        if event <= _NEED_MORE:
            raise ValueError("libjxl cannot decode it")
        yield event


@contextmanager
def _open_coder(kind: str) -> Iterator[_Handle]:
    library = load()
    coder = getattr(library, f"Jxl{kind}Create")(None)
    runner = library.JxlThreadParallelRunnerCreate(None, c_size_t(thread_count()))
    try:
        _call(f"{kind}SetParallelRunner", coder, library.JxlThreadParallelRunner, runner)
        yield coder
    finally:
        getattr(library, f"Jxl{kind}Destroy")(coder)
        library.JxlThreadParallelRunnerDestroy(runner)


def _call(name: str, *arguments: Any) -> None:
    if getattr(load(), f"Jxl{name}")(*arguments):
        raise ValueError(f"Jxl{name} failed")
