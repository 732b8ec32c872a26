"""An engine's floors: the parts of a measured error that are its own, and say nothing about the time step."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from harness.model.schemes.scheme import Scheme
from harness.series import CLEARANCE
from harness.solving.engine import Engine, PathEngine
from harness.solving.explosions import Explosion
from harness.solving.reference.averages import Values
from harness.studies.error.distance import Distance, Pointwise
from harness.studies.error.observation import Observation, OutOfSamplePaths
from harness.studies.error.truth import with_truth

SAMPLING, BASIS, COUPLING = "sampling", "basis", "coupling"
# The engine that one is compared with has an error that differs from its own by a sixth at least. So three times
# the change is about half of its error or more, which `CLEARANCE` covers.
_CHANGES_IN_A_FLOOR = 3


class Floor(NamedTuple):
    """Under ERR_N, under its part in Y, and under the errors in Y and Z at the grid's times."""

    total: float = 0.0
    y: float = 0.0
    y_at_times: float = 0.0
    z_at_times: float = 0.0

    @classmethod
    def under_both_norms(cls, total: float, y: float) -> "Floor":
        """For a floor that was measured in the norm of ERR_N alone. The total then stands in for Z."""
        return cls(total, y, y_at_times=y, z_at_times=total)


def highest(floors: Mapping[str, Floor]) -> Floor:
    """The largest floor under each error."""
    return Floor(*(max(column) for column in zip(*floors.values(), strict=True)))


def blur(floors: Mapping[str, Floor]) -> float:
    """How far the floors could move a measured ERR_N."""
    total = 0.0
    for name, floor in floors.items():
        if name == SAMPLING:  # independent noise adds in squares, so it moves an error that is clear of it by less
            total += floor.total / CLEARANCE
        elif name != BASIS:  # the error of the basis is part of what was measured
            total += floor.total
    return total


def engine_floors(
    first: Observation, error: Distance, at_times: Pointwise, values: Sequence[Values], with_further_runs: bool
) -> dict[str, Floor]:
    """The floors, by name, of the finished run `first`, which had this `error` and, if it is sampled, these `values`.

    An engine that can neither bound its error nor be refined gets no floor of its own name. The iteration for a
    coupled problem adds its distance from the fixed point.
    """
    floors = _own_floors(first, error, at_times, values, with_further_runs)
    coupling = first.run.coupling
    if coupling is not None and coupling.remaining:
        floors[COUPLING] = Floor.under_both_norms(coupling.remaining, coupling.remaining)
    return floors


def _own_floors(
    first: Observation, error: Distance, at_times: Pointwise, values: Sequence[Values], with_further_runs: bool
) -> dict[str, Floor]:
    engine, bound = first.engine, first.run.floor
    if bound is not None:
        return {engine.name: Floor(bound.total, bound.y, bound.y, bound.z)}
    if not with_further_runs:
        return {}
    try:
        if engine.is_sampled:
            return sampled_floors(first.scheme, engine, first.paths, values)
        return _floor_by_comparison(first, error, at_times)
    except Explosion:  # so the first run's figures owe everything to its sample or its settings
        whole_error = Floor.under_both_norms(error.total, error.y)
        if engine.is_sampled:
            return {SAMPLING: whole_error}
        return {engine.name: whole_error}


def _floor_by_comparison(first: Observation, error: Distance, at_times: Pointwise) -> dict[str, Floor]:
    """From how the errors change when the engine is refined or coarsened."""
    paths = first.paths
    other = first.engine.for_floor(paths.problem)
    if other is None:
        return {}
    other_error = Distance(paths)
    other_at_times = Pointwise(paths, at_times.reference)
    for seen, best, _ in with_truth(Observation(first.scheme, other, paths), with_rough=False):
        other_error.add(seen, seen.values, best)
        other_at_times.add(seen, with_rough=False)
    changes = (
        other_error.total - error.total,
        other_error.y - error.y,
        other_at_times.error.y - at_times.error.y,
        other_at_times.error.z - at_times.error.z,
    )
    return {first.engine.name: Floor(*(_CHANGES_IN_A_FLOOR * abs(change) for change in changes))}


def sampled_floors(
    scheme: Scheme, engine: Engine, paths: OutOfSamplePaths, first: Sequence[Values]
) -> dict[str, Floor]:
    """From the values of the `first` run and of up to three others. Raises `Explosion` if one does not end.

    A twin on other random numbers shows the noise. The refined engine, on both samples, shows the bias.
    """
    refined = engine.refined(paths.problem)
    others = [engine.replica(1)]
    if refined is not None:
        others += [refined, refined.replica(1)]
    between_twins = Distance(paths)
    bias = Distance(paths)
    runs = [Observation(scheme, other, paths) for other in others]
    for values, twin, *finer in zip(first, *runs, strict=True):
        between_twins.add(twin, twin.values, values)
        if finer:
            # The product of the changes on two independent samples leaves out the refined engine's extra noise.
            own_pair = replace(values, again=twin.values)
            finer_pair = replace(finer[0].values, again=finer[1].values)
            bias.add(twin, own_pair, finer_pair)
    # Each of the two runs carries the noise, so their distance is √2 times it.
    floors = {SAMPLING: Floor.under_both_norms(between_twins.total / math.sqrt(2), between_twins.y / math.sqrt(2))}
    if refined is not None:
        name = engine.name
        if isinstance(engine, PathEngine):
            name = BASIS
        floors[name] = Floor.under_both_norms(bias.total, bias.y)
    return floors
