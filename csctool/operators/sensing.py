"""Compressed sensing: every datum mixes the whole image."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from csctool.image.spectra import (
    apply_response,
    fold_power,
    from_spectrum,
    laplacian_spectrum,
    negate_frequencies,
    to_power,
    to_spectrum,
)
from csctool.methods import OperatorKind
from csctool.operators.base import DataStep, Operator
from csctool.operators.solving import SMOOTHING, conjugate_gradients, shift_to_black, smooth_fit


class Circulant:
    """Random convolution. Data is ifft2(fft2(kernel) · fft2(image)).ravel()[indices]: complex, (channels, count)."""

    kind: ClassVar[OperatorKind] = "sensing"

    tolerance = 1e-3
    iterations = 80

    def __init__(self, kernel: np.ndarray, indices: np.ndarray) -> None:
        self.shape: tuple[int, int] = kernel.shape
        self.indices = indices
        self._response = np.fft.fft2(kernel).astype(np.complex64)
        self._rate = len(indices) / kernel.size
        power = fold_power(to_power(self._response))
        self.power = self._rate * power  # What is sensed of each frequency, on average over the choice of indices.

    def forward(self, image: np.ndarray) -> np.ndarray:
        return self._sampled(np.fft.fft2(image, norm="ortho") * self._response)

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return np.fft.ifft2(self._spread(data) * self._response.conj(), norm="ortho").real.copy()

    def data_step(self, data: np.ndarray, cg_iterations: int | None = None) -> DataStep:
        """Conjugate gradients on the smaller side: the image is real, so a complex datum is two equations."""
        direct = to_power(self._response) / 2
        mirrored = self._response * negate_frequencies(self._response) / 2
        last: np.ndarray | None = None

        def gram(values: np.ndarray) -> np.ndarray:
            """forward(adjoint(values)), with the real part taken in the spectrum, which saves two transforms."""
            spectrum = self._spread(values)
            return self._sampled(direct * spectrum + mirrored * negate_frequencies(spectrum).conj())

        def few_data(guess: np.ndarray, rho: float) -> np.ndarray:
            nonlocal last
            ridge = np.float32(rho)
            misfit = data - self.forward(guess)
            last = conjugate_gradients(
                lambda v: gram(v) + ridge * v, misfit, last, self.tolerance, cg_iterations or self.iterations
            )
            return guess + self.adjoint(last)

        def many_data(guess: np.ndarray, rho: float) -> np.ndarray:
            nonlocal last
            ridge = np.float32(rho)
            last = conjugate_gradients(
                lambda image: self.adjoint(self.forward(image)) + ridge * image,
                self.adjoint(data - self.forward(guess)),
                last,
                self.tolerance / 10,  # This side is the worse conditioned.
                cg_iterations or self.iterations,
                lambda image: apply_response(image, 1 / (self.power + ridge)),
            )
            return guess + last

        return few_data if self._rate < 0.5 else many_data

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        return smooth_fit(self, data, self.power)

    def _sampled(self, spectrum: np.ndarray) -> np.ndarray:
        return np.fft.ifft2(spectrum, norm="ortho").reshape(len(spectrum), -1).take(self.indices, axis=1)

    def _spread(self, data: np.ndarray) -> np.ndarray:
        return np.fft.fft2(_scatter(data, self.indices, self.shape), norm="ortho")


class Fourier:
    """Chosen Fourier coefficients. Data is fft2(image, norm="ortho").ravel()[indices]: complex, (channels, count)."""

    kind: ClassVar[OperatorKind] = "sensing"

    def __init__(self, shape: tuple[int, int], indices: np.ndarray) -> None:
        self.shape = shape
        self.indices = indices
        self.power = fold_power(np.bincount(indices, minlength=shape[0] * shape[1]).reshape(shape))

    def forward(self, image: np.ndarray) -> np.ndarray:
        return np.fft.fft2(image, norm="ortho").reshape(len(image), -1).take(self.indices, axis=1)

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self.zero_fill(data).real.copy()

    def zero_fill(self, data: np.ndarray) -> np.ndarray:
        """The complex image whose other coefficients are zero."""
        return np.fft.ifft2(_scatter(data, self.indices, self.shape), norm="ortho")

    def data_step(self, data: np.ndarray, cg_iterations: int | None = None) -> DataStep:
        back = to_spectrum(self.adjoint(data)) * (self.power > 0)

        def step(guess: np.ndarray, rho: float) -> np.ndarray:
            ridge = np.float32(rho)
            return from_spectrum((back + ridge * to_spectrum(guess)) / (self.power + ridge), self.shape)

        return step

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        stiffness = self.power + SMOOTHING * laplacian_spectrum(self.shape)
        image = apply_response(self.adjoint(data), (self.power > 0) / np.maximum(stiffness, 1e-20))
        return image if self.power[0, 0] else shift_to_black(image)


class FourierMagnitude(Fourier):
    """The data is of image · exp(i · phase). The phase is unknown but smooth, and each data step refines it."""

    PHASE_BLUR = 6.0  # In pixels. With less, the phase takes up the aliasing.
    PHASE_ROUNDS = 4

    def data_step(self, data: np.ndarray, cg_iterations: int | None = None) -> DataStep:
        measured = _scatter(data, self.indices, self.shape)
        counts = _scatter(np.ones_like(data[:1]), self.indices, self.shape).real
        down, across = (np.exp(-2 * (np.pi * self.PHASE_BLUR * np.fft.fftfreq(side)) ** 2) for side in self.shape)
        low_pass = np.outer(down, across).astype(np.float32)

        # An echo off the origin is a ramp in the phase, which may be too steep to survive the blur.
        peaks = np.abs(measured).reshape(len(data), -1).argmax(axis=1)[:, None, None]
        waves = np.fft.ifft2(np.arange(counts.size).reshape(self.shape) == peaks, norm="forward")
        ramp = waves.astype(np.complex64)

        def smooth_phase(image: np.ndarray) -> np.ndarray:
            return np.exp(1j * np.angle(np.fft.ifft2(np.fft.fft2(image) * low_pass)))

        phase = smooth_phase(self.zero_fill(data) * ramp.conj()) * ramp

        def step(guess: np.ndarray, rho: float) -> np.ndarray:
            nonlocal phase
            ridge = np.float32(rho)
            for _ in range(self.PHASE_ROUNDS):
                spectrum = (measured + ridge * np.fft.fft2(guess * phase, norm="ortho")) / (counts + ridge)
                image = np.fft.ifft2(spectrum, norm="ortho")
                phase *= smooth_phase(image * phase.conj() * np.abs(guess))
            return (image * phase.conj()).real.copy()

        return step

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        return np.abs(self.zero_fill(data / np.bincount(self.indices)[self.indices]))


class Matrix:
    """Any dense matrix. Data is matrix @ image.ravel(): (channels, count), complex if the matrix is."""

    kind: ClassVar[OperatorKind] = "sensing"

    def __init__(self, matrix: np.ndarray, shape: tuple[int, int]) -> None:
        self.shape = shape
        self._complex = np.iscomplexobj(matrix)
        # The image is real, so a complex row is two real ones.
        self._rows = np.asarray(np.vstack([matrix.real, matrix.imag]) if self._complex else matrix, np.float32)
        self._wide = len(self._rows) < self._rows.shape[1]

    def forward(self, image: np.ndarray) -> np.ndarray:
        data = image.reshape(len(image), -1) @ self._rows.T
        if not self._complex:
            return data
        real, imaginary = np.hsplit(data, 2)
        return real + 1j * imaginary

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return (self._as_real(data) @ self._rows).reshape(-1, *self.shape)

    def data_step(self, data: np.ndarray, cg_iterations: int | None = None) -> DataStep:
        powers, basis = self._gram

        def step(guess: np.ndarray, rho: float) -> np.ndarray:
            misfit = self._as_real(data - self.forward(guess))
            solved = ((misfit if self._wide else misfit @ self._rows) @ basis / (powers + np.float32(rho))) @ basis.T
            return guess + (solved @ self._rows if self._wide else solved).reshape(guess.shape)

        return step

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        power = self._rows.var(axis=1).sum()  # Without the rows' means, which sense only the image's own.
        return smooth_fit(self, data, np.full((self.shape[0], self.shape[1] // 2 + 1), power, np.float32))

    def _as_real(self, data: np.ndarray) -> np.ndarray:
        return np.hstack([data.real, data.imag]) if self._complex else data.real

    @cached_property
    def _gram(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues above zero of the smaller Gram matrix, and their vectors. They serve every weight."""
        rows = self._rows.astype(np.float64)
        powers, basis = np.linalg.eigh(rows @ rows.T if self._wide else rows.T @ rows)
        kept = powers > 1e-12 * powers[-1]
        return powers[kept].astype(np.float32), basis[:, kept].astype(np.float32)


class Widened:
    """Senses only the top left of a larger image, which gives priors room for their patches round a tiny one."""

    kind: ClassVar[OperatorKind] = "sensing"

    def __init__(self, operator: Operator, shape: tuple[int, int]) -> None:
        self.shape = shape
        self._operator = operator
        height, width = operator.shape
        self._seen = np.s_[:, :height, :width]
        self._margins = (0, 0), (0, shape[0] - height), (0, shape[1] - width)

    def forward(self, image: np.ndarray) -> np.ndarray:
        return self._operator.forward(image[self._seen])

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return np.pad(self._operator.adjoint(data), self._margins)

    def data_step(self, data: np.ndarray, cg_iterations: int | None = None) -> DataStep:
        seen_step = self._operator.data_step(data)  # So small an image can afford the exact step.

        def step(guess: np.ndarray, rho: float) -> np.ndarray:
            image = guess.copy()
            image[self._seen] = seen_step(guess[self._seen], rho)
            return image

        return step

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        return np.pad(self._operator.first_guess(data), self._margins, "symmetric")


def _scatter(data: np.ndarray, indices: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Each channel's data at its places in a plane of zeros. Data at one place add up."""
    placed = np.zeros((len(data), shape[0] * shape[1]), np.complex64)
    for plane, values in zip(placed, data, strict=True):
        np.add.at(plane, indices, values)
    return placed.reshape(-1, *shape)
