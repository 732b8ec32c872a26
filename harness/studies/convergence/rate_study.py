"""The result of `rates`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from harness.results import Result, Verdict
from harness.schema import Row, fit_columns
from harness.studies.convergence.claim import Claim
from harness.studies.convergence.order_fit import with_observed_orders
from harness.studies.convergence.split import Split
from harness.studies.error.accuracy import Level


@dataclass(frozen=True)
class RateStudy(Result):
    """The result of `rates`. `order` and `interval` are those of ERR_N, fitted over the steps in `window`.

    `theorem` is (C₁, C₂, misfit) in ERR² ≈ C₁ h + C₂ h^μ. `mu` is infinite where any μ will do.
    A `transient` order is still moving, and `order_limit` is the limit that the `split` of the error points to.
    `claim` is the verdict on a claimed order, which stands apart from that on the theorem's.
    """

    problem: str
    scheme: str
    engine: str
    verdict: Verdict
    reason: str
    expected: str | None = None
    levels: Sequence[Level] = ()
    order: float | None = None
    interval: tuple[float, float] | None = None
    window: tuple[int, int] | None = None
    order_y: float | None = None
    order_z: float | None = None
    guaranteed: float | None = None
    mu: float | None = None
    theorem: tuple[float, float, float] | None = None
    reference: str = ""
    extrema: Sequence[dict[str, Any]] = field(default=(), repr=False)
    transient: bool = False
    order_limit: float | None = None
    split: Split | None = None
    claim: Claim | None = None

    _TABLES = ("levels", "rates", "claims", "split", "extrema")

    @property
    def failed(self) -> bool:
        """Whether it or its claim failed, or it exploded and did not recover, without having declared that it would."""
        exploded = self.verdict != Verdict.PASS and any(level.status == "exploded" for level in self.levels)
        refuted = self.claim is not None and self.claim.verdict == Verdict.FAIL
        return (self.verdict == Verdict.FAIL or exploded or refuted) and self.expected is None

    @property
    def inconclusive(self) -> bool:
        """Whether it or its claim could not be decided. Where no order is guaranteed, a claim stands in for one."""
        if self.claim is None:
            return self.verdict == Verdict.INCONCLUSIVE
        return Verdict.INCONCLUSIVE in (self.claim.verdict, self.guaranteed and self.verdict)

    @property
    def error_curve(self) -> list[tuple[int, float]]:
        """ERR_N by N: as measured, and then as the split forecasts it."""
        measured = [(level.steps, level.error) for level in self.levels if level.error and not level.on_floor]
        forecast = self.split.forecast() if self.split and measured else []
        return measured + [(steps, error) for steps, error in forecast if steps > measured[-1][0]]

    def _json(self) -> Row:
        parts = {"levels": self._level_rows(), "split": self._split_rows()}
        return self._summary() | {"interval": self.interval, "window": self.window, "claim": self.claim} | parts

    def _rows(self, table: str) -> Sequence[Any]:
        if table == "rates":
            return [self._summary() | fit_columns(self.interval, self.window)]
        if table == "claims":
            return [self.claim] if self.claim else []
        return self._level_rows() if table == "levels" else self._split_rows() if table == "split" else self.extrema

    def _split_rows(self) -> list[dict[str, Any]]:
        return [
            {"steps": steps, "h": self.levels[0].h * self.levels[0].steps / steps}
            | {"error_taming": taming, "error_stepping": stepping}
            for steps, taming, stepping in (self.split.parts if self.split else ())
        ]

    def _summary(self) -> dict[str, Any]:
        plain = "problem scheme engine reason expected order order_y order_z guaranteed reference transient order_limit"
        return (
            {key: getattr(self, key) for key in plain.split()}
            | {
                "verdict": self.verdict.value,
                "mu": None if self.mu == math.inf else self.mu,
                "mu_any": self.mu == math.inf,
                "crossing": self.split.crossing if self.split else None,
                "taming_dominates": self.split.taming_dominates if self.split else None,
            }
            | dict(zip(["c1", "c2", "misfit"], self.theorem or (None,) * 3, strict=True))
        )

    def _level_rows(self) -> list[dict[str, Any]]:
        first, last = self.window or (0, 0)
        rows = [
            vars(level)
            | {
                "on_floor": level.on_floor,
                "fitted": bool(level.error) and not level.on_floor and first <= level.steps <= last,
            }
            for level in self.levels
        ]
        return with_observed_orders(rows, ("", "_y", "_y0", "_z0", "_yt", "_zt"))
