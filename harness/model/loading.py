"""Find the problem or scheme that a name, a file, `file.py:name` or `package.module:name` stands for."""

import dataclasses
import os
import re
from collections.abc import Callable, Hashable, Iterable
from functools import lru_cache, reduce
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

from harness.errors import InputError, listed, unknown
from harness.model.importing import find_member, import_installed, import_source
from harness.model.parsing.expressions import parse_numbers
from harness.model.problems.problem import Problem
from harness.model.problems.problem_file import read_problem_file
from harness.model.schemes.scheme import Scheme

ENTRY_POINT_GROUP = "bsde_harness.schemes"
DEFAULT_PROBLEMS = ("cubic", "quadratic")  # the paper's two
_CATALOGUE = Path(__file__).parent / "problems" / "catalogue"

ProblemLike = Problem | str | os.PathLike[str]
SchemeLike = Scheme | str | os.PathLike[str]
T = TypeVar("T", Problem, Scheme)
Member = TypeVar("Member")


@dataclasses.dataclass(frozen=True)
class Spec:
    """`inner:gamma=0.3`, `wave.toml:x0=1` or `mine.py:soft:r0=2`, taken apart."""

    source: str
    member: str
    changes: str

    @classmethod
    def parse(cls, text: str) -> "Spec":
        in_file = re.fullmatch(r"(.*?\.(?:py|toml))(?::(.*))?", text, flags=re.IGNORECASE | re.DOTALL)
        if in_file and re.search(r":\s*[\w-]+\s*=", in_file[1]):
            in_file = None  # the file is the value of a setting, as in inner:forward=steps.py
        source, rest = (in_file[1], in_file[2] or "") if in_file else text.strip().partition(":")[::2]
        member, first = "", rest.partition(":")[0]
        is_module = not in_file and all(word.isidentifier() for word in [*source.split("."), first])
        is_module = is_module and source not in (*problem_names(), *scheme_names())
        if is_module or (source.lower().endswith(".py") and "=" not in first):
            member, rest = rest.partition(":")[::2]
        return cls(source, member.strip(), rest.strip())

    @property
    def is_python(self) -> bool:
        return bool(self.member) or self.source.lower().endswith(".py")

    @property
    def path(self) -> Path:
        return Path(self.source).expanduser()

    def find(self, kind: type[Member], maker: str) -> tuple[str, Member]:
        """The member of the module that is named, or else its only one of that `kind`, with its name."""
        members = vars(import_source(self.source))
        noun = kind.__name__.lower()
        named = members.get(self.member)
        if kind in (Problem, Scheme) and isinstance(named, Problem | Scheme) and not isinstance(named, kind):
            raise _swapped(f"{self.member} in {self.source}", noun)
        return find_member(members, self.member, kind, source=self.source, noun=noun, maker=maker)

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
    """Find a problem by its name or its file.

    Parameters
    ----------
    problem : str, path or Problem
        A name in the catalogue, a TOML file, `file.py:name` or `package.module:name`. Changes may follow a colon.

    Returns
    -------
    Problem
        The problem, with any changed parameters put in.

    Examples
    --------
    >>> harness.load_problem("allen-cahn:d=3").d
    3
    """
    if isinstance(problem, Problem):
        return problem
    if not isinstance(problem, str | os.PathLike):
        raise _misplaced(problem, "problem", f"a problem must be a name, a file or a Problem, not {problem!r}.")
    spec = Spec.parse(os.fspath(problem))
    return _from_catalogue(spec) if spec.source in problem_names() else _read_problem(spec)


def _read_problem(spec: Spec) -> Problem:
    if spec.is_python:
        member, found = spec.find(Problem, "Problem(...)")
        found = found.replace(name=member) if found.name == "problem" else found
    elif spec.source in problem_names():
        found = read_problem_file(_CATALOGUE / f"{spec.source}.toml")
    elif spec.path.suffix or spec.path.is_file():
        found = read_problem_file(spec.path)
    elif spec.source in scheme_names():
        raise _swapped(spec.source, "problem")
    else:
        raise unknown("problem", spec.source, [*problem_names(), *sorted(map(str, Path().glob("*.toml")))])
    settings = spec.settings()
    return found.replace(**{"name": f"{found.name}:{spec.changes}", **settings}) if settings else found


# The same object each time, since a problem keeps its compiled formulas and its reference solution.
_from_catalogue = lru_cache(maxsize=32)(_read_problem)


def load_scheme(scheme: SchemeLike) -> Scheme:
    """Find a scheme by its name or its file.

    Parameters
    ----------
    scheme : str, path or Scheme
        An installed name, `file.py:name` or `package.module:name`. Parameters may follow a colon.

    Returns
    -------
    Scheme
        The scheme, with any changed parameters set.

    Examples
    --------
    >>> harness.load_scheme("inner:gamma=0.3").parameters["gamma"]
    0.3
    """
    if isinstance(scheme, Scheme):
        return scheme
    if not isinstance(scheme, str | os.PathLike):
        raise _misplaced(scheme, "scheme", f"{scheme!r} is not a scheme. Put @taming or @stepper above the function.")
    spec = Spec.parse(os.fspath(scheme))
    found = spec.find(Scheme, "@taming or @stepper")[1] if spec.is_python else _installed(spec.source)
    return found.replace(**{key: _value(key, text, found) for key, text in spec.settings().items()})


def load_problems(problems: ProblemLike | Iterable[ProblemLike]) -> list[Problem]:
    """One problem or several."""
    return _load_all(problems, load_problem, "problem")


def load_schemes(schemes: SchemeLike | Iterable[SchemeLike]) -> list[Scheme]:
    """One scheme or several."""
    return _load_all(schemes, load_scheme, "scheme")


def distinct(given: Any, noun: str) -> list[Any]:
    """One problem or scheme or several, as they were given, without repeats."""
    several = listed(given, f"at least one {noun} is needed.")
    for one in several:
        if not isinstance(one, Hashable):
            raise _misplaced(one, noun, f"{one!r} is not a {noun}.")
    return list(dict.fromkeys(several))


def _misplaced(given: object, noun: str, otherwise: str) -> InputError:
    if isinstance(given, Problem | Scheme):
        return _swapped(given.name, noun)
    if isinstance(given, list | tuple | set):
        several = "Loop over them, or use verify, bench or sweep, which take several."
        return InputError(f"one {noun} is expected here, not a {type(given).__name__}. {several}")
    return InputError(otherwise)


def _swapped(name: str, noun: str) -> InputError:
    other = "scheme" if noun == "problem" else "problem"
    return InputError(f"{name} is a {other}, not a {noun}. Are the two swapped?")


def _load_all(given: Any, load: Callable[[Any], T], noun: str) -> list[T]:
    loaded = [load(one) for one in distinct(given, noun)]
    names = [one.name for one in loaded]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two {noun}s are called {name}, and results go by name. Give one a `name` of its own.")
    return loaded


def _installed(name: str) -> Scheme:
    entries = metadata.entry_points(group=ENTRY_POINT_GROUP)
    if name not in entries.names:
        if name in problem_names() or name.lower().endswith(".toml"):
            raise _swapped(name, "scheme")
        hint = "Give your own as file.py:name or package.module:name."
        raise InputError(f"{unknown('scheme', name, scheme_names())} {hint}")
    entry, what = entries[name], f"the installed scheme {name} ({entries[name].value})"
    try:
        found = reduce(getattr, entry.attr.split("."), import_installed(entry.module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{what} does not load: {type(error).__name__}: {error}") from error
    if not isinstance(found, Scheme):
        raise InputError(f"{what} lacks @taming or @stepper.")
    return dataclasses.replace(found, name=name)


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
