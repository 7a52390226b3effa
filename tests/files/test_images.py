import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps

from csctool.errors import InputError, InputWarning
from csctool.files.images import choose_format, read_image, read_page_sizes, write_image
from csctool.files.limits import limit_pixels
from csctool.files.picture import Metadata, Picture

pytestmark = pytest.mark.filterwarnings("error::csctool.errors.InputWarning")

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
MAKE, ORIENTATION, CAMERA, GPS, LENS = 271, 274, 34665, 34853, 42036


def noise(rng, shape, dtype=np.uint8):
    return (
        rng.random(shape).astype(dtype)
        if np.dtype(dtype).kind == "f"
        else rng.integers(0, np.iinfo(dtype).max, shape, dtype)
    )


def png_file(path, width, height, depth, colour_type, rows, interlace=0, **chunks):
    header = struct.pack(">IIBBBBB", width, height, depth, colour_type, 0, 0, interlace)
    parts = {"IHDR": header, **chunks, "IDAT": zlib.compress(b"".join(b"\0" + row for row in rows)), "IEND": b""}
    framed = [(len(content), kind.encode() + content) for kind, content in parts.items()]
    body = b"".join(struct.pack(">I", size) + part + struct.pack(">I", zlib.crc32(part)) for size, part in framed)
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + body)
    return path


def camera_exif(orientation=1):
    exif = Image.Exif()
    exif.update({MAKE: "Pinhole", ORIENTATION: orientation, CAMERA: {LENS: "50 mm"}, GPS: {1: "N"}})
    return exif


@pytest.mark.parametrize("size", [(1, 1), (3, 4), (5, 3)])
@pytest.mark.parametrize("has_alpha", [False, True])
@pytest.mark.parametrize("channels", [(), (3,)])
@pytest.mark.parametrize(
    ("name", "dtype"), [("a.png", "u1"), ("É b.PNG", "u2"), ("a.tif", "u1"), ("a.TIFF", "u2"), ("a.tif", "f4")]
)
def test_pixels_and_alpha_come_back_exactly(tmp_path, rng, name, dtype, channels, has_alpha, size):
    picture = Picture(noise(rng, size + channels, dtype), noise(rng, size, dtype) if has_alpha else None)
    write_image(tmp_path / name, picture)
    back = read_image(tmp_path / name)
    np.testing.assert_array_equal(back.pixels, picture.pixels, strict=True)
    np.testing.assert_array_equal(back.alpha, picture.alpha, strict=True)


@pytest.mark.parametrize(
    ("name", "shape"), [("a.webp", (5, 7, 3)), ("a.bmp", (5, 7)), ("a.npy", (6, 7, 5)), ("a.tif", (6, 7, 4))]
)
def test_other_lossless_formats_and_channel_counts(tmp_path, rng, name, shape):
    pixels = noise(rng, shape)
    write_image(tmp_path / name, Picture(pixels))
    np.testing.assert_array_equal(read_image(tmp_path / name).pixels, pixels, strict=True)


def test_png_of_few_bits_palette_transparency_and_interlacing(tmp_path, caplog):
    path = tmp_path / "a.png"
    two_bits = read_image(png_file(path, 4, 1, 2, 0, [bytes([0b00011011])], tRNS=b"\0\2"))
    assert two_bits.pixels.tolist() == [[0, 85, 170, 255]]
    assert two_bits.alpha.tolist() == [[255, 255, 0, 255]]
    palette = read_image(png_file(path, 2, 1, 1, 3, [b"\x40"], PLTE=bytes([1, 2, 3, 4, 5, 6]), tRNS=b"\x80"))
    assert palette.samples().tolist() == [[[1, 2, 3, 128], [4, 5, 6, 255]]]
    interlaced = read_image(png_file(path, 2, 2, 8, 0, [b"\1", b"\2", b"\3\4"], interlace=1))
    assert interlaced.pixels.tolist() == [[1, 2], [3, 4]]
    assert not caplog.records


def test_png_keeps_its_gamma_and_text(tmp_path):
    source = png_file(tmp_path / "a.png", 1, 1, 8, 0, [b"\1"], gAMA=struct.pack(">I", 100000), tEXt=b"Title\0Dot")
    write_image(tmp_path / "b.png", read_image(source))
    with Image.open(tmp_path / "b.png") as written:
        assert (written.info["gamma"], written.info["Title"]) == (1, "Dot")


@pytest.mark.parametrize(
    "settings", [{"compression": "lzw"}, {"byteorder": ">"}, {"tile": (16, 16)}, {"bigtiff": True}]
)
def test_tiff_storage(tmp_path, rng, settings):
    planes = noise(rng, (3, 20, 21), np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", planes, photometric="rgb", planarconfig="separate", **settings)
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif").pixels, np.moveaxis(planes, 0, 2), strict=True)


@pytest.mark.parametrize("mode", ["1", "P"])
@pytest.mark.parametrize("name", ["a.tif", "a.bmp"])
def test_bilevel_and_palette_images_give_their_shades(tmp_path, rng, name, mode):
    image = Image.fromarray(noise(rng, (6, 9, 3))).convert(mode)
    image.save(tmp_path / name)
    np.testing.assert_array_equal(read_image(tmp_path / name).pixels, image.convert("L" if mode == "1" else "RGB"))


def test_tiff_whose_zero_is_white(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.array([[0, 55]], np.uint8), photometric="miniswhite")
    assert read_image(tmp_path / "a.tif").pixels.tolist() == [[255, 200]]


@pytest.mark.parametrize(
    "values", [np.int64([[0, 255]]), np.int32([[0, 4095]]), np.int16([[-1000, 32767]]), np.uint32([[1, 2**32 - 1]])]
)
def test_other_integers_are_written_back_as_they_were(tmp_path, values):
    np.save(tmp_path / "a.npy", values)
    picture = read_image(tmp_path / "a.npy")
    assert picture.pixels.dtype in (np.uint8, np.uint16, np.float64)
    write_image(tmp_path / "b.tif", picture)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "b.tif"), values, strict=True)


def test_the_content_tells_the_format(tmp_path):
    Image.new("RGB", (8, 8), (200, 200, 200)).save(tmp_path / "a.png", "JPEG", progressive=True)
    assert (read_image(tmp_path / "a.png").pixels == 200).all()


@pytest.mark.parametrize("target", ["b.jpg", "b.png", "b.tif"])
@pytest.mark.parametrize("source", ["a.jpg", "a.png", "a.tif"])
def test_profile_exif_and_resolution_are_kept(tmp_path, source, target):
    Image.new("RGB", (8, 6)).save(tmp_path / source, icc_profile=PROFILE, exif=camera_exif().tobytes(), dpi=(300, 150))
    picture = read_image(tmp_path / source)
    write_image(tmp_path / target, Picture(picture.pixels, None, Metadata(**vars(picture.metadata) | {"lossy": True})))
    with Image.open(tmp_path / target) as written:
        exif = written.getexif()
        assert (exif[MAKE], exif.get_ifd(CAMERA)[LENS], exif.get_ifd(GPS)[1]) == ("Pinhole", "50 mm", "N")
        assert written.info["icc_profile"] == PROFILE
        assert tuple(map(float, written.info["dpi"])) == pytest.approx((300, 150), abs=0.02)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.webp"])
def test_a_turned_photograph_is_read_and_written_as_it_is_seen(tmp_path, rng, name, orientation):
    stored = Image.fromarray(noise(rng, (4, 6, 4)) | 1)
    stored.save(tmp_path / name, exif=camera_exif(orientation).tobytes(), lossless=True)
    stored.getexif()[ORIENTATION] = orientation
    seen = np.asarray(ImageOps.exif_transpose(stored))
    picture = read_image(tmp_path / name)
    np.testing.assert_array_equal(picture.samples(), seen)
    write_image(tmp_path / "b.png", picture)
    with Image.open(tmp_path / "b.png") as written:
        np.testing.assert_array_equal(ImageOps.exif_transpose(written), seen)


def test_cmyk_stays_cmyk_where_it_can(tmp_path):
    Image.new("CMYK", (8, 8), (255, 0, 0, 0)).save(tmp_path / "a.jpg", quality=100)
    picture = read_image(tmp_path / "a.jpg")
    for name in ("b.jpg", "b.tif"):
        write_image(tmp_path / name, picture)
        with Image.open(tmp_path / name) as written:
            assert (written.mode, written.getpixel((0, 0))) == ("CMYK", (255, 0, 0, 0))
    with pytest.warns(InputWarning, match="CMYK"):
        write_image(tmp_path / "b.png", picture)
    assert read_image(tmp_path / "b.png").pixels[0, 0].tolist() == [0, 255, 255]


def test_premultiplied_colour_is_divided_out_for_png(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.full((2, 2, 4), [10, 20, 51, 51], np.uint8), extrasamples=["assocalpha"])
    write_image(tmp_path / "b.png", read_image(tmp_path / "a.tif"))
    assert read_image(tmp_path / "b.png").samples()[0, 0].tolist() == [50, 100, 255, 51]


@pytest.mark.parametrize(
    ("picture", "name", "lost", "value"),
    [
        (Picture(np.full((2, 2), 257 * 9, np.uint16)), "a.bmp", "16 bits", 9),
        (Picture(np.full((2, 2), 1.5, np.float32)), "a.png", "floating point", 65535),
        (Picture(np.full((2, 2), 9, np.uint8), np.zeros((2, 2), np.uint8)), "a.jpg", "transparency", 9),
        (Picture(np.full((2, 2), 9, np.uint8), None, Metadata(icc=PROFILE)), "a.npy", "ICC profile", 9),
        (Picture(np.full((2, 2), 9, np.uint8), None, Metadata(dpi=(1e9, 1e9))), "a.bmp", "resolution", 9),
    ],
)
def test_what_a_format_cannot_hold_is_named(tmp_path, picture, name, lost, value):
    with pytest.warns(InputWarning, match=lost):
        write_image(tmp_path / name, picture)
    assert (read_image(tmp_path / name).pixels == value).all()


def test_impossible_outputs_are_refused_beforehand(tmp_path):
    with pytest.raises(InputError, match=r"a\.gif: .* use \.png"):
        choose_format(tmp_path / "a.gif")
    with pytest.raises(InputError, match="5 channels"):
        choose_format(tmp_path / "a.png", Picture(np.zeros((2, 2, 5))))
    with pytest.raises(InputError, match="16383"):
        choose_format(tmp_path / "a.webp", Picture(np.zeros((1, 20000))))


@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.webp"])
def test_several_pages_are_never_cut_to_the_first(tmp_path, name):
    first, *rest = (Image.new("L", (4, 4), shade) for shade in (0, 100, 200))
    first.save(tmp_path / name, save_all=True, append_images=rest)
    with pytest.raises(InputError, match=r"3 (pages|frames)"):
        read_image(tmp_path / name)


def test_pages_can_be_chosen_and_thumbnails_are_not_pages(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(np.full((6, 8), 1, np.uint8))
        file.write(np.full((3, 4), 2, np.uint8), subfiletype=1)
        file.write(np.full((6, 8), 3, np.uint8))
    assert read_page_sizes(tmp_path / "a.tif") == [(6, 8), (6, 8)]
    assert (read_image(tmp_path / "a.tif", page=1).pixels == 3).all()


def test_a_stack_packed_into_one_page_is_refused(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((5, 6, 7), np.uint8), truncate=True)
    with pytest.raises(InputError, match="5 images"):
        read_image(tmp_path / "a.tif")


@pytest.mark.parametrize("kept", [0.02, 0.6])
@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".webp", ".bmp", ".npy", ".avif", ".jxl", ".heic", ".fits"])
def test_a_truncated_file_is_an_error_that_names_it(tmp_path, rng, suffix, kept):
    path = tmp_path / f"cut{suffix}"
    write_image(path, Picture(noise(rng, (40, 40, 3)), None, Metadata(lossy=True)))
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=rf"cut\{suffix}: .*damaged"):
        read_image(path)


@pytest.mark.parametrize(("content", "cause"), [(None, "no such file"), (b"", "empty"), (b"<html>", "not a PNG")])
def test_what_is_no_image(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "a.png").write_bytes(content)
    with pytest.raises(InputError, match=rf"a\.png: .*{cause}"):
        read_image(tmp_path / "a.png")


def test_too_many_pixels_are_refused_from_the_header(tmp_path):
    with pytest.raises(InputError, match="--max-pixels 10000000000"):
        read_image(png_file(tmp_path / "huge.png", 100_000, 100_000, 8, 0, [b""]))
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(np.zeros((3, 4), np.uint8)))
    with limit_pixels(12):
        assert read_image(tmp_path / "a.png").pixels.shape == (3, 4)
    with limit_pixels(11), pytest.raises(InputError, match="limit of 11 pixels"):
        read_image(tmp_path / "a.png")
