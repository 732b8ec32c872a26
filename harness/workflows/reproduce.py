"""Section 6 of the paper, run again, with its claims set against the measurements."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from harness import files
from harness.model.loading import load_problem, load_scheme
from harness.model.schemes.scheme import Scheme
from harness.progress import track
from harness.reports.plots.paper import draw
from harness.reports.tables.formats import csv_table
from harness.reports.tables.table import Table
from harness.results import Result
from harness.schema import PEER, Row
from harness.solving.engines import path_engine
from harness.solving.reference.solution import Reference, find_reference
from harness.studies.convergence.rates import extrema
from harness.studies.paper import convergence
from harness.workflows import paper_claims
from harness.workflows.paper_claims import DAMPED, POOR_BASIS, PROJECTIONS, RICH_BASIS


class _Effort(NamedTuple):
    """How large the experiments are."""

    most_steps: int
    paths: int
    seeds: int  # of the experiment on bounds
    timing_rounds: int


_AS_IN_THE_PAPER = _Effort(most_steps=2048, paths=100_000, seeds=8, timing_rounds=5)
_QUICK = _Effort(most_steps=128, paths=20_000, seeds=2, timing_rounds=3)
_BASIS_FOR_CONVERGENCE = 10
_STEPS_FOR_BOUNDS = 10


@dataclass(frozen=True)
class Reproduction(Result):
    """The paper's claims with a verdict each, the measurements behind them, and the files written."""

    claims: Sequence[Row]
    convergence: Sequence[Row] = field(repr=False)
    extrema: Sequence[Row] = field(repr=False)
    files: Sequence[Path]

    def _frame_rows(self) -> Sequence[Row]:
        return self.claims


def reproduce(out: files.PathLike = "reports/paper", *, quick: bool = False, seed: int = 0) -> Reproduction:
    """Run the two experiments of the paper's section 6, and judge its claims.

    Parameters
    ----------
    out
        The folder for the figures and tables.
    quick
        Take seconds, on fewer steps and paths than the paper's.
    seed
        Of the paths.

    Returns
    -------
    Reproduction
        Its `claims` each have a verdict.

    Examples
    --------
    >>> harness.reproduce("paper", quick=True).claims[0]["verdict"]
    'pass'
    """
    effort = _QUICK if quick else _AS_IN_THE_PAPER
    folder = Path(out)
    files.require_writable(folder / "claims.csv")
    schemes = [load_scheme(name) for name in (PEER, *PROJECTIONS, DAMPED)]

    errors = _convergence_experiment(schemes, effort, seed)
    bounds = _bounds_experiment(schemes, effort, seed)
    claims = [*paper_claims.on_convergence(errors), *paper_claims.on_bounds(bounds)]

    table_files = []
    for name, rows in {"claims": claims, "convergence": errors, "extrema": bounds}.items():
        table_files.append(files.write(folder / f"{name}.csv", csv_table(Table.of(rows)).encode()))
    figure_files = draw(errors, bounds, folder)
    return Reproduction(claims, errors, bounds, [*figure_files, *table_files])


def _convergence_experiment(schemes: Sequence[Scheme], effort: _Effort, seed: int) -> list[Row]:
    """The errors and times of each scheme on `cubic`, at N = 4, 8, 16 and so on.

    The paper's proxy for the solution is made from the first two schemes, at the finest level.
    """
    cubic = load_problem("cubic")
    engine = path_engine(cubic, seed, effort.paths, basis=_BASIS_FOR_CONVERGENCE)
    reference = find_reference(cubic)
    assert isinstance(reference, Reference)
    levels = [2**power for power in range(2, effort.most_steps.bit_length())]
    return convergence(cubic, reference, schemes, schemes[:2], levels, engine, effort.timing_rounds)


def _bounds_experiment(schemes: Sequence[Scheme], effort: _Effort, seed: int) -> list[Row]:
    """The extrema of Y at each time on `quadratic`, for each scheme, with a rich and a poor basis and several seeds."""
    quadratic = load_problem("quadratic")
    runs = list(itertools.product((RICH_BASIS, POOR_BASIS), schemes, range(effort.seeds)))
    rows = []
    for basis, scheme, replica in track(runs, "positivity"):
        engine = path_engine(quadratic, seed, effort.paths // 2, basis).replica(replica)
        for row in extrema(quadratic, scheme, _STEPS_FOR_BOUNDS, engine):
            rows.append(row | {"basis": basis, "seed": replica})
    return rows
