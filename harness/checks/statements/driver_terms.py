"""The terms that the assumptions on a driver share, each with the rounding in it."""

from harness.arrays import Array
from harness.checks.statements.inequality import Inputs, Sides
from harness.checks.statements.points import length

SIZE_CODE = "norm({F}(t, y, z))"


CHANGE_IN_Y_CODE = "{F}(t, y2, z) - {F}(t, y, z)"


def size_against(case: Inputs, weight: Array) -> Sides:
    value, rounding = case.examined(case.y, case.z)
    return Sides(length(value), weight, rounding)


def compared_with_f(case: Inputs) -> tuple[Array, Array, Array]:
    """f, f^h, and the least difference between them that counts."""
    plain, tamed = case.untamed(case.y, case.z), case.examined(case.y, case.z)
    unresolved = case.resolution * (1 + length(plain.value) + length(case.y) ** case.tested.degree)
    return plain.value, tamed.value, unresolved + 16 * (plain.error + tamed.error)


def driver_scale(case: Inputs) -> Array:
    """What f is at most a multiple of."""
    return 1 + length(case.y) ** case.tested.degree + length(case.z)


def polynomial(case: Inputs) -> Array:
    """A weight of higher degree than any remainder of a driver with polynomial growth."""
    size = 1 + length(case.y) + length(case.z) + (length(case.y2) if "dy" in case.points else 0)
    return size ** (2 * case.tested.degree + 4)
