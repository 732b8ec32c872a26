"""A user's own step for X: it is used everywhere, travels with its scheme, and its mistakes are named."""

import math
import subprocess
import sys

import numpy as np
import pytest

from harness import InputError, Problem, forward_step, load_scheme, rates, solve, stepper, taming
from harness.model.problems.forward import euler
from harness.workers.payload import pack, unpack

SQUARE = Problem("0", "x^2")  # b and σ are constant, and Y0 = E[X_T²]
SOURCE = """
import harness

@harness.forward_step
def drifting(problem, t, x, h, dw):
    return x + {speed} * h + problem.diffuse(t, x, dw)
"""


@forward_step
def drifting(problem, t, x, h, dw):
    return x + 20 * h + 2 * problem.diffuse(t, x, dw)


@forward_step
def plain(problem, t, x, h, dw):
    return np.asfortranarray(x + h * problem.b(t, x) + problem.diffuse(t, x, dw))


@pytest.mark.parametrize(("engine", "tolerance"), [("grid", 1e-3), ("cubature", 1e-6), ("regression", 2)])
def test_each_engine_takes_the_step_even_with_constant_coefficients(engine, tolerance):
    problem = SQUARE.replace(x0=3)
    found = solve(problem, "explicit", 4, engine=engine, forward=drifting)
    assert found.y0[0] == pytest.approx(23**2 + 2**2, abs=tolerance)
    assert found.scheme == "explicit:forward=drifting"


@pytest.mark.parametrize("engine", ["grid", "cubature", "regression"])
def test_a_copy_of_eulers_step_gives_eulers_answer(engine):
    problem = Problem("-y", "sin(x1) + x2", drift=["-x1", "x1"], diffusion=["1", "0.5"])
    own, built_in = (solve(problem, "explicit", 3, engine=engine, forward=step) for step in (plain, "euler"))
    assert own.y0 == pytest.approx(built_in.y0, abs=1e-9)


def test_the_grid_takes_the_mean_of_a_gaussian_step_from_the_step():
    shifted = forward_step(lambda problem, t, x, h, dw: x + h + dw, gaussian=True)
    assert solve(SQUARE, "explicit", 4, forward=shifted).y0[0] == pytest.approx(2, abs=1e-6)


def test_rates_passes_a_right_step_and_not_a_wrong_one():
    wrong = forward_step(lambda problem, t, x, h, dw: x + h + dw)
    problem = Problem("-y", "sin(x)", solution="exp(1.5 (t - T)) sin(x)")
    right, biased = (rates(problem, "implicit", [4, 8, 16, 32], order=1, forward=step) for step in (plain, wrong))
    assert right.claim.verdict == "pass"
    assert biased.claim.verdict == "fail"


def test_a_step_equals_its_name_but_not_another_step_of_that_name():
    geometric = Problem("0", "x", drift="x", diffusion="x", x0=1)
    for name in ("euler", "second-order", "exact"):
        step = load_scheme(f"explicit:forward={name}").forward_step(geometric)
        assert step == name == f"{step}"
        assert step in {name}
    namesake = forward_step(drifting.function, name="euler")
    assert load_scheme("explicit").replace(forward=namesake).forward_step(geometric) is namesake
    assert namesake != euler


def test_the_decorators_of_schemes_take_a_step():
    tamed = taming(lambda f, t, y, z, h: f(t, y, z), forward=drifting)
    stepped = stepper(lambda f, t, y, h, E: (E(y), E.times_increment(y)), forward=drifting)
    assert tamed.forward_step(SQUARE) is stepped.forward_step(SQUARE) is drifting


def test_a_step_in_a_file_is_part_of_the_fingerprint_and_reaches_a_worker(tmp_path):
    file, payloads = tmp_path / "steps.py", []
    for speed in (1, 2):
        file.write_text(SOURCE.format(speed=speed), encoding="utf-8")
        payloads.append(pack(load_scheme(f"explicit:forward={file}:drifting")))
    assert payloads[0].name == "explicit:forward=drifting"
    assert payloads[0].fingerprint != payloads[1].fingerprint
    file.unlink()
    script = (
        "import sys, harness; from harness.workers.payload import unpack; scheme = unpack(sys.stdin.buffer.read());"
        "print(harness.solve(harness.Problem('0', 'x'), scheme, 2).y0[0])"
    )
    worker = subprocess.run([sys.executable, "-c", script], input=payloads[1].content, capture_output=True, check=True)
    assert float(worker.stdout) == pytest.approx(2)


def test_one_of_our_steps_is_the_same_as_its_name():
    by_object, by_name = (pack(load_scheme("inner").replace(forward=step)) for step in (euler, "euler"))
    assert by_object.fingerprint == by_name.fingerprint
    assert unpack(by_object.content).forward_step(SQUARE) is euler


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda problem, t, x, h, dw: (x + dw)[..., 0], {}, "returned shape"),
        (lambda problem, t, x, h, dw: None, {}, "`return` missing"),
        (lambda problem, t, x, h, dw: 1 / 0, {}, r"test_forward_steps.py:\d+: ZeroDivisionError"),
        (lambda problem, t, x, h, dw: x + math.nan, {}, "NaN"),
        (lambda problem, t, x, h, dw: x / (1 - t) ** 0 + dw * np.log(0.6 - t), {}, "<lambda> for X is not finite"),
        (lambda problem, t, x, h, dw: x - x.mean() + dw, {}, "other points"),
        (lambda problem, t, x, h, dw: x + np.random.default_rng().normal(size=x.shape), {}, "is random"),
        (lambda problem, t, x, h, dw: x + 2 * dw, {"gaussian": True}, "declared gaussian"),
        (lambda problem, t, x, h, dw: x + dw, {"refusal": lambda problem: "needs a drift."}, "needs a drift"),
        (lambda problem, t, x, h, dw: x + dw, {"weak_order": 0}, "weak_order must be"),
        (lambda problem, t, x, h, dw: x + dw, {"gausian": True}, "Did you mean 'gaussian'"),
        (lambda problem, x, t, h, dw: x + dw, {}, "in that order"),
        (lambda t, x, h, dw: x + dw, {}, "in that order"),
    ],
)
def test_a_bad_step_is_named(function, options, message):
    with pytest.raises(InputError, match=message):
        solve(SQUARE, "explicit", 4, forward=forward_step(function, **options))


def test_a_false_promise_about_sigma_is_refused():
    step = forward_step(lambda problem, t, x, h, dw: x + dw[..., :1], through_sigma=True)
    with pytest.raises(InputError, match="declared through_sigma"):
        solve(Problem("0", "x", diffusion=[["1", "1"]]), "explicit", 2, forward=step)


@pytest.mark.parametrize(
    ("given", "message"),
    [(plain.function, "Put @forward_step above"), ("missing.py:mine", "cannot open"), (":mine", "neither")],
)
def test_what_is_no_step_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        solve(SQUARE, "explicit", 4, forward=given)
