"""Any text as LaTeX that pdflatex compiles with no package, in either font encoding."""

import re
import unicodedata
from functools import cache

_TEXT = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    # A row that starts with one of these would be read as an argument of the line break before it.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
} | {character: f"\\{character}" for character in "&%$#_{}"}
# Where pylatexenc has nothing, needs a package, or gives a text symbol.
_MATHEMATICS = {
    "≤": r"\le",
    "≥": r"\ge",
    "⩽": r"\le",
    "⩾": r"\ge",
    "≲": r"\stackrel{<}{\scriptstyle\sim}",
    "≳": r"\stackrel{>}{\scriptstyle\sim}",
    "√": r"\surd",
    "‖": r"\|",
    "′": r"{}^\prime",
    "″": r"{}^{\prime\prime}",
    "·": r"\cdot",
    "⁄": "/",
    "→": r"\to",
    "←": r"\gets",
    "∅": r"\emptyset",
    "µ": r"\mu",
}
_ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": r"\`",
    "\N{COMBINING ACUTE ACCENT}": r"\'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": r"\^",
    "\N{COMBINING TILDE}": r"\~",
    "\N{COMBINING MACRON}": r"\=",
    "\N{COMBINING BREVE}": r"\u",
    "\N{COMBINING DOT ABOVE}": r"\.",
    "\N{COMBINING DIAERESIS}": r"\"",
    "\N{COMBINING RING ABOVE}": r"\r",
    "\N{COMBINING DOUBLE ACUTE ACCENT}": r"\H",
    "\N{COMBINING CARON}": r"\v",
    "\N{COMBINING DOT BELOW}": r"\d",
    "\N{COMBINING CEDILLA}": r"\c",
    "\N{COMBINING OGONEK}": r"\UseTextAccent{T1}{\k}",
}
_ACCENTS_IN_MATHEMATICS = {
    r"\`": r"\grave",
    r"\'": r"\acute",
    r"\^": r"\hat",
    r"\~": r"\tilde",
    r"\=": r"\bar",
    r"\u": r"\breve",
    r"\.": r"\dot",
    r"\"": r"\ddot",
    r"\v": r"\check",
}
# Many of pylatexenc's commands need a package, or exist in none. These are LaTeX's own.
_KERNEL = re.compile(
    r"""ensuremath|mathbf|mathcal|not|alpha|beta|[gG]amma|[dD]elta|(var)?(epsilon|theta|pi|rho|sigma|phi)|zeta|eta|iota
    |kappa|[lL]ambda|mu|nu|[xX]i|tau|[uU]psilon|chi|[pP]si|[oO]mega|Theta|Pi|Sigma|Phi|aleph|hbar|ell|wp|partial|nabla
    |infty|forall|exists|in|notin|ni|prod|sum|o?int|pm|mp|times|div|circ|bullet|star|[cvd]dots|cdot|propto|angle|mid
    |parallel|(big)?(wedge|vee|cap|cup)|sim(eq)?|cong|approx|asymp|doteq|neq|equiv|ll|gg|(prec|succ|subset|supset)(eq)?
    |o(plus|minus|times|slash|dot)|vdash|dashv|top|perp|diamond|[lr](ceil|floor|angle)|(long)?mapsto
    |([lL]eft|[rR]ight|[lL]eftright|[uU]p|[dD]own|[lL]ong(left|right|leftright))arrow|ss|ae|AE|oe|OE|[oOlLi]
    |text(e[nm]dash|quote(dbl)?(left|right)|ellipsis|dagger(dbl)?|bullet|degree|section|paragraph|sterling|euro|yen|cent
    |copyright|registered|trademark|(exclam|question)down|times|div|lnot|perthousand|(up|down)arrow)""",
    re.VERBOSE,
)
_ONLY_IN_T1 = re.compile(r"\\(th|TH|dh|DH|dj|DJ|ng|NG|guil(lemo|lemet|singl)\w+|quote(dbl|singl)base)")
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
_SCRIPT_COMMANDS = {"^": r"\textsuperscript", "_": r"\textsubscript"}
_SCRIPT_IN_A_FORMULA = re.compile(
    r"""(?<=\S)(?P<mark>[\^_])
    (?: \( (?P<bracketed> (?:[^()]|\([^()]*\))* ) \)  # as in h^(1/(m-1)), with one inner pair of brackets at most
      | (?P<bare> [−-]?(?:\d+\.\d+|[^\W_]+) )         # as in h^−0.5 or K_y
    )""",
    re.VERBOSE,
)
_ABOVE = 230  # Unicode's combining class of the accents that sit above a letter
# At least the widths of Computer Modern's characters, in ems.
_ASCII_WIDTHS = {
    "ijl.,:;!'|[]": 0.28,
    " -f": 0.34,
    "rstI()": 0.4,
    "cez": 0.45,
    "0123456789ago/*$": 0.5,
    "bdhknpquvxy_": 0.56,
    "mMW%#@": 1.03,
}
_OTHER_ASCII_WIDTH = 0.8
_ACCENT_WIDTH = 0.5
_SYMBOL_WIDTH = 1.25
_LONG_ARROW_WIDTH = 1.9
_CODE_POINT_WIDTH = 5  # what [U+6CE2] takes beyond one symbol


def escaped(line: str) -> str:
    """LaTeX that prints `line`.

    A character that LaTeX's own fonts lack is shown by its code point, so names that differ stay different.
    """
    source = "".join(map(_letter, letters(line)))
    # Two hyphens would be set as one dash.
    return re.sub(r"-(?=-)", "-{}", source)


def with_scripts(line: str) -> str:
    """As `escaped`, but what follows `^` is raised, and what follows `_` is lowered."""
    pieces = []
    done_up_to = 0
    for match in _SCRIPT_IN_A_FORMULA.finditer(line):
        pieces.append(escaped(line[done_up_to : match.start()]))
        command = _SCRIPT_COMMANDS[match["mark"]]
        script = match["bare"] or match["bracketed"]
        pieces.append(f"{command}{{{with_scripts(script)}}}")
        done_up_to = match.end()
    pieces.append(escaped(line[done_up_to:]))
    return "".join(pieces)


def letters(line: str) -> list[str]:
    """The line cut into characters, each with up to three accents that follow it."""
    accents = "".join(_ACCENTS)
    return re.findall(f"(?s).[{accents}]{{0,3}}", unicodedata.normalize("NFC", line))


def ems(line: str) -> float:
    """At least the width of `escaped(line)` in Computer Modern."""
    return sum(map(_ems, letters(line)))


@cache
def _letter(letter: str) -> str:
    """LaTeX for one character with its accents."""
    base, *marks = list(unicodedata.normalize("NFD", letter))
    has_known_accents = bool(marks) and set(marks) <= set(_ACCENTS)
    if not (base.isalpha() and has_known_accents):
        # Such as ≠, which Unicode would take apart into = and a stroke.
        base, *marks = list(letter)
        source = _character(base)
    elif base == "i" and unicodedata.combining(marks[0]) == _ABOVE:
        source = r"\i"  # the accent takes the place of the dot
    else:
        source = _character(base)

    # TeX centres an accent only over a bare letter, so those below come last.
    for mark in sorted(marks, key=unicodedata.combining, reverse=True):
        source = _with_accent(source, _ACCENTS[mark])
    return source


def _with_accent(source: str, accent: str) -> str:
    """Put an accent on a letter, in its mathematical form if the letter is set as mathematics."""
    if source.startswith(r"\ensuremath") and accent in _ACCENTS_IN_MATHEMATICS:
        return rf"\ensuremath{{{_ACCENTS_IN_MATHEMATICS[accent]}{{{source}}}}}"
    return f"{accent}{{{source}}}"


def _character(character: str) -> str:
    """LaTeX for one character without accents: our own, pylatexenc's, that of its parts, or else its code point."""
    if character.isascii():
        return _TEXT.get(character, character)
    if character in _MATHEMATICS:
        return rf"\ensuremath{{{_MATHEMATICS[character]}}}"

    kind, _, _ = unicodedata.decomposition(character).partition(" ")
    parts = unicodedata.normalize("NFKC", character)
    if kind in _SCRIPTS:
        return f"{_SCRIPTS[kind]}{{{escaped(parts)}}}"
    if kind == "<fraction>":
        above, below = parts.split("⁄")
        return rf"\ensuremath{{\frac{{{above}}}{{{below}}}}}"

    known = _from_pylatexenc(character)
    if known:
        return known
    if parts != character:
        return escaped(parts)
    return f"{{[}}U+{ord(character):04X}{{]}}"


def _from_pylatexenc(character: str) -> str | None:
    """The LaTeX that pylatexenc has for a character, or None unless it compiles without any package."""
    from pylatexenc.latexencode import get_builtin_uni2latex_dict

    source = get_builtin_uni2latex_dict().get(ord(character), "")
    if not source:
        return None
    # Blackboard and script letters need packages, so the nearest of LaTeX's own alphabets stand in.
    source = source.replace(r"\mathbb", r"\mathbf")
    source = re.sub(r"\\mathscr(?=\{[A-Z]\})", r"\\mathcal", source)
    if _ONLY_IN_T1.fullmatch(source):
        return rf"\UseTextSymbol{{T1}}{{{source}}}"

    commands = re.findall(r"\\([a-zA-Z]+|.)", source)
    if not all(map(_KERNEL.fullmatch, commands)):
        return None
    if not commands or source.startswith(r"\ensuremath"):
        return source
    # Epsilon and upsilon come without their mathematics mode.
    if "psilon" in source:
        return rf"\ensuremath{{{source}}}"
    return f"{{{source}}}"


@cache
def _ems(letter: str) -> float:
    """At least the width of one character with its accents."""
    if letter.isascii():
        for characters, width in _ASCII_WIDTHS.items():
            if letter in characters:
                return width
        return _OTHER_ASCII_WIDTH

    parts = unicodedata.normalize("NFKD", letter)
    base = parts[0]
    if base.isascii() and base.isalpha() and len(parts) == 2 and parts[1] in _ACCENTS:
        return max(_ems(base), _ACCENT_WIDTH)

    source = _letter(letter)
    if "ong" in source:  # as in \longrightarrow and \Longleftarrow, the widest symbols
        return _LONG_ARROW_WIDTH
    return _SYMBOL_WIDTH * len(parts) + _CODE_POINT_WIDTH * source.count("U+")
