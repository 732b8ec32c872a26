"""The error of one run, and the floors under which it says nothing about the time step."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from harness.errors import InputError, NoUniqueRootError
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.schema import Row
from harness.series import CLEARANCE
from harness.solving.backward import Explosion
from harness.solving.cubature.schemes import IMPLICIT_EULER as IMPLICIT_EULER
from harness.solving.cubature.settings import Cubature
from harness.solving.engines import Engine, single_threaded_blas
from harness.solving.grid.settings import Grid
from harness.solving.reference.averages import Values, true_values
from harness.solving.reference.solution import Field, Reference, find_reference
from harness.solving.regression.settings import Regression
from harness.solving.solve import replica
from harness.studies.error.distance import Distance, Pointwise
from harness.studies.error.observation import Observation, OutOfSamplePaths, Snapshot
from harness.studies.error.start_values import start_values

PROXY_REFINEMENT = 4
# A grid this much coarser has at least 1.18 times the error, so thrice the change is about half of it or more.
_COARSER, _COARSER_FACTOR = 0.85, 3
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Level:
    """One step count's errors. `h` is its largest step.

    `floor` is the largest floor under `error`, and `floor_y` that under `error_y`.

    Where the error is split, `error_stepping` is the distance from the solution of the PDE with f^h, and
    `error_taming` the distance of that from the true one.

    `error_z0` is against Z at time 0 itself. For a claimed order, `error_yt` and `error_zt` are the two parts of the
    error as `Pointwise` measures them, with their floors.
    """

    steps: int
    h: float
    status: Literal["ok", "exploded", "no-root"] = "ok"
    reason: str = ""
    error: float | None = None
    error_y: float | None = None
    error_z: float | None = None
    error_y0: float | None = None
    uncertainty: float | None = None
    floor: float | None = None
    floor_y: float | None = None
    floor_name: str | None = None
    solution_size: float | None = None
    error_taming: float | None = None
    error_stepping: float | None = None
    error_z0: float | None = None
    error_yt: float | None = None
    error_zt: float | None = None
    floor_yt: float | None = None
    floor_zt: float | None = None

    @property
    def on_floor(self) -> bool:
        return self.error is not None and self.error <= CLEARANCE * (self.floor or 0.0)


def require_reference(problem: Problem, engine: Engine) -> Reference:
    """The problem's own reference, or else the cubature engine's. Raises `NoReference`."""
    reference = find_reference(problem)
    if isinstance(reference, str) and isinstance(engine, Cubature):
        from harness.solving.cubature.reference import cubature_reference

        with single_threaded_blas(), np.errstate(all="ignore"):
            reference = cubature_reference(problem, engine)
    if isinstance(reference, str):
        raise NoReference(f"{problem.name} has no reference solution: {reference}.")
    return reference


def _reference(problem: Problem, engine: Engine) -> Reference | str:
    """Regression can do without one, by a proxy."""
    return find_reference(problem) if isinstance(engine, Regression) else require_reference(problem, engine)


def describe_reference(problem: Problem, engine: Engine) -> str:
    """What errors are measured against. Raises `NoReference` if nothing will do."""
    reference = _reference(problem, engine)
    if isinstance(reference, Reference):
        return reference.description
    known = start_values(problem)
    at_the_start = "" if isinstance(known, str) else f". At time 0 the errors are against {known.description}"
    return (
        f"a proxy, since {reference}: the implicit scheme on {PROXY_REFINEMENT} times the steps, with the same "
        "paths and basis. It cannot see the error of the basis, nor any other that does not change with h, "
        f"and its own time error is in the figures{at_the_start}"
    )


class NoReference(InputError):
    """The true solution could not be computed."""


class _Floor(NamedTuple):
    """Under ERR_N, under its part in Y, and under the two parts of the `Pointwise` error."""

    total: float = 0.0
    y: float = 0.0
    yt: float = 0.0
    zt: float = 0.0


def measure(
    problem: Problem,
    scheme: Scheme,
    engine: Engine,
    steps: int,
    levels: Sequence[int] = (),
    *,
    floors: bool = True,
    tamed: Field | None = None,
    pointwise: bool = False,
    reuse: bool = False,
) -> Level:
    """The errors at one of the `levels`. Finding the engine's `floors` takes one to three more runs.

    `tamed` is the solution of the PDE with f^h, for `error_stepping`. `pointwise` adds the errors for a claim.
    With `reuse`, the true X along the paths is kept for the next scheme.
    """
    paths = OutOfSamplePaths.choose(problem, scheme, engine, steps, levels)
    paths, h = _kept(paths) if reuse else paths, paths.grid.largest_step(steps)
    try:
        with single_threaded_blas(), np.errstate(all="ignore"):
            return Level(steps, h, **_errors(scheme, engine, paths, floors, tamed, pointwise))
    except Explosion as explosion:
        return Level(steps, h, "exploded", str(explosion))
    except NoUniqueRootError as error:
        return Level(steps, h, "no-root", str(error))


@lru_cache(maxsize=8)
def _kept(paths: OutOfSamplePaths) -> OutOfSamplePaths:
    """Equal paths as one object."""
    return paths


def _errors(
    scheme: Scheme, engine: Engine, paths: OutOfSamplePaths, floors: bool, tamed: Field | None, pointwise: bool
) -> Row:
    problem, steps = paths.problem, paths.steps
    reference, observation = _reference(problem, engine), Observation(scheme, engine, paths)
    error, reference_error, size, stepping = (Distance(paths) for _ in range(4))
    at_times = Pointwise(paths, reference if pointwise and isinstance(reference, Reference) else None)
    kept = []
    for seen, best, rough in _with_truth(observation, engine, paths, with_rough=True):
        error.add(seen, seen.values, best)
        at_times.add(seen, with_rough=True)
        reference_error.add(seen, best, rough)
        size.add(seen, best, Values(np.zeros(1), np.zeros(1)))
        if tamed and seen.index < steps:
            stepping.add(seen, seen.values, true_values(problem, tamed, seen.index, steps, seen.x, rough=True))
        if floors and isinstance(engine, Regression):
            kept.append(seen.values)
    if not math.isfinite(size.total + reference_error.total):
        raise NoReference(f"the solution of {problem.name} is not finite on every state that X reaches.")
    if not math.isfinite(error.total):
        raise Explosion(0, 0.0, "Y or Z is not finite between the engine's points")
    slack = reference.precision * size.total if isinstance(reference, Reference) else 0.0
    rounding = _ROUNDING * size.total
    at_times_too = at_times.reference_error.y + slack + rounding, at_times.reference_error.z + slack + rounding
    found = {
        "rounding": _Floor(rounding, rounding),
        "reference": _Floor(reference_error.total + slack, reference_error.y + slack, *at_times_too),
    }
    if own := getattr(observation.run, "floor", None):  # the cubature engine bounds its error as it goes
        found["cubature"] = _Floor(own.total, own.y, own.y, own.z)
    elif floors and isinstance(engine, Grid):
        found["grid"] = _grid_floor(scheme, engine, paths, error, at_times)
    elif floors and isinstance(engine, Regression):
        try:
            found |= regression_floors(scheme, engine, paths, kept)
        except Explosion:  # so the first run's figures owe everything to its sample
            found["sampling"] = _Floor(error.total, error.y, error.y, error.total)
    highest = _Floor(*map(max, *found.values()))
    # The basis's error is part of what was measured; the other floors blur it.
    blur = sum(one.total / (CLEARANCE if name == "sampling" else 1) for name, one in found.items() if name != "basis")
    row: Row = {"error": error.total, "error_y": error.y, "error_z": error.z, "solution_size": size.total}
    row |= {"floor": highest.total, "floor_y": highest.y, "floor_name": max(found, key=found.__getitem__)}
    if tamed and math.isfinite(stepping.total):
        row["error_stepping"] = stepping.total
    if at_times.reference and math.isfinite(at_times.error.total + at_times.reference_error.total):
        row |= {"error_yt": at_times.error.y, "error_zt": at_times.error.z}
        row |= {"floor_yt": highest.yt, "floor_zt": highest.zt}
    return row | {"uncertainty": 2 * error.standard_error + blur} | _errors_at_the_start(problem, seen.values, best)


def _errors_at_the_start(problem: Problem, values: Values, proxy: Values) -> Row:
    """Against the true or published Y0 and Z0, or else against the proxy's."""
    known = start_values(problem)
    truth = (proxy.y, proxy.z) if isinstance(known, str) else (known.y0.value, known.z0.value if known.z0 else None)
    errors = {}
    for name, own, true in zip(("error_y0", "error_z0"), (values.y, values.z), truth, strict=True):
        if own is not None and true is not None:
            size = own[0].size
            errors[name] = math.sqrt(((own.reshape(-1, size) - true.reshape(-1, size)) ** 2).sum(axis=-1).mean())
    return errors


def _grid_floor(scheme: Scheme, engine: Grid, paths: OutOfSamplePaths, error: Distance, at_times: Pointwise) -> _Floor:
    """From how the errors change on another grid."""
    other = Grid(_COARSER * engine.resolution if _COARSER * engine.resolution >= 0.5 else 0.6)
    again, at_times_again = Distance(paths), Pointwise(paths, at_times.reference)
    for seen, best, _ in _with_truth(Observation(scheme, other, paths), other, paths, with_rough=False):
        again.add(seen, seen.values, best)
        at_times_again.add(seen, with_rough=False)
    changes = [again.total - error.total, again.y - error.y]
    changes += [at_times_again.error.y - at_times.error.y, at_times_again.error.z - at_times.error.z]
    return _Floor(*(_COARSER_FACTOR * abs(change) for change in changes))


def regression_floors(
    scheme: Scheme, engine: Regression, paths: OutOfSamplePaths, first: Sequence[Values]
) -> dict[str, _Floor]:
    """From the values of the `first` run, and three with other settings. Raises `Explosion` if one does not end."""
    richer, sampling, basis = engine.richer(paths.problem), Distance(paths), Distance(paths)
    others = [Observation(scheme, settings, paths) for settings in (replica(engine, 1), richer, replica(richer, 1))]
    for values, twin, rich, rich_twin in zip(first, *others, strict=True):
        sampling.add(twin, twin.values, values)
        # What the larger basis changes on both samples alike is not its own extra noise.
        basis.add(twin, replace(values, again=twin.values), replace(rich.values, again=rich_twin.values))
    # Two independent runs each carry the noise.
    total, y = sampling.total / math.sqrt(2), sampling.y / math.sqrt(2)
    return {"sampling": _Floor(total, y, y, total), "basis": _Floor(basis.total, basis.y, basis.y, basis.total)}


@lru_cache(maxsize=24)
def _known_values(*points: object) -> dict[object, tuple[Values, Values]]:
    """The best and rough reference at each time, kept for the next scheme that is seen on the same points."""
    return {}


def _with_truth(
    observation: Observation, engine: Engine, paths: OutOfSamplePaths, with_rough: bool
) -> Iterator[tuple[Snapshot, Values, Values]]:
    """Each snapshot, with the best and the rough reference values on its points."""
    problem, steps, grid = paths.problem, paths.steps, paths.grid
    reference = _reference(problem, engine)
    if isinstance(reference, Reference):
        for seen in observation:
            on_paths = seen.weights is None
            source = (paths.levels, paths.sample, paths.forward) if on_paths else engine
            known = _known_values(reference, steps, grid, source, with_rough)
            # A lattice's points depend on the scheme's increments.
            place = seen.index if on_paths else (seen.index, seen.x.tobytes())
            if place not in known:
                best = rough = true_values(problem, reference.best, seen.index, steps, seen.x, grid=grid)
                if with_rough and problem.d <= 2:
                    rough = true_values(problem, reference.rough, seen.index, steps, seen.x, rough=True, grid=grid)
                known[place] = best, rough
            yield seen, *known[place]
        return
    # A proxy that shared a user's step for X would share its bias, and hide it.
    forward = paths.forward if paths.forward.like_euler else None
    alike = replace(IMPLICIT_EULER, grading=grid.grading, times=grid.listed, forward=forward)
    proxy = iter(Observation(alike, engine, paths, PROXY_REFINEMENT))
    for seen in observation:
        try:
            finer = next(proxy).values
        except Explosion as explosion:
            raise NoReference(f"the proxy for the solution of {problem.name} {explosion}.") from None
        yield seen, finer, finer
