"""An SMT-LIB script over the reals, built a line at a time, and functions that write its terms as text."""

import re
from fractions import Fraction
from typing import Any

INPUT_PREFIX = "in_"  # marks the unknowns whose values are read from a model


class Unprovable(Exception):
    """No proof was found. The text says, in a few words, what stopped it."""


class Script:
    """Declarations, definitions and assumptions, against which claims are tried. A `linear` one is in QF_LRA."""

    def __init__(self, linear: bool = False) -> None:
        self.is_linear = linear
        self.lines: list[str] = []
        self.sorts: dict[str, str] = {}  # of the names that are declared
        self._name_of: dict[str, str] = {}  # each term that is defined
        # A linear script quotes the script that it relaxes, so the two use different names.
        if linear:
            self._logic = "QF_LRA"
            self._name_prefix = "w"
        else:
            self._logic = "QF_NRA"
            self._name_prefix = "v"

    @property
    def unknowns(self) -> list[str]:
        """The declared names that stand for real numbers."""
        return [name for name, sort in self.sorts.items() if sort == "Real"]

    def comment(self, text: str) -> None:
        self.lines += _comment_lines(text)

    def declare(self, name: str, sort: str = "Real") -> str:
        """Declare an unknown, and return its name."""
        self.lines.append(f"(declare-fun {name} () {sort})")
        self.sorts[name] = sort
        return name

    def fresh(self, stem: str, sort: str = "Real") -> str:
        """Declare an unknown under a new name that starts with `stem`, and return that name."""
        return self.declare(f"{stem}_{len(self.lines)}", sort)

    def define(self, text: str, sort: str = "Real") -> str:
        """A short name for a term, so that no term is written twice. A single word is its own name."""
        if not text.startswith("("):
            return text
        if text not in self._name_of:
            name = f"{self._name_prefix}{len(self._name_of)}"
            self._name_of[text] = name
            self.lines.append(f"(define-fun {name} () {sort} {text})")
        return self._name_of[text]

    def assume(self, text: str) -> None:
        self.lines.append(f"(assert {text})")

    def denying(self, claim: str, title: str) -> str:
        """The whole script as a file that ends by denying the claim. It is unsatisfiable exactly if that follows."""
        heading = _comment_lines(f"{title}\nThe last assertion denies it, so unsat proves it.")
        lines = [*heading, f"(set-logic {self._logic})", *self.lines, f"(assert (not {claim}))", "(check-sat)"]
        return "\n".join(lines) + "\n"


def _comment_lines(text: str) -> list[str]:
    """The text as comments. Each line is marked and cleaned, so that nothing in a user's name can become a command."""
    return ["; " + "".join(filter(str.isprintable, line)) for line in text.splitlines()]


def parsed(text: str) -> Any:
    """An SMT-LIB term as a word, or as a tuple of its function and its arguments: "(- a 1)" gives ("-", "a", "1")."""
    open_lists: list[list[Any]] = [[]]
    for token in re.findall(r"[()]|[^\s()]+", text):
        if token == "(":
            open_lists.append([])
        elif token == ")":
            finished = tuple(open_lists.pop())
            open_lists[-1].append(finished)
        else:
            open_lists[-1].append(token)
    return open_lists[0][0]


def written(form: Any, **named: str) -> str:
    """A parsed term as text again, with the `named` terms in place of those names, and `abs` written out."""
    if isinstance(form, str):
        return named.get(form, form)
    head, *arguments = (written(part, **named) for part in form)
    if head == "abs":
        return absolute(arguments[0])
    return applied(head, *arguments)


def applied(function: str, *arguments: str) -> str:
    """The term (function a b ...)."""
    return f"({function} {' '.join(arguments)})"


def number(value: Fraction | int) -> str:
    """A rational number, exactly. SMT-LIB has no negative literals."""
    if value < 0:
        return f"(- {number(-value)})"
    if value.denominator == 1:
        return f"{value.numerator}.0"
    return f"(/ {value.numerator}.0 {value.denominator}.0)"


def _joined(function: str, operands: list[str], neutral: str) -> str:
    """The operands under an associative function, without those that are its `neutral` element."""
    needed = [operand for operand in operands if operand != neutral]
    if not needed:
        return neutral
    if len(needed) == 1:
        return needed[0]
    return applied(function, *needed)


def product(*factors: str) -> str:
    """The product of the terms, without factors of 1."""
    return _joined("*", list(factors), neutral="1.0")


def all_of(*conditions: str) -> str:
    """The conjunction, with repeats and the constants true and false simplified away."""
    if "false" in conditions:
        return "false"
    return _joined("and", list(dict.fromkeys(conditions)), neutral="true")


def any_of(*conditions: str) -> str:
    """The disjunction, with repeats and the constants true and false simplified away."""
    if "true" in conditions:
        return "true"
    return _joined("or", list(dict.fromkeys(conditions)), neutral="false")


def negation(condition: str) -> str:
    if condition == "true":
        return "false"
    if condition == "false":
        return "true"
    return f"(not {condition})"


def choice(test: str, yes: str, no: str) -> str:
    """The term that is `yes` where the test holds and `no` elsewhere, simplified if the test does not matter."""
    if yes == no or test == "true":
        return yes
    if test == "false":
        return no
    return f"(ite {test} {yes} {no})"


def absolute(value: str) -> str:
    """|value|, as a choice, since standard SMT-LIB has no `abs` on the reals."""
    return f"(ite (< {value} 0.0) (- {value}) {value})"
