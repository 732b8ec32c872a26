"""Error against step size, and the verdict on its order."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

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
from harness.results import Result, Verdict
from harness.schema import Row, fit_columns
from harness.series import Series, with_observed_orders
from harness.solving.backward import Explosion, march
from harness.solving.diagnostics import missed_jump, overtamed, overtamed_at_start
from harness.solving.engines import MAX_STEPS, Engine, EngineLike, require_levels, single_threaded_blas
from harness.solving.further_runs import run_once
from harness.studies.convergence.claim import Claim, OrderLike, Orders, read_orders
from harness.studies.convergence.engine_trust import EngineTrust
from harness.studies.convergence.judgement import Evidence, Judgement, judge, judge_claimed
from harness.studies.convergence.measured_levels import MeasuredLevels
from harness.studies.convergence.split import Split
from harness.studies.error.accuracy import Level, NoReference, describe_reference
from harness.studies.error.choice import default_levels, study_engine

# A form that misses ERR by more than this has another order than the one that was fitted.
_MOST_MISFIT = 0.1
DEFAULT_BUDGET = 4.0
_STEPS_FOR_EXTREMA = 10


@dataclass(frozen=True)
class RateStudy(Result):
    """The result of `rates`.

    Attributes
    ----------
    problem, scheme, engine, reference : str
        What was run, and what its errors are measured against.
    verdict, reason, expected : Verdict, str, str or None
        The verdict on the order of ERR_N, why, and the scheme's own reason if it declares a failure.
    order, interval, window, order_y, order_z
        The order of ERR_N, its 95% interval, the first and last N of the fit, and the orders of its two parts.
    guaranteed, mu : float or None
        The order that the theorem promises, and μ, which is infinite where any μ will do.
    outside_theorem : str or None
        Why the theorem does not cover the problem. The verdict is then on measured convergence alone.
    theorem : tuple or None
        C₁, C₂ and the relative misfit in ERR² ≈ C₁ h + C₂ h^μ, if that form fits.
    transient, order_limit, split
        Whether the order is still moving, where to, and the errors from taming and time stepping that show it.
    claim : Claim or None
        The verdict on a claimed order, which stands apart from `verdict`.
    engine_error_measured : bool
        False if the engine's own error is in the errors, with no floor that shows how large it is.
    levels, extrema : list
        The errors and floors by N, and the least and greatest Y by time.

    Examples
    --------
    >>> study = harness.rates("fisher-kpp", "implicit", [8, 16, 32])
    >>> print(study.verdict, round(study.order), study.guaranteed)
    pass 1 0.5
    """

    problem: str
    scheme: str
    engine: str
    verdict: Verdict
    reason: str
    expected: str | None = None
    levels: Sequence[Level] = ()
    order: float | None = None
    interval: tuple[float, float] | None = None
    window: tuple[int, int] | None = None
    order_y: float | None = None
    order_z: float | None = None
    guaranteed: float | None = None
    mu: float | None = None
    theorem: tuple[float, float, float] | None = None
    reference: str = ""
    extrema: Sequence[Row] = field(default=(), repr=False)
    transient: bool = False
    order_limit: float | None = None
    split: Split | None = None
    claim: Claim | None = None
    outside_theorem: str | None = None
    engine_error_measured: bool = True

    _TABLES = ("levels", "rates", "claims", "split", "extrema")

    @property
    def failed(self) -> bool:
        """Whether it or its claim failed, or it exploded and did not recover, without having declared that it would."""
        exploded = self.verdict != Verdict.PASS and any(level.status == "exploded" for level in self.levels)
        refuted = self.claim is not None and self.claim.verdict == Verdict.FAIL
        return (self.verdict == Verdict.FAIL or exploded or refuted) and self.expected is None

    @property
    def inconclusive(self) -> bool:
        """Whether it or its claim could not be decided. Where no order is guaranteed, a claim stands in for one."""
        if self.claim is None:
            return self.verdict == Verdict.INCONCLUSIVE
        return Verdict.INCONCLUSIVE in (self.claim.verdict, self.guaranteed and self.verdict)

    def _json(self) -> Row:
        parts = {"levels": self._level_rows(), "split": self._split_rows()}
        return self._summary() | {"interval": self.interval, "window": self.window, "claim": self.claim} | parts

    def _rows(self, table: str) -> Sequence[Any]:
        if table == "rates":
            return [self._summary() | fit_columns(self.interval, self.window)]
        if table == "claims":
            return [self.claim] if self.claim else []
        return self._level_rows() if table == "levels" else self._split_rows() if table == "split" else self.extrema

    def _split_rows(self) -> list[Row]:
        return [
            {"steps": steps, "h": self.levels[0].h * self.levels[0].steps / steps}
            | {"error_taming": taming, "error_stepping": stepping}
            for steps, taming, stepping in (self.split.parts if self.split else ())
        ]

    def _summary(self) -> Row:
        plain = "problem scheme engine verdict reason expected order order_y order_z guaranteed reference transient"
        row = {
            key: getattr(self, key)
            for key in [*plain.split(), "order_limit", "outside_theorem", "engine_error_measured"]
        }
        row |= {"mu": None if self.mu == math.inf else self.mu, "mu_any": self.mu == math.inf}
        row |= {key: getattr(self.split, key, None) for key in ("crossing", "taming_dominates")}
        return row | dict(zip(["c1", "c2", "misfit"], self.theorem or (None,) * 3, strict=True))

    def _level_rows(self) -> list[Row]:
        return with_observed_orders([vars(level) | {"on_floor": level.on_floor} for level in self.levels])


def fitted(evidence: Evidence) -> Row:
    """The fields of a `RateStudy` that are read off its errors."""
    fields: Row = {"guaranteed": evidence.guaranteed, "mu": evidence.mu, "split": evidence.split}
    fields |= {"transient": evidence.transient, "order_limit": evidence.limit}
    fields |= {"levels": evidence.levels, "outside_theorem": evidence.guarantee.outside_theorem}
    for part in ("_y", "_z"):
        if fit := evidence.series(part).clear.fit:
            fields[f"order{part}"] = fit.order
    if fit := evidence.errors.fit:
        fields |= fit.fields
        if evidence.mu and fit.interval and (form := fit_theorem(fit.window, evidence.mu))[2] <= _MOST_MISFIT:
            fields["theorem"] = form
    return fields


def fit_theorem(errors: Series, mu: float) -> tuple[float, float, float]:
    """C₁ ≥ 0 and C₂ ≥ 0 in ERR² ≈ C₁ h + C₂ h^μ, and the largest relative misfit in ERR.

    Where any μ will do, μ = 2 is taken: it is the order that smooth problems show.
    """
    from scipy.optimize import nnls

    terms = np.stack([errors.h, errors.h ** min(mu, 2.0)], axis=-1) / errors.errors[:, None] ** 2
    sizes = np.linalg.norm(terms, axis=0)
    constants = nnls(terms / sizes, np.ones(len(errors)))[0] / sizes
    return float(constants[0]), float(constants[1]), float(np.abs(np.sqrt(terms @ constants) - 1).max())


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
    expected = scheme.failures_expected_on(problem).get("Rate")
    chosen.require_accepted(problem, scheme)
    study = RateStudy(problem.name, scheme.name, chosen.name, Verdict.INCONCLUSIVE, "", expected)
    study = replace(study, extrema=extrema(problem, scheme, _STEPS_FOR_EXTREMA, chosen))
    try:
        study = replace(study, reference=describe_reference(problem, chosen))
        guarantee = guarantee or find_guarantee(problem, scheme, seed=seed or 0)
        # With uneven steps there is no one f^h, and so no PDE to split the error by.
        measured = MeasuredLevels(problem, scheme, chosen, planned, guarantee, split and grid.is_uniform, bool(claimed))
        evidence, judgement, claim = _judged(measured, claimed, budget)
    except NoReference as missing:
        claim = Claim(Verdict.INCONCLUSIVE, str(missing), None, None, *claimed) if claimed else None
        return with_definitions(replace(study, reason=str(missing), claim=claim), problem)
    trust = EngineTrust.of(chosen, problem)
    judgement, claim = trust.qualify(judgement, claim, evidence)
    study = replace(study, engine_error_measured=trust.is_measured)
    finest = evidence.levels[-1].steps
    warning = _overtamed(problem, scheme, finest, chosen) if judgement.verdict == Verdict.INCONCLUSIVE else None
    uneven = None if grid.is_uniform else "Orders are against the largest step; the theorem is stated for even steps."
    reason = " ".join(filter(None, [judgement.reason, warning, missed_jump(problem, scheme), uneven, passed_over]))
    study = replace(study, verdict=judgement.verdict, reason=reason, claim=claim and replace(claim, expected=expected))
    return with_definitions(replace(study, **fitted(evidence)), problem)


def _overtamed(problem: Problem, scheme: Scheme, steps: int, engine: Engine) -> str | None:
    """A short run gives the sizes of Y0 and Z0."""
    if (warning := overtamed(problem, scheme, steps)) or scheme.kind != "taming" or scheme.times:
        return warning
    run = run_once(problem, scheme, min(steps, 16), engine)
    return None if run.y0 is None or run.z0 is None else overtamed_at_start(problem, scheme, steps, run.y0, run.z0)


def _judged(
    measured: MeasuredLevels, claimed: Orders | None, budget: float
) -> tuple[Evidence, Judgement, Claim | None]:
    """Measure the planned levels, and double the finest while that could say more and fits the budget."""
    for count in track(measured.planned, "levels"):
        measured.add(count)
    if budget:
        measured.look_beyond()
    spent = 0.0
    while True:
        judgement = judge(evidence := measured.evidence())
        claim = judge_claimed(claimed, evidence, judgement) if claimed else None
        claim_is_open = claim is not None and claim.unsettled
        wanted = claim_is_open or (judgement.unsettled and not evidence.levels[-1].on_floor)
        finer = 2 * evidence.levels[-1].steps
        spent += measured.engine.work(measured.problem, measured.scheme, finer)
        # After a pass, finer levels only sharpen the order.
        allowed = 0.25 * budget if judgement.verdict == Verdict.PASS and not claim_is_open else budget
        if not wanted or spent > allowed or finer > (MAX_STEPS if measured.problem.d == 1 else 1024):
            return evidence, judgement, claim
        measured.add(finer)


def extrema(problem: Problem, scheme: Scheme, steps: int, engine: Engine) -> list[Row]:
    """The least and greatest Y, which show whether a scheme keeps signs and bounds, back to where the run stops."""
    case = {"problem": problem.name, "scheme": scheme.name, "engine": engine.name, "steps": steps}
    rows, grid = [], scheme.time_grid(problem)
    with single_threaded_blas(), suppress(Explosion, NoUniqueRootError):
        run = engine.start(problem, scheme, steps)
        for current in march(run):
            least, greatest = run.span(current)
            rows.append(case | {"t": float(grid.at(current.index / steps)), "minimum": least, "maximum": greatest})
    return rows
