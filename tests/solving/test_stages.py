"""Stages, the values of later nodes, starting values, tamings of steppers, and split drivers."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import harness
from harness import InputError, Problem, load_scheme, rates, runge_kutta, solve_implicit, stepper, taming
from harness.model.fingerprint import fingerprint
from harness.model.problems.definition import definition
from harness.solving.backward import march
from harness.solving.runs import start_run
from harness.solving.single_run import run_once

PUBLISHED = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "published_schemes.py"))
SMOOTH = Problem("y - y^3 + sin(z)/2", "sin(x)", x0=0.5, name="smooth")
PARTS = {"stiff": "y - y^3", "rest": "sin(z)/2"}
# Its driver reads t and x too, through the source term.
WAVE = Problem(PARTS, solution="0.8 sin(x + t)", manufacture=True, x0=0.5, name="wave")
WAVE_WITHOUT_Z = WAVE.replace(driver="y - y^3")
GRID = harness.Grid()


def start_values(problem, scheme, steps, engine=GRID):
    """Y0 and Z0 as one vector."""
    solution = run_once(problem, load_scheme(scheme), steps, engine)
    return np.append(solution.y0, solution.z0)


def orders_on_wave(scheme, problem=WAVE, steps=(12, 24)):
    """The observed order of the largest error in Y, and in Z, at the states near 0 of one slice."""
    errors = []
    for count in steps:
        run = start_run(GRID, problem, load_scheme(scheme), count)
        (current,) = (current for current in march(run) if current.index == count // 4)
        phase = current.x + run.grid.times(count)[current.index]
        near = np.abs(current.x[:, 0]) < 2
        gaps = (current.y - 0.8 * np.sin(phase), current.z()[..., 0] - 0.8 * np.cos(phase))
        errors.append([np.abs(gap[near]).max() for gap in gaps])
    return np.log2(np.divide(*errors))


@pytest.mark.parametrize(
    ("scheme", "steps", "expected"),
    [
        ("midpoint", 4, (0.727980006, 0.422046389)),
        ("midpoint", 16, (0.726902160, 0.414352830)),
        ("runge-kutta-3", 4, (0.726996550, 0.413901908)),
        ("runge-kutta-3", 16, (0.726841086, 0.414027913)),
        (PUBLISHED["heun_3"], 4, (0.726996550, 0.413901908)),
        ("adams-bashforth-3:start=exact", 4, (0.729434371, 0.431569145)),
        ("adams-bashforth-3:start=exact", 16, (0.727052435, 0.414301798)),
    ],
)
def test_the_schemes_give_what_fourier_series_give(scheme, steps, expected):
    assert start_values(SMOOTH, scheme, steps) == pytest.approx(expected, abs=1e-8)


@stepper(starting_values=1, start="exact")
def zhao_zhang_ju(f, t, y, h, E, later):
    """Adams–Moulton quadrature of both reference equations."""
    near, far = later.steps
    from_f = h * E.times_increment(8 * near.f - 2 * far.f)
    z = (E(4 * near.z + far.z) + from_f) / 5
    return solve_implicit(f, t, E(y + h * (8 * near.f - far.f) / 12), z, 5 * h / 12), z


@stepper(starting_values=1, start="heun")
def evaluates_once(f, t, y, h, E, later):
    """A predictor–corrector that keeps the driver at the predicted value."""
    near, far = (node.kept.get("F", node.f) for node in later.steps)
    predicted = y + h * (3 * near - far) / 2
    z = E.times_increment(predicted)
    F = f(t, E(predicted), z)
    return E(y + h / 2 * near) + h / 2 * F, z, {"F": F}


@stepper(stages=[1 / 2], starting_values=1, start="exact")
def hybrid(f, t, y, h, E, later):
    """Adams–Bashforth to the middle of the step, and a parabola through that stage for the whole step."""
    near, far = later.steps
    if later.stage == 1:
        total = y + h * (5 * near.f - far.f) / 8
    else:
        total = y + h * (20 * later.stages[1].f - 3 * near.f + far.f) / 18
    return E(total), E.times_increment(total)


GAMMA = 1 - 0.5**0.5
CLASSICAL = runge_kutta([[], [1 / 2], [0, 1 / 2], [0, 0, 1]], [1 / 6, 1 / 3, 1 / 3, 1 / 6], name="classical")


@pytest.mark.parametrize(
    ("scheme", "problem", "order"),
    [
        (PUBLISHED["zhao_fu_zhou"].replace(start="exact"), WAVE, 3),
        (PUBLISHED["predictor_corrector"].replace(start="exact"), WAVE, 3),
        (PUBLISHED["imex"], WAVE, 2),
        (PUBLISHED["implicit_3"], WAVE_WITHOUT_Z, 3),
        (zhao_zhang_ju, WAVE_WITHOUT_Z, 2),
        (evaluates_once, WAVE, 2),
        (hybrid, WAVE, 3),
        pytest.param(load_scheme("adams-bashforth-3:grading=1.5"), WAVE, 3, marks=pytest.mark.thorough),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_a_published_scheme_has_its_order(scheme, problem, order):
    assert orders_on_wave(scheme, problem).min() > order - 0.35


def test_uneven_and_implicit_stages_keep_their_order():
    ralston = runge_kutta([[], [1 / 2], [0, 3 / 4]], [2 / 9, 1 / 3, 4 / 9])
    diagonally_implicit = runge_kutta([[GAMMA], [1 - GAMMA, GAMMA]], [1 - GAMMA, GAMMA])
    assert orders_on_wave(ralston, steps=(4, 8)).min() > 2.65
    assert orders_on_wave(diagonally_implicit, steps=(4, 8)).min() > 1.65


def test_the_classical_method_keeps_order_4_in_y_only_if_f_ignores_z():
    assert orders_on_wave(CLASSICAL, WAVE_WITHOUT_Z, (4, 8))[0] == pytest.approx(4, abs=0.3)
    assert orders_on_wave(CLASSICAL, WAVE)[0] == pytest.approx(2, abs=0.3)


def test_h_spans_from_now_to_the_time_of_each_term():
    """For Brownian X every span gives the same. For Ornstein and Uhlenbeck's, a longer one gives less."""

    def state(f, t, y, z, h):
        return f.x + 0 * y

    @stepper(starting_values=2, start="self")
    def slope_of_last(f, t, y, h, E, later):
        return E(y), E.times_increment(later.steps[-1].value(state))

    problem = Problem("0", "x", drift="-x")
    steps = 8
    # With Euler's step for X, X_u holds the j-th increment before it with the factor (1 − h)^j.
    expected = np.mean((1 - 1 / steps) ** np.arange(3))
    assert start_values(problem, slope_of_last.replace(forward="euler"), steps)[1] == pytest.approx(expected, abs=1e-7)


def test_z_of_a_later_node_can_be_multiplied_by_h():
    @stepper(starting_values=1, start="exact")
    def second_derivative(f, t, y, h, E, later):
        gamma = E.times_increment(later.steps[1].z)
        return E(y), gamma[..., 0]

    problem = Problem("0", solution="x^2 + T - t")
    assert start_values(problem, second_derivative, 2)[1] == pytest.approx(2)


class EvenPoints(harness.PointEngine):
    def points(self, problem, times, index):
        return problem.start + np.linspace(-8, 8, 161)[:, None]


@pytest.mark.parametrize("scheme", ["midpoint", "runge-kutta-3", "adams-bashforth-3"])
@pytest.mark.parametrize(
    ("engine", "tolerance"), [(harness.Cubature(), 2e-5), (EvenPoints(), 2e-5), (harness.Regression(8000), 0.04)]
)
def test_every_engine_agrees_with_the_grid(scheme, engine, tolerance):
    assert start_values(SMOOTH, scheme, 4, engine) == pytest.approx(start_values(SMOOTH, scheme, 4), abs=tolerance)


def test_a_run_shows_whole_steps_and_counts_every_stage():
    run = start_run(harness.Regression(1000, 4), SMOOTH, load_scheme("runge-kutta-3:grading=2"), 5)
    assert [current.index for current in march(run)] == [5, 4, 3, 2, 1, 0]
    assert run.counts.driver_evaluations == 3 * 5 * 1000


def test_an_obstacle_binds_at_whole_steps_only():
    """With f = 0 the stages change nothing, unless they are reflected."""
    problem = Problem("0", "max(1 - exp(x), 0)", obstacle="max(1 - exp(x), 0)")
    for engine in (harness.Grid(), EvenPoints()):
        with_stages = start_values(problem, "runge-kutta-3", 2, engine)[0]
        on_two_steps, on_six = (start_values(problem, "explicit", steps)[0] for steps in (2, 6))
        assert abs(with_stages - on_two_steps) < abs(on_six - on_two_steps) / 5


@stepper(order=3)
def three_steps(f, t, y, h, E, later):
    """Adams–Bashforth of order 3. It declares no starting values, and starts itself by Euler's step."""
    F, kept = later.f(t + h, y, later.z), later.kept
    carried = y + h * F
    if "F2" in kept:
        carried = y + h * (23 * F - 16 * kept["F1"] + 5 * kept["F2"]) / 12
    keep = {"F1": E(F)} | ({"F2": E(kept["F1"])} if kept else {})
    return E(carried), E.times_increment(carried), keep


def test_a_scheme_that_keeps_its_own_history_takes_a_start():
    found = start_values(SMOOTH, three_steps.replace(start="exact"), 16)
    assert found == pytest.approx((0.727052435, 0.414301798), abs=1e-8)


def test_rates_says_that_the_start_is_the_cause():
    claim = rates(WAVE, three_steps, [16, 32, 64]).claim
    assert claim.verdict == "fail"
    assert "The start is the cause" in claim.reason
    assert "With 2 exact starting value(s) (start=exact): Y reaches order 3" in claim.reason


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("scheme", "order", "cause"),
    [
        ("adams-bashforth-3", 4, "The start does not explain it"),
        ("midpoint:taming=multiplicative-c:alpha=1", 2, "The taming is the cause"),
    ],
)
def test_rates_blames_only_what_is_to_blame(scheme, order, cause):
    claim = rates(WAVE, scheme, [16, 32, 64, 128], order=order).claim
    assert claim.verdict == "fail"
    assert cause in claim.reason


def test_finer_starting_steps_shrink_the_error_of_the_start():
    exact = start_values(WAVE, "adams-bashforth-3:start=exact", 8)
    coarse, fine = (start_values(WAVE, f"adams-bashforth-3:start=implicit,start_substeps={r}", 8) for r in (2, 8))
    assert abs(coarse - exact)[0] / abs(fine - exact)[0] == pytest.approx(4, rel=0.15)
    by_function = load_scheme("adams-bashforth-3").replace(start="implicit", start_substeps=lambda h: round(1 / h))
    assert start_values(WAVE, by_function, 8) == pytest.approx(fine)


def test_a_run_of_exact_starting_values_alone_says_so():
    assert "took no step of its own" in harness.solve(WAVE, "adams-bashforth-3:start=exact", 2).reason


@pytest.mark.parametrize("scheme", ["heun", "midpoint", "runge-kutta-3", "adams-bashforth-3"])
def test_a_taming_stops_the_explosion(scheme):
    problem = Problem("-y^3", "4 x", x0=1)
    assert run_once(problem, load_scheme(scheme), 8, GRID).status == "exploded"
    assert 0 < start_values(problem, f"{scheme}:taming=inner", 8)[0] < 2


def test_a_taming_gets_the_whole_step_and_reaches_implicit_stages():
    @taming
    def shifted(f, t, y, z, h):
        return f(t, y, z) - h * y

    scheme = PUBLISHED["implicit_3"]
    same_driver = SMOOTH.replace(driver="y - y^3 + sin(z)/2 - y/4")
    assert start_values(SMOOTH, scheme.replace(taming=shifted), 4) == pytest.approx(
        start_values(same_driver, scheme, 4)
    )


@pytest.mark.parametrize("stiff", ["y - y^3", lambda y: y - y**3])
def test_a_split_driver_is_the_sum_of_its_parts(stiff):
    split = SMOOTH.replace(driver=PARTS | {"stiff": stiff})
    assert start_values(split, "implicit", 4) == pytest.approx(start_values(SMOOTH, "implicit", 4))
    f = harness.Driver(split, split.start)
    assert {name: part.degree for name, part in f.parts.items()} == {"stiff": 3, "rest": 1}


def test_a_step_can_be_implicit_in_the_stiff_part_alone():
    problem = Problem({"stiff": "-200 y", "rest": "200 + sin(z)"}, "1 + sin(x)")
    assert start_values(problem, PUBLISHED["imex"].replace(start="implicit"), 8)[0] == pytest.approx(1, abs=1e-4)
    assert run_once(problem, load_scheme("adams-bashforth"), 8, GRID).status == "exploded"


def test_a_saved_run_tells_splits_and_tableaux_apart():
    one, other = (SMOOTH.replace(driver={"a": a, "b": b}) for a, b in [("y", "-y^3"), ("2 y", "-y - y^3")])
    assert definition(one)["driver"] == definition(other)["driver"]
    assert definition(one) != definition(other)
    assert not [key for key in definition(SMOOTH) if key.startswith("driver.")]
    assert fingerprint(runge_kutta([[], [0.5]], [0, 1])) != fingerprint(runge_kutta([[], [0.5]], [0.1, 0.9]))


def define(step, **options):
    return stepper(lambda f, t, y, h, E, later: step(f, y, E, later), **options)


def plain(f, y, E, later):
    return E(y), E.times_increment(y)


def result(value, E):
    return E(value), E.times_increment(value)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: define(plain, stages=[0.7, 0.3]), "must not decrease"),
        (lambda: define(plain, stages=[1.5]), r"lie in \(0, 1\]"),
        (lambda: define(plain, starting_values=2), "say how they are made"),
        (lambda: stepper(lambda f, t, y, h, E: None, stages=[0.5]), "sixth argument"),
        (lambda: taming(lambda f, t, y, z, h: None, start="exact"), "unknown option"),
        (lambda: "heun:start=exact", "no need of starting values"),
        (lambda: "adams-bashforth-3:start=exakt", "must be exact, self or a scheme"),
        (lambda: "midpoint:taming=heun", "must be a @taming"),
        (lambda: PUBLISHED["imex"], "is not split"),
        (lambda: runge_kutta([[0.25, 0.1], [0.5, 0.25]], [0.5, 0.5]), "above the diagonal"),
        (lambda: runge_kutta([[], [0.5]], [1]), "needs 2 weights"),
        (lambda: define(lambda f, y, E, later: result(later.steps[0].y, E)), "needs the option"),
        (lambda: define(lambda f, y, E, later: result(np.sin(y), E), stages=[0.5]), "node.value"),
        (lambda: define(lambda f, y, E, later: result(f(0, y, 0), E), stages=[0.5]), "node.value"),
        (lambda: define(lambda f, y, E, later: result(later.f(0, y, 0), E), stages=[0.5]), "no later.f"),
        (lambda: define(lambda f, y, E, later: (y, E.times_increment(y)), stages=[0.5]), "must return an array"),
        (
            lambda: define(
                lambda f, y, E, later: result(later.stages[0].value(lambda f, t, y, z, h: y), E), stages=[0.5]
            ),
            "outside the step",
        ),
    ],
)
def test_a_mistake_is_refused_with_its_cause(make, message):
    with pytest.raises(InputError, match=message):
        harness.solve(SMOOTH, make(), 4)


def test_exact_starting_values_need_a_reference():
    problem = Problem("-y^3", "sin(sum(x))", dimension=3)
    with pytest.raises(InputError, match="start=exact needs the true solution"):
        harness.solve(problem, "adams-bashforth-3:start=exact", 4, paths=1000)


@pytest.mark.thorough
def test_midpoint_has_order_2_in_four_dimensions():
    front = Problem("y - y^3", solution="1/(1 + exp(sum(x)/2 - 1.5*(T - t)))", dimension=4)
    assert rates(front, "midpoint").claim.verdict == "pass"
