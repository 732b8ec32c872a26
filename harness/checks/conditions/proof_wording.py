"""What has been proved, in words: the inequality with its numbers filled in, and the inputs for which it holds."""

import math
import re
from collections.abc import Sequence

from harness.checks.proof.obligations import Bound
from harness.checks.search.counterexamples import statement
from harness.checks.statements.inequality import Inequality
from harness.checks.statements.scheme_on_problem import SchemeOnProblem

_FRACTIONS = {"1/2": "½", "1/3": "⅓", "2/3": "⅔", "1/4": "¼", "3/4": "¾"}


def proved_statement(case: SchemeOnProblem, inequality: Inequality, tamed: bool, bound: Bound) -> str:
    """Such as "‖f^h‖ ≤ 2 h^−½ (1 + ‖y‖) for all y and all h ≤ 1"."""
    if tamed:
        text = statement(inequality, 1.0)  # any step will do: it only makes the driver read f^h
    else:
        text = statement(inequality, None)
    if inequality.symbol:
        text = text.replace(f"{inequality.symbol} ", f"{constant_text(bound)} ")
        text = text.replace("≤ 1 ", "≤ ")
    if bound.degree > 1:
        text += f"^{bound.degree}"
    text = _with_degree(text, case.degree)
    # Terms with a factor of zero are dropped.
    text = re.sub(r"≤ 0 .*", "≤ 0", text)
    text = text.replace(" + 0 ‖z‖", "")
    second_inputs = re.findall(r"[tyz]2", text)
    return f"{text} {for_all(case, tamed, ['y', *second_inputs])}"


def _with_degree(text: str, m: int) -> str:
    """Replace each exponent that is written with m by its value, and leave out an exponent of 1."""
    exponents = {"^(2m+4)": 2 * m + 4, "^(m−1)": m - 1, "^m": m}
    for written, value in exponents.items():
        if value == 1:
            text = text.replace(written, "")
        else:
            text = text.replace(written, f"^{value}")
    return text


def constant_text(bound: Bound) -> str:
    """A bound's constant, factor × h^−exponent, as text such as "2 h^−½"."""
    factor = f"{float(bound.factor):g}"
    if bound.exponent == 0 or bound.factor == 0:
        return factor
    if bound.factor == 1:
        return _power_of_h(bound)
    return f"{factor} {_power_of_h(bound)}"


def _power_of_h(bound: Bound) -> str:
    """h^−exponent as text, such as "h", "h^−½" or "h^(2/5)"."""
    if bound.exponent == -1:
        return "h"
    size = str(abs(bound.exponent))
    if size in _FRACTIONS:
        size = _FRACTIONS[size]
    elif bound.exponent.denominator > 1:
        size = f"({size})"
    if bound.exponent > 0:
        return f"h^−{size}"
    return f"h^{size}"


def for_all(case: SchemeOnProblem, tamed: bool, names: Sequence[str]) -> str:
    """Quantifiers such as "for all y, y2 ≥ 0, z": for these inputs, and whichever of t, z and x the driver reads."""
    inputs = dict.fromkeys(names)
    driver = case.plain
    if tamed:
        driver = case.tamed
    if driver.expression:
        reads = driver.expression.reads | case.problem.parts.driver.reads
        inputs |= dict.fromkeys(reads & {"t", "z", "x"})
    values_of_y = [name for name in inputs if name.startswith("y")]
    others = sorted(name for name in inputs if not name.startswith("y"))
    y_on_domain = ", ".join(values_of_y) + _domain_text(*case.domain)
    text = f"for all {', '.join([y_on_domain, *others])}"
    if tamed:
        text += f" and all h ≤ {case.problem.horizon:g}"
    return text


def _domain_text(low: float, high: float) -> str:
    """What follows "for all y" to confine it to the domain."""
    if math.isfinite(high):
        return f" in [{low:g}, {high:g}]"
    if math.isfinite(low):
        return f" ≥ {low:g}"
    return ""
