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

from harness.schema import PEER, STUDY_KEY, ErrorMeasure, Row
from harness.series import CLEARANCE
from harness.studies.cost.pareto import default_tolerances, round_numbers, time_to_tolerances
from harness.studies.cost.plan import Measured, error_at_times
from harness.studies.error.accuracy import Level

Rounds = dict[int, float]  # seconds, by the round of timing
Curve = Sequence[tuple[int, float]]  # pairs of N and the error, from coarse to fine; a run that failed has infinity


class Timed(NamedTuple):
    """One scheme's errors, with a row of `costs` and its samples for each case."""

    measured: Measured
    costs: Sequence[Row]
    samples: Sequence[Rounds]
    diverges: bool  # as it declares. A finite grid or sample can hide that, so it gets no ratio.


class _Cost(NamedTuple):
    """What reaching one tolerance takes. There are no `rounds` if it is not reached."""

    row: Row
    rounds: Rounds


def work_precision(schemes: Mapping[str, Timed], tolerances: Sequence[float]) -> Iterator[Row]:
    """The rows of the table `tolerances`: each scheme's fastest run within each tolerance."""
    if not tolerances:
        errors = []
        for own in schemes.values():
            errors += [row[_error_column(own)] for row in own.costs]
        tolerances = default_tolerances(errors)
    if not tolerances:
        return

    peers = {}
    if PEER in schemes:
        peers = _fastest_runs(schemes[PEER], tolerances)
    for own in schemes.values():
        rows = []
        for tolerance, cost in _fastest_runs(own, tolerances).items():
            row = _beside_the_peer(own, cost, peers.get(tolerance))
            if not cost.rounds:
                row["reason"] = f"{row['reason']} {own.measured.limit}".strip()
            rows.append(row)
        if not own.diverges:
            _mark_headline(rows, among=tolerances)
        yield from rows


def equal_error(schemes: Mapping[str, Timed], tolerances: Sequence[float]) -> Iterator[Row]:
    """The rows of the table `equal_error`: every round number that a scheme reaches, and the `tolerances`."""
    for own in schemes.values():
        curve = _curve(own.measured)
        errors = [error for _, error in curve if 0 < error < math.inf]
        if len(curve) < 2 or not errors:
            continue
        reached = []
        _, finest_error = curve[-1]
        if 0 < finest_error < math.inf and not own.diverges:
            # An error far above any of the peer's is from a run that was about to explode.
            largest = min(max(errors), _largest_error(schemes.get(PEER, own)))
            reached = round_numbers(finest_error, largest)
        shown = {*reached, *tolerances}
        if not (reached and _falls(curve)):
            # Add one round number that is out of reach, so that its row says why.
            shown.update(round_numbers(min(errors) / 10, 0))

        rows = []
        for tolerance in sorted(shown, reverse=True):
            peers = None
            if PEER in schemes:
                peers = _steps_and_time(schemes[PEER], tolerance)
            rows.append(_beside_the_peer(own, _steps_and_time(own, tolerance), peers))
        _mark_headline(rows, among=reached)
        yield from rows


def _error_column(own: Timed) -> str:
    """The column of `costs` that the study judges by."""
    if own.measured.at_times:
        return "error_at_times"
    return "error"


def _largest_error(timed: Timed) -> float:
    """The largest error on the low-noise engine, or infinity if there is none."""
    errors = [_error_and_floor(level, timed.measured.at_times)[0] for level in timed.measured.levels]
    return max((error for error in errors if 0 < error < math.inf), default=math.inf)


def _fastest_runs(timed: Timed, tolerances: Sequence[float]) -> dict[float, _Cost]:
    """For each tolerance, the fastest run whose error is within it."""
    case_of = itemgetter("steps", "paths", "basis")
    samples_by_case = dict(zip(map(case_of, timed.costs), timed.samples, strict=True))
    rows = time_to_tolerances(timed.costs, tolerances, _error_column(timed))
    return {row["tolerance"]: _Cost(row, samples_by_case.get(case_of(row), {})) for row in rows}


def _curve(measured: Measured) -> Curve:
    """The error by N, up to where it meets the engine's floor for good. One that is lost in a floor counts as that."""
    curve = []
    is_lost = []
    for level in measured.levels:
        error, floor = _error_and_floor(level, measured.at_times)
        least_visible = CLEARANCE * floor
        curve.append((level.steps, max(error, least_visible)))
        is_lost.append(error <= least_visible)

    # A floor that rises at the end is not the scheme's error levelling off.
    while len(curve) > 1 and is_lost[-1]:
        (_, previous_error), (_, last_error) = curve[-2:]
        if last_error < previous_error and not is_lost[-2]:
            break
        curve.pop()
        is_lost.pop()
    return curve


def _error_and_floor(level: Level, at_times: bool) -> tuple[float, float]:
    """ERR_N or the error at the grid's times, which is infinite if the run failed, and the floor under it."""
    if at_times:
        error = error_at_times(level)
        floor = math.hypot(level.floor_yt or 0, level.floor_zt or 0)
    else:
        error = level.error
        floor = level.floor or 0
    if error is None:
        return math.inf, 0.0
    return error, floor


def steps_to_reach(curve: Curve, tolerance: float) -> int | None:
    """The N from which the error stays within `tolerance`, read between two measured levels on logarithmic scales."""
    above = [k for k, (_, error) in enumerate(curve) if error > tolerance]
    if not above:
        # Fewer steps than the coarsest level's might do, unless that has only one.
        if curve and curve[0][0] == 1:
            return 1
        return None
    last_above = above[-1]
    if last_above == len(curve) - 1:
        return None
    coarse, larger = curve[last_above]
    fine, smaller = curve[last_above + 1]
    share = 1.0
    if smaller and larger < math.inf:
        share = math.log(larger / tolerance) / math.log(larger / smaller)
    return min(math.ceil(coarse * (fine / coarse) ** share), fine)


def _falls(curve: Curve) -> bool:
    """Whether the error still falls from the last level but one to the last."""
    if len(curve) < 2:
        return False
    (_, previous_error), (_, last_error) = curve[-2:]
    return 0 < last_error < previous_error


def _steps_and_time(timed: Timed, tolerance: float) -> _Cost:
    """The N with which the low-noise engine reaches `tolerance`, and the time of so many steps.

    Steps are timed on the study's first paths and basis.
    """
    case = {key: timed.costs[0][key] for key in (*STUDY_KEY, "paths", "basis")}
    row = case | {"tolerance": tolerance, "source": timed.measured.source}
    row |= {"steps": None, "step_seconds": None, "levels_off": False}
    if timed.diverges:
        return _Cost(row | {"status": "not reached", "reason": "It declares that it does not converge."}, {})

    curve = _curve(timed.measured)
    steps = steps_to_reach(curve, tolerance)
    samples_by_steps = _samples_by_steps(timed, case)
    if steps and samples_by_steps:
        rounds = {}
        for number in samples_by_steps[max(samples_by_steps)]:
            in_this_round = {count: taken[number] for count, taken in samples_by_steps.items() if number in taken}
            rounds[number] = _seconds_for(steps, in_this_round)
        row |= {"steps": steps, "step_seconds": statistics.median(rounds.values()) / steps}
        return _Cost(row | {"status": "measured", "reason": ""}, rounds)

    row["status"] = "not reached"
    if steps or not curve or curve[-1][1] == math.inf:
        return _Cost(row | {"reason": "The runs that would tell did not end."}, {})
    return _Cost(row | _why_not_on_curve(curve, tolerance), {})


def _why_not_on_curve(curve: Curve, tolerance: float) -> Row:
    """The columns that say why a curve does not cross `tolerance`."""
    coarsest_steps, _ = curve[0]
    finest_steps, finest_error = curve[-1]
    if finest_error <= tolerance:
        return {"reason": f"The coarsest level that was measured, N = {coarsest_steps:,}, is already within it."}
    found = f"At N = {finest_steps:,}, the finest level, the time-discretisation error is {finest_error:.3g}"
    if _falls(curve):
        return {"reason": f"{found}."}
    return {"reason": f"{found} and does not fall.", "levels_off": True}


def _samples_by_steps(timed: Timed, case: Row) -> dict[int, Rounds]:
    """The timings of the runs that have the settings of `case`, by their N."""
    # A larger budget times further runs, and must not change this figure.
    usual_runs = timed.costs[: timed.measured.usual]
    by_steps = {}
    for run, rounds in zip(usual_runs, timed.samples, strict=False):
        if rounds and case.items() <= run.items():
            by_steps[run["steps"]] = rounds
    return by_steps


def _seconds_for(steps: int, runs: Mapping[int, float]) -> float:
    """The time of a run of so many steps, from the times of `runs` by their N.

    Between those it is interpolated. Beyond them, each step adds the slope from the shortest run to the longest,
    since setting a run up takes as long as several steps, and must be counted once.
    """
    longest = max(runs)
    shortest = 0
    if len(runs) > 1:
        shortest = min(runs)
    per_step = max(runs[longest] - runs.get(shortest, 0.0), 0.0) / (longest - shortest)
    within = float(np.interp(steps, [0, *runs], [0.0, *runs.values()]))
    return within + max(steps - longest, 0) * per_step


def _beside_the_peer(own: Timed, mine: _Cost, peers: _Cost | None) -> Row:
    """The row of a cost, with its seconds and their ratio to the peer's.

    A ratio's spread is its range over the rounds in which both were timed.
    """
    measure = ErrorMeasure.ERR_N
    if own.measured.at_times:
        measure = ErrorMeasure.AT_TIMES
    row: Row = mine.row | {"measure": measure.value, "headline": False}
    row |= dict.fromkeys(["seconds", "fastest", "slowest", "peer_steps", "peer_seconds"])
    row |= dict.fromkeys(["ratio", "ratio_low", "ratio_high"])
    if not mine.rounds:
        return row
    seconds = mine.rounds.values()
    row |= {"seconds": statistics.median(seconds), "fastest": min(seconds), "slowest": max(seconds)}
    if peers is None or not peers.rounds or own.diverges:
        return row

    row |= {"peer_steps": peers.row["steps"], "peer_seconds": statistics.median(peers.rounds.values())}
    ratio = row["seconds"] / row["peer_seconds"]
    shared_rounds = mine.rounds.keys() & peers.rounds.keys()
    ratios = [ratio, *(mine.rounds[number] / peers.rounds[number] for number in shared_rounds)]
    return row | {"ratio": ratio, "ratio_low": min(ratios), "ratio_high": max(ratios)}


def _mark_headline(rows: list[Row], among: Sequence[float]) -> None:
    """Mark the smallest of these tolerances that the peer reaches too, or else the smallest that the scheme does."""
    reached = [row for row in rows if row["seconds"] and row["tolerance"] in among]
    with_peer = [row for row in reached if row["ratio"] is not None]
    if reached:
        headline = min(with_peer or reached, key=itemgetter("tolerance"))
        headline["headline"] = True
