"""Moments: many steps on a finite Markov chain, where the moments of every Y_i are exact."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.checks.conditions.check import Check
from harness.checks.conditions.growth_tgrowth import GROWTH, TGROWTH
from harness.checks.conditions.mongr_tmongr import MONGR, TMONGR
from harness.checks.conditions.one_step_estimates import size_constant, size_estimate, size_is_proved, usual_constant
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
STIFFEST = 2.0**16
OCTAVES = (6, 18, 23, 29)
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
    """Chains on a ring of states, whose uniform law is stationary."""

    h: float
    law: Law
    x: Array  # (chains, d)
    terminal: Array  # (STATES, chains, n)
    moments: Array  # ‖1 + ‖Y‖²‖_p after each step, (STEPS + 1, chains); infinite after an overflow
    stayed: Array  # whether each chain kept to the domain

    @property
    def growth(self) -> Array:
        """The logarithmic growth per step of each chain. A transient, which slows down, counts as none."""
        peaks = np.log(np.maximum.accumulate(self.moments))
        early, late = (peaks[2 * k] - peaks[k] for k in (STEPS // 4, STEPS // 2))
        lasting = np.where((late >= early) & (early > 0), late / (STEPS // 2) - 4 * STEP_ROUNDING, 0)
        return np.where(np.isinf(self.moments[-1]), np.inf, lasting)


def _power(tested: SchemeOnProblem) -> int:
    """The p of E‖Y‖^2p. It is at least m, as a θ-scheme controls lower moments only through this one."""
    return max(tested.degree, 2)


def _moment(tested: SchemeOnProblem, y: Array) -> Array:
    sizes = np.nan_to_num(1 + squared(y), nan=np.inf, posinf=np.inf)
    top, p = sizes.max(axis=0), _power(tested)
    return np.where(np.isinf(top), np.inf, top * np.mean((sizes / top) ** p, axis=0) ** (1 / p))


def _solvable(tested: SchemeOnProblem, x: Array, terminal: Array, h: float) -> Array:
    """Halve each chain until h ‖f‖ ≤ STIFFEST ‖y‖. Any overshoot shows by then, and an iteration that stops
    at a relative tolerance is still accurate."""
    for _ in range(math.ceil(tested.step_reach)):
        drift = h * Driver(tested.problem, x)(tested.problem.horizon - h, terminal, 0)
        stiff = np.asarray(~(squared(drift / STIFFEST) <= 1 + squared(terminal)).all(axis=0))
        if not stiff.any():
            break
        terminal = tested.problem.on_domain(np.where(stiff[:, None], terminal / 2, terminal))
    return terminal


def _run(tested: SchemeOnProblem, octave: float) -> Chains:
    problem, scheme, h = tested.problem, tested.scheme, tested.step(octave)
    chains, noise = 192 if tested.thorough else 48, tested.noise(f"chains {octave}")
    law = finite_law(problem.k, random_laws(tested, h)[2].law)
    points = draw(tested, [], Box(tested.step_reach, 0), chains, noise)
    spread = noise.normal(size=(STATES, chains, problem.n)) * (noise.random((chains, 1)) < 0.5)
    terminal = problem.on_domain(points["y"] * (1 + spread))
    if not tested.is_taming:
        terminal = _solvable(tested, points["x"], terminal, h)
    f = Driver(problem, np.tile(points["x"], (STATES, 1)))
    E, flat = law.expectation(h, STATES * chains), (STATES * chains, problem.n)
    y = scheme.start(f, terminal.reshape(flat), h).reshape(terminal.shape)
    moments, stayed = [_moment(tested, y)], np.ones(chains, dtype=bool)
    for i in range(STEPS):
        lost = np.isinf(moments[-1])
        y = np.where(lost[:, None], problem.on_domain(np.zeros(1)), y)
        values = np.stack([np.roll(y, -q, axis=0).reshape(flat) for q in range(len(law.probabilities))])
        y = scheme.step(f, problem.horizon - (i + 1) * h, values, h, E)[0].reshape(terminal.shape)
        stayed &= ((y >= problem.domain[0]) & (y <= problem.domain[1])).all(axis=(0, 2))
        moments.append(np.where(lost, np.inf, _moment(tested, y)))
    return Chains(h, law, points["x"], terminal, np.array(moments), stayed)


def _within_the_proved_bound(tested: SchemeOnProblem, run: Chains) -> bool:
    """The size estimate, iterated, and Jensen's inequality. It says nothing off the domain or after an overflow."""
    per_step = np.log1p(size_constant(tested, run.h) * run.h + 4 * STEP_ROUNDING)
    rise = np.log(run.moments / run.moments[0])[:, run.stayed]
    return rise.size > 0 and bool((np.isinf(rise) | (rise <= per_step * np.arange(STEPS + 1)[:, None])).all())


def _explosion(tested: SchemeOnProblem, run: Chains) -> CheckResult:
    """The failure, shown on the smallest terminal value that grows clearly."""
    growing = np.flatnonzero(run.growth >= min(run.growth.max() / 2, 1))
    chain = growing[np.argmin(run.moments[0, growing])]
    moments = run.moments[:, chain]
    steps = max(int(np.sum(np.maximum.accumulate(moments) < 1e30 * moments[0])) - 1, 1)
    rate = 1000 * usual_constant(tested)
    left, right = moments[1 : steps + 1].max(), moments[0] * (1 + rate * run.h) ** steps
    if not right < left < np.inf:
        reason = "The step gives no number for some very large terminal values."
        return CheckResult(Verdict.INCONCLUSIVE, reason)
    inputs = {
        "h": run.h,
        "x": np.tile(run.x[chain], (STATES, 1)),
        "p": run.law.probabilities,
        "H": run.law.noise / run.h**0.5,
        "xi": run.terminal[:, chain],
    }
    meaning = "Large values grow at a rate that has no bound as h shrinks, so the moments explode."
    power = _power(tested)
    text = f"max ‖1 + ‖Y_i‖²‖_{power} ≤ (1 + c h)^{steps} ‖1 + ‖ξ‖²‖_{power}, even with c = {rate:.3g},"
    code = _CODE.format(steps=steps, power=power)
    found = counterexample(tested, text, code, inputs, (left, right), meaning)
    return CheckResult(Verdict.FAIL, meaning, counterexample=found)


@cached
def moments(tested: SchemeOnProblem) -> CheckResult:
    kinds = unusual_kinds(tested) if tested.is_taming else []
    others = [[tested.octave(tested.problem.horizon / kind.near(k)) for k in OCTAVES] for kind in kinds]
    usual, *unusual = (_over(tested, octaves) for octaves in (OCTAVES, *others))
    return worst_of(usual, *(result for result in unusual if not result.passed))


def _over(tested: SchemeOnProblem, octaves: Sequence[float]) -> CheckResult:
    runs = []
    for octave in octaves:
        with suppress(NoUniqueRootError):
            runs.append(_run(tested, octave))
    if len(runs) < 3:
        return CheckResult(Verdict.INCONCLUSIVE, "The step has no unique root at most h that were tried.")
    largest = np.abs(runs[-1].terminal).max()
    searched = f"h ≥ {runs[-1].h:.0e}, {STEPS} steps, terminal values up to {largest:.0e}"
    return _judge(tested, runs).but(searched=searched)


def _judge(tested: SchemeOnProblem, runs: list[Chains]) -> CheckResult:
    moment = f"E‖Y_i‖^{2 * _power(tested)}"
    if size_is_proved(tested) and all(_within_the_proved_bound(tested, run) for run in runs):
        return CheckResult(Verdict.PASS, f"{moment} stays within the bound that the proof gives.")
    rates = np.maximum([run.growth.max() / run.h for run in runs], usual_constant(tested))
    # Growth that shows only in long steps may just have moved beyond the values tried.
    # So may the narrow band in which a taming pushes outwards.
    by_taming_alone = tested.is_taming and not tested.scheme.terminal
    calm = (not by_taming_alone and all(run.growth.max() < 0.01 for run in runs)) or size_estimate(tested).passed
    if calm and np.isfinite(rates[-1]) and rates[-1] <= 2 * rates[:-1].max():
        return CheckResult(Verdict.PASS, f"{moment} grows at a rate that stays bounded as h shrinks.")
    if rates[-1] > 4000 * usual_constant(tested):
        return _explosion(tested, runs[-1])
    return CheckResult(Verdict.INCONCLUSIVE, f"The rate at which {moment} grows has not settled.")


MOMENTS = Check(
    "Moments",
    "the moments of Y stay bounded over many steps",
    moments,
    "step",
    (GROWTH, MONGR),
    follows_from=(TGROWTH, TMONGR, TREG),
    needed_by="stepper",
)
