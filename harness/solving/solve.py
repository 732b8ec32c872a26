"""One run of a scheme on a problem, with an estimate of the error in Y0 on request."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from harness.errors import InputError, require_integer
from harness.model.loading import ProblemLike, SchemeLike, load_problem, load_scheme
from harness.model.problems.forward import ForwardLike
from harness.model.problems.problem import Problem
from harness.model.schemes.dry_run import dry_run
from harness.model.schemes.scheme import Scheme
from harness.solving.assessment import assessed_run
from harness.solving.engines import EngineLike, choose_engine
from harness.solving.kept import keep_solution
from harness.solving.reference.true_values import stated_values
from harness.solving.run_warnings import RunWarning, WarningKind
from harness.solving.solution import Solution as Solution
from harness.solving.step_counts import require_steps


def solve(
    problem: ProblemLike,
    scheme: SchemeLike,
    steps: int | None = None,
    *,
    engine: EngineLike = None,
    paths: int | None = None,
    basis: int | None = None,
    seed: int | None = None,
    replications: int = 1,
    estimate_error: bool = False,
    grading: float | None = None,
    times: Sequence[float] | str | None = None,
    forward: ForwardLike | None = None,
    keep: bool = False,
) -> Solution:
    """Run a scheme on a problem, and give Y0 and Z0. Y0 is tested by its residual, and a warning says if it is off.

    Parameters
    ----------
    problem, scheme
        Each is an object, a name or a file.
    steps
        N. With `times` it may be left out.
    engine
        "grid", "regression", "cubature", an `Engine`, or one's own as "file.py:name". By default the grid up to
        d = 2, and regression beyond.
    paths, basis, seed
        Regression's paths, basis functions and seed. Giving either of the first two selects regression.
    replications
        Average this many regressions on independent paths, and take the standard error from their spread.
    estimate_error
        Spend more work on `y0_error`, an estimate of the distance from the true Y0.
    grading, times
        Steps that shrink towards the horizon, by this exponent; or a list of times.
    forward
        The step for X: "euler", "tamed", "second-order", "splitting", "exact", "best", a `forward_step`, or
        `file.py:name`.
    keep
        Also keep Y and Z as functions of x at every time of the grid.

    Returns
    -------
    Solution
        An explosion is a result, not an exception.

    Examples
    --------
    >>> harness.solve("cubic-z", "implicit", 10).y0.round(4)
    array([0.682])
    """
    replications = require_integer("replications", replications, 1, 10_000)
    problem = load_problem(problem)
    scheme = load_scheme(scheme).discretised(grading, times, forward)
    steps = _step_count(problem, scheme, steps)
    chosen = choose_engine(problem, engine, seed, [scheme], paths=paths, basis=basis).for_y0(problem)
    dry_run(problem, scheme, steps)
    solution = assessed_run(problem, scheme, steps, chosen, replications, estimate_error)
    step_for_x = scheme.forward_step(problem)
    solution = dataclasses.replace(solution, forward=step_for_x.name, forward_reason=scheme.forward_reason(problem))
    if solution.status != "ok":
        return solution
    solution = _against_stated(problem, solution)
    if keep:
        return dataclasses.replace(solution, kept=keep_solution(problem, scheme, steps, chosen))
    return solution


def _step_count(problem: Problem, scheme: Scheme, steps: int | None) -> int:
    """N, checked. If it is not given, it is the number of steps that the scheme's times make."""
    if steps is None:
        if scheme.times is None:
            raise InputError("give the number of steps, or a list of times (--steps or --times).")
        steps = scheme.time_grid(problem).fewest_steps
    steps = require_steps(steps)
    scheme.time_grid(problem).require_listed_times([steps])
    return steps


def _against_stated(problem: Problem, solution: Solution) -> Solution:
    """The solution with the Y0 and Z0 that the problem states or cites, if any, and its distance from that Y0."""
    try:
        with np.errstate(all="ignore"):
            stated = stated_values(problem)
    except InputError as error:
        return solution.with_warning(RunWarning(WarningKind.STATED_SOLUTION, f"Y0 is not compared, as {error}"))
    if stated is None or not np.isfinite(stated.y0.value).all():
        return solution

    y0 = stated.y0.value.copy()
    z0 = None
    if stated.z0 is not None and np.isfinite(stated.z0.value).all():
        z0 = stated.z0.value.reshape(problem.n, problem.k).copy()
    distance = float(np.linalg.norm(solution.y0 - y0))
    return dataclasses.replace(solution, y0_stated=y0, z0_stated=z0, y0_distance=distance)
