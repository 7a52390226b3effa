import shlex

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

from csctool.cli import main


@pytest.fixture
def csctool(tmp_path, monkeypatch):
    """Run a command line in a scratch folder, and insist on its exit status and on no traceback."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture
def clean(tmp_path, samples):
    """A small photograph, saved as clean.png."""
    with Image.open(samples / "clean/cat.png") as photograph:
        small = photograph.reduce(4).crop((10, 5, 58, 45))
    small.save(tmp_path / "clean.png")
    return np.asarray(small)
