"""Choose an engine from the settings that a user gave, and control its threads."""

import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

from harness.errors import InputError, listed, require_integer, unknown
from harness.model.problems.functions import Formula
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.solving.cubature.limits import cubature_refusal
from harness.solving.cubature.settings import Cubature
from harness.solving.grid.settings import Grid, grid_refusal
from harness.solving.regression.settings import Regression


@dataclass(frozen=True)
class Family:
    """Regression with this family of functions, and the number of paths that suits each problem."""

    name: str


Engine = Grid | Cubature | Regression
EngineLike = Engine | Family | str | None
MAX_STEPS = 100_000
MAX_LEVELS = 40


def require_steps(steps: object) -> int:
    """A step count within the limits."""
    return require_integer("steps", steps, 1, MAX_STEPS)


def require_levels(steps: Iterable[int] | int) -> list[int]:
    """Distinct step counts, from coarse to fine."""
    levels = sorted(set(map(require_steps, listed(steps))))
    if len(levels) > MAX_LEVELS:
        raise InputError(f"steps may list at most {MAX_LEVELS} step counts, not {len(levels)}.")
    return levels


def default_paths(problem: Problem) -> int:
    """Fewer where each path is wide."""
    return Regression.paths if problem.d <= 10 else 20_000


def choose_engine(
    problem: Problem, engine: EngineLike, seed: int | None = None, schemes: Iterable[Scheme] = (), **settings: Any
) -> Engine:
    """The grid if it can run all the `schemes`, unless a setting of regression is given. None means not given."""
    given = {key: value for key, value in settings.items() if value is not None}
    if engine is None:
        refused = problem.d > 2 or any(grid_refusal(problem, scheme) for scheme in schemes)
        engine = "regression" if refused or given else "grid"
    if isinstance(engine, Family):
        engine = Regression(default_paths(problem), family=engine.name)
    if isinstance(engine, str):
        kinds: dict[str, Engine] = {
            "grid": Grid(),
            "cubature": Cubature(),
            "regression": Regression(default_paths(problem)),
        }
        if engine not in kinds:
            raise unknown("engine", engine, kinds)
        engine = kinds[engine]
    if not isinstance(engine, Grid) and seed is not None:
        given["seed"] = seed
    current = vars(engine)
    for key in sorted(set(given) - set(current)):
        warnings.warn(f"{key} has no effect on the {engine.name} engine.", stacklevel=3)
    return type(engine)(**{key: given.get(key, value) for key, value in current.items()})


def cubature_advice(problem: Problem, scheme: Scheme) -> str:
    """A sentence to follow a warning about regression, if the cubature engine can run this and g has no kink."""
    terminal = problem.parts.terminal
    if problem.d <= 2 or problem.is_reflected or cubature_refusal(problem, scheme):
        return ""
    if isinstance(terminal, Formula) and terminal.switches:
        return ""
    return "On smooth problems the cubature engine is far more accurate: try --engine cubature."


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _BlasLimit:
    """The limit is the whole process's, so the first run to start sets it and the last to end lifts it."""

    lock, runs, undo = threading.Lock(), 0, ExitStack()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """BLAS threads would fight Numba's, and would make rounding depend on how many there are."""
    with _BlasLimit.lock:
        if not _BlasLimit.runs:
            _BlasLimit.undo.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        _BlasLimit.runs += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.runs -= 1
            if not _BlasLimit.runs:
                _BlasLimit.undo.close()


@contextmanager
def single_threaded_kernels() -> Iterator[None]:
    """Run the regression kernels on one thread, without starting Numba's."""
    from harness.solving.compiler.threads import threads_wanted

    token = threads_wanted.set(False)
    try:
        yield
    finally:
        threads_wanted.reset(token)
