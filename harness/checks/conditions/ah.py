"""AH, the assumption on the weights H that give Z. It has three parts.

1. H is centred: E H = 0.
2. h E[H H*] = Λ I, with ½ ≤ Λ ≤ 1.
3. E‖ΔW/h − H‖² stays bounded as h shrinks.

Everything is measured on the departure √h H − ΔW/√h, so that the sampling error vanishes as H nears ΔW/h.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harness.arrays import Array
from harness.checks.conditions.check import Check
from harness.checks.search.trend import NEGLIGIBLE, boundedness
from harness.checks.search.wording import power
from harness.checks.statements.arithmetic import ROUNDING
from harness.checks.statements.finite_laws import squared
from harness.checks.statements.outcome import CheckResult, Curve, counterexample
from harness.checks.statements.points import directions, length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.results import Verdict

OCTAVES = (0, 1, 2, 3, 4, 6, 8, 11, 14, 18, 23, 29, 36, 44, 53, 62)
REPLICATES = 16
# How far out ΔW is sampled, in standard deviations.
TAIL = 16.0
# A mean breaks its bound if it is beyond it by this many standard errors, and by this much more for rounding.
STANDARD_ERRORS = 8
_ROUNDING_OF_A_MEAN = 1e-9
# Beyond this dimension the sample is smaller, to keep its cost down.
_HIGH_DIMENSION = 10
# ‖H‖ has levelled off if thirty more orders of magnitude in ΔW raise it by less than this factor.
_LEVEL = 1.01
# The start of each counterexample's snippet.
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
        means = np.einsum("rc,rc...->r...", self.weights, values)
        standard_error = means.std(axis=0, ddof=1) / REPLICATES**0.5
        return means.mean(axis=0), standard_error


@cached
def gaussian_sample(case: SchemeOnProblem) -> GaussianSample:
    """An importance sample of N(0, I): one coordinate of each point is stratified on [0, TAIL], the rest are normal."""
    d = case.problem.k
    noise = case.noise("gaussian")
    strata = 256 if d <= _HIGH_DIMENSION else 64
    points = noise.normal(size=(REPLICATES, strata, d))
    stratified = (np.arange(strata) + noise.random((REPLICATES, strata))) * TAIL / strata
    coordinate = noise.integers(d, size=(REPLICATES, strata, 1))
    np.put_along_axis(points, coordinate, stratified[..., None], axis=-1)
    # That coordinate is uniform, so each point is weighted by the normal density there.
    density = np.exp(-(stratified**2) / 2)
    mirrored = np.concatenate([points, -points], axis=1)
    weights = np.tile(density, 2)
    return GaussianSample(mirrored, weights / weights.sum(axis=1)[:, None])


def _departure(case: SchemeOnProblem, h: float) -> Array:
    """√h H − ΔW/√h at each point of the sample, with mere rounding set to zero."""
    normal = gaussian_sample(case).points
    weights = case.scheme.weights(h**0.5 * normal, h)
    departure = h**0.5 * weights - normal
    is_rounding = np.abs(departure) <= ROUNDING * np.abs(normal)
    return np.where(is_rounding, 0.0, departure)


def _failure(
    case: SchemeOnProblem, h: float, text: str, code: str, sides: tuple[float, float], meaning: str
) -> CheckResult:
    """A failure of the inequality `text` at the step h, whose left side `code` computes from `H` and `E`."""
    example = counterexample(case, text, _CODE + code, {"h": h}, sides, meaning)
    return CheckResult(Verdict.FAIL, meaning, counterexample=example)


def _fault_in_mean(case: SchemeOnProblem, h: float, departure: Array) -> CheckResult | None:
    """Part 1: the failure if some coordinate of E H is further from zero than sampling can explain."""
    mean, error = gaussian_sample(case).mean(departure)  # of √h H too, since ΔW is centred
    worst = int(np.argmax(np.abs(mean) - STANDARD_ERRORS * error))
    if abs(mean[worst]) > STANDARD_ERRORS * error[worst] + _ROUNDING_OF_A_MEAN:
        meaning = "Part 1: H is not centred, so even a constant Y gives a Z that is not zero."
        sides = (abs(mean[worst]) / h**0.5, 0)
        return _failure(case, h, "|E H| ≤ 0", f"abs(E(H[:, {worst}]))", sides, meaning)
    return None


class _Claim(NamedTuple):
    """The claim that the mean of `values` is at most `bound`. A bound of zero means that it must vanish."""

    text: str
    code: str
    values: Array
    bound: float


def _covariance_claims(sample: GaussianSample, departure: Array) -> list[_Claim]:
    """h E[H H*] = Λ I with ½ ≤ Λ ≤ 1, entry by entry. The first two coordinates and the last stand for the rest."""
    last = departure.shape[-1] - 1
    axes = sorted({0, min(1, last), last})
    normal = sample.points[..., axes]
    scaled = (sample.points + departure)[..., axes]  # √h H
    # The mean of this is h E[H H*] − I. The normal's own products cancel most of the sampling error.
    surplus = scaled[..., None] * scaled[..., None, :] - normal[..., None] * normal[..., None, :]
    first = surplus[..., 0, 0]  # its mean is Λ − 1
    claims = [
        _Claim("Λ ≤ 1", "h * E(H[:, 0]**2)", 1 + first, 1.0),
        _Claim("1 − Λ ≤ ½", "1 - h * E(H[:, 0]**2)", -first, 0.5),
    ]
    for k, axis in enumerate(axes[1:], start=1):
        variance_code = f"abs(h * E(H[:, {axis}]**2 - H[:, 0]**2))"
        claims.append(_Claim("h |E[H_j² − H_1²]| ≤ 0", variance_code, surplus[..., k, k] - first, 0.0))
        covariance_code = f"abs(h * E(H[:, 0] * H[:, {axis}]))"
        claims.append(_Claim("h |E[H_1 H_j]| ≤ 0", covariance_code, surplus[..., 0, k], 0.0))
    return claims


def _fault_in_covariance(case: SchemeOnProblem, h: float, departure: Array) -> CheckResult | None:
    """Part 2: the failure if the covariance of H is wrong by more than sampling can explain."""
    sample = gaussian_sample(case)
    for claim in _covariance_claims(sample, departure):
        mean, error = sample.mean(claim.values)
        left = float(mean)
        if claim.bound == 0:
            left = abs(left)
        if left > claim.bound + STANDARD_ERRORS * error + _ROUNDING_OF_A_MEAN:
            meaning = f"Part 2: at h = {h:.3g}, h E[H H*] is not Λ I with ½ ≤ Λ ≤ 1."
            return _failure(case, h, claim.text, claim.code, (left, claim.bound), meaning)
    return None


def _judge_distances(case: SchemeOnProblem, steps: list[float], distances: list[float]) -> CheckResult:
    """Part 3: whether E‖ΔW/h − H‖², given in `distances` for each step, stays bounded."""
    trend = boundedness(np.array(OCTAVES, dtype=float), np.log2(np.maximum(distances, NEGLIGIBLE)))
    if trend.verdict == Verdict.FAIL:
        # It is shown at the first step where the distance is four times that of the longest steps.
        clearly_grown = min(4 * max(distances[:3]), distances[-1])
        index = int(np.argmax(np.array(distances) >= clearly_grown))
        allowed = distances[index] / 2
        meaning = f"Part 3: E‖ΔW/h − H‖² grows like {power(trend.slope)} and must stay bounded."
        text = f"E‖ΔW/h − H‖² ≤ C, with C = {allowed:.6g},"
        code = "E(np.sum((dw / h - H)**2, axis=1))"
        result = _failure(case, steps[index], text, code, (distances[index], allowed), meaning)
    elif trend.verdict == Verdict.PASS:
        reason = f"H is centred, ½ ≤ Λ ≤ 1, and E‖ΔW/h − H‖² ≤ {max(distances):.3g}."
        result = CheckResult(Verdict.PASS, reason, constant=max(distances))
    else:
        result = CheckResult(Verdict.INCONCLUSIVE, "Part 3: the trend of E‖ΔW/h − H‖² has not settled.")
    if any(distances):
        result = result.but(curves=(Curve("E‖ΔW/h − H‖²", tuple(steps), tuple(distances), 0.0),))
    exponent = round(trend.slope, 4) + 0.0  # adding zero turns −0.0 into 0.0
    return result.but(exponent=exponent, limit=0.0)


@cached
def increments(case: SchemeOnProblem) -> CheckResult:
    """Judge AH: parts 1 and 2 at each step, and then part 3 over all of them."""
    sample = gaussian_sample(case)
    steps = [case.step(octave) for octave in OCTAVES]
    searched = f"h ≥ {steps[-1]:.0e}, ΔW out to {TAIL:g} standard deviations"
    distances = []
    for h in steps:
        departure = _departure(case, h)
        if not np.isfinite(departure).all():
            return CheckResult(Verdict.INCONCLUSIVE, f"H is not finite at h = {h:.3g}.", searched=searched)
        for find_fault in (_fault_in_mean, _fault_in_covariance):
            failure = find_fault(case, h, departure)
            if failure is not None:
                return failure.but(searched=searched)
        mean_square, _ = sample.mean(squared(departure))
        distances.append(float(mean_square) / h)
    return _judge_distances(case, steps, distances).but(searched=searched)


def largest_weight(case: SchemeOnProblem, h: float) -> float:
    """The supremum of ‖H‖ over ΔW, sought along rays. It is infinite unless H levels off far out."""
    rays = directions((case.problem.k,))[:64]
    sizes = np.concatenate([np.linspace(0, 2 * TAIL, 129), [1e30, 1e60]])
    weights = case.scheme.weights(h**0.5 * np.multiply.outer(sizes, rays), h)
    norms = length(weights.reshape(-1, rays.shape[-1]))
    largest_by_size = norms.reshape(len(sizes), -1).max(axis=1)
    if largest_by_size[-1] <= _LEVEL * largest_by_size[:-1].max():
        return float(largest_by_size.max())
    return math.inf


AH = Check("AH", "H is centred, has the right variance and is close to ΔW/h", increments, about="data", needed_by="all")
