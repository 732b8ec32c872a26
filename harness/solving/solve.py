"""One run of a scheme on a problem, with an estimate of the error in Y0 on request."""

import dataclasses
import math
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from harness.arrays import Array
from harness.errors import InputError, require_integer
from harness.model.loading import ProblemLike, SchemeLike, load_problem, load_scheme
from harness.model.problems.problem import Problem
from harness.model.schemes.dry_run import dry_run
from harness.model.schemes.scheme import Scheme
from harness.solving.backward import Explosion, march
from harness.solving.diagnostics import (
    euler_dominates,
    growing_z,
    missed_jump,
    outside_bounds,
    overtamed,
    several_roots,
)
from harness.solving.engines import (
    Engine,
    EngineLike,
    choose_engine,
    cubature_advice,
    require_steps,
    single_threaded_blas,
)
from harness.solving.further_runs import FurtherRuns
from harness.solving.further_runs import replica as replica
from harness.solving.grid.quadrature_run import QuadratureRun
from harness.solving.kept import keep_solution
from harness.solving.reference.closed_form import ClosedForm
from harness.solving.regression.diagnostics.warnings import biased_by_reflection, noisy_z, overfitted
from harness.solving.regression.settings import Regression
from harness.solving.solution import Solution as Solution

if TYPE_CHECKING:
    from harness.solving.regression.diagnostics.noise import Noise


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
    forward: str | None = None,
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
        "grid", "regression", "cubature", or their settings. By default the grid up to d = 2, and regression beyond.
    paths, basis, seed
        Regression's paths, basis functions and seed. Giving either of the first two selects regression.
    replications
        Average this many regressions on independent paths, and take the standard error from their spread.
    estimate_error
        Spend further runs on `y0_error`, an estimate of the distance from the true Y0.
    grading, times
        Steps that shrink towards the horizon, by this exponent; or a list of times.
    forward
        The step for X.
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
    chosen = chosen.for_y0(problem) if isinstance(chosen, Regression) else chosen
    dry_run(problem, scheme, steps)
    solution = _judged(problem, scheme, steps, chosen, replications, estimate_error)
    if keep and solution.status == "ok":
        return dataclasses.replace(solution, kept=keep_solution(problem, scheme, steps, chosen))
    return solution


def _judged(
    problem: Problem, scheme: Scheme, steps: int, chosen: Engine, replications: int, estimate_error: bool
) -> Solution:
    """A run with its warnings, or else with the estimate of its error."""
    solution, noise = _run(problem, scheme, steps, chosen, watch_noise=True)

    def run_with(count: int, other: Engine, watch_noise: bool) -> Solution:
        return _run(problem, scheme, count, other, watch_noise=watch_noise)[0]

    further = FurtherRuns(problem, chosen, replications, run_with)
    solution = further.averaged(solution)
    y0, z0 = solution.y0, solution.z0
    if y0 is None or z0 is None:
        return solution
    warning = solution.reason or overtamed(problem, scheme, steps) or missed_jump(problem, scheme)
    warning = warning or _outside_domain(problem, y0)
    solution = _against_stated(problem, dataclasses.replace(solution, reason=""))
    of_regression = noise is not None and not warning  # whether any warning below is about the fit
    if noise and isinstance(chosen, Regression):
        warning = warning or overfitted(problem, chosen) or noisy_z(y0, noise)
    warning = warning or _unstable_z(problem, scheme, chosen, z0, steps, noise)
    poor, measurable = ("", True) if warning else further.poor_basis(solution, bool(noise and noise.is_amplified))
    if warning or not measurable:
        warning = (warning or poor) + " No error is estimated." * estimate_error
    else:
        solution = further.with_error(solution) if estimate_error else solution
        warning = poor * (solution.y0_error is None)  # an estimate takes in the bias of the basis
    remarks = [  # none of these stops the estimate
        outside_bounds(problem, y0),
        several_roots(problem, solution.newton_iterations),
        euler_dominates(problem, scheme, steps, y0, lambda other, count: run_once(problem, other, count, chosen).y0),
        biased_by_reflection(y0, solution.reflection_bias, solution.y0_standard_error),
    ]
    advice = cubature_advice(problem, scheme) if warning and of_regression else ""
    return dataclasses.replace(solution, reason=" ".join(filter(None, [*remarks, warning, advice, solution.reason])))


def _unstable_z(
    problem: Problem, scheme: Scheme, engine: Engine, z0: Array, steps: int, noise: "Noise | None"
) -> str | None:
    """An error in Z can return through f on simulated paths, and through Z_{i+1} on any engine."""
    at_horizon, advice = math.inf, "The scheme is unstable in Z."
    if noise and math.isfinite(noise.terminal_z):
        at_horizon, advice = noise.terminal_z, "Use a richer basis or `features`, and more paths."
    elif scheme.takes_later:
        with np.errstate(all="ignore"):
            z = problem.noise_gradient(problem.parts.terminal, problem.horizon, problem.typical_states[-1])
        at_horizon = math.hypot(*np.nan_to_num(z).flat) / math.sqrt(len(z))
    found = growing_z(z0, steps, at_horizon, lambda count: run_once(problem, scheme, count, engine).z0)
    return found and f"{found} {advice}"


def _against_stated(problem: Problem, solution: Solution) -> Solution:
    z0: Array | None
    if problem.parts.solution is not None:
        try:
            stated, x0 = ClosedForm(problem), problem.start[None]
        except InputError as error:
            return dataclasses.replace(solution, reason=f"Y0 is not compared, as {error}")
        with np.errstate(all="ignore"):
            y0, z0 = np.array(stated.y(0.0, x0)[0]), np.array(stated.z(0.0, x0)[0])
    elif published := problem.published_values:
        y0, z0 = published.y0, None if published.z0 is None else published.z0.reshape(problem.n, problem.k)
    else:
        return solution
    if not np.isfinite(y0).all():
        return solution
    distance = float(np.linalg.norm(solution.y0 - y0))
    z0_stated = z0 if z0 is not None and np.isfinite(z0).all() else None
    return dataclasses.replace(solution, y0_stated=y0, z0_stated=z0_stated, y0_distance=distance)


def _outside_domain(problem: Problem, y0: Array) -> str | None:
    if np.allclose(y0, problem.on_domain(y0), rtol=0, atol=1e-9):
        return None
    return f"Y0 lies outside the domain {list(problem.domain)}, where the driver's assumptions were not made."


def run_once(problem: Problem, scheme: Scheme, steps: int, engine: Engine, every_z: bool = False) -> Solution:
    """One run with nothing else around it. Every scheme is timed through this.

    Z is computed where the scheme reads it and at time 0, or with `every_z` at every step.
    """
    return _run(problem, scheme, steps, engine, every_z)[0]


def _run(
    problem: Problem, scheme: Scheme, steps: int, engine: Engine, every_z: bool = False, watch_noise: bool = False
) -> tuple[Solution, "Noise | None"]:
    began, noise = time.perf_counter(), None
    outcome: dict[str, Any]
    with single_threaded_blas():
        run = engine.start(problem, scheme, steps)
        if watch_noise and isinstance(engine, Regression):
            from harness.solving.regression.diagnostics.noise import Noise
            from harness.solving.regression.engine import RegressionRun

            assert isinstance(run, RegressionRun)
            noise = Noise(run, engine)
        try:
            for current in march(run):
                last = current
                if every_z and current.z:
                    current.z()
                if noise:
                    noise.see(current)
            assert last.z is not None
            outcome = {"status": "ok", "y0": last.y[0].copy(), "z0": last.z()[0].copy()}
            outcome |= noise.findings() if noise else {}
            outcome |= run.findings() if isinstance(run, QuadratureRun) else {}
        except Explosion as explosion:
            outcome = {"status": "exploded", "reason": str(explosion), "exploded_at": explosion.step}
    if isinstance(engine, Regression):
        outcome |= {key: getattr(run, key) for key in ("rank", "condition", "compiled", "not_compiled")}
    seconds = time.perf_counter() - began
    outcome |= vars(run.counts)
    return Solution(problem.name, scheme.name, engine.name, steps, seconds=seconds, **outcome), noise
