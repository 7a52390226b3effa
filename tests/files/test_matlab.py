import struct
import zlib

import numpy as np
import pytest
from scipy.io import loadmat, savemat
from scipy.sparse import csc_array

from csctool.errors import InputError
from csctool.files.arrays import choose_array, read_arrays

KERNEL = np.arange(1.0, 7).reshape(2, 3)
OCTAVE = "# Created by Octave 9.2.0, Mon Jan 01 12:00:00 2024 UTC\n# name: n\n# type: scalar\n1\n\n\n"
MATRIX = "# type: matrix\n# rows: 2\n# columns: 3\n 1 2 3\n 4 5 6\n\n\n"


def cell(*items):
    array = np.empty(len(items), object)
    for number, item in enumerate(items):
        array[number] = item
    return array


def kernel_in(path):
    return choose_array(read_arrays(path), ("kernel", "psf"))


@pytest.mark.parametrize("settings", [{}, {"do_compression": True}, {"format": "4"}])
def test_plain_arrays_are_as_scipy_reads_them(tmp_path, rng, settings):
    arrays = {
        f"a{code}": (99 * rng.random((3, 4))).astype(code) for code in ("f8", "f4", "u1", "i2", "u2", "i4", "c16")
    }
    savemat(tmp_path / "a.mat", arrays | {"text": "patch"}, **settings)
    ours, theirs = read_arrays(tmp_path / "a.mat"), loadmat(tmp_path / "a.mat")
    assert ours["text"].item() == "patch"
    for name in arrays:
        np.testing.assert_array_equal(ours[name], theirs[name], strict=True)


@pytest.mark.parametrize(
    "variables",
    [
        {"kernels": cell(KERNEL)},
        {"kernels": cell(np.zeros((0, 0)), cell("note", KERNEL))},
        {"blur": {"taps": KERNEL, "sigma": 2.0}},
        {"blur": {"psf": KERNEL, "image": np.ones((9, 9))}, "size": [2, 3]},
        {"estimate": KERNEL, "settings": {"size": [2, 3]}},
        {"psf": KERNEL, "old": {"psf": np.ones((3, 3))}},
        {"taps": csc_array(KERNEL)},
    ],
)
def test_a_stray_number_is_not_the_kernel(tmp_path, variables):
    savemat(tmp_path / "a.mat", {"n": 1.0} | variables, do_compression=True)
    np.testing.assert_array_equal(kernel_in(tmp_path / "a.mat"), KERNEL)


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"kernels": cell(KERNEL, KERNEL.T)}, r"kernels\{1\}, kernels\{2\}"),
        ({"image": np.ones((9, 9)), "blur": {"taps": KERNEL}}, r"image, blur\.taps"),
        ({"size": [5, 5], "huge": csc_array((9000, 9000))}, "'huge' in it is no plain array"),
    ],
)
def test_what_could_be_either_is_refused(tmp_path, variables, cause):
    savemat(tmp_path / "a.mat", variables)
    with pytest.raises(InputError, match=cause):
        kernel_in(tmp_path / "a.mat")


@pytest.mark.parametrize(
    "text",
    [
        f"{OCTAVE}# name: taps\n{MATRIX}",
        f"{OCTAVE}# name: taps\n{MATRIX}".replace("\n", " \r\n"),
        f"{OCTAVE}# name: taps\n{MATRIX}".replace("\n", "\r"),
        f"{OCTAVE}# name: c\n# type: cell\n# rows: 1\n# columns: 1\n# name: <cell-element>\n{MATRIX}",
        f"{OCTAVE}# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 1\n# name: taps\n{MATRIX}",
        f"{OCTAVE}# name: taps\n# type: uint8 matrix\n# ndims: 2\n 2 3\n  1\n  4\n  2\n  5\n  3\n  6\n",
        "   1.0e+00   2.0e+00   3.0e+00\n   4.0e+00   5.0e+00   6.0e+00\n",
    ],
)
def test_text_from_octave_and_from_save_ascii(tmp_path, text):
    (tmp_path / "a.mat").write_bytes(text.encode())
    np.testing.assert_array_equal(kernel_in(tmp_path / "a.mat"), KERNEL)


def test_big_endian(tmp_path):
    parts = struct.pack(">8I", 6, 8, 6, 0, 5, 8, 2, 3) + b"\0\1\0\1k\0\0\0" + struct.pack(">2I", 9, 48)
    parts += KERNEL.T.astype(">f8").tobytes()
    (tmp_path / "a.mat").write_bytes(b"MATLAB 5.0".ljust(124) + b"\1\0MI" + struct.pack(">2I", 14, len(parts)) + parts)
    np.testing.assert_array_equal(kernel_in(tmp_path / "a.mat"), KERNEL, strict=True)


def test_a_variable_that_would_unpack_too_far_is_refused_from_its_header(tmp_path):
    packed = zlib.compress(struct.pack("<2I", 14, 2**32 - 8))
    (tmp_path / "a.mat").write_bytes(
        b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<2I", 15, len(packed)) + packed
    )
    with pytest.raises(InputError, match=r"4\.3 GB"):
        read_arrays(tmp_path / "a.mat")


def test_an_unknown_type_of_number_is_an_error(tmp_path):
    savemat(tmp_path / "a.mat", {"k": KERNEL})
    content = (tmp_path / "a.mat").read_bytes()
    (tmp_path / "a.mat").write_bytes(content.replace(struct.pack("<2I", 9, 48), struct.pack("<2I", 8, 48)))
    with pytest.raises(InputError, match="damaged"):
        read_arrays(tmp_path / "a.mat")
