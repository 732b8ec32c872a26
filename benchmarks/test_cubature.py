"""The cubature engine: its floor against time beside regression, its growth with N, its memory and its reach in d."""

import math
import statistics
import subprocess
import sys
import time
from functools import partial

import pytest

from harness import Cubature, Problem, Regression, load_scheme, rates
from harness.solving.single_run import run_once
from harness.solving.threads import single_threaded_kernels
from harness.studies.cost.stopwatch import time_interleaved
from harness.studies.error.accuracy import measure

STEPS = 32
MIXED = "sin(t + x1 + x2/2) * cos(x3/2 - x4/3) + tanh(x5)/2"


def front(d):
    """A travelling wave, which varies along one direction."""
    return Problem("y - y^3", dimension=d, solution="1/(1 + exp(sum(x)/sqrt(d) - 1.5 (T - t)))", name="front")


def bump(d):
    """It varies along all d directions alike."""
    return Problem("y - y^3", dimension=d, solution="exp(-t)/(1 + |x|^2/(4 d))", manufacture=True, name="bump")


def mixed():
    return Problem("y - y^3", dimension=5, solution=MIXED, manufacture=True, name="mixed")


def cpu_seconds(problem, scheme, engine):
    """Of one run, with cubature's choice of a basis but without compilation."""
    run_once(problem.replace(), scheme, 2, engine)
    began = time.process_time()
    run_once(problem.replace(), scheme, STEPS, engine, every_z=True)
    return time.process_time() - began


@pytest.mark.parametrize("problem", [front(4), mixed()], ids=lambda problem: problem.name)
def test_floor_against_time(ratios, problem):
    scheme, found = load_scheme("inner"), {"regression": [], "cubature": []}
    sizes = [math.comb(problem.d + degree, degree) for degree in (3, 4, 5)]
    engines = [Regression(paths, basis) for basis in sizes for paths in (100_000, 400_000)]
    for engine in [*engines, *(Cubature(basis) for basis in (60, 150, 300, 700))]:
        with single_threaded_kernels():
            seconds = cpu_seconds(problem, scheme, engine)
            level = measure(problem, scheme, engine, STEPS)
        label = f"{problem.name}, {engine.name}, basis {engine.basis}, paths {getattr(engine, 'paths', 0):,}"
        for what, value in [("CPU seconds", seconds), ("error", level.error), ("floor", level.floor)]:
            ratios.append({"measure": f"{label}: {what}", "value": value or math.inf})
        found[engine.name].append((seconds, level.floor or math.inf))
    seconds, floor = min(found["cubature"], key=lambda run: run[1])
    in_time = [other for taken, other in found["regression"] if taken <= max(seconds, min(found["regression"])[0])]
    ratios.append({"measure": f"{problem.name}: regression's floor over cubature's", "value": min(in_time) / floor})
    assert 10 * floor < min(other for _, other in found["regression"])


def test_ten_times_the_steps(ratios):
    run = partial(run_once, front(4), load_scheme("inner"))
    work = {"small": partial(run, 32, Cubature()), "large": partial(run, 320, Cubature())}
    assert work["large"]().y0 == pytest.approx(work["small"]().y0, abs=1e-3)
    times = time_interleaved(work, 3)
    shares = [large.seconds / small.seconds for small, large in zip(times["small"], times["large"], strict=True)]
    ratios.append({"measure": "cubature, ten times the steps: time ratio", "value": statistics.median(shares)})


@pytest.mark.skipif(sys.platform != "linux", reason="other systems count peak memory in other units")
def test_peak_memory(ratios):
    problem = f"harness.Problem('y - y^3', dimension=5, solution='{MIXED}', manufacture=True)"
    script = f"import harness; harness.rates({problem}, 'inner'); print(open('/proc/self/status').read())"
    status = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    megabytes = int(status.split("VmHWM:")[1].split()[0]) * 1.024e-3
    ratios.append({"measure": "peak MB: rates on mixed", "value": megabytes})
    assert megabytes < 2000


@pytest.mark.parametrize("d", range(3, 11))
@pytest.mark.parametrize("family", [front, bump])
def test_reach_in_d(ratios, family, d):
    """The manual's table. A verdict of 1 is a pass, and 0 is inconclusive."""
    problem, began = family(d), time.process_time()
    study = rates(problem, "inner", order=1)
    level = next(level for level in study.levels if level.steps == STEPS)
    found = {
        "rate": study.verdict == "pass",
        "order 1": study.claim.verdict == "pass",
        f"error over floor at N = {STEPS}": level.error / level.floor,
        "CPU seconds": time.process_time() - began,
    }
    ratios.extend({"measure": f"{problem.name}, d = {d}: {key}", "value": float(value)} for key, value in found.items())
    assert not study.failed
