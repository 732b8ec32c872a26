import gc
import re
import tracemalloc
from contextlib import nullcontext

import numba
import numpy as np
import pytest

from harness import Problem, Regression, load_problem, load_scheme, solve, taming
from harness.model.loading import scheme_names
from harness.solving.backward import march
from harness.solving.regression import engine
from harness.solving.runs import start_run
from harness.solving.threads import single_threaded_kernels
from harness.studies.convergence.rates import extrema


@pytest.mark.parametrize(
    ("problem", "scheme"),
    [
        ("cubic-z", "inner:theta_prime=0"),
        ("quadratic", "implicit"),
        ("ginzburg-landau", "outer"),
        ("borrowing-call", "inner"),
        ("allen-cahn:d=2", "multiplicative-d"),
    ],
)
def test_it_agrees_with_the_grid(problem, scheme):
    exact, sampled = solve(problem, scheme, 10), solve(problem, scheme, 10, paths=50_000, replications=8)
    richer = solve(problem, scheme, 10, engine=Regression(50_000).richer(load_problem(problem)), replications=8)
    allowed = 4 * sampled.y0_standard_error + 3 * np.abs(richer.y0 - sampled.y0)
    assert (np.abs(sampled.y0 - exact.y0) < allowed).all()
    assert (allowed < 0.025 * np.abs(exact.y0)).all()
    assert sampled.z0 == pytest.approx(exact.z0, rel=0.02, abs=0.005)


def test_a_seed_repeats_on_any_number_of_threads():
    def run(threads, seed):
        with single_threaded_kernels() if threads == 1 else nullcontext():
            return solve("cubic-z", "implicit", 8, paths=60_000, seed=seed).to_dict() | {"seconds": 0}

    assert run(1, 5) == run(numba.config.NUMBA_NUM_THREADS, 5) != run(1, 6)


@taming
def masked(f, t, y, z, h):
    """Boolean indexing cannot be traced, so this runs on plain arrays."""
    inside = y.copy()
    inside[np.abs(y) > h**-0.25] = h**-0.25 * np.sign(y[np.abs(y) > h**-0.25])
    return f(t, inside, z)


@taming
def many_operations(f, t, y, z, h):
    size = np.linalg.norm(y, axis=-1, keepdims=True) + np.sum(z**2, axis=(-2, -1))[..., None] * h
    soft = np.where((size > 1) & ~(y < 0), np.tanh(y), np.maximum(y, -2) / np.hypot(1, h * y))
    return np.minimum(f(t, soft, z), 3) * np.exp(-h * size**1.5) + h * (y > 0) * np.sign(y)


@pytest.mark.parametrize("problem", ["cubic-z:terminal=cos(x)", "ginzburg-landau"])
@pytest.mark.parametrize("scheme", [*scheme_names(), many_operations], ids=lambda s: getattr(s, "name", s))
def test_fused_kernels_give_what_numpy_gives(problem, scheme, monkeypatch):
    problem, scheme = load_problem(problem), load_scheme(scheme)
    fused = start_run(Regression(12_000, 5), problem, scheme, 6)
    monkeypatch.setattr(engine, "FUSE_FROM_PATHS", 10**9)
    plain = start_run(Regression(12_000, 5), problem, scheme, 6)
    for quick, slow in zip(march(fused), march(plain), strict=True):
        assert np.allclose(quick.y, slow.y, rtol=1e-8, atol=1e-10)
        assert quick.z is None or np.allclose(quick.z(), slow.z(), rtol=1e-8, atol=1e-10)
    assert fused.statistics()["compiled"]
    assert not plain.statistics()["compiled"]


def test_a_scheme_that_cannot_be_fused_still_runs():
    plain, fused = (solve("cubic-z", scheme, 6, paths=20_000) for scheme in (masked, "inner"))
    assert plain.y0 == pytest.approx(fused.y0)
    assert (plain.compiled, fused.compiled, fused.not_compiled) == (False, True, "")
    assert re.search(r"test_regression\.py:\d+: inside\[np.abs", plain.not_compiled)
    assert solve("cubic-z", masked, 6).compiled is None


def test_thirty_functions_keep_positivity_and_report_their_conditioning():
    problem, settings = load_problem("quadratic"), Regression(50_000, 30)
    for scheme in map(load_scheme, ("implicit", "inner", "outer", "multiplicative-d")):
        assert 0.13 < min(row["minimum"] for row in extrema(problem, scheme, 10, settings)[1:]) < 0.17
    solution = solve(problem, "inner", 10, engine=settings)
    assert solution.rank == 30
    assert solution.condition > 1e8
    assert solve(problem, "explicit", 10, engine=settings).status == "exploded"


def test_a_degenerate_state_lowers_the_rank():
    solution = solve(Problem("-y", "x1 + x2", diffusion=[1, 0], x0=[0, 1]), "inner", 4, paths=5000, basis=6)
    assert solution.rank == 3
    assert solution.y0[0] == pytest.approx(0.75**4, abs=0.02)


def test_the_local_basis_agrees_with_the_grid():
    local = solve("cubic-z", "inner", 10, engine=Regression(family="local"))
    assert local.y0[0] == pytest.approx(0.6325068, abs=0.005)


def test_z_is_right_on_a_radial_feature():
    problem = Problem("-y^3 - 2|z|", "1/(1 + |x|^2)", x0=[0.5, 0.5])
    radial = solve(problem.replace(features="|x|^2"), "inner", 8, engine="regression")
    assert radial.y0 == pytest.approx(solve(problem, "inner", 8).y0, abs=0.004)


@pytest.mark.parametrize(("problem", "most"), [("cubic", 35), ("borrowing-call", 150)])
def test_memory_does_not_grow_like_the_steps(problem, most):
    solve(problem, "inner", 4, paths=20_000)
    gc.disable()  # the command line collects rarely, so no array may wait for a collection
    tracemalloc.start()
    solve(problem, "inner", 1024, paths=20_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    gc.enable()
    assert peak / (8 * 20_000) < most


@pytest.mark.parametrize(
    ("problem", "settings"),
    [
        ("cubic-z", {}),
        ("quadratic", {"basis": 30}),
        ("ginzburg-landau", {"family": "local"}),
        ("allen-cahn:d=3", {}),
        (Problem("-y^3", "cos(sum(x))", dimension=8), {}),
    ],
)
def test_a_slice_as_functions_that_outlast_it(problem, settings):
    run = Regression(3000, **settings).start(load_problem(problem), load_scheme("inner"), 3)
    kept = [(run.functions(s), s.x[:50].copy(), s.y[:50].copy(), s.z and s.z()[:50].copy()) for s in march(run)]
    for (y, z), x, own_y, own_z in kept:
        assert y(x) == pytest.approx(own_y, abs=1e-5)
        assert z is own_z is None or z(x) == pytest.approx(own_z, abs=2e-3)
