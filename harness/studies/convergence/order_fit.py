"""Orders of convergence from errors at several step sizes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harness.schema import Row

_WINDOW_LEVELS, _WINDOW_RATIO = 4, 8


@dataclass(frozen=True)
class OrderFit:
    """The slope of log error against log h over the last `count` levels, with its 95% interval.

    Two levels give a slope but no interval.
    """

    order: float
    interval: tuple[float, float] | None
    count: int


def observed_orders(h: Sequence[float], errors: Sequence[float]) -> list[float]:
    """The slope between each level and the one before it."""
    return (np.diff(np.log(errors)) / np.diff(np.log(h))).tolist()


def with_observed_orders(levels: Sequence[Row], parts: Sequence[str]) -> list[Row]:
    """The rows with a `local_order` for each of the columns `error`, `error_y` and so on that `parts` name."""
    rows = list(levels)
    for part in parts:
        measured = [row for row in rows if row.get(f"error{part}")]
        orders = observed_orders([row["h"] for row in measured], [row[f"error{part}"] for row in measured])
        by_steps = {row["steps"]: order for row, order in zip(measured[1:], orders, strict=True)}
        rows = [row | {f"local_order{part}": by_steps.get(row["steps"])} for row in rows]
    return rows


def fit_order(
    h: Sequence[float], errors: Sequence[float], uncertainties: Sequence[float] | None = None
) -> OrderFit | None:
    """Fit the finest levels: at least four, over a factor of eight in h. `h` must decrease.

    The window never depends on the errors, since choosing it by them would make the interval too short.
    The interval is Student's from the residuals, or that of the errors' `uncertainties` if that is wider.
    """
    from scipy.special import stdtrit

    if len(h) < 2:
        return None
    wide_enough = (k for k in range(_WINDOW_LEVELS, len(h)) if h[-k] / h[-1] > 0.999 * _WINDOW_RATIO)
    count = next(wide_enough, len(h))
    x, y = np.log(h[-count:]), np.log(errors[-count:])
    x -= x.mean()
    leverage = x / (x @ x)
    order = float(leverage @ y)
    if count == 2:
        return OrderFit(order, None, count)
    residuals = y - y.mean() - order * x
    half = float(stdtrit(count - 2, 0.975)) * math.sqrt(residuals @ residuals / (count - 2) / (x @ x))
    if uncertainties is not None:
        half = max(half, float(np.linalg.norm(leverage * np.divide(uncertainties, errors)[-count:])))
    return OrderFit(order, (order - half, order + half), count)


def fit_theorem(h: Sequence[float], errors: Sequence[float], mu: float) -> tuple[float, float, float]:
    """C₁ ≥ 0 and C₂ ≥ 0 in ERR² ≈ C₁ h + C₂ h^μ, and the largest relative misfit in ERR.

    Where any μ will do, μ = 2 is taken: it is the order that smooth problems show.
    """
    from scipy.optimize import nnls

    steps = np.array(h)
    terms = np.stack([steps, steps ** min(mu, 2.0)], axis=-1) / np.square(errors)[:, None]
    sizes = np.linalg.norm(terms, axis=0)
    constants = nnls(terms / sizes, np.ones(len(steps)))[0] / sizes
    return float(constants[0]), float(constants[1]), float(np.abs(np.sqrt(terms @ constants) - 1).max())
