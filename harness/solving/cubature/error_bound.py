"""A bound on the cubature engine's own error, built up as a run goes back in time.

Each step makes two errors, and measures both: that of its rule, against a finer one, and that of its fit, out of
sample. The stability estimate for BSDEs bounds the error in Y and in Z by their sum, grown at the rate of f.
"""

import math
from typing import NamedTuple

import numpy as np

from harness.solving.backward import ErrorBound

_MOST_GROWTH = 10.0  # of the exponent in one step, so that the bound does not overflow
_ROUNDING = 1e-12


class Norms(NamedTuple):
    """A root mean square over the law of X, for Y and for Z."""

    y: float
    z: float


class Slopes(NamedTuple):
    """The mean rate at which f makes an error in y grow, and the root mean square of its slope in z."""

    y: float
    z: float


class ErrorAccount:
    """The errors of a run so far. `y_error` and `z_error` are those of the latest slice.

    A scheme that `reads_later_z` passes an error of Z_{i+1} on to Y_i, and one that `inherits_z` also to Z_i.
    """

    def __init__(self, reads_later_z: bool, inherits_z: bool) -> None:
        self._reads_later_z = reads_later_z
        self._inherits_z = inherits_z
        self.y_error = 0.0
        self.z_error = 0.0
        self.made: list[float] = []  # the error in Y that each step made itself
        # ERR_N takes the largest Y over the steps, and the sum of h |Z|².
        self._largest_y_error = 0.0
        self._largest_y = 0.0
        self._summed_z_errors = 0.0
        self._summed_z = 0.0

    def add_step(self, h: float, slopes: Slopes, of_rule: Norms, of_fit: Norms, size: Norms) -> None:
        """Carry the errors one step back, and add those of this step's rule and fit. `size` is the solution's."""
        # Gronwall's lemma. By Young's inequality, a slope L in z adds L² / 2 to the rate.
        growth = min(h * (slopes.y + slopes.z**2 / 2), _MOST_GROWTH)
        carried = self.y_error * math.exp(growth)
        through_z = h * slopes.z * self.z_error
        if self._reads_later_z or not math.isfinite(through_z):  # if Z has no bound, Y is given none either
            carried += through_z
        made = of_rule.y + of_fit.y
        self.made.append(made)
        self.y_error = carried + made
        if not math.isfinite(self.y_error):
            self.y_error = math.inf

        if not self._inherits_z:
            self.z_error = 0.0
        self.z_error = self.z_error + of_rule.z + of_fit.z

        self._largest_y_error = max(self._largest_y_error, self.y_error)
        self._largest_y = max(self._largest_y, size.y)
        self._summed_z_errors += h * self.z_error**2
        self._summed_z += h * size.z**2

    @property
    def floor(self) -> ErrorBound:
        """The bounds so far. Where one step makes most of the error the sum has no slack, so that step counts twice."""
        size = float(np.sqrt(self._largest_y**2 + self._summed_z))
        y = float(self._largest_y_error + np.max(self.made, initial=0) + _ROUNDING * size)
        z = math.hypot(y, math.sqrt(self._summed_z_errors))
        return ErrorBound(y, z, size)
