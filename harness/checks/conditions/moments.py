"""Moments: E‖Y_i‖^2p stays bounded over many steps.

X is replaced by a Markov chain on a ring of a few states, where the moments of every Y_i are exact sums. Their growth
per unit of time must stay bounded as h shrinks.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.checks.conditions.check import Check
from harness.checks.conditions.growth_tgrowth import GROWTH, TGROWTH
from harness.checks.conditions.mongr_tmongr import MONGR, TMONGR
from harness.checks.conditions.one_step_estimates import (
    FEWEST_STEPS_SOLVED,
    size_constant,
    size_estimate,
    size_is_proved,
    too_few_roots,
    usual_constant,
)
from harness.checks.conditions.reg_treg import TREG
from harness.checks.search.other_steps import unusual_kinds
from harness.checks.search.sampling import draw
from harness.checks.statements.finite_laws import STEP_ROUNDING, Law, finite_law, random_laws, squared
from harness.checks.statements.outcome import CheckResult, counterexample, worst_of
from harness.checks.statements.points import Box
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.errors import NoUniqueRootError
from harness.model.schemes.driver import Driver
from harness.results import Verdict

STEPS = 32
STATES = 4
OCTAVES = (6, 18, 23, 29)
# The largest h ‖f‖/‖y‖ that a stepper is given. Any overshoot shows by then, and an iteration that stops at a relative
# tolerance is still accurate.
STIFFEST = 2.0**16
# The growth per step that rounding could explain.
_ROUNDING_PER_STEP = 4 * STEP_ROUNDING
# A chain is calm if its moment grows by less than 1% a step.
_CALM = 0.01
# Rates of growth, as multiples of the usual one for this f. Moments explode above the first, and the counterexample
# shows that even the second is broken.
_EXPLOSIVE = 4000
_GENEROUS = 1000
# A counterexample stops before its moment has grown by this factor, so that its snippet does not overflow.
_LARGEST_GAIN = 1e30
_CODE = """E = FiniteExpectation(p, H, len(xi))
Y, moments = scheme.start(f, xi, h), []
for i in range({steps}):  # outcome q moves the chain on by q states
    t = problem.horizon - (i + 1) * h
    Y = scheme.step(f, t, np.stack([np.roll(Y, -q, axis=0) for q in range(len(p))]), h, E)[0]
    sizes = 1 + np.sum(Y**2, axis=-1)
    moments.append(sizes.max() * np.mean((sizes / sizes.max())**{power}) ** (1 / {power}))
float(max(moments))"""


@dataclass(frozen=True)
class Chains:
    """A run of the scheme on many chains, each on a ring of states whose uniform law is stationary."""

    h: float
    law: Law
    x: Array  # (chains, d)
    terminal: Array  # (STATES, chains, n)
    moments: Array  # ‖1 + ‖Y‖²‖_p after each step, (STEPS + 1, chains); infinite after an overflow
    stayed: Array  # whether each chain kept to the domain

    @property
    def growth(self) -> Array:
        """The logarithmic growth per step of each chain's moment. A transient, which slows down, counts as none."""
        log_peaks = np.log(np.maximum.accumulate(self.moments))
        half = STEPS // 2
        gain_in_second_quarter = log_peaks[half] - log_peaks[STEPS // 4]
        gain_in_second_half = log_peaks[STEPS] - log_peaks[half]
        # The second half is twice as long as the second quarter, so this asks that the pace has not fallen below half.
        keeps_growing = (gain_in_second_half >= gain_in_second_quarter) & (gain_in_second_quarter > 0)
        per_step = np.where(keeps_growing, gain_in_second_half / half - _ROUNDING_PER_STEP, 0)
        return np.where(np.isinf(self.moments[-1]), np.inf, per_step)


def _power(case: SchemeOnProblem) -> int:
    """The p of E‖Y‖^2p. It is at least m, as a θ-scheme controls lower moments only through this one."""
    return max(case.degree, 2)


def _moment(case: SchemeOnProblem, y: Array) -> Array:
    """‖1 + ‖Y‖²‖_p over the states of each chain. It is infinite where Y is not finite."""
    p = _power(case)
    sizes = np.nan_to_num(1 + squared(y), nan=np.inf, posinf=np.inf)
    # The largest size is factored out, so that the p-th power cannot overflow.
    largest = sizes.max(axis=0)
    norm = largest * np.mean((sizes / largest) ** p, axis=0) ** (1 / p)
    return np.where(np.isinf(largest), np.inf, norm)


def _solvable(case: SchemeOnProblem, x: Array, terminal: Array, h: float) -> Array:
    """Halve each chain's terminal values until h ‖f‖ ≤ STIFFEST ‖y‖, so that an implicit step can be solved."""
    problem = case.problem
    for _ in range(math.ceil(case.step_reach)):
        drift = h * Driver(problem, x)(problem.horizon - h, terminal, 0)
        is_mild = squared(drift / STIFFEST) <= 1 + squared(terminal)
        is_stiff = np.asarray(~is_mild.all(axis=0))
        if not is_stiff.any():
            break
        terminal = problem.on_domain(np.where(is_stiff[:, None], terminal / 2, terminal))
    return terminal


def _draw_chains(case: SchemeOnProblem, octave: float) -> tuple[Array, Array]:
    """Random x, (chains, d), and terminal values of all sizes, (STATES, chains, n)."""
    count = 192 if case.thorough else 48
    noise = case.noise(f"chains {octave}")
    points = draw(case, [], Box(case.step_reach, 0), count, noise)
    scatter = noise.normal(size=(STATES, count, case.problem.n))
    is_scattered = noise.random((count, 1)) < 0.5  # the other half start from one value in every state
    terminal = case.problem.on_domain(points["y"] * (1 + scatter * is_scattered))
    if not case.is_taming:
        terminal = _solvable(case, points["x"], terminal, case.step(octave))
    return points["x"], terminal


def _run(case: SchemeOnProblem, octave: float) -> Chains:
    """Take STEPS steps back from the horizon on random chains, and record their moments."""
    problem = case.problem
    h = case.step(octave)
    law = finite_law(problem.k, random_laws(case, h)[2].law)
    x, terminal = _draw_chains(case, octave)
    # The scheme sees each state of each chain as one point of a batch.
    batch_shape = (STATES * len(x), problem.n)
    f = Driver(problem, np.tile(x, (STATES, 1)))
    E = law.expectation(h, STATES * len(x))
    y = case.scheme.start(f, terminal.reshape(batch_shape), h).reshape(terminal.shape)
    moments = [_moment(case, y)]
    stayed = np.ones(len(x), dtype=bool)
    for i in range(STEPS):
        # A chain that has overflowed goes on from a harmless value, and its moment stays infinite.
        has_overflowed = np.isinf(moments[-1])
        y = np.where(has_overflowed[:, None], problem.on_domain(np.zeros(1)), y)
        # Outcome q moves the chain on by q states.
        values = np.stack([np.roll(y, -q, axis=0).reshape(batch_shape) for q in range(len(law.probabilities))])
        y, _ = case.scheme.step(f, problem.horizon - (i + 1) * h, values, h, E)
        y = y.reshape(terminal.shape)
        is_on_domain = (y >= problem.domain[0]) & (y <= problem.domain[1])
        stayed &= is_on_domain.all(axis=(0, 2))
        moments.append(np.where(has_overflowed, np.inf, _moment(case, y)))
    return Chains(h, law, x, terminal, np.array(moments), stayed)


def _within_the_proved_bound(case: SchemeOnProblem, run: Chains) -> bool:
    """Whether each moment has grown by at most (1 + c h)^i after i steps, with the c of the size estimate.

    That follows from the estimate and Jensen's inequality. It does not cover a chain that left the domain of y, or
    a moment that overflowed, so those are left out. If no chain stayed in the domain, the answer is False.
    """
    allowed_per_step = np.log1p(size_constant(case, run.h) * run.h + _ROUNDING_PER_STEP)
    allowed = allowed_per_step * np.arange(STEPS + 1)[:, None]
    log_rise = np.log(run.moments / run.moments[0])[:, run.stayed]  # a row for each step, a column for each chain
    if log_rise.size == 0:
        return False
    has_overflowed = np.isinf(log_rise)
    return bool((has_overflowed | (log_rise <= allowed)).all())


def _explosion(case: SchemeOnProblem, run: Chains) -> CheckResult:
    """The failure of a run that explodes, shown on the smallest terminal value that grows clearly."""
    # Of the chains that grow half as fast as the fastest, or by a factor of e a step, take the one that starts lowest.
    clear_growth = min(run.growth.max() / 2, 1)
    growing = np.flatnonzero(run.growth >= clear_growth)
    chain = growing[np.argmin(run.moments[0, growing])]
    moments = run.moments[:, chain]
    # Follow it until just before it has grown by `_LARGEST_GAIN`, and show that it outgrows even a generous rate.
    is_moderate = np.maximum.accumulate(moments) < _LARGEST_GAIN * moments[0]
    steps = max(int(np.sum(is_moderate)) - 1, 1)
    rate = _GENEROUS * usual_constant(case)
    reached = moments[1 : steps + 1].max()
    allowed = moments[0] * (1 + rate * run.h) ** steps
    if not allowed < reached < np.inf:
        return CheckResult(Verdict.INCONCLUSIVE, "The step gives no number for some very large terminal values.")
    inputs = {
        "h": run.h,
        "x": np.tile(run.x[chain], (STATES, 1)),
        "p": run.law.probabilities,
        "H": run.law.noise / run.h**0.5,
        "xi": run.terminal[:, chain],
    }
    meaning = "Large values grow at a rate that has no bound as h shrinks, so the moments explode."
    power = _power(case)
    text = f"max ‖1 + ‖Y_i‖²‖_{power} ≤ (1 + c h)^{steps} ‖1 + ‖ξ‖²‖_{power}, even with c = {rate:.3g},"
    code = _CODE.format(steps=steps, power=power)
    example = counterexample(case, text, code, inputs, (reached, allowed), meaning)
    return CheckResult(Verdict.FAIL, meaning, counterexample=example)


@cached
def moments(case: SchemeOnProblem) -> CheckResult:
    """Judge Moments at the usual steps, and at each kind of N, such as odd ones, on which a taming differs."""
    kinds = []
    if case.is_taming:
        kinds = unusual_kinds(case)
    parts = [_judge_at(case, OCTAVES)]
    for kind in kinds:
        steps = [case.problem.horizon / kind.near(octave) for octave in OCTAVES]
        result = _judge_at(case, [case.octave(h) for h in steps])
        if not result.passed:
            parts.append(result)
    return worst_of(*parts)


def _judge_at(case: SchemeOnProblem, octaves: Sequence[float]) -> CheckResult:
    """Run the chains at each of these steps where the scheme has a unique root, and judge the runs."""
    runs = []
    for octave in octaves:
        with suppress(NoUniqueRootError):
            runs.append(_run(case, octave))
    if len(runs) < FEWEST_STEPS_SOLVED:
        return too_few_roots()
    largest = np.abs(runs[-1].terminal).max()
    searched = f"h ≥ {runs[-1].h:.0e}, {STEPS} steps, terminal values up to {largest:.0e}"
    return _judge_runs(case, runs).but(searched=searched)


def _judge_runs(case: SchemeOnProblem, runs: list[Chains]) -> CheckResult:
    """Whether the moments' growth per unit of time stays bounded over these runs, whose steps shrink."""
    moment = f"E‖Y_i‖^{2 * _power(case)}"
    if size_is_proved(case) and all(_within_the_proved_bound(case, run) for run in runs):
        return CheckResult(Verdict.PASS, f"{moment} stays within the bound that the proof gives.")
    rates = np.maximum([run.growth.max() / run.h for run in runs], usual_constant(case))
    levels_off = np.isfinite(rates[-1]) and rates[-1] <= 2 * rates[:-1].max()
    if _can_trust_level_rate(case, runs) and levels_off:
        return CheckResult(Verdict.PASS, f"{moment} grows at a rate that stays bounded as h shrinks.")
    if rates[-1] > _EXPLOSIVE * usual_constant(case):
        return _explosion(case, runs[-1])
    return CheckResult(Verdict.INCONCLUSIVE, f"The rate at which {moment} grows has not settled.")


def _can_trust_level_rate(case: SchemeOnProblem, runs: list[Chains]) -> bool:
    """Whether a level rate means bounded moments, rather than growth that has moved beyond the values tried.

    Growth that shows in long steps may have moved so, and so may the narrow band in which a taming pushes outwards.
    In those two cases SizeEstimate must pass as well.
    """
    relies_on_taming = case.is_taming and not case.scheme.terminal
    if not relies_on_taming and all(run.growth.max() < _CALM for run in runs):
        return True
    return size_estimate(case).passed


MOMENTS = Check(
    "Moments",
    "the moments of Y stay bounded over many steps",
    moments,
    about="step",
    rests_on=(GROWTH, MONGR),
    follows_from=(TGROWTH, TMONGR, TREG),
    needed_by="stepper",
)
