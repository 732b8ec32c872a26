"""Judging time: relative to the calibration workload, by a rank test and a minimum effect."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.records.judges import Finding, finding
from harness.schema import COST_KEY, STUDY_KEY, Row, case_name, grouped

MINIMUM_EFFECT = 1.5
SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Samples:
    """The times of one case in one run."""

    row: Row
    relative: Array
    fastest: float

    @property
    def typical(self) -> float:
        """The median time, in calibration workloads."""
        return float(np.median(self.relative))


SamplePair = tuple[Samples, Samples]


def samples(rows: Sequence[Row]) -> dict[tuple[Any, ...], Samples]:
    """The usable samples of each case."""
    usable = (row for row in rows if all(0 < (row[name] or 0) < math.inf for name in ("seconds", "calibration")))
    found = {}
    for key, rounds in grouped(usable, COST_KEY).items():
        seconds, calibration = np.array([(row["seconds"], row["calibration"]) for row in rounds]).T
        found[key] = Samples(rounds[0], seconds / calibration, float(seconds.min() / calibration.min()))
    return found


def common_cases(old: Sequence[Row], new: Sequence[Row]) -> dict[tuple[Any, ...], list[SamplePair]]:
    """The cases timed in both runs, by problem, scheme and engine."""
    after = samples(new)
    studies: dict[tuple[Any, ...], list[SamplePair]] = {}
    for key, before in samples(old).items():
        if key in after:
            studies.setdefault(key[: len(STUDY_KEY)], []).append((before, after[key]))
    return studies


def can_decide(cases: Sequence[SamplePair], studies: int) -> bool:
    """Whether there are enough samples for any outcome at all to be significant."""
    before, after = (sum(len(case[side].relative) for case in cases) for side in (0, 1))
    return 1 / math.comb(before + after, before) < SIGNIFICANCE / studies


def times(cases: Sequence[SamplePair], studies: int, all_cases: int) -> Iterator[Finding]:
    """Changes in one study: of all its cases together, or else of single ones. Each level is shared out."""
    for worse in (True, False):
        oriented = [case if worse else (case[1], case[0]) for case in cases]
        if _effect(oriented) >= MINIMUM_EFFECT and _p_value(oriented, 1) < SIGNIFICANCE / studies:
            where = f"over {len(cases)} cases" if len(cases) > 1 else f"at {case_name(cases[0][0].row)}"
            yield _finding(cases, worse, where)
            continue
        # One case has few samples and there are many cases, so it must beat the minimum effect significantly.
        for case, turned in zip(cases, oriented, strict=True):
            if _effect([turned]) >= MINIMUM_EFFECT and _p_value([turned], MINIMUM_EFFECT) < SIGNIFICANCE / all_cases:
                yield _finding([case], worse, f"at {case_name(case[0].row)}")


def _effect(cases: Sequence[SamplePair]) -> float:
    """The slowdown that medians and fastest samples both show. Other processes rarely spoil the fastest."""
    typical = np.median([after.typical / before.typical for before, after in cases])
    fastest = np.median([after.fastest / before.fastest for before, after in cases])
    return float(min(typical, fastest))


def _p_value(cases: Sequence[SamplePair], factor: float) -> float:
    """Mann-Whitney's test that the second side exceeds `factor` times the first, with cases on one scale."""
    from scipy.stats import mannwhitneyu

    scales = [math.sqrt(before.typical * after.typical) for before, after in cases]
    before, after = (
        np.concatenate([case[side].relative / scale for case, scale in zip(cases, scales, strict=True)])
        for side in (0, 1)
    )
    return float(mannwhitneyu(after, factor * before, alternative="greater").pvalue)


def _finding(cases: Sequence[SamplePair], worse: bool, where: str) -> Finding:
    before, after = (math.exp(np.mean([math.log(case[side].typical) for case in cases])) for side in (0, 1))
    speed = f"{after / before:.2f}× slower" if worse else f"{before / after:.2f}× faster"
    sentence = f"Runs are {speed} {where}, relative to the calibration workload."
    return finding("timings", cases[0][0].row, "time", worse, before, after, sentence)
