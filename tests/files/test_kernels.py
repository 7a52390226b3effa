import numpy as np
import pytest
from PIL import Image
from scipy.io import savemat
from scipy.ndimage import gaussian_filter

from csctool.errors import InputError, InputWarning
from csctool.estimation.blur.psf import make_named_kernel
from csctool.files.kernels import is_kernel_name, read_kernel

KERNEL = np.array([[0.125, 0.25, 0.0], [0.0625, 0.5, 0.0625]])
CSV = "0.125,0.25,0\n0.0625,0.5,0.0625\n"
GERMAN = CSV.replace(",", ";").replace(".", ",")

TEXTS = {
    "commas": CSV.encode(),
    "spaces": CSV.replace(",", "   ").encode(),
    "commas and spaces": CSV.replace(",", ", ").encode(),
    "tabs": CSV.replace(",", "\t").encode(),
    "decimal commas": GERMAN.encode(),
    "decimal commas and tabs": GERMAN.replace(";", "\t").encode(),
    "decimal commas and spaces": GERMAN.replace(";", " ").encode(),
    "quoted decimal commas": b'"0,125","0,25",0\n"0,0625","0,5","0,0625"',
    "byte-order mark": CSV.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "old mac": CSV.replace("\n", "\r").encode(),
    "title in a code page": f"Unschärfe, Bild 3;;\n;;\n{GERMAN};;\n".encode("cp1252"),
    "title like a signature": f"BMW lens\n{CSV}".encode(),
    "separator line": f"sep=;\n{GERMAN}".encode(),
    "comments": f"# 2 3\n% made by hand\n{CSV}".encode(),
    "empty rows and columns": b",,,,\n,0.125,0.25,0,\n\n,0.0625,0.5,0.0625,\n",
    "pandas": b",0,1,2\n0,0.125,0.25,0\n1,0.0625,0.5,0.0625\n",
    "r": b'"","V1","V2","V3"\n"1",0.125,0.25,0\n"2",0.0625,0.5,0.0625\n',
    "numpy": str(KERNEL).encode(),
    "python": str(KERNEL.tolist()).encode(),
    "matlab": b"k = [2 4 0; 1 8 1];",
    "fractions and exponents": b"1/8 25% 0\n6.25E-02 .5 6.25D-2",
}


@pytest.mark.parametrize("name", TEXTS)
def test_text_as_it_is_saved(tmp_path, name):
    (tmp_path / "k.csv").write_bytes(TEXTS[name])
    np.testing.assert_allclose(read_kernel(tmp_path / "k.csv"), KERNEL)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,25\n0,5\n0,25", "line 1: the comma in '0,25' could be a decimal mark"),
        ("1;4\n1.600;2", "line 2: in '1.600' .* decimals or thousands"),
        ("0,1,2\n0.1,0.2,0.1", "line 1 could be column numbers"),
        ("1,2,1\n2,4", "line 2 has 2 values"),
        ("1,,1\n2,,2", "line 1 has an empty cell"),
        (",0,1\n0,0.1,0.2\n1", "line 3 has a row number but no values"),
        ("O.1,0.2,0.1\n1,2,1", "line 1: 'O.1' is not a number"),
        ("nan nan\n1 2", "line 1 holds nan"),
        ("1 1e999", "NaN or infinity"),
        ("1 -1\n-1 1", "sums to zero"),
        ("only words", "no rows of numbers"),
        ("\1\2\3", "not text"),
    ],
)
def test_doubtful_text_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "k.txt").write_text(text)
    with pytest.raises(InputError, match=rf"k\.txt: .*{cause}"):
        read_kernel(tmp_path / "k.txt")


def test_arrays_and_images(tmp_path):
    whole = (KERNEL * 16).astype(np.uint8)
    np.save(tmp_path / "k.npy", whole)
    np.savez(tmp_path / "k.npz", psf=KERNEL, image=np.ones((4, 4)))
    savemat(tmp_path / "k.mat", {"anything": KERNEL, "sigma": 2})
    Image.fromarray(whole).convert("RGB").save(tmp_path / "k.png")
    Image.fromarray(whole).save(tmp_path / "k.bmp")
    for path in tmp_path.iterdir():
        np.testing.assert_allclose(read_kernel(path), KERNEL)


def test_a_kernel_drawn_on_white_is_doubted(tmp_path):
    Image.fromarray(255 - 255 * np.eye(9, dtype=np.uint8)).save(tmp_path / "k.png")
    with pytest.warns(InputWarning, match="background"):
        read_kernel(tmp_path / "k.png")


def test_named_kernels():
    np.testing.assert_allclose(make_named_kernel("box:4"), np.full((4, 4), 1 / 16))
    np.testing.assert_allclose(
        make_named_kernel("Gaussian:1.6"), gaussian_filter(np.pad([[1.0]], 6), 1.6, mode="constant")
    )
    disk = make_named_kernel("disk:4")
    assert disk.shape == (9, 9)
    assert disk[4, 4] == pytest.approx(1 / (16 * np.pi), rel=1e-3)
    np.testing.assert_allclose(make_named_kernel("motion:5,0"), np.full((1, 5), 0.2))
    np.testing.assert_allclose(make_named_kernel("motion:4,90").ravel(), np.array([1, 2, 2, 2, 1]) / 8)
    rising = make_named_kernel("motion:10,45")
    assert rising[1, -2] == rising[-2, 1] > rising[1, 1] == 0


@pytest.mark.parametrize(
    "name", ["box", "box:0", "box:2.5", "box:1e9", "gaussian:nan", "disk:-1", "motion:9", "gauss:2"]
)
def test_wrong_names(name):
    assert is_kernel_name(name)
    with pytest.raises(InputError):
        make_named_kernel(name)
