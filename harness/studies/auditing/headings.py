"""What each column of a table holds, as its heading suggests or as the user says."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple

from harness.errors import InputError, unknown


class Role(StrEnum):
    """What a column can hold. The values are the keys of `--column`."""

    STEPS = "steps"
    H = "h"
    Y0 = "y0"
    Z0 = "z0"
    ERROR = "error"
    ERROR_Z = "error_z"
    SECONDS = "seconds"
    SEED = "seed"
    SOLVER = "solver"  # its name
    NOISE = "noise"  # the standard error of Y0
    SETTING = "setting"  # anything that must be the same in all runs with one N


class Guess(NamedTuple):
    """A column's role, and for Y0 or Z0 the index of its entry. A vague guess counts only if no heading is plainer."""

    role: Role
    entry: str = ""
    is_vague: bool = False


# The roles for which the user can name a heading.
NAMEABLE_ROLES = (Role.STEPS, Role.H, Role.Y0, Role.Z0, Role.ERROR, Role.ERROR_Z, Role.SECONDS, Role.SEED)
# A column that the user names is read in place of any with the other role.
_DISPLACES = {Role.STEPS: Role.H, Role.H: Role.STEPS, Role.ERROR: Role.Y0, Role.ERROR_Z: Role.Y0}

# The usual headings, as `folded` writes them.
_USUAL_HEADINGS = {
    Guess(Role.STEPS): "n steps nsteps numsteps timesteps numberofsteps stepsn",
    Guess(Role.H): "h dt δt deltat stepsize stepsizeh",
    Guess(Role.SECONDS): (
        "seconds secs sec time times timesec timeseconds runtime runtimes cputime cputimes walltime elapsed"
    ),
    Guess(Role.SEED): "seed randomseed",
    Guess(Role.SOLVER): "solver scheme method algorithm",
    Guess(Role.NOISE): "std sd se stderr stddev stdev stderror standarderror standarddeviation",
    Guess(Role.SETTING): "problem paths m samples basis",
    Guess(Role.STEPS, is_vague=True): "nt ntime numberoftimesteps",
    Guess(Role.Y0, is_vague=True): "price u0 u0x0 estimate approximation",
}
_GUESS_BY_HEADING = {heading: guess for guess, headings in _USUAL_HEADINGS.items() for heading in headings.split()}

# y0, y_0, y(0) or y_0^n, or an entry such as z0_2 or z0[1, 2]. The groups are the letter and the index.
_VALUE_AT_ZERO = r"([yz])[_ (]*0\)?(?:\^\(?[nh]\)?|[_ .\[(]+(\d+(?:[_, ]+\d+)?)[\])]?)?"
# error, rmse or |a − b|.
_ERROR = r"err|mse|^\|.*[-−].*\|$"
# The order of an error, or a standard error.
_ABOUT_AN_ERROR = r"order|rate|ratio|eoc|st(d|andard)"
_ERROR_IN_Z = r"(?<![a-z])z|err(or)?z"
_SQUARE_OR_LOGARITHM = r"log|(?<!root.mean.)squar|(?<!r)mse|(error|[|)])\^?[2²]$"

NamedHeadings = Mapping[Role, str]


def folded(heading: str) -> str:
    """Its letters and digits in lower case, so that spellings compare equal. One that has none stays as it is."""
    lower_case = unicodedata.normalize("NFKC", heading).casefold()
    return re.sub(r"[\W_]", "", lower_case) or heading


def read_named_headings(headings: Mapping[str, str]) -> NamedHeadings:
    """The headings that the user has named, by role. Refuses an unknown key, and a heading that is named twice."""
    for key in headings:
        if key not in NAMEABLE_ROLES:
            raise unknown("column key", key, [role.value for role in NAMEABLE_ROLES])
    distinct = {folded(heading) for heading in headings.values()}
    if len(distinct) < len(headings):
        raise InputError("one heading is given for two columns.")
    return {Role(key): heading for key, heading in headings.items()}


def has_needed_columns(header: Sequence[str], named: NamedHeadings) -> bool:
    """Whether these headings give N or h, Y0 or its error, and every column that the user has named."""
    roles = {guess.role for guess in _guesses(header, named).values()}
    has_level = Role.STEPS in roles or Role.H in roles
    has_result = Role.Y0 in roles or Role.ERROR in roles
    return has_level and has_result and roles >= set(named)


def find_columns(header: Sequence[str], named: NamedHeadings) -> dict[Role, list[int]]:
    """The positions of the columns that are read, by role. Those of Y0 and of Z0 are in the order of their indices."""
    found: dict[Role, dict[tuple[int, ...], int]] = {}
    for position, guess in _worth_reading(_guesses(header, named)).items():
        role = guess.role
        heading = header[position]
        if role in (Role.ERROR, Role.ERROR_Z) and re.search(_SQUARE_OR_LOGARITHM, heading.casefold()):
            raise InputError(f"{heading!r} holds squares or logarithms. An order needs the errors themselves.")
        if role == Role.NOISE and list(found.get(Role.Y0, {}).values()) != [position - 1]:
            continue  # unless it follows the one column of Y0, it may be another column's

        if role in (Role.SETTING, Role.NOISE):  # there may be any number of these
            index: tuple[int, ...] = (position,)
        else:
            index = tuple(int(digits) for digits in re.findall(r"\d+", guess.entry))
        by_index = found.setdefault(role, {})
        rival = _rival_column(index, by_index)
        if rival is not None:
            raise _same_meaning(header[rival], heading, role)
        by_index[index] = position

    columns = {}
    for role, by_index in found.items():
        columns[role] = [by_index[index] for index in sorted(by_index)]
    return columns


def _worth_reading(guesses: dict[int, Guess]) -> dict[int, Guess]:
    """The guesses from left to right, without those that a better column makes needless."""
    if any(guess.role == Role.Y0 for guess in guesses.values()):
        # Values say more than errors, whose reference is unknown.
        unread = {Role.ERROR, Role.ERROR_Z}
    else:
        unread = {Role.Z0}
    plainly_headed = {guess.role for guess in guesses.values() if not guess.is_vague}

    chosen = {}
    for position, guess in sorted(guesses.items()):
        has_plainer_rival = guess.is_vague and guess.role in plainly_headed
        if guess.role not in unread and not has_plainer_rival:
            chosen[position] = guess
    return chosen


def _rival_column(index: tuple[int, ...], by_index: dict[tuple[int, ...], int]) -> int | None:
    """The position of an earlier column of the same role that holds this entry too. No index means all entries."""
    if index in by_index:
        return by_index[index]
    if by_index and (index == () or () in by_index):
        return next(iter(by_index.values()))
    return None


def _same_meaning(first: str, second: str, role: Role) -> InputError:
    advice = "Remove one"
    if role in NAMEABLE_ROLES:
        advice = f"Choose one with --column {role}=HEADING"
    return InputError(f"the columns {first!r} and {second!r} mean the same. {advice}.")


def _guesses(header: Sequence[str], named: NamedHeadings) -> dict[int, Guess]:
    """What each recognised column holds, by position. What the user has named overrides what the headings suggest."""
    displaced = {_DISPLACES[role] for role in named if role in _DISPLACES}
    guesses = {}
    for position, heading in enumerate(header):
        guess = _guess(heading)
        if guess is not None and guess.role not in named and guess.role not in displaced:
            guesses[position] = guess
    for role, name in named.items():
        guesses |= _named_columns(header, role, name)
    return guesses


def _named_columns(header: Sequence[str], role: Role, name: str) -> dict[int, Guess]:
    """The columns headed exactly `name`, or else those spelt like it. For Y0 and Z0, an index may follow the name."""
    exact = {position: Guess(role) for position, heading in enumerate(header) if heading == name}
    if exact:
        return exact
    index_pattern = "()"
    if role in (Role.Y0, Role.Z0):
        index_pattern = r"(\d*)"
    pattern = re.compile(re.escape(folded(name)) + index_pattern)
    alike = {}
    for position, heading in enumerate(header):
        match = pattern.fullmatch(folded(heading))
        if match:
            alike[position] = Guess(role, entry=match[1])
    return alike


def _guess(heading: str) -> Guess | None:
    """What a heading suggests that its column holds, if anything."""
    lower_case = unicodedata.normalize("NFKC", heading).casefold()
    plain = re.sub("[#${}'*]", "", lower_case).strip()

    value = re.fullmatch(_VALUE_AT_ZERO, plain)
    if value:
        letter, index = value.groups(default="")
        return Guess(Role(f"{letter}0"), index)

    if re.search(_ERROR, plain) and not re.search(_ABOUT_AN_ERROR, plain):
        # An error that does not say that it is at time 0 may be over all times.
        is_vague = not re.search(r"[yz]_?0", plain)
        if re.search(_ERROR_IN_Z, plain):
            return Guess(Role.ERROR_Z, is_vague=is_vague)
        return Guess(Role.ERROR, is_vague=is_vague)

    return _GUESS_BY_HEADING.get(folded(heading))
