"""Error against step size, and the verdict on its order."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from harness.checks.guarantee import Guarantee
from harness.checks.guarantee import guarantee as find_guarantee
from harness.errors import InputError, NoUniqueRootError
from harness.model.loading import ProblemLike, SchemeLike, load_problem, load_scheme
from harness.model.problems.definition import with_definitions
from harness.model.problems.forward import ForwardLike
from harness.model.problems.problem import Problem
from harness.model.schemes.dry_run import dry_run
from harness.model.schemes.scheme import Scheme
from harness.progress import track
from harness.results import Verdict
from harness.schema import Row
from harness.solving.assessment import assessed_run
from harness.solving.backward import march
from harness.solving.diagnostics import missed_jump
from harness.solving.engine import Engine
from harness.solving.engines import EngineLike
from harness.solving.explosions import Explosion
from harness.solving.run_warnings import WarningKind
from harness.solving.runs import run_work, start_run
from harness.solving.step_counts import MAX_STEPS, require_levels
from harness.solving.threads import single_threaded_blas
from harness.studies.convergence.against_claim import judge_claimed
from harness.studies.convergence.against_step_checks import with_step_checks
from harness.studies.convergence.against_theorem import judge
from harness.studies.convergence.claim import Claim, OrderLike, Orders, read_orders
from harness.studies.convergence.engine_trust import EngineTrust
from harness.studies.convergence.evidence import Evidence
from harness.studies.convergence.judgement import Judgement
from harness.studies.convergence.measured_levels import MeasuredLevels
from harness.studies.convergence.rate_study import RateStudy, fitted
from harness.studies.convergence.shortfall import with_cause
from harness.studies.convergence.unseen_error import unless_reference_is_off
from harness.studies.error.choice import default_levels, study_engine
from harness.studies.error.truth import NoReference, describe_reference

DEFAULT_BUDGET = 4.0
# After a pass, finer levels only sharpen the order, and get this share of the budget.
_SHARE_AFTER_A_PASS = 0.25
# Beyond one dimension, doubling stops here whatever the budget.
_MOST_STEPS_IN_MANY_DIMENSIONS = 1024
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
    forward: ForwardLike | None = None,
    order: OrderLike = None,
) -> RateStudy:
    """Measure ERR_N at several step counts, fit its order, and judge it against the theorem's.

    Parameters
    ----------
    problem, scheme : str, path or object
        A name from the catalogue, a file, or a `Problem` and a `Scheme`.
    steps : iterable of int, optional
        The step counts N. By default they suit the engine.
    engine : str or Engine, optional
        As in `solve`. By default the grid for d ≤ 2, and beyond it cubature or regression, whichever has the
        lower floor.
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
    planned = None
    if steps is not None:
        planned = require_levels(steps)
    budget = _require_budget(budget, steps_are_given=planned is not None)
    problem = load_problem(problem)
    scheme = load_scheme(scheme).discretised(grading, times, forward)
    claimed = read_orders(order) or read_orders(scheme.order)
    dry_run(problem, scheme)
    chosen, engine_note = study_engine(problem, scheme, engine, seed, paths, basis)
    grid = scheme.time_grid(problem)
    planned = planned or default_levels(problem, chosen, grid)
    grid.require_listed_times(planned)
    dry_run(problem, scheme, planned[-1])  # a mistake may show on short steps alone
    chosen.require_accepted(problem, scheme)

    expected = scheme.failures_expected_on(problem).get("Rate")
    study = RateStudy(problem.name, scheme.name, chosen.name, Verdict.INCONCLUSIVE, "", expected)
    study = replace(study, extrema=extrema(problem, scheme, _STEPS_FOR_EXTREMA, chosen))
    try:
        study = replace(study, reference=describe_reference(problem, chosen))
        guarantee = guarantee or find_guarantee(problem, scheme, seed=seed or 0)
        # With uneven steps there is no one f^h, and so no PDE to split the error by.
        measured = MeasuredLevels(problem, scheme, chosen, planned, guarantee, split=split and grid.is_uniform)
        evidence, judgement, claim = _measure_and_judge(measured, claimed, budget)
    except NoReference as missing:
        return with_definitions(_without_reference(study, str(missing), claimed), problem)

    trust = EngineTrust.of(chosen, problem)
    judgement, claim = trust.qualify(judgement, claim, evidence)
    judgement, claim = with_step_checks(problem, scheme, judgement, claim)
    judgement, claim = unless_reference_is_off(measured, judgement, claim)
    if claim is not None:
        claim = with_cause(problem, scheme, claim, partial(_claim_of_variant, measured, claimed, budget))
        claim = replace(claim, expected=expected)
    sentences = [judgement.reason, *_caveats(measured, judgement.verdict), engine_note]
    study = replace(
        study,
        verdict=judgement.verdict,
        reason=" ".join(filter(None, sentences)),
        claim=claim,
        engine_error_measured=trust.is_measured,
        **fitted(evidence),
    )
    return with_definitions(study, problem)


def _require_budget(budget: float | None, steps_are_given: bool) -> float:
    """The budget, checked, or its default."""
    if budget is None:
        if steps_are_given:
            return 0
        return DEFAULT_BUDGET
    if not (isinstance(budget, int | float) and budget >= 0):
        raise InputError(f"budget must be a number of seconds, 0 or more, not {budget!r}.")
    return budget


def _without_reference(study: RateStudy, reason: str, claimed: Orders | None) -> RateStudy:
    """The study where there is nothing to measure errors against, so that neither verdict can be reached."""
    claim = None
    if claimed:
        claim = Claim(Verdict.INCONCLUSIVE, reason, None, None, *claimed)
    return replace(study, reason=reason, claim=claim)


def _caveats(measured: MeasuredLevels, verdict: Verdict) -> Iterator[str | None]:
    """What the reader of a verdict should know about the scheme and its time grid. None is nothing to say."""
    problem = measured.problem
    scheme = measured.scheme
    if verdict == Verdict.INCONCLUSIVE:
        yield _overtaming_warning(problem, scheme, measured.levels[-1].steps, measured.engine)
    yield missed_jump(problem, scheme)
    if problem.has_fast_drift:
        yield scheme.forward_reason(problem)
    if not scheme.time_grid(problem).is_uniform:
        yield "Orders are against the largest step; the theorem is stated for even steps."


def _overtaming_warning(problem: Problem, scheme: Scheme, steps: int, engine: Engine) -> str | None:
    """The warning of `solve`, if at this N it blames the taming for an error in Y0."""
    if scheme.kind != "taming":
        return None
    for warning in assessed_run(problem, scheme, steps, engine).warnings:
        if warning.kind == WarningKind.TAMING:
            return f"At N = {steps}, {warning.message}"
    return None


def _measure_and_judge(
    measured: MeasuredLevels, claimed: Orders | None, budget: float
) -> tuple[Evidence, Judgement, Claim | None]:
    """Measure the planned levels, and double the finest while that could say more and fits the budget."""
    for count in track(measured.planned, "levels"):
        measured.add(count)
    if budget:
        measured.look_beyond()
    most_steps = MAX_STEPS
    if measured.problem.d > 1:
        most_steps = _MOST_STEPS_IN_MANY_DIMENSIONS

    spent = 0.0
    while True:
        evidence = measured.evidence()
        judgement = judge(evidence)
        claim = None
        if claimed:
            claim = judge_claimed(claimed, evidence, judgement)
        finest = evidence.levels[-1]
        claim_is_open = claim is not None and claim.unsettled
        could_say_more = claim_is_open or (judgement.unsettled and not finest.on_floor)

        finer = 2 * finest.steps
        spent += run_work(measured.engine, measured.problem, measured.scheme, finer)
        allowed = budget
        if judgement.verdict == Verdict.PASS and not claim_is_open:
            allowed = _SHARE_AFTER_A_PASS * budget
        if not could_say_more or spent > allowed or finer > most_steps:
            return evidence, judgement, claim
        measured.add(finer)


def _claim_of_variant(measured: MeasuredLevels, claimed: Orders | None, budget: float, variant: Scheme) -> Claim | None:
    """The verdict on the same claim for a variant of the scheme, from the same planned levels."""
    _, _, claim = _measure_and_judge(replace(measured, scheme=variant), claimed, budget)
    return claim


def extrema(problem: Problem, scheme: Scheme, steps: int, engine: Engine) -> list[Row]:
    """The least and greatest Y, which show whether a scheme keeps signs and bounds, back to where the run stops."""
    grid = scheme.time_grid(problem)
    steps = grid.allowed_steps(steps)
    case = {"problem": problem.name, "scheme": scheme.name, "engine": engine.name, "steps": steps}
    rows = []
    with single_threaded_blas(), suppress(Explosion, NoUniqueRootError):
        run = start_run(engine, problem, scheme, steps)
        for current in march(run):
            least, greatest = run.span(current)
            t = float(grid.times(steps)[current.index])
            rows.append(case | {"t": t, "minimum": least, "maximum": greatest})
    return rows
