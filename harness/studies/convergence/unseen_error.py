"""An error that a run shares with its reference, when that is only a finer run on the same engine."""

from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.results import Verdict
from harness.solving.assessment import assessed_run
from harness.solving.coupling_report import Unsettled
from harness.solving.engine import Engine
from harness.solving.reference.solution import Reference, find_reference
from harness.solving.residual.verdict import GOOD
from harness.studies.convergence.claim import Claim
from harness.studies.convergence.judgement import Judgement
from harness.studies.convergence.measured_levels import MeasuredLevels
from harness.studies.error.accuracy import Level

# The finer run has a time error of its own, so the true error may exceed the measured one by up to this factor.
_SLACK = 2


def unless_reference_is_off(
    measured: MeasuredLevels, judgement: Judgement, claim: Claim | None
) -> tuple[Judgement, Claim | None]:
    """Both verdicts as they are, unless one of them is a pass against a reference that is shown to be wrong."""
    has_a_pass = judgement.verdict == Verdict.PASS or (claim is not None and claim.verdict == Verdict.PASS)
    if not has_a_pass:
        return judgement, claim
    objection = _unseen_error(measured.problem, measured.scheme, measured.engine, measured.levels[-1])
    if objection is None:
        return judgement, claim
    if claim is not None:
        claim = claim.overruled(Verdict.INCONCLUSIVE, objection)
    return Judgement(Verdict.INCONCLUSIVE, objection), claim


def _unseen_error(problem: Problem, scheme: Scheme, engine: Engine, finest: Level) -> str | None:
    """Why the measured errors are not the true ones, if the residual of the `finest` level shows a larger error."""
    if isinstance(find_reference(problem), Reference) or finest.error_y is None:
        return None
    solution = assessed_run(problem, scheme, finest.steps, engine)
    if solution.status == Unsettled.status:
        return f"At N = {finest.steps} the run {solution.reason}."
    test = solution.residual
    if test is None or not test.linearisation_holds:
        return None
    at_least = test.size - test.doubt
    if at_least <= max(_SLACK * finest.error_y, GOOD * test.scale):
        return None
    return (
        f"The reference shares an error with the runs: at N = {finest.steps} the error in Y is {finest.error_y:.2g} "
        f"against it, but the residual shows that Y0 is off by about {test.size:.2g}. "
        "State the solution, or give the engine a richer basis or `features`."
    )
