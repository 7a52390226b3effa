"""Finds a kernel's rough shape from a cartoon of the scene, which has only its main edges, and those sharp.

The cartoon minimises ‖kernel ∗ scene − image‖² + λ · (the number of its non-zero gradients), after Xu, Zheng and Jia.
The kernel is then fitted between its gradients and the image's, after Cho and Lee.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from csctool.estimation.blur.taps import fit_taps, gather_light, prune
from csctool.estimation.blur.views import Canvas, gradient, gradient_adjoint
from csctool.image.spectra import to_power

_COUPLINGS = np.geomspace(0.01, 4, 7).tolist()  # Of half-quadratic splitting.
_DIRECTIONS = 16


@dataclass(frozen=True, kw_only=True)
class Sketching:
    lam: float  # Over the scene's mean squared slope, so that no constant hangs on contrast or noise.
    memory: float = 1.0  # That slope is the coarse scales', which the blur hardly lowers (1), or this scale's (0).
    lam_decay: float = 1.0  # Over the rounds of one scale.
    rounds: int = 5
    scales: int = 99  # The most to go through.
    balance: float = 1.0  # A direction counts in the fit as this power of how rare its edges are,
    coarseness: float = 0.0  # and a frequency as this power of its squared wavelength.
    ridge: float = 0.002
    sparsity: float = 0.02


def sketch_kernel(canvas: Canvas, kernel: np.ndarray, coarse_slope: float, tuning: Sketching) -> np.ndarray:
    first_lam = tuning.lam * (coarse_slope**tuning.memory * canvas.slope ** (1 - tuning.memory)) ** 2
    spectrum, slopes = (fft.rfft2(planes, norm="ortho") for planes in (canvas.grey, gradient(canvas.grey)))
    heed = _rate_directions(canvas) ** -tuning.balance * (canvas.laplacian + 0.05) ** -tuning.coarseness
    middle = 2 * canvas.radius, 2 * canvas.radius
    for lam in np.geomspace(first_lam, first_lam * tuning.lam_decay, tuning.rounds).tolist():
        response = canvas.response(kernel)
        edges = _find_edges(canvas, spectrum, response, lam)
        every, counted = fft.rfft2(edges, norm="ortho"), fft.rfft2(edges * canvas.weight, norm="ortho").conj()
        curvature = canvas.correlation(heed * (counted * every).real.sum(axis=0).clip(0), 2 * canvas.radius)
        pull = canvas.correlation(heed * (counted * (slopes - response * every)).sum(axis=0), canvas.radius)
        near, energy = gather_light(kernel), curvature[middle]
        pull -= energy * (tuning.ridge * kernel + tuning.sparsity * near.max() / (1 + 5 * near / near.max()))
        curvature[middle] *= 1 + tuning.ridge
        kernel = prune(fit_taps(kernel, pull, curvature))
    return kernel


def _rate_directions(canvas: Canvas) -> np.ndarray:
    """At each frequency, how common the edges of its direction are. The commonest leave haze along themselves."""
    down, across = fft.fftfreq(canvas.shape[0])[:, None], fft.rfftfreq(canvas.shape[1])
    directions = np.rint(np.arctan2(down, across) / np.pi * _DIRECTIONS).astype(int) % _DIRECTIONS
    power = to_power(fft.rfft2(gradient(canvas.grey) * canvas.weight)).sum(axis=0) * (np.hypot(down, across) < 0.5)
    energies = np.bincount(directions.ravel(), power.ravel(), _DIRECTIONS)
    return (energies / energies.mean() + 0.1).astype(np.float32)[directions]


def _find_edges(canvas: Canvas, spectrum: np.ndarray, response: np.ndarray, lam: float) -> np.ndarray:
    back, power = response.conj() * spectrum, to_power(response)
    edges = None
    for coupling in _COUPLINGS:
        target = back if edges is None else back + coupling * fft.rfft2(gradient_adjoint(edges), norm="ortho")
        scene = fft.irfft2(target * (1 / (power + coupling * canvas.laplacian)), canvas.shape, norm="ortho")
        edges = gradient(scene)
        edges *= np.square(edges[0]) + np.square(edges[1]) > lam / coupling
    assert edges is not None
    return edges
