"""Where the signed errors in one entry of Y0 or Z0 tend as h → 0: to zero, or to a bias.

The bias is b in error ≈ b + c h^p. It counts only if it stands clear of the noise, of the reference's accuracy and of
what further powers of h could explain. There are three ways to estimate it:

- a least-squares fit, where the errors follow that law to within their noise;
- extrapolation, where the errors are so precise that further powers of h spoil the fit;
- the finest error itself, where the errors have levelled off.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harness.results import Verdict
from harness.series import PowerLaw, Series, student

# The law has the parameters b, c and p, so three levels fix it, and only a fourth can test it.
_PARAMETERS = 3
# The significance levels at which a bias is suspected, a bias fails, and a fit is rejected.
_SUSPECTED = 0.01
_CERTAIN = 0.001
_MISFIT = 0.01
# The degrees of freedom of an uncertainty that is not estimated from runs: so many that F is χ².
_UNLIMITED_DOF = 1e6
# The scatter about a fit stands for unknown noise only from this many levels, which leave two degrees of freedom.
_LEVELS_FOR_SCATTER = 5
# The first two powers of h in the error of a sound solver, beside any single one.
_SOUND_POWERS = [(0.5, 1), (0.5, 1.5), (1, 1.5), (1, 2), (1.5, 2), (2, 3), (2, 4), (3, 4)]
# Below this order, convergence cannot be told from a slow start.
_SLOWEST_ORDER = 0.3
# A bias under this share of the finest error may be a slower power of h that has yet to show.
_VISIBLE_SHARE = 0.1

# Extrapolation compares the limits of at most this many windows of three levels.
_WINDOWS = 3
# It needs a law that meets the three finest levels to within their uncertainty (this is its χ²),
_LARGEST_MISFIT = 1
# and an order that moves by at most this share from one window to the next.
_STEADY_ORDER = 0.15
# The usual orders are the multiples of ½. A fitted order counts as near one, or as one, within these distances.
_NEAR_USUAL_ORDER = 0.2
_AT_USUAL_ORDER = 0.1
# On four levels, a limit within this many last changes of zero may be the top of a hump.
_HUMP_CHANGES = 3
# An error that falls as slowly as h^¼ has 1/(2^¼ − 1) ≈ 5 times its last change still to go.
_CHANGES_TO_GO = 5
# One change alone can be small by luck, so it is given a wider factor.
_CHANGES_TO_GO_FROM_ONE = 20
# So are changes that show no order at all.
_IRREGULAR_CHANGES_TO_GO = 50
# Changes are regular if they fall at an order in this range, which holds the orders 1 to 2 with some slack.
_LOWEST_REGULAR_ORDER = 0.7
_HIGHEST_REGULAR_ORDER = 2.2


@dataclass(frozen=True)
class Limit:
    """The errors tend to `bias`, give or take `margin`. Both are None if the errors do not show their limit.

    An inconclusive limit has a `bias` only if one is suspected, and the user is then told of it.
    """

    verdict: Verdict
    bias: float | None = None
    margin: float | None = None


@dataclass(frozen=True)
class EntryErrors:
    """The signed `errors` in one entry of Y0 or Z0, from coarse to fine, and what blurs them.

    `dof` and `shared_dof` are as in `Means`. Any of the `entries` could raise a false alarm, so each test divides its
    significance level by their number.
    """

    errors: Series
    finest_noise: float
    finest_rounding: float
    reference_accuracy: float
    dof: int
    shared_dof: int
    entries: int

    def shared_noise(self, significance: float) -> float:
        """How far noise may have shifted all levels alike, as common random numbers do. No fit averages that away."""
        return student(self.shared_dof, significance / self.entries) * self.finest_noise

    def blur(self, significance: float) -> float:
        """How far noise and rounding together may have moved the finest errors."""
        return self.shared_noise(significance) + 2 * self.finest_rounding


def find_limit(entry: EntryErrors) -> Limit:
    """The limit of the errors. One that the law b + c h^p does not fail may still fail as a plateau."""
    by_law = _by_power_law(entry)
    if by_law.verdict == Verdict.FAIL:
        return by_law
    plateau = _plateau(entry)
    if plateau is not None:
        return plateau
    return by_law


def _by_power_law(entry: EntryErrors) -> Limit:
    """The b of b + c h^p: by a fit if the law holds to within the noise, and else by extrapolation."""
    errors = entry.errors
    levels = len(errors)

    # Coarse levels carry further powers of h, so they are dropped until the law fits.
    for count in range(levels, _PARAMETERS, -1):
        finest = errors.finest(count)
        if _follows_power_law(finest, entry.dof):
            return _fitted(entry, finest, entry.dof)
    if levels == _PARAMETERS and entry.dof:
        return _fitted(entry, errors, entry.dof)

    extrapolated = _extrapolated(entry)
    if extrapolated is not None:
        return extrapolated

    if levels < _LEVELS_FOR_SCATTER:
        return Limit(Verdict.INCONCLUSIVE)
    # The errors are irregular, from noise that no repeats have shown. The scatter about the fit stands for it.
    finest = errors.finest(max(_LEVELS_FOR_SCATTER, levels - 2))
    residual_dof = len(finest) - _PARAMETERS
    scatter = max(math.sqrt(finest.power_law().misfit / residual_dof), 1.0)
    widened = Series(point._replace(uncertainty=scatter * point.uncertainty) for point in finest)
    return _fitted(entry, widened, residual_dof)


def _follows_power_law(errors: Series, noise_dof: int) -> bool:
    """Whether an F test of lack of fit accepts b + c h^p: noise can explain its χ²."""
    from scipy.special import fdtrc

    residual_dof = len(errors) - _PARAMETERS
    f_statistic = errors.power_law().misfit / residual_dof
    p_value = fdtrc(residual_dof, noise_dof or _UNLIMITED_DOF, f_statistic)
    return bool(p_value > _MISFIT)


def _fitted(entry: EntryErrors, errors: Series, dof: int) -> Limit:
    """The bias by a least-squares fit to `errors`, whose uncertainties have `dof` degrees of freedom.

    It fails only if it is outside its margin, and the fit is significantly better than every fit without a bias. That
    is a likelihood-ratio test: one more parameter gains t² in χ², where t is Student's.
    """
    fit = errors.power_law()
    gain = _least_misfit_without_bias(errors, fit, entry.reference_accuracy) - fit.misfit
    t_suspected = student(dof, _SUSPECTED / entry.entries)
    t_certain = student(dof, _CERTAIN / entry.entries)
    fits_without_bias = gain <= t_suspected**2
    finest_error = float(errors[-1].error)
    finest_uncertainty = float(errors[-1].uncertainty)

    is_flat = _is_constant(errors, t_suspected)
    if is_flat:
        # The errors show no term in h, so the finest is the bias.
        bias = finest_error
        standard_error = finest_uncertainty
    elif fit.order < _SLOWEST_ORDER:
        # So slow a power can hardly be told from a constant, and the fit's b means nothing.
        return _pass_if(fits_without_bias)
    else:
        bias = fit.limit
        standard_error = max(_standard_error_of_bias(errors, fit.order), finest_uncertainty)

    margin = max(t_suspected * standard_error, entry.shared_noise(_SUSPECTED)) + entry.reference_accuracy
    if abs(bias) <= margin:
        return Limit(Verdict.PASS, bias, margin)
    if fits_without_bias:
        # Two powers of h explain the errors as well. That is enough unless the bias would be most of the finest error.
        return _pass_if(abs(bias) < abs(finest_error) / 2 + finest_uncertainty)

    is_significant = gain > t_certain**2
    is_visible = abs(bias) > _VISIBLE_SHARE * abs(finest_error)
    law_was_tested = len(errors) > _PARAMETERS or is_flat
    if is_significant and is_visible and law_was_tested:
        return Limit(Verdict.FAIL, bias, margin)
    return Limit(Verdict.INCONCLUSIVE, bias, margin)


def _pass_if(condition: bool) -> Limit:
    """A pass or else no verdict, with no estimate of the bias."""
    if condition:
        return Limit(Verdict.PASS)
    return Limit(Verdict.INCONCLUSIVE)


def _is_constant(errors: Series, t_quantile: float) -> bool:
    """Whether every error is within `t_quantile` times its uncertainty of the weighted mean of them all."""
    mean = np.average(errors.errors, weights=errors.uncertainties**-2)
    return bool((np.abs(errors.errors - mean) <= t_quantile * errors.uncertainties).all())


def _standard_error_of_bias(errors: Series, order: float) -> float:
    """The standard error of b in the weighted fit of b + c h^order.

    With each row divided by its uncertainty, b is the first row of the design's pseudo-inverse times data of unit
    variance. So its standard error is the norm of that row.
    """
    relative_h = errors.h[:, None] / errors[-1].h
    design = relative_h ** [0, order] / errors.uncertainties[:, None]
    return float(np.linalg.norm(np.linalg.pinv(design)[0]))


def _least_misfit_without_bias(errors: Series, fit: PowerLaw, reference_accuracy: float) -> float:
    """The least χ² among the laws that tend to zero, if the reference is off in whichever way suits the solver."""
    shifts = np.clip([0, fit.limit, errors[-1].error], -reference_accuracy, reference_accuracy)
    misfits: list[float] = []
    for shift in shifts:
        shifted = Series(point._replace(error=point.error - shift) for point in errors)
        misfits.extend(_misfits_of_sound_laws(shifted))
    return min(misfits)


def _misfits_of_sound_laws(errors: Series) -> Iterator[float]:
    """The χ² of c h^p with any p, and then of c₁ h^p + c₂ h^q with each of the usual pairs of powers."""
    yield errors.power_law(with_limit=False).misfit
    scaled_errors = errors.errors / errors.uncertainties
    for powers in _SOUND_POWERS:
        design = errors.h[:, None] ** powers / errors.uncertainties[:, None]
        basis, _ = np.linalg.qr(design)
        residuals = scaled_errors - basis @ (basis.T @ scaled_errors)
        yield float((residuals**2).sum())


class _Estimate(NamedTuple):
    """An extrapolated bias, and how far the powers of h that were not removed may have moved it."""

    truncation_error: float
    bias: float


@dataclass(frozen=True)
class _Windows:
    """The three finest levels, the three before the finest, and so on; and the law b + c h^p through each three."""

    levels: list[Series]
    fits: list[PowerLaw]

    @classmethod
    def of(cls, errors: Series) -> "_Windows":
        count = min(len(errors) - 2, _WINDOWS)
        levels = [errors.finest(_PARAMETERS, skip) for skip in range(count)]
        return cls(levels, [window.power_law() for window in levels])


def _extrapolated(entry: EntryErrors) -> Limit | None:
    """The bias by extrapolation to h = 0, or None if the errors do not fall regularly enough for that.

    Three levels give b, c and p in b + c h^p, which is Aitken's method. Coarser levels give b again, and the drift
    between these values measures what the law leaves out.
    """
    errors = entry.errors
    if not _ends_monotone(errors):
        return None
    windows = _Windows.of(errors)
    fit = windows.fits[0]
    # Three parameters can still miss three levels, because the fit keeps p within a range of positive orders.
    if fit.order < _SLOWEST_ORDER or fit.misfit > _LARGEST_MISFIT:
        return None

    finest_error = abs(errors[-1].error)
    # A pass needs a limit that is clearly nearer to zero than the finest error is.
    small_bias = finest_error / 2 + entry.reference_accuracy
    if len(windows.fits) == 1:
        # There is no drift to give a margin, so nothing can fail.
        return _pass_if(abs(fit.limit) < small_bias)
    order_change = abs(fit.order - windows.fits[1].order)
    if order_change > _STEADY_ORDER * max(fit.order, 1):
        return None

    truncation_error, bias = _best_estimate(windows)
    # Aitken's b moves by 1/(1 − q)² times a change in the finest error, where h^p falls by q from level to level.
    q = (errors[-1].h / errors[-2].h) ** fit.order
    magnification = 1 / (1 - q) ** 2
    margin = float(truncation_error + magnification * entry.blur(_SUSPECTED) + entry.reference_accuracy)

    if abs(bias) <= margin:
        if abs(bias) < small_bias:
            return Limit(Verdict.PASS, bias, margin)
        # The margin is too wide to pass, but it includes zero. So no bias is suspected, and none is reported.
        return Limit(Verdict.INCONCLUSIVE)

    # The truncation error is only an estimate, so a failure must clear it a second time.
    is_clear = abs(bias) > max(_VISIBLE_SHARE * finest_error, margin + truncation_error)
    if is_clear and not _may_be_a_hump(bias, windows):
        return Limit(Verdict.FAIL, bias, margin)
    # The margin excludes zero, so this bias is reported as suspected.
    return Limit(Verdict.INCONCLUSIVE, bias, margin)


def _ends_monotone(errors: Series) -> bool:
    """Whether the errors only rise, or only fall, over the four finest levels."""
    changes = np.diff(errors.errors)[-3:]
    return bool((changes > 0).all() or (changes < 0).all())


def _nearest_usual_order(order: float) -> float:
    """The nearest multiple of ½."""
    return round(2 * order) / 2


def _best_estimate(windows: _Windows) -> _Estimate:
    """Aitken's limit or, near a usual order, Richardson's: whichever has the smaller truncation error.

    Richardson's method takes the order as known, so the same three levels remove a second power of h as well.
    """
    order = windows.fits[0].order
    finest = windows.levels[0]
    octaves = math.log2(finest[-2].h / finest[-1].h)

    aitken_limits = [fit.limit for fit in windows.fits]
    aitken = _with_truncation_error(aitken_limits, order + 1, octaves)

    usual_order = _nearest_usual_order(order)
    if abs(order - usual_order) >= _NEAR_USUAL_ORDER:
        return aitken
    if usual_order.is_integer():
        next_order = usual_order + 1
    else:
        next_order = usual_order + 0.5
    richardson_limits = [window.richardson_limit(usual_order, next_order) for window in windows.levels]
    richardson = _with_truncation_error(richardson_limits, next_order + 1, octaves)
    return min(aitken, richardson)


def _with_truncation_error(limits: list[float], order: float, octaves: float) -> _Estimate:
    """The first of these `limits`, which come from ever coarser windows, and how far it may yet move.

    They should converge at `order`. The two finest levels are `octaves` halvings of h apart.
    """
    drifts = np.abs(np.diff(limits)) / octaves
    if len(drifts) == 1:
        return _Estimate(float(_CHANGES_TO_GO_FROM_ONE * drifts[0]), limits[0])
    # The last drift may be small by luck, so it counts as no less than the one before it predicts.
    predicted = drifts[1] / 2**order
    return _Estimate(float(_CHANGES_TO_GO * max(drifts[0], predicted)), limits[0])


def _may_be_a_hump(bias: float, windows: _Windows) -> bool:
    """Whether the extrapolated `bias` may be only the top of a hump, from which finer levels come down to zero.

    A slow power of h of the other sign makes such a hump. Four levels can take it for a limit, but hardly at a usual
    order and with the same limit from both windows.
    """
    if len(windows.fits) == _WINDOWS:  # there are five levels or more
        return False
    finest = windows.levels[0]
    last_change = abs(finest[-1].error - finest[-2].error)
    if abs(bias) >= _HUMP_CHANGES * last_change:
        return False
    fit, coarser_fit = windows.fits
    at_usual_order = abs(fit.order - _nearest_usual_order(fit.order)) < _AT_USUAL_ORDER
    limits_agree = abs(bias) > 2 * abs(fit.limit - coarser_fit.limit)
    return not (at_usual_order and limits_agree)


def _plateau(entry: EntryErrors) -> Limit | None:
    """A failure if the errors have levelled off far from zero, and else None.

    The finest error is then so much larger than the last changes that no law for them is needed.
    """
    errors = entry.errors
    finest_error = float(errors[-1].error)
    earlier_change, last_change = np.diff(errors.errors)[-2:]
    blur = entry.blur(_CERTAIN)
    if not _changes_slow_down(errors, blur):
        return None

    # The top of a hump is flat too, but is not approached at the pace of a usual order.
    same_direction = earlier_change * last_change > 0
    if same_direction and _LOWEST_REGULAR_ORDER < errors.changes.orders[-1] < _HIGHEST_REGULAR_ORDER:
        most_to_go = _CHANGES_TO_GO_FROM_ONE * abs(last_change)
        likely_to_go = 2 * abs(last_change)
    else:
        most_to_go = _IRREGULAR_CHANGES_TO_GO * (abs(earlier_change) + abs(last_change))
        likely_to_go = 2 * abs(last_change) + abs(earlier_change)

    # Levels that are less than a halving of h apart differ by less, so their changes are scaled up to one halving.
    octaves_between_levels = np.diff(-np.log2(errors.h))
    octaves = min(*octaves_between_levels[-2:], 1)
    if abs(finest_error) > most_to_go / octaves + blur + entry.reference_accuracy:
        margin = likely_to_go + blur + entry.reference_accuracy
        return Limit(Verdict.FAIL, finest_error, float(margin))
    return None


def _changes_slow_down(errors: Series, blur: float) -> bool:
    """Whether the last change in the error is no larger than the one before, or is small beside the last few."""
    values = errors.errors
    earlier_change, last_change = np.abs(np.diff(values)[-2:])
    if last_change <= earlier_change + blur:
        return True
    # The change before may have been small by luck.
    return bool(len(values) > 3 and last_change < np.ptp(values[-4:-1]) / 2)
