"""What `solve` prints."""

import math
from typing import TYPE_CHECKING

from harness.reports.text.escaping import number
from harness.views.blocks import Headline, View, bare

if TYPE_CHECKING:
    from harness import Array, Coupling, Solution

_MOST_DIGITS = 8
_SAMPLED_Z_DIGITS = 3  # Z0 has no standard error to be rounded by
_MOST_ENTRIES = 8  # a longer vector is summarised
_LEAST_MISS_SHOWN = 0.01  # it is shown in whole per cent


def solution(result: "Solution", verbose: bool) -> View:
    """Y0 and Z0 with all that is known of their errors, and then any warnings."""
    yield Headline(f"{result.scheme} on {result.problem}, N = {result.steps}, {result.engine} engine")
    figures = _figures(result, verbose)
    yield "\n".join(f"  {name} = {value}" for name, value in figures.items() if value)
    yield result.reason
    yield result.forward_reason
    if result.is_sampled and result.status == "ok" and result.y0_standard_error is None:
        yield "One run cannot tell the standard error here: use --replications."
    if result.not_compiled:
        yield f"The scheme was not compiled: {result.not_compiled}"


def _figures(result: "Solution", verbose: bool) -> dict[str, str]:
    """The text of each figure, by its name. It is empty for one that the run does not have."""
    z_digits = _MOST_DIGITS
    if result.is_sampled:
        z_digits = _SAMPLED_Z_DIGITS
    standard_error = _entries(result.y0_standard_error, digits=2)
    if standard_error:
        standard_error += " (it leaves out the time step and the basis)"

    figures = {
        "Y0": _y0(result),
        "Z0": _entries(result.z0, z_digits),
        "standard error": standard_error,
        "error estimate": number(result.y0_error),
        "corrected Y0": _corrected_y0(result),
        "stated Y0": _entries(result.y0_stated, _MOST_DIGITS),
        "stated Z0": _entries(result.z0_stated, z_digits),
        "error against the stated Y0": number(result.y0_distance),
    }
    if result.basis_miss is not None and result.basis_miss >= _LEAST_MISS_SHOWN:
        figures["share that the basis misses"] = f"{result.basis_miss:.0%}"
    if result.coupling is not None:
        figures["iterations of the coupling"] = _iterations(result.coupling)
    if verbose:
        figures["rank"] = number(result.rank)
        figures["condition"] = number(result.condition)
        if result.is_sampled and result.rank is None:
            figures["rank"] = figures["condition"] = "not measured"
    return figures


def _iterations(coupling: "Coupling") -> str:
    """Their number, with the contraction and the distance from the fixed point where those are known."""
    details = [str(coupling.iterations)]
    if coupling.contraction is not None:
        details.append(f"contraction {coupling.contraction:.2g}")
    if coupling.remaining is not None:
        details.append(f"about {coupling.remaining:.1g} from the fixed point")
    return ", ".join(details)


def _y0(result: "Solution") -> str:
    """Y0, with each component rounded by its standard error if it has one."""
    if result.y0 is None or result.y0_standard_error is None:
        return _entries(result.y0, _MOST_DIGITS)
    components = list(map(_rounded, result.y0.tolist(), result.y0_standard_error.tolist()))
    return number(components)


def _corrected_y0(result: "Solution") -> str:
    """What the residual test makes of Y0, with all its doubts. It is empty if that means little."""
    test = result.residual
    if test is None or not test.linearisation_holds:
        return ""
    components = [_rounded(value, test.doubt) for value in test.y0_corrected.tolist()]
    return f"{number(components)} ± {number(test.doubt, 2)} (from the residual on {test.paths:,} new paths)"


def _rounded(value: float, standard_error: float) -> str:
    """`value` down to the second digit of its standard error: 0.123456 ± 0.0021 is 0.1235."""
    if value == 0 or standard_error == 0:
        return number(value, _MOST_DIGITS)
    decimal_places = 1 - math.floor(math.log10(standard_error))
    digits_before_point = math.floor(math.log10(abs(value))) + 1
    significant_digits = digits_before_point + decimal_places
    if significant_digits <= _MOST_DIGITS and 0 <= decimal_places <= _MOST_DIGITS:
        return f"{value:z.{decimal_places}f}"  # "z" drops the sign of a negative value that rounds to zero
    return number(value, min(max(significant_digits, 1), _MOST_DIGITS))


def _entries(values: "Array | None", digits: int) -> str:
    """The entries of an array, or a summary if they are many. It is empty for None."""
    if values is None:
        return ""
    if values.size <= _MOST_ENTRIES:
        return number(bare(values.tolist()), digits)
    low = number(float(values.min()))
    high = number(float(values.max()))
    mean = number(float(values.mean()))
    norm = number(math.hypot(*values.flat))
    return f"{values.size} entries from {low} to {high}, with mean {mean} and norm {norm} (--json lists them)"
