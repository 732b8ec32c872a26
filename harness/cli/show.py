"""Results as text for a terminal. Users' text is never read as markup."""

import shutil
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from harness.reports.text import number, one_line, printable
from harness.results import Row

if TYPE_CHECKING:
    from harness import CheckReport, CostStudy, RateStudy, Solution, Sweep, Verification
    from harness.reports.page import Report
    from harness.workflows.contents import Contents
    from harness.workflows.reproduce import Reproduction

_COLOURS = {"pass": "green", "fail": "bold red", "exploded": "bold red", "inconclusive": "yellow"}
_WIDTH_IN_A_FILE = 130
_SHORT = 26  # a column no wider than this is never wrapped


def text(message: object) -> None:
    print(printable(message))


def table(title: str, rows: Sequence[Row], columns: Iterable[str] | Mapping[str, str]) -> None:
    """The `columns` that hold anything. A mapping gives their headings."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    headings = columns if isinstance(columns, Mapping) else {key: key.replace("_", " ") for key in columns}
    cells = {key: [_cell(row.get(key)) for row in rows] for key in headings}
    cells = {key: column for key, column in cells.items() if any(column)}
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    needed = 0
    for key, column in cells.items():
        numeric = all(type(row.get(key)) in (int, float, type(None)) for row in rows)
        longest = max(map(len, [*column, headings[key]]))
        grid.add_column(
            headings[key], justify="right" if numeric else "left", no_wrap=longest <= _SHORT, overflow="fold"
        )
        needed += min(longest, _SHORT) + 2
    for line in zip(*cells.values(), strict=True):
        grid.add_row(*(Text(cell, _COLOURS.get(cell, "")) for cell in line))
    # On a narrow terminal, long lines are better than cropped numbers.
    width = max(shutil.get_terminal_size((_WIDTH_IN_A_FILE, 0)).columns, needed)
    if cells:
        Console(width=width).print(Text(one_line(title), "bold"), grid, "")


def contents(found: "Contents") -> None:
    for title, rows in found.to_dict().items():
        listed = [
            row | {"parameters": ", ".join(f"{key}={value}" for key, value in row.get("parameters", {}).items())}
            for row in rows
        ]
        table(title.capitalize(), listed, ["name", "parameters", "description"])


def solution(found: "Solution") -> None:
    text(f"{found.scheme} on {found.problem}, N = {found.steps}, {found.engine} engine")
    row = found.to_dict()
    names = {"y0": "Y0", "z0": "Z0", "y0_standard_error": "standard error", "y0_error": "error estimate"}
    for key, name in (names | {"rank": "rank", "condition": "condition"}).items():
        if row[key] is not None:
            text(f"  {name} = {number(_bare(row[key]), 8 if key in ('y0', 'z0') else 3)}")
    text(f"  {found.reason}\n" if found.reason else "")


def checks(found: "CheckReport") -> None:
    rows = []
    for row in found.tables()["checks"]:
        facts = [f"{key} {number(row[key])}" for key in ("constant", "exponent", "limit") if row[key] is not None]
        facts += [f"searched {row['searched']}"] if row["searched"] else []
        detail = f" [{'; '.join(facts)}]" if facts else ""
        rows.append({"check": row["name"], "verdict": _standing(row), "reason": row["reason"] + detail})
    table(f"{found.scheme} on {found.problem}", rows, rows[0].keys())
    # Later failures tend to follow from the first. --json has them all.
    _counterexamples(found, found.failed[:2] or [row.name for row in found.checks if row.failed and not row.note][:1])
    text(f"{found.guarantee.reason}\nA pass means that no counterexample was found in the range searched.\n")


def rates(study: "RateStudy") -> None:
    rows = study.tables()["levels"]
    for row in rows:
        left_out = f"on the {row['floor_name']} floor" if row["on_floor"] else ""
        row["used"] = row["status"] if row["reason"] else "fitted" if row["fitted"] else left_out
    errors = {"error": "ERR", "local_order": "order", "error_y": "Y part", "local_order_y": "order"}
    rest = {"error_z": "Z part", "error_y0": "in Y0", "floor": "floor", "used": ""}
    table(f"{study.scheme} on {study.problem}, {study.engine} engine", rows, {"steps": "N"} | errors | rest)
    _why_stopped(rows)
    text(f"{_standing(vars(study))}: {study.reason}")
    if study.order_y is not None:
        text(f"The order of Y alone is {study.order_y:.2f}.")
    if study.theorem and study.mu:
        first, second, misfit = study.theorem
        text(f"ERR² ≈ {first:.3g} h + {second:.3g} h^{min(study.mu, 2):.2g}, within {misfit:.0%} in ERR.")
    text(f"Measured against {study.reference}.\n" if study.reference else "")


def costs(study: "CostStudy") -> None:
    rows = [
        row
        | {"spread": row["seconds"] and f"±{(row['seconds_high'] - row['seconds_low']) / 2 / row['seconds']:.0%}"}
        | {"pareto": "front" if row["pareto"] else row["status"] * bool(row["reason"])}
        for row in study.costs
    ]
    columns = {key: key for key in ("scheme", "steps", "paths", "basis", "error", "seconds", "spread")}
    columns |= {"driver_evaluations": "f values", "newton_iterations": "Newton", "pareto": ""}
    for problem in dict.fromkeys(row["problem"] for row in rows):
        of_problem = [row for row in rows if row["problem"] == problem]
        table(f"Cost on {problem}", of_problem, columns)
        _why_stopped(of_problem)
    _time_to_tolerance(study.tolerances)


def verification(result: "Verification") -> None:
    rows, reasons = [], []
    for found, study in zip(result.checks, result.rates, strict=True):
        declared = [row.name for row in found.checks if row.failed and row.expected and not row.note]
        assumptions = "fail" if found.failed else "inconclusive" if found.inconclusive else "pass"
        rows.append(
            vars(study)
            | {"assumptions": "fail, as declared" if declared and not found.failed else assumptions}
            | {"which": ", ".join(found.failed or declared or found.inconclusive), "rate": _standing(vars(study))}
        )
        if study.verdict != "pass" and study.expected is None:
            reasons.append(f"The rate of {study.scheme} on {study.problem}: {study.reason}\n")
        _counterexamples(found, found.failed[:1])
    _time_to_tolerance(result.run.rows("tolerances"))
    table("Verdicts", rows, ["problem", "scheme", "assumptions", "which", "rate", "order", "guaranteed"])
    for reason in reasons:
        text(reason)
    text(f"{result.report.headline}.\nReport: {result.report.page}\nRun: {result.run_file}")


def sweep(result: "Sweep") -> None:
    columns = ["problem", "scheme", "steps", "seed", "status", "y0", "error", "seconds", "reason"]
    rows = [row | {"y0": number(_bare(row["y0"]), 6)} for row in result.cells]
    table(f"{len(rows)} cells, {result.resumed} of them from an earlier sweep", rows, columns)


def report(written: "Report") -> None:
    others = f", and {len(written.files) - 1} more files beside it" if len(written.files) > 1 else ""
    text(f"{written.headline}.\nReport: {written.page}{others}")


def reproduction(result: "Reproduction") -> None:
    columns = {"scheme": "scheme", "steps": "N", "error_proxy": "against the proxy", "error_true": "true error"}
    table("Convergence on cubic", result.convergence, columns | {"seconds": "seconds"})
    table("The paper's claims", result.claims, ["claim", "verdict", "measured"])
    text(f"Figures and tables: {result.files[0].parent}")


def _time_to_tolerance(tolerances: Sequence[Row]) -> None:
    for problem in dict.fromkeys(row["problem"] for row in tolerances):
        by_scheme: dict[str, Row] = {}
        for row in tolerances:
            if row["problem"] == problem:
                seconds = by_scheme.setdefault(row["scheme"], {"scheme": row["scheme"]})
                seconds[f"{row['tolerance']:g}"] = row["seconds"] or "not reached"
        rows = list(by_scheme.values())
        table(f"Seconds to reach an error, on {problem}", rows, rows[0].keys())
    if any(row["seconds"] is None for row in tolerances):
        text("An error that is not reached needs more steps or paths than were timed.\n")


def _why_stopped(rows: Sequence[Row]) -> None:
    for row in rows:
        if row["reason"]:
            text(f"{row['scheme']}, N = {row['steps']}: {row['reason']}")


def _counterexamples(found: "CheckReport", names: Sequence[str]) -> None:
    for name in names:
        text(f"{found.scheme} on {found.problem}, {found[name]}\n")


def _standing(row: Mapping[str, Any]) -> str:
    if row["verdict"] != "fail":
        return str(row["verdict"])
    return "fail (a note)" if row.get("note") else "fail, as declared" if row["expected"] else "fail"


def _bare(value: Any) -> Any:
    """A list of one number as that number."""
    return _bare(value[0]) if isinstance(value, list) and len(value) == 1 else value


def _cell(value: Any) -> str:
    return f"{value:,}" if type(value) is int else one_line(number(value))
