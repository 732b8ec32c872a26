"""The cheapest steps, paths and basis with which a scheme reaches each tolerance."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.schema import Row
from harness.solving.regression.settings import Regression
from harness.studies.cost.model import Configuration, CostModel, Curve, along, shared, survey
from harness.studies.error.accuracy import Level, measure
from harness.studies.error.observation import OutOfSamplePaths

_LEVELS = [2**k for k in range(2, 15)]
# These levels are always kept, so that any two runs have cases in common for the gate.
_ANCHORS = (4, 16, 64)
_TRIES = 3


@dataclass
class Search:
    """Every case that was measured for one scheme, and what they say about those that were not."""

    model: CostModel
    tolerances: Sequence[float]
    measured: dict[Configuration, Level] = field(default_factory=dict)

    def best(self, tolerance: float) -> Configuration | None:
        within = [case for case, level in self.measured.items() if level.error is not None and level.error <= tolerance]
        return min(within, key=self.model.seconds, default=None)

    @property
    def kept(self) -> list[Configuration]:
        """The cases worth timing, and those that broke down on the way."""
        anchors = [self.model.probe._replace(steps=steps) for steps in _ANCHORS]
        broken = [case for case, level in self.measured.items() if level.status != "ok"]
        cases = {*map(self.best, self.tolerances), *anchors, *broken}
        return sorted(case for case in self.measured if case in cases)

    @property
    def time_errors(self) -> Curve:
        """What is left of each level's error without the engine's, where that can be told."""
        found: dict[int, float] = {}
        for case in sorted(self.measured, key=self.model.engine_error, reverse=True):
            error, floor = self.measured[case].error, self.model.engine_error(case)
            if error is not None and (error > 1.15 * floor or not found):
                found[case.steps] = math.sqrt(max(error**2 - floor**2, error**2 / 16))
        return sorted(found.items())

    def beyond(self, tolerance: float, timed: Sequence[Row], guide: Curve) -> Row:
        """For a tolerance that no case reached: its cost by extrapolation, or what blocks it.

        `guide` is the error on finer levels, from a rate study.
        """
        model, curve = self.model, self.time_errors
        if not (curve and timed):
            return {"status": "blocked", "reason": "no case ran to the end"}
        least = min(level.error for level in self.measured.values() if level.error is not None)
        if (floor := min(least, *(bias for _, bias in model.floors.values()))) >= tolerance:
            return {
                "status": "blocked",
                "reason": f"the basis floor is about {floor:.2g} with up to {max(model.floors)} functions",
            }
        finest, error = curve[-1]
        if guide and guide[0][0] <= finest:
            scale = error / along(guide, finest)
            curve = [*curve, *((steps, scale * value) for steps, value in guide if steps > finest)]
        if (case := model.cheapest(curve, tolerance)) is None:
            reason = f"the error is {least:.2g}, and falls too slowly up to N = {curve[-1][0]:,} to extrapolate"
            return {"status": "blocked", "reason": reason}
        dearest = max(timed, key=lambda row: row["seconds"])
        pace = dearest["seconds"] / model.seconds(Configuration(dearest["steps"], dearest["paths"], dearest["basis"]))
        steps, paths = (int(float(f"{size:.2g}")) for size in case[:2])
        return {
            "status": "extrapolated",
            "seconds_extrapolated": pace * model.seconds(case),
            "reason": f"about {steps:,} steps, {paths:,} paths and {case.basis} functions",
        }


def search(
    problem: Problem,
    scheme: Scheme,
    seed: int,
    sizes: tuple[int, ...] | None,
    tolerances: Sequence[float] | None,
    budget: float,
) -> Search:
    """`budget` is the most that one case may cost, in the model's seconds."""
    model = survey(problem, seed, sizes)
    found = Search(model, sorted(tolerances or model.tolerances, reverse=True))

    def run(case: Configuration) -> Level:
        engine = Regression(case.paths, case.basis, seed=seed)
        held_out = shared(OutOfSamplePaths.choose(problem, case.steps, (case.steps,), engine))
        found.measured[case] = measure(scheme, engine, held_out, floors=False)
        return found.measured[case]

    for steps in _LEVELS:
        probe = model.probe._replace(steps=steps)
        if steps > _ANCHORS[1] and model.seconds(probe) > budget:
            break
        error = run(probe).error
        # Finer probes would show the engine's error, or too little of a slow scheme's to be worth their price.
        if steps >= _ANCHORS[-1] and error is not None and len(found.time_errors) > 1:
            break
    cases = itertools.starmap(Configuration, itertools.product(_LEVELS, model.paths, model.floors))
    affordable = [case for case in cases if model.seconds(case) <= budget and case.paths >= 20 * case.basis]
    affordable.sort(key=model.seconds)
    for tolerance in found.tolerances:
        for _ in range(_TRIES):
            if (case := _most_promising(found, affordable, tolerance)) is None:
                break
            run(case)
    return found


def _most_promising(found: Search, cheapest_first: Sequence[Configuration], tolerance: float) -> Configuration | None:
    """The cheapest case not yet run that should reach the tolerance, if it would beat the best so far."""
    model, curve, best = found.model, found.time_errors, found.best(tolerance)
    missed = [case for case, level in found.measured.items() if level.error is None or level.error > tolerance]
    for case in cheapest_first if curve else ():
        if best and model.seconds(case) > 0.9 * model.seconds(best):
            return None
        no_better = any(case.steps == m.steps and case.paths <= m.paths and case.basis == m.basis for m in missed)
        if not no_better and math.hypot(along(curve, case.steps), model.engine_error(case)) <= tolerance:
            return case
    return None
