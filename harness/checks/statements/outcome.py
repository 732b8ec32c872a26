"""What one check finds: a verdict, the constants behind it, and a counterexample when there is one."""

import dataclasses
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.encoding import NOT_IN_JSON, plain
from harness.errors import InputError
from harness.model.loading import load_scheme
from harness.model.problems.problem import Problem, show
from harness.model.schemes.scheme import Scheme
from harness.results import Result, Verdict

Blame = Literal["problem", "scheme", "engine"]
_PUBLIC = ("Driver", "DriverConstants", "FiniteExpectation", "Problem", "load_problem", "load_scheme")


@dataclass(frozen=True, eq=False)
class Counterexample(Result):
    """Inputs at which `left` exceeds `right` by more than rounding can explain."""

    inequality: str
    inputs: Mapping[str, Any]
    left: float
    right: float
    meaning: str
    snippet: str

    def __str__(self) -> str:
        values = {name: np.asarray(value) for name, value in self.inputs.items()}
        blurred = len({show(value) for value in values.values()}) < len({show(value, 17) for value in values.values()})
        # Beside a pole at a round number, six digits would show the pole itself.
        blurred |= any(show(value, 3) == show(value) != show(value, 12) for value in values.values())
        inputs = ", ".join(f"{name} = {show(value, 17 if blurred else 6)}" for name, value in values.items())
        digits = 6 if f"{self.left:.6g}" != f"{self.right:.6g}" else 17
        sides = f"the left side is {self.left:.{digits}g} and the right side is {self.right:.{digits}g}"
        return f"{self.inequality}\nfails at {inputs}:\n{sides}.\n{self.meaning}\n\n{self.snippet}"


@dataclass(frozen=True)
class Curve:
    """The best value of one constant at each h. It may grow at most like h^−limit."""

    symbol: str
    h: tuple[float, ...]
    values: tuple[float, ...]
    limit: float
    is_bounded: bool = False  # known to keep within that, so the allowance covers it all

    @property
    def allowance(self) -> list[float]:
        """The curve c h^−limit that just covers the values in the first third of the range."""
        early = [value * h**self.limit for h, value in zip(self.h, self.values, strict=True)]
        c = max(early if self.is_bounded else early[: len(early) // 3 + 1], default=0.0)
        return [c * h**-self.limit if c > 0 else math.nan for h in self.h]


class Obligation(NamedTuple):
    """One step of a proof, as an SMT-LIB script that a solver finds unsatisfiable."""

    name: str
    script: str


@dataclass(frozen=True, eq=False)
class CheckResult(Result):
    """The result of one check. Numbers that it does not have are NaN.

    Attributes
    ----------
    name, verdict, reason : str, Verdict, str
        Which check it is, its outcome, and why.
    counterexample : Counterexample or None
        Inputs that break it, with a `snippet` that reproduces them. A fault beyond doubles has none.
    blame : {"problem", "scheme", "engine", None}
        Whose fault it is that the check does not pass.
    note, expected : bool, str or None
        A failure does not count if the check is a note, or was declared to fail for this reason.
    constant, exponent, limit, curves : float, float, float, tuple
        The best constant is about `constant` × h^−`exponent`, and `limit` is the largest exponent allowed.
    from_steps : int or None
        The N from which it holds, if it does not on long steps.
    mode : {"declared", "inferred", None}
        Whether the scheme's own constants were tested too.
    evidence : {"proof", "search"}
        A pass rests on a proof of `statement`, in `obligations`, or else on a search of the range `searched`.
        `unproved` then says what stopped the proof.

    Examples
    --------
    >>> harness.check("cubic", "inner")["ComparisonCondition"].from_steps
    10
    """

    verdict: Verdict
    reason: str
    name: str = ""
    expected: str | None = None
    note: bool = False
    blame: Blame | None = None
    mode: Literal["declared", "inferred"] | None = None
    constant: float = math.nan
    exponent: float = math.nan
    limit: float = math.nan
    searched: str = ""
    from_steps: int | None = None
    counterexample: Counterexample | None = None
    curves: tuple[Curve, ...] = field(default=(), metadata=NOT_IN_JSON)
    evidence: Literal["proof", "search"] = "search"
    statement: str = ""
    unproved: str = ""
    obligations: tuple[Obligation, ...] = field(default=(), metadata=NOT_IN_JSON)

    @property
    def passed(self) -> bool:
        """Whether the verdict is `pass`."""
        return self.verdict == Verdict.PASS

    @property
    def failed(self) -> bool:
        """Whether the verdict is `fail`, expected or not."""
        return self.verdict == Verdict.FAIL

    def but(self, **changes: Any) -> "CheckResult":
        """A copy with some fields changed."""
        return replace(self, **changes)

    def __str__(self) -> str:
        detail = f"\n{self.counterexample}" if self.counterexample else f" {self.reason}"
        return f"{self.name}: {self.verdict}.{detail}"


def inapplicable(reason: str, blame: Blame | None = None) -> CheckResult:
    return CheckResult(Verdict.NOT_APPLICABLE, reason, blame=blame)


def worst_of(*parts: CheckResult) -> CheckResult:
    """The first part that fails, else the first that is inconclusive, else the first with every reason."""
    curves = tuple(curve for part in parts for curve in part.curves)
    for verdict in (Verdict.FAIL, Verdict.INCONCLUSIVE):
        for part in parts:
            if part.verdict == verdict:
                return part.but(curves=curves)
    reason = " ".join(part.reason for part in parts if part.reason)
    return parts[0].but(reason=reason, curves=curves)


def counterexample(
    case: SchemeOnProblem, text: str, code: str, inputs: Mapping[str, Any], sides: tuple[float, float], meaning: str
) -> Counterexample:
    """The last line of `code` gives the left side, from `inputs`, `problem`, `scheme` and `f`.

    Whatever came from a user goes into the snippet by repr.
    """
    left, right = map(float, sides)
    *steps, last = code.splitlines()
    names = [name for name in _PUBLIC if f"{name}(" in "".join(["Driver(", *_loading(case), code])]
    lines = [
        "import numpy as np",
        *(["from numpy.linalg import norm"] if "norm(" in code else []),
        f"from harness import {', '.join(names)}",
        *_loading(case),
        *(f"{name} = {_literal(value)}" for name, value in inputs.items()),
        f"f = Driver(problem, {'x' if 'x' in inputs else 'problem.start[None]'})",
        *(["fh = lambda t, y, z: scheme.tamed(f, t, y, z, h)"] if "fh(" in code else []),
        *steps,
        f"print({last}, '>', {right!r})",
    ]
    return Counterexample(text, dict(inputs), left, right, meaning, "\n".join(lines))


def _literal(value: Any) -> str:
    if not isinstance(value, np.ndarray):
        return repr(value)
    if value.size > 4 and (value == value.flat[0]).all():
        return f"np.full({value.shape}, {float(value.flat[0])!r})"
    return f"np.array({value.astype(float).tolist()!r})"


@cached
def _loading(case: SchemeOnProblem) -> list[str]:
    problem, scheme = (os.fspath(v) if isinstance(v, str | os.PathLike) else None for v in case.given)
    scheme = scheme or _find_again(case.scheme)
    return [
        f"problem = load_problem({problem!r})" if problem else _rebuild(case.problem),
        f"scheme = load_scheme({scheme!r})" if scheme else f"# scheme is your {case.scheme.name!r}",
    ]


def _rebuild(problem: Problem) -> str:
    keys = {
        key.name: value
        for key in dataclasses.fields(problem)
        if key.name not in ("name", "description", "expected_failures", "features", "published")
        and (value := plain(getattr(problem, key.name))) not in (plain(key.default), {})
    }
    if any(callable(getattr(problem, name)) for name in keys):
        return f"# problem is your {problem.name!r}"
    given = (f"{name}={[*map(str, value)] if name == 'domain' else value!r}" for name, value in keys.items())
    return f"problem = Problem({', '.join(given)})"


def _find_again(scheme: Scheme) -> str | None:
    """A text that `load_scheme` turns into this very scheme, if there is one."""
    home = getattr(scheme.function, "__globals__", {})
    _, colon, changes = scheme.name.partition(":")
    names = [name for name, value in home.items() if getattr(value, "function", None) is scheme.function]
    try:
        if load_scheme(scheme.name).function is scheme.function:
            return scheme.name
    except InputError:
        pass
    for name in names:
        defined = home[name]
        if "__file__" in home and (defined is scheme or scheme.name == f"{defined.name}{colon}{changes}"):
            return f"{home['__file__']}:{name}" + ("" if defined is scheme else f":{changes}")
    return None
