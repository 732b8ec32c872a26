"""Y0 or Z0 of an outside solver: its errors, their floors, and where they tend."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from harness.arrays import Array
from harness.results import Verdict
from harness.studies.auditing.figures import means
from harness.studies.auditing.limit import Errors, Limit, find_limit, student
from harness.studies.convergence.claim import Point
from harness.studies.convergence.order_fit import OrderFit, fit_order
from harness.studies.error.start_values import Known

# Of the size of the solution: the most that an exact solver shows on a floor.
EXACT = 1e-4
_DOUBLES = 1e-14
# Errors that pass have fallen by this factor, and at least at this order.
_FALLEN, _FALLING = 2, 0.2


class Quantity:
    """`samples` has each level's runs, one in a row, from coarse to fine."""

    def __init__(
        self, name: str, steps: Sequence[int], horizon: float, samples: Sequence[Array], truth: Known, rounding: float
    ) -> None:
        self.name, self.steps, self.truth = name, steps, truth
        self.h = horizon / np.array(steps, dtype=float)
        self.means = means(samples)
        self.errors = self.means.mean - truth.value
        self.size = float(np.linalg.norm(truth.value))
        self._rounding = max(rounding, _DOUBLES * max(self.size, float(np.abs(self.errors[-1]).max())), 1e-100)

    def floors(self, level: int) -> dict[str, float]:
        root = float(np.sqrt(len(self.truth.value)))
        return {
            "sampling": float(np.linalg.norm(self.means.noise[level])),
            "reference": root * self.truth.accuracy,
            "rounding": root * self._rounding,
        }

    @cached_property
    def points(self) -> list[Point]:
        """The sampling floor is one standard error, widened where few runs leave it in doubt."""
        widening = student(self.means.dof, 0.05) / student(0, 0.05)
        return [
            Point(
                steps,
                float(self.h[level]),
                float(np.linalg.norm(self.errors[level])),
                sum(self.floors(level).values()) + (widening - 1) * self.floors(level)["sampling"],
            )
            for level, steps in enumerate(self.steps)
        ]

    @cached_property
    def clear(self) -> list[Point]:
        return [point for point in self.points if point.clear]

    @cached_property
    def fit(self) -> OrderFit | None:
        _, h, errors, floors = zip(*self.clear, strict=True) if self.clear else ((),) * 4
        return fit_order(h, errors, [2 * floor for floor in floors])

    @cached_property
    def limits(self) -> list[Limit]:
        """One for each entry."""
        found, entries = self.means, len(self.truth.value)
        return [
            find_limit(
                Errors(
                    self.h,
                    values,
                    noise,
                    self._rounding,
                    self.truth.accuracy,
                    found.dof,
                    found.pooled_dof,
                ),
                entries,
            )
            for values, noise in zip(self.errors.T, found.noise.T, strict=True)
        ]

    def judge(self, scale: float) -> tuple[Verdict, str]:
        """Whether it tends to the true value, and why. `scale` is the size of the solution."""
        name, points, finest = self.name, self.points, self.points[-1]
        if len(points) < 3 or finest.steps < 4 * points[0].steps:
            return Verdict.INCONCLUSIVE, "Too few levels: a limit needs three that span a factor of four in N."
        for verdict, verb in ((Verdict.FAIL, "tends"), (Verdict.INCONCLUSIVE, "seems to tend")):
            for entry, limit in enumerate(self.limits):
                if limit.verdict == verdict and limit.bias is not None:
                    return verdict, self._wrong_limit(entry, limit, verb)
        settled = all(limit.verdict == Verdict.PASS for limit in self.limits)
        if not self.clear and settled:
            largest = max(point.error + point.floor for point in points)
            if largest <= EXACT * scale:
                return Verdict.PASS, f"{name} is exact as far as can be measured: no error is above {largest:.1e}."
            floors = self.floors(-1)
            return Verdict.INCONCLUSIVE, (
                f"Lost in noise: {name} agrees with the true value, but every level is on the "
                f"{max(floors, key=floors.__getitem__)} floor of about {finest.floor:.2g}. Add coarser levels."
            )
        if finest.clear and finest.error > 2 * points[-2].error > 4 * points[-3].error:
            return Verdict.INCONCLUSIVE, (
                f"{name} diverges at these steps: its error grows to {finest.error:.2g} by N = {finest.steps}. "
                "Unless the problem is stiff, the solver is unstable."
            )
        if not (settled and self._falls()):
            advice = "Add finer levels" + ("" if self.means.dof else ", and repeat each N if the solver samples")
            return Verdict.INCONCLUSIVE, (
                f"The error in {name} is {finest.error:.2g} at N = {finest.steps}, and shows no limit yet. {advice}."
            )
        bounds = [abs(one.bias) + one.margin for one in self.limits if one.bias is not None and one.margin is not None]
        last_step = float(np.linalg.norm(self.errors[-1] - self.errors[-2]))
        resolution = max(bounds) if len(bounds) == len(self.limits) else finest.error + last_step + 2 * finest.floor
        order = f" at order {self.fit.order:.2f}" if self.fit and self.fit.interval else ""
        return Verdict.PASS, f"{name} tends to the true value{order}; a bias up to {resolution:.1e} could go unseen."

    def _falls(self) -> bool:
        """Whether the errors have come down, and are not levelling off above their floor."""
        finest, peak = self.points[-1], max(self.points, key=lambda point: point.error)
        if peak.error < _FALLEN * max(finest.error, finest.floor):
            return False
        if not finest.clear:
            return True
        earlier = next(point for point in reversed(self.points) if point.h >= 1.9 * finest.h)
        slack = 2 * (earlier.floor + finest.floor)
        return bool(finest.error - slack <= earlier.error * (finest.h / earlier.h) ** _FALLING)

    def _wrong_limit(self, entry: int, limit: Limit, verb: str) -> str:
        assert limit.bias is not None
        name, true = self.name + f"_{entry + 1}" * (len(self.limits) > 1), self.truth.value[entry]
        caveat = "" if self.means.dof else " If the solver samples, repeat each N with other seeds."
        return (
            f"{name} {verb} to {true + limit.bias:.8g}, not to the true {true:.8g}: "
            f"a bias of {limit.bias:.2g} ± {limit.margin:.1g}.{caveat}"
        )
