"""Mathematics for a stream whose encoding lacks its symbols: `‖f‖ ≤ K` becomes `||f|| <= K`."""

import codecs
import io
import re
import unicodedata

_PREFIX = "spelt_"
_SPELLINGS = {
    symbol: spelling
    for symbols, spelling in {
        "‖∥": "||",
        "∣│": "|",
        "≤⩽": "<=",
        "≥⩾": ">=",
        "≠": "!=",
        "≈": "~",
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
    }.items()
    for symbol in symbols
}
_RAISED, _LOWERED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁽⁾ⁱⁿʰᵀ", "₀₁₂₃₄₅₆₇₈₉₊₋₍₎ᵢⱼₖₙₜ"
_PIECE = re.compile(f"[{_RAISED}]+|[{_LOWERED}]+|[^\x00-\x7f]")


def for_encoding(text: str, encoding: str | None) -> str:
    """`text` with what `encoding` lacks spelt in ASCII. A character with no spelling becomes its Python escape."""
    encoding = (encoding or "utf-8").removeprefix(_PREFIX)

    def spelt(match: re.Match[str]) -> str:
        piece = match[0]
        if _can_encode(piece, encoding):
            return piece
        word, before, after = _spelling(piece), text[: match.start()][-1:], text[match.end() : match.end() + 1]
        if len(word) == 1 and word.isalpha() and piece.isalpha():
            return word
        # Run together, `μh` would read as one name, and `x²y` as x^(2y).
        return " " * (before.isalnum() and word[0].isalnum()) + word + " " * (word[-1].isalnum() and _is_plain(after))

    return text if _can_encode(text, encoding) else _PIECE.sub(spelt, text)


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
    if not name.startswith(_PREFIX):
        return None
    real = codecs.lookup(name.removeprefix(_PREFIX))

    def encode(text: str, errors: str = "strict") -> tuple[bytes, int]:
        return real.encode(for_encoding(text, name), errors)[0], len(text)

    class Encoder(codecs.IncrementalEncoder):
        def encode(self, input: str, final: bool = False) -> bytes:
            return encode(input, self.errors)[0]

    return codecs.CodecInfo(
        encode, real.decode, incrementalencoder=Encoder, incrementaldecoder=real.incrementaldecoder, name=name
    )


def _can_encode(text: str, encoding: str) -> bool:
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return False
    return True


def _is_plain(character: str) -> bool:
    return character.isascii() and character.isalnum()


def _spelling(piece: str) -> str:
    if piece in _SPELLINGS:
        return _SPELLINGS[piece]
    parts = unicodedata.normalize("NFKC", piece)
    if parts != piece:
        plain = "".join(part if part.isascii() else _spelling(part) for part in parts)
        mark = {"<super>": "^", "<sub>": "_"}.get(unicodedata.decomposition(piece[0]).split()[0], "")
        enclosed = "⁄" in parts or (mark and not re.fullmatch(r"-?\w+|\(.*\)", plain))
        return f"{mark}({plain})" if enclosed else mark + plain
    base, *marks = list(unicodedata.normalize("NFD", piece))
    if marks and base.isascii() and base.isalpha():
        # The accent of Itô is spelling, and that of Ŷ is notation.
        return base if base.lower() in "aeioun" else base + "".join(_SPELLINGS.get(mark, "") for mark in marks)
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(piece, "")):
        letter = greek[2].lower().replace("lamda", "lambda")
        return letter if greek[1] == "SMALL" else letter.capitalize()
    return piece.encode("ascii", "backslashreplace").decode()
