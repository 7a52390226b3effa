import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from csctool.errors import InputError, InputWarning
from csctool.files.images import read_image, read_page_axes, read_page_sizes, write_image, write_pages

pytestmark = pytest.mark.filterwarnings("error::csctool.errors.InputWarning")

RAMP = np.dstack([*np.mgrid[40:200:5, 20:212:6], np.full((32, 32), 90)]).astype(np.uint8)


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "a.tif"


def copy(source):
    """Through our reader and writer; opened by tifffile."""
    pages = (read_image(source, page) for page in range(len(read_page_sizes(source))))
    write_pages(source.with_name("b.tif"), pages, read_page_axes(source))
    return tifffile.TiffFile("b.tif")


def overwrite_tags(path, **values):
    with tifffile.TiffFile(path, mode="r+") as file:
        for name, value in values.items():
            file.pages.first.tags[name].overwrite(value)


@pytest.mark.parametrize("extras", [(0,), (0, 0), (2, 0), (0, 2), (0, 1, 0)])
def test_channels_after_rgb_keep_their_meaning_and_place(source, rng, extras):
    samples = rng.integers(0, 256, (4, 5, 3 + len(extras)), np.uint8)
    tifffile.imwrite(source, samples, photometric="rgb", planarconfig="contig", extrasamples=extras)
    if any(extras):
        np.testing.assert_array_equal(read_image(source).alpha, samples[..., 3 + np.argmax(extras)])
    with copy(source) as file:
        assert (file.pages.first.photometric.name, file.pages.first.extrasamples) == ("RGB", extras)
        np.testing.assert_array_equal(file.asarray(), samples)


def test_an_unnamed_channel_does_not_become_transparency(source):
    tifffile.imwrite(source, np.dstack([RAMP, RAMP[..., 0]]), photometric="rgb", extrasamples=[0])
    with pytest.warns(InputWarning, match="channels after"):
        write_image(source.with_name("b.png"), read_image(source))
    np.testing.assert_array_equal(Image.open("b.png"), RAMP)


@pytest.mark.parametrize("compression", ["jpeg", None])
def test_planar_ycbcr_is_converted(source, compression):
    planes = np.moveaxis(np.asarray(Image.fromarray(RAMP).convert("YCbCr")), 2, 0)
    stored = (imagecodecs.jpeg8_encode(plane.copy(), level=100) for plane in planes) if compression else planes
    settings = {"shape": planes.shape, "dtype": "u1", "compression": compression, "rowsperstrip": 32}
    tifffile.imwrite(source, stored, photometric="ycbcr", planarconfig="separate", subsampling=(1, 1), **settings)
    np.testing.assert_allclose(read_image(source).pixels, RAMP.astype(int), atol=4)


@pytest.mark.parametrize("bits", [10, 12, 14])
def test_odd_depths_keep_their_brightness_and_their_counts(source, rng, bits):
    counts = rng.integers(0, 2**bits, (8, 7), np.uint16)
    tifffile.imwrite(source, counts, bitspersample=bits)
    with copy(source) as file:
        assert file.pages.first.bitspersample == bits
        np.testing.assert_array_equal(file.asarray(), counts)
    for name in ("b.png", "b.npy"):
        write_image(source.with_name(name), read_image(source))
    np.testing.assert_allclose(np.asarray(Image.open("b.png")) / 65535, counts / (2**bits - 1), atol=1e-5)
    np.testing.assert_array_equal(np.load("b.npy"), counts)


def test_depths_under_a_byte_fill_it(source):
    tifffile.imwrite(source, np.uint8([[0, 21, 63]]), bitspersample=6)
    assert read_image(source).pixels.tolist() == [[0, 85, 255]]


def test_group_4_scan(source):
    Image.fromarray(RAMP[..., 0] > 99).save(source, compression="group4")
    np.testing.assert_array_equal(read_image(source).pixels, 255 * (RAMP[..., 0] > 99))


@pytest.mark.parametrize("compression", ["jpeg", "jpeg2000", "jpegxl", "jpegxr", "png", "webp", "lerc", "lzw", "zstd"])
def test_each_compression_is_read_but_not_when_cut_short(source, compression):
    tifffile.imwrite(source, RAMP, compression=compression, rowsperstrip=32)
    np.testing.assert_array_equal(read_image(source).pixels, tifffile.imread(source))
    source.write_bytes(source.read_bytes()[:-25])
    with pytest.raises(InputError, match=r"a\.tif: .*incomplete"):
        read_image(source)


def test_jpeg_that_is_cut_short_within_a_whole_file(source):
    strip = imagecodecs.jpeg8_encode(RAMP)[:-30]
    tifffile.imwrite(source, iter([strip]), shape=RAMP.shape, dtype="u1", compression="jpeg", rowsperstrip=32)
    with pytest.raises(InputError, match="cut short"):
        read_image(source)


@pytest.mark.parametrize("compression", ["jpeg", "jpeg2000", "jpegxl", "jpegxr", "png", "webp", "lerc"])
def test_a_strip_that_claims_more_than_the_image_is_not_decoded(source, compression):
    tifffile.imwrite(source, np.zeros((16, 400, 3), np.uint8), compression=compression, metadata=None)
    overwrite_tags(source, ImageWidth=16)
    with pytest.raises(InputError, match="claims 400×16"):
        read_image(source)


def test_a_tile_far_larger_than_the_image_is_not_decoded(source):
    tifffile.imwrite(source, RAMP, compression="zstd", tile=(512, 512))
    np.testing.assert_array_equal(read_image(source).pixels, RAMP)
    overwrite_tags(source, TileWidth=8192, TileLength=8192)
    with pytest.raises(InputError, match="tiles of 8192×8192"):
        read_image(source)


@pytest.mark.parametrize(
    ("axes", "shape", "settings", "named"),
    [
        ("TZCYX", (2, 3, 2, 6, 5), {"imagej": True}, {"T": 2, "Z": 3, "C": 2}),
        ("ZYXS", (2, 6, 5, 3), {"imagej": True}, {"Z": 2}),
        ("CZYX", (2, 3, 6, 5), {"ome": True}, {"C": 2, "Z": 3}),
        ("TYXS", (2, 6, 5, 3), {"ome": True}, {"T": 2}),
        ("TZYX", (1, 3, 6, 5), {}, {"Z": 3}),
        ("ZSYX", (2, 3, 6, 5), {"planarconfig": "separate"}, {"Z": 2}),
        (None, (2, 2, 6, 5), {}, {"I": 4}),
    ],
)
def test_a_stack_keeps_its_axes(source, rng, axes, shape, settings, named):
    stack = rng.integers(0, 256, shape, np.uint8)
    photometric = "rgb" if "S" in (axes or "") else "minisblack"
    tifffile.imwrite(source, stack, photometric=photometric, metadata={"axes": axes} if axes else {}, **settings)
    assert list(read_page_axes(source).items()) == list(named.items())
    with copy(source) as file, tifffile.TiffFile(source) as original:
        assert (file.series[0].axes, file.flags) == (original.series[0].axes, original.flags)
        np.testing.assert_array_equal(file.asarray(), stack, strict=True)


def test_an_imagej_stack_with_a_lut_stays_counts(source, rng):
    stack, green = rng.integers(0, 256, (2, 6, 5), np.uint8), np.outer([0, 257, 0], range(256)).astype(np.uint16)
    tifffile.imwrite(source, stack, imagej=True, colormap=green, metadata={"axes": "ZYX"})
    with copy(source) as file:
        np.testing.assert_array_equal(file.asarray(), stack, strict=True)
        np.testing.assert_array_equal(file.pages.first.colormap, green)


def test_pages_of_different_sizes(source):
    Image.fromarray(RAMP).save(source, save_all=True, append_images=[Image.new("L", (4, 3))])
    with copy(source) as file:
        assert [page.shape for page in file.pages] == [RAMP.shape, (3, 4)]


@pytest.mark.parametrize("shape", [(6, 5), (2, 6, 5)])
@pytest.mark.parametrize("unit", ["um", "\\u00B5m", "furlong"])
def test_imagej_keeps_its_calibration(source, unit, shape):
    fields = {"unit": unit, "spacing": 0.3, "finterval": 2.5, "Info": "Objektiv = 63× Öl"}
    stated = fields | {"axes": "ZYX"[-len(shape) :]}
    tifffile.imwrite(source, np.zeros(shape, "u2"), imagej=True, resolution=(1 / 0.108, 5), metadata=stated)
    with copy(source) as file:
        assert fields.items() <= file.imagej_metadata.items()
        assert file.pages.first.resolution == pytest.approx((1 / 0.108, 5))
    assert read_image(source, 0).metadata.dpi == (None if unit == "furlong" else pytest.approx((25400 / 0.108, 127000)))


def test_ome_keeps_its_calibration_and_channel_names(source):
    fields = {"PhysicalSizeX": 108.0, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.2, "PhysicalSizeZ": 0.5}
    stated = fields | {"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP"]}}
    tifffile.imwrite(source, np.zeros((2, 6, 5), "u2"), ome=True, metadata=stated)
    assert read_image(source, 0).metadata.dpi == pytest.approx((25400 / 0.108, 127000))
    with copy(source) as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
    assert fields.items() <= pixels.items()
    assert [channel["Name"] for channel in pixels["Channel"]] == ["DAPI", "GFP"]


@pytest.mark.parametrize("settings", [{"bigtiff": True}, {"byteorder": ">"}])
def test_text_tags_of_any_layout(source, settings):
    artist = "Zoë Å".encode()
    tifffile.imwrite(source, RAMP, extratags=[(315, "s", 0, artist, True), (274, "H", 1, 3, True)], **settings)
    picture = read_image(source)
    assert artist in picture.metadata.exif
    assert struct.pack("<HHIH", 274, 3, 1, 1) in picture.metadata.exif
    np.testing.assert_array_equal(picture.pixels, RAMP[::-1, ::-1])
