"""Section 6 of the paper, run again, with its claims set against the measurements."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from harness import files
from harness.model.loading import load_problem, load_scheme
from harness.progress import track
from harness.reports.plots.paper import draw
from harness.reports.tables.formats import csv_table
from harness.results import Result, Verdict
from harness.schema import PEER, Row, grouped
from harness.series import Series
from harness.solving.engines import path_engine
from harness.solving.reference.solution import Reference, find_reference
from harness.studies.convergence.rates import extrema
from harness.studies.cost.pareto import front, seconds_to_reach
from harness.studies.paper import convergence

_PROJECTIONS, _DAMPED = ("inner", "outer"), "multiplicative-d"
_RICH_BASIS, _POOR_BASIS = 30, 4
_COMPARABLE = 3.0  # errors within this factor
_CLEARLY = 0.9  # a time below this share of another is less, beyond timing noise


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
    finest, paths, seeds, rounds = (128, 20_000, 2, 3) if quick else (2048, 100_000, 8, 5)
    files.require_writable(Path(out) / "claims.csv")
    schemes = [load_scheme(name) for name in (PEER, *_PROJECTIONS, _DAMPED)]
    cubic, quadratic = load_problem("cubic"), load_problem("quadratic")
    engine = path_engine(cubic, seed, paths, basis=10)
    reference = find_reference(cubic)
    assert isinstance(reference, Reference)
    levels = [2**k for k in range(2, finest.bit_length())]
    errors = convergence(cubic, reference, schemes, schemes[:2], levels, engine, rounds)
    bounds = []
    runs = list(itertools.product((_RICH_BASIS, _POOR_BASIS), schemes, range(seeds)))
    for basis, scheme, number in track(runs, "positivity"):
        settings = path_engine(quadratic, seed, paths // 2, basis).replica(number)
        bounds += [row | {"basis": basis, "seed": number} for row in extrema(quadratic, scheme, 10, settings)]
    found = [*_claims_on_convergence(errors), *_claims_on_bounds(bounds)]
    tables = {"claims": found, "convergence": errors, "extrema": bounds}
    written = [files.write(Path(out) / f"{name}.csv", csv_table(rows).encode()) for name, rows in tables.items()]
    return Reproduction(found, errors, bounds, [*draw(errors, bounds, Path(out)), *written])


def _claims_on_convergence(rows: Sequence[Row]) -> Iterator[Row]:
    """`rows` hold every scheme at the same levels, from coarse to fine."""
    of = {name: cases for (name,), cases in grouped(rows, ("scheme",)).items()}

    def ratios(name: str, column: str) -> list[float]:
        return [mine[column] / theirs[column] for mine, theirs in zip(of[name], of[PEER], strict=True)]

    for name in _PROJECTIONS:
        # At the finest level the peer is half of the proxy, so its error there means nothing.
        errors, times = ratios(name, "error_proxy")[:-1], ratios(name, "seconds")
        yield _claim(
            f"{name} has errors comparable to {PEER}'s",
            f"{min(errors):.2f} to {max(errors):.2f} times as large, against the proxy",
            Verdict.PASS if max(errors) <= _COMPARABLE else Verdict.FAIL,
        )
        typical = float(np.median(times))
        yield _claim(f"{name} takes less time a step", f"{typical:.2f} of {PEER}'s time", _less([typical]))
        yield _at_equal_error(name, of[name], of[PEER])
    orders = {name: _order(of[name]) for name in (_DAMPED, PEER)}
    yield _claim(
        f"{_DAMPED} converges more slowly",
        f"order {orders[_DAMPED]:.2f}, and {orders[PEER]:.2f} for {PEER}, against the proxy",
        Verdict.PASS if orders[_DAMPED] < 0.8 * orders[PEER] else Verdict.FAIL,
    )


def _claims_on_bounds(rows: Sequence[Row]) -> Iterator[Row]:
    """`rows` are extrema, from the horizon backwards, with the `basis` and the `seed` of their run."""
    runs = grouped(rows, ("basis", "scheme", "seed"))
    least = {key: min(row["minimum"] for row in run[1:]) for key, run in runs.items()}
    for basis, claim in [(_RICH_BASIS, "Y stays positive"), (_POOR_BASIS, "Y often turns negative")]:
        values = [value for key, value in least.items() if key[0] == basis]
        negative = sum(value < 0 for value in values)
        holds = not negative if basis == _RICH_BASIS else negative >= len(values) / 4
        yield _claim(
            f"with {basis} functions, {claim}",
            f"negative in {negative} of {len(values)} runs; the least Y before the horizon is {min(values):.3f}",
            Verdict.PASS if holds else Verdict.FAIL,
        )
    maxima = [[row["maximum"] for row in run] for key, run in runs.items() if key[0] == _RICH_BASIS]
    decaying = sum(bool((np.diff(run) < 0).all()) for run in maxima)
    yield _claim(
        "the maximum of Y decays at every step back in time",
        f"in {decaying} of {len(maxima)} runs",
        Verdict.PASS if decaying == len(maxima) else Verdict.FAIL,
    )


def _at_equal_error(name: str, mine: Sequence[Row], theirs: Sequence[Row]) -> Row:
    fronts = [front(cases, "error_true") for cases in (mine, theirs)]
    # Errors that both reach, and that are clear of the floor on which the regression stalls.
    loosest = min(best[0]["error_true"] for best in fronts)
    tightest = min(1.5 * max(best[-1]["error_true"] for best in fronts), loosest)
    shares = []
    for tolerance in np.geomspace(loosest, tightest, 9):
        own, other = (seconds_to_reach(best, tolerance * (1 + 1e-9), "error_true") for best in fronts)
        shares += [own / other] if own and other else []
    return _claim(
        f"{name} is cheaper at equal true error",
        f"{min(shares):.2f} to {max(shares):.2f} of {PEER}'s time, for errors from {loosest:.2g} to {tightest:.2g}",
        _less(shares),
    )


def _less(shares: Sequence[float]) -> Verdict:
    """Inconclusive where the times are level, or where it depends on the error wanted."""
    if max(shares) < 1 and np.median(shares) < _CLEARLY:
        return Verdict.PASS
    return Verdict.FAIL if min(shares) > 1 and np.median(shares) > 1 / _CLEARLY else Verdict.INCONCLUSIVE


def _order(cases: Sequence[Row]) -> float:
    """Without the two finest levels, which sit too near the proxy."""
    fit = Series.of((row["steps"], row["error_proxy"]) for row in cases[:-2]).fit
    assert fit is not None
    return fit.order


def _claim(claim: str, measured: str, verdict: Verdict) -> Row:
    return {"claim": claim, "verdict": verdict.value, "measured": measured}
