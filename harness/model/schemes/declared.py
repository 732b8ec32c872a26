"""What a scheme may declare about its tamed driver: `constants(f: DriverConstants, h) -> Declared`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from numbers import Real

from harness.arrays import Array
from harness.errors import InputError
from harness.model.problems.problem import Problem


@dataclass(frozen=True)
class DriverConstants:
    """Constants with which the problem's own driver meets its assumptions. A scheme's `constants` receives them.

    Attributes
    ----------
    problem : Problem
    degree, K
        ‖f‖ ≤ K (1 + ‖y‖^m + ‖z‖), where m is the degree.
    M_bar
        ⟨y, f⟩ ≤ M_bar (1 + ‖y‖² + ‖z‖²).
    M_y
        ⟨δy, δf⟩ ≤ M_y ‖δy‖², with M_y ≥ 0.
    L_y
        ‖δf‖ ≤ L_y (1 + ‖y‖^(m−1) + ‖y2‖^(m−1)) ‖δy‖.
    L_t, L_z
        ‖δf‖ ≤ L_t |δt|^½, and ‖δf‖ ≤ L_z ‖δz‖.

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
    K, K_z
        ‖f^h‖ ≤ K (1 + ‖y‖) + K_z ‖z‖.
    M_bar
        ⟨y, f^h⟩ ≤ M_bar (1 + ‖y‖² + ‖z‖²).
    L_t, L_z
        ‖δf^h‖ ≤ L_t |δt|^½, and ‖δf^h‖ ≤ L_z ‖δz‖.
    L_y, regularity_remainder
        ‖δf^h‖ ≤ L_y ‖δy‖ + the remainder, a function (f, t, y, y2, z) with values of shape (..., 1).
    M_y, monotonicity_remainder
        ⟨δy, δf^h⟩ ≤ M_y ‖δy‖² + the remainder, a function of the same kind.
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
            if value is None and key.default is None:
                continue
            if key.name.endswith(("remainder", "error")):
                if not callable(value):
                    raise InputError(f"the declared {key.name} must be a function, not {value!r}.")
            elif not isinstance(value, Real) or math.isnan(value):
                raise InputError(f"the declared constant {key.name} must be a number, not {value!r}.")
