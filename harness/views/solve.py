"""What `solve` prints."""

import math
from typing import TYPE_CHECKING

from harness.reports.text.escaping import number
from harness.views.blocks import Headline, View, bare

if TYPE_CHECKING:
    from harness import Array, Solution

_MOST_DIGITS = 8
_MOST_ENTRIES = 8


def solution(found: "Solution", verbose: bool) -> View:
    yield Headline(f"{found.scheme} on {found.problem}, N = {found.steps}, {found.engine} engine")
    z_digits = 3 if found.is_sampled else _MOST_DIGITS
    lines = {
        "Y0": _y0(found),
        "Z0": _entries(found.z0, z_digits),
        "standard error": _entries(found.y0_standard_error, 2),
        "error estimate": number(found.y0_error),
        "stated Y0": _entries(found.y0_stated, _MOST_DIGITS),
        "stated Z0": _entries(found.z0_stated, z_digits),
        "error against the stated Y0": number(found.y0_distance),
        "share that the basis misses": f"{found.basis_miss:.0%}" if (found.basis_miss or 0) >= 0.01 else "",
    }
    if verbose:
        lines |= {"rank": number(found.rank), "condition": number(found.condition)}
    if lines["standard error"]:
        lines["standard error"] += " (it leaves out the time step and the basis)"
    yield "\n".join(f"  {name} = {value}" for name, value in lines.items() if value)
    yield found.reason
    if found.is_sampled and found.status == "ok" and found.y0_standard_error is None:
        yield "One run cannot tell the standard error here: use --replications."
    yield found.not_compiled and f"The scheme was not compiled: {found.not_compiled}"


def _y0(found: "Solution") -> str:
    if found.y0 is None or found.y0_standard_error is None:
        return _entries(found.y0, _MOST_DIGITS)
    entries = list(map(_rounded, found.y0.tolist(), found.y0_standard_error.tolist()))
    return number(entries)


def _rounded(value: float, error: float) -> str:
    """Down to the second digit of the standard error."""
    if not (value and error):
        return number(value, _MOST_DIGITS)
    places = 1 - math.floor(math.log10(error))
    digits = math.floor(math.log10(abs(value))) + 1 + places
    if digits <= _MOST_DIGITS and 0 <= places <= _MOST_DIGITS:
        return f"{value:z.{places}f}"
    return number(value, min(max(digits, 1), _MOST_DIGITS))


def _entries(values: "Array | None", digits: int) -> str:
    if values is None:
        return ""
    if values.size <= _MOST_ENTRIES:
        return number(bare(values.tolist()), digits)
    low, high, mean, norm = (
        number(float(v), 3) for v in (values.min(), values.max(), values.mean(), math.hypot(*values.flat))
    )
    return f"{values.size} entries from {low} to {high}, with mean {mean} and norm {norm} (--json lists them)"
