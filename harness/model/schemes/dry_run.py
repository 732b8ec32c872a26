"""Try a scheme on a few points before real work, to catch the mistakes that would be silent later."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from harness.arrays import Array
from harness.errors import InputError, NoUniqueRootError, PluginError
from harness.model.plugins import locate
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Driver
from harness.model.schemes.later import Kept, Later
from harness.model.schemes.scheme import Expectation, Scheme

_USUAL_STEPS = 64
_TRIAL_STEPS = 4  # enough to get a multistep scheme past its start
# Sets of further outcomes, as multiples of the first, that have probability zero. Between them they move any sum,
# median, extreme or spread that is taken over the outcomes.
_IMPOSSIBLE = ([1.5, -1.5, 1.4, 1.3], [0.01] * 200, [100.0])


@dataclass(frozen=True)
class FiniteExpectation:
    """The exact E_i over finitely many outcomes, which run along the first axis of a value.

    Parameters
    ----------
    probabilities, increments, points
        Of shape (Q,); H at each outcome, (Q, k); and the number of states X_i.

    Examples
    --------
    >>> E = harness.FiniteExpectation(np.array([0.5, 0.5]), np.array([[-1.0], [1.0]]), 1)
    >>> E(np.array([[[2.0]], [[4.0]]]))
    array([[3.]])
    """

    probabilities: Array
    increments: Array
    points: int

    def __call__(self, value: Array) -> Array:
        if value.ndim < 3:  # already known at t_i
            return np.broadcast_to(value, (self.points, value.shape[-1]))
        return (self.probabilities @ value.reshape(len(value), -1)).reshape(value.shape[1:])

    def times_increment(self, value: Array) -> Array:
        weights = self.probabilities[:, None] * self.increments
        outcomes = np.broadcast_to(value, (len(weights), self.points, value.shape[-1]))
        return (outcomes.reshape(len(weights), -1).T @ weights).reshape(*outcomes.shape[1:], -1)


def means(kept: Kept, E: Expectation, outcomes: tuple[int, ...]) -> dict[str, Array]:
    """The kept values as functions of X_i. One that still has the leading axes `outcomes` gives way to its mean."""
    return {name: E(value) if _varies(value, outcomes) else value for name, value in kept.items()}


def _varies(value: Array, outcomes: tuple[int, ...]) -> bool:
    return value.shape[:2] == outcomes and value.ndim > 2


@dataclass
class _Trial:
    """Made-up steps at some of seven `points`, with some of five equally likely `outcomes` and the `impossible` ones.

    They are at the `time`, as a share of the last, of an even grid of so many `steps`.
    """

    problem: Problem
    scheme: Scheme
    points: Sequence[int] = range(7)
    outcomes: Sequence[int] = range(5)
    impossible: Sequence[float] = ()
    time: float = 0.5
    steps: int = _USUAL_STEPS

    def __post_init__(self) -> None:
        problem, noise, points = self.problem, np.random.default_rng(0), list(self.points)
        self.h = problem.horizon / self.steps
        self.t = self.h * round(self.time * (self.steps - 1))
        # Sizes on both sides of any usual radius, and an exact zero.
        sizes = np.array([0, 0.1, 0.5, 1, 2, 5, 12])[:, None]
        y = sizes * noise.choice([-1.0, 1.0], (5, 7, problem.n)) * noise.uniform(0.8, 1, (5, 7, 1))
        dw = np.sqrt(self.h) * noise.normal(size=(5, problem.k))
        y, dw = (np.concatenate([np.multiply.outer(self.impossible, v[0]), v[[*self.outcomes]]]) for v in (y, dw))
        self.f, self.y = Driver(problem, problem.typical_states[-1, points]), problem.on_domain(y[:, points])
        self.z = self.y[..., None] * noise.uniform(-1, 1, problem.k)
        probabilities = (np.arange(len(y)) >= len(self.impossible)) / len(self.outcomes)
        self.E = FiniteExpectation(probabilities, self.scheme.weights(dw, self.h), len(points))

    def results(self) -> Array:
        """Those of the first few steps, (points, steps, n, 1 + k), with Y before Z."""
        kept, found = dict[str, Array](), []
        for taken in range(_TRIAL_STEPS if self.scheme.takes_later else 1):
            y, z, raw = self.step(kept, taken)
            kept = self.handed_on(raw)
            found.append(np.concatenate([y[..., None], z], axis=-1))
        return np.stack(found, axis=1)

    def step(self, kept: Kept, taken: int) -> tuple[Array, Array, Kept]:
        """The step that follows `taken` others, which left `kept` at each outcome."""
        f, t, h = self.f, self.t, self.h
        later = Later(Driver(f.problem, self.repeated(f.x)), self.z, kept, t + h * np.arange(1, taken + 2))
        return self.scheme.step_and_keep(f, t, self.scheme.start(f, self.y, h), h, self.E, later)

    def repeated(self, value: Array) -> Array:
        return np.broadcast_to(value, (len(self.y), *value.shape))

    def handed_on(self, kept: Kept) -> dict[str, Array]:
        """As the grid would hand it on, if X stood still."""
        return {name: self.repeated(value) for name, value in means(kept, self.E, self.y.shape[:2]).items()}


@lru_cache(maxsize=64)
def require_means_suffice(problem: Problem, scheme: Scheme) -> None:
    """The grid has no paths, so it keeps the mean of a value that depends on the path. That is exact if the next
    step is affine in the value, and is refused otherwise."""
    trial = _Trial(problem, scheme, range(1, 5), [*range(5)] * 2)

    def results(kept: Kept, taken: int) -> Array:
        y, z, following = trial.step(kept, taken)
        return np.concatenate([value.ravel() for value in (y, z, *trial.handed_on(following).values())])

    def scattered(value: Array, size: float) -> Array:
        """With the same mean over the two copies of each outcome."""
        return np.concatenate([value[:5] + size, value[5:] - size])

    kept: Kept = {}
    with np.errstate(all="ignore"), suppress(NoUniqueRootError):
        for taken in range(1, _TRIAL_STEPS):
            raw = trial.step(kept, taken - 1)[2]
            kept, averaged = trial.handed_on(raw), [name for name in raw if _varies(raw[name], trial.y.shape[:2])]
            for size in (0.5, 30.0) if averaged else ():
                plain = results(kept, taken)
                moved = results(kept | {name: scattered(kept[name], size) for name in averaged}, taken)
                if (np.abs(moved - plain) > 1e-7 * (np.abs(plain) + size)).any():
                    raise InputError(
                        f"{scheme.name} keeps {', '.join(map(repr, averaged))}, which is not known at t_i, and the "
                        "next step is not linear in it. The grid has no paths to follow: keep its E(...), or use "
                        "the regression engine."
                    )


@lru_cache(maxsize=64)
def stores_arrays(problem: Problem, scheme: Scheme) -> bool:
    """Whether a step depends on the arrays of the call before it, which it must then have stored itself."""
    if scheme.kind != "stepper" or scheme.takes_later:
        return False
    trial = _Trial(problem, scheme, range(1, 4))

    def step(index: int, y: Array) -> Array:
        """At times that no later trial or run follows on from, since what the scheme stores outlives this."""
        return np.concatenate([value.ravel() for value in scheme.step(trial.f, index * trial.h, y, trial.h, trial.E)])

    found = []
    with np.errstate(all="ignore"), suppress(InputError):
        for earlier in (trial.y, problem.on_domain(trial.y[::-1] / 2)):
            step(17, earlier)
            try:
                found.append(step(16, trial.y))
            except PluginError:  # it works alone, so what it stored does not fit these outcomes
                return True
        return not np.allclose(found[0], found[1], equal_nan=True)
    return False


def inherits_z(problem: Problem, scheme: Scheme) -> bool:
    """Whether Z_i takes on most of an error in Z_{i+1}."""
    trial = _Trial(problem, scheme, range(1, 4))
    with np.errstate(all="ignore"), suppress(NoUniqueRootError):
        before, trial.z = trial.step({}, 0)[1], trial.z + 1
        return bool((np.abs(trial.step({}, 0)[1] - before) > 0.5).any())
    return False


@lru_cache(maxsize=64)  # every command makes a dry run, and `verify` runs several
def dry_run(problem: Problem, scheme: Scheme, steps: int = _USUAL_STEPS) -> None:
    """Raise a `PluginError` if the scheme breaks, gives NaN, or mixes points at the start, middle or end of `steps`."""
    trial = _Trial(problem, scheme)
    # A root that is not unique is a matter of the real step, not of the plug-in.
    with np.errstate(all="ignore"), suppress(NoUniqueRootError):
        if np.isnan(trial.results()[:4, ..., 0]).any() and np.isfinite(trial.f(trial.t, trial.y, 0)).all():
            raise PluginError(f"{locate(scheme.function)}: {scheme.name} returned NaN for ordinary inputs.")
        if _mixes(trial) or any(_mixes(replace(trial, time=time, steps=steps)) for time in (0, 1)):
            raise PluginError(
                f"{locate(scheme.function)}: the result of {scheme.name} at one point depends on the other points "
                "in the array, or is random. Every axis of y but the last runs over points: a norm, sum or max needs "
                "axis=-1, keepdims=True, and only E may average."
            )


def _mixes(trial: _Trial) -> bool:
    """Whether it matters that the points are permuted and split, or the outcomes permuted and joined by others."""
    variants = [replace(trial, points=points) for points in ([5, 0, 3], [6, 2, 4, 1])]
    variants += [replace(trial, outcomes=[3, 0, 4, 2, 1], impossible=further) for further in _IMPOSSIBLE]
    with suppress(InputError):  # if the scheme fails on such inputs in a real run, that run says so
        together = trial.results()
        for variant in variants:
            found = variant.results()  # an overflow spoils E even with probability zero, and then shows nothing
            if not np.isclose(found, together[[*variant.points]], rtol=1e-6, atol=1e-9)[np.isfinite(found)].all():
                return True
    return False
