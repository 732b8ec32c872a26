"""Whether errors at several step sizes tend to zero, or to a bias.

A bias is estimated as b in b + c h^p. It counts only if it stands clear of the noise, of the reference's accuracy
and of what further powers of h could explain.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.results import Verdict

_POWERS, _ZOOMS = np.geomspace(0.1, 8, 221), 7
# The first two powers of h in the error of a sound solver, beside any single one.
_SOUND = [(0.5, 1), (0.5, 1.5), (1, 1.5), (1, 2), (1.5, 2), (2, 3), (2, 4), (3, 4)]
# The chances that noise alone raises a doubt, gives a failure, and spoils a fit.
_DOUBT, _CERTAIN, _MISFIT = 0.01, 0.001, 0.01
# Below this order, convergence cannot be told from a slow start.
_SLOWEST = 0.3
# A bias under this share of the finest error may be a slower power of h that has yet to show.
_VISIBLE = 0.1


@dataclass(frozen=True)
class Limit:
    """The errors tend to `bias`, give or take `margin`. Without them, they show no limit."""

    verdict: Verdict
    bias: float | None = None
    margin: float | None = None


@dataclass(frozen=True)
class Errors:
    """Signed errors from coarse to fine. `accuracy` is the reference's; for the rest see `Means`."""

    h: Array
    values: Array
    noise: Array
    rounding: float
    accuracy: float
    dof: int
    pooled_dof: int

    def finest(self, count: int, skip: int = 0) -> tuple[Array, Array, Array]:
        """The step sizes, errors and standard errors of some levels."""
        chosen = slice(len(self.h) - count - skip, len(self.h) - skip)
        return self.h[chosen] / self.h[-1], self.values[chosen], np.hypot(self.noise[chosen], self.rounding)


@dataclass(frozen=True)
class _Fit:
    bias: float
    power: float
    misfit: float


def student(dof: float, chance: float) -> float:
    """The multiple of a standard error that noise exceeds with that chance."""
    from scipy.special import stdtrit

    return float(stdtrit(dof or 1e6, 1 - chance / 2))


def find_limit(errors: Errors, entries: int = 1) -> Limit:
    """The limit of one of so many `entries`, any of which could raise a false alarm."""
    limit = _by_fitting(errors, entries)
    return limit if limit.verdict == Verdict.FAIL else _plateau(errors, entries) or limit


def _plateau(errors: Errors, entries: int) -> Limit | None:
    """A bias so much larger than the last changes that it needs no model of them."""
    (earlier, last), finest = np.diff(errors.values)[-2:], float(errors.values[-1])
    octaves = np.diff(-np.log2(errors.h))[-2:]
    # The top of a hump is flat too, but is not approached at the pace of a usual order.
    steady = earlier * last > 0 and 0.7 < math.log2(earlier / last) / octaves.mean() < 2.2
    change = 20 * abs(last) if steady else 50 * (abs(earlier) + abs(last))
    random = student(errors.pooled_dof, _CERTAIN / entries) * errors.noise[-1] + 2 * errors.rounding
    slowing = abs(last) <= abs(earlier) + random or (len(errors.h) > 3 and abs(last) < np.ptp(errors.values[-4:-1]) / 2)
    if slowing and abs(finest) > change / min(octaves.min(), 1) + random + errors.accuracy:
        return Limit(
            Verdict.FAIL, finest, float(2 * abs(last) + abs(earlier) * (not steady) + random + errors.accuracy)
        )
    return None


def _by_fitting(errors: Errors, entries: int) -> Limit:
    from scipy.special import fdtrc

    levels = len(errors.h)
    for count in range(levels, 3, -1):
        misfit = _fit(*errors.finest(count)).misfit
        if fdtrc(count - 3, errors.dof or 1e6, misfit / (count - 3)) > _MISFIT:
            return _against_noise(errors, count, 1.0, errors.dof, entries)
    if levels == 3 and errors.dof:
        return _against_noise(errors, 3, 1.0, errors.dof, entries)
    if limit := _extrapolated(errors, entries):
        return limit
    if levels < 5:
        return Limit(Verdict.INCONCLUSIVE)
    # Noise that no repeats have shown: the scatter about the fit stands for it.
    count = min(levels, max(5, levels - 2))
    scale = math.sqrt(_fit(*errors.finest(count)).misfit / (count - 3))
    return _against_noise(errors, count, max(scale, 1.0), count - 3, entries)


def _against_noise(errors: Errors, count: int, scale: float, dof: int, entries: int) -> Limit:
    """A likelihood-ratio test of the fit with a bias against the best one without."""
    h, values, noise = errors.finest(count)
    noise = scale * noise
    fit = _fit(h, values, noise)
    # The reference may be off in the direction that suits the solver.
    shifts = [0.0, *(float(np.clip(size, -errors.accuracy, errors.accuracy)) for size in (fit.bias, values[-1]))]
    gain = min(misfit for shift in shifts for misfit in _sound_misfits(h, values - shift, noise)) - fit.misfit
    doubt, certain = (student(dof, chance / entries) for chance in (_DOUBT, _CERTAIN))
    flat = bool((np.abs(values - np.average(values, weights=noise**-2)) <= doubt * noise).all())
    if flat or fit.power < _SLOWEST:
        bias, spread = float(values[-1]), float(noise[-1])
    else:
        weights = np.linalg.pinv(np.stack([np.ones(count), h**fit.power], axis=-1) / noise[:, None])[0]
        bias, spread = fit.bias, max(float(np.linalg.norm(weights)), float(noise[-1]))
    # Common random numbers shift all levels alike, and no fit averages that away.
    shared = student(errors.pooled_dof, _DOUBT / entries) * float(errors.noise[-1])
    margin = max(doubt * spread, shared) + errors.accuracy
    if not flat and fit.power < _SLOWEST:
        return Limit(Verdict.PASS if gain <= doubt**2 else Verdict.INCONCLUSIVE)
    if abs(bias) <= margin:
        return Limit(Verdict.PASS, bias, margin)
    if gain <= doubt**2:
        # Two powers explain the errors as well. That is enough unless the bias would be most of the finest error.
        return Limit(Verdict.PASS if abs(bias) < abs(values[-1]) / 2 + noise[-1] else Verdict.INCONCLUSIVE)
    sure = gain > certain**2 and abs(bias) > _VISIBLE * abs(values[-1]) and (count > 3 or flat)
    return Limit(Verdict.FAIL if sure else Verdict.INCONCLUSIVE, bias, margin)


def _extrapolated(errors: Errors, entries: int) -> Limit | None:
    """Aitken's limit, where the differences fall regularly. Its drift from level to level measures its error."""
    levels = len(errors.h)
    steps = np.diff(errors.values)[-3:]
    if levels < 3 or not ((steps > 0).all() or (steps < 0).all()):
        return None
    fits = [_fit(*errors.finest(3, skip)) for skip in range(min(levels - 2, 3))]
    last, finest = fits[0], abs(float(errors.values[-1]))
    if last.power < _SLOWEST or last.misfit > 1:
        return None
    if levels == 3:
        return Limit(Verdict.PASS if abs(last.bias) < finest / 2 + errors.accuracy else Verdict.INCONCLUSIVE)
    if abs(last.power - fits[1].power) > 0.15 * max(last.power, 1):
        return None
    candidates = [(_drift(errors, [fit.bias for fit in fits], last.power + 1), last.bias)]
    if abs(last.power - (power := round(2 * last.power) / 2)) < 0.2:
        # Near a usual order, Richardson's method takes out a second power as well.
        powers = np.array([0, power, power + (1 if power.is_integer() else 0.5)])
        windows = [errors.finest(3, skip) for skip in range(len(fits))]
        biases = [float(np.linalg.solve(h[:, None] ** powers, values)[0]) for h, values, _ in windows]
        candidates.append((_drift(errors, biases, powers[-1] + 1), biases[0]))
    systematic, bias = min(candidates)
    magnified = 1 / (1 - (errors.h[-1] / errors.h[-2]) ** last.power) ** 2
    random = student(errors.pooled_dof, _DOUBT / entries) * errors.noise[-1] + 2 * errors.rounding
    margin = float(systematic + magnified * random + errors.accuracy)
    if abs(bias) <= margin:
        return (
            Limit(Verdict.PASS, bias, margin)
            if abs(bias) < finest / 2 + errors.accuracy
            else Limit(Verdict.INCONCLUSIVE)
        )
    sure = abs(bias) > max(_VISIBLE * finest, margin + systematic)
    if levels == 4 and abs(bias) < 3 * abs(steps[-1]):
        # A slow power of the other sign makes a hump that looks like a limit, but hardly at a usual order.
        sure = sure and abs(last.power - power) < 0.1 and abs(bias) > 2 * abs(last.bias - fits[1].bias)
    return Limit(Verdict.FAIL if sure else Verdict.INCONCLUSIVE, bias, margin)


def _drift(errors: Errors, biases: list[float], power: float) -> float:
    """How far the first of these estimates, from ever coarser levels, may be off. They should converge at `power`."""
    drifts = np.abs(np.diff(biases)) / math.log2(errors.h[-2] / errors.h[-1])
    # A rest as slow as h^¼ is five times its last drift. A single drift can be small by chance.
    return float(20 * drifts[0] if len(drifts) == 1 else 5 * max(drifts[0], drifts[1] / 2**power))


def _fit(h: Array, values: Array, noise: Array) -> _Fit:
    """Weighted least squares for b + c h^p, on ever finer grids of p."""
    weights = noise**-2 / (noise**-2).sum()
    centred, powers = values - weights @ values, _POWERS
    for _ in range(_ZOOMS):
        terms = h ** powers[:, None]
        shapes = terms - (terms @ weights)[:, None]
        slopes = (shapes * centred) @ weights / (shapes**2 @ weights)
        misfits = (((centred - slopes[:, None] * shapes) / noise) ** 2).sum(axis=-1)
        best = int(np.argmin(misfits))
        fit = _Fit(float(weights @ (values - slopes[best] * terms[best])), float(powers[best]), float(misfits[best]))
        powers = np.linspace(powers[max(best - 1, 0)], powers[min(best + 1, len(powers) - 1)], 81)
    return fit


def _sound_misfits(h: Array, values: Array, noise: Array) -> Iterator[float]:
    """χ² of the errors against each form that tends to zero."""
    scaled, powers = values / noise, _POWERS
    for _ in range(_ZOOMS):
        terms = h ** powers[:, None] / noise
        misfits = ((scaled - (terms @ scaled / (terms**2).sum(axis=-1))[:, None] * terms) ** 2).sum(axis=-1)
        best = int(np.argmin(misfits))
        powers = np.linspace(powers[max(best - 1, 0)], powers[min(best + 1, len(powers) - 1)], 81)
    yield float(misfits[best])
    for pair in _SOUND:
        basis = np.linalg.qr(h[:, None] ** np.array(pair) / noise[:, None])[0]
        yield float(((scaled - basis @ (basis.T @ scaled)) ** 2).sum())
