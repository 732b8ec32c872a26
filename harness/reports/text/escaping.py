"""Users' text, made harmless for each format that would otherwise read it as markup or as a formula."""

import hashlib
import math
import re
from typing import Any

from harness.reports.text import latex

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: object) -> str:
    """Without the control characters that XML forbids and terminals obey."""
    return _CONTROL.sub("\N{REPLACEMENT CHARACTER}", str(text))


def one_line(text: object) -> str:
    return printable(" ".join(str(text).split()))


def for_markdown(text: object) -> str:
    """Text for a cell or a list item. GitHub would also act on `$`, `@name`, `#1` and bare addresses."""
    escaped = re.sub(r"[\\`*_\[\]<>|~&$#!]", r"\\\g<0>", one_line(text))
    # A backslash does not stop mentions and automatic links; an invisible word joiner does.
    return re.sub(r"@|#(?=\d)|:(?=//|\w+:)|(?<=\bwww)(?=\.)", r"\g<0>&#8288;", escaped)


def for_latex(text: object) -> str:
    return latex.escaped(one_line(text))


def formula_for_latex(text: object) -> str:
    """A line that mixes words and mathematics, such as `‖f^h‖ ≤ 2 h^−½ for all h ≤ 1`, with its scripts set."""
    return latex.with_scripts(one_line(text))


def for_csv(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def slug(name: str) -> str:
    """A piece of a file name or an anchor. Names that differ, if only in case, give different pieces."""
    simple = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:40]
    if simple == name:
        return name
    return f"{simple or 'x'}--{hashlib.sha256(ascii(name).encode()).hexdigest()[:6]}"


class Formatted(float):
    """A number that `number` writes in a format of its own, so that a column keeps its trailing zeros."""

    spec: str

    def __new__(cls, value: float, spec: str) -> "Formatted":
        made = super().__new__(cls, value)
        made.spec = spec
        return made


def number(value: Any, digits: int = 3) -> str:
    """A value of any column as short text; empty if it is missing."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        entries = ", ".join(number(entry, digits) for entry in value)
        return entries if len(value) == 1 else f"[{entries}]"
    if isinstance(value, float):
        if math.isinf(value):
            return "∞" if value > 0 else "-∞"
        text = format(value + 0.0, value.spec if isinstance(value, Formatted) else f".{digits}g")
        return re.sub(r"e\+?(-?)0*", r"e\1", text.removesuffix("e+00"))
    return str(value)
