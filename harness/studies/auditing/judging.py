"""From a solver's runs to its audit: the errors, and the verdicts on its limit, its functions and its order."""

import hashlib
from collections.abc import Sequence

import numpy as np

from harness.errors import InputError
from harness.results import Verdict
from harness.schema import AUDIT_ENGINE, Row
from harness.series import OrderFit, Series
from harness.solving.reference.true_values import Source, TrueValues
from harness.studies.auditing.equation import Equation
from harness.studies.auditing.measurements import Measurements, cost_rows, level_rows, measure
from harness.studies.auditing.norms import Norm
from harness.studies.auditing.path_verdict import judge_functions
from harness.studies.auditing.quantity import Quantity
from harness.studies.auditing.result import Audit
from harness.studies.auditing.runs import SolverOutput, SolverRun
from harness.studies.auditing.verdict import LimitVerdict, judge_both, judge_quantity
from harness.studies.convergence.against_claim import judge_claim
from harness.studies.convergence.claim import Claim, Orders
from harness.studies.convergence.judgement import EXACT_ON_FLOORS

_ALONG_PATHS = ("residual", "variation", "error_path_y", "error_path_z")


def measure_together(outputs: Sequence[SolverOutput], equation: Equation) -> list[Measurements]:
    """The errors of each solver, all against one truth: the known one, or else the sharpest estimate from any."""
    if all(output.errors_alone for output in outputs):
        truth = None
    elif isinstance(equation.truth, TrueValues):
        truth = equation.truth
    elif any(output.has_functions for output in outputs):
        estimates = [output.estimate for output in outputs if output.estimate is not None]
        truth = min(estimates, key=lambda estimate: estimate.y0.accuracy, default=None)
    elif any(run.finite for output in outputs for run in output.runs):
        raise equation.unknown_truth()
    else:
        truth = None
    return [measure(output, equation, truth) for output in outputs]


def judge(output: SolverOutput, measured: Measurements, solver_name: str, claimed: Orders | None, norm: Norm) -> Audit:
    """Judge a solver's limit, its functions and any claimed order, and gather the result."""
    equation = measured.equation
    levels = level_rows(measured)
    limit = _judge_limit(measured, output.has_functions)
    functions = None
    if output.has_functions:
        verdict, reason = judge_functions(measured)
        figures = {column: levels[-1].get(column) for column in _ALONG_PATHS}
        functions = {"verdict": verdict.value, "reason": reason} | figures
    claim = None
    if claimed is not None:
        claim = _judge_claimed_orders(claimed, measured, limit)

    fit_y0 = _order_fit(measured.y0)
    fit_z0 = _order_fit(measured.z0)
    norm_in_words = norm.in_words(measured.truth, output.errors_alone)
    study = {"problem": equation.name, "scheme": solver_name, "engine": AUDIT_ENGINE, "norm": norm_in_words}
    result = Audit(
        problem=equation.name,
        scheme=solver_name,
        limit=_limit_row(limit, measured),
        claim=claim,
        reference=_reference_in_words(output, measured.truth),
        levels=levels,
        costs=cost_rows(measured, norm, study),
        **(fit_y0.fields if fit_y0 else {}),
        order_z=fit_z0.order if fit_z0 else None,
        notes=_notes(output, measured.truth),
        settings=_sampling_settings(output.runs, measured.y0),
        functions=functions,
        estimate=_estimate_row(measured),
        norm=norm_in_words,
    )
    vars(result)["definitions"] = equation.definitions(norm)
    return result


def _reference_in_words(output: SolverOutput, truth: TrueValues | None) -> str:
    if output.errors_alone:
        return "the table's own reference, which is not checked"
    if truth is None:
        return "the equation itself, by the residual"
    return truth.description


def _judge_limit(measured: Measurements, has_functions: bool) -> LimitVerdict:
    """Whether Y0 and Z0 tend to the true values. Coarse levels may explode, but the finest must have a result.

    Functions are judged at one level, so with them a limit that cannot be judged leaves nothing open.
    """
    if not measured.finest_is_finite:
        reason = f"The finest level, N = {measured.finest_steps}, has no finite result."
        return LimitVerdict(Verdict.INCONCLUSIVE, reason)
    if measured.y0 is None or measured.truth_is_estimated:
        reason = "A limit is judged only against a known Y0."
        if has_functions:
            return LimitVerdict(Verdict.NOT_APPLICABLE, reason)
        return LimitVerdict(Verdict.INCONCLUSIVE, reason)
    limit = judge_both(measured.y0, measured.z0, measured.solution_size)
    if has_functions and not measured.y0.points.shows_an_order:
        return LimitVerdict(Verdict.NOT_APPLICABLE, limit.reason)
    return limit


def _estimate_row(measured: Measurements) -> Row | None:
    """`Audit.estimate`."""
    if measured.truth is None or not measured.truth_is_estimated:
        return None
    corrected = measured.truth.y0
    finest_y0 = np.mean([run.y0 for run in measured.runs[measured.finest_steps]], axis=0)
    error = finest_y0 - corrected.value
    return {"y0_corrected": corrected.value.tolist(), "accuracy": corrected.accuracy, "error": error.tolist()}


def _judge_claimed_orders(claimed: Orders, measured: Measurements, limit: LimitVerdict) -> Claim:
    """The verdict on the orders claimed for Y0 and Z0.

    An order means nothing towards a wrong limit, or without the finest level. The verdict is then that on the `limit`.
    """
    order_y, order_z = claimed
    if measured.finest_is_finite and (measured.y0 is None or measured.truth_is_estimated):
        return Claim(Verdict.INCONCLUSIVE, "An order is judged only against a known Y0.", None, None, *claimed)
    if measured.z0 is None:
        if order_z == order_y:  # one number claims its order for whatever the solver gives
            order_z = None
        if order_z and measured.finest_is_finite:
            raise InputError("an order is claimed for Z0, but the solver or the reference gives no Z0.")

    errors_by_name = {}
    for default_name, quantity in (("Y0", measured.y0), ("Z0", measured.z0)):
        if quantity is None:
            errors_by_name[default_name] = Series()
        else:
            errors_by_name[quantity.name] = quantity.points
    # A table's own reference cannot be confirmed.
    problem_to_confirm = measured.equation.source_of_truth if measured.truth else None
    negligible = EXACT_ON_FLOORS * measured.solution_size
    claim = judge_claim((order_y, order_z), errors_by_name, negligible, None, problem_to_confirm, ("_y0", "_z0"))

    if not measured.finest_is_finite:
        return claim.overruled(limit.verdict, limit.reason)
    for order, quantity in ((order_y, measured.y0), (order_z, measured.z0)):
        if order and quantity and judge_quantity(quantity, measured.solution_size).verdict == Verdict.FAIL:
            return claim.overruled(limit.verdict, limit.reason)
    return claim


def _order_fit(quantity: Quantity | None) -> OrderFit | None:
    """The order of the errors that stand clear of their floors, if there are enough."""
    if quantity is None:
        return None
    return quantity.points.clear.fit


def _limit_row(limit: LimitVerdict, measured: Measurements) -> Row:
    """`Audit.limit`. It gives a bias only for a scalar Y0, and from the three levels or more that one needs."""
    row: Row = {"verdict": limit.verdict.value, "reason": limit.reason, "true_y0": None, "bias": None, "margin": None}
    if measured.truth_is_estimated:
        return row
    if measured.truth is not None:
        row["true_y0"] = measured.truth.y0.value.tolist()
    if measured.y0 is not None and len(measured.finite_runs) >= 3 and measured.equation.y_size in (None, 1):
        row["bias"] = measured.y0.limits[0].bias
        row["margin"] = measured.y0.limits[0].margin
    return row


def _notes(output: SolverOutput, truth: TrueValues | None) -> list[str]:
    """What was left unread or unjudged."""
    notes = list(output.notes)
    solver_gives_z0 = any(run.z0 is not None for run in output.runs)
    if solver_gives_z0 and not output.has_functions and truth is not None and truth.z0 is None:
        lack = {Source.PUBLISHED: "published", Source.GIVEN: "given"}.get(truth.source, "known")
        notes.append(f"Z0 was not judged, since none is {lack}.")
    return notes


def _sampling_settings(runs: Sequence[SolverRun], y0: Quantity | None) -> dict[str, str]:
    """What tells the gate whether two audits drew the same random numbers. A solver that shows no noise has none."""
    if y0 is None or not y0.means.dof:
        return {}
    if all(run.seed is not None for run in runs):
        seeds = {str(run.seed) for run in runs}
        return {"seeds": ", ".join(sorted(seeds))}
    # Without seeds, only equal results show that the draws were equal.
    digest = hashlib.sha256(b"".join(run.y0.tobytes() for run in runs)).hexdigest()
    return {"seeds": f"unknown {digest[:8]}"}
