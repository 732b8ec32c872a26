"""Judging time: relative to the calibration workload, by a rank test and a minimum effect."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from harness.arrays import Array
from harness.records.findings import Finding, finding
from harness.schema import COST_KEY, STUDY_KEY, Row, case_name, grouped

# A change by a smaller factor is not reported, however significant.
MINIMUM_EFFECT = 1.5
# The level of all tests together. Bonferroni's correction divides it by their number.
SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Samples:
    """The times of one case in one run, in calibration workloads: that of each round, and the least."""

    row: Row
    relative: Array
    fastest: float

    @property
    def typical(self) -> float:
        """The median time, in calibration workloads."""
        return float(np.median(self.relative))


class TimedCase(NamedTuple):
    """The times of one case in two runs."""

    before: Samples
    after: Samples


def samples(rows: Sequence[Row]) -> dict[tuple[Any, ...], Samples]:
    """The usable samples of each case."""
    usable = [row for row in rows if _is_a_time(row["seconds"]) and _is_a_time(row["calibration"])]
    by_case = {}
    for case, rounds in grouped(usable, COST_KEY).items():
        seconds = np.array([row["seconds"] for row in rounds])
        calibration = np.array([row["calibration"] for row in rounds])
        by_case[case] = Samples(rounds[0], seconds / calibration, float(seconds.min() / calibration.min()))
    return by_case


def _is_a_time(seconds: float | None) -> bool:
    return seconds is not None and 0 < seconds < math.inf


def common_cases(old: Sequence[Row], new: Sequence[Row]) -> dict[tuple[Any, ...], list[TimedCase]]:
    """The cases timed in both runs, by problem, scheme and engine."""
    new_samples = samples(new)
    studies: dict[tuple[Any, ...], list[TimedCase]] = {}
    for case, before in samples(old).items():
        if case in new_samples:
            study = case[: len(STUDY_KEY)]
            studies.setdefault(study, []).append(TimedCase(before, new_samples[case]))
    return studies


def can_decide(cases: Sequence[TimedCase], study_count: int) -> bool:
    """Whether there are enough samples for any outcome at all to be significant.

    With m and n samples, the least p-value of a rank test is 1/C(m + n, m), when the two sides do not overlap.
    """
    m = sum(len(case.before.relative) for case in cases)
    n = sum(len(case.after.relative) for case in cases)
    least_p_value = 1 / math.comb(m + n, m)
    return least_p_value < SIGNIFICANCE / study_count


def changes_in_time(cases: Sequence[TimedCase], study_count: int, case_count: int) -> Iterator[Finding]:
    """The slowdowns and then the speed-ups in one study: of all its cases together, or else of single ones.

    The counts are those of the whole comparison, among which the significance level is divided.
    """
    for worse in (True, False):
        if _has_changed(cases, worse, significant_factor=1, level=SIGNIFICANCE / study_count):
            yield _finding(cases, worse)
            continue
        # One case has few samples and there are many cases, so it must beat the minimum effect significantly.
        for case in cases:
            if _has_changed([case], worse, significant_factor=MINIMUM_EFFECT, level=SIGNIFICANCE / case_count):
                yield _finding([case], worse)


def _has_changed(cases: Sequence[TimedCase], worse: bool, significant_factor: float, level: float) -> bool:
    """Whether the cases got slower (if `worse`) or faster by the minimum effect, and significantly by that factor."""
    if not worse:  # a speed-up is a slowdown from the new run to the old one
        cases = [TimedCase(before=case.after, after=case.before) for case in cases]
    return _slowdown(cases) >= MINIMUM_EFFECT and _p_value(cases, significant_factor) < level


def _slowdown(cases: Sequence[TimedCase]) -> float:
    """The factor that both the medians and the fastest samples show. Other processes rarely spoil the fastest."""
    typical = np.median([case.after.typical / case.before.typical for case in cases])
    fastest = np.median([case.after.fastest / case.before.fastest for case in cases])
    return float(min(typical, fastest))


def _p_value(cases: Sequence[TimedCase], factor: float) -> float:
    """That of Mann-Whitney's test that the times after exceed `factor` times those before."""
    from scipy.stats import mannwhitneyu

    before = []
    after = []
    for case in cases:
        # Long and short cases are pooled, so each is scaled by the geometric mean of its two medians.
        scale = math.sqrt(case.before.typical * case.after.typical)
        before.append(case.before.relative / scale)
        after.append(case.after.relative / scale)
    test = mannwhitneyu(np.concatenate(after), factor * np.concatenate(before), alternative="greater")
    return float(test.pvalue)


def _finding(cases: Sequence[TimedCase], worse: bool) -> Finding:
    """The change in the geometric mean of the cases' median times."""
    before = _geometric_mean([case.before.typical for case in cases])
    after = _geometric_mean([case.after.typical for case in cases])
    if worse:
        speed = f"{after / before:.2f}× slower"
    else:
        speed = f"{before / after:.2f}× faster"
    row = cases[0].before.row
    if len(cases) > 1:
        where = f"over {len(cases)} cases"
    else:
        where = f"at {case_name(row)}"
    sentence = f"Runs are {speed} {where}, relative to the calibration workload."
    return finding("timings", row, "time", sentence, worse=worse, old=before, new=after)


def _geometric_mean(times: Sequence[float]) -> float:
    return math.exp(np.mean([math.log(time) for time in times]))
