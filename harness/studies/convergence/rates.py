"""Error against step size, and the verdict on its order."""

from collections.abc import Iterable, Sequence
from typing import Any

from harness.checks.guarantee import Guarantee
from harness.checks.guarantee import guarantee as find_guarantee
from harness.errors import InputError
from harness.model.loading import ProblemLike, SchemeLike, load_problem, load_scheme
from harness.model.problems.definition import with_definitions
from harness.model.problems.problem import Problem
from harness.model.schemes.dry_run import dry_run
from harness.model.schemes.scheme import Scheme
from harness.progress import track
from harness.results import Verdict
from harness.solving.cubature.settings import Cubature
from harness.solving.diagnostics import missed_jump, overtamed
from harness.solving.engines import MAX_STEPS, Engine, EngineLike, require_levels
from harness.solving.grid.settings import Grid
from harness.studies.convergence.claim import Claim, OrderLike, read_orders
from harness.studies.convergence.extrema import extrema
from harness.studies.convergence.judgement import judge, judge_claimed
from harness.studies.convergence.measured_levels import MeasuredLevels
from harness.studies.convergence.rate_study import RateStudy, fitted
from harness.studies.error.accuracy import NoReference, describe_reference
from harness.studies.error.choice import default_levels, study_engine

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
    """Measure ERR_N at several step counts, fit its order, and judge it against the theorem's.

    Parameters
    ----------
    problem, scheme : str, path or object
        A name from the catalogue, a file, or a `Problem` and a `Scheme`.
    steps : iterable of int, optional
        The step counts N. By default they suit the engine.
    engine : str, Grid, Cubature or Regression, optional
        By default the grid for d ≤ 2, and beyond it cubature or regression, whichever has the lower floor.
    paths, basis : int, optional
        Settings of regression, which they select if no engine is named. `basis` also limits cubature's.
    seed : int, optional
        For paths, points and the checks' searches.
    budget : float, optional
        Seconds for doubling the finest level while that could say more: 4, or 0 if `steps` is given.
        A fixed model of the work counts them, so the levels are the same on every machine.
    guarantee : Guarantee, optional
        That of an earlier `check`, which saves running its checks again.
    split : bool
        Whether to split a taming's error into that of f^h and that of the step, by solving the PDE with f^h.
    grading, times, forward : optional
        The time grid and the step for X, as in `solve`. Orders are against the largest step.
    order : float or pair of float, optional
        A claimed order, for both Y and Z or for each, in place of the scheme's own claim.

    Returns
    -------
    RateStudy
        The verdict, the order, and each level's errors and floors.

    Examples
    --------
    >>> round(harness.rates("fisher-kpp", "implicit", [4, 8, 16]).order, 1)
    1.0
    """
    planned = None if steps is None else require_levels(steps)
    if budget is None:
        budget = DEFAULT_BUDGET if planned is None else 0
    if not (isinstance(budget, int | float) and budget >= 0):
        raise InputError(f"budget must be a number of seconds, 0 or more, not {budget!r}.")
    problem, scheme = load_problem(problem), load_scheme(scheme).discretised(grading, times, forward)
    claimed = read_orders(order) or read_orders(scheme.order)
    dry_run(problem, scheme)
    chosen, passed_over = study_engine(problem, scheme, engine, seed, paths, basis)
    grid = scheme.time_grid(problem)
    planned = planned or default_levels(problem, chosen, grid)
    grid.require_listed_times(planned)
    dry_run(problem, scheme, planned[-1])  # a mistake may show on short steps alone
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
            spent += _nominal_seconds(problem, scheme, chosen, finer)
            # After a pass, finer levels only sharpen the order.
            allowed = 0.25 * budget if judgement.verdict == Verdict.PASS and not claim_is_open else budget
            if spent > allowed or finer > (MAX_STEPS if problem.d == 1 else 1024):
                break
            measured.add(finer)
    except NoReference as missing:
        claim = Claim(Verdict.INCONCLUSIVE, str(missing), None, None, *claimed) if claimed else None
        study = RateStudy(verdict=Verdict.INCONCLUSIVE, reason=str(missing), claim=claim, **known)
        return with_definitions(study, problem)
    levels = measured.levels
    warning = overtamed(problem, scheme, levels[-1].steps) if judgement.verdict == Verdict.INCONCLUSIVE else None
    uneven = None if grid.is_uniform else "Orders are against the largest step; the theorem is stated for even steps."
    reason = " ".join(filter(None, [judgement.reason, warning, missed_jump(problem, scheme), uneven, passed_over]))
    study = RateStudy(verdict=judgement.verdict, reason=reason, levels=levels, claim=claim, **known, **fitted(evidence))
    return with_definitions(study, problem)


def _nominal_seconds(problem: Problem, scheme: Scheme, engine: Engine, steps: int) -> float:
    """What a level and its floors cost on one core of a laptop, roughly."""
    if isinstance(engine, Cubature):
        return steps * engine.space(problem).seconds_per_step(problem, scheme)
    if not isinstance(engine, Grid):
        return 1e-7 * engine.paths * steps * problem.d
    if problem.has_constant_coefficients and scheme.time_grid(problem).is_uniform:
        return 0.5 * (steps / 2048) ** 1.3 if problem.d == 1 else 3 * (steps / 64) ** 1.5
    return steps / 80 if problem.d == 1 else steps / 16
