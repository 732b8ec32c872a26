"""Find the problem or scheme that a name, a file or `file.py:name` stands for."""

import dataclasses
import os
import re
from collections.abc import Callable, Iterable
from functools import lru_cache, reduce
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

from harness.errors import InputError, listed, unknown
from harness.model.parsing.expressions import parse_numbers
from harness.model.plugins import import_file, import_installed
from harness.model.problems.problem import Problem
from harness.model.problems.problem_file import read_problem_file
from harness.model.schemes.scheme import Scheme

ENTRY_POINT_GROUP = "bsde_harness.schemes"
DEFAULT_PROBLEMS = ("cubic", "quadratic")  # the paper's two
_CATALOGUE = Path(__file__).parent / "problems" / "catalogue"

ProblemLike = Problem | str | os.PathLike[str]
SchemeLike = Scheme | str
T = TypeVar("T", Problem, Scheme)


@dataclasses.dataclass(frozen=True)
class Spec:
    """`inner:gamma=0.3`, `wave.toml:x0=1` or `mine.py:soft:r0=2`, taken apart."""

    source: str
    member: str
    changes: str

    @classmethod
    def parse(cls, text: str) -> "Spec":
        in_file = re.fullmatch(r"(.*?\.(?:py|toml))(?::(.*))?", text, flags=re.IGNORECASE | re.DOTALL)
        source, rest = (in_file[1], in_file[2] or "") if in_file else text.strip().partition(":")[::2]
        member = ""
        if source.lower().endswith(".py") and "=" not in rest.partition(":")[0]:
            member, rest = rest.partition(":")[::2]
        return cls(source, member.strip(), rest.strip())

    @property
    def is_python(self) -> bool:
        return self.source.lower().endswith(".py")

    @property
    def path(self) -> Path:
        return Path(self.source).expanduser()

    def settings(self) -> dict[str, str]:
        settings: dict[str, str] = {}
        # A comma separates two settings only where a `name=` follows it.
        for item in re.split(r",(?=\s*[\w-]+\s*=)", self.changes) if self.changes else []:
            key, equals, value = (part.strip() for part in item.partition("="))
            if not (key and equals and value):
                raise InputError(f"cannot read {item!r} after {self.source}: write name=value, as in r0=2.")
            if (key := key.replace("-", "_")) in settings:
                raise InputError(f"{key} is given twice after {self.source}.")
            settings[key] = value
        return settings


def problem_names() -> list[str]:
    """The catalogue."""
    return sorted(path.stem for path in _CATALOGUE.glob("*.toml"))


def scheme_names() -> list[str]:
    """Every installed scheme, the built-in ones among them."""
    return sorted(metadata.entry_points(group=ENTRY_POINT_GROUP).names)


def load_problem(problem: ProblemLike) -> Problem:
    """A catalogue name, a TOML file or `file.py:name`, each with optional changes: `allen-cahn:d=100`."""
    if isinstance(problem, Problem):
        return problem
    if not isinstance(problem, str | os.PathLike):
        raise InputError(f"a problem must be a name, a file or a Problem, not {problem!r}.")
    spec = Spec.parse(os.fspath(problem))
    if spec.is_python:
        member, found = _from_python_file(spec, Problem, "Problem(...)")
        found = found.replace(name=member) if found.name == "problem" else found
    elif spec.source in problem_names():
        return _from_catalogue(spec)
    elif spec.path.suffix or spec.path.is_file():
        found = read_problem_file(spec.path)
    else:
        raise unknown("problem", spec.source, [*problem_names(), *sorted(map(str, Path().glob("*.toml")))])
    return _changed(found, spec)


@lru_cache(maxsize=32)
def _from_catalogue(spec: Spec) -> Problem:
    """The same object each time, since a problem keeps its compiled formulas and its reference solution."""
    return _changed(read_problem_file(_CATALOGUE / f"{spec.source}.toml"), spec)


def _changed(problem: Problem, spec: Spec) -> Problem:
    settings = spec.settings()
    return problem.replace(**{"name": f"{problem.name}:{spec.changes}", **settings}) if settings else problem


def load_scheme(scheme: SchemeLike) -> Scheme:
    """An installed name or `file.py:name`, each with optional parameters: `inner:gamma=0.3,theta_prime=0`."""
    if isinstance(scheme, Scheme):
        return scheme
    if not isinstance(scheme, str):
        raise InputError(f"{scheme!r} is not a scheme. Put @taming or @stepper above the function.")
    spec = Spec.parse(scheme)
    found = _from_python_file(spec, Scheme, "@taming or @stepper")[1] if spec.is_python else _installed(spec.source)
    return found.replace(**{key: _value(key, text, found) for key, text in spec.settings().items()})


def load_problems(problems: ProblemLike | Iterable[ProblemLike]) -> list[Problem]:
    """One problem or several."""
    return _load_all(problems, load_problem, "problem")


def load_schemes(schemes: SchemeLike | Iterable[SchemeLike]) -> list[Scheme]:
    """One scheme or several."""
    return _load_all(schemes, load_scheme, "scheme")


def _load_all(given: Any, load: Callable[[Any], T], noun: str) -> list[T]:
    loaded = [load(one) for one in dict.fromkeys(listed(given, f"at least one {noun} is needed."))]
    names = [one.name for one in loaded]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two {noun}s are called {name}, and results go by name. Give one a `name` of its own.")
    return loaded


def _installed(name: str) -> Scheme:
    entries = metadata.entry_points(group=ENTRY_POINT_GROUP)
    if name not in entries.names:
        raise InputError(f"{unknown('scheme', name, scheme_names())} Give your own as file.py:name.")
    entry = entries[name]
    try:
        found = reduce(getattr, entry.attr.split("."), import_installed(entry.module))
    except Exception as error:
        raise InputError(
            f"the installed scheme {name} ({entry.value}) does not load: {type(error).__name__}: {error}"
        ) from error
    if not isinstance(found, Scheme):
        raise InputError(f"the installed scheme {name} ({entry.value}) lacks @taming or @stepper.")
    return dataclasses.replace(found, name=name)


def _from_python_file(spec: Spec, kind: type[T], maker: str) -> tuple[str, T]:
    members = vars(import_file(spec.path))
    candidates = {name: value for name, value in members.items() if isinstance(value, kind)}
    noun = kind.__name__.lower()
    if spec.member in candidates:
        return spec.member, candidates[spec.member]
    if spec.member in members:
        raise InputError(f"{spec.member} in {spec.source} is not a {noun}. Make it one with {maker}.")
    if not candidates:
        raise InputError(f"{spec.source} defines no {noun}. Make one with {maker}.")
    if spec.member:
        raise unknown(f"{noun} in {spec.source}", spec.member, candidates)
    if len(candidates) > 1:
        raise InputError(f"say which {noun}, as {spec.source}:name. It defines {', '.join(candidates)}.")
    return next(iter(candidates.items()))


def _value(key: str, text: str, scheme: Scheme) -> Any:
    """The text of a parameter, read as the type that its default suggests."""
    default = scheme.parameters.get(key)
    if isinstance(default, bool):
        return {"true": True, "false": False}.get(text.lower(), text)
    if isinstance(default, str) or key not in (*scheme.parameters, "theta_prime", "grading"):
        return text
    numbers = parse_numbers(text, {}, key)
    if numbers.size != 1:
        raise InputError(f"parameter {key} must be one number, not {text!r}.")
    return int(text) if text.isdecimal() else numbers.item()
