"""Find the header of a table, what each column holds, and the rows under it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from harness.errors import InputError, unknown
from harness.studies.auditing.formats import Cells

KEYS = ("steps", "h", "y0", "z0", "error", "error_z", "seconds", "seed")
_HEADER_WITHIN = 200
_ROLES = {
    "steps": "n steps nsteps numsteps timesteps numberofsteps stepsn",
    "h": "h dt δt deltat stepsize stepsizeh",
    "seconds": "seconds secs sec time times timesec timeseconds runtime runtimes cputime cputimes walltime elapsed",
    "seed": "seed randomseed",
    "solver": "solver scheme method algorithm",
    "noise": "std sd se stderr stddev stdev stderror standarderror standarddeviation",
    "setting": "problem paths m samples basis",
    # A role with a question mark is taken only if no heading is plainer.
    "steps?": "nt ntime numberoftimesteps",
    "y0?": "price u0 u0x0 estimate approximation",
}
_ROLE_OF = {name: role for role, names in _ROLES.items() for name in names.split()}
_ERROR, _NO_ERROR = r"err|mse|^\|.*[-−].*\|$", r"order|rate|ratio|eoc|st(d|andard)"
_NOT_AN_ERROR = r"log|(?<!root.mean.)squar|(?<!r)mse|(error|[|)])\^?[2²]$"
# A spreadsheet's #NUM! or #N/A is a value.
_COMMENT = re.compile(r"%|#(?![A-Z/0]+[!?]$|N/A$)")
# A column that the user names is read in place of these.
_DISPLACES = {"steps": ("h",), "h": ("steps",), "error": ("y0",), "error_z": ("y0",)}


@dataclass(frozen=True)
class Sheet:
    """`rows` holds the cells under `header` by the number of their `unit`, and `columns` the positions of each role."""

    header: Sequence[str]
    columns: dict[str, list[int]]
    rows: dict[int, list[str]]
    unit: str

    @property
    def unused(self) -> list[str]:
        used = {position for positions in self.columns.values() for position in positions}
        return [name for position, name in enumerate(self.header) if name and position not in used]


def find_sheet(tables: Sequence[Sequence[Cells]], named: Mapping[str, str]) -> Sheet:
    """The one table that has the columns of an audit, of which the user has `named` some."""
    for key in named:
        if key not in KEYS:
            raise unknown("column key", key, KEYS)
    if len({_folded(heading) for heading in named.values()}) < len(named):
        raise InputError("one heading is given for two columns.")
    found = [sheet for readings in tables if (sheet := _first_sheet(readings, named))]
    if len(found) > 1:
        raise InputError(f"it holds {len(found)} tables that could be audited. Put each in a file of its own.")
    if found:
        return found[0]
    wanted = "".join(f", with {heading!r} for {key}" for key, heading in named.items())
    headings = ", ".join(repr(heading[:40]) for heading in _headings(tables)[:30])
    seen = f"The headings found are {headings}. Name the columns, as in --column y0=HEADING --column steps=HEADING."
    raise InputError(
        f"no line names the columns N (or h) and Y0 (or error){wanted}. {seen if headings else 'It is empty.'}"
    )


def _first_sheet(readings: Sequence[Cells], named: Mapping[str, str]) -> Sheet | None:
    """The header is the last line above the numbers that names the columns. Papers also print N along the top."""
    for reading in (one.transposed() if turned else one for turned in (False, True) for one in readings):
        lines = list(_lines(reading))
        header: list[str] = []
        above, start = header, 0
        for position, (_, cells) in enumerate(lines[:_HEADER_WITHIN]):
            # A heading may span two lines.
            stacked = [own or upper for own, upper in zip(cells, above, strict=False)]
            if naming := next((line for line in (cells, stacked) if _names_the_columns(line, named)), None):
                header, start = naming, position + 1
            elif header and _has_numbers(cells):
                break
            above = cells
        if header:
            rows = dict(_rows(header, lines[start:], reading.unit))
            return Sheet(_distinct(header), _columns(_distinct(header), named), rows, reading.unit)
    return None


def _lines(reading: Cells) -> Iterator[tuple[int, list[str]]]:
    """Those that hold anything but a rule. An accent may be stored with its letter or after it, and is composed."""
    for number, cells in reading.rows.items():
        if any(cell.strip("-=:+ ") for cell in cells):
            yield number, [unicodedata.normalize("NFC", cell.strip()) for cell in cells]


def _has_numbers(cells: Sequence[str]) -> bool:
    return not _COMMENT.match(cells[0]) and any(re.match(r"[+-]?[.,]?\d", cell) for cell in cells)


def _headings(tables: Sequence[Sequence[Cells]]) -> list[str]:
    """For a message: the widest line that stands just above numbers, or else the first."""
    found = []
    for reading in (reading for readings in tables for reading in readings):
        top = [cells for _, cells in _lines(reading)][:_HEADER_WITHIN]
        pairs = [(upper, lower) for upper, lower in pairwise(top) if len(upper) == len(lower) and _has_numbers(lower)]
        found += [(True, pairs[0][0])] if pairs else [(False, cells) for cells in top[:1]]
    return [cell for cell in _distinct(max(found, key=lambda one: (one[0], len(one[1])), default=(0, []))[1]) if cell]


def _distinct(header: Sequence[str]) -> list[str]:
    """A repeated heading gets its count, so that the user can name it."""
    seen: Counter[str] = Counter()
    names = []
    for name in header:
        seen[name] += 1
        names.append(f"{name} ({seen[name]})" if name and seen[name] > 1 else name)
    return names


def _names_the_columns(cells: Sequence[str], named: Mapping[str, str]) -> bool:
    roles = {role.rstrip("?") for role, _ in _roles(_distinct(cells), named).values()}
    return bool(roles & {"y0", "error"} and roles & {"steps", "h"}) and roles >= set(named)


def _roles(header: Sequence[str], named: Mapping[str, str]) -> dict[int, tuple[str, str]]:
    """By position, what a column holds, and for an entry of Y0 or Z0 its index."""
    displaced = {*named, *(role for key in named for role in _DISPLACES.get(key, ()))}
    guessed = {at: _guess(heading) for at, heading in enumerate(header)}
    roles = {at: role for at, role in guessed.items() if role[0] and role[0].rstrip("?") not in displaced}
    for key, name in named.items():
        exact = [at for at, heading in enumerate(header) if heading == name]
        entries = re.compile(re.escape(_folded(name)) + (r"(\d*)" if key in ("y0", "z0") else "()"))
        matches = {at: match[1] for at, heading in enumerate(header) if (match := entries.fullmatch(_folded(heading)))}
        roles |= {at: (key, "" if exact else matches[at]) for at in exact or matches}
    return roles


def _guess(heading: str) -> tuple[str, str]:
    plain = re.sub("[#${}'*]", "", unicodedata.normalize("NFKC", heading).casefold()).strip()
    if entry := re.fullmatch(r"([yz])[_ (]*0\)?(?:\^\(?[nh]\)?|[_ .\[(]+(\d+(?:[_, ]+\d+)?)[\])]?)?", plain):
        return f"{entry[1]}0", entry[2] or ""
    if re.search(_ERROR, plain) and not re.search(_NO_ERROR, plain):
        role = "error_z" if re.search(r"(?<![a-z])z|err(or)?z", plain) else "error"
        return role if re.search(r"[yz]_?0", plain) else f"{role}?", ""
    return _ROLE_OF.get(_folded(heading), ""), ""


def _folded(heading: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading).casefold()) or heading


def _columns(header: Sequence[str], named: Mapping[str, str]) -> dict[str, list[int]]:
    roles = _roles(header, named)
    present = {role for role, _ in roles.values()}
    # Values say more than errors, whose reference is unknown.
    unread = ("error", "error_z") if present & {"y0", "y0?"} else ("z0",)
    entries: dict[str, dict[tuple[int, ...], int]] = {}
    for position, (guess, index) in sorted(roles.items()):
        role = guess.rstrip("?")
        if role in unread or (guess != role and role in present):
            continue
        if role.startswith("error") and re.search(_NOT_AN_ERROR, header[position].casefold()):
            raise InputError(f"{header[position]!r} holds squares or logarithms. An order needs the errors themselves.")
        if role == "noise" and (len(entries.get("y0", ())) != 1 or position - 1 not in entries["y0"].values()):
            continue  # it may be another column's
        key = (position,) if role in ("setting", "noise") else tuple(map(int, re.findall(r"\d+", index)))
        known = entries.setdefault(role, {})
        if known and (key in known or not key or () in known):
            other = header[known.get(key, next(iter(known.values())))]
            advice = f"Choose one with --column {role}=HEADING" if role in KEYS else "Remove one"
            raise InputError(f"the columns {other!r} and {header[position]!r} mean the same. {advice}.")
        known[key] = position
    return {role: [known[key] for key in sorted(known)] for role, known in entries.items()}


def _rows(header: list[str], lines: Sequence[tuple[int, list[str]]], unit: str) -> Iterator[tuple[int, list[str]]]:
    width = max(position for position, name in enumerate(header) if name) + 1
    for number, cells in lines:
        filled = [cell for cell in cells if cell]
        remark = _COMMENT.match(filled[0]) or (len(filled) == 1 and not _has_numbers(filled))
        # Papers close a table with the fitted order.
        if remark or cells == header or _folded(filled[0]) in ("order", "rate", "cr", "eoc", "slope"):
            continue
        if any(cells[len(header) :]):
            raise InputError(
                f"{unit} {number} has {len(cells)} cells under {len(header)} headings. Row names need a heading "
                "too, and decimal commas need semicolons between the columns."
            )
        if len(cells) < width:
            raise InputError(f"{unit} {number} has {len(cells)} cells under {width} headings.")
        yield number, cells
