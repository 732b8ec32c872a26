"""Outside solvers that return y(t, x) and z(t, x): their errors along paths, their residual and their verdict."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr

from harness import InputError, Problem, Run, audit, compare, solve, solver

EXAMPLE = Path(__file__).parents[2] / "examples" / "neural_network.py"
# With s = sum(x)/2, which is a Brownian motion, u = e^(t − 1) sin s. The driver does not read z.
HIDDEN = Problem("-y/2", "sin(sum(x)/2)", dimension=4, x0=0.5, name="hidden")
STATED = HIDDEN.replace(solution="exp(t - 1)*sin(sum(x)/2)", name="stated")
Y0 = math.sin(1) / math.e
# E ∫ |Z|² dt = ∫ e^(2t − 2) (1 + e^(−2t) cos 2)/2 dt.
SIZE_OF_Z = math.sqrt((1 - math.exp(-2)) / 4 + math.exp(-2) * math.cos(2) / 2)


def true_y(t, x):
    return np.exp(t - 1) * np.sin(x.sum(axis=-1) / 2)


def true_z(t, x):
    return np.exp(t - 1) * np.cos(x.sum(axis=-1, keepdims=True) / 2) * np.full(4, 0.5)


def audited(returned, problem, **settings):
    return audit(solver(lambda problem, steps, seed: returned), problem, steps=[8], seeds=[0], **settings)


def test_errors_over_the_path_are_those_put_in():
    result = audited((lambda t, x: true_y(t, x) + 0.02 * t, lambda t, x: true_z(t, x) + 0.01 * t), STATED)
    assert result.functions["error_path_y"] == pytest.approx(0.02, rel=0.001)
    assert result.functions["error_path_z"] == pytest.approx(0.02 / math.sqrt(3), rel=0.001)
    assert result.functions["variation"] == pytest.approx(SIZE_OF_Z, rel=0.06)
    assert (result.verdict, result.limit["verdict"], result.estimate) == ("pass", "not-applicable", None)


def test_y_alone_gets_its_z_by_differences_even_in_single_precision():
    result = audited(lambda t, x: true_y(t, x).astype(np.float32), STATED)
    assert result.functions["error_path_z"] < 1e-4
    assert result.verdict == "pass"


@pytest.mark.parametrize("problem", [HIDDEN, STATED], ids=lambda problem: problem.name)
def test_the_right_y0_with_no_z_is_found_out_though_f_does_not_read_z(problem):
    result = audited((true_y, lambda t, x: 0), problem)
    assert result.failed
    assert result.functions["residual"] == pytest.approx(SIZE_OF_Z, rel=0.06)
    assert result.levels[0]["error_y0"] < 1e-3
    assert audited((lambda t, x: Y0, lambda t, x: 0), problem).failed


def test_a_gap_at_the_horizon_belongs_to_the_residual():
    # y = x + 3 and z = 1 solve the equation at every time before the horizon.
    line = Problem("0", "x", solution="x")
    result = audited((lambda t, x: x + 3, lambda t, x: 1), line)
    assert result.functions["residual"] == pytest.approx(3, rel=1e-6)
    assert result.failed


@pytest.mark.parametrize(("error", "verdict"), [(0.01, "pass"), (-0.1, "fail")])
def test_the_error_in_y0_is_estimated_with_no_reference(error, verdict):
    result = audited((lambda t, x: (1 + error) * true_y(t, x), true_z), HIDDEN)
    estimate = result.estimate
    assert abs(estimate["error"][0] - error * Y0) <= estimate["accuracy"] < abs(error * Y0)
    assert (result.verdict, result.norm, result.limit["true_y0"]) == (verdict, "estimated error in Y0", None)


def test_the_doubt_of_y0_is_in_per_cent_as_its_limit_is():
    result = audited((true_y, true_z), HIDDEN, true_y0=1.01 * Y0, accuracy=0.0303 * Y0)
    assert "or 0.99% ± 3%; a pass needs it to be surely within 2%" in result.reason


def test_a_solver_that_still_converges_does_not_fail():
    def coarse(problem, steps, seed):
        return lambda t, x: (1 + 1 / steps) * true_y(t, x)

    def stuck(problem, steps, seed):
        return lambda t, x: 1.125 * true_y(t, x)

    results = [audit(solver(function), STATED, steps=[4, 8], seeds=[0]) for function in (coarse, stuck)]
    assert [result.verdict for result in results] == ["inconclusive", "fail"]
    assert "add finer levels" in results[0].reason
    assert "verdict" in {
        found.kind for found in compare(*(Run.of(audited(y, STATED)) for y in (true_y, stuck(0, 0, 0)))).regressions
    }


def test_each_run_is_examined_before_the_next_changes_its_network():
    network = {}

    @solver
    def reusing(problem, steps, seed):
        network["offset"] = 1 / steps
        return lambda t, x: true_y(t, x) + network["offset"], true_z

    levels = audit(reusing, STATED, steps=[4, 8], seeds=[0]).levels
    assert [level["error_path_y"] for level in levels] == pytest.approx([1 / 4, 1 / 8])


def test_a_system_with_two_functions():
    problem = Problem(["-y_2", "y_1"], ["x_1", "x_2"], dimension=3, x0=1)

    def rotation(t):
        return np.array([[np.cos(1 - t), -np.sin(1 - t), 0], [np.sin(1 - t), np.cos(1 - t), 0]])

    result = audited((lambda t, x: x @ rotation(t).T, lambda t, x: np.tile(rotation(t), (len(x), 1, 1))), problem)
    assert result.verdict == "pass"
    assert result.estimate["y0_corrected"] == pytest.approx(rotation(0).sum(axis=1), abs=1e-3)


@pytest.mark.thorough
def test_the_exact_solution_for_a_digital_passes():
    problem = Problem("0", "where(x_1 > 0, 1, 0)", dimension=3)
    assert audited(lambda t, x: ndtr(x[:, 0] / math.sqrt(1 - t)), problem).verdict == "pass"


def test_functions_that_are_not_finite_get_no_verdict():
    result = audited((lambda t, x: np.where(t < 0.5, true_y(t, x), np.nan), true_z), STATED)
    assert result.verdict == "inconclusive"
    assert "not finite" in str(result)
    assert audited(lambda t, x: np.nan, HIDDEN).failed


@pytest.mark.parametrize(
    ("returned", "problem", "message"),
    [
        ((true_y, true_y), STATED, r"z\(t, x\) must have the shape \(1, 1, 4\)"),
        (lambda t, x: x[0, :1], STATED, r"y\(t, x\) must have the shape"),
        (lambda t, x: None, STATED, "is a `return` missing"),
        (lambda x: x, STATED, "TypeError"),
        ((0.3, true_z), STATED, "a function and a value"),
        (true_y, None, "only with --problem"),
        (0.3, HIDDEN, "is not known"),
    ],
)
def test_mistakes_in_functions_are_named(returned, problem, message):
    with pytest.raises(InputError, match=message):
        audited(returned, problem)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["undertrained", "no_z"])
def test_the_example_tells_poor_networks_from_the_trained_one(name):
    """That one passes as the example's own command."""
    result = audit(f"{EXAMPLE}:{name}", f"{EXAMPLE}:hjb", steps=[20], seeds=[0])
    assert result.failed
    assert result.levels[0]["y0"][0] == pytest.approx(4.59016, rel=0.01)
    assert abs(result.estimate["y0_corrected"][0] - 4.59016) <= result.estimate["accuracy"]


def test_functions_for_each_step_are_not_called_at_the_horizon():
    times = np.arange(20) / 20
    returned = lambda t, x: true_y(times[int(20 * t)], x), lambda t, x: true_z(times[int(20 * t)], x)
    assert audited(returned, STATED).verdict == "pass"


@pytest.mark.parametrize("dates", [[0.3], [0.01, 0.011, 0.012, 0.9991, 0.9992], np.arange(1, 50) / 50])
def test_the_residual_stops_at_every_exercise_date(dates):
    """With no noise in L or g, the best date is known: Y0 is the highest value of the obstacle at any date."""
    problem = Problem("0", "0*x_1", obstacle="t*(1 - t)", exercise=list(dates), dimension=3)

    def y(t, x):
        return max([date * (1 - date) for date in dates if date > t], default=0.0)

    result = audited((y, lambda t, x: 0), problem)
    assert result.estimate["y0_corrected"] == pytest.approx([y(0, None)], abs=1e-12)
    assert result.verdict == "pass"


def test_a_solve_with_exercise_dates_passes_its_residual_test():
    solution = solve("bermudan", "implicit", 64)
    assert solution.warnings == ()
    assert abs(solution.residual.y0_corrected[0] - 0.1064343) <= solution.residual.doubt < 0.002
