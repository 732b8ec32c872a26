"""The order, the limit and the cost of a solver that the harness does not run step by step."""

import hashlib
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from harness.encoding import NOT_IN_JSON, json_fields
from harness.errors import InputError, listed, require_integer
from harness.files import PathLike
from harness.model.loading import ProblemLike, Spec, load_problem
from harness.model.problems.definition import with_definitions
from harness.model.problems.problem import Problem
from harness.model.problems.problem_file import read_bytes
from harness.results import Result, Verdict
from harness.schema import AUDIT_ENGINE, Row, fit_columns
from harness.series import OrderFit, Series
from harness.solving.reference.true_values import NoTrueValues, TrueValues, find_true_values
from harness.solving.step_counts import require_levels
from harness.studies.auditing.formats import MAX_BYTES, read_tables, require_few_lines, split_at
from harness.studies.auditing.measurements import Measurements, cost_rows, level_rows, measure
from harness.studies.auditing.quantity import Quantity
from harness.studies.auditing.runs import SolverOutput, SolverRun
from harness.studies.auditing.sheet import find_sheet
from harness.studies.auditing.solver import Solver, run_solver
from harness.studies.auditing.table import read_runs
from harness.studies.auditing.verdict import LimitVerdict, judge_both, judge_quantity
from harness.studies.convergence.against_claim import judge_claim
from harness.studies.convergence.claim import Claim, OrderLike, Orders, read_orders
from harness.studies.convergence.judgement import EXACT_ON_FLOORS, worst
from harness.studies.cost import pareto

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_NAME = "outside-solver"
DEFAULT_STEPS = (4, 8, 16, 32, 64)
DEFAULT_SEEDS = (0, 1, 2, 3, 4)
_DECIMAL_MARKS = {"point": ".", ".": ".", "comma": ",", ",": ",", None: None}


@dataclass(frozen=True)
class Audit(Result):
    """The result of `audit`.

    Attributes
    ----------
    problem, scheme : str
        The names of the problem and of the solver.
    verdict, reason : Verdict, str
        The worse of the verdicts on the limit and on the claim, and why.
    limit : dict
        Whether Y0 and Z0 tend to the true values: `verdict`, `reason`, `true_y0`, and the `bias` with its `margin`.
    claim : Claim or None
        The verdict on a claimed order.
    order, interval, window, order_z
        The order of the error in Y0, its 95% interval, the first and last N of the fit, and the order in Z0.
    reference, notes : str, list of str
        What the errors are measured against, and what was left unread.
    levels, costs, tolerances : list of dict
        The errors by N, the times by N, and the time to reach each error.

    Examples
    --------
    >>> biased = harness.solver(lambda problem, steps, seed: 0.1 + 1 / steps)
    >>> print(harness.audit(biased, harness.Problem("0", "x", solution="x")).limit["verdict"])
    fail
    """

    problem: str
    scheme: str
    limit: Row
    claim: Claim | None
    reference: str
    levels: Sequence[Row] = field(repr=False)
    costs: Sequence[Row] = field(repr=False)
    order: float | None = None
    interval: tuple[float, float] | None = None
    window: tuple[int, int] | None = None
    order_z: float | None = None
    notes: Sequence[str] = ()
    settings: dict[str, Any] = field(default_factory=dict, repr=False, metadata=NOT_IN_JSON)

    engine = AUDIT_ENGINE
    _TABLES = ("levels", "rates", "claims", "costs", "tolerances")

    @property
    def verdict(self) -> Verdict:
        if self.claim is None:
            return Verdict(self.limit["verdict"])
        return worst(self.limit["verdict"], self.claim.verdict)

    @property
    def reason(self) -> str:
        on_limit = self.limit["reason"]
        if self.claim is None or self.claim.reason == on_limit:
            return on_limit
        return f"{on_limit} {self.claim.reason}"

    @property
    def failed(self) -> bool:
        """Whether the limit or the claim failed, or the solver exploded and did not recover."""
        exploded = any(level["status"] == "exploded" for level in self.levels)
        return self.verdict == Verdict.FAIL or (exploded and self.limit["verdict"] != Verdict.PASS)

    @property
    def tolerances(self) -> list[Row]:
        """The time that one run takes to reach each error in Y0."""
        return pareto.time_to_tolerances(self.costs, None)

    def _json(self) -> Row:
        derived = {
            "engine": self.engine,
            "verdict": self.verdict,
            "reason": self.reason,
            "tolerances": self.tolerances,
            "order_y": self.order,
        }
        return json_fields(self) | derived

    def _rows(self, table: str) -> Sequence[Any]:
        if table == "rates":
            row = {
                "order": self.order,
                "order_y": self.order,
                "order_z": self.order_z,
                "reference": self.reference,
                "verdict": self.limit["verdict"],
                "reason": self.limit["reason"],
            }
            return [row | fit_columns(self.interval, self.window)]
        if table == "claims":
            return [self.claim] if self.claim else []
        return super()._rows(table)


def audit(
    results: "PathLike | Solver | pd.DataFrame",
    problem: ProblemLike,
    *,
    order: OrderLike = None,
    steps: Iterable[int] | None = None,
    seeds: Iterable[int] | None = None,
    name: str | None = None,
    decimal: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> Audit:
    """Judge whether an outside solver tends to the true Y0 and Z0, at what order and at what cost.

    Parameters
    ----------
    results : path, DataFrame or Solver
        A table of N and Y0, or of N and errors. Or a function under `@solver`, or its `file.py:name`.
    problem : Problem or str
        The problem that was solved.
    order : float or pair of float, optional
        A claimed order, or one for Y0 and one for Z0.
    steps, seeds : list of int, optional
        What a function is run with: by default N = 4 to 64, and seeds 0 to 4.
    name : str, optional
        What to call the solver.
    decimal : {"comma", "point"}, optional
        The decimal mark, for a table that leaves it open.
    columns : dict, optional
        The table's headings for any of `steps`, `h`, `y0`, `z0`, `error`, `error_z`, `seconds` and `seed`.

    Returns
    -------
    Audit
        The verdicts on the limit and on any claimed order, with the errors behind them.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"N": [8, 16, 32], "mine": [0.48068571, 0.48329678, 0.48459672]})
    >>> print(harness.audit(table, "fisher-kpp", columns={"y0": "mine"}, order=1).verdict)
    pass
    """
    claimed = read_orders(order)
    problem = load_problem(problem)
    if decimal not in _DECIMAL_MARKS:
        raise InputError(f"decimal must be comma or point, not {decimal!r}.")
    headings = _read_headings(columns)

    solver = _as_solver(results)
    if solver is None:
        if steps is not None or seeds is not None:
            raise InputError("steps and seeds are for a solver function. A table brings its own.")
        output = _read_table(results, problem, _DECIMAL_MARKS[decimal], headings)
    else:
        if headings:
            raise InputError("columns are for a table, not for a solver function.")
        output = _run_function(solver, problem, steps, seeds)
        if claimed is None:
            claimed = solver.order

    solver_name = name or output.name or DEFAULT_NAME
    return with_definitions(_judge(output, problem, solver_name, claimed), problem)


def _read_headings(columns: Mapping[str, str] | None) -> dict[str, str]:
    """The heading that the user gives for each key, as text."""
    if columns is None:
        return {}
    if isinstance(columns, Mapping):
        headings = {key: str(heading) for key, heading in columns.items()}
        if all(headings.values()):
            return headings
    raise InputError(f"columns must give a heading for each key, as in {{'y0': 'price'}}, not {columns!r}.")


def _as_solver(results: Any) -> Solver | None:
    """The solver function that `results` is, or names as `file.py:name`. None if it is a table."""
    if isinstance(results, Solver):
        return results
    if not isinstance(results, str | os.PathLike):
        return None
    spec = Spec.parse(os.fspath(results))
    if not spec.is_python:
        return None
    if spec.changes:
        raise InputError(f"a solver takes no parameters, so {spec.changes!r} cannot follow {spec.source}.")
    _, solver = spec.find(Solver, "@solver above a function of (problem, steps, seed)")
    return solver


def _run_function(
    solver: Solver, problem: Problem, steps: Iterable[int] | None, seeds: Iterable[int] | None
) -> SolverOutput:
    """Run the solver with these steps and seeds, or the default ones. What can be refused is, before the long work."""
    if steps is None:
        steps = DEFAULT_STEPS
    if seeds is None:
        seeds = DEFAULT_SEEDS
    levels = require_levels(steps)
    valid_seeds = [require_integer("seed", seed, 0, 2**63) for seed in listed(seeds)]
    _require_true_values(problem)
    return run_solver(solver, problem, levels, valid_seeds)


def _read_table(table: Any, problem: Problem, decimal_mark: str | None, headings: Mapping[str, str]) -> SolverOutput:
    """The runs in a file or a data frame. A complaint about its content starts with where it is."""
    if isinstance(table, str | os.PathLike):
        content = read_bytes(Path(table).expanduser(), MAX_BYTES, "a table")
        try:
            sheet = find_sheet(read_tables(content), headings)
            return read_runs(sheet, problem, decimal_mark)
        except InputError as error:
            raise InputError(f"{os.fspath(table)}: {error}") from None

    if not hasattr(table, "to_csv"):
        raise InputError(f"audit takes a table's file, a data frame or a function under @solver, not {table!r}.")
    try:
        require_few_lines(len(table))
        text = table.to_csv(index=any(table.index.names), na_rep="nan")
        sheet = find_sheet([[split_at(",", text)]], headings)
        return read_runs(sheet, problem, ".")
    except InputError as error:
        raise InputError(f"the frame: {error}") from None


def _require_true_values(problem: Problem) -> TrueValues:
    truth = find_true_values(problem)
    if isinstance(truth, NoTrueValues):
        raise InputError(
            f"the true Y0 of {problem.name} is not known: {truth.reason}. State its `solution`, or a [published] table "
            "with y0, source and accuracy."
        )
    return truth


def _judge(output: SolverOutput, problem: Problem, solver_name: str, claimed: Orders | None) -> Audit:
    """Measure the errors of the solver's runs, judge their limit and any claimed order, and gather the result."""
    if output.errors_alone:
        truth = None
        reference = "the table's own reference, which is not checked"
    else:
        truth = _require_true_values(problem)
        reference = truth.description
    measured = measure(output.runs, problem, truth)

    limit = _judge_limit(measured)
    claim = None
    if claimed is not None:
        claim = _judge_claimed_orders(claimed, measured, limit)

    fit_y0 = _order_fit(measured.y0)
    fit_z0 = _order_fit(measured.z0)
    study = {"problem": problem.name, "scheme": solver_name, "engine": AUDIT_ENGINE}
    return Audit(
        problem=problem.name,
        scheme=solver_name,
        limit=_limit_row(limit, measured),
        claim=claim,
        reference=reference,
        levels=level_rows(measured),
        costs=cost_rows(measured, study),
        **(fit_y0.fields if fit_y0 else {}),
        order_z=fit_z0.order if fit_z0 else None,
        notes=_notes(output, truth),
        settings=_sampling_settings(output.runs, measured.y0),
    )


def _judge_limit(measured: Measurements) -> LimitVerdict:
    """Whether Y0 and Z0 tend to the true values. Coarse levels may explode, but the finest must have a result."""
    if measured.y0 is None or not measured.finest_is_finite:
        reason = f"The finest level, N = {measured.finest_steps}, has no finite result."
        return LimitVerdict(Verdict.INCONCLUSIVE, reason)
    return judge_both(measured.y0, measured.z0, measured.solution_size)


def _judge_claimed_orders(claimed: Orders, measured: Measurements, limit: LimitVerdict) -> Claim:
    """The verdict on the orders claimed for Y0 and Z0.

    An order means nothing towards a wrong limit, or without the finest level. The verdict is then that on the `limit`.
    """
    order_y, order_z = claimed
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
    problem_to_confirm = measured.problem if measured.truth else None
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
    if measured.truth is not None:
        row["true_y0"] = measured.truth.y0.value.tolist()
    if measured.y0 is not None and len(measured.finite_runs) >= 3 and measured.problem.n == 1:
        row["bias"] = measured.y0.limits[0].bias
        row["margin"] = measured.y0.limits[0].margin
    return row


def _notes(output: SolverOutput, truth: TrueValues | None) -> list[str]:
    """What was left unread or unjudged."""
    notes = list(output.notes)
    solver_gives_z0 = any(run.z0 is not None for run in output.runs)
    if solver_gives_z0 and truth is not None and truth.z0 is None:
        notes.append("Z0 was not judged, since none is published.")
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
