"""Try a scheme on a few points before real work, to catch the mistakes that would be silent later."""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from harness.errors import InputError, NoUniqueRootError, PluginError
from harness.model.plugins import locate
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.model.schemes.trial import USUAL_STEPS, Trial

_ORDINARY_POINTS = 4  # at the first points of a trial, Y is at most 1 in size
_SHUFFLED_POINTS = ([5, 0, 3], [6, 2, 4, 1])
_SHUFFLED_OUTCOMES = [3, 0, 4, 2, 1]
# Sets of further outcomes, as multiples of the first, that have probability zero. Between them they move any sum,
# median, extreme or spread that is taken over the outcomes.
_IMPOSSIBLE_OUTCOMES = ([1.5, -1.5, 1.4, 1.3], [0.01] * 200, [100.0])


@lru_cache(maxsize=64)  # every command makes a dry run, and `verify` runs several
def dry_run(problem: Problem, scheme: Scheme, steps: int = USUAL_STEPS) -> None:
    """Raise a `PluginError` if the scheme breaks, gives NaN, or mixes points at the start, middle or end of `steps`."""
    middle = Trial(problem, scheme)
    first_and_last = (replace(middle, time=time, steps=steps) for time in (0, 1))
    # A root that is not unique is a matter of the real step, not of the plug-in.
    with np.errstate(all="ignore"), suppress(NoUniqueRootError):
        if _makes_nan(middle):
            raise PluginError(f"{locate(scheme.function)}: {scheme.name} returned NaN for ordinary inputs.")
        if _mixes_points(middle) or any(map(_mixes_points, first_and_last)):
            raise PluginError(
                f"{locate(scheme.function)}: the result of {scheme.name} at one point depends on the other points "
                "in the array, or is random. Every axis of y but the last runs over points: a norm, sum or max needs "
                "axis=-1, keepdims=True, and only E may average."
            )


def _makes_nan(trial: Trial) -> bool:
    """Whether Y_i is NaN at an ordinary point, although the driver is finite."""
    y = trial.results()[:_ORDINARY_POINTS, ..., 0]
    return bool(np.isnan(y).any() and np.isfinite(trial.f(trial.t, trial.y, 0)).all())


def _mixes_points(trial: Trial) -> bool:
    """Whether the result at a point changes with something that a right scheme cannot see.

    That is the order of the points, which others are present, the order of the outcomes, and impossible outcomes.
    """
    variants = [replace(trial, points=points) for points in _SHUFFLED_POINTS]
    variants += [replace(trial, outcomes=_SHUFFLED_OUTCOMES, impossible=extra) for extra in _IMPOSSIBLE_OUTCOMES]
    with suppress(InputError):  # if the scheme fails on such inputs in a real run, that run says so
        original = trial.results()
        for variant in variants:
            found = variant.results()
            agrees = np.isclose(found, original[list(variant.points)], rtol=1e-6, atol=1e-9)
            # An overflow spoils E even with probability zero, and then shows nothing.
            if not agrees[np.isfinite(found)].all():
                return True
    return False
