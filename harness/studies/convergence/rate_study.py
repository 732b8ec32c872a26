"""The result of `rates`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from harness.results import Result, Verdict
from harness.schema import Row, fit_columns
from harness.series import Point, Series
from harness.studies.convergence.claim import Claim
from harness.studies.convergence.judgement import Evidence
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


def with_observed_orders(levels: Sequence[Row], parts: Sequence[str]) -> list[Row]:
    """The rows with a `local_order` for each of the columns `error`, `error_y` and so on that `parts` name."""
    rows = list(levels)
    for part in parts:
        errors = Series(Point(row["steps"], row["h"], row.get(f"error{part}") or 0.0) for row in rows).clear
        by_steps = {point.steps: order for point, order in zip(errors[1:], errors.orders, strict=True)}
        rows = [row | {f"local_order{part}": by_steps.get(row["steps"])} for row in rows]
    return rows


def fitted(evidence: Evidence) -> dict[str, Any]:
    """The fields of a `RateStudy` that are read off its errors."""
    fields: dict[str, Any] = {"guaranteed": evidence.guaranteed, "mu": evidence.mu, "split": evidence.split}
    fields |= {"transient": evidence.transient, "order_limit": evidence.limit}
    # Y has floors of its own, often far below those of Z.
    y = Series(Point(level.steps, level.h, level.error_y or 0.0, level.floor_y or 0.0) for level in evidence.levels)
    z = Series(Point(level.steps, level.h, level.error_z or 0.0, level.floor or 0.0) for level in evidence.levels)
    fields |= {name: part.fit.order for name, part in [("order_y", y.clear), ("order_z", z.clear)] if part.fit}
    if fit := evidence.errors.fit:
        fields |= {"order": fit.order, "interval": fit.interval, "window": fit.window.span}
        if evidence.mu and fit.interval:
            fields["theorem"] = fit_theorem(fit.window, evidence.mu)
    return fields


def fit_theorem(errors: Series, mu: float) -> tuple[float, float, float]:
    """C₁ ≥ 0 and C₂ ≥ 0 in ERR² ≈ C₁ h + C₂ h^μ, and the largest relative misfit in ERR.

    Where any μ will do, μ = 2 is taken: it is the order that smooth problems show.
    """
    from scipy.optimize import nnls

    terms = np.stack([errors.h, errors.h ** min(mu, 2.0)], axis=-1) / errors.errors[:, None] ** 2
    sizes = np.linalg.norm(terms, axis=0)
    constants = nnls(terms / sizes, np.ones(len(errors)))[0] / sizes
    return float(constants[0]), float(constants[1]), float(np.abs(np.sqrt(terms @ constants) - 1).max())
