"""Whether an outside solver's Y0 or Z0 tends to the true value, or to a bias.

A bias is estimated as b in b + c h^p. It counts only if it stands clear of the noise, of the reference's accuracy
and of what further powers of h could explain.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harness.model.problems.problem import Problem
from harness.results import Verdict
from harness.series import Point, Series, student
from harness.studies.auditing.figures import FALLING, Figure, means, with_plateau, with_single_precision
from harness.studies.convergence.confirmation import unconfirmed
from harness.studies.convergence.judgement import EXACT_ON_FLOORS
from harness.studies.error.start_values import Known, StartValues

_DOUBLES = 1e-14
# Errors that pass have fallen by this factor.
_FALLEN = 2
# The first two powers of h in the error of a sound solver, beside any single one.
_SOUND = [(0.5, 1), (0.5, 1.5), (1, 1.5), (1, 2), (1.5, 2), (2, 3), (2, 4), (3, 4)]
# The significance levels at which a bias is suspected, a bias fails, and a fit is rejected.
_SUSPECTED, _CERTAIN, _MISFIT = 0.01, 0.001, 0.01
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


class Quantity:
    """The `part` "y0" or "z0" of the runs at each N: its errors, their floors, and where they tend.

    Without a `truth`, the runs hold errors themselves.
    """

    def __init__(self, part: str, runs: Mapping[int, Sequence[Figure]], problem: Problem, truth: StartValues | None):
        samples = [np.array([getattr(run, part) for run in own]) for own in runs.values()]
        rounding = np.array([max(run.rounding[part == "z0"] for run in own) for own in runs.values()])
        self.steps, self.h = list(runs), [problem.horizon / steps for steps in runs]
        self.means = means(samples, np.array([own[0].noise * (part == "y0") for own in runs.values()]))
        self._part, self._problem = part, problem if truth else None
        if truth:
            self.name, self._goal, self.truth = part.upper(), "the true value", getattr(truth, part)
            rounding = with_single_precision(samples, rounding, self.steps)
        else:
            self.name, self._goal = "The error" + " in Z" * (part == "z0"), "zero"
            # Absolute errors do not average out: their mean is as large as the noise of one run.
            self.truth = Known(np.zeros(1), 2 * float(samples[-1].std()))
            size = max(1.0, float(np.nanmean(np.abs(problem.g(problem.typical_states[-1])))))
            rounding = with_plateau(Series.of(zip(runs, np.abs(self.means.mean[:, 0]), strict=True)), rounding, size)
        self.errors = self.means.mean - self.truth.value
        self.size, root = float(np.linalg.norm(self.truth.value)), math.sqrt(len(self.truth.value))
        self.rounding = np.maximum(rounding, max(_DOUBLES * max(self.size, *np.abs(self.errors[-1])), 1e-100))
        sampling = np.linalg.norm(self.means.noise, axis=1)
        parts = np.broadcast_arrays(sampling, root * self.truth.accuracy, root * self.rounding)
        self.floor_names = [("sampling", "reference", "rounding")[largest] for largest in np.argmax(parts, axis=0)]
        # The sampling floor is one standard error, widened where it is estimated from few runs.
        floors = sum(parts) + (student(self.means.dof, 0.05) / student(0, 0.05) - 1) * sampling
        columns = (np.linalg.norm(self.errors, axis=1), floors, 2 * floors)
        self.points = Series(map(Point, self.steps, self.h, *(column.tolist() for column in columns)))

    @cached_property
    def limits(self) -> list[Limit]:
        """One for each entry."""
        limits = []
        for errors, noise in zip(self.errors.T.tolist(), self.means.noise.T.tolist(), strict=True):
            levels = zip(self.steps, self.h, errors, np.hypot(noise, self.rounding), strict=True)
            signed = Series(Point(steps, h, error, uncertainty=spread) for steps, h, error, spread in levels)
            limits.append(_Entry(signed, noise[-1], self).limit())
        return limits

    def judge(self, scale: float) -> tuple[Verdict, str]:
        """Whether it tends to the true value, and why. `scale` is the size of the solution."""
        name, points, finest = self.name, self.points, self.points[-1]
        if not points.shows_an_order:
            return Verdict.INCONCLUSIVE, "Too few levels: a limit needs three that span a factor of four in N."
        for verdict in (Verdict.FAIL, Verdict.INCONCLUSIVE):
            for entry, limit in enumerate(self.limits):
                if limit.verdict == verdict and limit.bias is not None:
                    return self._wrong_limit(entry, limit, limit.bias)
        unbiased = all(limit.verdict == Verdict.PASS for limit in self.limits)
        if not points.clear and unbiased:
            largest = max(point.error + point.floor for point in points)
            if largest <= EXACT_ON_FLOORS * scale:
                return Verdict.PASS, f"{name} is exact as far as can be measured: no error is above {largest:.1e}."
            floor = f"{self.floor_names[-1]} floor of {self._goal}, about {finest.floor:.2g}"
            return Verdict.INCONCLUSIVE, f"Lost in noise: {name} is always within the {floor}. Add coarser levels."
        if finest.clear and finest.error > 2 * points[-2].error > 4 * points[-3].error:
            return Verdict.INCONCLUSIVE, (
                f"{name} diverges at these steps: its error grows to {finest.error:.2g} by N = {finest.steps}. "
                "Unless the problem is stiff, the solver is unstable."
            )
        if not (unbiased and self._falls()):
            advice = "Add finer levels" + ("" if self.means.dof else ", and repeat each N if the solver samples")
            return Verdict.INCONCLUSIVE, (
                f"{name} shows no limit yet, and is {finest.error:.2g} from {self._goal} at N = {finest.steps}. "
                f"{advice}."
            )
        bounds = [abs(one.bias) + one.margin for one in self.limits if one.bias is not None and one.margin is not None]
        last_step = float(np.linalg.norm(self.errors[-1] - self.errors[-2]))
        resolution = max(bounds) if len(bounds) == len(self.limits) else finest.error + last_step + 2 * finest.floor
        order = f" at order {fit.order:.2f}" if (fit := points.clear.fit) and fit.interval else ""
        return Verdict.PASS, f"{name} tends to {self._goal}{order}; a bias up to {resolution:.1e} could go unseen."

    def _falls(self) -> bool:
        """Whether the errors have come down, and are not levelling off above their floor."""
        finest, peak = self.points[-1], max(self.points, key=lambda point: point.error)
        if peak.error < _FALLEN * max(finest.error, finest.floor):
            return False
        if not finest.clear:
            return True
        earlier = next(point for point in reversed(self.points) if point.h >= 1.9 * finest.h)
        slack = 2 * (earlier.floor + finest.floor)
        return bool(finest.error - slack <= earlier.error * (finest.h / earlier.h) ** FALLING)

    def _wrong_limit(self, entry: int, limit: Limit, bias: float) -> tuple[Verdict, str]:
        name, true = self.name + f"_{entry + 1}" * (len(self.limits) > 1), self.truth.value[entry]
        fails = limit.verdict == Verdict.FAIL
        objection = fails and unconfirmed(self._problem, f"_{self._part}", self.steps[-1], abs(bias))
        sure = fails and not objection
        advice = objection or ("" if self.means.dof else "If the solver samples, repeat each N with other seeds.")
        return Verdict.FAIL if sure else Verdict.INCONCLUSIVE, (
            f"{name} {'tends' if sure else 'seems to tend'} to {true + bias:.8g}, not to the "
            f"{'reference' if objection else 'true'} {true:.8g}: a bias of {bias:.2g} ± {limit.margin:.1g}. {advice}"
        ).strip()


class _Entry:
    """The signed errors in one entry of a quantity, and their standard error at the finest level."""

    def __init__(self, errors: Series, noise: float, of: Quantity) -> None:
        self.errors, self.noise, self.rounding, self.accuracy = errors, noise, of.rounding[-1], of.truth.accuracy
        self.dof, self.pooled_dof = of.means.dof, of.means.pooled_dof
        self.entries = len(of.truth.value)  # any of which could raise a false alarm

    def limit(self) -> Limit:
        fitted = self._by_fitting()
        return fitted if fitted.verdict == Verdict.FAIL else self._plateau() or fitted

    def _shared_noise(self, significance: float) -> float:
        """Common random numbers shift all levels alike, and no fit averages that away."""
        return student(self.pooled_dof, significance / self.entries) * self.noise

    def _plateau(self) -> Limit | None:
        """A bias so much larger than the last changes that it needs no model of them."""
        values = self.errors.errors
        (earlier, last), finest = np.diff(values)[-2:], float(values[-1])
        # The top of a hump is flat too, but is not approached at the pace of a usual order.
        steady = earlier * last > 0 and 0.7 < self.errors.changes.orders[-1] < 2.2
        change = 20 * abs(last) if steady else 50 * (abs(earlier) + abs(last))
        octaves = min(*np.diff(-np.log2(self.errors.h))[-2:], 1)
        random = self._shared_noise(_CERTAIN) + 2 * self.rounding
        slowing = abs(last) <= abs(earlier) + random or (len(values) > 3 and abs(last) < np.ptp(values[-4:-1]) / 2)
        if slowing and abs(finest) > change / octaves + random + self.accuracy:
            margin = 2 * abs(last) + abs(earlier) * (not steady) + random + self.accuracy
            return Limit(Verdict.FAIL, finest, float(margin))
        return None

    def _by_fitting(self) -> Limit:
        from scipy.special import fdtrc

        errors, levels = self.errors, len(self.errors)
        for count in range(levels, 3, -1):
            if fdtrc(count - 3, self.dof or 1e6, errors.finest(count).power_law().misfit / (count - 3)) > _MISFIT:
                return self._against_noise(errors.finest(count), self.dof)
        if levels == 3 and self.dof:
            return self._against_noise(errors, self.dof)
        if limit := self._extrapolated():
            return limit
        if levels < 5:
            return Limit(Verdict.INCONCLUSIVE)
        # Noise that no repeats have shown: the scatter about the fit stands for it.
        used = errors.finest(max(5, levels - 2))
        scale = max(math.sqrt(used.power_law().misfit / (len(used) - 3)), 1.0)
        return self._against_noise(Series(p._replace(uncertainty=scale * p.uncertainty) for p in used), len(used) - 3)

    def _against_noise(self, errors: Series, dof: int) -> Limit:
        """A likelihood-ratio test of the fit with a bias against the best one without."""
        fit, values, noise = errors.power_law(), errors.errors, errors.uncertainties
        # The reference may be off in the direction that suits the solver.
        shifts = np.clip([0, fit.limit, values[-1]], -self.accuracy, self.accuracy)
        gain = min(misfit for shift in shifts for misfit in _sound_misfits(errors, shift)) - fit.misfit
        suspected, certain = (student(dof, level / self.entries) for level in (_SUSPECTED, _CERTAIN))
        flat = bool((np.abs(values - np.average(values, weights=noise**-2)) <= suspected * noise).all())
        if not flat and fit.order < _SLOWEST:
            return Limit(Verdict.PASS if gain <= suspected**2 else Verdict.INCONCLUSIVE)
        bias, spread = float(values[-1]), float(noise[-1])
        if not flat:
            weights = np.linalg.pinv((errors.h[:, None] / errors[-1].h) ** [0, fit.order] / noise[:, None])[0]
            bias, spread = fit.limit, max(float(np.linalg.norm(weights)), spread)
        margin = max(suspected * spread, self._shared_noise(_SUSPECTED)) + self.accuracy
        if abs(bias) <= margin:
            return Limit(Verdict.PASS, bias, margin)
        if gain <= suspected**2:
            # Two powers explain the errors as well. That is enough unless the bias would be most of the finest error.
            return Limit(Verdict.PASS if abs(bias) < abs(values[-1]) / 2 + noise[-1] else Verdict.INCONCLUSIVE)
        sure = gain > certain**2 and abs(bias) > _VISIBLE * abs(values[-1]) and (len(errors) > 3 or flat)
        return Limit(Verdict.FAIL if sure else Verdict.INCONCLUSIVE, bias, margin)

    def _extrapolated(self) -> Limit | None:
        """Aitken's limit, where the differences fall regularly. Its drift from level to level measures its error."""
        errors, levels = self.errors, len(self.errors)
        changes = np.diff(errors.errors)[-3:]
        if not ((changes > 0).all() or (changes < 0).all()):
            return None
        windows = [errors.finest(3, skip) for skip in range(min(levels - 2, 3))]
        fits = [window.power_law() for window in windows]
        last, finest = fits[0], abs(errors[-1].error)
        if last.order < _SLOWEST or last.misfit > 1:
            return None
        if levels == 3:
            return Limit(Verdict.PASS if abs(last.limit) < finest / 2 + self.accuracy else Verdict.INCONCLUSIVE)
        if abs(last.order - fits[1].order) > 0.15 * max(last.order, 1):
            return None
        candidates = [(self._drift([fit.limit for fit in fits], last.order + 1), last.limit)]
        if abs(last.order - (usual := round(2 * last.order) / 2)) < 0.2:
            # Near a usual order, Richardson's method takes out a second power as well.
            second = usual + (1 if usual.is_integer() else 0.5)
            biases = [window.richardson_limit(usual, second) for window in windows]
            candidates.append((self._drift(biases, second + 1), biases[0]))
        systematic, bias = min(candidates)
        magnified = 1 / (1 - (errors[-1].h / errors[-2].h) ** last.order) ** 2
        margin = float(systematic + magnified * (self._shared_noise(_SUSPECTED) + 2 * self.rounding) + self.accuracy)
        if abs(bias) <= margin:
            small = abs(bias) < finest / 2 + self.accuracy
            return Limit(Verdict.PASS, bias, margin) if small else Limit(Verdict.INCONCLUSIVE)
        sure = abs(bias) > max(_VISIBLE * finest, margin + systematic)
        if levels == 4 and abs(bias) < 3 * abs(changes[-1]):
            # A slow power of the other sign makes a hump that looks like a limit, but hardly at a usual order.
            sure = sure and abs(last.order - usual) < 0.1 and abs(bias) > 2 * abs(last.limit - fits[1].limit)
        return Limit(Verdict.FAIL if sure else Verdict.INCONCLUSIVE, bias, margin)

    def _drift(self, biases: list[float], order: float) -> float:
        """How far the first of these estimates, from ever coarser levels, may be off. They converge at `order`."""
        drifts = np.abs(np.diff(biases)) / math.log2(self.errors[-2].h / self.errors[-1].h)
        # A rest as slow as h^¼ is five times its last drift. A single drift can be small by luck.
        return float(20 * drifts[0] if len(drifts) == 1 else 5 * max(drifts[0], drifts[1] / 2**order))


def _sound_misfits(errors: Series, shift: float) -> Iterator[float]:
    """χ² of the errors, less `shift`, against each form that tends to zero."""
    errors = Series(point._replace(error=point.error - shift) for point in errors)
    yield errors.power_law(with_limit=False).misfit
    scaled = errors.errors / errors.uncertainties
    for pair in _SOUND:
        basis = np.linalg.qr(errors.h[:, None] ** pair / errors.uncertainties[:, None])[0]
        yield float(((scaled - basis @ (basis.T @ scaled)) ** 2).sum())
