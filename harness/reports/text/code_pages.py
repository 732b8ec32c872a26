"""Mathematics for a stream whose encoding lacks its symbols: `‖f‖ ≤ K` becomes `||f|| <= K`."""

import codecs
import io
import re
import unicodedata

_PREFIX = "spelt_"  # our codec for the encoding cp1252 is named spelt_cp1252
# Each key holds all the symbols that have that spelling.
_SPELLINGS = {
    "‖∥": "||",
    "∣│": "|",
    "≤⩽": "<=",
    "≥⩾": ">=",
    "≠": "!=",
    "≈∝": "~",
    "±": "+/-",
    "−–‐─━": "-",
    "—": "--",
    "×·⋅∗": "*",
    "÷⁄": "/",
    "⟨": "<",
    "⟩": ">",
    "→": "->",
    "←": "<-",
    "⇒": "=>",
    "′‘’": "'",
    "“”": '"',
    "∞": "inf",
    "√": "sqrt",
    "∂": "d",
    "∇": "grad",
    "∑": "sum",
    "∫": "integral",
    "∈": "in",
    "✓✅": "[ok]",
    "✗❌": "[x]",
    "\N{COMBINING MACRON}": "_bar",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "_hat",
    "\N{COMBINING TILDE}": "_tilde",
}
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁽⁾ⁱⁿʰᵀ"
_LOWERED = "₀₁₂₃₄₅₆₇₈₉₊₋₍₎ᵢⱼₖₙₜ"
# What is spelt in one go: a whole superscript, a whole subscript, or any other character outside ASCII.
_PIECE = re.compile(f"[{_RAISED}]+|[{_LOWERED}]+|[^\x00-\x7f]")
_SCRIPT_MARKS = {"<super>": "^", "<sub>": "_"}


def for_encoding(text: str, encoding: str | None) -> str:
    """`text` with what `encoding` lacks spelt in ASCII. A character with no spelling becomes its Python escape."""
    real_encoding = (encoding or "utf-8").removeprefix(_PREFIX)
    if _can_encode(text, real_encoding):
        return text
    return _PIECE.sub(lambda match: _spelt_in_context(match, real_encoding), text)


def _spelt_in_context(match: re.Match[str], encoding: str) -> str:
    """The matched piece as `encoding` can hold it, with a space wherever its spelling would run into a neighbour."""
    piece = match[0]
    if _can_encode(piece, encoding):
        return piece
    word = _spelling(piece)
    is_letter_of_a_word = piece.isalpha() and len(word) == 1 and word.isalpha()
    if is_letter_of_a_word:
        return word

    # Run together, `μh` would read as one name, and `x²y` as x^(2y).
    before = match.string[: match.start()][-1:]
    after = match.string[match.end() : match.end() + 1]
    if before.isalnum() and word[0].isalnum():
        word = " " + word
    if word[-1].isalnum() and after.isascii() and after.isalnum():
        word += " "
    return word


def spell_what_it_lacks(stream: io.TextIOWrapper) -> None:
    """Pass all that is written to `stream` through `for_encoding`.

    This takes a codec. An error handler would see only the ⁴ of 10²⁴, and Click writes UTF-8 to an ASCII stream.
    """
    name = codecs.lookup(stream.encoding).name
    if name.startswith("utf"):
        stream.reconfigure(errors="backslashreplace")
    elif not name.startswith(_PREFIX):
        codecs.register(_find_codec)
        stream.reconfigure(encoding=_PREFIX + name, errors="backslashreplace")


def _find_codec(name: str) -> codecs.CodecInfo | None:
    """Our codec of that name, for Python's registry. It spells the text, and leaves the rest to the real codec."""
    if not name.startswith(_PREFIX):
        return None
    real = codecs.lookup(name.removeprefix(_PREFIX))

    def encode(text: str, errors: str = "strict") -> tuple[bytes, int]:
        encoded, _ = real.encode(for_encoding(text, name), errors)
        return encoded, len(text)

    class Encoder(codecs.IncrementalEncoder):
        def encode(self, input: str, final: bool = False) -> bytes:
            encoded, _ = encode(input, self.errors)
            return encoded

    return codecs.CodecInfo(
        encode, real.decode, incrementalencoder=Encoder, incrementaldecoder=real.incrementaldecoder, name=name
    )


def _can_encode(text: str, encoding: str) -> bool:
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return False
    return True


def _spelling(piece: str) -> str:
    """A piece in ASCII: from our list, from the characters that Unicode builds it of, or as the name of its letter."""
    if piece.isascii():
        return piece
    listed = _listed_spelling(piece)
    if listed:
        return listed
    if unicodedata.normalize("NFKC", piece) != piece:
        return _spelt_by_parts(piece)

    base, *accents = list(unicodedata.normalize("NFD", piece))
    if accents and base.isascii() and base.isalpha():
        # The accent of Itô is spelling, and that of Ŷ is notation.
        if base.lower() in "aeioun":
            return base
        return base + "".join(map(_listed_spelling, accents))

    greek = re.fullmatch(r"GREEK (?P<case>SMALL|CAPITAL) LETTER (?P<name>\w+)", unicodedata.name(piece, ""))
    if not greek:
        return piece.encode("ascii", "backslashreplace").decode()
    name = greek["name"].lower().replace("lamda", "lambda")
    if greek["case"] == "CAPITAL":
        return name.capitalize()
    return name


def _listed_spelling(piece: str) -> str:
    """The spelling that `_SPELLINGS` gives a symbol, or "" if it has none."""
    for symbols, spelling in _SPELLINGS.items():
        if len(piece) == 1 and piece in symbols:
            return spelling
    return ""


def _spelt_by_parts(piece: str) -> str:
    """A script, a fraction or a ligature, from the plain characters that it stands for: ²⁴ is ^24, and ½ is (1/2)."""
    parts = unicodedata.normalize("NFKC", piece)
    spelt = "".join(map(_spelling, parts))
    kind = unicodedata.decomposition(piece[0]).split()[0]
    mark = _SCRIPT_MARKS.get(kind, "")

    is_fraction = "⁄" in parts
    is_one_term = re.fullmatch(r"-?\w+|\(.*\)", spelt)
    if is_fraction or (mark and not is_one_term):
        return f"{mark}({spelt})"
    return mark + spelt
