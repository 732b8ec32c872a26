"""Steps that read more than Y_{i+1}: their values, their orders, and the mistakes that they invite."""

from pathlib import Path

import numpy as np
import pytest

from harness import Grid, InputError, Problem, Regression, check, load_scheme, solve, stepper
from harness.solving.regression import engine
from schemes.second_order import heun

EXAMPLES = Path(__file__).parents[2] / "examples"
MULTISTEP, TAMED_HEUN = (load_scheme(str(EXAMPLES / name)) for name in ("multistep_forward.py", "tamed_heun.py"))
SECOND_ORDER = ["crank-nicolson", "heun", "adams-bashforth"]
SMOOTH = Problem("y - y^3 + sin(z)/2", "sin(x)", x0=0.5)
TRUE_VALUES = np.array([0.7268404919, 0.4140419460])  # by Fourier series


def values(*arguments, **options):
    found = solve(*arguments, **options)
    return np.array([*found.y0, *found.z0.ravel()])


def manufactured(solution="sin(x + t)", **keys):
    return Problem("-y^3 + sin(z1)/2", solution=solution, manufacture=True, **keys)


def orders(problem, scheme, steps=16, **options):
    """Those of Y0 and Z0 from `steps` to twice as many."""
    runs = [solve(problem, scheme, count, **options) for count in (steps, 2 * steps)]
    coarse, fine = (np.array([run.y0_distance, np.linalg.norm(run.z0 - run.z0_stated)]) for run in runs)
    return np.log2(coarse / fine)


@pytest.mark.parametrize(
    ("scheme", "steps", "expected"),
    [
        ("crank-nicolson", 8, (0.727398807, 0.420965533)),
        ("crank-nicolson", 32, (0.726873847, 0.414421832)),
        ("crank-nicolson", 128, (0.726842570, 0.414065335)),
        ("heun", 8, (0.727396138, 0.427458412)),
        ("heun", 32, (0.726869410, 0.414907893)),
        ("heun", 128, (0.726842188, 0.414094667)),
    ],
)
def test_values_computed_by_fourier_series(scheme, steps, expected):
    assert values(SMOOTH, scheme, steps) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("scheme", SECOND_ORDER)
def test_order_two_in_y_and_z(scheme):
    coarse, fine = (np.abs(values(SMOOTH, scheme, steps) - TRUE_VALUES) for steps in (64, 128))
    assert np.log2(coarse / fine) == pytest.approx([2, 2], abs=0.15)


@pytest.mark.parametrize("scheme", SECOND_ORDER)
def test_order_two_with_a_driver_in_t_and_x_on_a_graded_grid(scheme):
    assert (orders(manufactured(x0=0.3, drift=0.4), scheme, grading=1.5) > 1.8).all()


@pytest.mark.parametrize(
    ("keys", "forward"),
    [
        ({"drift": "0.3 x", "diffusion": "0.4 x", "x0": 1}, None),
        ({"drift": "0.3 x", "diffusion": "0.4 x", "x0": 1}, "second-order"),
        ({"drift": "cos(x + t)", "diffusion": "0.6 + sin(x - t)/4"}, None),
    ],
)
def test_a_better_step_for_x_shows_the_order_that_eulers_hides(keys, forward):
    problem, coarse = manufactured(**keys), Grid(0.5)
    assert orders(problem, "crank-nicolson", forward=forward, engine=coarse) == pytest.approx([2, 2], abs=0.2)
    assert (orders(problem, "crank-nicolson", forward="euler", engine=coarse) < 1.4).all()


@pytest.mark.parametrize("engine", [None, Regression(40_000)], ids=["grid", "regression"])
def test_the_exact_step_prices_a_call_in_one_step(engine):
    call = Problem("0", "max(x - 100, 0)", diffusion="0.2 x", x0=100)
    found = solve(call, "explicit", 1, forward="exact", engine=engine)
    assert found.y0 == pytest.approx(7.96556746, abs=3 * found.y0_standard_error[0] if engine else 1e-7)


@pytest.mark.parametrize(
    ("diffusion", "forward", "message"),
    [(["x1", "1"], "exact", "exact step only if"), (["1", "sin(x1)"], "second-order", "do not commute")],
)
def test_a_step_for_x_that_does_not_exist_is_refused(diffusion, forward, message):
    with pytest.raises(InputError, match=message):
        solve(Problem("-y", "x1", diffusion=diffusion), "heun", 2, forward=forward)


@pytest.mark.parametrize("scheme", ["adams-bashforth", MULTISTEP], ids=lambda s: getattr(s, "name", s))
def test_regression_is_compiled_and_agrees_with_numpy_and_the_grid(scheme, monkeypatch):
    problem, settings = manufactured(x0=0.3), {"paths": 40_000, "grading": 1.5}
    fused = solve(problem, scheme, 6, **settings)
    monkeypatch.setattr(engine, "FUSE_FROM_PATHS", 10**9)
    assert fused.compiled, fused.not_compiled
    assert values(problem, scheme, 6, **settings) == pytest.approx([*fused.y0, *fused.z0[0]], abs=1e-9)
    assert values(problem, scheme, 6, grading=1.5) == pytest.approx([*fused.y0, *fused.z0[0]], abs=0.03)


def test_a_system_in_two_dimensions():
    problem = Problem(
        ["y2 + z1_2/2", "-y1^3"], solution=["sin(x1 + t) cos(x2)", "cos(x1 - x2)"], manufacture=True, x0=[0.3, 0.1]
    )
    assert (orders(problem, "adams-bashforth", 4, engine=Grid(0.5)) > 1.5).all()


def test_with_exact_expectations_the_multistep_scheme_is_the_explicit_one():
    assert values(SMOOTH, MULTISTEP, 8) == pytest.approx(values(SMOOTH, "explicit", 8), abs=1e-10)


def test_taming_keeps_heun_finite():
    assert solve("cubic:x0=3", "heun", 6).status == "exploded"
    assert solve("cubic:x0=3", TAMED_HEUN, 6).status == "ok"


def test_the_grid_refuses_what_only_a_path_can_tell():
    @stepper
    def squares_a_sum(f, t, y, h, E, later):
        total = later.kept.get("total", y)
        return E(total**2), E.times_increment(y), {"total": total + h}

    with pytest.raises(InputError, match="not linear"):
        solve(SMOOTH, squares_a_sum, 3)
    # E[(sin X_T + 2h)²], which the mean of the sum would get wrong.
    exact = (1 - np.cos(1) * np.exp(-2)) / 2 + 4 / 3 * np.sin(0.5) * np.exp(-0.5) + 4 / 9
    assert solve(SMOOTH, squares_a_sum, 3, paths=9000).y0 == pytest.approx(exact, abs=0.03)


def test_a_scheme_may_set_the_terminal_z():
    @stepper(terminal_z=lambda f, z, h: 0 * z + 3)
    def hands_z_on(f, t, y, h, E, later):
        return E(y), E(later.z)

    assert solve(SMOOTH, hands_z_on, 3).z0 == pytest.approx(3)
    assert solve(SMOOTH, hands_z_on, 3, paths=500).z0 == pytest.approx(3)


@pytest.mark.parametrize(
    ("terminal", "scheme", "warns"),
    [
        ("sign(x - 0.1)", "crank-nicolson", True),
        ("3 x - sign(x - 0.1)/20", "crank-nicolson", True),
        ("abs(x)", "crank-nicolson", False),
        ("sign(x - 0.1)", "heun", False),
    ],
)
def test_a_jump_that_z_never_recovers_from_gets_a_warning(terminal, scheme, warns):
    assert ("g has a jump" in solve(Problem("sin(z)", terminal), scheme, 3).reason) == warns


@pytest.mark.parametrize(("kept", "message"), [({"count": 1.0}, "'count' has shape"), ([], "must be a dict")])
def test_what_cannot_be_kept_is_named(kept, message):
    with pytest.raises(InputError, match=message):
        solve(SMOOTH, stepper(lambda f, t, y, h, E, later: (E(y), E.times_increment(y), kept)), 2)


def test_a_parameter_named_later_stays_a_parameter():
    scheme = stepper(lambda f, t, y, h, E, later=2.0: (E(y) * later, E.times_increment(y)))
    assert solve(Problem("0", "1"), scheme, 2).y0 == pytest.approx(4)


def test_the_rows_on_one_step_say_why_they_do_not_apply():
    report = check("cubic", "crank-nicolson")
    for name in ("MartingaleRepresentation", "SizeEstimate", "Stability", "Moments", "Comparison", "Positivity"):
        assert report[name].verdict == "not-applicable"
        assert "takes `later`" in report[name].reason
    assert not report.failed


def test_a_claimed_order_is_validated():
    assert [stepper(heun, order=order).order for order in (None, 2, [2, 1.5])] == [None, 2, (2, 1.5)]
    for order in (0, True, "2", (1, 2, 3), np.nan, (2, -1)):
        with pytest.raises(InputError, match="order must be"):
            stepper(heun, order=order)
