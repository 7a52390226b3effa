from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def samples():
    """The folder of sample images."""
    return Path(__file__).parents[1] / "sample_images"
