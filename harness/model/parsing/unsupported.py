"""The kinds of equation that cannot be stated, and the names by which a researcher would try to state them."""

import functools
import re
from typing import Any, TypeVar

from harness.errors import InputError

T = TypeVar("T")

MEAN_FIELD = "mean-field terms, which depend on the law of X or Y, are not supported"
JUMPS = "jumps are not supported: only W drives X and Y"
UPPER_OBSTACLE = (
    "an upper obstacle is not supported. If it is the only one, state the equation of −Y, with a lower `obstacle`"
)
EXIT_TIME = "exit times and boundary conditions are not supported: X moves in all space, up to a fixed, finite horizon"
INFINITE_TERMINAL = "an infinite terminal value is not supported. Cap it, and see whether Y0 settles as the cap grows"

# Names in formulas and keys of a problem, with the reason why each is refused.
_REASON_BY_NAME = {
    "E|EE": f"{MEAN_FIELD} (Euler's number is e)",
    "E_?[XYZxyz]|(?i:expect(ation|ed)?|law|distribution|measure|mean_?field|mckean.*|var|variance)": MEAN_FIELD,
    "(?i:[xyz]_?(bar|mean)|(bar|mean|law)_?[xyz])": MEAN_FIELD,
    "d[NJL]|(?i:.*jump.*|.*poisson.*|l[eé]vy.*|intensity|compensator)": JUMPS,
    "(?i:.*upper.*|ceiling|(obstacle|barrier)(s|_?2)|(double|second|two)_?(obstacle|barrier)s?)": UPPER_OBSTACLE,
    "(?i:.*exit.*|stop(ping)?(_?time)?|hitting.*|.*boundary.*|dirichlet.*|neumann.*|absorb.*)": EXIT_TIME,
    "(?i:knock_?out.*|region|(x|state|space|spatial)_?domain|domain_?x|random_?(horizon|time))": EXIT_TIME,
    "(?i:tau|τ)": f"the time to go is T - t, and {EXIT_TIME}",
    "(?i:singular.*)": INFINITE_TERMINAL,
}
# Names whose meaning depends on the key in whose formula they stand. The key "" stands for a key's own name.
_INFINITY = "(?i:inf|infty|infinity|oo)"
_REASON_BY_KEY_AND_NAME = {
    ("terminal", _INFINITY): INFINITE_TERMINAL,
    ("horizon", _INFINITY): EXIT_TIME,
    ("driver", "[uU]"): f"the driver reads t, x, y and z. If it is the size of a jump of Y, {JUMPS}",
    ("", "U"): UPPER_OBSTACLE,
}


def refuse_unsupported(name: str, key: str = "") -> None:
    """Raise an error that names the kind of equation, if an unknown name stands for one that cannot be stated."""
    reasons = {pattern: reason for (place, pattern), reason in _REASON_BY_KEY_AND_NAME.items() if place == key}
    for pattern, reason in (reasons | _REASON_BY_NAME).items():
        if re.fullmatch(pattern, name.replace("-", "_")):
            raise InputError(f"{name} is not known: {reason}.")


def refusing_unsupported_keys(cls: type[T]) -> type[T]:
    """Make a class refuse a keyword such as `jumps` as a problem file does, where Python would only not know it."""
    initialise = cls.__init__

    @functools.wraps(initialise)
    def checked(self: Any, *arguments: Any, **keys: Any) -> None:
        for key in keys:
            refuse_unsupported(key)
        initialise(self, *arguments, **keys)

    cls.__init__ = checked  # type: ignore[method-assign]
    return cls
