"""Least squares for the operators that have no closed form."""

from collections.abc import Callable

import numpy as np

from csctool.image.spectra import apply_response, laplacian_spectrum
from csctool.operators.base import Operator

Linear = Callable[[np.ndarray], np.ndarray]

SMOOTHING = 0.1  # The weight of a first guess's gradient, relative to the operator's mean gain.


def real_dot(first: np.ndarray, second: np.ndarray) -> float:
    """The real inner product; complex arrays count as pairs of real ones."""
    return float(np.vdot(first, second).real)


def conjugate_gradients(
    apply: Linear,
    target: np.ndarray,
    start: np.ndarray | None,
    tolerance: float,
    limit: int,
    precondition: Linear = np.copy,
) -> np.ndarray:
    """Solve apply(x) = target, until the residual is `tolerance` of the target or for `limit` iterations.

    `apply` need only be linear over the reals, which SciPy's solver does not allow for complex vectors.
    """
    solution, residual = np.zeros_like(target), target.copy()
    if start is not None and (energy := real_dot(start, applied := apply(start))) > 0:
        # Scaled to fit, an earlier solution is never a worse start than zero.
        share = real_dot(start, target) / energy
        solution += share * start
        residual -= share * applied
    enough = tolerance**2 * real_dot(target, target)
    direction, last_alignment = np.zeros_like(target), 1.0
    for _ in range(limit):
        if real_dot(residual, residual) <= enough:
            break
        descent = precondition(residual)
        alignment = real_dot(residual, descent)
        direction = descent + alignment / last_alignment * direction
        applied = apply(direction)
        curvature = real_dot(direction, applied)
        if curvature <= 0 or alignment <= 0:  # Only rounding is left.
            break
        solution += alignment / curvature * direction
        residual -= alignment / curvature * applied
        last_alignment = alignment
    return solution


def smooth_fit(operator: Operator, data: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Minimise ‖forward(image) − data‖² + λ‖∇image‖², given the operator's rough `power` at each frequency.

    Nothing holds back the mean, so it comes out right however faintly the operator senses it.
    """
    typical = float(power.ravel()[1:].mean()) if power.size > 1 else 0.0
    penalty = SMOOTHING * typical * laplacian_spectrum(operator.shape)
    flat = np.ones((1, *operator.shape), np.float32)
    sensed_flat = operator.forward(flat)
    flat_energy = real_dot(sensed_flat, sensed_flat)
    senses_mean = flat_energy > 1e-9 * typical * flat.size

    def level(values: np.ndarray) -> np.ndarray:
        """The constant that best explains each channel."""
        fit = (values * sensed_flat.conj()).real.sum(axis=1, keepdims=True)
        return fit / flat_energy if senses_mean else np.zeros_like(fit)

    def back(values: np.ndarray) -> np.ndarray:
        return operator.adjoint(values - level(values) * sensed_flat)

    inverse = 1 / np.maximum(power + penalty, 1e-20)
    inverse[0, 0] = 0
    detail = conjugate_gradients(
        lambda image: back(operator.forward(image)) + apply_response(image, penalty),
        back(data),
        None,
        tolerance=1e-3,
        limit=30,
        precondition=lambda image: apply_response(image, inverse),
    )
    return detail + level(data - operator.forward(detail))[..., None] if senses_mean else shift_to_black(detail)


def shift_to_black(detail: np.ndarray) -> np.ndarray:
    """An image whose mean was not measured, with its darkest pixel made black."""
    return detail - detail.min(axis=(1, 2), keepdims=True)
