"""Compiled code is kept on disk only while every source that it could hold stays the same."""

import shutil
import subprocess
import sys
from pathlib import Path

import gkfa.compiled


def test_a_kernel_is_compiled_again_when_one_that_it_calls_changes(tmp_path):
    package = tmp_path / "kernels"
    package.mkdir()
    shutil.copy(Path(gkfa.compiled.__file__), package)
    head = "from kernels.compiled import inner, kernel\n"
    (package / "outer.py").write_text(
        f"{head}from kernels.called import value\n@kernel\ndef twice():\n    return 2 * value()\n"
    )
    code = "from kernels.outer import twice; print(twice(), sum(twice.stats.cache_hits.values()))"

    def run(value):
        (package / "called.py").write_text(f"{head}@inner\ndef value():\n    return {value}\n")
        return subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, text=True).split()

    assert [run(1), run(1), run(5)] == [["2", "0"], ["2", "1"], ["10", "0"]]
