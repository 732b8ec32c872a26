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
from harness.solving.engines import EngineLike, choose_engine, exact_engine, path_engine, require_steps
from harness.studies.cost.pareto import require_tolerances
from harness.studies.error.accuracy import measure
from harness.studies.error.choice import study_engine
from harness.studies.tuning.descent import least_error
from harness.studies.tuning.landscape import Landscape, Point, between, moved
from harness.studies.tuning.least_steps import least_steps
from harness.studies.tuning.ordering import Ordering, ordering_at
from harness.studies.tuning.parameters import axes, spelt

_TRIAL_STEPS = 128  # for the dry run, when a tolerance leaves N open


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
    steps = None if steps is None else require_steps(steps)
    tolerance = None if tolerance is None else require_tolerances([tolerance])[0]
    problem, given = load_problem(problem), load_scheme(scheme)
    regression = path_engine(problem, seed, paths, basis)
    regression.functions(problem)
    tuned_axes = axes(given, parameters)
    dry_run(problem, given, steps or _TRIAL_STEPS)
    searched_on = choose_engine(problem, engine, seed, [given])
    if engine is None and searched_on != exact_engine(problem):
        searched_on = study_engine(problem, given, None, seed, paths, basis)[0]
    land = Landscape(problem, given, tuned_axes, searched_on, seed)
    if steps is None:
        best, steps = least_steps(land, tolerance or 0.0, searched_on.most_steps(problem))
    else:
        best = least_error(land, steps)
    searched = best
    best, confirmation = _confirmed(land, searched, steps, regression.replica(1), tolerance or math.inf)
    spec = scheme if isinstance(scheme, str) else given.name
    guarantee, tuned = land.guarantee(best), land.scheme(best)
    tuning = Tuning(
        problem.name,
        given.name,
        land.engine.name,
        steps,
        tolerance,
        spelt(spec, land.setting(best)),
        {axis.name: tuned.parameters[axis.name] for axis in land.axes},
        _finite(land.error(best, steps)),
        _finite(land.error(land.origin, steps)),
        guarantee.verdict,
        guarantee.reason,
        confirmation,
        ordering_at(land, best, steps, spec),
        _passed_over(land, best, steps, shortened=best != searched),
        tuned,
        _scan(land, best, steps),
        {"seed": seed},
    )
    return with_definitions(tuning, problem)


def _confirmed(
    land: Landscape, best: Point, steps: int, engine: PathEngine, tolerance: float
) -> tuple[Point, Confirmation]:
    """A fit can overshoot on an outlying path, so the cliff may be nearer than on the grid. Then step back from it."""
    given = measure(land.problem, land.scheme(land.origin), engine, steps, floors=False, reuse=True)
    bar = math.inf if given.error is None else given.error + (given.uncertainty or 0.0)
    errors = {}
    for point in dict.fromkeys(between(land.origin, best, share) for share in (1, 0.8, 0.5)):
        if point != best and not (land.error(point, steps) <= tolerance and land.keeps_hypotheses(point)):
            break
        errors[point] = error = measure(land.problem, land.scheme(point), engine, steps, floors=False, reuse=True).error
        if error is not None and error <= bar:
            return point, Confirmation(True, engine.paths, error, given.error)
    return best, Confirmation(False, engine.paths, errors[best], given.error)


def _passed_over(land: Landscape, best: Point, steps: int, shortened: bool) -> str | None:
    points = (moved(best, index, position) for index, position in _scanned(best))
    lowest = min(points, key=lambda point: land.error(point, steps))
    if (error := land.error(lowest, steps)) >= 0.9 * land.error(best, steps):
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
    """The parameters that moved, or else the first, each with the positions to show."""
    for index in [axis for axis, position in enumerate(best) if position] or [0]:
        ends = (math.floor(min(0, best[index])) - 2, math.ceil(max(0, best[index])) + 5)
        yield from ((index, position) for position in [*range(*ends), best[index]])


def _scan(land: Landscape, best: Point, steps: int) -> list[Row]:
    rows: dict[tuple[int, float], Row] = {}
    for index, position in _scanned(best):
        axis, error = land.axes[index], land.error(moved(best, index, position), steps)
        role = "best" if position == best[index] else "given" if position == 0 else None
        row = {"parameter": axis.name, "value": axis.value(position), "error": _finite(error), "role": role}
        rows[index, axis.value(position)] = row | {"status": "ok" if math.isfinite(error) else "exploded"}
    return [rows[key] for key in sorted(rows)]


def _finite(error: float) -> float | None:
    return error if math.isfinite(error) else None
