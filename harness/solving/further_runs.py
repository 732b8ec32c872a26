"""What `solve` learns from more runs than one: an average over replications, and an estimate of the error in Y0."""

import dataclasses
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.errors import InputError
from harness.model.problems.problem import Problem
from harness.progress import track
from harness.series import Series
from harness.solving.engines import Engine
from harness.solving.grid.settings import Grid
from harness.solving.regression.settings import Regression
from harness.solving.solution import Solution

_NOTABLE_BIAS = 0.01  # of Y0
_PATHS_PER_FUNCTION, _FEWEST_PATHS = 150, 20_000  # to try a larger basis, so that noise does not bias it


def replica(engine: Regression, number: int) -> Regression:
    """The same settings on independent paths. Number 0 is `engine` itself."""
    return dataclasses.replace(engine, seed=(engine.seed + number * 0x9E3779B97F4A7C15) % 2**64)


@dataclass(frozen=True)
class FurtherRuns:
    """Repeats a solve with other settings. `run` solves once, given steps, an engine and whether to watch the fit."""

    problem: Problem
    engine: Engine
    replications: int
    run: Callable[[int, Engine, bool], Solution]

    def averaged(self, first: Solution) -> Solution:
        """The mean of `first` and the other replications, or the first of them that exploded."""
        return self._averaged(first, self.engine)

    def _averaged(self, first: Solution, engine: Engine) -> Solution:
        if not isinstance(engine, Regression) or self.replications == 1 or first.y0 is None:
            return first
        runs = [first]
        for number in track(range(1, self.replications), "replications"):
            runs.append(self.run(first.steps, replica(engine, number), False))
            if runs[-1].y0 is None:
                return runs[-1]
        totals = ("driver_evaluations", "newton_iterations", "seconds")
        keys = ("y0", "z0", "rank", "condition", *totals)
        column = {key: np.array([getattr(run, key) for run in runs]) for key in keys}
        return dataclasses.replace(
            runs[0],
            y0=column["y0"].mean(axis=0),
            z0=column["z0"].mean(axis=0),
            y0_standard_error=column["y0"].std(axis=0, ddof=1) / np.sqrt(self.replications),
            rank=int(column["rank"].min()),
            condition=float(column["condition"].max()),
            compiled=all(run.compiled for run in runs),
            not_compiled=max(run.not_compiled for run in runs),
            **{key: column[key].sum().item() for key in totals},
        )

    def poor_basis(self, solution: Solution, amplified: bool) -> tuple[str, bool]:
        """A warning if the basis biases Y0, or "", and whether a larger basis can measure that bias.

        The run itself says whether what its basis misses could matter. Only then is a larger one tried, on fewer paths.
        """
        engine, y0 = self.engine, solution.y0
        assert y0 is not None
        notable = max(_NOTABLE_BIAS * math.hypot(*y0), 3 * _standard_error(solution))
        if not isinstance(engine, Regression) or not (amplified or (solution.basis_effect or 0) > notable):
            return "", True
        larger = engine.richer(self.problem)
        size = larger.functions(self.problem)
        paths = min(engine.paths, max(_PATHS_PER_FUNCTION * size, _FEWEST_PATHS))
        own, rich = (self.run(solution.steps, dataclasses.replace(e, paths=paths), True) for e in (engine, larger))
        cause = f"The basis misses about {max(solution.basis_miss or 0, 0.01):.0%} of the variation of Y or Z"
        cause = "The steps amplify the errors of the fit on some paths" if amplified else cause
        if own.y0 is None or rich.y0 is None or (rich.basis_effect or 0) > max(notable, (own.basis_effect or 0) / 2):
            return f"{cause}, and {size} functions do little better. Y0 may be far off: use `features`.", False
        change = _distance(own.y0, rich.y0)
        moved = f"{cause}, which biases Y0: with {size} functions it moves by {change:.2g}. Try `features`."
        return (moved, not amplified) if change > max(notable, _standard_error(own)) else ("", True)

    def with_error(self, solution: Solution) -> Solution:
        """`solution` with its `y0_error`, or with the reason why there is none."""
        engine = self.engine
        try:
            parts = (
                self._on_paths(solution, engine) if isinstance(engine, Regression) else self._by_quadrature(solution)
            )
        except _Exploded:
            return dataclasses.replace(solution, reason="no error estimate: a finer run exploded")
        return dataclasses.replace(solution, y0_error=sum(parts.values()), y0_error_parts=parts)

    def _y0(self, steps: int, engine: Engine) -> Array:
        y0 = self._averaged(self.run(steps, engine, False), engine).y0
        if y0 is None:
            raise _Exploded
        return y0

    def _by_quadrature(self, solution: Solution) -> dict[str, float]:
        """From 2N and 4N steps. The grid's own error is taken at 4N, where the extrapolation magnifies it."""
        twice, four_times = (self._y0(factor * solution.steps, self.engine) for factor in (2, 4))
        first, second = _distance(solution.y0, twice), _distance(twice, four_times)
        parts = {"time": first + _time_error(second, first)}
        if not isinstance(self.engine, Grid):  # the cubature engine has bounded its own error
            return parts | (solution.y0_error_parts or {})
        finer = self._y0(4 * solution.steps, Grid(min(1.5 * self.engine.resolution, 16)))
        return parts | {"grid": 3 * _distance(four_times, finer)}

    def _on_paths(self, solution: Solution, engine: Regression) -> dict[str, float]:
        """From 2N and N/2 steps, and a richer basis on fewer steps: less work than four more solves.

        The runs share their paths, so their differences hold little noise.
        """
        steps, richer = solution.steps, engine.richer(self.problem)
        known = {steps: solution.y0}
        second = _distance(solution.y0, self._y0(2 * steps, engine))
        first = 0.0  # which assumes the lowest order
        if steps > 1:
            with suppress(_Exploded, InputError):  # a longer step may be refused
                known[steps // 2] = coarse = self._y0(steps // 2, engine)
                first = _distance(solution.y0, coarse)
        # Y0 can turn round between N and 2N, so a difference counts as at least a quarter of the one before.
        parts = {"time": _time_error(max(second, first / 4), first)}
        dearer = _work(self.problem, richer) / _work(self.problem, engine)
        parts["basis"] = 3 * self._change(engine, richer, _levels_within(steps, 1.25 / dearer), known)
        parts["basis"] = max(parts["basis"], solution.reflection_bias or 0.0)
        error = solution.y0_standard_error
        if error is None:
            error = np.std([self._y0(steps, replica(engine, number)) for number in range(4)], axis=0, ddof=1)
        return parts | {"sampling": 3 * float(np.linalg.norm(error))}

    def _change(self, engine: Engine, other: Engine, levels: list[int], known: dict[int, Array | None]) -> float:
        """What the `other` settings do to Y0, at the first of the `levels` at which both run."""
        for steps in levels[:-1]:
            with suppress(_Exploded, InputError):
                return _distance(known[steps] if steps in known else self._y0(steps, engine), self._y0(steps, other))
        return _distance(known[levels[-1]], self._y0(levels[-1], other))


class _Exploded(Exception):
    """A run that the estimate needs gave no Y0."""


def _standard_error(solution: Solution) -> float:
    return 0.0 if solution.y0_standard_error is None else math.hypot(*solution.y0_standard_error)


def _distance(a: Array | None, b: Array) -> float:
    assert a is not None
    return float(np.linalg.norm(a - b))


def _time_error(difference: float, previous: float) -> float:
    """How far a run is from Richardson's limit, if halving h changes it by `difference`, and doubling h by `previous`.

    The observed order is kept between ¼ and 0.85, so that the estimate errs on the large side.
    """
    (order,) = Series.of([(1, previous), (2, difference)]).orders
    return Series.of([(1, 0.0), (2, difference)]).richardson_limit(np.clip(order, 0.25, 0.85)) if difference else 0.0


def _levels_within(steps: int, share: float) -> list[int]:
    """Halvings of `steps`, rising to it from the finest within that `share` of it. On one step no basis is used."""
    levels = [steps]
    while levels[0] > share * steps and levels[0] >= 4:
        levels.insert(0, levels[0] // 2)
    return levels


def _work(problem: Problem, engine: Regression) -> float:
    """Roughly, the multiplications for one path and step: drawing it, the Gram matrix, and the fits."""
    size = engine.functions(problem)
    if engine.family_on(problem) == "local":
        return 100.0 * problem.k + 30 * math.log2(2 * size)
    return 100.0 * problem.k + size * size / 3 + size * problem.n * (16 + 2 * problem.k)
