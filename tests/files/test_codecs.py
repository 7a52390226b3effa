import subprocess
import sys

import numpy as np
import pytest

from csctool.errors import InputError
from csctool.files.images import read_image

CODEC = """
import numpy as np
from csctool.files.picture import Picture

def read_shapes(path):
    return [(*path.read_bytes()[:2], 3)]

def read(path, page):
    content = path.read_bytes()
    return Picture(np.frombuffer(content[6:], np.uint8).reshape(*content[:2], 3))

def write(stream, picture, format):
    stream.write(bytes(picture.pixels.shape[:2]) + format.save_options["mark"] + picture.pixels.tobytes())
"""
ROW = """FORMATS = [
    Format(name="Toy", module="toy", suffixes=(".toy",), signature=b"..TOY!", holds=frozenset(), lossy=True,
           save_options={"mark": b"TOY!"}),
"""
PROGRAM = f"""
import pathlib
from csctool.files import codecs
exec(pathlib.Path(codecs.__file__).read_text("utf-8").replace("FORMATS = [", {ROW!r}), vars(codecs))
from csctool.cli import main
main()
"""


def test_a_module_and_a_row_make_a_format(tmp_path, rng):
    def run(line):
        command = [sys.executable, "-c", PROGRAM, *line.split()]
        return subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True)

    (tmp_path / "toy.py").write_text(CODEC)
    (tmp_path / "folder").mkdir()
    np.save(tmp_path / "a.npy", rng.integers(0, 256, (10, 12, 3), np.uint8))
    assert "Toy cannot hold exact pixel values" in run("degrade noise a.npy --noise 0 -o folder/a.toy").stderr
    assert "a.toy: PSNR inf" in run("compare folder a.npy").stdout


def test_another_riff_file_is_not_taken_for_webp(tmp_path):
    (tmp_path / "sound.webp").write_bytes(b"RIFF\x24\0\0\0WAVEfmt ")
    with pytest.raises(InputError, match=r"sound\.webp: this is not a PNG"):
        read_image(tmp_path / "sound.webp")
