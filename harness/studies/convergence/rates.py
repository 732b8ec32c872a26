"""Error against step size, and the verdict on its order."""

from collections.abc import Iterable, Sequence
from typing import Any

from harness.checks.guarantee import Guarantee
from harness.checks.guarantee import guarantee as find_guarantee
from harness.errors import InputError
from harness.model.loading import ProblemLike, SchemeLike, load_problem, load_scheme
from harness.model.problems.problem import Problem
from harness.model.schemes.dry_run import dry_run
from harness.model.schemes.time_grid import TimeGrid
from harness.progress import track
from harness.results import Verdict
from harness.solving.diagnostics import missed_jump, overtamed
from harness.solving.engines import MAX_STEPS, Engine, EngineLike, choose_engine, require_levels
from harness.solving.grid.settings import Grid
from harness.studies.convergence.claim import Claim, OrderLike, read_orders
from harness.studies.convergence.extrema import extrema
from harness.studies.convergence.judgement import judge, judge_claimed
from harness.studies.convergence.measured_levels import MeasuredLevels
from harness.studies.convergence.rate_study import RateStudy, fitted
from harness.studies.error.accuracy import NoReference, describe_reference

DEFAULT_BUDGET = 4.0
_STEPS_FOR_EXTREMA = 10


def rates(
    problem: ProblemLike,
    scheme: SchemeLike,
    steps: Iterable[int] | None = None,
    *,
    engine: EngineLike = None,
    paths: int | None = None,
    basis: int | None = None,
    seed: int | None = None,
    budget: float | None = None,
    guarantee: Guarantee | None = None,
    split: bool = True,
    grading: float | None = None,
    times: Sequence[float] | str | None = None,
    forward: str | None = None,
    order: OrderLike = None,
) -> RateStudy:
    """Measure ERR_N at each of `steps`, fit its order, and judge it against the theorem's.

    The finest level is doubled while that could say more, for about `budget` seconds: 4, or 0 if `steps` is
    given. The seconds are counted by a fixed model of the work, so that the levels are the same on every machine.
    A `guarantee` from `check` saves running its checks again. `split=False` saves the solves of the PDE with f^h.
    `grading` or `times` set the time grid, and `forward` the step for X. Orders are against the largest step.
    `order` claims an order, in place of the scheme's own claim: one number, or a pair for Y and Z.
    """
    planned = None if steps is None else require_levels(steps)
    if budget is None:
        budget = DEFAULT_BUDGET if planned is None else 0
    if not (isinstance(budget, int | float) and budget >= 0):
        raise InputError(f"budget must be a number of seconds, 0 or more, not {budget!r}.")
    problem, scheme = load_problem(problem), load_scheme(scheme).discretised(grading, times, forward)
    claimed = read_orders(order) or read_orders(scheme.order)
    chosen = choose_engine(problem, engine, seed, [scheme], paths=paths, basis=basis)
    dry_run(problem, scheme)
    grid = scheme.time_grid(problem)
    planned = planned or _default_levels(problem, chosen, grid)
    grid.require_listed_times(planned)
    known: dict[str, Any] = {
        "problem": problem.name,
        "scheme": scheme.name,
        "engine": chosen.name,
        "expected": scheme.failures_expected_on(problem).get("Rate"),
        "extrema": [
            row if grid.is_uniform else row | {"t": float(grid.at(row["t"] / grid.horizon))}
            for row in extrema(problem, scheme, _STEPS_FOR_EXTREMA, chosen)
        ],
    }
    try:
        known["reference"] = describe_reference(problem, chosen)
        guarantee = guarantee or find_guarantee(problem, scheme, seed=seed or 0)
        # With uneven steps there is no one f^h, and so no PDE to split the error by.
        measured = MeasuredLevels(problem, scheme, chosen, planned, guarantee, split and grid.is_uniform, bool(claimed))
        for count in track(planned, "levels"):
            measured.add(count)
        if budget:
            measured.look_beyond()
        spent = 0.0
        while True:
            judgement = judge(evidence := measured.evidence())
            claim = judge_claimed(claimed, evidence, judgement, known["expected"]) if claimed else None
            claim_is_open = claim is not None and claim.unsettled
            if not (claim_is_open or (judgement.unsettled and not measured.levels[-1].on_floor)):
                break
            finer = 2 * measured.levels[-1].steps
            spent += _nominal_seconds(problem, chosen, grid, finer)
            # After a pass, finer levels only sharpen the order.
            allowed = 0.25 * budget if judgement.verdict == Verdict.PASS and not claim_is_open else budget
            if spent > allowed or finer > (MAX_STEPS if problem.d == 1 else 1024):
                break
            measured.add(finer)
    except NoReference as missing:
        claim = Claim(Verdict.INCONCLUSIVE, str(missing), None, None, *claimed) if claimed else None
        return RateStudy(verdict=Verdict.INCONCLUSIVE, reason=str(missing), claim=claim, **known)
    levels = measured.levels
    warning = overtamed(problem, scheme, levels[-1].steps) if judgement.verdict == Verdict.INCONCLUSIVE else None
    uneven = None if grid.is_uniform else "Orders are against the largest step; the theorem is stated for even steps."
    reason = " ".join(filter(None, [judgement.reason, warning, missed_jump(problem, scheme), uneven]))
    return RateStudy(verdict=judgement.verdict, reason=reason, levels=levels, claim=claim, **known, **fitted(evidence))


def _default_levels(problem: Problem, engine: Engine, grid: TimeGrid) -> list[int]:
    if grid.listed:
        return require_levels([(len(grid.listed) - 1) * parts for parts in (1, 2, 4, 8)])
    if not isinstance(engine, Grid):
        return [2, 4, 8, 16, 32]
    finest = 32 if problem.d > 1 else 512 if problem.has_constant_coefficients and grid.is_uniform else 128
    return [2**k for k in range(2, finest.bit_length())]


def _nominal_seconds(problem: Problem, engine: Engine, grid: TimeGrid, steps: int) -> float:
    """What a level and its floors cost on one core of a laptop, roughly."""
    if not isinstance(engine, Grid):
        return 1e-7 * engine.paths * steps * problem.d
    if problem.has_constant_coefficients and grid.is_uniform:
        return 0.5 * (steps / 2048) ** 1.3 if problem.d == 1 else 3 * (steps / 64) ** 1.5
    return steps / 80 if problem.d == 1 else steps / 16
