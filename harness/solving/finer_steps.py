"""Follow a coupled run to finer steps, since its discrete equations can have a solution where the problem has none.

With b = y, f = x and g = −x, the slope of the solution is tan(T − t − π/4), which is infinite at t = 0 if T = 3π/4.
Euler's steps put arctan(h) for each h, so every N has a Y0 there. It grows like N².
"""

import math
from dataclasses import replace

from harness.errors import InputError
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.series import CLEARANCE
from harness.solving.coupling import advice_if_unsettled
from harness.solving.coupling_report import Unsettled
from harness.solving.engine import Engine
from harness.solving.residual.verdict import ResidualTest
from harness.solving.single_run import run_once
from harness.solving.solution import Solution

_MOST_HALVINGS = 3


def follow_to_finer_steps(
    problem: Problem, scheme: Scheme, engine: Engine, run: Solution, test: ResidualTest
) -> ResidualTest | Solution:
    """Halve the steps of a `run` that failed its `test`, until Y0 moves no more than a convergent one would.

    Returns the test, as far as the finer runs bear it out; or, if they find no limit, the result that has no Y0.
    """
    assert run.y0 is not None
    noise = _noise_of_a_change(run)
    expected = _largest_first_change(test)
    coarser_y0 = run.y0
    for halvings in range(1, _MOST_HALVINGS + 1):
        steps = run.steps * 2**halvings
        try:
            finer = run_once(problem, scheme, steps, engine)
        except InputError:  # the engine refuses so many steps
            return test
        if finer.status == Unsettled.status:
            return _without_y0(run, f"has no Y0: it failed its residual test, and on {steps} steps it {finer.reason}")
        if finer.y0 is None:  # the scheme exploded, which says nothing about the coupling
            return test

        change = math.hypot(*(finer.y0 - coarser_y0))
        if change <= expected + noise:
            return test
        test = replace(test, linearisation_holds=False)  # Y0 has moved beyond the test's bound
        expected = change
        coarser_y0 = finer.y0

    finding = f"did not settle as its steps were halved: Y0 moved further each time, and by {change:.2g} at N = {steps}"
    return _without_y0(run, f"{finding}. {advice_if_unsettled(engine)}")


def _largest_first_change(test: ResidualTest) -> float:
    """Two values that are both within the test's bound of the true Y0 differ by at most twice that."""
    if not test.linearisation_holds:
        return 0.0
    return 2 * test.bound


def _noise_of_a_change(run: Solution) -> float:
    """How far sampling alone could set two runs like this one apart."""
    if run.y0_standard_error is None:
        return 0.0
    return CLEARANCE * math.sqrt(2) * math.hypot(*run.y0_standard_error)


def _without_y0(run: Solution, reason: str) -> Solution:
    """The run as one that did not settle. Only the record of its work is kept."""
    return Solution(
        run.problem,
        run.scheme,
        run.engine,
        run.steps,
        "unsettled",
        reason=reason,
        driver_evaluations=run.driver_evaluations,
        newton_iterations=run.newton_iterations,
        seconds=run.seconds,
        is_sampled=run.is_sampled,
        coupling=run.coupling,
    )
