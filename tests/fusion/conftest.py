import numpy as np
import pytest
from scipy import ndimage


class Scenes:
    """Sharp scenes on 0-1, and frames of them."""

    def __init__(self, rng):
        self.rng = rng

    def texture(self, height=128, width=160, channels=3):
        noise = self.rng.standard_normal((height, width, channels))
        layers = sum(width * ndimage.gaussian_filter(noise, (width, width, 0)) for width in (0.8, 2, 6))
        return np.clip(0.5 + 0.1 * layers / layers.std(), 0, 1).astype(np.float32)

    def stack(self, sharp, count=3, blur=1.5, noise=0.0):
        """Frame k is sharp in the k-th strip of columns, and more blurred with each strip away from it."""
        strips = np.arange(sharp.shape[1]) * count // sharp.shape[1]
        ladder = np.array([ndimage.gaussian_filter(sharp, blur * step, axes=(0, 1)) for step in range(count)])
        columns = np.arange(sharp.shape[1])
        frames = [ladder[np.abs(strips - focus), :, columns].swapaxes(0, 1) for focus in range(count)]
        return [(frame + self.rng.normal(0, noise, sharp.shape)).astype(np.float32) for frame in frames]

    @staticmethod
    def moved(frame, shift=(0, 0), degrees=0.0, scale=1.0, tilt=(0, 0)):
        """The moved frame, and the transform that takes a point of `frame` to its place there."""
        cosine, sine = scale * np.cos(np.radians(degrees)), scale * np.sin(np.radians(degrees))
        centring = np.eye(3)
        centring[:2, 2] = np.subtract(1, frame.shape[:2]) / 2
        transform = (
            np.linalg.inv(centring) @ [[cosine, -sine, shift[0]], [sine, cosine, shift[1]], [*tilt, 1]] @ centring
        )
        places = np.tensordot(np.linalg.inv(transform), [*np.indices(frame.shape[:2]), np.ones(frame.shape[:2])], 1)
        planes = [ndimage.map_coordinates(p.T, places[:2] / places[2], order=5, mode="mirror") for p in frame.T]
        return np.dstack(planes), transform

    @staticmethod
    def psnr(result, sharp):
        return -10 * np.log10(np.mean(np.square(result - sharp, dtype=float)))


@pytest.fixture
def scenes(rng):
    return Scenes(rng)
