"""Several outside solvers and the harness's own schemes, in one table and under one norm."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from harness.encoding import NOT_IN_JSON, plain
from harness.errors import InputError
from harness.model.loading import ProblemLike, SchemeLike, load_schemes
from harness.results import Result, Verdict
from harness.schema import Row, frame, grouped_by
from harness.solving.engines import EngineLike
from harness.solving.reference.true_values import NoTrueValues
from harness.studies.auditing.audit import DEFAULT_NAME
from harness.studies.auditing.equation import Equation, Numbers, read_equation
from harness.studies.auditing.judging import judge, measure_together
from harness.studies.auditing.measurements import Measurements, errors_of_one_run
from harness.studies.auditing.norms import Norm, read_norm
from harness.studies.auditing.own_schemes import OwnScheme
from harness.studies.auditing.result import Audit
from harness.studies.auditing.runs import SolverOutput
from harness.studies.auditing.solver import Schedule, Solver
from harness.studies.auditing.sources import TableFormat, as_solver, plan_runs, read_table, run_solver
from harness.studies.convergence.claim import OrderLike, Orders, read_orders
from harness.studies.convergence.judgement import worst
from harness.studies.cost import pareto

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class SolverComparison(Result):
    """The result of `compare_solvers`. `plot()` draws the error against the time.

    Attributes
    ----------
    problem, norm, reference : str
        The problem's name, which error is compared, and what it is measured against.
    audits : dict
        The `Audit` of each solver and scheme, by name.
    schemes : list of str
        Those names that are the harness's own schemes. They are yardsticks, and do not count for the verdict.
    verdict : Verdict
        The worst of the outside solvers' verdicts.
    errors : list of dict
        For each solver and N, the `error` of one run and its `seconds`. `to_frame()` gives these.
    tolerances : list of dict
        The time that each takes to reach each error.

    Examples
    --------
    >>> mine = harness.solver(lambda problem, steps, seed: 0.5 / steps, name="mine")
    >>> compared = harness.compare_solvers([mine], "cubic", schemes=["implicit"], steps=[4, 8, 16])
    >>> compared.norm, list(compared.audits)
    ('error in Y0', ['mine', 'implicit'])
    """

    problem: str
    norm: str
    reference: str
    audits: Mapping[str, Audit] = field(repr=False)
    schemes: Sequence[str]
    errors: Sequence[Row] = field(repr=False)
    definitions: Mapping[str, Any] = field(default_factory=dict, repr=False, metadata=NOT_IN_JSON)

    _TABLES = Audit._TABLES
    _PLOTTED = ("costs",)

    @property
    def verdict(self) -> Verdict:
        return worst(*(audit.verdict for audit in self._of_outside_solvers))

    @property
    def failed(self) -> bool:
        """Whether the audit of an outside solver failed."""
        return any(audit.failed for audit in self._of_outside_solvers)

    @property
    def tolerances(self) -> list[Row]:
        costs = [row for audit in self.audits.values() for row in audit.costs]
        return pareto.time_to_tolerances(costs, _common_tolerances(costs))

    @property
    def settings(self) -> dict[str, str]:
        """What tells the gate whether two comparisons drew the same random numbers."""
        seeds = [f"{name}: {audit.settings['seeds']}" for name, audit in self.audits.items() if audit.settings]
        if not seeds:
            return {}
        return {"seeds": "; ".join(seeds)}

    @property
    def _of_outside_solvers(self) -> list[Audit]:
        return [audit for name, audit in self.audits.items() if name not in self.schemes]

    def tables(self) -> dict[str, list[Row]]:
        """The rows of all the audits, with the same tolerances for each."""
        tables: dict[str, list[Row]] = {}
        for audit in self.audits.values():
            for table, rows in audit.tables().items():
                tables.setdefault(table, []).extend(rows)
        return tables | {"tolerances": plain(self.tolerances)}

    def to_frame(self) -> "pd.DataFrame":
        """The table `errors` as a pandas frame."""
        return frame("", plain(self.errors))

    def _json(self) -> Row:
        audits = {name: audit._json() for name, audit in self.audits.items()}
        return {**super()._json(), "audits": audits, "verdict": self.verdict, "tolerances": self.tolerances}


@dataclass(frozen=True)
class _Entrant:
    """One solver or scheme, after its runs."""

    name: str
    output: SolverOutput
    claimed: Orders | None = None


def compare_solvers(
    solvers: Iterable[Any] | Mapping[str, Any],
    problem: ProblemLike | None = None,
    *,
    schemes: SchemeLike | Iterable[SchemeLike] = (),
    norm: str = "y0",
    order: OrderLike = None,
    steps: Iterable[int] | None = None,
    seeds: Iterable[int] | None = None,
    engine: EngineLike = None,
    paths: int | None = None,
    basis: int | None = None,
    decimal: str | None = None,
    columns: Mapping[str, str] | None = None,
    true_y0: Numbers | None = None,
    true_z0: Numbers | None = None,
    accuracy: Numbers | None = None,
    horizon: float | None = None,
) -> SolverComparison:
    """Audit several outside solvers, and set their errors and costs beside each other and beside our own schemes.

    Parameters
    ----------
    solvers : list or dict
        Tables and solver functions, as `audit` takes them. The keys of a dict are their names.
    problem : Problem or str, optional
        The problem that all of them solved.
    schemes : list, optional
        Schemes to run on it, with the same `steps` and `seeds` as the functions.
    norm : {"y0", "path", "residual"}
        The error that is compared. The last two need functions y(t, x) from every solver.
    engine, paths, basis
        For the schemes, as in `solve`.
    order, steps, seeds, decimal, columns, true_y0, true_z0, accuracy, horizon
        As in `audit`. An order is claimed for the outside solvers only.

    Returns
    -------
    SolverComparison
        Each one's audit, and one table of errors and times.

    Examples
    --------
    >>> first = harness.solver(lambda problem, steps, seed: 1 + 1 / steps)
    >>> biased = harness.solver(lambda problem, steps, seed: 1.1 + 1 / steps)
    >>> compared = harness.compare_solvers({"first": first, "biased": biased}, true_y0=1, accuracy=0)
    >>> {name: str(audit.verdict) for name, audit in compared.audits.items()}
    {'first': 'pass', 'biased': 'fail'}
    """
    claimed = read_orders(order)
    chosen_norm = read_norm(norm)
    equation = read_equation(problem, true_y0, true_z0, accuracy, horizon)
    sources = _named_sources(solvers)
    is_function = [isinstance(source, Solver) for _, source in sources]
    own = _own_schemes(schemes, equation, chosen_norm, engine, paths=paths, basis=basis)
    written = TableFormat.of(decimal, columns, has_tables=not all(is_function))
    schedule = plan_runs(equation, steps, seeds, chosen_norm, has_functions=any(is_function) or bool(own))

    entrants = _run_outside_solvers(sources, schedule, written, claimed, chosen_norm)
    _require_one_norm(entrants, has_schemes=bool(own))
    for scheme in own:
        entrants.append(_Entrant(scheme.scheme.name, schedule.run(scheme.attempt, scheme.scheme.name)))

    audits: dict[str, Audit] = {}
    errors: list[Row] = []
    measurements = measure_together([entrant.output for entrant in entrants], equation)
    for entrant, measured in zip(entrants, measurements, strict=True):
        name = _unused_name(entrant.name, audits)
        audits[name] = judge(entrant.output, measured, name, entrant.claimed, chosen_norm)
        errors += _error_rows(audits[name], measured, chosen_norm)
    first = next(iter(audits.values()))
    scheme_names = list(audits)[len(sources) :]
    return SolverComparison(
        equation.name, first.norm, first.reference, audits, scheme_names, errors, equation.definitions(chosen_norm)
    )


def _named_sources(solvers: Any) -> list[tuple[str | None, Any]]:
    """Each table or solver function, after the name that the user gives it, if any."""
    named: list[tuple[str | None, Any]]
    if isinstance(solvers, Mapping):
        named = [(str(name), source) for name, source in solvers.items()]
    elif isinstance(solvers, Iterable) and not isinstance(solvers, str) and not hasattr(solvers, "to_csv"):
        named = [(None, source) for source in solvers]
    else:
        named = [(None, solvers)]
    if not named:
        raise InputError("at least one outside solver is needed. To compare schemes alone, use bench.")
    return [(name, as_solver(source) or source) for name, source in named]


def _own_schemes(
    schemes: Any, equation: Equation, norm: Norm, engine: EngineLike, **settings: int | None
) -> list[OwnScheme]:
    if not schemes:
        if any(setting is not None for setting in (engine, *settings.values())):
            raise InputError("an engine and its settings are for the schemes of a comparison. Give --scheme.")
        return []
    if equation.problem is None:
        raise InputError("a scheme needs --problem to run on.")
    gives_functions = norm is not Norm.Y0 or isinstance(equation.truth, NoTrueValues)
    return [
        OwnScheme.on_engine(equation.problem, scheme, engine, gives_functions, **settings)
        for scheme in load_schemes(schemes)
    ]


def _run_outside_solvers(
    sources: Sequence[tuple[str | None, Any]],
    schedule: Schedule,
    written: TableFormat,
    claimed: Orders | None,
    norm: Norm,
) -> list[_Entrant]:
    """The runs of each source, in the order given. Tables are read first, so that a mistake in one shows early."""
    entrants = {}
    tables_first = sorted(enumerate(sources), key=lambda numbered: isinstance(numbered[1][1], Solver))
    for position, (given_name, source) in tables_first:
        if isinstance(source, Solver):
            output = run_solver(source, schedule, needs_truth=False)
            entrant = _Entrant(given_name or source.name, output, claimed or source.order)
        else:
            output = read_table(source, schedule.equation, written)
            entrant = _Entrant(given_name or output.name or _name_of_table(source), output, claimed)
        norm.require_measurable(output, entrant.name)
        entrants[position] = entrant
    return [entrants[position] for position in sorted(entrants)]


def _name_of_table(table: Any) -> str:
    if isinstance(table, str | os.PathLike):
        return Path(table).stem
    return DEFAULT_NAME


def _require_one_norm(entrants: Sequence[_Entrant], has_schemes: bool) -> None:
    """Refuse to set a table of errors alone beside solvers that give values, since its errors may be in any norm."""
    errors_alone = [entrant.name for entrant in entrants if entrant.output.errors_alone]
    if errors_alone and (has_schemes or len(errors_alone) < len(entrants)):
        raise InputError(
            f"{errors_alone[0]} gives errors alone, whose norm and reference are not known, so they cannot be set "
            "beside those of the others. Give its values of Y0."
        )


def _unused_name(name: str, taken: Mapping[str, Any]) -> str:
    """The name, with a count after it if it is taken, as in "mine (2)"."""
    unused = name
    count = 1
    while unused in taken:
        count += 1
        unused = f"{name} ({count})"
    return unused


def _error_rows(audit: Audit, measured: Measurements, norm: Norm) -> list[Row]:
    errors = errors_of_one_run(measured, norm)
    rows = []
    for level in audit.levels:
        case = {"scheme": audit.scheme, "steps": level["steps"], "status": level["status"], "norm": audit.norm}
        rows.append(case | {"error": errors.get(level["steps"]), "seconds": level["seconds"]})
    return rows


def _common_tolerances(costs: Sequence[Row]) -> list[float]:
    """For each solver, the smallest round number that it reaches. Then every solver has a time in the table."""
    least_errors = [min(row["error"] for row in own) for own in grouped_by(costs, "scheme").values()]
    tolerances = {pareto.round_numbers(error, error)[-1] for error in least_errors if error > 0}
    return sorted(tolerances, reverse=True)
