"""What a run's errors are measured against: a reference solution, or failing that a finer run as a proxy."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from harness.errors import InputError
from harness.model.problems.problem import Problem
from harness.solving.cubature.schemes import IMPLICIT_EULER
from harness.solving.engine import Engine, PathEngine
from harness.solving.explosions import Explosion
from harness.solving.reference.averages import Values, true_values
from harness.solving.reference.solution import Reference, find_reference
from harness.solving.reference.true_values import NoTrueValues, find_true_values
from harness.solving.threads import single_threaded_blas
from harness.studies.error.observation import Observation, Snapshot

PROXY_REFINEMENT = 4
# In more dimensions a reference is a formula or a single fit, and has no rougher twin.
_MOST_DIMENSIONS_WITH_ROUGH = 2


class NoReference(InputError):
    """The true solution could not be computed."""


def require_reference(problem: Problem, engine: Engine) -> Reference:
    """The problem's own reference, or else the engine's. Raises `NoReference`."""
    reference = find_reference(problem)
    if isinstance(reference, str):
        with single_threaded_blas(), np.errstate(all="ignore"):
            reference = engine.own_reference(problem) or reference
    if isinstance(reference, str):
        raise NoReference(f"{problem.name} has no reference solution: {reference}.")
    return reference


def reference_or_proxy(problem: Problem, engine: Engine) -> Reference | str:
    """The reference, or why a proxy stands in for it. Only runs that share their paths can serve as one."""
    if isinstance(engine, PathEngine):
        return find_reference(problem)
    return require_reference(problem, engine)


def describe_reference(problem: Problem, engine: Engine) -> str:
    """What errors are measured against. Raises `NoReference` if nothing will do."""
    reference = reference_or_proxy(problem, engine)
    if isinstance(reference, Reference):
        return reference.description
    description = (
        f"a proxy, since {reference}: the implicit scheme on {PROXY_REFINEMENT} times the steps, with the same "
        "paths and basis. It cannot see the error of the basis, nor any other that does not change with h, "
        "and its own time error is in the figures"
    )
    known = find_true_values(problem)
    if isinstance(known, NoTrueValues):
        return description
    return f"{description}. At time 0 the errors are against {known.description}"


def with_truth(observation: Observation, with_rough: bool) -> Iterator[tuple[Snapshot, Values, Values]]:
    """Each snapshot, with the best and the rough reference values on its points."""
    reference = reference_or_proxy(observation.paths.problem, observation.engine)
    if isinstance(reference, Reference):
        return _with_reference(observation, reference, with_rough)
    return _with_proxy(observation)


def _with_reference(
    observation: Observation, reference: Reference, with_rough: bool
) -> Iterator[tuple[Snapshot, Values, Values]]:
    """Each snapshot, with the best reference on its points, and the rough one if it is wanted, or else the best again.

    The values are stored for the next scheme. `source` identifies the points of a whole run, and `place` those of
    one time in it.
    """
    paths = observation.paths
    problem, steps, grid = paths.problem, paths.steps, paths.grid
    for seen in observation:
        source: object
        place: object
        if seen.weights is None:  # on sampled paths, which these settle
            source = (paths.levels, paths.sample, paths.forward, paths.substeps, paths.path_grid)
            place = seen.index
        else:  # on the engine's own points, which may depend on the scheme's increments too
            source = observation.engine
            place = (seen.index, seen.x.tobytes())
        known = _known_values(reference, steps, grid, source, with_rough)
        if place not in known:
            best = rough = true_values(problem, reference.best, seen.index, steps, seen.x, grid=grid)
            if with_rough and problem.d <= _MOST_DIMENSIONS_WITH_ROUGH:
                rough = true_values(problem, reference.rough, seen.index, steps, seen.x, rough=True, grid=grid)
            known[place] = best, rough
        yield seen, *known[place]


@lru_cache(maxsize=24)
def _known_values(*key: object) -> dict[object, tuple[Values, Values]]:
    """A store of the best and rough reference at each time, for the next scheme that is seen on the same points."""
    return {}


def _with_proxy(observation: Observation) -> Iterator[tuple[Snapshot, Values, Values]]:
    """The implicit scheme on finer steps of the same paths serves as both the best and the rough reference."""
    paths = observation.paths
    forward = None  # a proxy that shared a user's step for X would share its bias, and hide it
    if paths.forward.like_euler:
        forward = paths.forward
    implicit = replace(IMPLICIT_EULER, grading=paths.path_grid.grading, times=paths.path_grid.listed, forward=forward)
    proxy = iter(Observation(implicit, observation.engine, paths, PROXY_REFINEMENT * paths.substeps))
    for seen in observation:
        try:
            finer = next(proxy).values
        except Explosion as explosion:
            raise NoReference(f"the proxy for the solution of {paths.problem.name} {explosion}.") from None
        yield seen, finer, finer
