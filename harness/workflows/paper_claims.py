"""The claims of the paper's section 6, each judged by what `reproduce` measured."""

from collections.abc import Iterator, Sequence

import numpy as np

from harness.results import Verdict
from harness.schema import PEER, Row, grouped, grouped_by
from harness.series import Series
from harness.studies.cost.pareto import front, seconds_to_reach

PROJECTIONS = ("inner", "outer")
DAMPED = "multiplicative-d"
RICH_BASIS = 30
POOR_BASIS = 4

# The paper's words as numbers.
_COMPARABLE = 3.0  # errors within this factor
_CLEARLY_LESS = 0.9  # a time below this share of another is less, beyond timing noise
_MORE_SLOWLY = 0.8  # an order below this share of another
_OFTEN = 0.25  # in at least this share of the runs

_ABOVE_THE_FLOOR = 1.5  # times are compared for errors at least this factor above the least that was reached
_ERRORS_COMPARED = 9
_ROUNDING = 1e-9  # a tolerance that equals a measured error must count as reached


def on_convergence(rows: Sequence[Row]) -> Iterator[Row]:
    """The claims on error and time. `rows` hold every scheme at the same levels, from coarse to fine."""
    levels = grouped_by(rows, "scheme")
    for name in PROJECTIONS:
        yield _has_comparable_errors(name, levels[name], levels[PEER])
        yield _is_faster_per_step(name, levels[name], levels[PEER])
        yield _is_cheaper_at_equal_error(name, levels[name], levels[PEER])

    damped_order = _order_against_proxy(levels[DAMPED])
    peer_order = _order_against_proxy(levels[PEER])
    yield _claim(
        f"{DAMPED} converges more slowly",
        f"order {damped_order:.2f}, and {peer_order:.2f} for {PEER}, against the proxy",
        _passes_if(damped_order < _MORE_SLOWLY * peer_order),
    )


def _has_comparable_errors(name: str, levels: Sequence[Row], peer_levels: Sequence[Row]) -> Row:
    """The claim that on no level the scheme's error is much larger than the peer's."""
    # At the finest level the peer is half of the proxy, so its error there means nothing.
    ratios = _ratios(levels, peer_levels, "error_proxy")[:-1]
    return _claim(
        f"{name} has errors comparable to {PEER}'s",
        f"{min(ratios):.2f} to {max(ratios):.2f} times as large, against the proxy",
        _passes_if(max(ratios) <= _COMPARABLE),
    )


def _is_faster_per_step(name: str, levels: Sequence[Row], peer_levels: Sequence[Row]) -> Row:
    """The claim that at equal N the scheme takes less time than the peer, judged by the median over the levels."""
    share = float(np.median(_ratios(levels, peer_levels, "seconds")))
    return _claim(f"{name} takes less time a step", f"{share:.2f} of {PEER}'s time", _takes_less_time([share]))


def _is_cheaper_at_equal_error(name: str, levels: Sequence[Row], peer_levels: Sequence[Row]) -> Row:
    """The claim that the scheme reaches a true error sooner than the peer, judged over a range of errors."""
    own_front = front(levels, "error_true")
    peer_front = front(peer_levels, "error_true")
    # Errors that both reach, and that are clear of the floor on which the regression stalls.
    loosest = min(own_front[0]["error_true"], peer_front[0]["error_true"])
    least_of_both = max(own_front[-1]["error_true"], peer_front[-1]["error_true"])
    tightest = min(_ABOVE_THE_FLOOR * least_of_both, loosest)

    shares = []
    for error in np.geomspace(loosest, tightest, _ERRORS_COMPARED):
        tolerance = error * (1 + _ROUNDING)
        own_seconds = seconds_to_reach(own_front, tolerance, "error_true")
        peer_seconds = seconds_to_reach(peer_front, tolerance, "error_true")
        if own_seconds and peer_seconds:
            shares.append(own_seconds / peer_seconds)
    return _claim(
        f"{name} is cheaper at equal true error",
        f"{min(shares):.2f} to {max(shares):.2f} of {PEER}'s time, for errors from {loosest:.2g} to {tightest:.2g}",
        _takes_less_time(shares),
    )


def _ratios(levels: Sequence[Row], peer_levels: Sequence[Row], column: str) -> list[float]:
    """The scheme's value over the peer's, level by level."""
    return [own[column] / peer[column] for own, peer in zip(levels, peer_levels, strict=True)]


def _takes_less_time(shares: Sequence[float]) -> Verdict:
    """Whether a scheme is faster, given its time as shares of the peer's.

    It is inconclusive where the times are level, or where the shares lie on both sides of 1.
    """
    median = np.median(shares)
    if max(shares) < 1 and median < _CLEARLY_LESS:
        return Verdict.PASS
    if min(shares) > 1 and median > 1 / _CLEARLY_LESS:
        return Verdict.FAIL
    return Verdict.INCONCLUSIVE


def _order_against_proxy(levels: Sequence[Row]) -> float:
    """The order fitted to the errors against the proxy, without the two finest levels, which sit too near it."""
    fit = Series.of((level["steps"], level["error_proxy"]) for level in levels[:-2]).fit
    assert fit is not None
    return fit.order


def on_bounds(rows: Sequence[Row]) -> Iterator[Row]:
    """The claims on the range of Y. `rows` are extrema, from the horizon backwards, with their `basis` and `seed`."""
    by_basis = grouped_by(rows, "basis")
    rich_runs = list(grouped(by_basis[RICH_BASIS], ("scheme", "seed")).values())
    poor_runs = list(grouped(by_basis[POOR_BASIS], ("scheme", "seed")).values())

    negative, measured = _count_negative_runs(rich_runs)
    yield _claim(f"with {RICH_BASIS} functions, Y stays positive", measured, _passes_if(negative == 0))

    negative, measured = _count_negative_runs(poor_runs)
    is_often = negative >= _OFTEN * len(poor_runs)
    yield _claim(f"with {POOR_BASIS} functions, Y often turns negative", measured, _passes_if(is_often))

    decaying = sum(map(_maximum_decays, rich_runs))
    yield _claim(
        "the maximum of Y decays at every step back in time",
        f"in {decaying} of {len(rich_runs)} runs",
        _passes_if(decaying == len(rich_runs)),
    )


def _count_negative_runs(runs: Sequence[Sequence[Row]]) -> tuple[int, str]:
    """In how many runs Y turns negative before the horizon, and that measurement in words."""
    minima = []
    for run in runs:
        before_horizon = run[1:]
        minima.append(min(row["minimum"] for row in before_horizon))
    negative = sum(minimum < 0 for minimum in minima)
    return negative, f"negative in {negative} of {len(runs)} runs; the least Y before the horizon is {min(minima):.3f}"


def _maximum_decays(run: Sequence[Row]) -> bool:
    """Whether the maximum of Y falls from each row to the next, which is a step back in time."""
    maxima = [row["maximum"] for row in run]
    return bool((np.diff(maxima) < 0).all())


def _passes_if(holds: bool) -> Verdict:
    if holds:
        return Verdict.PASS
    return Verdict.FAIL


def _claim(claim: str, measured: str, verdict: Verdict) -> Row:
    """One row of the table of claims."""
    return {"claim": claim, "verdict": verdict.value, "measured": measured}
