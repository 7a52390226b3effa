"""Every numeric flag, at its extremes: a finite result or a message, and never a traceback."""

import click
import numpy as np
import pytest
from click.testing import CliRunner

from csctool.cli import main
from scripts.command_reference import list_contexts

QUICK = "-o out.npy --method tv --effort fast"
CALLS = {
    "inpaint": f"a.npy --mask mask.npy {QUICK}",
    "deblur": f"a.npy --kernel box:3 --noise 2 {QUICK}",
    "denoise": f"a.npy --noise 9 {QUICK}",
    "cs-recover": f"sensed.npz {QUICK}",
    "fuse": "a.npy b.npy -o out.npy --align none",
    "learn": "a.npy -o out.npz --atoms 2 --size 3 --iterations 1",
    "approx-tree": "atoms.npy -o out.npz --iterations 1",
    "degrade mask": "a.npy -o out.npy",
    "degrade blur": "a.npy --kernel box:3 -o out.npy",
    "degrade noise": "a.npy -o out.npy",
    "degrade sense": "a.npy -o out.npz",
    "degrade defocus": "a.npy -o frames --frames 2",
    "compare": "a.npy b.npy",
}
SHARED = {"--threads", "--seed", "--quality", "--max-pixels"}  # Tried on one command only.
LONG_ON_PURPOSE = {"--iterations", "--frames"}  # Their largest value asks for that much work.
FLAGS = [
    pytest.param(context.command_path.removeprefix("csctool "), flag, id=f"{context.command.name} {flag.opts[-1]}")
    for context in list_contexts()
    for flag in context.command.params
    if isinstance(flag.type, click.types.IntParamType | click.types.FloatParamType)
    and (flag.opts[-1] not in SHARED or context.command.name == "denoise")
]


def extremes(flag):
    is_whole = isinstance(flag.type, click.types.IntParamType)
    low, high = (getattr(flag.type, end, None) for end in ("min", "max"))
    small = [low or 0] if is_whole else [low or 0, 1e-300]
    large = [high] if high is not None else [10**30] if is_whole else [1e30, 1e308]
    return ["nan", "inf", -1, *small, *(() if flag.opts[-1] in LONG_ON_PURPOSE else large)]


@pytest.mark.parametrize(("command", "flag"), FLAGS)
def test_a_flag_at_its_extremes(tmp_path, monkeypatch, rng, command, flag):
    monkeypatch.chdir(tmp_path)
    image = rng.random((16, 16), np.float32)
    for name, array in {
        "a": image,
        "b": image.T,
        "mask": image > 0.9,
        "atoms": image[:10, :5].reshape(2, 5, 5),
    }.items():
        np.save(name, array)
    np.savez("sensed", operator="fourier", shape=(16, 16), indices=np.arange(40), values=np.fft.fft2(image).flat[:40])
    for value in extremes(flag):
        line = [*command.split(), *CALLS[command].split(), f"{flag.opts[-1]}={value}"]
        result = CliRunner().invoke(main, line, catch_exceptions=False)
        if result.exit_code:
            assert "Error: " in result.stderr, value
        else:
            assert value not in ("nan", "inf")
            assert "out.npy" not in line or np.isfinite(np.load("out.npy")).all(), value
            assert "encountered in" not in result.stderr, value  # NumPy's word of an overflow.
