"""What an engine needs to know about a scheme, found by taking trial steps with it."""

from contextlib import suppress
from functools import lru_cache

import numpy as np

from harness.arrays import Array
from harness.errors import InputError, NoUniqueRootError, PluginError
from harness.model.problems.problem import Problem
from harness.model.schemes.finite_expectation import depends_on_outcome
from harness.model.schemes.later import Kept
from harness.model.schemes.scheme import Scheme
from harness.model.schemes.step_options import MOST_STARTING_VALUES
from harness.model.schemes.trial import OUTCOMES, Trial

# How far kept values are scattered: a little, and beyond any usual taming radius.
_SCATTER_SIZES = (0.5, 30.0)
_ROUNDING = 1e-7  # a smaller relative change is no change
# The indices of two steps in a row. No other trial or run follows on from them, since what a scheme stores outlives
# the probe.
_FIRST_STEP = 17
_NEXT_STEP = 16
_MOST_OF_AN_ERROR = 0.5


@lru_cache(maxsize=64)
def require_means_suffice(problem: Problem, scheme: Scheme) -> None:
    """Refuse a scheme whose step is not affine in a kept value that depends on the path.

    The grid has no paths, so it keeps only the mean of such a value, which is exact just for an affine step. The test
    lists each outcome twice, moves the value up on one copy and down on the other, and sees whether any result moves.
    """
    trial = Trial(problem, scheme, points=range(1, 5), outcomes=[*range(OUTCOMES)] * 2)
    kept: Kept = {}
    with np.errstate(all="ignore"), suppress(NoUniqueRootError):
        for taken in range(1, trial.length):
            _, _, returned = trial.step(kept, taken - 1)
            kept = trial.handed_on(returned)
            averaged = [name for name, value in returned.items() if depends_on_outcome(value, trial.y.shape[:2])]
            if averaged and not _is_affine(trial, kept, averaged, taken):
                raise InputError(
                    f"{scheme.name} keeps {', '.join(map(repr, averaged))}, which is not known at t_i, and the "
                    "next step is not linear in it. The grid has no paths to follow: keep its E(...), or use "
                    "the regression engine."
                )


def _is_affine(trial: Trial, kept: Kept, names: list[str], taken: int) -> bool:
    """Whether the results of a step stay as they are when the kept values `names` are scattered about their means."""
    for size in _SCATTER_SIZES:
        scattered = dict(kept)
        for name in names:
            first_copies, second_copies = kept[name][:OUTCOMES], kept[name][OUTCOMES:]
            scattered[name] = np.concatenate([first_copies + size, second_copies - size])
        plain = _all_results(trial, kept, taken)
        moved = _all_results(trial, scattered, taken)
        if (np.abs(moved - plain) > _ROUNDING * (np.abs(plain) + size)).any():
            return False
    return True


def _all_results(trial: Trial, kept: Kept, taken: int) -> Array:
    """Y_i, Z_i and all that the step hands on, as one vector."""
    y, z, returned = trial.step(kept, taken)
    handed_on = trial.handed_on(returned).values()
    return np.concatenate([value.ravel() for value in (y, z, *handed_on)])


@lru_cache(maxsize=64)
def stores_arrays(problem: Problem, scheme: Scheme) -> bool:
    """Whether a stepper stores arrays between calls by itself, as in a global variable.

    The same step is taken after two different ones. If its results differ, it remembered something.
    """
    if scheme.kind != "stepper" or scheme.takes_later:
        return False
    trial = Trial(problem, scheme, points=range(1, 4))

    def step(index: int, later_y: Array) -> Array:
        y, z = scheme.step(trial.f, index * trial.h, later_y, trial.h, trial.E)
        return np.concatenate([y.ravel(), z.ravel()])

    results = []
    with np.errstate(all="ignore"), suppress(InputError):
        for first_input in (trial.y, problem.on_domain(trial.y[::-1] / 2)):
            step(_FIRST_STEP, first_input)
            try:
                results.append(step(_NEXT_STEP, trial.y))
            except PluginError:  # the first step worked, so what it stored does not fit these outcomes
                return True
        return not np.allclose(results[0], results[1], equal_nan=True)
    return False


def inherits_z(problem: Problem, scheme: Scheme) -> bool:
    """Whether Z_i takes on most of an error in Z_{i+1}, as it does in Crank and Nicolson's scheme."""
    trial = Trial(problem, scheme, points=range(1, 4))
    with np.errstate(all="ignore"), suppress(NoUniqueRootError):
        _, z, _ = trial.step({}, 0)
        trial.z = trial.z + 1
        _, z_after_unit_error, _ = trial.step({}, 0)
        return bool((np.abs(z_after_unit_error - z) > _MOST_OF_AN_ERROR).any())
    return False


@lru_cache(maxsize=64)
def starting_count(problem: Problem, scheme: Scheme) -> int:
    """How many starting values the scheme needs: as it declares, or else the steps until it keeps the same names.

    A multistep scheme that fills `later.kept` by itself shows its start in that way. One whose names never settle
    counts as having none.
    """
    if scheme.starting_values is not None:
        return scheme.starting_values
    if not scheme.takes_later:
        return 0
    trial = Trial(problem, scheme, points=range(1, 4))
    kept: Kept = {}
    names: list[set[str]] = [set()]  # those that each whole step finds
    with np.errstate(all="ignore"), suppress(NoUniqueRootError):
        for taken in range((MOST_STARTING_VALUES + 1) * scheme.substeps):
            kept = trial.handed_on(trial.step(kept, taken)[2])
            if (taken + 1) % scheme.substeps == 0:
                names.append(set(kept))
    count = names.index(names[-1])
    has_settled = count <= MOST_STARTING_VALUES and all(found == names[-1] for found in names[count:])
    if has_settled:
        return count
    return 0


def require_starting_count(problem: Problem, scheme: Scheme) -> int:
    """The `starting_count` of a scheme that was given a start, or an error if it has no use for one."""
    count = starting_count(problem, scheme)
    if count == 0:
        raise InputError(
            f"{scheme.name} has a start, but shows no need of starting values. "
            "If it is a multistep scheme, say how many it needs with the option starting_values."
        )
    return count
