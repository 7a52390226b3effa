import csv
import errno
import json

import numpy as np
import pytest

from csctool.errors import InputError
from csctool.files.folders import PairedFiles, list_files, name_outputs
from csctool.files.output import check_outputs, replacing, write_report


def touched(folder, *names):
    for name in names:
        (folder / name).touch()
    return [folder / name for name in names]


@pytest.mark.parametrize(
    ("fault", "raised"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "full"), InputError)]
)
def test_a_write_that_fails_leaves_the_older_result_and_nothing_else(tmp_path, fault, raised):
    (tmp_path / "a").write_text("older")
    with pytest.raises(raised), replacing(tmp_path / "a") as stream:
        stream.write(b"half")
        raise fault
    assert [path.read_text() for path in tmp_path.iterdir()] == ["older"]


def test_a_result_is_written_through_a_link_and_keeps_the_permissions(tmp_path):
    (tmp_path / "a").touch(0o600)
    (tmp_path / "link").symlink_to("a")
    with replacing(tmp_path / "link") as stream:
        stream.write(b"new")
    assert ((tmp_path / "a").read_text(), (tmp_path / "a").stat().st_mode & 0o777) == ("new", 0o600)


def test_outputs_that_are_refused(tmp_path):
    (source,) = touched(tmp_path, "in.png")
    (tmp_path / "soft.png").symlink_to(source)
    (tmp_path / "hard.png").hardlink_to(source)
    for name in ("in.png", "soft.png", "hard.png"):
        with pytest.raises(InputError, match="is an input"):
            check_outputs([tmp_path / name], [source])
    for outputs, cause in [(["no/a.png"], "folder does not exist"), (["a", "a"], "two outputs"), (["."], "a folder")]:
        with pytest.raises(InputError, match=cause):
            check_outputs([tmp_path / name for name in outputs])


def test_a_folder_is_read_in_natural_order_without_its_clutter(tmp_path):
    images = touched(tmp_path, "a.jpeg", "B1.PNG", "b2.tif", "b10.png")
    touched(tmp_path, "._a.jpeg", "Thumbs.db", "notes.txt")
    assert list_files([tmp_path]) == images


def test_companions_are_matched_by_name_in_any_format(tmp_path):
    accented, same, _, _ = touched(tmp_path, "cafe\u0301.PNG", "b.png", "b.tif", "b.bmp")
    masks = PairedFiles(tmp_path, "mask")
    assert (masks.of(tmp_path / "x/Café.jpg"), masks.of(tmp_path / "x/b.png")) == (accented, same)
    with pytest.raises(InputError, match="could be"):
        masks.of(tmp_path / "x/b.jpg")
    with pytest.raises(InputError, match="no mask named c"):
        masks.of(tmp_path / "x/c.jpg")


def test_a_kernel_may_lie_beside_its_image(tmp_path):
    image, kernel = touched(tmp_path, "a.png", "a.txt")
    assert PairedFiles(tmp_path, "kernel", (".png", ".txt")).of(image) == kernel


def test_inputs_that_would_share_an_output(tmp_path):
    with pytest.raises(InputError, match="would both be written"):
        name_outputs(tmp_path, [tmp_path / "x/a.png", tmp_path / "y/A.PNG"])


def test_no_cell_of_a_report_is_a_formula_and_numbers_stay_numbers(tmp_path):
    names = ["=1+1.png", "+a.png", "-a.png", "@a.png", " =a.png", 'é,"b".png']
    write_report(tmp_path / "r.csv", [{"input": name, "psnr": np.float32(-1.5)} for name in names] + [{"error": "x"}])
    with (tmp_path / "r.csv").open(encoding="utf-8", newline="") as stream:
        rows = list(csv.DictReader(stream))
    assert [row["input"] for row in rows] == [f"'{name}" for name in names[:5]] + [names[5], ""]
    assert (rows[0]["psnr"], rows[-1]["error"]) == ("-1.5", "x")


def test_a_json_report_is_strict_json(tmp_path):
    write_report(tmp_path / "r.json", [{"input": tmp_path, "psnr": np.inf, "tiles": np.int64(2)}])
    assert json.loads((tmp_path / "r.json").read_text()) == [{"input": str(tmp_path), "psnr": "inf", "tiles": 2}]
