"""What a scheme may declare about its tamed driver: `constants(f: DriverConstants, h) -> Declared`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from numbers import Real

from harness.arrays import Array
from harness.errors import InputError
from harness.model.problems.problem import Problem

_DECLARED_FUNCTIONS = ("regularity_remainder", "monotonicity_remainder", "error")


@dataclass(frozen=True)
class DriverConstants:
    """Constants with which the problem's own driver meets its assumptions. A scheme's `constants` receives them.

    Attributes
    ----------
    problem : Problem
    degree, K, M_y, L_t, L_z, L_y, M_bar
        m, and the constants of Growth, Mon, Reg, RegY and MonGr as the theory page states them. M_y is at least 0.

    Examples
    --------
    >>> def constants(f: harness.DriverConstants, h):
    ...     return harness.Declared(K=f.K * h**-0.5, K_z=f.K, L_z=f.L_z)
    """

    problem: Problem
    degree: int
    K: float
    M_bar: float
    M_y: float
    L_y: float
    L_t: float
    L_z: float


@dataclass(frozen=True, kw_only=True)
class Declared:
    """A scheme's claims about f^h at one h, which its `constants` returns. Whatever is left out is inferred.

    Parameters
    ----------
    K, K_z, M_bar, L_t, L_z, L_y, M_y
        The constants of TGrowth, TMonGr, TReg, TRegY and TMon, as the theory page states them.
    regularity_remainder, monotonicity_remainder
        R of TRegY and of TMon: functions (f, t, y, y2, z) with values of shape (..., 1).
    error
        A function (f, t, y, z) that bounds ‖f − f^h‖, with values of shape (..., 1).

    Examples
    --------
    >>> harness.Declared(K=2.0, L_z=1.0).K_z
    0.0
    """

    K: float | None = None
    K_z: float = 0.0
    M_bar: float | None = None
    L_t: float | None = None
    L_z: float | None = None
    L_y: float | None = None
    regularity_remainder: Callable[..., Array] | None = None
    M_y: float | None = None
    monotonicity_remainder: Callable[..., Array] | None = None
    error: Callable[..., Array] | None = None

    def __post_init__(self) -> None:
        for key in fields(self):
            value = getattr(self, key.name)
            is_left_out = value is None and key.default is None
            if is_left_out:
                continue
            if key.name in _DECLARED_FUNCTIONS:
                if not callable(value):
                    raise InputError(f"the declared {key.name} must be a function, not {value!r}.")
            elif not isinstance(value, Real) or math.isnan(value):
                raise InputError(f"the declared constant {key.name} must be a number, not {value!r}.")
