"""Which parameters a scheme should take on a problem."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from harness.encoding import NOT_IN_JSON
from harness.errors import InputError
from harness.model.loading import ProblemLike, SchemeLike, load_problem, load_scheme
from harness.model.problems.definition import with_definitions
from harness.model.schemes.dry_run import dry_run
from harness.model.schemes.scheme import Scheme
from harness.results import Result, Verdict
from harness.schema import Row
from harness.solving.engine import PathEngine
from harness.solving.engines import EngineLike, choose_engine, exact_engine, path_engine
from harness.solving.step_counts import require_steps
from harness.studies.cost.pareto import require_tolerances
from harness.studies.error.accuracy import Level, measure
from harness.studies.error.choice import study_engine
from harness.studies.tuning.descent import least_error
from harness.studies.tuning.landscape import Landscape, Point, between, moved, moved_axes
from harness.studies.tuning.least_steps import least_steps
from harness.studies.tuning.ordering import Ordering, ordering_at
from harness.studies.tuning.parameters import axes, spelt

_TRIAL_STEPS = 128  # for the dry run, when a tolerance leaves N open
# If regression does not bear out the whole move from the given setting, these shares of it are tried in turn.
_SHARES_OF_THE_MOVE = (1, 0.8, 0.5)
# A setting that was not taken is mentioned if its error is below this share of the best one's.
_CLEARLY_SMALLER = 0.9


@dataclass(frozen=True)
class Confirmation:
    """The errors of the best and the given setting on paths that the search never saw. None is an explosion."""

    confirmed: bool
    paths: int
    error: float | None
    given_error: float | None


@dataclass(frozen=True)
class Tuning(Result):
    """The result of `tune`. An error of None is an explosion.

    Attributes
    ----------
    problem, scheme, engine, steps, tolerance
        What was tuned, and where. `steps` is the N that was given or found.
    best, parameters, tuned
        The best setting: as a text that ``--scheme`` takes, as a mapping, and as the scheme itself.
    error, given_error : float or None
        ERR_N with the best and with the given parameters.
    hypotheses, reason
        The verdict on the theorem's hypotheses at the best setting, and why.
    regression : Confirmation
        The same two errors by regression, and whether they bear the result out.
    order : Ordering
        Whether comparison and positivity are guaranteed at this N.
    passed_over : str or None
        Why a setting of the scan with a clearly smaller error was not taken.
    scan : sequence of dict
        The error against each parameter, with the others at their best.

    Examples
    --------
    >>> tuning = harness.tune("fisher-kpp", "inner", 2, parameters=["r0"], paths=2000)
    >>> tuning.best.startswith("inner:r0="), tuning.failed
    (True, False)
    """

    problem: str
    scheme: str
    engine: str
    steps: int
    tolerance: float | None
    best: str
    parameters: Mapping[str, Any]
    error: float | None
    given_error: float | None
    hypotheses: Verdict
    reason: str
    regression: Confirmation
    order: Ordering
    passed_over: str | None
    tuned: Scheme = field(repr=False, metadata=NOT_IN_JSON)
    scan: Sequence[Row] = field(repr=False)
    settings: dict[str, Any] = field(repr=False, metadata=NOT_IN_JSON)

    _TABLES = ("tuning",)

    @property
    def failed(self) -> bool:
        """Whether the best setting explodes, or the regression engine does not bear it out."""
        return self.error is None or not self.regression.confirmed

    def _rows(self, table: str) -> Sequence[Row]:
        return [{"steps": self.steps} | row for row in self.scan]


def tune(
    problem: ProblemLike,
    scheme: SchemeLike,
    steps: int | None = None,
    *,
    tolerance: float | None = None,
    parameters: Iterable[str] | None = None,
    engine: EngineLike = None,
    paths: int | None = None,
    basis: int | None = None,
    seed: int = 0,
) -> Tuning:
    """Search a scheme's numeric parameters for the least ERR_N, or for the fewest steps that reach a tolerance.

    The result keeps the theorem's hypotheses and stays clear of settings that explode. By default the search runs
    on the engine that `rates` would take. Regression on out-of-sample paths confirms the result.

    Parameters
    ----------
    problem, scheme : str, path or object
        A name from the catalogue, a file, or a `Problem` and a `Scheme`.
    steps : int, optional
        The N at which the error is to be least. Give this or `tolerance`.
    tolerance : float, optional
        The ERR_N to reach with the fewest steps.
    parameters : iterable of str, optional
        Those that may move. By default, all numeric ones.
    engine : str or Engine, optional
        The engine to search on, as in `solve`.
    paths, basis : int, optional
        Settings of regression. For d ≥ 3 they also move the search to it.
    seed : int
        For paths, points and the checks' searches.

    Returns
    -------
    Tuning
        The best setting, with its error beside that of the given one.

    Examples
    --------
    >>> tuning = harness.tune("fisher-kpp", "inner", 4, parameters=["r0"], paths=2000)
    >>> tuning.error < tuning.given_error
    True
    """
    if (steps is None) == (tolerance is None):
        raise InputError("give either steps, for the least error, or a tolerance, for the least cost.")
    if steps is not None:
        steps = require_steps(steps)
    if tolerance is not None:
        tolerance = require_tolerances([tolerance])[0]
    problem = load_problem(problem)
    given = load_scheme(scheme)
    regression = path_engine(problem, seed, paths, basis)
    regression.functions(problem)  # impossible sizes are refused before the search, not after it
    tuned_axes = axes(given, problem, parameters)
    if steps is not None and problem.exercise is not None:
        given.time_grid(problem).require_listed_times([steps])
    dry_run(problem, given, steps or _TRIAL_STEPS)
    searched_on = choose_engine(problem, engine, seed, [given])
    if engine is None and searched_on != exact_engine(problem):
        searched_on, _ = study_engine(problem, given, None, seed, paths, basis)

    land = Landscape(problem, given, tuned_axes, searched_on, seed)
    if steps is None:
        assert tolerance is not None
        searched, steps = least_steps(land, tolerance, searched_on.most_steps(problem))
    else:
        searched = least_error(land, steps)
    best, confirmation = _confirm(land, searched, steps, regression.replica(1), tolerance or math.inf)

    spec = scheme if isinstance(scheme, str) else given.name
    guarantee = land.guarantee(best)
    tuned = land.scheme(best)
    tuning = Tuning(
        problem=problem.name,
        scheme=given.name,
        engine=searched_on.name,
        steps=steps,
        tolerance=tolerance,
        best=spelt(spec, land.setting(best)),
        parameters={axis.name: axis.value(position) for axis, position in zip(land.axes, best, strict=True)},
        error=_finite_or_none(land.error(best, steps)),
        given_error=_finite_or_none(land.error(land.origin, steps)),
        hypotheses=guarantee.verdict,
        reason=guarantee.reason,
        regression=confirmation,
        order=ordering_at(land, best, steps, spec),
        passed_over=_passed_over(land, best, steps, shortened=best != searched),
        tuned=tuned,
        scan=_scan(land, best, steps),
        settings={"seed": seed},
    )
    return with_definitions(tuning, problem)


def _confirm(
    land: Landscape, best: Point, steps: int, engine: PathEngine, tolerance: float
) -> tuple[Point, Confirmation]:
    """Check by regression that `best` does no worse than the given setting. Returns the setting to take.

    A fit can overshoot on an outlying path, so the cliff may be nearer than on the grid. Then step back from it.
    """

    def by_regression(point: Point) -> Level:
        return measure(land.problem, land.scheme(point), engine, steps, floors=False, reuse=True)

    given = by_regression(land.origin)
    most_error = math.inf
    if given.error is not None:
        most_error = given.error + (given.uncertainty or 0.0)

    errors = {}
    candidates = [between(land.origin, best, share) for share in _SHARES_OF_THE_MOVE]
    for point in dict.fromkeys(candidates):
        if point != best and not (land.error(point, steps) <= tolerance and land.keeps_hypotheses(point)):
            break
        error = by_regression(point).error
        if error is not None and error <= most_error:
            return point, Confirmation(True, engine.paths, error, given.error)
        errors[point] = error
    return best, Confirmation(False, engine.paths, errors[best], given.error)


def _passed_over(land: Landscape, best: Point, steps: int, shortened: bool) -> str | None:
    """Why the lowest point of the scan was not taken, if its error is clearly below that of `best`.

    `shortened` means that regression made the search step back.
    """
    points = (moved(best, index, position) for index, position in _scanned(best))
    lowest = min(points, key=lambda point: land.error(point, steps))
    error = land.error(lowest, steps)
    if error >= _CLEARLY_SMALLER * land.error(best, steps):
        return None
    if not land.keeps_hypotheses(lowest):
        cause = f"it does not keep the theorem's hypotheses. {land.guarantee(lowest).reason}"
    elif not land.is_clear_of_the_cliff(lowest, steps):
        cause = "its error grows several times over when the parameter moves a little further, or N is halved."
    elif shortened:
        cause = "the regression engine did not bear out so long a move."
    else:
        cause = "the search ended in another valley. Tune again from that setting."
    setting = ", ".join(f"{name} = {value:g}" for name, value in land.setting(lowest).items()) or "The given setting"
    return f"{setting} has an error of {error:.3g}, but {cause}"


def _scanned(best: Point) -> Iterator[tuple[int, float]]:
    """Pairs of an axis and a position to show, for each parameter that moved, or else for the first.

    The positions reach a little beyond both the given and the best one.
    """
    for index in moved_axes(best) or [0]:
        first = math.floor(min(0, best[index])) - 2
        last = math.ceil(max(0, best[index])) + 4
        for position in [*range(first, last + 1), best[index]]:
            yield index, position


def _scan(land: Landscape, best: Point, steps: int) -> list[Row]:
    """The error against each scanned parameter, with the others at their best. Each value has one row."""
    rows: dict[tuple[int, float], Row] = {}
    for index, position in _scanned(best):
        axis = land.axes[index]
        value = axis.value(position)
        error = _finite_or_none(land.error(moved(best, index, position), steps))
        row: Row = {"parameter": axis.name, "value": value, "error": error, "role": None, "status": "ok"}
        if position == best[index]:
            row["role"] = "best"
        elif position == 0:
            row["role"] = "given"
        if error is None:
            row["status"] = "exploded"
        rows[index, value] = row
    return [rows[key] for key in sorted(rows)]


def _finite_or_none(error: float) -> float | None:
    if math.isfinite(error):
        return error
    return None
