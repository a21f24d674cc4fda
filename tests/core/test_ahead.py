"""Compiling in other processes, for the first fit."""

import os
import subprocess
import sys

import numpy as np
import pytest

import gkfa
from gkfa.api.ahead import LATE, signature

WAITS_FOR_THE_HELPERS = """
import psutil, time
from gkfa.compiled import is_missing
from gkfa.api.ahead import LATE, compiling_ahead, signature
with compiling_ahead():
    assert len(helpers := psutil.Process().children()) == len(LATE)
    while any(helper.status() != psutil.STATUS_ZOMBIE for helper in helpers):
        time.sleep(0.1)
with compiling_ahead():
    assert not psutil.Process().children()
for name, (kernel, _) in LATE.items():
    kernel.compile(signature(name))
    assert kernel.stats.cache_hits and not kernel.stats.cache_misses
"""


def test_the_types_that_are_compiled_ahead_are_those_of_a_fit():
    gkfa.fit(np.random.default_rng(0).lognormal(size=(2, 10, 3)), model="genes")
    for name, (kernel, _) in LATE.items():
        assert signature(name) in kernel.signatures


def test_a_helper_that_cannot_start_stops_nothing(tmp_path):
    code = """
import psutil, sys
from gkfa.compiled import is_missing
from gkfa.api.ahead import LATE, compiling_ahead
sys.executable = "absent"
with compiling_ahead():
    print([is_missing(kernel) for kernel, _ in LATE.values()], psutil.Process().children())
"""
    empty = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert subprocess.check_output([sys.executable, "-c", code], env=empty, text=True) == "[True, True] []\n"


@pytest.mark.slow
def test_helpers_fill_an_empty_cache_once(tmp_path):
    empty = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert subprocess.run([sys.executable, "-c", WAITS_FOR_THE_HELPERS], env=empty).returncode == 0
