"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal

_NOT_FINITE = re.compile(r"[+-]?(nan(\(\w*\))?|inf(inity)?|∞|1\.#(inf|ind|qnan)\d*)|#(num|zahl|nombre|div/0)!")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,4})?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def tidy(cell: str) -> str:
    """Without the decorations that leave the value alone: a text marker, other minus signs, other exponents."""
    text = unicodedata.normalize("NFKC", re.sub("[⁻⁺⁰¹²³⁴-⁹]+", r"^\g<0>", cell)).strip().lower()
    text = re.sub(r"^(?:'|=\"(?=.*\"$))|\"$", "", re.sub("[−–—‐‑]", "-", text))
    text = re.sub(r"^\((\d.*)\)$|^(\d.*\d)-$", lambda found: f"-{found[1] or found[2]}", text)
    text = re.sub(r"(?<=\d) ?%$", "e-2", re.sub(r"(?<=\d) ?\((-\d+)\)$", r"e\1", text))
    return re.sub(r"(?<=[\d.]) ?(?:[de]|[×x*·⋅] ?10\^) ?(?=[+-]?\d+$)", "e", text)


def is_ambiguous(text: str) -> bool:
    """Whether its one mark could be decimal, or could group thousands: 1,234."""
    return bool(_EITHER.fullmatch(text))


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that these numbers show to be decimal."""
    found = set()
    for text in texts:
        marks = re.findall("[.,]", text)
        if marks and marks.count(marks[-1]) == 1 and not is_ambiguous(text) and read(text, marks[-1]) is not None:
            found.add(marks[-1])
    return found


def read(text: str, mark: str) -> Decimal | None:
    """With its digits kept as written. None if it is no number with that decimal mark."""
    if _NOT_FINITE.fullmatch(text):
        return Decimal("nan")
    grouping = rf"[{',' if mark == '.' else '.'} '’_]"
    if grouped := re.match(rf"[+-]?[1-9]\d{{0,2}}({grouping}\d{{3}})+(?!\d)", text):
        text = re.sub(grouping, "", grouped[0]) + text[grouped.end() :]
    if mark == "," and "." in text:
        return None
    text = text.replace(mark, ".")
    return Decimal(text) if _PLAIN.fullmatch(text) else None


def exact_ratio(text: str) -> float | None:
    """1/64, 2^-6 or 2^6."""
    if ratio := re.fullmatch(r"(\d{1,9}) ?[/⁄] ?([1-9]\d{0,8})", text):
        return int(ratio[1]) / int(ratio[2])
    power = re.fullmatch(r"([1-9]\d?)(?:\^|\*\*)[{(]?(-?\d\d?)[})]?", text)
    return float(int(power[1]) ** int(power[2])) if power else None


def half_unit(number: Decimal) -> float:
    """How far rounding to its last digit can have moved it."""
    return float(Decimal("0.5").scaleb(int(number.as_tuple().exponent)))


def rounding(column: Sequence[Decimal]) -> list[float]:
    """That of each entry. Spreadsheets drop trailing zeros, so the longest entries show the column's format."""
    numbers = [number for number in column if math.isfinite(number) and number]
    digits = max((len(number.as_tuple().digits) for number in numbers), default=0)
    least = min(map(half_unit, numbers), default=0.0)
    return [
        max(least, 0.5 * 10.0 ** (number.adjusted() + 1 - digits)) if number and math.isfinite(number) else least
        for number in column
    ]
