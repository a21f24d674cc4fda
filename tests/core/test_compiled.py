"""Compiled code is kept on disk only while every source that it could hold stays the same."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import gkfa.compiled

HEAD = "from kernels.compiled import inner, uncounted\n"
CALL = "from kernels.outer import twice; print(twice(), sum(twice.stats.cache_hits.values()))"


@pytest.fixture
def run(tmp_path):
    """In a new process, twice a value from another file, and whether its kernel came from the cache."""
    package = tmp_path / "kernels"
    package.mkdir()
    shutil.copy(Path(gkfa.compiled.__file__), package)
    (package / "outer.py").write_text(
        f"{HEAD}from kernels.called import value\n@uncounted\ndef twice():\n    return 2 * value()\n"
    )
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}

    def run(value, before="", after=""):
        (package / "called.py").write_text(f"{HEAD}@inner\ndef value():\n    return {value}\n")
        words = [sys.executable, "-B", "-c", f"import numba\n{before}\n{CALL}\n{after}"]
        done = subprocess.run(words, cwd=tmp_path, env=environment, text=True, capture_output=True)
        assert done.returncode == 0, done.stderr
        run.warnings = done.stderr
        return tuple(map(int, done.stdout.split()))

    return run


def test_a_kernel_is_compiled_again_when_one_that_it_calls_changes(run, tmp_path):
    assert [run(1), run(1), run(5, after="assert not numba.config.CACHE_DIR")] == [(2, 0), (2, 1), (10, 0)]
    assert len(list(tmp_path.rglob("*.nbc"))) == 1


def test_a_save_that_breaks_off_is_a_warning_and_leaves_no_stale_code(run):
    """Numba writes a kernel's index before its code. The limit lets only the index through."""
    resource = pytest.importorskip("resource")
    assert run(1) == (2, 0)
    assert run(5, f"import resource; resource.setrlimit({resource.RLIMIT_FSIZE}, (3000, 3000))") == (10, 0)
    assert "Compiled code cannot be kept" in run.warnings
    assert [run(5), run(5)] == [(10, 0), (10, 1)]


def test_nothing_is_kept_if_numba_ignores_the_folder_that_it_is_given(run):
    in_tree = "numba.config.CACHE_LOCATOR_CLASSES = 'InTreeCacheLocator'"
    assert [run(1, in_tree), run(5, in_tree)] == [(2, 0), (10, 0)]


def test_a_later_numba_is_given_only_documented_options(run):
    options = "assert not {'_nrt', 'forceinline', 'no_cfunc_wrapper'} & set(twice.targetoptions)"
    later = "import numba.core.caching; numba.__version__ = '9.0.0'"
    assert [run(1, later, options), run(1, later, options)] == [(2, 0), (2, 1)]


def test_a_numba_without_the_hook_for_a_full_disk_still_keeps_kernels(run):
    renamed = """
import sys
from numba.core.dispatcher import Dispatcher
def cache(self):
    if not sys._getframe(1).f_globals["__name__"].startswith("numba."):
        raise AttributeError("_cache")
    return self.renamed
Dispatcher._cache = property(cache, lambda self, value: setattr(self, "renamed", value))
"""
    assert [run(1, renamed), run(1, renamed), run(5, renamed)] == [(2, 0), (2, 1), (10, 0)]


def test_the_locked_numba_has_been_tried():
    """After an upgrade, raise NEWEST_TRIED. The other tests then try the options that save time."""
    assert tuple(map(int, numba.__version__.split(".")[:2])) <= gkfa.compiled.NEWEST_TRIED
