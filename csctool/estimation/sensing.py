"""Estimates the noise of compressed measurements."""

import numpy as np

from csctool.image.spectra import apply_response, laplacian_spectrum
from csctool.operators.base import Operator
from csctool.operators.solving import real_dot

FALL = 1.5  # A photograph's power falls with about this power of the squared frequency.
COARSE = 0.2  # The squared frequency, in radians, below which the image is known well from a tenth of the data.
STEPS = 60


def estimate_sensed_noise(operator: Operator, data: np.ndarray) -> float:
    """The most likely σ of one datum, if the image is Gaussian with a photograph's spectrum and any mean and contrast.

    The data's covariance is then contrast · (A S Aᵀ + ratio · I). Two Lanczos runs give the likelihood at every ratio
    (Ubaru, Chen and Saad, 2017). Noise that is weaker than the image's finest detail cannot be told from it.
    """
    laplacian = laplacian_spectrum(operator.shape)
    coarse = COARSE * min(1, 10 * data.shape[1] / np.prod(operator.shape).item())
    spectrum = np.maximum(laplacian, coarse) ** -FALL
    excess = 1 - np.minimum(laplacian / coarse, 1) ** (FALL / 2)
    # The coarsest frequencies are so strong that Lanczos would not converge. They are also easy to find, and turn down.
    damped = data - operator.forward(apply_response(operator.first_guess(data), excess))
    flat = operator.forward(np.ones((1, *operator.shape), np.float32))
    flat /= max(real_dot(flat, flat) ** 0.5, 1e-3)

    def without_mean(values: np.ndarray) -> np.ndarray:
        return values - (values * flat.conj()).real.sum(axis=1, keepdims=True) * flat

    def quadrature(vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Eigenvalues of A S Aᵀ, and the share of `vector`'s energy at each."""
        vector, before = vector / real_dot(vector, vector) ** 0.5, np.zeros_like(vector)
        diagonal, beside = [], [0.0]
        for _ in range(STEPS):
            after = without_mean(operator.forward(apply_response(operator.adjoint(vector), spectrum)))
            after = after - beside[-1] * before
            diagonal.append(real_dot(after, vector))
            after -= diagonal[-1] * vector
            beside.append(real_dot(after, after) ** 0.5)
            if beside[-1] <= 1e-6 * max(diagonal):
                break
            before, vector = vector, after / beside[-1]
        powers, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside[1:-1], -1))
        return np.maximum(powers, 0), vectors[0] ** 2

    detail = without_mean(damped)
    energy = real_dot(detail, detail)
    if data.shape[1] < 16 or energy <= 1e-10 * real_dot(data, data):
        return 0.0
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (2, 1, data.shape[1]))
    is_complex = real_dot(data.imag, data.imag) > 1e-10 * energy
    probe = (signs[0] + 1j * signs[1] if is_complex else signs[0]).astype(data.dtype)
    powers, shares = quadrature(detail)
    all_powers, all_shares = quadrature(without_mean(probe))
    ratios = np.geomspace(1e-5, 1e4, 300)[:, None]
    contrast = (shares / (powers + ratios)).sum(axis=1)
    best = np.argmin(np.log(contrast) + (all_shares * np.log(all_powers + ratios)).sum(axis=1))
    return float(np.sqrt(energy / data.size * contrast[best] * ratios[best, 0]))
