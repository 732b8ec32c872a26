"""The regression engine against its peers, in one run and with equal answers."""

from contextlib import nullcontext
from importlib.util import find_spec

import numba
import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from benchmarks import peers
from harness import Regression, load_problem, load_scheme, taming
from harness.solving.backward import march
from harness.solving.regression.engine import RegressionRun
from harness.solving.single_run import run_once
from harness.solving.threads import single_threaded_kernels
from harness.studies.cost.stopwatch import time_interleaved

STEPS, PATHS, ROUNDS = 128, 100_000, 9
CUBIC, INNER = load_problem("cubic"), load_scheme("inner")
ENGINE = Regression(PATHS, peers.BASIS)


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(scope="module")
def paths():
    return peers.brownian_paths(STEPS, PATHS)


def ours(x, dw, threads=1):
    """The peers do not centre Y before fitting Z, so neither does this."""
    given = ((x[i, :, None], dw[min(i, STEPS - 1), :, None]) for i in range(STEPS, -1, -1))
    with single_threaded_kernels() if threads == 1 else nullcontext():
        for current in march(RegressionRun(CUBIC, INNER, STEPS, Regression(PATHS, peers.BASIS, centre_z=False), given)):
            z = current.z and current.z()
    return current.y[0, 0], z[0, 0, 0]


def race(ratios, label, slower, faster):
    """Record how many times longer `slower` takes, as the median over rounds in which both ran."""
    times = time_interleaved({"slower": slower, "faster": faster}, ROUNDS)
    slow, fast = (np.array([sample.seconds for sample in times[side]]) for side in ("slower", "faster"))
    low, ratio, high = np.quantile(slow / fast, [0.25, 0.5, 0.75])
    per_point = [float(1e9 * np.median(side) / STEPS / PATHS) for side in (slow, fast)]
    ratios.append(
        {"measure": label, "value": ratio, "low": low, "high": high}
        | dict(zip(["ns over", "ns under"], per_point, strict=True))
    )


@pytest.mark.parametrize("peer", [peers.lstsq, peers.normal_equations, peers.stopt])
def test_backward_pass(ratios, paths, peer):
    if peer is peers.stopt and not find_spec("pystopt"):
        pytest.skip("StOpt is not installed; it comes with the [peers] extra")
    assert ours(*paths) == pytest.approx(peers.backward(*paths, peer), rel=1e-7, abs=1e-9)
    race(
        ratios,
        f"backward pass: {peer.__name__} / ours",
        lambda: peers.backward(*paths, peer),
        lambda: ours(*paths),
    )


def test_two_threads(ratios, paths):
    if numba.config.NUMBA_NUM_THREADS < 2:
        pytest.skip("there is one core")
    assert ours(*paths, threads=2) == ours(*paths)
    race(ratios, "backward pass: one thread / two", lambda: ours(*paths), lambda: ours(*paths, threads=2))


def test_whole_solve(ratios):
    def solve():
        with single_threaded_kernels():
            return run_once(CUBIC, INNER, STEPS, ENGINE, every_z=True)

    # Each draws its own paths. The script's uncentred Z0 has a standard error of 0.002.
    assert (solve().y0[0], solve().z0[0, 0]) == pytest.approx(peers.whole_script(STEPS, PATHS), abs=0.01)
    race(ratios, "whole solve: NumPy script / ours", lambda: peers.whole_script(STEPS, PATHS), solve)


def test_a_users_taming(ratios):
    @taming
    def mine(f, t, y, z, h):
        radius = h ** (-1 / (2 * (f.degree - 1)))
        length = np.linalg.norm(y, axis=-1, keepdims=True)
        return f(t, y * np.minimum(1, radius / np.maximum(length, 1e-300)), z)

    def solve(scheme):
        with single_threaded_kernels():
            return run_once(CUBIC, scheme, STEPS, ENGINE)

    assert solve(mine).z0 == pytest.approx(solve(INNER).z0, rel=1e-9)
    race(ratios, "inner taming: a user's / the built-in", lambda: solve(mine), lambda: solve(INNER))
