"""AH: the weights H are centred, have covariance Λ I/h with ½ ≤ Λ ≤ 1, and stay close to ΔW/h.

Everything is measured on √h H − ΔW/√h, so that the sampling error vanishes as H nears ΔW/h.
"""

import math
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.checks.conditions.check import Check
from harness.checks.search.trend import NEGLIGIBLE, boundedness
from harness.checks.search.verdicts import power
from harness.checks.statements.arithmetic import ROUNDING
from harness.checks.statements.finite_laws import squared
from harness.checks.statements.outcome import CheckResult, Curve, counterexample
from harness.checks.statements.points import directions, length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.results import Verdict

OCTAVES = (0, 1, 2, 3, 4, 6, 8, 11, 14, 18, 23, 29, 36, 44, 53, 62)
STANDARD_ERRORS = 8
REPLICATES = 16
TAIL = 16.0  # standard deviations
_CODE = """g = np.random.default_rng(0).normal(size=(20000, problem.k))
g[:, 0] = np.linspace(0, 16, len(g))  # weighted below, so that the tails count
g = np.concatenate([g, -g])
dw, w = h**0.5 * g, np.exp(-g[:, 0]**2 / 2)
H, E = scheme.weights(dw, h), lambda v: w @ v / w.sum()
"""


@dataclass(frozen=True)
class GaussianSample:
    """Replicates of a weighted sample of N(0, I), in mirror pairs. It sees the far tails, where truncation errs."""

    points: Array  # (REPLICATES, count, d)
    weights: Array  # (REPLICATES, count)

    def mean(self, values: Array) -> tuple[Array, Array]:
        """The expectation of values of shape (REPLICATES, count, ...), and its standard error."""
        each = np.einsum("rc,rc...->r...", self.weights, values)
        return each.mean(axis=0), each.std(axis=0, ddof=1) / REPLICATES**0.5


@cached
def gaussian_sample(tested: SchemeOnProblem) -> GaussianSample:
    """One coordinate of each point is spread evenly out to TAIL, and weighted by its density."""
    d, noise = tested.problem.k, tested.noise("gaussian")
    strata = 256 if d <= 10 else 64
    points = noise.normal(size=(REPLICATES, strata, d))
    spread = (np.arange(strata) + noise.random((REPLICATES, strata))) * TAIL / strata
    np.put_along_axis(points, noise.integers(d, size=(REPLICATES, strata, 1)), spread[..., None], axis=-1)
    weights = np.tile(np.exp(-(spread**2) / 2), 2)
    return GaussianSample(np.concatenate([points, -points], axis=1), weights / weights.sum(axis=1)[:, None])


def _departure(tested: SchemeOnProblem, h: float) -> Array:
    normal = gaussian_sample(tested).points
    gap = h**0.5 * tested.scheme.weights(h**0.5 * normal, h) - normal
    return np.where(np.abs(gap) <= ROUNDING * np.abs(normal), 0.0, gap)


def _refuted(
    tested: SchemeOnProblem, h: float, text: str, code: str, sides: tuple[float, float], meaning: str
) -> CheckResult:
    found = counterexample(tested, text, _CODE + code, {"h": h}, sides, meaning)
    return CheckResult(Verdict.FAIL, meaning, counterexample=found)


def _first_two_parts(tested: SchemeOnProblem, h: float, gap: Array) -> CheckResult | None:
    """A failure of part 1 or 2 at this step, if sampling cannot explain it."""
    sample = gaussian_sample(tested)
    mean, error = sample.mean(gap)
    j = int(np.argmax(np.abs(mean) - STANDARD_ERRORS * error))
    if abs(mean[j]) > STANDARD_ERRORS * error[j] + 1e-9:
        meaning = "Part 1: H is not centred, so even a constant Y gives a Z that is not zero."
        code = f"abs(E(H[:, {j}]))"
        return _refuted(tested, h, "|E H| ≤ 0", code, (abs(mean[j]) / h**0.5, 0), meaning)
    # The first and last coordinates stand for the rest.
    axes = sorted({0, min(1, gap.shape[-1] - 1), gap.shape[-1] - 1})
    normal, scaled = sample.points[..., axes], (sample.points + gap)[..., axes]
    products = scaled[..., None] * scaled[..., None, :] - normal[..., None] * normal[..., None, :]
    first = products[..., 0, 0]
    claims = [("Λ ≤ 1", "h * E(H[:, 0]**2)", 1 + first, 1.0), ("1 − Λ ≤ ½", "1 - h * E(H[:, 0]**2)", -first, 0.5)]
    for k, axis in list(enumerate(axes))[1:]:
        unequal, crossed = f"H[:, {axis}]**2 - H[:, 0]**2", f"H[:, 0] * H[:, {axis}]"
        claims += [
            ("h |E[H_j² − H_1²]| ≤ 0", f"abs(h * E({unequal}))", products[..., k, k] - first, 0.0),
            ("h |E[H_1 H_j]| ≤ 0", f"abs(h * E({crossed}))", products[..., 0, k], 0.0),
        ]
    for text, code, values, most in claims:
        mean, error = sample.mean(values)
        left = float(mean if most else abs(mean))
        if left > most + STANDARD_ERRORS * error + 1e-9:
            meaning = f"Part 2: at h = {h:.3g}, h E[H H*] is not Λ I with ½ ≤ Λ ≤ 1."
            return _refuted(tested, h, text, code, (left, most), meaning)
    return None


@cached
def increments(tested: SchemeOnProblem) -> CheckResult:
    sample, steps = gaussian_sample(tested), [tested.step(k) for k in OCTAVES]
    searched = f"h ≥ {steps[-1]:.0e}, ΔW out to {TAIL:g} standard deviations"
    distances = []
    for h in steps:
        gap = _departure(tested, h)
        if not np.isfinite(gap).all():
            return CheckResult(Verdict.INCONCLUSIVE, f"H is not finite at h = {h:.3g}.", searched=searched)
        if failure := _first_two_parts(tested, h, gap):
            return failure.but(searched=searched)
        distances.append(float(sample.mean(squared(gap))[0]) / h)
    trend = boundedness(np.array(OCTAVES, dtype=float), np.log2(np.maximum(distances, NEGLIGIBLE)))
    if trend.verdict == Verdict.FAIL:
        entry = int(np.argmax(np.array(distances) >= min(4 * max(distances[:3]), distances[-1])))
        meaning = f"Part 3: E‖ΔW/h − H‖² grows like {power(trend.slope)} and must stay bounded."
        sides = (distances[entry], distances[entry] / 2)
        text, code = f"E‖ΔW/h − H‖² ≤ C, with C = {sides[1]:.6g},", "E(np.sum((dw / h - H)**2, axis=1))"
        result = _refuted(tested, steps[entry], text, code, sides, meaning)
    elif trend.verdict == Verdict.PASS:
        reason = f"H is centred, ½ ≤ Λ ≤ 1, and E‖ΔW/h − H‖² ≤ {max(distances):.3g}."
        result = CheckResult(Verdict.PASS, reason, constant=max(distances))
    else:
        result = CheckResult(Verdict.INCONCLUSIVE, "Part 3: the trend of E‖ΔW/h − H‖² has not settled.")
    curves = (Curve("E‖ΔW/h − H‖²", tuple(steps), tuple(distances), 0.0),) if any(distances) else ()
    return result.but(exponent=round(trend.slope, 4) + 0.0, limit=0.0, searched=searched, curves=curves)


def largest_weight(tested: SchemeOnProblem, h: float) -> float:
    """The supremum of ‖H‖, which is infinite unless H levels off far out."""
    rays = directions((tested.problem.k,))[:64]
    sizes = np.concatenate([np.linspace(0, 2 * TAIL, 129), [1e30, 1e60]])
    weights = tested.scheme.weights(h**0.5 * np.multiply.outer(sizes, rays), h)
    largest = length(weights.reshape(-1, rays.shape[-1])).reshape(len(sizes), -1).max(axis=1)
    return float(largest.max()) if largest[-1] <= 1.01 * largest[:-1].max() else math.inf


AH = Check("AH", "H is centred, has the right variance and is close to ΔW/h", increments, "data", needed_by="all")
