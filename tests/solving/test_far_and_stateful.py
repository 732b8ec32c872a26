"""Terminal values that live in the tail, and steppers that store arrays."""

import math

import pytest

from harness import Grid, InputError, Problem, solve, stepper


def test_a_terminal_value_that_lives_in_the_tail():
    found = solve(Problem("0", "exp(8x)"), "explicit", 16)
    assert found.y0 == pytest.approx([math.exp(32)], rel=1e-5)
    assert (
        "is off" not in found.reason
    )  # no sample of paths goes that far, so the residual test cannot speak against it


def test_on_the_mesh_only_the_splines_error_is_left_of_such_a_value():
    """That error is of fourth order, whereas a mesh that missed the tail would be off by most of Y0."""
    problem = Problem("0", "exp(8x)", drift="1e-30 sin(x)")
    coarse, usual = (abs(solve(problem, "explicit", 16, engine=Grid(r)).y0[0] / math.exp(32) - 1) for r in (0.5, 1))
    assert usual < min(1e-3, coarse / 10)


def test_a_step_too_long_for_the_tail_gets_a_warning():
    assert "more steps" in solve(Problem("0", "exp(8x)"), "explicit", 1).reason


def test_a_stepper_that_stores_arrays_is_kept_off_the_grid():
    stored = {}

    @stepper
    def two_step(f, t, y, h, E):
        z = E.times_increment(y)
        drift = E(f(t, y, z))
        follows = abs(stored.get("t", -9) - t - h) < 1e-12
        step = 1.5 * drift - 0.5 * E(stored["drift"]) if follows else drift
        stored.update(t=t, drift=drift)
        return E(y) + h * step, z

    assert solve(Problem("-y", "x^2"), two_step, 4).y0 == pytest.approx([0.364746], abs=0.008)
    with pytest.raises(InputError, match="stores arrays between calls"):
        solve(Problem("-y", "x^2"), two_step, 4, engine="grid")
