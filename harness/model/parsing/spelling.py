"""Turn mathematics as people type it into Python syntax, or say why it is ambiguous."""

import keyword
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from harness.errors import InputError

MAX_LENGTH = 2000
MAX_NESTING = 30
# Ends a name that Python reserves. No formula can hold it, as a middle dot is read as a product.
KEYWORD_MARK = "·"

_SUPERSCRIPTS = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+|⁺")
_SYMBOLS = str.maketrans(
    dict.fromkeys("−–—‐", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys("‖∥∣", "|")
    | {"÷": "/", "⁄": "/", "{": "(", "}": ")", "π": " pi ", "≤": "<=", "≥": ">="}
    | dict.fromkeys("\u200b\ufeff", "")
)
_FRACTION = re.compile("[¼½¾⅓⅔⅛]")
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?:np\.|numpy\.|math\.)?(?P<name>[^\W\d]\w*)|(?P<symbol>\*\*|<=|>=|[-+*/^()\[\],|<>])|(?P<other>\S))"
)
_FORTRAN_NUMBER = re.compile(r"(?<![\w.])([0-9]+\.?[0-9]*|\.[0-9]+)([dD])([-+]?[0-9]+)(?![0-9.])")
# In MATLAB and Julia these spaces separate the entries of a list: [a b] and [a -b].
_SEPARATING_SPACE = re.compile(r"[\w.)\]]\s+[-+]?[\w.(]")
_CLOSER = {"(": ")", "[": "]", "|": "|"}


def to_python(text: str, functions: Collection[str], names: Mapping[str, Any]) -> str:
    """`2y^3 − |z|` becomes `2 * y ** 3 - norm ( z )`. Any of `names` may be a word that Python reserves."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"it has {len(text):,} characters and the limit is {MAX_LENGTH:,}")
    text = _FORTRAN_NUMBER.sub(lambda match: _with_exponent_e(match, names), _plain_characters(text))
    _refuse_list_without_commas(text, names)
    tokens: list[str] = []
    open_brackets: list[str] = []
    typed = list(_tokens(text))
    for position, token in enumerate(typed):
        previous = tokens[-1] if tokens else ""
        after_operand = previous in (")", "]") or _is_word(previous)
        if previous.lower() in functions:
            if token != "(":
                raise InputError(
                    f"{previous} needs round brackets: write {previous}(y), not {previous}[y] or {previous} y"
                )
            after_operand = False
        elif token == "(" and _is_subscript(previous, typed[position + 1 :], names):
            after_operand = False
        elif token == "^":
            _refuse_tower(typed[:position])
        if token in ")]" or (token == "|" and after_operand and open_brackets[-1:] == ["|"]):
            if not open_brackets or _CLOSER[open_brackets.pop()] != token:
                raise InputError(f"{token!r} closes nothing")
            tokens.append(")" if token == "|" else token)
            continue
        if after_operand and (_is_word(token) or token in "(|"):
            _refuse_ambiguous_product(tokens, token, functions)
            tokens.append("*")
        if token in _CLOSER:
            open_brackets.append(token)
            if len(open_brackets) > MAX_NESTING:
                raise InputError(f"its brackets nest deeper than the limit of {MAX_NESTING}")
        tokens += {"|": ["norm", "("], "^": ["**"]}.get(token, [token])
    if open_brackets:
        raise InputError(f"{open_brackets[-1]!r} is never closed")
    if not tokens:
        raise InputError("it is empty")
    return " ".join(token + KEYWORD_MARK * (keyword.iskeyword(token) and token in names) for token in tokens)


def _plain_characters(text: str) -> str:
    # Unicode normalisation alone would turn y³ into y3 and 1½ into 11/2.
    if re.search("[0-9]" + _FRACTION.pattern, text):
        raise InputError("a mixed fraction could be a sum or a product; write it with + or *")
    text = _FRACTION.sub(lambda match: f"({match[0]})", text)
    text = _SUPERSCRIPTS.sub(lambda match: "^+" if match[0] == "⁺" else f"^({match[0]})", text)
    text = unicodedata.normalize("NFKC", text).translate(_SYMBOLS)
    text = re.sub(r"√\s*([0-9.]+|\w+)", r" sqrt(\1)", text).replace("√", " sqrt")
    text = re.sub(r"(?<![0-9])\.(?=[*/^])", "", text)  # MATLAB's .* ./ and .^ are what * / and ^ do here
    if re.search(r"\^\+(?![0-9.])", text):
        raise InputError("write a positive part as max(..., 0)")
    return text.strip()


def _with_exponent_e(number: re.Match[str], names: Collection[str]) -> str:
    """Fortran's 5.0d-2, unless it can also be read as a product with a name."""
    mantissa, letter, exponent = number.groups()
    if (name := letter if exponent[0] in "+-" else letter + exponent) not in names:
        return f"{mantissa}e{exponent}"
    if name == letter:
        raise InputError(
            f"{number[0]} is ambiguous, as {letter} is also a name. Write {mantissa}e{exponent} for Fortran's number, "
            f"or {mantissa}*{letter} {exponent[0]} {exponent[1:]}"
        )
    return number[0]


def _refuse_list_without_commas(text: str, names: Mapping[str, Any]) -> None:
    """Only a lone list can pass unnoticed, as one entry. Where X is a scalar, [0.2 x] is taken to be one."""
    lone = re.fullmatch(r"[^][]*\[((?:[^][]|\[[0-9]+\])*)\][^][]*", text)
    inside, count = lone[1] if lone else "", 1
    while count:
        inside, count = re.subn(r"\([^()]*\)", "a", inside)
    if np.size(names.get("x", ())) == 1:
        inside = re.sub(r"^\s*-?[0-9]*\.[0-9]+\s+(?=\w)", "", inside)
    if "," not in inside and _SEPARATING_SPACE.search(inside):
        raise InputError("a space within [ ] is ambiguous. Separate entries with commas, or write a product with *")


def _is_subscript(name: str, following: list[str], names: Mapping[str, Any]) -> bool:
    """Whether the bracket after `name` picks an entry, as in x(1), and is no factor, as in x(1 - x)."""
    variable = re.fullmatch("[xyzXYZ][0-9_]*", name) and name[0].lower() in names
    if not (variable or np.size(names.get(name, ())) > 1) or ")" not in following:
        return False
    inside = following[: following.index(")")]
    if len(inside) == 1 and inside[0].isidentifier() and (variable or inside[0] not in "xyz"):
        raise InputError(
            f"{name}({inside[0]}) is ambiguous. Write {name} for its value, {name}*{inside[0]} for a product, "
            "and a component with its number, as in x1"
        )
    return bool(re.fullmatch("[0-9]+(,[0-9]+)?", "".join(inside)))


def _refuse_tower(before: list[str]) -> None:
    """MATLAB reads a^b^c from the left, and others from the right. Only an exponent such as x^2 leaves no doubt."""
    if re.search(r"\^ ([-+] )?(?![txyzXYZ][0-9_]*$)[\w.]+$", " ".join(before)):
        raise InputError("a^b^c is ambiguous: write (a^b)^c or a^(b^c)")


def _tokens(text: str) -> Iterator[str]:
    for match in _TOKEN.finditer(text):
        if match["other"]:
            raise InputError(f"the character {match['other']!r} has no meaning in a formula")
        yield match["number"] or match["name"] or match["symbol"]


def _is_word(token: str) -> bool:
    return bool(re.match(r"[\w.]", token))


def _refuse_ambiguous_product(tokens: list[str], following: str, functions: Collection[str]) -> None:
    if re.match(r"[0-9.]", following):
        raise InputError(f"an operator is missing before {following}")
    if tokens[-1] == ")" and re.fullmatch(r"_\w*", following):
        raise InputError("write a positive part as max(..., 0), and a component as y1 or y[0]")
    start = _start_of_last_operand(tokens, functions)
    while start and tokens[start - 1] in "+-":
        start -= 1
        if start and tokens[start - 1] not in ("/", "**"):
            return
    before = tokens[start - 1] if start else ""
    if before == "/":
        raise InputError("a product without * after / is ambiguous: is 1/2y (1/2)*y or 1/(2*y)?")
    # Julia reads 2^3x as 2^(3x). A power of a variable, or of ten, is a factor as on paper.
    if before == "**" and re.fullmatch(r"e|(?!10$)[0-9.]+", tokens[start - 2]) and tokens[-1] != ")":
        raise InputError("a product without * in an exponent is ambiguous: write e^(2*x) or e^2*x")


def _start_of_last_operand(tokens: list[str], functions: Collection[str]) -> int:
    depth = 0
    for index in reversed(range(len(tokens))):
        depth += (tokens[index] in ")]") - (tokens[index] in "([")
        if depth == 0:
            return index - 1 if index and tokens[index - 1].lower() in functions else index
    return 0
