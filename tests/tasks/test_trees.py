import json

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from scipy import ndimage

import csctool
from csctool.cli import main
from csctool.data import load_shipped
from csctool.dictionary import Dictionary
from csctool.errors import InputError, InputWarning
from csctool.evaluation.drawing import draw_tree
from csctool.files.dictionaries import save_dictionary
from csctool.sparse.tree.measures import sum_squared_errors


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(main, line.split())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("target", "radius", "method", "kernels", "bound"),
    [
        ("curvelet", 1, "auto", 70, 0.2685),
        ("curvelet", 2, "auto", 70, 0.114),
        ("wavelet-packet", 1, "auto", 94, 0.131),
        ("wavelet-packet", 2, "auto", 94, 0.01),  # The paper prints 0.001; see docs/results/tree.md.
        ("curvelet", 1, "palmtree", 70, 0.2685),
    ],
)
def test_the_error_on_the_papers_targets(target, radius, method, kernels, bound):
    fitted = csctool.approx_tree(target, radius=radius, method=method)
    assert fitted.tree.kernels.shape == (kernels, 2 * radius + 1, 2 * radius + 1)
    nre = sum_squared_errors(fitted.atoms, fitted.tree.target).sum() / np.square(fitted.tree.target).sum()
    assert nre == pytest.approx(fitted.meta["nre"], rel=1e-4)
    assert nre < bound


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_a_dictionary_is_fitted_at_any_scale(scale):
    source = Dictionary("convolutional", scale * load_shipped("convolutional")[:16], {"normalise": "contrast"})
    fitted = csctool.approx_tree(source, edges_per_tile=3)
    np.testing.assert_array_equal(fitted.tree.target, source.atoms)
    assert sum_squared_errors(fitted.atoms, source.atoms).sum() < 0.15 * 16 * scale**2
    assert fitted.meta["normalise"] == "contrast"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["auto", "palmtree"])
@pytest.mark.parametrize(
    "atoms", [np.ones((1, 1, 1)), np.ones((4, 2, 2), int), np.array([np.eye(3), np.zeros((3, 3))])[..., None]]
)
def test_lone_equal_and_empty_atoms(atoms, method):
    fitted = csctool.approx_tree(atoms, method=method, radius=np.int64(1))
    assert fitted.meta["nre"] < 1e-3
    assert len(json.loads(json.dumps(fitted.meta, allow_nan=False))["psnr"]) == len(atoms)
    assert draw_tree(fitted).std() > 0


def test_the_seed_decides_the_result():
    first, again, other = (csctool.approx_tree("wavelet-packet", levels=2, seed=seed).atoms for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_norm_bound_holds():
    fitted = csctool.approx_tree("wavelet-packet", levels=2, norm_bound=0.7)
    assert np.linalg.norm(fitted.tree.kernels, axis=(1, 2)).max() == pytest.approx(0.7)


def test_atoms_out_of_reach_draw_a_warning():
    with pytest.warns(InputWarning, match="9×9 .* under 0.64; raise the radius or the edges per tile"):
        fitted = csctool.approx_tree(np.ones((1, 15, 15)), radius=2, edges_per_tile=1)
    assert fitted.meta["nre"] >= 1 - 81 / 225 - 1e-9


@pytest.mark.parametrize(
    ("target", "options", "cause"),
    [
        ("ridgelet", {}, "no target 'ridgelet'"),
        (None, {}, "the target must be"),
        (np.ones((2, 4, 4, 3)), {}, "3 channels"),
        (np.ones((2, 4)), {}, "square"),
        (np.ones((0, 4, 4)), {}, "square"),
        (np.ones((5000, 1, 1)), {}, "at most 4096"),
        (np.zeros((2, 4, 4)), {}, "all zero"),
        (np.full((2, 4, 4), np.nan), {}, "NaN"),
        ("curvelet", {"radius": 0}, "radius must be"),
        ("curvelet", {"edges_per_tile": 1.5}, "edges per tile must be"),
        ("curvelet", {"restarts": 0}, "restarts must be"),
        ("curvelet", {"method": "newton"}, "no method"),
        ("curvelet", {"norm_bound": np.nan}, "norm bound"),
        ("curvelet", {"norm_bound": 1e-20}, "atoms vanish"),
        ("curvelet", {"radius": 16}, "GB, over the limit"),
        ("wavelet-packet", {"levels": 9}, "at most 4"),
    ],
)
def test_bad_input_is_named(target, options, cause):
    with pytest.raises(InputError, match=cause):
        csctool.approx_tree(target, **options)


def test_the_picture_pairs_each_target_with_its_fit():
    across = np.array([[[0, 0, 0], [-1, 2, -1], [0, 0, 0]]])
    fitted = csctool.approx_tree(across, levels=1, edges_per_tile=1)
    turned = Dictionary("tree", fitted.atoms.transpose(0, 2, 1), tree=fitted.tree)
    target, spectrum, fit, fit_spectrum = (draw_tree(turned)[12:-12, 12 + 68 * n :][:, :66] for n in range(4))
    np.testing.assert_allclose(target[::22, ::22], 127.5 + 63.75 * across[0], atol=1)
    assert spectrum[33, 33] == 0 and spectrum[33, 0] == 255
    np.testing.assert_allclose(np.array([fit.T, fit_spectrum.T], float), [target, spectrum], atol=1)


def test_the_command_reports_every_figure(run, tmp_path):
    done = run("approx-tree --target wavelet-packet --levels 2 --restarts 3 -o tree.npz --report report.json")
    (row,) = json.loads((tmp_path / "report.json").read_text())
    assert (len(row["psnr"]), len(row["restart_nre"]), row["kernels"]) == (5, 3, 12)
    assert row["nre"] == min(row["restart_nre"]) == csctool.load_dictionary("tree.npz").meta["nre"]
    assert row["gain"] == pytest.approx(row["effective_support"] / (12 * 9))
    assert row["synthesis_speedup"] > 0 and row["adjoint_speedup"] > 0
    assert f"NRE {row['nre']:.4g}, the best of 3" in done.stdout


def test_a_fitted_dictionary_is_shown_and_inpaints(run, samples, rng):
    np.save("filters.npy", load_shipped("convolutional"))
    clean = np.asarray(Image.open(samples / "clean" / "astronaut.png").convert("L"))[60:124, 60:124]
    lost = rng.random(clean.shape) < 0.5
    Image.fromarray(clean * ~lost).save("damaged.png")
    Image.fromarray(lost).save("mask.png")
    assert run("approx-tree --target filters.npy -o tree.npz -q").exit_code == 0
    assert run("show tree.npz -o tree.png").exit_code == 0
    np.testing.assert_array_equal(Image.open("tree.png"), draw_tree(csctool.load_dictionary("tree.npz")))
    errors = []
    for name in "filters.npy", "tree.npz":
        assert run(f"inpaint damaged.png --mask mask.png --dictionary {name} -o out.png").exit_code == 0
        errors.append(np.mean((np.asarray(Image.open("out.png"), float) - clean) ** 2))
    assert 10 * np.log10(errors[1] / errors[0]) < 1


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("--target patch.npz -o tree.npz", 1, "patch.npz: a patch dictionary cannot be a target"),
        ("--target patch.npz -o patch.npz", 1, "never overwritten"),
        ("--target missing.npz -o tree.npz", 1, "missing.npz: no such file"),
        ("--target curvlet -o tree.npz", 2, "is not curvelet, wavelet-packet or a file"),
        ("--target curvelet --radius 0 -o tree.npz", 2, "--radius"),
    ],
)
def test_the_command_refuses_and_writes_nothing(run, tmp_path, words, status, message):
    save_dictionary(Dictionary("patch", np.ones((2, 4, 4))), tmp_path / "patch.npz")
    done = run(f"approx-tree {words}")
    assert (done.exit_code, message in done.stderr) == (status, True)
    assert [path.name for path in tmp_path.iterdir()] == ["patch.npz"]


def test_the_public_transforms_are_convolution_and_correlation_with_the_atoms(rng):
    fitted = csctool.approx_tree(rng.standard_normal((2, 5, 5)), levels=1)
    maps = rng.standard_normal((2, 20, 23))
    image = sum(ndimage.convolve(one, atom, mode="wrap") for one, atom in zip(maps, fitted.atoms, strict=True))
    np.testing.assert_allclose(csctool.synthesise(fitted, maps), image, atol=1e-3)
    expected = [ndimage.correlate(image, atom, mode="wrap") for atom in fitted.atoms]
    np.testing.assert_allclose(csctool.analyse(fitted, image), expected, atol=1e-2)
    with pytest.raises(InputError, match="2 atoms, but there are 1 maps"):
        csctool.synthesise(fitted, maps[:1])
    with pytest.raises(InputError, match=r"must be \(height, width\)"):
        csctool.analyse(fitted, maps)
    with pytest.raises(InputError, match="must be a tree"):
        csctool.analyse(Dictionary("convolutional", fitted.atoms), image)
