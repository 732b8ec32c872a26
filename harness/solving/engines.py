"""The registry: the one place that knows the built-in engines, and chooses one from what a user gave."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from harness.errors import InputError, unknown
from harness.model.loading import Spec
from harness.model.problems.functions import Formula
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.solving.cubature.settings import Cubature
from harness.solving.engine import Engine, PathEngine
from harness.solving.grid.settings import Grid
from harness.solving.regression.settings import Regression

ON_PATHS = Regression.name  # the engine of the paper, which costs are measured on
_BUILT_IN = (Grid, Cubature, Regression)
_MOST_GRID_DIMENSIONS = 2
# Beyond this dimension a path is so wide that fewer are drawn by default.
_WIDE, _WIDE_PATHS = 10, 20_000


@dataclass(frozen=True)
class Family:
    """Regression with this family of functions, and the number of paths that suits each problem."""

    name: str


EngineLike = Engine | Family | str | None


def choose_engine(
    problem: Problem, engine: EngineLike, seed: int | None = None, schemes: Iterable[Scheme] = (), **settings: Any
) -> Engine:
    """The engine that was asked for, with the given `settings`, of which None means not given.

    If none was asked for, it is the grid where that can run all the `schemes` and no setting is given.
    """
    given = {key: value for key, value in settings.items() if value is not None}
    if engine is None:
        engine = _default(problem, schemes, has_settings=bool(given))
    chosen = _load(problem, engine)
    if seed is not None and hasattr(chosen, "seed"):
        given["seed"] = seed
    for key in sorted(given):
        if not hasattr(chosen, key) or callable(getattr(chosen, key)):
            warnings.warn(f"{key} has no effect on the {chosen.name} engine.", stacklevel=3)
            del given[key]
    if not given:
        return chosen
    return chosen.with_settings(**given)


def engine_from_flags(engine: str | None, family: str | None, resolution: float | None) -> EngineLike:
    """What `--engine`, `--family` and `--resolution` describe together."""
    if family is None and resolution is None:
        return engine
    if family is not None and resolution is None and engine in (None, Regression.name):
        return Family(family)
    if resolution is not None and family is None and engine in (None, Grid.name):
        return Grid(resolution)
    raise InputError("--family is for the regression engine, and --resolution for the grid engine.")


def path_engine(
    problem: Problem, seed: int | None = None, paths: int | None = None, basis: int | None = None
) -> PathEngine:
    """Least-squares Monte Carlo, as in the paper. None means the default."""
    engine = choose_engine(problem, ON_PATHS, seed, paths=paths, basis=basis)
    assert isinstance(engine, PathEngine)
    return engine


def exact_engine(problem: Problem) -> Engine | None:
    """An engine whose own error is negligible on this problem, if there is one."""
    if problem.d > _MOST_GRID_DIMENSIONS:
        return None
    return Grid()


def smooth_engine(problem: Problem, scheme: Scheme, seed: int = 0) -> Engine | None:
    """Where there is no exact engine, one that comes close if the solution is smooth. None if it cannot run this."""
    engine = Cubature(seed=seed)
    if exact_engine(problem) or engine.refusal(problem, scheme):
        return None
    return engine


def is_built_in(engine: Engine) -> bool:
    """Whether it is one of those that our own tests put through the conformance check."""
    return type(engine) in _BUILT_IN


def default_paths(problem: Problem) -> int:
    """The number of paths that regression takes unless it is told."""
    if problem.d > _WIDE:
        return _WIDE_PATHS
    return Regression.paths


def cubature_advice(problem: Problem, scheme: Scheme) -> str:
    """A sentence to follow a warning about regression, if the cubature engine can run this and nothing has a kink."""
    terminal = problem.parts.terminal
    has_kink = problem.is_reflected or (isinstance(terminal, Formula) and terminal.switches)
    if has_kink or smooth_engine(problem, scheme) is None:
        return ""
    return "On smooth problems the cubature engine is far more accurate: try --engine cubature."


def _default(problem: Problem, schemes: Iterable[Scheme], has_settings: bool) -> Engine | str:
    exact = exact_engine(problem)
    if exact is None or has_settings:
        return ON_PATHS
    if any(exact.refusal(problem, scheme) for scheme in schemes):
        return ON_PATHS
    return exact


def _load(problem: Problem, engine: object) -> Engine:
    if isinstance(engine, Engine):
        return engine
    if isinstance(engine, Family):
        return Regression(default_paths(problem), family=engine.name)
    if isinstance(engine, type) and issubclass(engine, Engine):
        raise InputError(f"{engine.__name__} is a class. Give an engine, as in {engine.__name__}().")
    if not isinstance(engine, str):
        raise InputError(f"{engine!r} is not an engine. Derive its class from harness.PointEngine or harness.Engine.")
    built_in = {
        Grid.name: Grid(),
        Cubature.name: Cubature(),
        Regression.name: Regression(default_paths(problem)),
    }
    if engine in built_in:
        return built_in[engine]
    spec = Spec.parse(engine)
    if not spec.is_python:
        raise InputError(f"{unknown('engine', engine, built_in)} Give your own as file.py:name.")
    if spec.changes:
        raise InputError(f"an engine takes no settings after its name, as in {spec.changes!r}. Set them in its file.")
    maker = "a class derived from harness.PointEngine, as in `tree = Tree()`"
    return spec.find(Engine, maker)[1]  # type: ignore[type-abstract]
