"""Solves in forked processes, in Python threads, and from a damaged cache."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import harness

THREADED = """
import multiprocessing, concurrent.futures as futures, numba, threadpoolctl
from harness import solve
from harness.solving.compiler import threads

threads._PATIENCE = 1e9  # a busy machine must not rest the threads

def y0(seed):
    return solve("cubic", "inner", 16, paths=40_000, seed=seed).y0[0]

expected = [y0(seed) for seed in range(4)]
assert numba.threading_layer()
before = threadpoolctl.threadpool_info()
with {pool} as pool:
    assert list(pool.map(y0, range(4))) == expected
assert threadpoolctl.threadpool_info() == before
"""

CACHED = """
import numpy as np
from harness.solving.compiler.cache import compile_kernel
from harness.solving.compiler.machine_code import jitted

@jitted()
def twice(v):
    return 2 * v

kernel = compile_kernel(["sums[0] = 7.0"])._compiled
out = np.zeros(1)
kernel.ctypes(None, None, 0, 0, out.ctypes.data_as(kernel.ctypes.argtypes[-1]))
assert (out[0], twice(3)) == (7, 6)
print(kernel.cache_hits, sum(twice.stats.cache_hits.values()))
"""


def python(script, **variables):
    environment = os.environ | {"PYTHONPATH": str(Path(harness.__file__).parents[1])} | variables
    done = subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True, timeout=140)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.parametrize(
    ("pool", "layer"),
    [
        pytest.param(
            "futures.ProcessPoolExecutor(2, multiprocessing.get_context('fork'))",
            "default",
            marks=pytest.mark.skipif(sys.platform != "linux", reason="forking is safe on Linux only"),
        ),
        ("futures.ThreadPoolExecutor(2)", "workqueue"),
    ],
    ids=["fork", "threads"],
)
def test_pools_after_a_threaded_solve(pool, layer, tmp_path):
    (script := tmp_path / "script.py").write_text(THREADED.format(pool=pool))
    python(script, NUMBA_NUM_THREADS="2", NUMBA_THREADING_LAYER=layer)


def test_a_damaged_cache_is_rebuilt(tmp_path, monkeypatch, capsys):
    """`twice` is cached in a __pycache__ beside its source, as the harness's own functions are."""
    from harness.solving.compiler import cache

    (tmp_path / "script.py").write_text(CACHED)
    monkeypatch.setattr(cache, "_folder", lambda: tmp_path)

    def hits():
        with monkeypatch.context() as patch:
            patch.syspath_prepend(tmp_path)
            __import__("script")
        del sys.modules["script"], sys.modules[next(tmp_path.glob("_harness_kernel_*.py")).stem]
        return capsys.readouterr().out.split()

    def zeroed(content):
        return content[: len(content) // 4] + bytes(200) + content[len(content) // 4 + 200 :]

    assert hits() == ["0", "0"]
    for pattern, damage in [("*.nbi", lambda _: b""), ("*.nbc", lambda content: content[:99]), ("*.nbc", zeroed)]:
        files = list(tmp_path.rglob(pattern))
        assert len(files) == 2
        for path in files:
            path.write_bytes(damage(path.read_bytes()))
        assert hits() == ["0", "0"]
        assert hits() == ["1", "1"]
    next(tmp_path.glob("_harness_kernel_*.py")).write_text("(")
    assert hits()[1] == "1"


FIRST_USES = """
import faulthandler, threading, time
from numba.core.compiler_lock import global_compiler_lock
from harness.solving.compiler.cache import compile_kernel
from harness.solving.paths.forward_paths import _step_back

faulthandler.dump_traceback_later(60, exit=True)
other = threading.Thread(target=lambda: _step_back.address)
with global_compiler_lock:
    other.start()
    time.sleep(0.2)  # it now waits for the compiler
    generated = compile_kernel(["sums[0] = 7.0"])
other.join()
assert generated.address != _step_back.address
"""


def test_two_threads_may_each_use_a_kernel_for_the_first_time(tmp_path):
    (script := tmp_path / "first_uses.py").write_text(FIRST_USES, encoding="utf-8")
    python(script)


CALLER = """
from harness.solving.compiler.machine_code import jitted
from middle import OFFSET, passed_on

@jitted()
def outer(v):
    return passed_on(v) + OFFSET
"""
JITTED = "from harness.solving.compiler.machine_code import jitted\n{}\n@jitted()\ndef {}(v):\n    return {}\n"


def test_a_cached_function_follows_edits_to_other_files(tmp_path, monkeypatch):
    from harness.solving.compiler import machine_code

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "middle.py").write_text(JITTED.format("from callee import OFFSET, inner", "passed_on", "inner(v)"))

    def value_and_hits(offset, body):
        (tmp_path / "callee.py").write_text(JITTED.format(f"OFFSET = {offset}", "inner", body))
        machine_code._source.cache_clear()  # as in a new process
        outer = __import__("caller").outer
        value = outer(3)
        del sys.modules["caller"], sys.modules["middle"], sys.modules["callee"]
        return value, sum(outer.stats.cache_hits.values())

    assert [value_and_hits(0, "2 * v") for _ in range(2)] == [(6, 0), (6, 1)]
    assert value_and_hits(0, "30 * v") == (90, 0)
    assert value_and_hits(100, "30 * v") == (190, 0)


@pytest.mark.parametrize("gone", ["caching.FunctionCache", "caching.IndexDataCacheFile._load_data", "ccallback.CFunc"])
def test_kernels_compile_without_a_cache_if_numba_changes(gone, monkeypatch):
    from numba import types

    from harness.solving.compiler import machine_code

    def twice(v):
        return 2 * v

    with monkeypatch.context() as changed:
        changed.delattr(f"numba.core.{gone}")
        changed.setattr(machine_code, "_cache_class", machine_code._cache_class.__wrapped__)
        kernel = machine_code.c_function(types.int64(types.int64))(twice)
    assert kernel.address
    assert (kernel._compiled.ctypes(4), kernel._compiled._cache.cache_path) == (8, None)
