"""The regression engine in many dimensions: against its peers, and as runs grow."""

import math
import statistics
import tracemalloc
from functools import partial
from importlib.util import find_spec

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from benchmarks import peers_in_many_dimensions as peers
from harness import Regression, load_problem, load_scheme
from harness.solving.backward import march
from harness.solving.regression.engine import RegressionRun
from harness.solving.single_run import run_once
from harness.solving.threads import single_threaded_kernels
from harness.studies.cost.stopwatch import time_interleaved

# d, degree, steps, paths
ROWS = [(2, 5, 32, 100_000), (5, 2, 32, 100_000), (10, 2, 32, 50_000), (100, 1, 20, 20_000)]
INNER = load_scheme("inner")


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1, "blas"), single_threaded_kernels():
        yield


def case(d, degree, paths):
    """The peers do not centre Y before fitting Z, so neither does this."""
    problem = load_problem(f"allen-cahn:d={d}").replace(features=None)
    return problem, Regression(paths, math.comb(d + degree, degree), centre_z=False)


def whole_solve(d, degree, steps, paths):
    problem, settings = case(d, degree, paths)
    return partial(run_once, problem, INNER, steps, settings, every_z=True)


def on_the_peers_paths(dw, degree):
    steps, d, paths = dw.shape
    dw = np.ascontiguousarray(dw.transpose(0, 2, 1))
    x = np.concatenate([np.zeros((1, paths, d)), np.sqrt(2) * np.cumsum(dw, axis=0)])
    problem, settings = case(d, degree, paths)
    given = ((x[i], dw[min(i, steps - 1)]) for i in range(steps, -1, -1))
    *_, last = march(RegressionRun(problem, INNER, steps, settings, given))
    return last.y[0, 0], *last.z()[0, 0]


def time_ratios(over, under, rounds):
    times = time_interleaved({"over": over, "under": under}, rounds)
    return [a.seconds / b.seconds for a, b in zip(times["over"], times["under"], strict=True)]


@pytest.mark.parametrize("peer", [peers.normal_equations, peers.stopt])
@pytest.mark.parametrize(("d", "degree", "steps", "paths"), ROWS)
def test_whole_solve(ratios, peer, d, degree, steps, paths):
    if peer is peers.stopt and not find_spec("pystopt"):
        pytest.skip("StOpt is not installed; it comes with the [peers] extra")
    if peer is peers.stopt:
        steps = 4  # one of its regressions takes seconds when d = 100
    dw = peers.increments(d, 4, 10_000)
    assert on_the_peers_paths(dw, degree) == pytest.approx(np.hstack(peers.backward(dw, degree, peer)), rel=1e-7)
    ours, script = whole_solve(d, degree, steps, paths), partial(peers.whole_script, d, degree, steps, paths, peer)
    assert ours().y0[0] == pytest.approx(script()[0], rel=0.005)  # each draws its own paths
    low, ratio, high = np.quantile(time_ratios(script, ours, 3 if peer is peers.stopt else 5), [0.25, 0.5, 0.75])
    label = f"whole solve, d = {d}, {math.comb(d + degree, d)} functions: {peer.__name__} / ours"
    ratios.append({"measure": label, "value": ratio, "low": low, "high": high})


@pytest.mark.parametrize("grown", ["steps", "paths"])
@pytest.mark.parametrize(("d", "degree", "steps", "paths"), [ROWS[1], ROWS[3]])
def test_ten_times_the_work(ratios, grown, d, degree, steps, paths):
    small = whole_solve(d, degree, steps, paths)
    large = whole_solve(d, degree, *((10 * steps, paths) if grown == "steps" else (steps, 10 * paths)))
    (small_y0, small_peak), (large_y0, large_peak) = y0_and_peak(small), y0_and_peak(large)
    assert large_y0 == pytest.approx(small_y0, rel=0.01)
    label = f"d = {d}, ten times the {grown}"
    ratios.append({"measure": f"{label}: time ratio", "value": statistics.median(time_ratios(large, small, 1))})
    ratios.append({"measure": f"{label}: peak MB of arrays, from {small_peak:.0f}", "value": large_peak})


def y0_and_peak(solve):
    tracemalloc.start()
    try:
        return solve().y0[0], tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
