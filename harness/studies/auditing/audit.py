"""The order, the limit and the cost of a solver that the harness does not run step by step."""

import hashlib
import os
import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from harness.encoding import NOT_IN_JSON, json_fields
from harness.errors import InputError, listed, require_integer
from harness.files import PathLike
from harness.model.loading import ProblemLike, Spec, load_problem
from harness.model.problems.definition import with_definitions
from harness.model.problems.problem import Problem
from harness.model.problems.problem_file import read_bytes
from harness.results import Result, Verdict
from harness.schema import Row, fit_columns
from harness.series import Series, with_observed_orders
from harness.solving.engines import require_levels
from harness.studies.auditing.figures import Figure, Figures
from harness.studies.auditing.formats import MAX_BYTES, read_tables, require_few, separated
from harness.studies.auditing.limit import Quantity
from harness.studies.auditing.sheet import find_sheet
from harness.studies.auditing.solver import Solver, run_solver
from harness.studies.auditing.table import read_figures
from harness.studies.convergence.claim import Claim, OrderLike, Orders, read_orders
from harness.studies.convergence.judgement import EXACT_ON_FLOORS, judge_claim, worst
from harness.studies.cost import pareto
from harness.studies.error.start_values import Known, StartValues, start_values

if TYPE_CHECKING:
    import pandas as pd

ENGINE = "outside"
DEFAULT_NAME = "outside-solver"
DEFAULT_STEPS, DEFAULT_SEEDS = (4, 8, 16, 32, 64), (0, 1, 2, 3, 4)
_MARKS = {"point": ".", ".": ".", "comma": ",", ",": ",", None: None}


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

    engine = ENGINE
    _TABLES = ("levels", "rates", "claims", "costs", "tolerances")

    @property
    def verdict(self) -> Verdict:
        return worst(self.limit["verdict"], self.claim.verdict if self.claim else Verdict.PASS)

    @property
    def reason(self) -> str:
        return " ".join(dict.fromkeys([self.limit["reason"], *([self.claim.reason] if self.claim else [])]))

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
        derived = {key: getattr(self, key) for key in ("engine", "verdict", "reason", "tolerances")}
        return json_fields(self) | derived | {"order_y": self.order}

    def _rows(self, table: str) -> Sequence[Any]:
        if table == "rates":
            row = {"order": self.order, "order_y": self.order, "order_z": self.order_z, "reference": self.reference}
            row |= {key: self.limit[key] for key in ("verdict", "reason")}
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
    claimed, problem = read_orders(order), load_problem(problem)
    if decimal not in _MARKS:
        raise InputError(f"decimal must be comma or point, not {decimal!r}.")
    if not (columns is None or (isinstance(columns, Mapping) and all(map(str, columns.values())))):
        raise InputError(f"columns must give a heading for each key, as in {{'y0': 'price'}}, not {columns!r}.")
    if isinstance(results, str | os.PathLike) and (spec := Spec.parse(os.fspath(results))).is_python:
        if spec.changes:
            raise InputError(f"a solver takes no parameters, so {spec.changes!r} cannot follow {spec.source}.")
        results = spec.find(Solver, "@solver above a function of (problem, steps, seed)")[1]
    if isinstance(results, Solver):
        if columns:
            raise InputError("columns are for a table, not for a solver function.")
        levels = require_levels(DEFAULT_STEPS if steps is None else steps)
        chosen = [require_integer("seed", one, 0, 2**63) for one in listed(DEFAULT_SEEDS if seeds is None else seeds)]
        _truth(problem)  # before the long work
        figures, claimed = run_solver(results, problem, levels, chosen), claimed or results.order
    elif steps is not None or seeds is not None:
        raise InputError("steps and seeds are for a solver function. A table brings its own.")
    else:
        figures = _read(results, problem, _MARKS[decimal], {key: str(one) for key, one in (columns or {}).items()})
    return with_definitions(_judge(figures, problem, name or figures.name or DEFAULT_NAME, claimed), problem)


def _read(results: Any, problem: Problem, decimal: str | None, columns: Mapping[str, str]) -> Figures:
    in_file = isinstance(results, str | os.PathLike)
    if not (in_file or hasattr(results, "to_csv")):
        raise InputError(f"audit takes a table's file, a data frame or a function under @solver, not {results!r}.")
    raw = read_bytes(Path(results).expanduser(), MAX_BYTES, "a table") if in_file else b""
    try:
        if in_file:
            return read_figures(find_sheet(read_tables(raw), columns), problem, decimal)
        require_few(len(results))
        text = results.to_csv(index=any(results.index.names), na_rep="nan")
        return read_figures(find_sheet([[separated(text, ",")]], columns), problem, ".")
    except InputError as error:
        raise InputError(f"{os.fspath(results) if in_file else 'the frame'}: {error}") from None


def _truth(problem: Problem) -> StartValues:
    truth = start_values(problem)
    if isinstance(truth, str):
        raise InputError(
            f"the true Y0 of {problem.name} is not known: {truth}. State its `solution`, or a [published] table "
            "with y0, source and accuracy."
        )
    return truth


def _judge(figures: Figures, problem: Problem, name: str, claimed: Orders | None) -> Audit:
    truth, by_steps = None if figures.errors_alone else _truth(problem), _by_steps(figures.runs)
    sound = {steps: runs for steps, runs in by_steps.items() if all(run.finite for run in runs)}
    first = next((runs[0] for runs in sound.values()), None)
    y = Quantity("y0", sound, problem, truth) if first else None
    z = Quantity("z0", sound, problem, truth) if first and first.z0 is not None and (not truth or truth.z0) else None
    notes = list(figures.notes)
    if truth and truth.z0 is None and any(run.z0 is not None for run in figures.runs):
        notes.append("Z0 was not judged, since none is published.")
    scale = float(np.hypot(y.size if y else 0, z.size if z else 0)) or float(bool(truth))
    recovered = y is not None and max(by_steps) in sound
    if y and recovered:
        verdict, reason = _limit(y, z, scale)
    else:
        verdict, reason = Verdict.INCONCLUSIVE, f"The finest level, N = {max(by_steps)}, has no finite result."
    claim = None
    if claimed:
        # One number claims its order for whatever the solver gives.
        claimed = (claimed[0], None) if z is None and claimed[0] == claimed[1] else claimed
        if z is None and claimed[1] and recovered:
            raise InputError("an order is claimed for Z0, but the solver or the reference gives no Z0.")
        series = {part.name if part else key: part.points if part else Series() for key, part in [("Y0", y), ("Z0", z)]}
        claim = judge_claim(claimed, series, EXACT_ON_FLOORS * scale, None, problem if truth else None, ("_y0", "_z0"))
        parts = [part for part, order in zip((y, z), claimed, strict=True) if part and order]
        if not recovered or any(part.judge(scale)[0] == Verdict.FAIL for part in parts):
            claim = claim.overruled(verdict, reason)
    fit, fit_z = (part.points.clear.fit if part else None for part in (y, z))
    levels = [_level(steps, runs, problem, y, z) for steps, runs in by_steps.items()]
    if not truth:
        levels = [level | {"y0": None, "z0": None} for level in levels]
    estimate = y.limits[0] if y and len(sound) > 2 and problem.n == 1 else None
    return Audit(
        problem.name,
        name,
        {"verdict": verdict.value, "reason": reason, "true_y0": truth.y0.value.tolist() if truth else None}
        | {key: getattr(estimate, key, None) for key in ("bias", "margin")},
        claim,
        truth.description if truth else "the table's own reference, which is not checked",
        with_observed_orders(levels),
        _costs({"problem": problem.name, "scheme": name, "engine": ENGINE}, levels, sound, y.truth) if y else [],
        **fit.fields if fit else {},
        order_z=fit_z.order if fit_z else None,
        notes=notes,
        settings={"seeds": _draws(figures.runs)} if y and y.means.dof else {},
    )


def _by_steps(runs: Sequence[Figure]) -> dict[int, list[Figure]]:
    """From coarse to fine, and by seed. A run that is listed twice is no second sample."""
    found: dict[int, dict[object, Figure]] = {}
    for position, run in enumerate(sorted(runs, key=lambda run: (run.steps, str(run.seed)))):
        found.setdefault(run.steps, {}).setdefault((position,) if run.seed is None else run.seed, run)
    return {steps: list(own.values()) for steps, own in found.items()}


def _limit(y: Quantity, z: Quantity | None, scale: float) -> tuple[Verdict, str]:
    """Z0 is far noisier than Y0, so it can fail the audit but need not pass it."""
    verdict, reason = y.judge(scale)
    of_z, why = z.judge(scale) if z else (verdict, reason)
    if of_z == Verdict.FAIL and verdict != Verdict.FAIL:
        return of_z, f"{why} {reason}"
    return verdict, " ".join(dict.fromkeys([reason, why]))


def _level(steps: int, runs: Sequence[Figure], problem: Problem, y: Quantity | None, z: Quantity | None) -> Row:
    times = [run.seconds for run in runs if run.seconds is not None]
    row: Row = {"steps": steps, "h": problem.horizon / steps, "status": "ok", "reason": "", "runs": len(runs)}
    row["seconds"] = statistics.median(times) if times else None
    if y is None or steps not in y.steps:
        lost = sum(not run.finite for run in runs)
        return row | {"status": "exploded", "reason": f"{lost} of {len(runs)} runs gave no finite result"}
    level = y.steps.index(steps)
    point, error_z = y.points[level], z.points[level].error if z else None
    return row | {
        "y0": y.means.mean[level].tolist(),
        "z0": z.means.mean[level].tolist() if z else None,
        "error": point.error,
        "error_y0": point.error,
        "error_z": error_z,
        "error_z0": error_z,
        "floor": point.floor,
        "floor_z0": z.points[level].floor if z else None,
        "floor_name": y.floor_names[level],
        "uncertainty": 2 * point.floor,
        "on_floor": not point.clear,
    }


def _costs(case: Row, levels: Sequence[Row], sound: dict[int, list[Figure]], truth: Known) -> list[Row]:
    """The time is that of one run, so the error is too: the root mean square over the runs, not that of their mean."""
    rows = []
    for level in levels:
        runs = sound.get(level["steps"], [])
        if times := [run.seconds for run in runs if run.seconds]:
            error = float(np.sqrt(np.mean([np.sum((run.y0 - truth.value) ** 2) for run in runs])))
            quartiles = zip(("seconds_low", "seconds", "seconds_high"), np.percentile(times, [25, 50, 75]), strict=True)
            rows.append(
                case
                | {key: level[key] for key in ("steps", "status", "reason", "uncertainty")}
                | {"error": max(error, truth.accuracy)}
                | {key: float(value) for key, value in quartiles}
            )
    pareto.mark_front(rows)
    return rows


def _draws(runs: Sequence[Figure]) -> str:
    """Equal for two audits only if they drew the same random numbers, as far as can be told."""
    if all(run.seed is not None for run in runs):
        return ", ".join(sorted({str(run.seed) for run in runs}))
    return "unknown " + hashlib.sha256(b"".join(run.y0.tobytes() for run in runs)).hexdigest()[:8]
