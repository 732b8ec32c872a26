"""Section 6 of the paper, run again."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from harness import files
from harness.model.loading import load_problem, load_scheme
from harness.progress import track
from harness.reports.plots.paper import draw
from harness.reports.tables.formats import csv_table
from harness.results import Result
from harness.schema import Row
from harness.solving.reference.solution import Reference, find_reference
from harness.solving.regression.settings import Regression
from harness.solving.solve import replica
from harness.studies.convergence.extrema import extrema
from harness.studies.paper import convergence
from harness.workflows import paper_claims

_PEER, _PROJECTIONS, _DAMPED = "implicit", ("inner", "outer"), "multiplicative-d"
_RICH_BASIS, _POOR_BASIS = 30, 4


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
    """Run both experiments at the paper's size, or at a small one, and write figures and tables to `out`."""
    finest, paths, seeds, rounds = (128, 20_000, 2, 3) if quick else (2048, 100_000, 8, 5)
    engine = Regression(paths, basis=10, seed=seed)
    files.require_writable(Path(out) / "claims.csv")
    schemes = [load_scheme(name) for name in (_PEER, *_PROJECTIONS, _DAMPED)]
    cubic, quadratic = load_problem("cubic"), load_problem("quadratic")
    reference = find_reference(cubic)
    assert isinstance(reference, Reference)
    levels = [2**k for k in range(2, finest.bit_length())]
    errors = convergence(cubic, reference, schemes, schemes[:2], levels, engine, rounds)
    bounds = []
    runs = list(itertools.product((_RICH_BASIS, _POOR_BASIS), schemes, range(seeds)))
    for basis, scheme, number in track(runs, "positivity"):
        settings = replica(Regression(paths // 2, basis, seed=seed), number)
        bounds += [row | {"basis": basis, "seed": number} for row in extrema(quadratic, scheme, 10, settings)]
    found = [
        *paper_claims.on_convergence(errors, _PEER, _PROJECTIONS, _DAMPED),
        *paper_claims.on_bounds(bounds, _RICH_BASIS, _POOR_BASIS),
    ]
    tables = {"claims": found, "convergence": errors, "extrema": bounds}
    written = [files.write(Path(out) / f"{name}.csv", csv_table(rows).encode()) for name, rows in tables.items()]
    return Reproduction(found, errors, bounds, [*draw(errors, bounds, Path(out)), *written])
