"""Turn mathematics as people type it into Python syntax, or say why it is ambiguous."""

import keyword
import re
import unicodedata
from collections.abc import Collection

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
    r"|(?:np\.|numpy\.|math\.)?(?P<name>[^\W\d]\w*)|(?P<symbol>\*\*|<=|>=|[-+*/^()\[\],|<>]))"
)
_CLOSER = {"(": ")", "[": "]", "|": "|"}


def to_python(text: str, functions: Collection[str], names: Collection[str] = ()) -> str:
    """`2y^3 − |z|` becomes `2 * y ** 3 - norm ( z )`. Any of `names` may be a word that Python reserves."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"it has {len(text):,} characters and the limit is {MAX_LENGTH:,}")
    tokens: list[str] = []
    open_brackets: list[str] = []
    for token in _tokens(_plain_characters(text)):
        previous = tokens[-1] if tokens else ""
        after_operand = previous in (")", "]") or _is_word(previous)
        if previous.lower() in functions:
            if token != "(":
                raise InputError(f"{previous} needs brackets round its argument, as in {previous}(y)")
            after_operand = False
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
    if re.search(r"\^\+(?![0-9.])", text):
        raise InputError("write a positive part as max(..., 0)")
    return text.strip()


def _tokens(text: str) -> list[str]:
    tokens, position = [], 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            raise InputError(f"the character {text[position:].lstrip()[0]!r} has no meaning in a formula")
        tokens.append(match["number"] or match["name"] or match["symbol"])
        position = match.end()
    return tokens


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
    if before == "**" and tokens[start - 2] == "e" and tokens[-1] != ")":
        raise InputError("a product without * in an exponent is ambiguous: write exp(2*x) or exp(2)*x")


def _start_of_last_operand(tokens: list[str], functions: Collection[str]) -> int:
    depth = 0
    for index in reversed(range(len(tokens))):
        depth += (tokens[index] in ")]") - (tokens[index] in "([")
        if depth == 0:
            return index - 1 if index and tokens[index - 1].lower() in functions else index
    return 0
