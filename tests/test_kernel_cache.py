"""The cache of compiled code is never stale, and never needed."""

import errno
import gc
import importlib
import subprocess
import sys

import pytest
from numba.core import caching
from numba.core.errors import TypingError

from napari_l1plus import _compiled, mrf

HEAD = "import numpy as np\nfrom napari_l1plus._compiled import kernel, subroutine\n"
INNER = """
IMPORTED, ATTRIBUTE, UNUSED, HIDDEN = 1, 1, 1, 1
TABLE = np.array([1])
@subroutine
def innermost():
    return 5
@kernel
def inner(default=1):
    return HIDDEN + TABLE[0] + default + innermost() + 5
"""
OUTER = """
import inner_kernels
from inner_kernels import IMPORTED, inner
@kernel
def outer():
    return inner() + IMPORTED + inner_kernels.ATTRIBUTE
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import both files anew, as a later process would. Gives the result, and whether it came from the cache."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "outer_kernels.py").write_text(HEAD + OUTER)

    def run(inner=INNER):
        (tmp_path / "inner_kernels.py").write_text(HEAD + inner)
        importlib.invalidate_caches()
        outer = importlib.import_module("outer_kernels").outer
        result = outer()
        del sys.modules["inner_kernels"], sys.modules["outer_kernels"]
        return result, bool(outer.stats.cache_hits)

    return run


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("+ 5", "+ 6"),
        ("return 5", "return 6"),
        ("1, 1, 1, 1", "2, 1, 1, 1"),
        ("1, 1, 1, 1", "1, 2, 1, 1"),
        ("1, 1, 1, 1", "1, 1, 1, 2"),
        ("[1]", "[2]"),
        ("default=1", "default=2"),
    ],
    ids=["code", "subroutine", "imported constant", "attribute", "inner constant", "array", "default"],
)
def test_a_change_in_another_file_is_compiled_in(run, old, new):
    assert run() == (15, False)
    assert run(INNER.replace(old, new)) == (16, False)


def test_an_unrelated_change_compiles_nothing(run):
    assert run() == (15, False)
    assert run("\n" + INNER.replace("1, 1, 1, 1", "1, 1, 2, 1")) == (15, True)


def test_the_collector_runs_again_after_a_failed_compilation():
    with pytest.raises(TypingError):
        _compiled.plain_kernel(lambda text: text.missing)(1)
    assert gc.isenabled()


def test_a_later_process_loads_the_solver_without_the_compiler():
    script = """
import sys
from napari_l1plus.mrf import solve
assert list(solve([[0, 1], [1, 2]], [2, 1], [1, -1, 0]).x.round()) == [1, 1, 0]
print(*sys.modules)
"""
    for _ in range(2):
        loaded = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout
    assert not {"numba.np.linalg", "highspy"} & set(loaded.split())


@pytest.mark.parametrize(
    ("owner", "method"),
    [(caching._CacheLocator, "ensure_cache_path"), (caching.IndexDataCacheFile, "save")],
    ids=["no folder", "full disk"],
)
def test_without_a_cache_kernels_run_and_results_say_so(run, owner, method, monkeypatch, request):
    def refuse(*arguments):
        raise OSError(errno.EROFS, "Read-only file system")

    assert mrf.solve([[0, 1]], [1], [1, -1]).warnings == ()
    request.addfinalizer(_compiled.cache_notices.clear)
    monkeypatch.setattr(owner, method, refuse)
    assert run() == (15, False)
    assert "NUMBA_CACHE_DIR" in mrf.solve([[0, 1]], [1], [1, -1]).warnings[0]
