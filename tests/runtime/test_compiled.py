import errno
import importlib
import sys
from pathlib import Path

import numba
import pytest

import csctool
from csctool.priors.groups import conditional, wiener
from csctool.runtime import machine_code, process
from csctool.runtime.ahead import compile_ahead, parse_signature
from csctool.runtime.parallel import limit_threads

SOURCES = {
    "kept_constants": "STEP = 10\nOTHER = 100\n",
    "kept_helper": "from csctool.runtime.compiled import inner\n@inner\ndef helper():\n    return 1\n",
    "kept_kernel": """
import kept_constants
from csctool.runtime.compiled import compiled
from kept_constants import STEP
from kept_helper import helper
@compiled
def kernel():
    return helper() + STEP + kept_constants.OTHER
""",
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import and call the kernel as a new process would. Gives its value, and whether its code was loaded."""
    for name, source in SOURCES.items():
        (tmp_path / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))  # For a helper, and for when Numba reads it anew.
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def run():
        machine_code.hash_source.cache_clear()
        try:
            kernel = importlib.import_module("kept_kernel").kernel
            return kernel(), bool(kernel.stats.cache_hits)
        finally:
            for name in SOURCES:
                del sys.modules[name]

    assert run() == (111, False)
    return run


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_code_is_kept_until_a_helper_or_a_constant_in_another_file_changes(run, tmp_path):
    assert run() == (111, True)
    edit(tmp_path / "kept_helper.py", "1", "2")
    assert run() == (112, False)
    edit(tmp_path / "kept_constants.py", "STEP = 10", "STEP = 20")
    assert run() == (122, False)
    edit(tmp_path / "kept_constants.py", "100", "200")
    assert [run(), run()] == [(222, False), (222, True)]
    assert len(list((tmp_path / "cache").rglob("*.nbc"))) == 1


def test_other_vector_instructions_or_another_version_compile_again(run, monkeypatch):
    simd = machine_code.hash_source(str(Path(machine_code.__file__).with_name("simd.py")))
    monkeypatch.setattr(machine_code, "_RUNTIME", [b"edited" if s == simd else s for s in machine_code._RUNTIME])
    assert [run(), run()] == [(111, False), (111, True)]
    monkeypatch.setattr(machine_code, "_list_versions", machine_code._list_versions.__wrapped__)
    monkeypatch.setattr(machine_code.metadata, "version", lambda name: "99")
    assert run() == (111, False)


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:999] + bytes(500) + data[1499:]])
def test_a_damaged_file_is_replaced(run, tmp_path, damage):
    (file,) = (tmp_path / "cache").rglob("*.nbc")
    file.write_bytes(damage(file.read_bytes()))
    assert [run(), run()] == [(111, False), (111, True)]


def test_a_full_disk_neither_fails_nor_brings_old_code_back(run, tmp_path, monkeypatch):
    def write_nothing(path, data):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_nothing)
    edit(tmp_path / "kept_helper.py", "1", "2")
    assert [run(), run()] == [(112, False), (112, False)]
    assert not list((tmp_path / "cache").rglob("*.tmp"))


def test_kernels_run_without_numbas_private_names(run, monkeypatch):
    monkeypatch.delattr("numba.core.compiler.CompileResult._rebuild")
    monkeypatch.delattr("numba.core.compiler.CompileResult._reduce")
    assert run() == (111, False)


@pytest.mark.parametrize("signature", ["", "no such type"])
def test_the_command_has_a_kernel_compiled_ahead_and_does_without_if_that_fails(signature, run, tmp_path, monkeypatch):
    (stale,) = (tmp_path / "cache").rglob("*.nbc")
    stale.unlink()
    machine_code.hash_source.cache_clear()
    kernel = importlib.import_module("kept_kernel").kernel
    with limit_threads(2):
        compile_ahead(kernel, signature)
        assert kernel._cache.helper is None
        monkeypatch.setattr(process, "is_ours", True)
        compile_ahead(kernel, signature)
    assert kernel() == 111
    for name in SOURCES:
        del sys.modules[name]
    assert bool(kernel.stats.cache_hits) == (signature == "")


def test_what_is_compiled_ahead_is_what_is_called(cat, rng):
    csctool.inpaint(cat[:64, :64], rng.random((64, 64)) < 0.3, noise=5, effort="fast")
    assert parse_signature(wiener.SIGNATURE) in wiener._filter_groups.signatures
    assert parse_signature(conditional.SIGNATURE) in conditional._fill.signatures
