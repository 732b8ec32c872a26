"""Find the header and the rows in a table as a spreadsheet or a script saved it."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from harness.errors import InputError
from harness.model.problems.problem_file import decode

MAX_BYTES = 20_000_000
_SEPARATORS = ("\t", ";", ",", "|", "&", " ")
_HEADER_WITHIN = 200
_ROLES = {
    "steps": "n steps nsteps numsteps timesteps numberofsteps stepsn",
    "h": "h dt δt deltat stepsize stepsizeh",
    "seconds": "seconds secs sec time times timesec timeseconds runtime runtimes cputime cputimes walltime elapsed",
    "seed": "seed randomseed",
    "solver": "solver scheme method algorithm",
    "setting": "problem paths m samples basis",
}
_ROLE_OF = {name: role for role, names in _ROLES.items() for name in names.split()}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Sheet:
    """`rows` holds the cells under `header` by line number, and `columns` the positions of each role."""

    header: Sequence[str]
    columns: dict[str, list[int]]
    rows: dict[int, list[str]]

    @property
    def unused(self) -> list[str]:
        used = {position for positions in self.columns.values() for position in positions}
        return [name for position, name in enumerate(self.header) if name and position not in used]


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot open it: {error.strerror}.") from None
    if raw.startswith(_WORKBOOKS):
        raise InputError("it is a workbook or an archive. Save the sheet as CSV.")
    if len(raw) > MAX_BYTES:
        raise InputError(f"a table may have at most {MAX_BYTES:,} bytes.")
    return decode(raw)


def find_sheet(text: str) -> Sheet:
    """The header is the first line that names N and Y0 under some separator."""
    text = re.sub("[\u200b-\u200f\u2060\ufeff\0]", "", text)
    found = []
    for separator in _SEPARATORS:
        lines = list(_lines(text, separator))
        for position, (line, cells) in enumerate(lines[:_HEADER_WITHIN]):
            roles = [_role(cell)[0] for cell in cells]
            if "y0" in roles and {"steps", "h"} & set(roles):
                # A title can mention N and Y0 too, but what follows it is the header.
                next_roles = [_role(cell)[0] for _, later in lines[position + 1 : position + 2] for cell in later]
                if "y0" not in next_roles:
                    found.append((separator == " ", line, cells, lines[position + 1 :]))
                    break
    if not found:
        first = next((line.strip() for line in text.split("\n") if line.strip()), None)
        seen = f"It starts with {first[:80]!r}." if first else "It is empty."
        raise InputError(f"no line names the columns N (or steps, or h) and Y0. {seen}")
    _, _, header, below = min(found, key=lambda candidate: candidate[:2])
    return Sheet(header, _columns(header), dict(_rows(header, below)))


def _lines(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The lines that hold anything."""
    if separator == " ":
        # NumPy and gnuplot write the header as a comment.
        text = re.sub(r"(?m)^ *# +(?=.*[yY]_?0)", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            cells = [cell.removesuffix("\\\\").strip() for cell in cells]
            if any(cell.strip("-=:+ ") for cell in cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} cannot be read: {error}. Is a quotation mark left open?") from None


def _role(heading: str) -> tuple[str | None, str]:
    """What a column holds, and for an entry of Y0 or Z0 its index."""
    plain = unicodedata.normalize("NFKC", heading).casefold()
    if entry := re.fullmatch(r"([yz])[_ (]*0\)?(?:[_ .\[(]+(\d+(?:[_, ]+\d+)?)[\])]?)?", re.sub("[${}']", "", plain)):
        return f"{entry[1]}0", entry[2] or ""
    return _ROLE_OF.get(re.sub(r"[\W_]", "", plain)), ""


def _columns(header: Sequence[str]) -> dict[str, list[int]]:
    entries: dict[str, dict[tuple[int, ...], int]] = {}
    for position, heading in enumerate(header):
        role, index = _role(heading)
        if role is None:
            continue
        key = (position,) if role == "setting" else tuple(map(int, re.findall(r"\d+", index)))
        known = entries.setdefault(role, {})
        if known and (key in known or not key or () in known):
            other = header[known.get(key, next(iter(known.values())))]
            raise InputError(f"the columns {other!r} and {heading!r} mean the same. Remove or rename one.")
        known[key] = position
    return {role: [known[key] for key in sorted(known)] for role, known in entries.items()}


def _rows(header: list[str], lines: Sequence[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
    width = max(position for position, name in enumerate(header) if name) + 1
    for line, cells in lines:
        filled = [cell for cell in cells if cell]
        remark = filled[0].startswith(("#", "%")) or (len(filled) == 1 and not re.match(r"[+-]?[.,]?\d", filled[0]))
        if remark or cells == header:
            continue
        if any(cells[max(width, len(header)) :]):
            raise InputError(
                f"line {line} has {len(cells)} cells under {len(header)} headings. If its commas are decimal, "
                "separate the columns by semicolons or put the numbers in quotes."
            )
        if len(cells) < width:
            raise InputError(f"line {line} has {len(cells)} cells under {width} headings.")
        yield line, cells
