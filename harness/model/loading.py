"""Find the problem or scheme that a name, a file, `file.py:name` or `package.module:name` stands for."""

import dataclasses
import os
import re
from collections.abc import Callable, Hashable, Iterable
from functools import lru_cache
from importlib import metadata
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar

from harness.errors import InputError, listed, unknown
from harness.model.importing import find_member, import_installed, import_source
from harness.model.parsing.expressions import parse_numbers
from harness.model.problems.problem import Problem
from harness.model.problems.problem_file import read_problem_file
from harness.model.schemes.scheme import Scheme
from harness.model.schemes.step_options import EXACT, SELF

ENTRY_POINT_GROUP = "bsde_harness.schemes"
DEFAULT_PROBLEMS = ("cubic", "quadratic")  # the paper's two
_CATALOGUE = Path(__file__).parent / "problems" / "catalogue"

ProblemLike = Problem | str | os.PathLike[str]
SchemeLike = Scheme | str | os.PathLike[str]
T = TypeVar("T", Problem, Scheme)
Member = TypeVar("Member")

# The text up to the first name of a file, and what follows its colon.
_FILE_AND_REST = re.compile(r"(.*?\.(?:py|toml))(?::(.*))?", flags=re.IGNORECASE | re.DOTALL)
_START_OF_SETTINGS = re.compile(r":\s*[\w-]+\s*=")
# A comma separates two settings only where a `name=` follows it, since a value may be a list.
_BETWEEN_SETTINGS = re.compile(r",(?=\s*[\w-]+\s*=)")
_NUMERIC_OPTIONS = ("theta_prime", "grading", "start_substeps", "starting_values")


@dataclasses.dataclass(frozen=True)
class Spec:
    """`inner:gamma=0.3`, `wave.toml:x0=1` or `mine.py:soft:r0=2`, taken apart as `source:member:changes`.

    The source is a built-in name, a file or a module. Only Python code has members. A missing part is empty.
    """

    source: str
    member: str
    changes: str

    @classmethod
    def parse(cls, text: str) -> "Spec":
        file = _FILE_AND_REST.fullmatch(text)
        # In inner:forward=steps.py, the file is the value of a setting and not the source.
        if file and not _START_OF_SETTINGS.search(file[1]):
            source = file[1]
            rest = file[2] or ""
            second_part, _, after_second = rest.partition(":")
            has_member = source.lower().endswith(".py") and "=" not in second_part
        else:
            source, _, rest = text.strip().partition(":")
            second_part, _, after_second = rest.partition(":")
            has_member = second_part.isidentifier() and _could_be_a_module(source)
        if has_member:
            return cls(source, second_part.strip(), after_second.strip())
        return cls(source, "", rest.strip())

    @property
    def is_python(self) -> bool:
        """Whether the source is a Python file or module."""
        return bool(self.member) or self.source.lower().endswith(".py")

    @property
    def path(self) -> Path:
        return Path(self.source).expanduser()

    def find(self, kind: type[Member], maker: str) -> tuple[str, Member]:
        """Import the source, and return the name and value of the member, or else of its only one of that `kind`.

        `maker` tells the user how to make one, if there is none.
        """
        members = vars(import_source(self.source))
        noun = kind.__name__.lower()
        named = members.get(self.member)
        if (kind is Problem and isinstance(named, Scheme)) or (kind is Scheme and isinstance(named, Problem)):
            raise _swapped(f"{self.member} in {self.source}", noun)
        return find_member(members, self.member, kind, source=self.source, noun=noun, maker=maker)

    def settings(self) -> dict[str, str]:
        """The changes, as the text of each value by its name."""
        if not self.changes:
            return {}
        settings: dict[str, str] = {}
        for item in _BETWEEN_SETTINGS.split(self.changes):
            name, _, value = item.partition("=")
            name = name.strip().replace("-", "_")
            value = value.strip()
            if not name or not value:
                raise InputError(f"cannot read {item!r} after {self.source}: write name=value, as in r0=2.")
            if name in settings:
                raise InputError(f"{name} is given twice after {self.source}.")
            settings[name] = value
        return settings


def _could_be_a_module(source: str) -> bool:
    """Whether it is a dotted name, and not that of a built-in problem or an installed scheme."""
    is_dotted_name = all(word.isidentifier() for word in source.split("."))
    return is_dotted_name and source not in (*problem_names(), *scheme_names())


def problem_names() -> list[str]:
    """The names of the problems in the catalogue."""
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
    if spec.source in problem_names():
        return _read_catalogue_problem(spec)
    return _read_problem(spec)


@lru_cache(maxsize=32)
def _read_catalogue_problem(spec: Spec) -> Problem:
    """The same object each time, since a problem keeps its compiled formulas and its reference solution."""
    return _read_problem(spec)


def _read_problem(spec: Spec) -> Problem:
    """The problem at the source, with the changes made and added to its name."""
    problem = _unchanged_problem(spec)
    settings = spec.settings()
    if not settings:
        return problem
    settings.setdefault("name", f"{problem.name}:{spec.changes}")
    return problem.replace(**settings)


def _unchanged_problem(spec: Spec) -> Problem:
    if spec.is_python:
        variable_name, problem = spec.find(Problem, "Problem(...)")
        if problem.name == Problem.name:  # the default, so it was given none
            return problem.replace(name=variable_name)
        return problem
    if spec.source in problem_names():
        return read_problem_file(_CATALOGUE / f"{spec.source}.toml")
    if spec.path.suffix or spec.path.is_file():
        return read_problem_file(spec.path)
    if spec.source in scheme_names():
        raise _swapped(spec.source, "problem")
    files_here = sorted(map(str, Path().glob("*.toml")))
    raise unknown("problem", spec.source, [*problem_names(), *files_here])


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
        return _with_named_schemes_loaded(scheme)
    if not isinstance(scheme, str | os.PathLike):
        raise _misplaced(scheme, "scheme", f"{scheme!r} is not a scheme. Put @taming or @stepper above the function.")
    spec = Spec.parse(os.fspath(scheme))
    if spec.is_python:
        _, found = spec.find(Scheme, "@taming or @stepper")
    else:
        found = _installed_scheme(spec.source)
    changes = {key: _read_setting(found, key, text) for key, text in spec.settings().items()}
    return _with_named_schemes_loaded(found.replace(**changes))


def _with_named_schemes_loaded(scheme: Scheme) -> Scheme:
    """The scheme with its `taming` and its `start` as objects, where they were given by name."""
    if isinstance(scheme.taming, str):
        scheme = dataclasses.replace(scheme, taming=load_scheme(scheme.taming))
    if isinstance(scheme.starter, str) and scheme.starter in (EXACT, SELF):
        return scheme
    if scheme.starter is None:
        return scheme
    try:
        starter = load_scheme(scheme.starter)
    except InputError as error:
        raise InputError(f"the start of {scheme.name} must be {EXACT}, {SELF} or a scheme: {error}") from None
    if starter is scheme.starter:
        return scheme
    return dataclasses.replace(scheme, starter=starter)


def load_problems(problems: ProblemLike | Iterable[ProblemLike]) -> list[Problem]:
    """Load one problem or several, without repeats."""
    return _load_all(problems, load_problem, "problem")


def load_schemes(schemes: SchemeLike | Iterable[SchemeLike]) -> list[Scheme]:
    """Load one scheme or several, without repeats."""
    return _load_all(schemes, load_scheme, "scheme")


def distinct(given: Any, noun: str) -> list[Any]:
    """One problem or scheme or several, as they were given, without repeats."""
    several = listed(given, f"at least one {noun} is needed.")
    for one in several:
        if not isinstance(one, Hashable):
            raise _misplaced(one, noun, f"{one!r} is not a {noun}.")
    return list(dict.fromkeys(several))


def _misplaced(given: object, noun: str, otherwise: str) -> InputError:
    """The error for something that is no `noun`. It names the two usual slips, and says `otherwise` for the rest."""
    if isinstance(given, Problem | Scheme):
        return _swapped(given.name, noun)
    if isinstance(given, list | tuple | set):
        advice = "Loop over them, or use verify, bench or sweep, which take several."
        return InputError(f"one {noun} is expected here, not a {type(given).__name__}. {advice}")
    return InputError(otherwise)


def _swapped(name: str, wanted: str) -> InputError:
    """The error for a scheme where a problem is `wanted`, or the reverse."""
    given = {"problem": "scheme", "scheme": "problem"}[wanted]
    return InputError(f"{name} is a {given}, not a {wanted}. Are the two swapped?")


def _load_all(given: Any, load: Callable[[Any], T], noun: str) -> list[T]:
    """Load each of one or several, and refuse two that have the same name."""
    loaded = [load(one) for one in distinct(given, noun)]
    names = [one.name for one in loaded]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two {noun}s are called {name}, and results go by name. Give one a `name` of its own.")
    return loaded


def _installed_scheme(name: str) -> Scheme:
    """The scheme that a package registers under this name as an entry point."""
    entries = metadata.entry_points(group=ENTRY_POINT_GROUP)
    if name not in entries.names:
        if name in problem_names() or name.lower().endswith(".toml"):
            raise _swapped(name, "scheme")
        hint = "Give your own as file.py:name or package.module:name."
        raise InputError(f"{unknown('scheme', name, scheme_names())} {hint}")
    entry = entries[name]
    description = f"the installed scheme {name} ({entry.value})"
    try:
        found = attrgetter(entry.attr)(import_installed(entry.module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{description} does not load: {type(error).__name__}: {error}") from error
    if not isinstance(found, Scheme):
        raise InputError(f"{description} lacks @taming or @stepper.")
    return dataclasses.replace(found, name=name)


def _read_setting(scheme: Scheme, key: str, text: str) -> Any:
    """The text of a setting, read as the type that its default suggests. Unreadable text is left for `replace`."""
    default = scheme.parameters.get(key)
    if isinstance(default, bool):
        return {"true": True, "false": False}.get(text.lower(), text)
    if isinstance(default, str) or key not in (*scheme.parameters, *_NUMERIC_OPTIONS):
        return text
    numbers = parse_numbers(text, {}, key)
    if numbers.size != 1:
        raise InputError(f"parameter {key} must be one number, not {text!r}.")
    if text.isdecimal():
        return int(text)
    return numbers.item()
