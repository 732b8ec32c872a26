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
_SCRIPT_IN_A_FORMULA = re.compile(r"(?<=\S)([\^_])(?:\(((?:[^()]|\([^()]*\))*)\)|([−-]?(?:\d+\.\d+|[^\W_]+)))")


def escaped(line: str) -> str:
    """A character that LaTeX's own fonts lack is shown by its code point, so names that differ stay different."""
    # Two hyphens would be set as one dash.
    return re.sub(r"-(?=-)", "-{}", "".join(map(_letter, letters(line))))


def with_scripts(line: str) -> str:
    """As `escaped`, but what follows `^` is raised, and what follows `_` is lowered."""
    pieces, end = [], 0
    for match in _SCRIPT_IN_A_FORMULA.finditer(line):
        command, script = _SCRIPTS["<super>" if match[1] == "^" else "<sub>"], match[2] or match[3] or ""
        pieces += [escaped(line[end : match.start()]), f"{command}{{{with_scripts(script)}}}"]
        end = match.end()
    return "".join(pieces) + escaped(line[end:])


def letters(line: str) -> list[str]:
    """Each character with the accents that follow it."""
    return re.findall(f"(?s).[{''.join(_ACCENTS)}]{{0,3}}", unicodedata.normalize("NFC", line))


def ems(line: str) -> float:
    """At least the width of `escaped(line)` in Computer Modern."""
    return sum(map(_ems, letters(line)))


@cache
def _letter(letter: str) -> str:
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if marks and base.isalpha() and set(marks) <= set(_ACCENTS):
        result = r"\i" if base == "i" and unicodedata.combining(marks[0]) == 230 else _character(base)
    else:
        result, marks = _character(letter[0]), list(letter[1:])
    # TeX centres an accent only over a bare letter, so those below come last.
    for accent in (_ACCENTS[mark] for mark in sorted(marks, key=unicodedata.combining, reverse=True)):
        if result.startswith(r"\ensuremath") and accent in _ACCENTS_IN_MATHEMATICS:
            result = rf"\ensuremath{{{_ACCENTS_IN_MATHEMATICS[accent]}{{{result}}}}}"
        else:
            result = f"{accent}{{{result}}}"
    return result


def _character(character: str) -> str:
    if character.isascii():
        return _TEXT.get(character, character)
    if character in _MATHEMATICS:
        return rf"\ensuremath{{{_MATHEMATICS[character]}}}"
    kind, parts = unicodedata.decomposition(character).partition(" ")[0], unicodedata.normalize("NFKC", character)
    if kind in _SCRIPTS:
        return f"{_SCRIPTS[kind]}{{{escaped(parts)}}}"
    if kind == "<fraction>":
        above, below = parts.split("⁄")
        return rf"\ensuremath{{\frac{{{above}}}{{{below}}}}}"
    return _known(character) or (escaped(parts) if parts != character else f"{{[}}U+{ord(character):04X}{{]}}")


def _known(character: str) -> str | None:
    from pylatexenc.latexencode import get_builtin_uni2latex_dict

    latex = get_builtin_uni2latex_dict().get(ord(character), "").replace(r"\mathbb", r"\mathbf")
    latex = re.sub(r"\\mathscr(?=\{[A-Z]\})", r"\\mathcal", latex)
    if _ONLY_IN_T1.fullmatch(latex):
        return rf"\UseTextSymbol{{T1}}{{{latex}}}"
    commands = re.findall(r"\\([a-zA-Z]+|.)", latex)
    if not latex or not all(map(_KERNEL.fullmatch, commands)):
        return None
    if not commands or latex.startswith(r"\ensuremath"):
        return latex
    # A few Greek letters come without their mathematics mode.
    return rf"\ensuremath{{{latex}}}" if re.search("psilon", latex) else f"{{{latex}}}"


@cache
def _ems(letter: str) -> float:
    if letter.isascii():
        widths = {"ijl.,:;!'|[]": 0.28, " -f": 0.34, "rstI()": 0.4, "cez": 0.45, "0123456789ago/*$": 0.5}
        widths |= {"bdhknpquvxy_": 0.56, "mMW%#@": 1.03}
        return next((width for group, width in widths.items() if letter in group), 0.8)
    latex, parts = _letter(letter), unicodedata.normalize("NFKD", letter)
    if parts[0].isascii() and parts[0].isalpha() and len(parts) == 2 and parts[1] in _ACCENTS:
        return max(_ems(parts[0]), 0.5)
    # Long arrows are the widest symbols.
    return 1.9 if "ong" in latex else 1.25 * len(parts) + 5 * latex.count("U+")
