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
    | dict.fromkeys("\u200b\ufeff", "")  # invisible characters
)
_FRACTION = re.compile("[¼½¾⅓⅔⅛]")
_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number> (?:[0-9]+\.?[0-9]* | \.[0-9]+) (?:[eE][-+]?[0-9]+)? )
        | (?:np\.|numpy\.|math\.)? (?P<name> [^\W\d]\w* )
        | (?P<symbol> \*\* | <= | >= | [-+*/^()\[\],|<>] )
        | (?P<other> \S )
    )""",
    re.VERBOSE,
)
# Such as 5.0d-2. The groups are the mantissa, the letter and the exponent.
_FORTRAN_NUMBER = re.compile(r"(?<![\w.])([0-9]+\.?[0-9]*|\.[0-9]+)([dD])([-+]?[0-9]+)(?![0-9.])")
# A formula with one list, which may hold indices such as x[0]. The group is the inside of the list.
_LONE_LIST = re.compile(r"[^][]*\[((?:[^][]|\[[0-9]+\])*)\][^][]*")
_INNERMOST_BRACKETS = re.compile(r"\([^()]*\)")
_LEADING_DECIMAL_FACTOR = re.compile(r"^\s*-?[0-9]*\.[0-9]+\s+(?=\w)")
# In MATLAB and Julia these spaces separate the entries of a list: [a b] and [a -b].
_SEPARATING_SPACE = re.compile(r"[\w.)\]]\s+[-+]?[\w.(]")
# Tokens, joined by spaces, that end in ^ and an exponent which is a number or a name, but no variable.
_ENDS_IN_CONSTANT_EXPONENT = re.compile(r"\^ ([-+] )?(?![txyzXYZ][0-9_]*$)[\w.]+$")
_CLOSER = {"(": ")", "[": "]", "|": "|"}
_IN_PYTHON = {"|": ["norm", "("], "^": ["**"]}


def to_python(text: str, functions: Collection[str], names: Mapping[str, Any]) -> str:
    """The formula in Python's syntax: `2y^3 − |z|` becomes `2 * y ** 3 - norm ( z )`.

    Any of `names` may be a word that Python reserves, such as lambda. It then gets the `KEYWORD_MARK`.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"it has {len(text):,} characters and the limit is {MAX_LENGTH:,}")
    text = _plain_characters(text)
    text = _FORTRAN_NUMBER.sub(lambda number: _with_exponent_e(number, names), text)
    _refuse_list_without_commas(text, names)
    tokens = _Translator(list(_tokens(text)), functions, names).translate()
    for position, token in enumerate(tokens):
        if keyword.iskeyword(token) and token in names:
            tokens[position] += KEYWORD_MARK
    return " ".join(tokens)


def _plain_characters(text: str) -> str:
    """Spell out superscripts, fractions, roots and typographic signs with the characters of a keyboard."""
    # Unicode normalisation alone would turn y³ into y3 and 1½ into 11/2.
    if re.search("[0-9]" + _FRACTION.pattern, text):
        raise InputError("a mixed fraction could be a sum or a product; write it with + or *")
    text = _FRACTION.sub(lambda fraction: f"({fraction[0]})", text)
    text = _SUPERSCRIPTS.sub(_as_power, text)
    text = unicodedata.normalize("NFKC", text).translate(_SYMBOLS)
    text = text.replace("∞", " inf ")
    text = re.sub(r"√\s*([0-9.]+|\w+)", r" sqrt(\1)", text).replace("√", " sqrt")
    text = re.sub(r"(?<![0-9])\.(?=[*/^])", "", text)  # MATLAB's .* ./ and .^ are what * / and ^ do here
    if re.search(r"\^\+(?![0-9.])", text):
        raise InputError("write a positive part as max(..., 0)")
    return text.strip()


def _as_power(superscript: re.Match[str]) -> str:
    if superscript[0] == "⁺":  # a positive part, which is refused later under this spelling
        return "^+"
    return f"^({superscript[0]})"


def _with_exponent_e(number: re.Match[str], names: Collection[str]) -> str:
    """Fortran's 5.0d-2 as 5.0e-2, unless it can also be read as a product with a name."""
    mantissa, letter, exponent = number.groups()
    is_signed = exponent[0] in "+-"
    if is_signed and letter in names:
        raise InputError(
            f"{number[0]} is ambiguous, as {letter} is also a name. Write {mantissa}e{exponent} for Fortran's number, "
            f"or {mantissa}*{letter} {exponent[0]} {exponent[1:]}"
        )
    if not is_signed and letter + exponent in names:  # 2d1 is twice the parameter d1
        return number[0]
    return f"{mantissa}e{exponent}"


def _refuse_list_without_commas(text: str, names: Mapping[str, Any]) -> None:
    """Refuse MATLAB's [a b], which would be read as a list whose one entry is the product a b.

    Only a lone list could pass unnoticed so. Where X is a scalar, [0.2 x] is taken to be that product.
    """
    lone_list = _LONE_LIST.fullmatch(text)
    if not lone_list:
        return
    inside = lone_list[1]
    while _INNERMOST_BRACKETS.search(inside):  # what round brackets hold is one operand
        inside = _INNERMOST_BRACKETS.sub("a", inside)
    if np.size(names.get("x", ())) == 1:
        inside = _LEADING_DECIMAL_FACTOR.sub("", inside)
    if "," not in inside and _SEPARATING_SPACE.search(inside):
        raise InputError("a space within [ ] is ambiguous. Separate entries with commas, or write a product with *")


def _tokens(text: str) -> Iterator[str]:
    """The numbers, names and signs of a formula. A name loses any prefix such as `np.`."""
    for match in _TOKEN.finditer(text):
        if match["other"]:
            raise InputError(f"the character {match['other']!r} has no meaning in a formula")
        yield match[str(match.lastgroup)]


class _Translator:
    """Turns the `typed` tokens into Python's, from left to right. It writes the * that mathematics leaves out."""

    def __init__(self, typed: list[str], functions: Collection[str], names: Mapping[str, Any]) -> None:
        self.typed = typed
        self.functions = functions
        self.names = names
        self.written: list[str] = []
        self.open_brackets: list[str] = []

    def translate(self) -> list[str]:
        """Python's tokens for the whole formula. Raises `InputError` if it is empty, unbalanced or ambiguous."""
        for position, token in enumerate(self.typed):
            follows_operand = self._follows_operand(position)
            if token == "^":
                _refuse_tower(self.typed[:position])
            # A bar both opens and closes. It closes if it follows an operand within an open bar.
            closes_bar = token == "|" and follows_operand and self.open_brackets[-1:] == ["|"]
            if token in (")", "]") or closes_bar:
                self._close(token)
                continue
            if follows_operand and (_is_word(token) or token in ("(", "|")):
                _refuse_ambiguous_product(self.written, token, self.functions)
                self.written.append("*")
            if token in _CLOSER:
                self._open(token)
            self.written += _IN_PYTHON.get(token, [token])
        if self.open_brackets:
            raise InputError(f"{self.open_brackets[-1]!r} is never closed")
        if not self.written:
            raise InputError("it is empty")
        return self.written

    def _follows_operand(self, position: int) -> bool:
        """Whether a whole operand ends just before this token. The name in sin(y) or in x(1) is not yet one."""
        if not self.written:
            return False
        previous = self.written[-1]
        token = self.typed[position]
        if previous.lower() in self.functions:
            if token != "(":
                raise InputError(
                    f"{previous} needs round brackets: write {previous}(y), not {previous}[y] or {previous} y"
                )
            return False
        if token == "(" and _is_subscript(previous, self.typed[position + 1 :], self.names):
            return False
        return previous in (")", "]") or _is_word(previous)

    def _open(self, bracket: str) -> None:
        self.open_brackets.append(bracket)
        if len(self.open_brackets) > MAX_NESTING:
            raise InputError(f"its brackets nest deeper than the limit of {MAX_NESTING}")

    def _close(self, bracket: str) -> None:
        if not self.open_brackets or _CLOSER[self.open_brackets.pop()] != bracket:
            raise InputError(f"{bracket!r} closes nothing")
        if bracket == "|":  # it was opened as norm(
            bracket = ")"
        self.written.append(bracket)


def _is_word(token: str) -> bool:
    """Whether the token is a name or a number."""
    return bool(re.match(r"[\w.]", token))


def _is_subscript(name: str, following: list[str], names: Mapping[str, Any]) -> bool:
    """Whether the bracket after `name` picks an entry, as in x(1), and is no factor, as in x(1 - x).

    `following` holds the tokens after the bracket. A lone name in it, as in y(t) or x(i), is refused.
    """
    is_variable = re.fullmatch("[xyzXYZ][0-9_]*", name) and name[0].lower() in names
    is_vector = np.size(names.get(name, ())) > 1
    if not (is_variable or is_vector) or ")" not in following:
        return False
    inside = following[: following.index(")")]
    if len(inside) == 1 and inside[0].isidentifier():
        is_parameter_times_variable = not is_variable and inside[0] in "xyz"
        if not is_parameter_times_variable:
            raise InputError(
                f"{name}({inside[0]}) is ambiguous. Write {name} for its value, {name}*{inside[0]} for a product, "
                "and a component with its number, as in x1"
            )
    return bool(re.fullmatch("[0-9]+(,[0-9]+)?", "".join(inside)))


def _refuse_tower(before: list[str]) -> None:
    """Refuse the second ^ of a^b^c, given the tokens `before` it. MATLAB reads that from the left, and others not.

    Where b is a variable, as in e^x^2, there is no doubt.
    """
    if _ENDS_IN_CONSTANT_EXPONENT.search(" ".join(before)):
        raise InputError("a^b^c is ambiguous: write (a^b)^c or a^(b^c)")


def _refuse_ambiguous_product(tokens: list[str], following: str, functions: Collection[str]) -> None:
    """Refuse to put a * between the `tokens` so far and the `following` one, where people would disagree on it."""
    if re.match(r"[0-9.]", following):
        raise InputError(f"an operator is missing before {following}")
    if tokens[-1] == ")" and re.fullmatch(r"_\w*", following):  # LaTeX's (y)_+ or (y)_1
        raise InputError("write a positive part as max(..., 0), and a component as y1 or y[0]")

    # The operator before the first factor decides, and a sign between the two does not count.
    before = tokens[: _start_of_last_operand(tokens, functions)]
    if before and before[-1] in ("+", "-"):
        before.pop()
    if not before:
        return
    if before[-1] == "/":
        raise InputError("a product without * after / is ambiguous: is 1/2y (1/2)*y or 1/(2*y)?")
    if before[-1] == "**" and tokens[-1] != ")":
        # Julia reads 2^3x as 2^(3x). A power of a variable, or of ten, is a factor as on paper.
        base = tokens[len(before) - 2]
        if base == "e" or (base != "10" and re.fullmatch("[0-9.]+", base)):
            raise InputError("a product without * in an exponent is ambiguous: write e^(2*x) or e^2*x")


def _start_of_last_operand(tokens: list[str], functions: Collection[str]) -> int:
    """Where the last word, bracket or call of a function begins."""
    depth = 0
    for index in reversed(range(len(tokens))):
        if tokens[index] in (")", "]"):
            depth += 1
        elif tokens[index] in ("(", "["):
            depth -= 1
        if depth == 0:
            if index > 0 and tokens[index - 1].lower() in functions:
                return index - 1
            return index
    return 0
