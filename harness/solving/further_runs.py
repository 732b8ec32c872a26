"""One run, and what `solve` learns from more: an average over replications, warnings, and the error in Y0."""

import dataclasses
import math
import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import InputError
from harness.model.problems.display import show
from harness.model.problems.forward import choose_forward
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.progress import track
from harness.series import Series
from harness.solving.backward import march
from harness.solving.diagnostics import forward_step_bias
from harness.solving.engine import Engine, PathEngine
from harness.solving.explosions import Explosion
from harness.solving.regression.diagnostics.noise import Noise
from harness.solving.runs import start_run
from harness.solving.solution import Solution
from harness.solving.threads import single_threaded_blas

# Of Y0: an error that is worth further runs, and one that is beyond what a time step may be expected to leave.
_NOTABLE_BIAS, _GROSS_ERROR = 0.01, 0.1
_NOTABLE_GROWTH = 1.3
_PATHS_PER_FUNCTION, _FEWEST_PATHS = 150, 20_000  # to try a larger basis, so that noise does not bias it


def run_once(problem: Problem, scheme: Scheme, steps: int, engine: Engine, every_z: bool = False) -> Solution:
    """One run with nothing else around it. Every scheme is timed through this.

    Z is computed where the scheme reads it and at time 0, or with `every_z` at every step.
    """
    return run_watched(problem, scheme, steps, engine, every_z, watch_noise=False)[0]


def run_watched(
    problem: Problem, scheme: Scheme, steps: int, engine: Engine, every_z: bool = False, watch_noise: bool = True
) -> tuple[Solution, Noise | None]:
    """The same, and on simulated paths what their noise does."""
    began = time.perf_counter()
    with single_threaded_blas():
        run: Any = start_run(engine, problem, scheme, steps)
        noise = run.watch_noise() if watch_noise else None
        try:
            for current in march(run):
                if every_z and current.z:
                    current.z()
                if noise:
                    noise.see(current)
            assert current.z is not None
            outcome: dict[str, Any] = {"status": "ok", "y0": current.y[0].copy(), "z0": current.z()[0].copy()}
            outcome |= (noise or run).findings()
        except Explosion as explosion:
            outcome = {"status": "exploded", "reason": str(explosion), "exploded_at": explosion.step}
    outcome |= run.statistics() | {"is_sampled": engine.is_sampled}
    outcome |= vars(run.counts) | {"seconds": time.perf_counter() - began}
    return Solution(problem.name, scheme.name, engine.name, steps, **outcome), noise


@dataclass(frozen=True)
class FurtherRuns:
    """Repeats a solve with other settings."""

    problem: Problem
    scheme: Scheme
    engine: Engine
    replications: int
    _known: dict[tuple[int, Engine], Array | None] = field(default_factory=dict)  # averaged Y0s

    def averaged(self, first: Solution, engine: Engine) -> Solution:
        """The mean of `first` and the other replications, or the first of them that exploded."""
        if not engine.is_sampled or self.replications == 1 or first.y0 is None:
            return first
        runs = [first]
        for number in track(range(1, self.replications), "replications"):
            runs.append(run_once(self.problem, self.scheme, first.steps, engine.replica(number)))
            if runs[-1].y0 is None:
                return runs[-1]
        totals = ("driver_evaluations", "newton_iterations", "seconds")
        keys = ("y0", "z0", *totals)
        column = {key: np.array([getattr(run, key) for run in runs]) for key in keys}
        return dataclasses.replace(
            runs[0],
            y0=column["y0"].mean(axis=0),
            z0=column["z0"].mean(axis=0),
            y0_standard_error=column["y0"].std(axis=0, ddof=1) / np.sqrt(self.replications),
            rank=min((run.rank for run in runs if run.rank is not None), default=None),
            condition=max((run.condition for run in runs if run.condition is not None), default=None),
            compiled=first.compiled and all(run.compiled for run in runs),
            not_compiled=max(run.not_compiled for run in runs),
            **{key: column[key].sum().item() for key in totals},
        )

    def coarse_forward_step(self, steps: int, y0: Array) -> str | None:
        """A warning if a better step for X takes away over half of the error in Y0, or if a gross error is X's."""
        problem, used = self.problem, self.scheme.forward_step(self.problem)
        if used.is_exact_on(problem):
            return None
        best, size = choose_forward(problem, "best"), float(np.linalg.norm(y0))
        least, most = forward_step_bias(problem, self.scheme, steps)
        is_gross = least > _GROSS_ERROR * size
        if not (is_gross or (best != used and most > _NOTABLE_BIAS * size)):
            return None
        mended = y0 if best == used else self._try(self.scheme.discretised(forward=best), steps, "y0")
        finer = self._try(self.scheme.discretised(forward=best), 2 * steps, "y0")
        limit = 2 * finer - mended  # Richardson's, for order 1
        with_more = f"with --forward {best} and {2 * steps} steps, Y0 is {show(finer, 4)}."
        if _distance(y0, limit) > 2 * _distance(mended, limit) + _NOTABLE_BIAS * size:
            title = used.informal_title[0].upper() + used.informal_title[1:]
            cause = f"{title} for X is the main error: with --forward {best}, Y0 is {show(mended, 4)}."
            is_far = is_gross and _distance(mended, finer) > _GROSS_ERROR * np.linalg.norm(finer)
            return f"{cause} That is far off too: {with_more}" if is_far else cause
        if is_gross and 2 * least > _distance(y0, finer) > _GROSS_ERROR * size:
            return f"The steps are too long for X: {with_more}"
        return None

    def growing_z(self, steps: int, z0: Array, noise: Noise | None) -> str | None:
        """An error in Z can return through f on simulated paths, and through Z_{i+1} on any engine.

        Z may rightly grow on its way back from the horizon, and with N, but then by less at each doubling of N.
        """
        problem, at_horizon, advice = self.problem, math.inf, "The scheme is unstable in Z."
        if noise and math.isfinite(noise.terminal_z):
            at_horizon, advice = noise.terminal_z, "Use a richer basis or `features`, and more paths."
        elif self.scheme.takes_later:
            with np.errstate(all="ignore"):
                z = problem.noise_gradient(problem.parts.terminal, problem.horizon, problem.typical_states[-1])
            at_horizon = math.hypot(*np.nan_to_num(z).flat) / math.sqrt(len(z))
        size, half = math.hypot(*z0.flat), steps // 2
        if half < 2 or not size > 2 * at_horizon > 0:
            return None
        coarser = (math.hypot(*self._try(self.scheme, count, "z0").flat) for count in (half, half // 2))
        coarse = next(coarser)
        if not (size > _NOTABLE_GROWTH * coarse and size * next(coarser) > coarse * coarse):
            return None
        sizes = f"|Z0| is {coarse:.3g} at N = {half} and {size:.3g} at N = {steps}"
        return f"The error in Z feeds back, and grows with N: {sizes}. {advice}"

    def _try(self, scheme: Scheme, steps: int, value: str) -> Array:
        """That `value` of one run. It is NaN if the run explodes, or if its step for X or its length is refused."""
        with suppress(InputError):
            if (found := getattr(run_once(self.problem, scheme, steps, self.engine), value)) is not None:
                return np.asarray(found)
        return np.array([np.nan])

    def poor_basis(self, solution: Solution, amplified: bool) -> tuple[str, float | None]:
        """A warning if the basis biases Y0, or "", and that bias, unless a larger basis cannot measure it.

        The run itself says whether what its basis misses could matter. Only then is a larger one tried, on fewer paths.
        """
        engine, y0 = self.engine, solution.y0
        assert y0 is not None
        notable = max(_NOTABLE_BIAS * math.hypot(*y0), 3 * _standard_error(solution))
        if not isinstance(engine, PathEngine) or not (amplified or (solution.basis_effect or 0) > notable):
            return "", 0.0
        cause = f"The basis misses about {max(solution.basis_miss or 0, 0.01):.0%} of the variation of Y or Z"
        if amplified:
            cause = "The steps amplify the errors of the fit on some paths"
        larger = engine.refined(self.problem)
        if larger is None:
            return f"{cause}. Y0 may be far off: there is no larger basis to measure that with.", None
        size = larger.functions(self.problem)
        assert size is not None
        paths = min(engine.paths, max(_PATHS_PER_FUNCTION * size, _FEWEST_PATHS))
        trials = (basis.with_settings(paths=paths) for basis in (engine, larger))
        own, rich = (run_watched(self.problem, self.scheme, solution.steps, trial)[0] for trial in trials)
        if own.y0 is None or rich.y0 is None or (rich.basis_effect or 0) > max(notable, (own.basis_effect or 0) / 2):
            return f"{cause}, and {size} functions do little better. Y0 may be far off: use `features`.", None
        change = _distance(own.y0, rich.y0)
        moved = f"{cause}, which biases Y0: with {size} functions it moves by {change:.2g}. Try `features`."
        return (moved, None if amplified else change) if change > max(notable, _standard_error(own)) else ("", 0.0)

    def with_error(self, solution: Solution, basis_bias: float = 0.0) -> Solution:
        """`solution` with its `y0_error`, or with the reason why there is none. `basis_bias` is from `poor_basis`."""
        self._known[solution.steps, self.engine] = solution.y0
        try:
            if isinstance(self.engine, PathEngine) and self.engine.refined(self.problem):
                parts = self._on_paths(solution, self.engine, basis_bias)
            else:
                parts = self._by_quadrature(solution)
        except _Exploded:
            return dataclasses.replace(solution, reason="no error estimate: a finer run exploded")
        if not self.engine.measures_own_error(self.problem):
            reason = (
                f"No error is estimated: the {self.engine.name} engine has no `refined` form, so its own error is "
                f"not measured. The part from the time step is about {parts['time']:.2g}."
            )
            return dataclasses.replace(solution, y0_error_parts=parts | {self.engine.name: None}, reason=reason)
        return dataclasses.replace(solution, y0_error=sum(parts.values()), y0_error_parts=parts)

    def _y0(self, steps: int, engine: Engine) -> Array:
        if (steps, engine) not in self._known:
            self._known[steps, engine] = self.averaged(run_once(self.problem, self.scheme, steps, engine), engine).y0
        if (y0 := self._known[steps, engine]) is None:
            raise _Exploded
        return y0

    def _by_quadrature(self, solution: Solution) -> dict[str, float]:
        """From 2N and 4N steps. The grid's own error is taken at 4N, where the extrapolation magnifies it."""
        twice, four_times = (self._y0(factor * solution.steps, self.engine) for factor in (2, 4))
        first, second = _distance(solution.y0, twice), _distance(twice, four_times)
        parts = {"time": first + _time_error(second, first)}
        parts |= {name: bound for name, bound in (solution.y0_error_parts or {}).items() if bound is not None}
        refined = self.engine.refined(self.problem)
        if refined is not None:
            finer = self._y0(4 * solution.steps, refined)
            parts[self.engine.name] = 3 * _distance(four_times, finer)
        if self.engine.is_sampled:
            parts["sampling"] = self._sampling_error(solution)
        return parts

    def _sampling_error(self, solution: Solution) -> float:
        error = solution.y0_standard_error
        if error is None:
            others = [self._y0(solution.steps, self.engine.replica(number)) for number in range(4)]
            error = np.std(others, axis=0, ddof=1)
        return 3 * float(np.linalg.norm(error))

    def _on_paths(self, solution: Solution, engine: PathEngine, basis_bias: float) -> dict[str, float]:
        """From 2N and N/2 steps, and a richer basis on fewer steps: less work than four more solves.

        The runs share their paths, so their differences hold little noise.
        """
        steps, richer = solution.steps, engine.richer(self.problem)
        second = _distance(solution.y0, self._y0(2 * steps, engine))
        first = 0.0  # which assumes the lowest order
        if steps > 1:
            with suppress(_Exploded, InputError):  # a longer step may be refused
                first = _distance(solution.y0, self._y0(steps // 2, engine))
        # Y0 can turn round between N and 2N, so a difference counts as at least a quarter of the one before.
        parts = {"time": _time_error(max(second, first / 4), first)}
        dearer = richer.multiplications(self.problem) / engine.multiplications(self.problem)  # type: ignore[attr-defined]
        change = max(self._change(richer, steps, 1.25 / dearer), basis_bias)  # a bias can grow with N
        parts["basis"] = max(3 * change, solution.reflection_bias or 0.0)
        return parts | {"sampling": self._sampling_error(solution)}

    def _change(self, richer: Engine, steps: int, share: float) -> float:
        """What `richer` does to Y0. `steps` is halved to that `share` while both run. On one step no basis is used."""
        if share < 1 and steps >= 4:
            with suppress(_Exploded, InputError):
                return self._change(richer, steps // 2, share * steps / (steps // 2))
        return _distance(self._y0(steps, self.engine), self._y0(steps, richer))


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
