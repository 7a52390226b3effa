"""Convolution with a known kernel, centred at index size // 2."""

from functools import partial
from typing import ClassVar

import numpy as np

from csctool.image.spectra import apply_response, fast_length, from_spectrum, to_power, to_response, to_spectrum
from csctool.methods import OperatorKind
from csctool.operators.base import DataStep
from csctool.operators.border import solve_border
from csctool.operators.solving import conjugate_gradients


class CircularBlur:
    """The image wraps round at its borders."""

    kind: ClassVar[OperatorKind] = "blur"

    def __init__(self, kernel: np.ndarray, shape: tuple[int, int]) -> None:
        self.kernel = np.asarray(kernel, np.float32)
        self.shape = shape
        self.response = to_response(self.kernel, shape)
        self.power = to_power(self.response)

    def forward(self, image: np.ndarray) -> np.ndarray:
        return apply_response(image, self.response)

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return apply_response(data, self.response.conj())

    def data_step(self, data: np.ndarray, cg_iterations: int | None = None) -> DataStep:
        back = to_spectrum(data) * self.response.conj()

        def step(guess: np.ndarray, rho: float) -> np.ndarray:
            spectrum = to_spectrum(guess)
            spectrum *= np.float32(rho)
            spectrum += back
            spectrum *= 1 / (self.power + np.float32(rho))
            return from_spectrum(spectrum, self.shape)

        return step

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        return data.copy()


class OpenBlur:
    """The scene goes on outside the frame, and blurs into it. `image[:, *frame]` is the part inside.

    Data has the frame's shape. It is left out where `trusted`, (height, width) or (channels, height, width), is False:
    there `forward` gives zero, and only `first_guess` reads the data.
    """

    kind: ClassVar[OperatorKind] = "blur"

    tolerance = 3e-2
    iterations = 4

    def __init__(self, kernel: np.ndarray, frame_shape: tuple[int, int], trusted: np.ndarray | None = None) -> None:
        self.kernel = np.asarray(kernel, np.float32)
        self.trusted = trusted
        (height, width), (tall, wide) = frame_shape, self.kernel.shape
        self.shape = fast_length(height + tall - 1), fast_length(width + wide - 1)
        top, left = (self.shape[0] - height) // 2, (self.shape[1] - width) // 2
        self.frame = slice(top, top + height), slice(left, left + width)
        self._circular = CircularBlur(self.kernel, self.shape)
        self.response, self.power = self._circular.response, self._circular.power

    def forward(self, image: np.ndarray) -> np.ndarray:
        inside = self._circular.forward(image)[:, *self.frame]
        return inside.copy() if self.trusted is None else inside * self.trusted

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self._circular.adjoint(self._placed(data))

    def data_step(self, data: np.ndarray, cg_iterations: int | None = None) -> DataStep:
        """The circular step, with the data that was not seen chosen so that it has no pull on the image.

        Conjugate gradients start from the last values of untrusted pixels, and from a direct solution outside the
        frame, where the last values mislead. With every pixel trusted, that start counts as an iteration.
        """
        placed = self._placed(data)
        unseen = np.flatnonzero(self._placed(np.ones_like(data)) == 0)
        is_inside = np.zeros(placed.shape, bool)
        is_inside[:, *self.frame] = True
        is_inside, last = is_inside.take(unseen), np.zeros(len(unseen), np.float32)
        limit = (cg_iterations or self.iterations) - (not is_inside.any())

        def among_unseen(response: np.ndarray, values: np.ndarray) -> np.ndarray:
            spread = np.zeros_like(placed)
            spread.reshape(-1)[unseen] = values
            return apply_response(spread, response).take(unseen)

        def step(guess: np.ndarray, rho: float) -> np.ndarray:
            nonlocal last
            stiffness = self.power + np.float32(rho)
            inverse = 1 / stiffness
            misfit = placed - self._circular.forward(guess)
            misfit.put(unseen, 0)
            target = apply_response(misfit, -inverse)
            last = solve_border(target, inverse, self.frame).take(unseen) + last * is_inside
            if limit:  # Even with none, the solver would spend two transforms on scaling its start.
                apply, precondition = partial(among_unseen, inverse), partial(among_unseen, stiffness)
                last = conjugate_gradients(apply, target.take(unseen), last, self.tolerance, limit, precondition)
            misfit.put(unseen, last)
            return guess + apply_response(misfit, self.response.conj() * inverse)

        return step

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        margins = [(part.start, length - part.stop) for part, length in zip(self.frame, self.shape, strict=True)]
        return np.pad(data, [(0, 0), *margins], "edge")

    def _placed(self, data: np.ndarray) -> np.ndarray:
        placed = np.zeros((len(data), *self.shape), np.float32)
        placed[:, *self.frame] = data if self.trusted is None else data * self.trusted
        return placed
