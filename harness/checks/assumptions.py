"""The inequalities of section 2 of the paper. Each serves for f and for f^h.

Rounding is bounded from the operands, never from their difference, which may have lost every digit.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from harness.checks.inequality import Case, Inequality, Setting, Sides
from harness.checks.points import length
from harness.checks.subject import Subject
from harness.model.types import Array

# Below this share of the operands, f − f^h counts as zero: code often guards a division with 1e-12.
RESOLUTION = 1e-10


def dot(a: Array, b: Array) -> Array:
    return np.sum(a * b, axis=-1)


def _size(case: Case, weight: Array) -> Sides:
    value = case.driver(case.t, case.y, case.z)
    return Sides(length(value), weight, case.rounding * case.magnitude(value, case.y, case.z))


def _monotone_growth(case: Case) -> Sides:
    value, size = case.driver(case.t, case.y, case.z), length(case.y)
    rounding = case.rounding * size * case.magnitude(value, case.y, case.z)
    return Sides(dot(case.y, value), 1 + size**2 + length(case.z) ** 2, rounding)


def _change(case: Case, t: float, y: Array, z: Array) -> tuple[Array, Array]:
    """How the driver changes on moving to (t, y, z), and the rounding in that."""
    before, after = case.driver(case.t, case.y, case.z), case.driver(t, y, z)
    operands = case.magnitude(before, case.y, case.z) + case.magnitude(after, y, z) + length(case.z)
    return after - before, case.rounding * (1 + operands)


def _monotonicity(case: Case) -> Sides:
    change, rounding = _change(case, case.t, case.y2, case.z)
    gap = case.y2 - case.y
    return Sides(dot(gap, change), dot(gap, gap), rounding * length(gap))


def _lipschitz_in_y(case: Case) -> Sides:
    change, rounding = _change(case, case.t, case.y2, case.z)
    return Sides(length(change), length(case.y2 - case.y), rounding)


def _locally_lipschitz_in_y(case: Case) -> Sides:
    sides, power = _lipschitz_in_y(case), case.subject.degree - 1
    return sides._replace(weight=sides.weight * (1 + length(case.y) ** power + length(case.y2) ** power))


def _lipschitz_in_z(case: Case) -> Sides:
    change, rounding = _change(case, case.t, case.y, case.z2)
    return Sides(length(change), length(case.z2 - case.z), rounding)


def _holder_in_t(case: Case) -> Sides:
    change, rounding = _change(case, case.setting.t2, case.y, case.z)
    return Sides(length(change), np.full(len(change), abs(case.setting.t2 - case.t) ** 0.5), rounding)


def _pairs_of_times(subject: Subject, h: float | None) -> Sequence[Setting]:
    """Long and short gaps, and gaps that shrink with h, where a term such as sin(t/h) shows."""
    horizon = subject.problem.horizon
    short = [horizon / 8, horizon / 32, horizon / 256, *([] if h is None else [h, horizon * (h / horizon) ** 0.5])]
    pairs = [(0.0, horizon), *pairwise(subject.times), *((0.0, gap) for gap in short)]
    return [Setting(*pair) for pair in pairs]


def _compared_with_f(case: Case) -> tuple[Array, Array, Array]:
    """f, f^h and the size of the terms that they are made of."""
    plain, tamed = case.f(case.t, case.y, case.z), case.driver(case.t, case.y, case.z)
    return plain, tamed, 1 + length(plain) + length(case.y) ** case.subject.degree + length(case.z)


def _taming_error(case: Case) -> Sides:
    plain, tamed, operands = _compared_with_f(case)
    return Sides(length(plain - tamed), operands, max(RESOLUTION, 16 * case.rounding) * operands)


def _domination(case: Case) -> Sides:
    plain, tamed, operands = _compared_with_f(case)
    return Sides(length(tamed), operands, max(RESOLUTION, 16 * case.rounding) * operands, length(plain))


_SIZE = "norm({F}(t, y, z))"
_CHANGE_IN_Y = "{F}(t, y2, z) - {F}(t, y, z)"

POLYNOMIAL_GROWTH = Inequality(
    "K",
    "‖{F}‖ ≤ K (1 + ‖y‖^m + ‖z‖)",
    _SIZE,
    lambda case: _size(case, 1 + length(case.y) ** case.subject.degree + length(case.z)),
)
LINEAR_GROWTH = Inequality("K", "‖{F}(t, y, 0)‖ ≤ K (1 + ‖y‖)", _SIZE, lambda case: _size(case, 1 + length(case.y)), ())
GROWTH_IN_Z = Inequality("K_z", "‖{F}‖ ≤ K (1 + ‖y‖) + K_z ‖z‖", _SIZE, lambda case: _size(case, length(case.z)))
MONOTONE_GROWTH = Inequality(
    "M_bar", "⟨y, {F}⟩ ≤ M_bar (1 + ‖y‖² + ‖z‖²)", "np.sum(y * {F}(t, y, z))", _monotone_growth
)
MONOTONICITY = Inequality(
    "M_y",
    "⟨y2 − y, {F}(y2) − {F}(y)⟩ ≤ M_y ‖y2 − y‖²",
    f"np.sum((y2 - y) * ({_CHANGE_IN_Y}))",
    _monotonicity,
    ("z", "dy"),
)
LIPSCHITZ_IN_Y = Inequality(
    "L_y", "‖{F}(y2) − {F}(y)‖ ≤ L_y ‖y2 − y‖", f"norm({_CHANGE_IN_Y})", _lipschitz_in_y, ("z", "dy")
)
LOCALLY_LIPSCHITZ_IN_Y = Inequality(
    "L_y",
    "‖{F}(y2) − {F}(y)‖ ≤ L_y (1 + ‖y‖^(m−1) + ‖y2‖^(m−1)) ‖y2 − y‖",
    LIPSCHITZ_IN_Y.code,
    _locally_lipschitz_in_y,
    ("z", "dy"),
)
LIPSCHITZ_IN_Z = Inequality(
    "L_z", "‖{F}(z2) − {F}(z)‖ ≤ L_z ‖z2 − z‖", "norm({F}(t, y, z2) - {F}(t, y, z))", _lipschitz_in_z, ("z", "dz")
)
HOLDER_IN_T = Inequality(
    "L_t",
    "‖{F}(t2) − {F}(t)‖ ≤ L_t |t2 − t|^½",
    "norm({F}(t2, y, z) - {F}(t, y, z))",
    _holder_in_t,
    settings=_pairs_of_times,
)
TAMING_ERROR = Inequality("R", "‖f − {F}‖ ≤ 0", "norm(f(t, y, z) - {F}(t, y, z))", _taming_error)
DOMINATION = Inequality("", "‖{F}‖ ≤ ‖f‖", _SIZE, _domination)
