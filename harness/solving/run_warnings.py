"""What `solve` warns of, as records."""

from dataclasses import dataclass
from enum import StrEnum


class WarningKind(StrEnum):
    """The kinds of warning. They are strings, so a program can test for one without reading the message."""

    # The residual test finds Y0 to be off. The kind says where most of the residual lies.
    TAMING = "taming"
    FORWARD_STEP = "forward-step"
    Z = "z"
    FIT = "fit"
    TERMINAL_VALUE = "terminal-value"
    SOME_TIMES = "some-times"
    SAMPLING = "sampling"
    ALL_STEPS = "all-steps"
    # It cannot say how far off Y0 is.
    LARGE_RESIDUAL = "large-residual"
    UNTESTED = "untested"
    # What no test of Y0 on a sample of paths and times would show.
    Z0 = "z0"
    ENGINE = "engine"
    DOMAIN = "domain"
    PULSE = "pulse"
    JUMP = "jump"
    SEVERAL_ROOTS = "several-roots"
    STATED_SOLUTION = "stated-solution"
    NO_ESTIMATE = "no-estimate"


@dataclass(frozen=True)
class RunWarning:
    """One reason to doubt a run that ended normally.

    Attributes
    ----------
    kind, message
        A short fixed word for programs, and the cause and the remedy for people.

    Examples
    --------
    >>> print(harness.solve("quadratic", "implicit", 4).warnings[0].kind)
    all-steps
    """

    kind: WarningKind
    message: str
