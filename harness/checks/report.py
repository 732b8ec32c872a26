"""Every result for one scheme on one problem, as objects, as JSON and as tables."""

import math
import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from harness import files
from harness.checks.guarantee import Guarantee
from harness.checks.statements.outcome import CheckResult
from harness.encoding import json_fields
from harness.errors import unknown
from harness.results import Result, Verdict
from harness.schema import Row

if TYPE_CHECKING:
    import pandas as pd

# File systems allow about 255 bytes in a name, which must also hold a check and an obligation.
_LONGEST_STEM = 120


@dataclass(frozen=True, eq=False)
class CheckReport(Result):
    """What `check` found. ``report["TGrowth"]`` is the result of one check.

    Attributes
    ----------
    problem, scheme : str
        Their names.
    checks : list of CheckResult
        One for each check.
    guarantee : Guarantee
        Whether the convergence theorem applies.

    Examples
    --------
    >>> report = harness.check("borrowing-call", "implicit")
    >>> report.failed, report["Mon"].passed
    ([], True)
    """

    problem: str
    scheme: str
    checks: list[CheckResult]
    guarantee: Guarantee

    _TABLES = ("checks", "constants", "stability")

    def __getitem__(self, name: str) -> CheckResult:
        for result in self.checks:
            if result.name == name:
                return result
        raise unknown("check", str(name), [result.name for result in self.checks])

    @property
    def failed(self) -> list[str]:
        """The checks that fail, other than notes and declared failures."""
        failures = [result for result in self.checks if result.failed and not result.note]
        return [result.name for result in failures if result.expected is None]

    @property
    def scheme_failed(self) -> list[str]:
        """Those of `failed` that are the scheme's own fault."""
        return [name for name in self.failed if self[name].blame == "scheme"]

    @property
    def outside_theorem(self) -> str | None:
        """Why the theorem does not cover the problem, if it does not."""
        return self.guarantee.outside_theorem

    @property
    def inconclusive(self) -> list[str]:
        """The checks that could not be decided, other than notes."""
        return [result.name for result in self.checks if result.verdict == Verdict.INCONCLUSIVE and not result.note]

    def _json(self) -> Row:
        """The report's fields. JSON has no infinity, so an infinite μ is written as "any"."""
        guarantee = json_fields(self.guarantee)
        if guarantee["mu"] == math.inf:
            guarantee["mu"] = "any"
        return json_fields(self) | {"guarantee": guarantee}

    def _rows(self, table: str) -> Sequence[Any]:
        """The rows of the checks, of each constant at each h, or of the points on the stable region's edge."""
        if table == "checks":
            return self.checks
        if table == "stability":
            return [{"a_h": a_h, "b_root_h": b_root_h} for check in self.checks for a_h, b_root_h in check.region]
        rows = []
        for check in self.checks:
            for curve in check.curves:
                constant = {"check": check.name, "symbol": curve.symbol}
                for h, value, limit in zip(curve.h, curve.values, curve.allowance, strict=True):
                    rows.append(constant | {"h": h, "value": value, "limit": limit, "declared": curve.is_declared})
        return rows

    def write_proofs(self, folder: files.PathLike) -> list[Path]:
        """Write each proof obligation to `folder` as an SMT-LIB file, which must be `unsat`, and give the paths."""
        stem = _file_stem(f"{self.scheme}-{self.problem}")
        paths = []
        for result in self.checks:
            for name, script in result.obligations:
                path = Path(folder) / f"{stem}-{result.name}-{name}.smt2"
                paths.append(files.write(path, script.encode()))
        return paths

    def to_frame(self) -> "pd.DataFrame":
        """One row a check, without the counterexamples."""
        return super().to_frame().drop(columns="counterexample")


def _file_stem(name: str) -> str:
    """The name in a form that any file system takes. If that changes it, a digest keeps it apart from similar ones."""
    safe = re.sub(r"[^A-Za-z0-9.=-]+", "_", name)
    stem = safe[:_LONGEST_STEM].lstrip(".")
    if stem == name:
        return stem
    return f"{stem}-{zlib.crc32(name.encode()):08x}"
