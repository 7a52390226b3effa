"""Fourier transforms over an image's last two axes, in single precision."""

import numpy as np

from csctool.runtime.parallel import run_each


def to_spectrum(image: np.ndarray) -> np.ndarray:
    """The unitary half spectrum of a real image."""
    # With any other scaling, NumPy takes its slower double-precision path.
    return np.fft.rfft2(image, norm="ortho")


def from_spectrum(spectrum: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    return np.fft.irfft2(spectrum, shape, norm="ortho")


def apply_response(image: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Circular convolution with the filter whose half spectrum is `response`."""
    result = np.empty(image.shape, image.dtype)

    def filter_plane(index: tuple[int, ...]) -> None:
        spectrum = np.fft.rfft(image[index], norm="ortho")
        np.fft.fft(spectrum, axis=0, norm="ortho", out=spectrum)
        spectrum *= response
        np.fft.ifft(spectrum, axis=0, norm="ortho", out=spectrum)
        np.fft.irfft(spectrum, image.shape[-1], norm="ortho", out=result[index])

    run_each(filter_plane, np.ndindex(image.shape[:-2]))
    return result


def to_response(kernel: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The frequency response of a kernel that is centred at index size // 2."""
    rows, columns = ((np.arange(size) - size // 2) % length for size, length in zip(kernel.shape, shape, strict=True))
    placed = np.zeros(shape)
    np.add.at(placed, np.ix_(rows, columns), kernel)
    return np.fft.rfft2(placed).astype(np.complex64)


def to_power(spectrum: np.ndarray) -> np.ndarray:
    return np.square(np.abs(spectrum))


def negate_frequencies(spectrum: np.ndarray) -> np.ndarray:
    """A full spectrum's values at the negated frequencies."""
    return np.roll(spectrum[..., ::-1, ::-1], 1, (-2, -1))


def fold_power(power: np.ndarray) -> np.ndarray:
    """What a full power spectrum amounts to for real images, which tie each frequency to its opposite; as a half."""
    return ((power + negate_frequencies(power))[:, : power.shape[1] // 2 + 1] / 2).astype(np.float32)


def laplacian_spectrum(shape: tuple[int, int]) -> np.ndarray:
    """The half spectrum of ∇ᵀ∇, with circular differences."""
    down, across = np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1])
    return (4 * np.sin(np.pi * down) ** 2 + 4 * np.sin(np.pi * across) ** 2).astype(np.float32)


def fast_length(least: int) -> int:
    """The first length from `least` on with no prime factor above 5. SciPy's own takes long to import."""
    odd_parts = (3**threes * 5**fives for threes in range(6) for fives in range(4))
    return min(odd << ((least - 1) // odd).bit_length() for odd in odd_parts)


def dct_matrix(size: int) -> np.ndarray:
    """The orthonormal DCT, a frequency in each row."""
    waves = np.cos(np.pi / size * np.outer(np.arange(size), np.arange(size) + 0.5))
    return waves / np.linalg.norm(waves, axis=1, keepdims=True)
