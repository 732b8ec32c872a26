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
    """Constants with which the problem's own driver meets its assumptions."""

    problem: Problem
    degree: int
    K: float  # ‖f‖ ≤ K (1 + ‖y‖^m + ‖z‖)
    M_bar: float  # ⟨y, f⟩ ≤ M_bar (1 + ‖y‖² + ‖z‖²)
    M_y: float  # ⟨δy, δf⟩ ≤ M_y ‖δy‖², with M_y ≥ 0
    L_y: float  # ‖δf‖ ≤ L_y (1 + ‖y‖^(m−1) + ‖y2‖^(m−1)) ‖δy‖
    L_t: float  # ‖δf‖ ≤ L_t |δt|^½
    L_z: float  # ‖δf‖ ≤ L_z ‖δz‖


@dataclass(frozen=True, kw_only=True)
class Declared:
    """A scheme's claims about f^h at one h. Whatever is left out is inferred.

    The remainders take (f, t, y, y2, z) and `error` takes (f, t, y, z). Each returns shape (..., 1).
    """

    K: float | None = None  # ‖f^h‖ ≤ K (1 + ‖y‖) + K_z ‖z‖
    K_z: float = 0.0
    M_bar: float | None = None  # ⟨y, f^h⟩ ≤ M_bar (1 + ‖y‖² + ‖z‖²)
    L_t: float | None = None  # ‖δf^h‖ ≤ L_t |δt|^½
    L_z: float | None = None  # ‖δf^h‖ ≤ L_z ‖δz‖
    L_y: float | None = None  # ‖δf^h‖ ≤ L_y ‖δy‖ + regularity_remainder
    regularity_remainder: Callable[..., Array] | None = None
    M_y: float | None = None  # ⟨δy, δf^h⟩ ≤ M_y ‖δy‖² + monotonicity_remainder
    monotonicity_remainder: Callable[..., Array] | None = None
    error: Callable[..., Array] | None = None  # ‖f − f^h‖ ≤ error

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
