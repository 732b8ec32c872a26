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
from harness.solving.diagnostics import (
    missed_jump,
    missed_pulse,
    outside_bounds,
    outside_domain,
    overtamed,
    overtamed_at_start,
    several_roots,
)
from harness.solving.engine import Engine
from harness.solving.engines import EngineLike, choose_engine, cubature_advice
from harness.solving.further_runs import FurtherRuns, run_watched
from harness.solving.further_runs import run_once as run_once
from harness.solving.kept import keep_solution
from harness.solving.reference.true_values import stated_values
from harness.solving.regression.diagnostics.noise import biased_by_reflection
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
    """Run a scheme on a problem, and give Y0 and Z0.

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
        Spend further runs on `y0_error`, an estimate of the distance from the true Y0.
    grading, times
        Steps that shrink towards the horizon, by this exponent; or a list of times.
    forward
        The step for X: "euler", "second-order", "exact", "best", a `forward_step`, or `file.py:name`.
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
    problem, scheme = load_problem(problem), load_scheme(scheme).discretised(grading, times, forward)
    if steps is None and scheme.times is None:
        raise InputError("give the number of steps, or a list of times (--steps or --times).")
    steps = require_steps(len(scheme.times) - 1 if steps is None and scheme.times else steps)
    scheme.time_grid(problem).require_listed_times([steps])
    chosen = choose_engine(problem, engine, seed, [scheme], paths=paths, basis=basis)
    chosen = chosen.for_y0(problem)
    dry_run(problem, scheme, steps)
    solution = _judged(problem, scheme, steps, chosen, replications, estimate_error)
    if keep and solution.status == "ok":
        return dataclasses.replace(solution, kept=keep_solution(problem, scheme, steps, chosen))
    return solution


def _judged(
    problem: Problem, scheme: Scheme, steps: int, chosen: Engine, replications: int, estimate_error: bool
) -> Solution:
    """A run with its warnings, or else with the estimate of its error."""
    solution, noise = run_watched(problem, scheme, steps, chosen)
    further = FurtherRuns(problem, scheme, chosen, replications)
    solution = further.averaged(solution, chosen)
    y0, z0 = solution.y0, solution.z0
    if y0 is None or z0 is None:
        return solution
    warning = solution.reason or overtamed(problem, scheme, steps)
    warning = warning or overtamed_at_start(problem, scheme, steps, y0, z0) or outside_domain(problem, y0)
    warning = warning or missed_jump(problem, scheme) or missed_pulse(problem, scheme, steps)
    solution = _against_stated(problem, dataclasses.replace(solution, reason=""))
    of_regression = noise is not None and not warning  # whether any warning below is about the fit
    warning = warning or (noise.warning(y0) if noise else None) or further.growing_z(steps, z0, noise)
    poor, bias = ("", None) if warning else further.poor_basis(solution, bool(noise and noise.is_amplified))
    if bias is None:
        warning = (warning or poor) + " No error is estimated." * estimate_error
    else:
        solution = further.with_error(solution, bias) if estimate_error else solution
        warning = poor * (solution.y0_error is None)  # an estimate takes in the bias of the basis
    remarks = [  # none of these stops the estimate
        outside_bounds(problem, y0),
        several_roots(problem, solution.newton_iterations),
        further.coarse_forward_step(steps, y0),
        biased_by_reflection(y0, solution.reflection_bias, solution.y0_standard_error),
    ]
    advice = cubature_advice(problem, scheme) if warning and of_regression else ""
    return dataclasses.replace(solution, reason=" ".join(filter(None, [*remarks, warning, advice, solution.reason])))


def _against_stated(problem: Problem, solution: Solution) -> Solution:
    """The solution with the Y0 and Z0 that the problem states or cites, if any, and its distance from that Y0."""
    try:
        with np.errstate(all="ignore"):
            stated = stated_values(problem)
    except InputError as error:
        return dataclasses.replace(solution, reason=f"Y0 is not compared, as {error}")
    if stated is None or not np.isfinite(stated.y0.value).all():
        return solution

    y0 = stated.y0.value.copy()
    z0 = None
    if stated.z0 is not None and np.isfinite(stated.z0.value).all():
        z0 = stated.z0.value.reshape(problem.n, problem.k).copy()
    distance = float(np.linalg.norm(solution.y0 - y0))
    return dataclasses.replace(solution, y0_stated=y0, z0_stated=z0, y0_distance=distance)
