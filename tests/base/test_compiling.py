import importlib.util
import sys

import pytest
from numba.core import caching

from evagents.base.notices import showing_notices

KERNELS = """
from evagents.base.compiling import compiled, pasted

@pasted
def add(a, b):
    return a + b

@compiled
def double(x):
    return add(x, x)

@compiled
def square(x):
    return x * x
"""


@pytest.fixture
def run_kernels(tmp_path, capsys, monkeypatch):
    """Imports and calls two kernels as a command would; returns the lines on stderr."""
    (tmp_path / "kernels.py").write_text(KERNELS)
    monkeypatch.setattr(caching.config, "CACHE_DIR", "")
    monkeypatch.syspath_prepend(tmp_path)

    def run():
        spec = importlib.util.find_spec("kernels")
        kernels = importlib.util.module_from_spec(spec)
        with monkeypatch.context() as patch, showing_notices():
            patch.setitem(sys.modules, "kernels", kernels)
            spec.loader.exec_module(kernels)
            assert (kernels.double(3), kernels.square(3)) == (6, 9)
        return capsys.readouterr().err.splitlines()

    return run


def test_only_a_run_that_compiles_says_so_and_a_damaged_cache_is_rebuilt(run_kernels, tmp_path):
    first = run_kernels()
    assert len(first) == 1
    assert first[0].startswith("Compiling")
    assert run_kernels() == []
    for path in tmp_path.glob("__pycache__/*.nb[ic]"):
        path.write_bytes(path.read_bytes()[:40])
    assert [run_kernels(), run_kernels()] == [first, []]


def test_kernels_run_where_no_cache_can_be_written(run_kernels, tmp_path, monkeypatch):
    # A file in a folder's place stops even the administrator.
    (tmp_path / "__pycache__").touch()
    for variable in ("XDG_CACHE_HOME", "HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "kernels.py"))
    (said,) = run_kernels()
    assert "NUMBA_CACHE_DIR" in said
