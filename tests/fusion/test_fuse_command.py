import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from PIL import Image

from csctool.cli import main


@pytest.fixture
def sharp(scenes, tmp_path, monkeypatch):
    """The scene of stack/1.png, 2.png and 10.png, in a working folder of its own."""
    monkeypatch.chdir(tmp_path)
    Path("stack").mkdir()
    sharp = scenes.texture(96, 120)
    for name, frame in zip(("stack/1", "stack/2", "stack/10", "sharp"), [*scenes.stack(sharp), sharp], strict=True):
        Image.fromarray(np.rint(frame * 255).astype(np.uint8)).save(f"{name}.png")
    return sharp


def fuse(line):
    return CliRunner().invoke(main, ["fuse", *line.split()], catch_exceptions=False)


def test_a_folder_is_fused_in_natural_order(sharp):
    result = fuse("stack -o out.png --depth-map depth.png --reference sharp.png --report report.json")
    assert "from 3 frames" in result.stdout
    assert (np.asarray(Image.open("depth.png")) == np.arange(120) // 40).mean() > 0.97
    (row,) = json.loads(Path("report.json").read_text())
    assert row["psnr"] > 45
    assert (row["resampled"], row["left_out"]) == (0, [])


def test_the_pages_of_a_16_bit_tiff_are_a_stack(sharp, scenes):
    tifffile.imwrite("pages.tif", np.rint(np.array(scenes.stack(sharp)) * 65535).astype(np.uint16), photometric="rgb")
    assert fuse("pages.tif -o out.tif --quiet").output == ""
    fused = tifffile.imread("out.tif")
    assert fused.dtype == np.uint16
    assert np.median(np.abs(fused - sharp * 65535)) < 4


@pytest.mark.parametrize("flags", ["", "--method lobcod --effort fast"])
def test_transparent_borders_come_from_other_frames(sharp, scenes, flags):
    for name, border in ("1", np.s_[:, -12:]), ("2", np.s_[:10]), ("10", np.s_[:, :12]):
        frame = np.array(Image.open(f"stack/{name}.png").convert("RGBA"))
        frame[border] = frame[-5:] = 0
        Image.fromarray(frame).save(f"stack/{name}.png")
    assert fuse(f"stack -o out.png {flags}").exit_code == 0
    fused = np.asarray(Image.open("out.png")) / 255
    assert (fused[..., 3] == (np.arange(96) < 91)[:, None]).all()
    assert scenes.psnr(fused[12:91, :, :3], sharp[12:91]) > 36


def test_a_stray_frame_is_named_and_keeps_its_number(sharp):
    Image.open("sharp.png").rotate(180).save("stack/3.png")
    result = fuse("stack -o out.png --depth-map depth.png")
    assert result.exit_code == 0
    assert f"Warning: {Path('stack/3.png')}: it cannot be aligned" in result.stderr
    assert set(np.unique(Image.open("depth.png"))) == {0, 1, 3}


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("sharp.png -o out.png", 1, "sharp.png: this is the only frame"),
        ("small.png stack -o out.png", 1, "small.png: it has 60×48 pixels"),
        ("stack grey.png -o out.png --align none", 1, "grey.png: it has 120×96 pixels and 1 channel,"),
        ("stack cut.png -o out.png", 1, "cut.png: this PNG file is damaged"),
        ("stack missing.png -o out.png", 1, "missing.png: no such file"),
        ("stack -o stack/2.png", 1, "2.png: this is an input"),
        ("stack -o out.png --depth-map out.png", 1, "two outputs"),
        ("stack -o out.png --depth-map depth.jpg", 1, "depth.jpg: JPEG would change"),
        ("stack -o out.png --depth-map depth.webp", 1, "depth.webp: WebP would change"),
        ("stack -o out.png --reference small.png", 1, "small.png"),
        ("stack -o out.png --base average", 2, "base belongs to methods lobcod"),
    ],
)
def test_a_fault_is_named_and_nothing_is_written(sharp, line, status, message):
    Image.open("sharp.png").reduce(2).save("small.png")
    Image.open("sharp.png").convert("L").save("grey.png")
    Path("cut.png").write_bytes(Path("sharp.png").read_bytes()[:3000])
    result = fuse(line)
    assert result.exit_code == status
    assert message in result.stderr
    assert not Path("out.png").exists()
