"""Facts about a driver that are read off its values: its degree, its largest slope and its growth in z."""

import math

import numpy as np

from harness.arrays import Array
from harness.errors import InputError
from harness.model.parsing.operations import MAX_EXPONENT
from harness.model.problems.coefficients import Coefficients
from harness.model.problems.functions import Formula

_SAMPLES = 16  # random values of the arguments that are not being scanned
# The degree is measured up to |y| = 2^octave, for the farthest octave in this range at which nothing overflows.
_FARTHEST_OCTAVE = 50
_NEAREST_OCTAVE = 5
_EXPONENT_SLACK = 0.02  # a measured exponent may exceed the true one by this much

# The slope is unbounded if it grows this many times beyond |y| = _NEARBY, or is itself infinite.
_NEARBY = 1e4
_UNBOUNDED_GROWTH = 10
# An infinite slope is replaced by a number that the eigenvalue solver accepts, and recognised again by its size.
_STAND_IN_FOR_INFINITY = 1e100
_AS_GOOD_AS_INFINITE = 1e90

# f is superlinear in z if |f|/|z| grows this many times between these two sizes of z.
_SUPERLINEAR_GROWTH = 100
_LARGE_Z = 1e6
_HUGE_Z = 1e18


def infer_degree(parts: Coefficients) -> int:
    """The least integer m such that f grows at most like |y|^m, and ∂f/∂y like |y|^(m−1)."""
    scan = _GrowthScan(parts)
    with np.errstate(all="ignore"):
        far = scan.farthest_octave()
        exponents = scan.exponents(far * 3 // 5, far)
        # A power grows at one pace. An exponential that is about to overflow has sped up.
        is_steady = far == _FARTHEST_OCTAVE or (scan.exponents(far - 1, far) < exponents + 1).all()
    of_value, of_slope = exponents
    if not (is_steady and of_value <= MAX_EXPONENT + _EXPONENT_SLACK and of_slope <= MAX_EXPONENT):
        raise InputError(
            "the degree m cannot be inferred: for large y the driver is undefined or outgrows every "
            "polynomial. State `degree` in the problem, or a `domain` on which the driver is polynomial."
        )
    return math.ceil(max(of_value, of_slope + 1, 1) - _EXPONENT_SLACK)


class _GrowthScan:
    """The sizes of f and of ∂f/∂y on the shells 2^octave ≤ |y| ≤ 2^(octave + 1)."""

    def __init__(self, parts: Coefficients) -> None:
        noise = np.random.default_rng(0)
        self.parts = parts
        # A spread of radii, so that an oscillating factor shows its envelope.
        self.unit_shell = _directions(parts.n, 64) * noise.uniform(1, 2, (_SAMPLES, 1, 1))
        self.x = parts.start + noise.uniform(0, 0.5, (_SAMPLES, 1, len(parts.start)))
        self.z = noise.normal(size=(_SAMPLES, 1, parts.n, parts.k))
        self.t = 0.37 * parts.horizon  # no round time, at which a factor might vanish

    def exponents(self, near: int, far: int) -> Array:
        """The powers of |y| by which f and ∂f/∂y grow between two octaves: the slopes of a log-log plot."""
        return (self._log_sizes(far) - self._log_sizes(near)) / (far - near)

    def farthest_octave(self) -> int:
        """The farthest at which nothing overflows. If all do, the farthest of all, where no degree will be found."""
        for octave in reversed(range(_NEAREST_OCTAVE, _FARTHEST_OCTAVE + 1)):
            if not self._overflows(octave):
                return octave
        return _FARTHEST_OCTAVE

    def _overflows(self, octave: int) -> bool:
        """Whether a size is lost to overflow. One that is undefined does not count: a nearer shell must not hide it."""
        overflows: list[str] = []
        with np.errstate(over="call", call=lambda kind, _: overflows.append(kind)):
            is_finite = np.isfinite(self._log_sizes(octave)).all()
        return bool(overflows) and not is_finite

    def _log_sizes(self, octave: int) -> Array:
        """log2(1 + size), for the largest entry of f and for that of ∂f/∂y on one shell."""
        parts = self.parts
        y = np.clip(self.unit_shell * 2.0**octave, *parts.domain)
        if isinstance(parts.driver, Formula):
            jacobian = parts.jacobian(self.t, self.x, y, self.z)
        else:  # differences of a callable are noise this far out
            jacobian = np.zeros((1, 1))
        value_sizes = np.abs(parts.driver(t=self.t, x=self.x, y=y, z=self.z)).max(axis=-1)
        slope_sizes = np.abs(jacobian).max(axis=(-2, -1))

        # A singularity at the domain's edge, as that of y log y at 0, says nothing of large y.
        at_edge = np.isin(y, parts.domain).any(axis=-1)
        largest = [np.where(at_edge & ~np.isfinite(sizes), 0, sizes).max() for sizes in (value_sizes, slope_sizes)]
        return np.log2(1 + np.array(largest))


def largest_slope(parts: Coefficients) -> float:
    """The largest eigenvalue of the symmetric part of ∂f/∂y that a scan of the domain finds, at x0 and z = 0.

    It estimates M_y in ⟨y − y', f(y) − f(y')⟩ ≤ M_y |y − y'|², and is infinite if the eigenvalue seems unbounded.
    """
    radii = np.concatenate([np.linspace(0, 10, 501), np.geomspace(1e-3, 1e6, 500)])
    y = np.clip(radii[:, None, None] * _directions(parts.n, 8), *parts.domain)
    by_radius = np.full(len(radii), -np.inf)
    with np.errstate(all="ignore"):
        for t in np.linspace(0, parts.horizon, 3).tolist():
            by_radius = np.maximum(by_radius, _top_eigenvalues(parts, t, y).max(axis=-1))
    largest = by_radius.max()
    largest_nearby = by_radius[radii < _NEARBY].max()
    if largest > _AS_GOOD_AS_INFINITE or largest > _UNBOUNDED_GROWTH * max(largest_nearby, 1):
        return math.inf
    return float(largest)


def _top_eigenvalues(parts: Coefficients, t: float, y: Array) -> Array:
    """The largest eigenvalue of (J + J*)/2 at each y, where J is ∂f/∂y at x0 and z = 0."""
    z = np.zeros((parts.n, parts.k))
    jacobian = parts.jacobian(t, parts.start, y, z)
    if np.isinf(jacobian).any():
        # 1/√y at the domain's edge takes the sign of a zero, which says nothing. A difference has the true sign.
        quotients = parts.jacobian_by_differences(t, parts.start, y, z)
        jacobian = np.where(np.isinf(jacobian) & np.isfinite(quotients), np.copysign(np.inf, quotients), jacobian)
    doubled = jacobian + jacobian.swapaxes(-1, -2)
    symmetric = np.nan_to_num(doubled, nan=0, posinf=_STAND_IN_FOR_INFINITY, neginf=-_STAND_IN_FOR_INFINITY) / 2
    return np.linalg.eigvalsh(symmetric)[..., -1]


def grows_faster_than_z(parts: Coefficients) -> bool:
    """Whether f is superlinear in z, as a quadratic driver is."""
    noise = np.random.default_rng(0)
    x = parts.start + noise.uniform(0, 0.5, (_SAMPLES, len(parts.start)))
    z = noise.normal(size=(_SAMPLES, parts.n, parts.k))
    y = np.clip(noise.normal(size=(_SAMPLES, parts.n)), *parts.domain)

    def size_per_unit_z(scale: float) -> Array:
        return np.abs(parts.driver(t=parts.horizon / 2, x=x, y=y, z=z * scale)) / scale

    with np.errstate(all="ignore"):
        near = size_per_unit_z(_LARGE_Z)
        far = size_per_unit_z(_HUGE_Z)
        return bool((far > _SUPERLINEAR_GROWTH * near.max()).any())


def _directions(n: int, random_count: int) -> Array:
    """Unit vectors in ℝⁿ, each with its opposite: the axes, the diagonal and, for n > 1, some random ones."""
    vectors = np.concatenate([np.eye(n), np.ones((1, n))])
    if n > 1:
        vectors = np.concatenate([vectors, np.random.default_rng(1).normal(size=(random_count, n))])
    vectors /= np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.concatenate([vectors, -vectors])
