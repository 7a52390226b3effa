"""AVIF, HEIC, JPEG XL and FITS, each checked against another reader or writer than ours where there is one."""

import io
import struct

import imagecodecs
import numpy as np
import pillow_heif
import pytest
from astropy.io import fits
from PIL import Image, ImageCms, ImageOps

from csctool.errors import InputError, InputWarning
from csctool.files.codecs import libjxl, set_quality
from csctool.files.codecs.headers import pack_box, read_boxes
from csctool.files.codecs.heif import Item, Property, build_file, parse_items
from csctool.files.images import choose_format, read_image, read_page_axes, write_image, write_pages
from csctool.files.kernels import read_kernel
from csctool.files.limits import limit_pixels
from csctool.files.picture import Metadata, Picture, make_cicp_chunks

pytestmark = pytest.mark.filterwarnings("error::csctool.errors.InputWarning")

PROFILE = imagecodecs.cms_profile("adobergb")
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"/>'
RAMP = np.dstack([*np.mgrid[40:200:5, 20:212:4], np.full((32, 48), 90)]).astype(np.uint8)


def exif(orientation=1):
    tags = Image.Exif()
    tags.update({271: "Pinhole", 274: orientation})
    return tags.tobytes()


def rms(first, second):
    return np.sqrt(np.mean((first.astype(float) - second) ** 2))


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("bits", [8, 10, 12])
@pytest.mark.parametrize("suffix", [".avif", ".jxl"])
def test_depth_and_channels_come_back_exactly(tmp_path, rng, suffix, bits, channels):
    encode, decode = (getattr(imagecodecs, f"{suffix[1:].replace('jxl', 'jpegxl')}_{way}code") for way in ("en", "de"))
    counts = rng.integers(0, 2**bits, (9, 7, channels), "u1" if bits == 8 else "u2").squeeze()
    settings = {"speed": 10} if suffix == ".avif" else {"lossless": True, "effort": 1}
    (tmp_path / "a").write_bytes(encode(counts, level=100, bitspersample=bits, **settings))
    picture = read_image(tmp_path / "a")
    assert (picture.alpha is not None) == (channels % 2 == 0)
    np.testing.assert_allclose(picture.samples() / np.iinfo(counts.dtype).max, counts / (2**bits - 1), atol=1e-5)
    write_image(tmp_path / f"b{suffix}", picture)
    np.testing.assert_array_equal(decode((tmp_path / f"b{suffix}").read_bytes()), counts, strict=True)


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_deep_jpeg_xl_is_exact_and_is_not_labelled_linear(tmp_path, rng, dtype):
    pixels = (rng.random((6, 5, 3)) * (65535 if dtype == np.uint16 else 2)).astype(dtype)
    write_image(tmp_path / "a.jxl", Picture(pixels))
    np.testing.assert_array_equal(imagecodecs.jpegxl_decode((tmp_path / "a.jxl").read_bytes()), pixels, strict=True)
    assert read_image(tmp_path / "a.jxl").metadata.cicp is None
    (tmp_path / "linear.jxl").write_bytes(imagecodecs.jpegxl_encode(pixels))
    assert read_image(tmp_path / "linear.jxl").metadata.cicp == (1, 8)


@pytest.mark.parametrize("channels", [1, 3, 4])
@pytest.mark.parametrize("bits", [8, 10, 12])
def test_heic_keeps_its_depth(tmp_path, bits, channels):
    shades = np.dstack([RAMP, RAMP[..., 0]])[..., :channels].squeeze()
    deep = shades if bits == 8 else shades * np.uint16(257)
    write_image(tmp_path / "a.heic", Picture.split(deep, channels == 4, Metadata(bits=bits, lossy=True)))
    assert pillow_heif.open_heif(tmp_path / "a.heic").info["bit_depth"] == bits
    assert rms(read_image(tmp_path / "a.heic").samples(), deep) < np.iinfo(deep.dtype).max / 255


@pytest.mark.parametrize("quality", [None, 90])
@pytest.mark.parametrize("name", ["a.avif", "a.heic", "a.jxl"])
def test_profile_exif_and_xmp_are_kept(tmp_path, name, quality):
    with set_quality(quality):
        write_image(tmp_path / name, Picture(RAMP, None, Metadata(PROFILE, exif()[6:], XMP, lossy=True)))
    back = read_image(tmp_path / name)
    assert (back.metadata.xmp, b"Pinhole" in back.metadata.exif) == (XMP, True)
    assert rms(back.pixels, RAMP) < 2
    if name == "a.jxl" and quality:  # libjxl may store the same colours in fewer words.
        profiles = (io.BytesIO(profile) for profile in (PROFILE, back.metadata.icc))
        assert rms(np.asarray(ImageCms.profileToProfile(Image.fromarray(RAMP), *profiles)), RAMP) < 1
    else:
        assert back.metadata.icc == PROFILE
    if name != "a.jxl":
        info = (Image.open if name == "a.avif" else pillow_heif.open_heif)(tmp_path / name).info
        assert (info["icc_profile"], info["xmp"], b"Pinhole" in info["exif"]) == (PROFILE, XMP, True)


@pytest.mark.parametrize("name", ["a.avif", "a.heic", "a.jxl", "a.png"])
def test_wide_gamut_and_hdr_keep_their_label(tmp_path, name):
    write_image(tmp_path / name, Picture(RAMP, None, Metadata(png_chunks=make_cicp_chunks(9, 16), lossy=True)))
    assert read_image(tmp_path / name).metadata.cicp == (9, 16)


@pytest.mark.parametrize("orientation", range(2, 9))
@pytest.mark.parametrize("name", ["a.avif", "a.heic", "a.jxl"])
def test_a_turned_photograph_is_turned_once(tmp_path, name, orientation):
    image, path = Image.fromarray(RAMP), tmp_path / name
    if name == "a.heic":
        pillow_heif.encode("RGB", image.size, RAMP.tobytes(), path, exif=exif(orientation), quality=90, chroma=444)
    elif name == "a.avif":
        image.save(path, exif=exif(orientation), quality=95, subsampling="4:4:4", speed=10)
    else:
        image.save(path, "JPEG", exif=exif(orientation), quality=98, subsampling=0)
        path.write_bytes(imagecodecs.jpegxl_encode_jpeg(path.read_bytes()))
    image.getexif()[274] = orientation
    seen = np.asarray(ImageOps.exif_transpose(image))
    write_image(tmp_path / "b.png", read_image(path))
    with Image.open(tmp_path / "b.png") as written:
        assert written.getexif()[271] == "Pinhole"
        assert rms(np.asarray(ImageOps.exif_transpose(written)), seen) < 2


def test_an_avif_grid_is_joined_and_cropped(tmp_path):
    tiles = [np.full((64, 64, 3), shade, np.uint8) for shade in (50, 200)]
    encoded = [imagecodecs.avif_encode(tile, level=100, speed=10) for tile in tiles]
    items = {number: parse_items(content)[0][1] for number, content in enumerate(encoded, 2)}
    items[1] = Item(b"grid", data=struct.pack(">4B2H", 0, 0, 0, 1, 128, 64), references={b"dimg": [2, 3]})
    items[1].properties = [
        Property(b"ispe", struct.pack(">3I", 0, 128, 64)),
        *(each for each in items[2].properties if each.kind in (b"pixi", b"colr")),
        Property(b"clap", struct.pack(">8i", 4, 1, 2, 1, 1, 1, 0, 1), essential=True),
    ]
    (tmp_path / "a.avif").write_bytes(build_file(next(read_boxes(encoded[0]))[1], items, 1))
    assert read_image(tmp_path / "a.avif").pixels[..., 0].tolist() == [[50, 200, 200, 200]] * 2


def test_jpeg_xl_leaves_out_a_profile_for_other_channels(tmp_path):
    with pytest.warns(InputWarning, match="ICC profile does not fit"):
        write_image(tmp_path / "a.jxl", Picture(RAMP[..., 0], None, Metadata(PROFILE)))
    np.testing.assert_array_equal(read_image(tmp_path / "a.jxl").pixels, RAMP[..., 0])


def test_a_jpeg_xl_layer_far_larger_than_the_picture_is_not_decoded():
    content = imagecodecs.jpegxl_encode(np.zeros((8, 400), np.uint8), effort=1)
    with pytest.raises(InputError, match="claims 400×8"):
        libjxl.check_frames(content, (8, 8))


def test_jpeg_xl_boxes_may_be_compressed(tmp_path):
    content = imagecodecs.jpegxl_encode(RAMP, usecontainer=True, effort=1)
    (tmp_path / "a.jxl").write_bytes(content + pack_box(b"brob", b"xml ", imagecodecs.brotli_encode(XMP)))
    assert read_image(tmp_path / "a.jxl").metadata.xmp == XMP


def test_jpeg_xl_where_libjxl_cannot_be_reached(tmp_path, monkeypatch):
    monkeypatch.setattr(libjxl, "load", lambda: None)
    write_image(tmp_path / "a.jxl", Picture(RAMP))
    with pytest.warns(InputWarning, match="taken as sRGB"):
        np.testing.assert_array_equal(read_image(tmp_path / "a.jxl").pixels, RAMP)
    with pytest.raises(InputError, match="only 8 bits"):
        write_image(tmp_path / "b.jxl", Picture(RAMP.astype(np.uint16)))


@pytest.mark.parametrize("encode", [imagecodecs.avif_encode, imagecodecs.jpegxl_encode])
def test_an_animation_is_never_cut_to_its_first_frame(tmp_path, encode):
    (tmp_path / "a").write_bytes(encode(np.stack([RAMP[:8, :8], RAMP[8:16, :8]])))
    with pytest.raises(InputError, match="animation"):
        read_image(tmp_path / "a")


@pytest.mark.parametrize("name", ["a.avif", "a.heic", "a.jxl", "a.fits"])
def test_the_limit_on_pixels(tmp_path, name):
    write_image(tmp_path / name, Picture(np.tile(RAMP, (2, 2, 1)), None, Metadata(lossy=True)))
    with limit_pixels(6143), pytest.raises(InputError, match="96×64"):
        read_image(tmp_path / name)


@pytest.mark.parametrize(("name", "cause"), [("a.avif", "claims 640×640"), ("a.heic", "640x640 exceeds")])
def test_coded_data_that_claims_more_than_its_container_is_not_decoded(tmp_path, name, cause):
    write_image(path := tmp_path / name, Picture(np.zeros((640, 640), np.uint8), None, Metadata(lossy=True)))
    true, false = (b"ispe" + struct.pack(">3I", 0, side, side) for side in (640, 64))
    path.write_bytes(path.read_bytes().replace(true, false))
    with pytest.raises(InputError, match=cause):
        read_image(path)


@pytest.mark.parametrize("name", ["a.avif", "a.jxl", "a.fits"])
def test_a_kernel_in_any_of_them(tmp_path, name):
    taps = np.uint8([[0, 10, 0], [10, 50, 20], [0, 10, 0]])
    write_image(tmp_path / name, Picture(taps))
    np.testing.assert_allclose(read_kernel(tmp_path / name), taps / 100)


@pytest.mark.parametrize(("name", "extra"), [("a.heic", "heic"), ("a.fits", "fits")])
def test_without_its_extra_a_format_says_what_to_install(tmp_path, monkeypatch, name, extra):
    write_image(tmp_path / name, Picture(RAMP, None, Metadata(lossy=True)))
    monkeypatch.setattr("csctool.files.codecs.find_spec", lambda module: None)
    for attempt in (read_image, choose_format):
        with pytest.raises(InputError, match=rf"{name}: .*pip install 'csctool\[{extra}\]'"):
            attempt(tmp_path / name)


@pytest.mark.parametrize("shape", [(6, 5), (3, 6, 5), (1, 1, 6, 5), (2, 4, 6, 5)])
@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "i4", "f4"])
def test_fits_keeps_its_type_shape_and_header(tmp_path, rng, dtype, shape):
    data = rng.integers(-50 * (dtype == "i2"), 200, shape).astype(dtype)
    header = fits.Header([("OBJECT", "M 31"), ("CRPIX1", 2.5), ("HISTORY", "flat-fielded")])
    fits.writeto(tmp_path / "a.fits", data, header, checksum=True)
    axes = read_page_axes(tmp_path / "a.fits")
    write_pages(tmp_path / "b.fits", (read_image(tmp_path / "a.fits", page) for page in range(axes.get("I", 1))), axes)
    back, written = fits.getdata(tmp_path / "b.fits", header=True)
    np.testing.assert_array_equal(back.astype(back.dtype.newbyteorder("=")), data, strict=True)
    assert all(str(written[name]) == str(header[name]) for name in header)
    assert "CHECKSUM" not in written


def test_fits_that_is_compressed_in_an_extension_beside_other_parts(tmp_path, rng):
    data = rng.integers(0, 60000, (6, 5), np.uint16)
    first = fits.PrimaryHDU(header=fits.Header([("TELESCOP", "Hale")]))
    fits.HDUList([first, fits.CompImageHDU(data), fits.ImageHDU(data, name="ERR")]).writeto(tmp_path / "a.fits")
    with pytest.warns(InputWarning, match="ERR"):
        write_image(tmp_path / "b.fits", read_image(tmp_path / "a.fits"))
    np.testing.assert_array_equal(fits.getdata(tmp_path / "b.fits"), data)
    assert fits.getheader(tmp_path / "b.fits")["TELESCOP"] == "Hale"


def test_fits_gives_scaled_values_and_blanks_as_nan(tmp_path):
    part = fits.PrimaryHDU(np.int16([[2, -9]]))
    part.header.update(BSCALE=0.5, BZERO=10, BLANK=-9)
    part.writeto(tmp_path / "a.fits")
    write_image(tmp_path / "b.fits", read_image(tmp_path / "a.fits"))
    np.testing.assert_array_equal(fits.getdata(tmp_path / "b.fits"), [[11, np.nan]])
