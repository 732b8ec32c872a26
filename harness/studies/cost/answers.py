"""The two answers of a cost study on one problem, each beside the peer's.

The first is the time of the fastest run whose total error is within a tolerance. The second leaves out the errors of
sampling and of the basis: it is the N that a low-noise engine needs, times the measured time of a step.
"""

import math
import statistics
from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from harness.schema import PEER, STUDY_KEY, Row
from harness.series import CLEARANCE
from harness.studies.cost.pareto import AT_TIMES, LEVELS_OFF, default_tolerances, round_numbers, time_to_tolerances
from harness.studies.cost.plan import Measured, error_at_times
from harness.studies.error.accuracy import Level

Rounds = dict[int, float]  # seconds, by the round of timing


class Timed(NamedTuple):
    """One scheme's errors, with a row of `costs` and its samples for each case."""

    measured: Measured
    costs: Sequence[Row]
    samples: Sequence[Rounds]
    diverges: bool  # as it declares. A finite grid or sample can hide that, so it gets no ratio.


class _Cost(NamedTuple):
    row: Row
    rounds: Rounds


def work_precision(schemes: Mapping[str, Timed], tolerances: Sequence[float]) -> Iterator[Row]:
    """The rows of the table `tolerances`."""
    tolerances = tolerances or default_tolerances(row[_column(own)] for own in schemes.values() for row in own.costs)
    for own in schemes.values() if tolerances else ():
        mine, peers = (_fastest_runs(one, _column(own), tolerances) for one in (own, schemes.get(PEER)))
        rows = [_beside_the_peer(own, cost, peers.get(tolerance)) for tolerance, cost in mine.items()]
        for row in rows:
            row["reason"] = row["reason"] and f"{row['reason']} {own.measured.limit}".strip()
        yield from _with_headline(rows, among=() if own.diverges else tolerances)


def equal_error(schemes: Mapping[str, Timed], tolerances: Sequence[float]) -> Iterator[Row]:
    """The rows of the table `equal_error`: every round number that a scheme reaches, and the `tolerances`."""
    for own in schemes.values():
        curve = _curve(own.measured.levels, own.measured.at_times)
        errors = [error for _, error in curve if 0 < error < math.inf]
        if len(curve) < 2 or not errors:
            continue
        # An error far above any of the peer's is from a run that was about to explode.
        largest = max((level.error or 0 for level in schemes.get(PEER, own).measured.levels), default=0) or math.inf
        last = curve[-1][1]
        reached = round_numbers(last, min(max(errors), largest)) if 0 < last < math.inf and not own.diverges else []
        # Where the error levels off, a row that is not reached says so.
        beyond = [] if _falls(curve) and reached else round_numbers(min(errors) / 10, 0)
        rows = []
        for tolerance in sorted({*reached, *tolerances, *beyond}, reverse=True):
            peers = _steps_and_time(schemes[PEER], own.measured.at_times, tolerance) if PEER in schemes else None
            rows.append(_beside_the_peer(own, _steps_and_time(own, own.measured.at_times, tolerance), peers))
        yield from _with_headline(rows, among=reached)


def _column(own: Timed) -> str:
    return "error_at_times" if own.measured.at_times else "error"


def _fastest_runs(timed: Timed | None, column: str, tolerances: Sequence[float]) -> dict[float, _Cost]:
    if timed is None:
        return {}
    case = itemgetter("steps", "paths", "basis")
    samples = dict(zip(map(case, timed.costs), timed.samples, strict=True))
    rows = time_to_tolerances(timed.costs, tolerances, column)
    return {row["tolerance"]: _Cost(row, samples.get(case(row), {})) for row in rows}


def _curve(levels: Sequence[Level], at_times: bool) -> list[tuple[int, float]]:
    """The error by N, up to where it meets the engine's floor for good. One that is lost in a floor counts as that."""
    curve, lost = [], []
    for level in levels:
        error = error_at_times(level) if at_times else level.error
        floor = CLEARANCE * (math.hypot(level.floor_yt or 0, level.floor_zt or 0) if at_times else level.floor or 0)
        curve.append((level.steps, math.inf if error is None else max(error, floor)))
        lost.append(error is not None and error <= floor)
    # A floor that rises at the end is not the scheme's error levelling off.
    while len(curve) > 1 and lost[-1] and (lost[-2] or curve[-1][1] >= curve[-2][1]):
        del curve[-1], lost[-1]
    return curve


def steps_to_reach(curve: Sequence[tuple[int, float]], tolerance: float) -> int | None:
    """The N from which the error stays within `tolerance`, read between two measured levels on logarithmic scales."""
    above = [k for k, (_, error) in enumerate(curve) if error > tolerance]
    if not above:
        return 1 if curve and curve[0][0] == 1 else None
    if above[-1] == len(curve) - 1:
        return None
    (coarse, larger), (fine, smaller) = curve[above[-1] : above[-1] + 2]
    share = math.log(larger / tolerance) / math.log(larger / smaller) if smaller and larger < math.inf else 1.0
    return min(math.ceil(coarse * (fine / coarse) ** share), fine)


def _falls(curve: Sequence[tuple[int, float]]) -> bool:
    return len(curve) > 1 and 0 < curve[-1][1] < curve[-2][1]


def _steps_and_time(timed: Timed, at_times: bool, tolerance: float) -> _Cost:
    """Steps are timed on the study's first paths and basis."""
    curve, first = _curve(timed.measured.levels, at_times), timed.costs[0]
    case = {key: first[key] for key in (*STUDY_KEY, "paths", "basis")}
    row = case | {"tolerance": tolerance, "source": timed.measured.source, "steps": None, "step_seconds": None}
    row["levels_off"] = False
    # A larger budget times further runs, and must not change this figure.
    usual = zip(timed.costs[: timed.measured.usual], timed.samples, strict=False)
    alike = {run["steps"]: taken for run, taken in usual if taken and case.items() <= run.items()}
    steps = None if timed.diverges else steps_to_reach(curve, tolerance)
    if steps and alike:
        rounds = {
            number: _seconds_for(steps, {count: taken[number] for count, taken in alike.items() if number in taken})
            for number in alike[max(alike)]
        }
        row |= {"steps": steps, "step_seconds": statistics.median(rounds.values()) / steps}
        return _Cost(row | {"status": "measured", "reason": ""}, rounds)
    if timed.diverges:
        reason = "It declares that it does not converge."
    elif steps or not curve or curve[-1][1] == math.inf:
        reason = "The runs that would tell did not end."
    elif curve[-1][1] <= tolerance:
        reason = f"The coarsest level that was measured, N = {curve[0][0]:,}, is already within it."
    else:
        reason = f"At N = {curve[-1][0]:,}, the finest level, the time-discretisation error is {curve[-1][1]:.3g}"
        row["levels_off"] = not _falls(curve)
        reason += f" and {LEVELS_OFF}" if row["levels_off"] else "."
    return _Cost(row | {"status": "not reached", "reason": reason}, {})


def _seconds_for(steps: int, runs: Mapping[int, float]) -> float:
    """From the times of runs by their N. Setting a run up takes as long as several steps, and is counted once."""
    first, last = min(runs) if len(runs) > 1 else 0, max(runs)
    one_step = max(runs[last] - runs.get(first, 0.0), 0.0) / (last - first)
    return float(np.interp(steps, [0, *runs], [0.0, *runs.values()])) + max(steps - last, 0) * one_step


def _beside_the_peer(own: Timed, mine: _Cost, peers: _Cost | None) -> Row:
    """A ratio's spread is its range over the rounds in which both were timed."""
    row: Row = mine.row | {"measure": AT_TIMES if own.measured.at_times else "ERR_N", "headline": False}
    row |= dict.fromkeys(["seconds", "fastest", "slowest", "peer_steps", "peer_seconds"])
    row |= dict.fromkeys(["ratio", "ratio_low", "ratio_high"])
    if taken := mine.rounds.values():
        row |= {"seconds": statistics.median(taken), "fastest": min(taken), "slowest": max(taken)}
    if taken and peers and peers.rounds and not own.diverges:
        row |= {"peer_steps": peers.row["steps"], "peer_seconds": statistics.median(peers.rounds.values())}
        ratios = [row["seconds"] / row["peer_seconds"]]
        ratios += [mine.rounds[number] / peers.rounds[number] for number in mine.rounds.keys() & peers.rounds.keys()]
        row |= {"ratio": ratios[0], "ratio_low": min(ratios), "ratio_high": max(ratios)}
    return row


def _with_headline(rows: list[Row], among: Sequence[float]) -> list[Row]:
    """Mark the smallest error that the peer reaches too, or else the smallest that the scheme does."""
    if reached := [row for row in rows if row["seconds"] and row["tolerance"] in among]:
        min(reached, key=lambda row: (row["ratio"] is None, row["tolerance"]))["headline"] = True
    return rows
