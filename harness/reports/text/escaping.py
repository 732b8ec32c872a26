"""Users' text, made harmless for each format that would otherwise read it as markup or as a formula."""

import hashlib
import math
import re
from typing import Any

from harness.reports.text import latex

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_LONGEST_SLUG = 40


def printable(text: object) -> str:
    """The text with � for each control character that XML forbids or that a terminal would obey."""
    return _CONTROL.sub("\N{REPLACEMENT CHARACTER}", str(text))


def one_line(text: object) -> str:
    """The text made printable, with one space for each run of white space."""
    return printable(" ".join(str(text).split()))


def for_markdown(text: object) -> str:
    """Text for a cell or a list item. GitHub would also act on `$`, `@name`, `#1` and bare addresses."""
    escaped = re.sub(r"[\\`*_\[\]<>|~&$#!]", r"\\\g<0>", one_line(text))
    # A backslash does not stop mentions and automatic links; an invisible word joiner does.
    return re.sub(r"@|#(?=\d)|:(?=//|\w+:)|(?<=\bwww)(?=\.)", r"\g<0>&#8288;", escaped)


def for_latex(text: object) -> str:
    """One line of LaTeX that prints the text as it is."""
    return latex.escaped(one_line(text))


def formula_for_latex(text: object) -> str:
    """A line that mixes words and mathematics, such as `‖f^h‖ ≤ 2 h^−½ for all h ≤ 1`, with its scripts set."""
    return latex.with_scripts(one_line(text))


def for_csv(text: str) -> str:
    """Text for a CSV cell. A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    text = printable(text)
    if text.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{text}"
    return text


def slug(name: str) -> str:
    """The name as a piece of a file name or an anchor. Names that differ, if only in case, give different pieces."""
    simple = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:_LONGEST_SLUG]
    if simple == name:
        return name
    fingerprint = hashlib.sha256(ascii(name).encode()).hexdigest()[:6]
    return f"{simple or 'x'}--{fingerprint}"


class Formatted(float):
    """A number that `number` writes in a format of its own, so that a column keeps its trailing zeros."""

    spec: str

    def __new__(cls, value: float, spec: str) -> "Formatted":
        made = super().__new__(cls, value)
        made.spec = spec
        return made


def number(value: Any, digits: int = 3) -> str:
    """A value of any column as short text, with real numbers to `digits` digits. It is empty for a missing value."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return _real_number(value, digits)
    if isinstance(value, list):
        entries = [number(entry, digits) for entry in value]
        if len(entries) == 1:
            return entries[0]
        return f"[{', '.join(entries)}]"
    return str(value)


def _real_number(value: float, digits: int) -> str:
    """As Python writes it, but with ∞ and with short exponents: 1e-5 for 1e-05, and 1e6 for 1e+06."""
    if value == math.inf:
        return "∞"
    if value == -math.inf:
        return "-∞"
    spec = f".{digits}g"
    if isinstance(value, Formatted):
        spec = value.spec
    text = format(value + 0.0, spec)  # adding 0.0 turns −0.0 into 0.0
    return re.sub(r"e\+?(-?)0*", r"e\1", text.removesuffix("e+00"))
