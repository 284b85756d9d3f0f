"""Whatever has happened to a kernel's files, it is compiled again and then stored anew."""

import errno
import importlib.util
import os
import sys
from pathlib import Path

import pytest

pytest.importorskip("numba")

SOURCE = """
from qiskit_crid.simulator.jit import entry

@entry()
def triple(x):
    return 3 * x
"""
DAMAGE = {
    "emptied": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: bytes(len(data)),
    "one changed bit": lambda data: (
        data[: len(data) // 2] + bytes([data[len(data) // 2] ^ 1]) + data[len(data) // 2 + 1 :]
    ),
}


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Imports and calls a kernel as a new process would, and returns how its cache did."""
    path = tmp_path / "small_kernel.py"
    path.write_text(SOURCE)

    def start():
        spec = importlib.util.spec_from_file_location(path.stem, path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, path.stem, module)
        spec.loader.exec_module(module)
        assert module.triple(14) == 42
        return module.triple.stats

    return start


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_replaced(start, suffix, damage):
    (path,) = Path(start().cache_path).glob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert start().cache_misses
    assert start().cache_hits


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_file_that_can_be_neither_read_nor_replaced(start, suffix):
    (path,) = Path(start().cache_path).glob(f"*.{suffix}")
    path.unlink()
    path.mkdir()
    assert start().cache_misses


def test_a_full_disk(start, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", refuse)
    assert start().cache_misses
