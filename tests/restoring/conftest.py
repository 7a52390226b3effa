import numpy as np
import pytest
from PIL import Image


@pytest.fixture
def cat(samples):
    """A colour photograph in 8 bits."""
    return np.asarray(Image.open(samples / "clean/cat.png"))


@pytest.fixture
def shake(samples):
    kernel = np.loadtxt(samples / "shake.txt")
    return kernel / kernel.sum()
