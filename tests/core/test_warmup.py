"""The warm-up reaches every kernel, and a compilation is announced."""

import doctest
import importlib
import pkgutil
import subprocess
import sys

import numba

import shiftwatch
from shiftwatch.warmup import announcing

CHECK = """
import importlib, pkgutil, shiftwatch
from shiftwatch.warmup import warm_up
warm_up()
for found in pkgutil.walk_packages(shiftwatch.__path__, "shiftwatch."):
    module = importlib.import_module(found.name)
    for name, kernel in vars(module).items():
        if hasattr(kernel, "py_func") and kernel.stats.cache_path and not kernel.signatures:
            callers = [k for k in vars(module).values() if hasattr(k, "py_func")]
            if not any(name in k.py_func.__code__.co_names for k in callers):
                print(found.name, name)
"""


def test_the_warm_up_leaves_no_kernel_to_compile_later():
    result = subprocess.run([sys.executable, "-c", CHECK], capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (0, ""), result.stderr


def test_only_a_real_compilation_is_announced_and_only_once():
    calls = []
    double = numba.njit(lambda value: 2 * value)
    with announcing(lambda: calls.append("first")):
        double(1), double(1.0)
    with announcing(lambda: calls.append("second")):
        double(1)
    assert calls == ["first"]


def test_the_examples_in_docstrings_run():
    modules = pkgutil.walk_packages(shiftwatch.__path__, "shiftwatch.")
    results = [doctest.testmod(importlib.import_module(found.name)) for found in modules]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0
