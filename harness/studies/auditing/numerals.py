"""Numbers as people and spreadsheets write them, and how far their digits were rounded."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal

BLANK = ("", "-", "--", "na", "n/a", "#n/a", "null", "none")
# Its one mark could be decimal, or could group thousands: 1,234.
AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# NaN and infinity, as programming languages and spreadsheets print them.
_NOT_FINITE = re.compile(r"[+-]?(nan(\(\w*\))?|inf(inity)?|∞|1\.#(inf|ind|qnan)\d*)|#(num|zahl|nombre|div/0)!")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,4})?")
# For each decimal mark, the characters that may group thousands.
_THOUSANDS_MARKS = {".": "[, '’_]", ",": "[. '’_]"}


def tidy(cell: str) -> str:
    """A cell in lower case, with each way to write a sign or an exponent turned into Python's."""
    text = re.sub("[⁻⁺⁰¹²³⁴-⁹]+", r"^\g<0>", cell)  # 10⁻³ becomes 10^-3 once it is normalised
    text = unicodedata.normalize("NFKC", text).strip().lower()
    text = re.sub("[−–—‐‑]", "-", text)
    text = re.sub(r"^(?:'|=\"(?=.*\"$))|\"$", "", text)  # a spreadsheet's marks for text: '1.5 and ="1.5"
    text = re.sub(r"^\((\d.*)\)$|^(\d.*\d)-$", r"-\1\2", text)  # an accountant's negatives: (1.5) and 1.5-
    text = re.sub(r"(?<=\d) ?\((-\d+)\)$", r"e\1", text)  # 1.5(-3)
    text = re.sub(r"(?<=\d) ?%$", "e-2", text)
    text = re.sub("[{}]", "", text)
    return re.sub(r"(?<=[\d.]) ?(?:[de]|[×x*·⋅] ?10\^|\*\^) ?(?=[+-]?\d+$)", "e", text)  # 1.5d-3, 1.5×10^-3, 1.5*^-3


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that these numbers show to be decimal: those that come last and once, and cannot group thousands."""
    found = set()
    for text in texts:
        marks = re.findall("[.,]", text)
        if not marks or AMBIGUOUS.fullmatch(text):
            continue
        last_mark = marks[-1]
        if marks.count(last_mark) == 1 and read_decimal(text, last_mark) is not None:
            found.add(last_mark)
    return found


def read_decimal(text: str, decimal_mark: str) -> Decimal | None:
    """The number with its digits as written, or NaN if it is not finite. None if it is no number with that mark."""
    if _NOT_FINITE.fullmatch(text):
        return Decimal("nan")
    thousands_mark = _THOUSANDS_MARKS[decimal_mark]
    grouped = re.match(rf"[+-]?[1-9]\d{{0,2}}({thousands_mark}\d{{3}})+(?!\d)", text)
    if grouped:
        text = re.sub(thousands_mark, "", grouped[0]) + text[grouped.end() :]
    if decimal_mark == "," and "." in text:
        return None
    text = text.replace(decimal_mark, ".")
    if not _PLAIN.fullmatch(text):
        return None
    return Decimal(text)


def read_fraction_or_power(text: str) -> float | None:
    """The value of a text such as 1/64, 2^-6 or 2^6, which has no rounding. None for any other text."""
    fraction = re.fullmatch(r"(\d{1,9}) ?[/⁄] ?([1-9]\d{0,8})", text)
    if fraction:
        return int(fraction[1]) / int(fraction[2])
    power = re.fullmatch(r"([1-9]\d?)(?:\^|\*\*)[{(]?(-?\d\d?)[})]?", text)
    if power:
        return float(int(power[1]) ** int(power[2]))
    return None


def half_last_place(number: Decimal) -> float:
    """Half a unit in its last place, which is how far rounding can have moved it."""
    last_place = int(number.as_tuple().exponent)
    return float(Decimal("0.5").scaleb(last_place))


def column_rounding(column: Sequence[Decimal]) -> list[float]:
    """How far rounding can have moved each number of a column.

    Spreadsheets drop trailing zeros, so the longest numbers show the column's format. That may be a count of decimal
    places or of significant digits, and each number gets the coarser of the two.
    """
    with_digits = [number for number in column if _shows_digits(number)]
    significant_digits = max((len(number.as_tuple().digits) for number in with_digits), default=0)
    by_decimal_places = min((half_last_place(number) for number in with_digits), default=0.0)

    rounding = []
    for number in column:
        by_significant_digits = 0.0
        if _shows_digits(number):
            last_place = number.adjusted() + 1 - significant_digits
            by_significant_digits = 0.5 * 10.0**last_place
        rounding.append(max(by_decimal_places, by_significant_digits))
    return rounding


def _shows_digits(number: Decimal) -> bool:
    return math.isfinite(number) and number != 0
