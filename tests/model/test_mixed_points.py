"""A scheme or a coefficient must treat each point by itself, along every leading axis."""

import numpy as np
import pytest

from harness import InputError, Problem, solve, stepper, taming
from harness.model.schemes.dry_run import dry_run

BISTABLE = Problem("y - y^3", "x", x0=0.5)
MIXERS = {
    "sum": lambda v, axis: np.sum(v, axis, keepdims=True),
    "mean": lambda v, axis: np.mean(v, axis, keepdims=True),
    "median": lambda v, axis: np.median(v, axis, keepdims=True),
    "max": lambda v, axis: np.max(v, axis, keepdims=True),
    "min": lambda v, axis: np.min(v, axis, keepdims=True),
    "first": lambda v, axis: np.take(v, [0], axis),
    "cumsum": np.cumsum,
    "sort": np.sort,
    "flip": np.flip,
}


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("mix", MIXERS.values(), ids=MIXERS)
def test_a_taming_that_mixes_points_is_refused(mix, axis):
    with pytest.raises(InputError, match="depends on the other points"):
        solve(BISTABLE, taming(lambda f, t, y, z, h: f(t, y, z) / (1 + np.sqrt(h) * mix(y**2, axis))), 4)


@pytest.mark.parametrize(
    "scheme",
    [
        stepper(lambda f, t, y, h, E: (y.mean(axis=0), E.times_increment(y))),
        stepper(lambda f, t, y, h, E: (E(y), E.times_increment(y / (1 + np.abs(y).sum(axis=0))))),
        taming(lambda f, t, y, z, h: f(t, y, z), terminal=lambda f, xi, h: xi - xi.mean(axis=0)),
    ],
    ids=["y", "z", "terminal"],
)
def test_only_e_may_average_over_outcomes(scheme):
    with pytest.raises(InputError, match="depends on the other points"):
        solve(BISTABLE, scheme, 4)


@pytest.mark.parametrize(
    "tamed",
    [
        lambda f, t, y, z, h: f(t, np.clip(y, y.mean() - 4 * y.std(), y.mean() + 4 * y.std()), z),
        lambda f, t, y, z, h: f(t, y, z) / (1 + h * y * y * (np.abs(y).max() > 50)),
        lambda f, t, y, z, h: f(t, y, z) / (1 + h * (np.mean(y * y) if t > 0.9 else y * y)),
        lambda f, t, y, z, h: f(t, y, z) / (1 + h * (np.mean(y * y) if h < 0.01 else y * y)),
    ],
    ids=["of outliers", "when some are large", "near the horizon", "on short steps"],
)
def test_mixing_that_acts_only_at_times_is_refused(tamed):
    with pytest.raises(InputError, match="depends on the other points"):
        dry_run(BISTABLE, taming(tamed), 128)


def test_a_coefficient_that_is_right_for_one_leading_axis_alone_is_refused():
    with pytest.raises(InputError, match="depends on the other points"):
        Problem(lambda y: -y * np.sum(y**2, axis=1, keepdims=True), "x")
