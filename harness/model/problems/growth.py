"""Facts about a driver that are read off its values: its degree, its largest slope and its growth in z."""

import math

import numpy as np

from harness.arrays import Array
from harness.errors import InputError
from harness.model.parsing.expressions import MAX_EXPONENT
from harness.model.problems.coefficients import Coefficients
from harness.model.problems.functions import Formula

_FARTHEST_OCTAVE = 50


def infer_degree(parts: Coefficients) -> int:
    """The least integer m such that f grows at most like |y|^m, and ∂f/∂y like |y|^(m−1)."""
    noise = np.random.default_rng(0)
    # A spread of radii, so that an oscillating factor shows its envelope.
    shell = _directions(parts.n, 64) * noise.uniform(1, 2, (16, 1, 1))
    x = parts.start + noise.uniform(0, 0.5, (16, 1, len(parts.start)))
    z = noise.normal(size=(16, 1, parts.n, parts.k))
    t = 0.37 * parts.horizon

    def sizes(octave: int) -> Array:
        y = np.clip(shell * 2.0**octave, *parts.domain)
        # A singularity at the domain's edge, as that of y log y at 0, says nothing of large y.
        at_edge = np.isin(y, parts.domain).any(axis=-1)
        # Differences of a callable are noise this far out, so only a formula's slope counts.
        slope = parts.jacobian(t, x, y, z) if isinstance(parts.driver, Formula) else np.zeros((1, 1))
        found = np.abs(parts.driver(t=t, x=x, y=y, z=z)).max(axis=-1), np.abs(slope).max(axis=(-2, -1))
        return np.log2(1 + np.array([np.where(at_edge & ~np.isfinite(size), 0, size).max() for size in found]))

    def overflows(octave: int) -> bool:
        """Unlike a value that is undefined, which a nearer range must not excuse."""
        seen: list[str] = []
        with np.errstate(over="call", call=lambda kind, _: seen.append(kind)):
            return not np.isfinite(sizes(octave)).all() and bool(seen)

    def growth(near: int, far: int) -> Array:
        return (sizes(far) - sizes(near)) / (far - near)

    with np.errstate(all="ignore"):
        far = next((octave for octave in range(_FARTHEST_OCTAVE, 4, -1) if not overflows(octave)), _FARTHEST_OCTAVE)
        value, slope = overall = growth(far * 3 // 5, far)
        # A power grows at one pace. An exponential that is about to overflow has sped up.
        steady = far == _FARTHEST_OCTAVE or (growth(far - 1, far) < overall + 1).all()
    if not (steady and value <= MAX_EXPONENT + 0.02 and slope <= MAX_EXPONENT):
        raise InputError(
            "the degree m cannot be inferred: for large y the driver is undefined or outgrows every "
            "polynomial. State `degree` in the problem, or a `domain` on which the driver is polynomial."
        )
    return math.ceil(max(value, slope + 1, 1) - 0.02)


def largest_slope(parts: Coefficients) -> float:
    """The largest eigenvalue of the symmetric part of ∂f/∂y that a scan of the domain finds."""
    radii = np.concatenate([np.linspace(0, 10, 501), np.geomspace(1e-3, 1e6, 500)])
    y = np.clip(radii[:, None, None] * _directions(parts.n, 8), *parts.domain)
    z = np.zeros((parts.n, parts.k))
    by_radius = np.full(len(radii), -np.inf)
    with np.errstate(all="ignore"):
        for t in np.linspace(0, parts.horizon, 3):
            jacobian = parts.jacobian(float(t), parts.start, y, z)
            if np.isinf(jacobian).any():  # 1/√y at the domain's edge takes the sign of a zero, which says nothing
                signs = parts.jacobian_by_differences(float(t), parts.start, y, z)
                jacobian = np.where(np.isinf(jacobian) & np.isfinite(signs), np.copysign(np.inf, signs), jacobian)
            symmetric = np.nan_to_num(jacobian + jacobian.swapaxes(-1, -2), nan=0, posinf=1e100, neginf=-1e100) / 2
            by_radius = np.maximum(by_radius, np.linalg.eigvalsh(symmetric)[..., -1].max(axis=-1))
    largest, nearby = by_radius.max(), by_radius[radii < 1e4].max()
    return math.inf if largest > min(10 * max(nearby, 1), 1e90) else float(largest)


def grows_faster_than_z(parts: Coefficients) -> bool:
    """Whether f is superlinear in z, as a quadratic driver is."""
    noise = np.random.default_rng(0)
    x, z = parts.start + noise.uniform(0, 0.5, (16, len(parts.start))), noise.normal(size=(16, parts.n, parts.k))
    y = np.clip(noise.normal(size=(16, parts.n)), *parts.domain)
    with np.errstate(all="ignore"):
        near, far = (np.abs(parts.driver(t=parts.horizon / 2, x=x, y=y, z=z * size)) / size for size in (1e6, 1e18))
        return bool((far > 100 * near.max()).any())


def _directions(n: int, count: int) -> Array:
    random = np.random.default_rng(1).normal(size=(count if n > 1 else 0, n))
    both = np.concatenate([np.eye(n), np.ones((1, n)), random])
    both /= np.linalg.norm(both, axis=-1, keepdims=True)
    return np.concatenate([both, -both])
