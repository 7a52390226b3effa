import csv
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from PIL import Image
from scipy.ndimage import gaussian_filter

from csctool.cli import _expand_patterns, main
from csctool.files.images import read_image

QUICK = "--method tv --effort fast"


def piped(line, content=None, status=0):
    result = CliRunner().invoke(main, line.split(), input=content, catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result


def names_in(folder):
    return [path.name for path in Path(folder).iterdir()]


@pytest.fixture
def scratch(clean, tmp_path):
    """mask.png marks a short scratch on clean.png."""
    lost = np.zeros(clean.shape[:2], bool)
    lost[3:5, 3:9] = True
    Image.fromarray(lost).save(tmp_path / "mask.png")
    return lost


@pytest.mark.parametrize("format", ["PNG", "JPEG", "TIFF"])
def test_a_pipe_gives_what_files_give(csctool, clean, format):
    name = f"a.{format.lower()}"
    Image.fromarray(clean).save(name)
    csctool(f"denoise {name} --noise 9 -o b{name} {QUICK}")
    done = piped(f"denoise - --noise 9 -o - --reference clean.png {QUICK}", Path(name).read_bytes())
    assert done.stdout_bytes == Path(f"b{name}").read_bytes()
    assert "<stdout>: written" in done.stderr


def test_a_real_pipe(csctool, clean):
    command = [sys.executable, "-m", "csctool", "degrade", "noise", "-", "--noise", "0", "-o", "-"]
    done = subprocess.run(command, input=Path("clean.png").read_bytes(), capture_output=True, check=True)
    np.testing.assert_array_equal(Image.open(io.BytesIO(done.stdout)), clean)


def test_reports_masks_kernels_and_measurements_may_be_piped(csctool, scratch):
    done = piped(f"inpaint clean.png --mask - -o o.png --report - {QUICK}", Path("mask.png").read_bytes())
    assert json.loads(done.stdout)[0]["filled"] == scratch.mean()
    assert json.loads(piped("compare - clean.png --report -", Path("clean.png").read_bytes()).stdout)[0]["ssim"] == 1
    blurred = piped("degrade blur clean.png --kernel - -o -", "1 1 1\n" * 3).stdout_bytes
    assert blurred == piped("degrade blur clean.png --kernel box:3 -o -").stdout_bytes
    sharp = piped(f"deblur clean.png --kernel - -o - {QUICK}", "1 1 1\n" * 3).stdout_bytes
    assert sharp == piped(f"deblur clean.png --kernel box:3 -o - {QUICK}").stdout_bytes
    assert "values" in np.load(io.BytesIO(piped("degrade sense clean.png -o -").stdout_bytes))
    piped(f"denoise - --noise 9 -o folder/ {QUICK}", Path("clean.png").read_bytes())
    assert names_in("folder") == ["stdin.png"]


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("denoise - -o -", 1, "<stdin>: the file is empty"),
        ("denoise clean.png -o - --report -", 1, "two outputs"),
        ("denoise clean.png mask.png -o -", 2, "only one result"),
        ("degrade mask clean.png -o -", 2, "--mask-out"),
        ("degrade defocus clean.png -o -", 1, "a folder is needed"),
    ],
)
def test_a_pipe_that_cannot_work_gets_nothing(csctool, scratch, line, status, cause):
    done = piped(line, b"", status)
    assert (cause in done.stderr, done.stdout_bytes) == (True, b"")


@pytest.mark.parametrize("mode", ["RGB", "L"])
@pytest.mark.parametrize("suffix", [".jpg", ".webp", ".avif", ".heic", ".jxl"])
def test_quality_trades_size_for_error(csctool, clean, suffix, mode):
    Image.fromarray(clean).convert(mode).save("a.png")
    sizes, scores = [], []
    for quality in (20, 90):
        csctool(f"degrade noise a.png --noise 0 --quality {quality} -o o{suffix}")
        sizes.append(Path(f"o{suffix}").stat().st_size)
        pixels = np.atleast_3d(read_image(Path(f"o{suffix}")).pixels)
        scores.append(np.mean((pixels - np.atleast_3d(Image.open("a.png")).astype(float)) ** 2))
        assert pixels.shape[2] == len(mode) or suffix == ".webp"
    assert sizes[0] < sizes[1]
    assert scores[0] > 2 * scores[1]


def test_pure_noise_fits_a_jpeg_of_the_highest_quality(csctool, rng):
    np.save("a.npy", rng.integers(0, 256, (200, 200, 3), np.uint8))
    csctool("degrade noise a.npy --noise 0 --quality 100 -o o.jpg")
    assert abs(np.asarray(Image.open("o.jpg"), int) - np.load("a.npy")).mean() < 1


def test_quality_of_a_lossless_format_is_pointed_out(csctool, clean):
    assert "no effect on PNG" in csctool("degrade noise clean.png --quality 50 -o o.png").stderr


@pytest.mark.parametrize("subsampling", [0, 1, 2])
def test_a_repaired_jpeg_keeps_its_tables(csctool, clean, scratch, subsampling):
    Image.fromarray(clean).save("a.jpg", quality=70, subsampling=subsampling)
    csctool(f"inpaint a.jpg --mask mask.png -o kept.jpg {QUICK}")
    csctool(f"inpaint a.jpg --mask mask.png -o chosen.jpg --quality 95 {QUICK}")
    with Image.open("a.jpg") as before, Image.open("kept.jpg") as kept, Image.open("chosen.jpg") as chosen:
        assert (kept.quantization, kept.layer) == (before.quantization, before.layer)
        assert chosen.quantization != before.quantization
    assert Path("kept.jpg").stat().st_size < 1.05 * Path("a.jpg").stat().st_size


@pytest.mark.parametrize("command", ["denoise --noise 9", "deblur --kernel box:3 --noise 2", "inpaint --mask mask.png"])
def test_each_page_of_a_stack_is_restored(csctool, clean, scratch, command):
    stack = np.moveaxis(np.stack([clean, clean[::-1]]), 3, 1)
    tifffile.imwrite("a.tif", stack, imagej=True, metadata={"axes": "ZCYX"})
    tifffile.imwrite("page.tif", stack[1, 2])
    csctool(f"{command} a.tif -o b.tif --reference a.tif --report r.json {QUICK}")
    csctool(f"{command} page.tif -o alone.tif {QUICK}")
    with tifffile.TiffFile("b.tif") as file:
        axes, result = file.series[0].axes, file.asarray()
    assert (axes, result.shape) == ("ZCYX", stack.shape)
    np.testing.assert_array_equal(result[1, 2], tifffile.imread("alone.tif"))
    (row,) = json.loads(Path("r.json").read_text())
    psnr = 10 * np.log10(255**2 / np.mean((result - stack.astype(float)) ** 2))
    assert (row["pages"], row["psnr"]) == (6, pytest.approx(psnr))
    assert "PNG cannot hold 6 pages" in csctool(f"{command} a.tif -o b.png {QUICK}", 1).stderr


def test_a_bad_page_is_named_and_leaves_no_file(csctool):
    tifffile.imwrite("a.tif", np.full((8, 8, 2), [0.5, np.nan], "f4").T, photometric="minisblack")
    assert "a.tif, page 2: 64 pixels are NaN" in csctool(f"denoise a.tif -o b.tif --noise 1 {QUICK}", 1).stderr
    assert names_in(".") == ["a.tif"]


@pytest.mark.parametrize(("dtype", "background"), [("i2", 20), ("i4", 20), ("u4", 65300)])
def test_counts_may_sharpen_past_the_range_that_they_came_in(csctool, dtype, background):
    sharp = np.full((32, 32), background, float)
    sharp[16, 16] += 2500
    tifffile.imwrite("sharp.tif", sharp.astype(dtype))
    tifffile.imwrite("a.tif", np.rint(gaussian_filter(sharp, 1.5)).astype(dtype))
    noise = 0.3 if background < 255 else 0.001
    csctool(f"deblur a.tif --kernel gaussian:1.5 --noise {noise} -o b.tif --method tv")
    result = tifffile.imread("b.tif")
    assert (result.dtype, int(np.median(result))) == (dtype, background)
    assert result.max() > background + 250


def test_integers_with_no_fixed_white_are_compared_as_counts(csctool, clean):
    brighter = clean.astype(np.int32)
    brighter[0, 0, 0] += 255
    np.save("a.npy", brighter)
    assert f"PSNR {10 * np.log10(clean.size):.2f}" in csctool("compare a.npy clean.png").stdout


def test_small_counts_in_a_wide_type_are_still_8_bit_shades(csctool, clean):
    np.save("a.npy", clean.astype(np.int64))
    for name in ("a.npy", "clean.png"):
        assert not csctool(f"denoise {name} --noise 9 -o from-{Path(name).stem}.png {QUICK}").stderr
    np.testing.assert_allclose(Image.open("from-a.png"), np.asarray(Image.open("from-clean.png"), int), atol=1)


@pytest.mark.parametrize("mask", ["a_mask.png", "a-mask.png", "mask_a.png", "a_mask001.png"])
def test_a_mask_beside_its_photograph_is_found_and_is_no_input(csctool, clean, scratch, mask):
    Path("pairs").mkdir()
    Path("clean.png").rename("pairs/a.png")
    Path("mask.png").rename(f"pairs/{mask}")
    csctool(f"inpaint pairs --mask pairs -o out {QUICK}")
    assert names_in("out") == ["a.png"]
    np.testing.assert_array_equal(np.asarray(Image.open("out/a.png"))[~scratch], clean[~scratch])


@pytest.mark.parametrize("line", ["inpaint clean.png --mask", "learn clean.png --mask", "deblur clean.png --kernel"])
@pytest.mark.parametrize("helper", [".", "clean.png"])
def test_a_photograph_is_never_its_own_mask_or_kernel(csctool, clean, line, helper):
    output = "o.npz" if "learn" in line else "o.png"
    assert "cannot be its own" in csctool(f"{line} {helper} -o {output}", 1).stderr


def test_of_two_namesakes_only_the_mask_is_a_mask(csctool, clean, scratch):
    Path("pairs").mkdir()
    Image.fromarray(clean).save("pairs/a.tif")
    Path("mask.png").rename("pairs/a.png")
    assert "is a photograph" in csctool(f"inpaint pairs --mask pairs -o out {QUICK}", 1).stderr
    assert names_in("out") == ["a.tif"]


def test_patterns_are_expanded_as_windows_needs(csctool):
    Path("set[1]").mkdir()
    for name in ("scan1.png", "scan2.png", "scan[1].png", "set[1]/a.png"):
        Path(name).touch()
    assert _expand_patterns(["scan[1].png", "-o", "scan[2].png", "x*"]) == ["scan[1].png", "-o", "scan[2].png", "x*"]
    assert _expand_patterns(["scan?.png", "scan[2-9].png"]) == ["scan1.png", "scan2.png", "scan2.png"]
    assert list(map(Path, _expand_patterns(["set[1]/*.png"]))) == [Path("set[1]/a.png")]


def test_a_batch_resumes_on_a_drive_that_numbers_no_file(csctool, clean, monkeypatch):
    def stat(path, real=Path.stat, **settings):
        status = real(path, **settings)
        return os.stat_result((status.st_mode, 0, *status[2:]))

    csctool(f"denoise clean.png --noise 9 -o out/ {QUICK}")
    monkeypatch.setattr(Path, "stat", stat)
    assert "skipped" in csctool(f"denoise clean.png -o out/ --skip-existing {QUICK}").stdout
    assert "is an input" in csctool(f"denoise clean.png -o out/../clean.png {QUICK}", 1).stderr


@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_spreadsheet_finds_a_formula_in_a_name(csctool, clean, delimiter):
    name = "a;=2+2;\t@b,+c.png"
    Path("clean.png").rename(name)
    csctool(f"compare '{name}' '{name}' --report r.csv")
    cells = [cell for row in csv.reader(Path("r.csv").read_text().splitlines(), delimiter=delimiter) for cell in row]
    assert any("2+2" in cell for cell in cells)
    assert not any(cell.lstrip().startswith(("=", "+", "@")) for cell in cells)
