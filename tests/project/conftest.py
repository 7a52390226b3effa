import os
import sysconfig

import pytest


@pytest.fixture
def program_on_path(monkeypatch):
    """Lets a shell find this environment's commands, as activating it would."""
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)


@pytest.fixture
def outside_make(monkeypatch):
    """Keeps the settings of a `make test` from reaching a make that the test runs."""
    for name in "MAKEFLAGS", "DATA", "QUICK", "VENV":
        monkeypatch.delenv(name, raising=False)
