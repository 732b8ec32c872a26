"""A change of units, of origin or of the frame of W is the same problem, and must have the same answer."""

from functools import cache

import numpy as np
import pytest

from harness import Grid, Problem, load_scheme, solve
from harness.solving.backward import march
from harness.solving.reference.pde import PdeSolution

TERMINALS = ["max({x} - {c}, 0)", "where({x} > {c}, 1, {x}/4)", "sin({x}) + {c}"]
CHANGES = {
    "small x": {"unit": 1e-9},
    "large x": {"unit": -1e7},
    "far x": {"origin": 1e8},
    "small y": {"worth": 1e-12},
    "large y": {"worth": 1e9},
    "sign of σ": {"frame": ["-1"]},
    "σ that changes sign": {"frame": ["sign(sin(20 t + 0.1))"]},
    "σ spread over three Brownian motions": {"frame": ["0.6 cos(7t)", "0.6 sin(7t)", "-0.8"]},
}
SEEDS = [1, *(pytest.param(seed, marks=pytest.mark.thorough) for seed in (0, 2, 3, 4, 5))]


def random_problem(seed, unit=1.0, origin=0.0, worth=1.0, frame=("1",)):
    """X' = origin + unit X, Y' = worth Y and dW = frame · dW'. Even seeds have constant coefficients."""
    a, b, c, s = np.random.default_rng(seed).uniform(0.2, 0.9, 4).round(3)
    x, y = f"((x - {origin})/({unit}))", f"(y/{worth})"
    z = f"(dot(z, [{', '.join(frame)}])/{worth})"
    drift, sigma = (f"{b} - {a}*{x}", f"{s}*(1 + sin({x})/3 + t)") if seed % 2 else (b, s)
    return Problem(
        f"{worth}*({a}*{y} - {y}^3 + {b}*sin({z}) + cos({x})/4)",
        f"{worth}*({TERMINALS[seed % 3].format(x=x, c=c)})",
        drift=f"({unit})*({drift})",
        diffusion=[[f"({unit})*({sigma})*({entry})" for entry in frame]],
        x0=origin + unit * 0.25,
    )


@cache
def changed(seed, change):
    return random_problem(seed, **CHANGES.get(change, {}))


def start_value(method, problem):
    if method == "pde":
        return PdeSolution(problem, 0.3 * problem.d).y(0.0, problem.start[None]).item()
    return solve(problem, "implicit", 6, **({"paths": 9000, "basis": 5} if method == "regression" else {})).y0.item()


@cache
def y0(method, seed, change=None):
    return start_value(method, changed(seed, change)) / CHANGES.get(change, {}).get("worth", 1)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("change", CHANGES)
def test_the_grid(change, seed):
    assert y0("grid", seed, change) == pytest.approx(y0("grid", seed), abs=2e-7)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("change", CHANGES)
def test_regression(change, seed):
    """Another frame makes other paths, and so another sampling error."""
    accuracy = 0.02 if "frame" in CHANGES[change] else 1e-6
    assert y0("regression", seed, change) == pytest.approx(y0("regression", seed), abs=accuracy)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("change", CHANGES)
def test_the_pde_reference(change, seed):
    assert y0("pde", seed, change) == pytest.approx(y0("pde", seed), abs=2e-5)


def random_plane(seed, units=(1, 1), origin=(0, 0), angle="0"):
    """Each axis has its own unit and origin, and W is turned by `angle`. Even seeds have constant coefficients."""
    a, b, c = np.random.default_rng(seed).uniform(0.2, 0.7, 3).round(3)
    u, v = (f"((x{j + 1} - {origin[j]})/{units[j]})" for j in range(2))
    cos, sin = f"cos({angle})", f"sin({angle})"
    return Problem(
        f"-y^3 + {a}*sin(z1*{cos} + z2*{sin})",
        f"sin({u} + {b}*{v}) + {c}",
        drift=[f"{units[0]}*{c}*{v if seed % 2 else 1}", f"-{units[1]}*{a}"],
        diffusion=[
            [f"{unit}*({p}*{cos} - {q}*{sin})", f"{unit}*({p}*{sin} + {q}*{cos})"]
            for unit, (p, q) in zip(units, [(0.8, 0), (b, c)], strict=True)
        ],
        x0=origin,
    )


@pytest.mark.parametrize("seed", SEEDS[:3])
@pytest.mark.parametrize(
    ("method", "accuracy"),
    [("grid", 2e-5), ("regression", 0.02), pytest.param("pde", 2e-4, marks=pytest.mark.thorough)],
)
def test_in_a_plane(method, accuracy, seed):
    moved = random_plane(seed, (1e-8, 1e5), (0, 1e9), "2 + 9t" if seed % 2 else "2")
    assert start_value(method, moved) == pytest.approx(start_value(method, random_plane(seed)), abs=accuracy)


@pytest.mark.parametrize("sigma", ["sin(2 pi t)", pytest.param("|sin(2 pi t)|", marks=pytest.mark.thorough)])
def test_a_seasonal_sigma(sigma):
    assert solve(Problem("0", "x^2", diffusion=sigma, horizon=16), "implicit", 200).y0 == pytest.approx(8, abs=1e-6)


def test_a_rotating_sigma():
    problem = Problem("0", "|x|^2", diffusion=[["cos(40t)", "-sin(40t)"], ["sin(40t)", "cos(40t)"]])
    assert solve(problem, "explicit", 24).y0 == pytest.approx(2, abs=2e-5)
    assert PdeSolution(problem, 0.3).y(0.0, problem.start[None]) == pytest.approx(2, abs=1e-3)


def test_a_drift_that_rotates_the_noise_away_from_any_steady_push():
    """Each of Euler's 64 steps is exactly a quarter turn."""
    problem = Problem("0", "|x|^2", drift=["-64 (x1 + x2)", "64 (x1 - x2)"], diffusion=[[1], [0]])
    assert solve(problem, "explicit", 64).y0 == pytest.approx(1, abs=1e-3)


def test_a_call_in_small_units():
    call = Problem("-0.05 y", "max(x - K, 0)", drift="0.05 x", diffusion="0.2 x", x0="K", parameters={"K": 1e-9})
    assert solve(call, "implicit", 32).y0[0] * 1e10 == pytest.approx(1.0447, abs=5e-5)


def test_a_start_far_from_the_origin():
    problem = Problem("0", "(x - 1e10)^2", diffusion="1 + t", x0=1e10)
    assert solve(problem, "implicit", 8).y0 == pytest.approx(np.mean((1 + np.arange(8) / 8) ** 2), rel=1e-6)


@pytest.mark.parametrize(("drift", "warned"), [("100 t", True), ("t", False)])
def test_a_mesh_that_cannot_follow_y_says_so(drift, warned):
    run = Grid().start(Problem("0", "cos(x1)", drift=[drift, "0"]), load_scheme("implicit"), 16)
    *_, start = march(run)
    exact = np.exp(-0.5) * np.cos(run.problem.b(15 / 32, run.problem.start)[0])
    assert bool(run.warning) == warned == (abs(start.y.item() - exact) > 1e-4)
