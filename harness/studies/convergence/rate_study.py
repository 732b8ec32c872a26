"""The result of a rate study, and the orders and constants that are fitted to its errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from harness.results import Result, Verdict
from harness.schema import STOPPED, Row, fit_columns
from harness.series import Series, with_observed_orders
from harness.studies.convergence.against_claim import finest_sharp_order
from harness.studies.convergence.claim import Claim
from harness.studies.convergence.evidence import Evidence
from harness.studies.convergence.headline import Headline, find_headline
from harness.studies.convergence.split import Split
from harness.studies.error.accuracy import Level

# A form that misses ERR by more than this has another order than the one that was fitted.
_MOST_MISFIT = 0.1
# The fields that are saved as they are.
_PLAIN_COLUMNS = (
    "problem",
    "scheme",
    "engine",
    "verdict",
    "reason",
    "expected",
    "order",
    "order_y",
    "order_z",
    "order_yt",
    "order_zt",
    "guaranteed",
    "reference",
    "transient",
    "order_limit",
    "outside_theorem",
    "engine_error_measured",
)


@dataclass(frozen=True)
class RateStudy(Result):
    """The result of `rates`.

    Attributes
    ----------
    problem, scheme, engine, reference : str
        What was run, and what its errors are measured against.
    headline
        The answer that leads: `verdict`, `reason`, and the observed `order_y` and `order_z` at the grid's times.
        Its `basis` is "claim" where an order is claimed, unless only the theorem's rate fails, and else "rate".
    verdict, reason, expected : Verdict, str, str or None
        The verdict on the order of ERR_N, why, and the scheme's own reason if it declares a failure.
    order, interval, window, order_y, order_z
        The order of ERR_N, its 95% interval, the first and last N of the fit, and the orders of its two parts.
    order_yt, order_zt : float or None
        The finest observed orders of the errors in Y and Z at the grid's times that the floors leave sharp.
    guaranteed, mu : float or None
        The order that the theorem promises, and μ, which is infinite where any μ will do.
    outside_theorem : str or None
        Why the theorem does not cover the problem. The verdict is then on measured convergence alone.
    theorem : tuple or None
        C₁, C₂ and the relative misfit in ERR² ≈ C₁ h + C₂ h^μ, if that form fits.
    transient, order_limit, split
        Whether the order is still moving, where to, and the errors from taming and time stepping that show it.
    claim : Claim or None
        The verdict on a claimed order, which stands apart from `verdict`.
    engine_error_measured : bool
        False if the engine's own error is in the errors, with no floor that shows how large it is.
    levels, extrema : list
        The errors and floors by N, and the least and greatest Y by time.

    Examples
    --------
    >>> study = harness.rates("fisher-kpp", "implicit", [8, 16, 32])
    >>> print(study.verdict, round(study.order), study.guaranteed)
    pass 1 0.5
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
    extrema: Sequence[Row] = field(default=(), repr=False)
    transient: bool = False
    order_limit: float | None = None
    split: Split | None = None
    claim: Claim | None = None
    outside_theorem: str | None = None
    engine_error_measured: bool = True
    order_yt: float | None = None
    order_zt: float | None = None

    _TABLES = ("levels", "rates", "claims", "split", "extrema")

    @property
    def headline(self) -> Headline:
        """The verdict and the orders that lead."""
        if self.claim is None:
            return find_headline(vars(self), None)
        return find_headline(vars(self), vars(self.claim))

    @property
    def failed(self) -> bool:
        """Whether it or its claim failed, or it exploded and did not recover, without having declared that it would."""
        verdict = self.headline.verdict
        exploded = any(level.status in STOPPED for level in self.levels)
        recovered = Verdict.PASS in (verdict, self.verdict)
        return (verdict == Verdict.FAIL or (exploded and not recovered)) and self.expected is None

    @property
    def inconclusive(self) -> bool:
        """Whether the verdict that leads is inconclusive: that on the claim, if there is one."""
        return self.headline.verdict == Verdict.INCONCLUSIVE

    @property
    def error_curve(self) -> list[tuple[int, float]]:
        """The pairs (N, ERR_N): as measured clear of the floors, and then as the split forecasts them."""
        measured = [(level.steps, level.error) for level in self.levels if level.error and not level.on_floor]
        if not measured or self.split is None:
            return measured
        finest, _ = measured[-1]
        return measured + [(steps, error) for steps, error in self.split.forecast() if steps > finest]

    def _json(self) -> Row:
        parts = {"levels": self._level_rows(), "split": self._split_rows()}
        fit = {"interval": self.interval, "window": self.window}
        return {"headline": self.headline} | self._summary() | fit | {"claim": self.claim} | parts

    def _rows(self, table: str) -> Sequence[Any]:
        if table == "rates":
            return [self._summary() | fit_columns(self.interval, self.window)]
        if table == "levels":
            return self._level_rows()
        if table == "split":
            return self._split_rows()
        if table == "extrema":
            return self.extrema
        if self.claim is None:
            return []
        return [self.claim]

    def _split_rows(self) -> list[Row]:
        if self.split is None:
            return []
        horizon = self.levels[0].h * self.levels[0].steps  # only even grids are split
        return [
            {"steps": steps, "h": horizon / steps, "error_taming": taming, "error_stepping": stepping}
            for steps, taming, stepping in self.split.parts
        ]

    def _summary(self) -> Row:
        """The columns that the JSON shares with the table `rates`."""
        row = {key: getattr(self, key) for key in _PLAIN_COLUMNS}
        if self.mu == math.inf:  # which JSON cannot hold
            row |= {"mu": None, "mu_any": True}
        else:
            row |= {"mu": self.mu, "mu_any": False}
        row |= {key: getattr(self.split, key, None) for key in ("crossing", "taming_dominates")}
        c1, c2, misfit = self.theorem or (None, None, None)
        return row | {"c1": c1, "c2": c2, "misfit": misfit}

    def _level_rows(self) -> list[Row]:
        return with_observed_orders([vars(level) | {"on_floor": level.on_floor} for level in self.levels])


def fitted(evidence: Evidence) -> Row:
    """The fields of a `RateStudy` that are read off its errors."""
    fields: Row = {"guaranteed": evidence.guaranteed, "mu": evidence.mu, "split": evidence.split}
    fields |= {"transient": evidence.transient, "order_limit": evidence.limit}
    fields |= {"levels": evidence.levels, "outside_theorem": evidence.guarantee.outside_theorem}
    for part in ("_y", "_z"):
        fit_of_part = evidence.series(part).clear.fit
        if fit_of_part:
            fields[f"order{part}"] = fit_of_part.order
    for part in ("_yt", "_zt"):
        fields[f"order{part}"] = finest_sharp_order(evidence.series(part))

    fit = evidence.errors.fit
    if fit is None:
        return fields
    fields |= fit.fields
    if evidence.mu and fit.interval:
        c1, c2, misfit = fit_theorem(fit.window, evidence.mu)
        if misfit <= _MOST_MISFIT:
            fields["theorem"] = (c1, c2, misfit)
    return fields


def fit_theorem(errors: Series, mu: float) -> tuple[float, float, float]:
    """C₁ ≥ 0 and C₂ ≥ 0 in ERR² ≈ C₁ h + C₂ h^μ, and the largest relative misfit in ERR.

    Where any μ will do, μ = 2 is taken: it is the order that smooth problems show.
    """
    from scipy.optimize import nnls

    # Each equation is divided by its ERR², so that all levels weigh alike, and each column by its norm.
    terms = np.stack([errors.h, errors.h ** min(mu, 2.0)], axis=-1) / errors.errors[:, None] ** 2
    sizes = np.linalg.norm(terms, axis=0)
    scaled_constants, _ = nnls(terms / sizes, np.ones(len(errors)))
    constants = scaled_constants / sizes
    misfit = np.abs(np.sqrt(terms @ constants) - 1).max()
    return float(constants[0]), float(constants[1]), float(misfit)
