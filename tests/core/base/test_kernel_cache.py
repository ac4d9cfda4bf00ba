"""Kernels are cached where numba finds no place, but never in a folder that others can write."""

import os
import runpy
import tempfile

import numba
import pytest

from shiftwatch.base import kernel_cache


@pytest.fixture
def double(tmp_path, monkeypatch):
    """A function for which files stand where numba would make its folders, which stops root too."""
    (tmp_path / "__pycache__").touch()
    (tmp_path / "source.py").write_text("def double(value): return 2 * value")
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "source.py"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    kernel_cache._private_folder.cache_clear()
    yield runpy.run_path(str(tmp_path / "source.py"))["double"]
    kernel_cache._private_folder.cache_clear()


@pytest.fixture
def folder(tmp_path):
    return tmp_path / f"shiftwatch-kernels-{os.geteuid()}"


def test_the_cache_falls_back_to_a_private_folder(double, folder):
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(double)
    kernel = kernel_cache.compile_cached(double)
    assert numba.config.CACHE_DIR == ""
    assert kernel(2) == 4
    assert list(folder.rglob("*.nbc"))
    assert folder.stat().st_mode & 0o777 == 0o700


@pytest.mark.parametrize("fault", ["open to all", "a link"])
def test_a_folder_that_is_not_private_is_not_used(double, folder, tmp_path, fault):
    if fault == "a link":
        folder.symlink_to(tempfile.mkdtemp())
    else:
        folder.mkdir()
        folder.chmod(0o777)
    with pytest.warns(RuntimeWarning, match="NUMBA_CACHE_DIR"):
        assert kernel_cache.compile_cached(double)(2) == 4
    assert not list(tmp_path.rglob("*.nbc"))
