"""What every result has in common: a verdict, and its forms as JSON, as tables and as a frame."""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, Any, ClassVar

from harness.encoding import json_fields, plain, strict
from harness.schema import STUDY_KEY, Row, frame

if TYPE_CHECKING:
    import pandas as pd


class Verdict(StrEnum):
    """The outcome of a check or of a rate study. It always comes with a reason."""

    PASS = "pass"
    FAIL = "fail"
    INCONCLUSIVE = "inconclusive"
    NOT_APPLICABLE = "not-applicable"


class Result:
    """The base of the dataclasses that users are handed.

    A subclass says what it holds, in `_json` and `_rows`, if that is not just its fields. The conversions are here.
    """

    # The tables of `schema.py` that it adds to a saved run. `to_frame` gives the first.
    _TABLES: ClassVar[tuple[str, ...]] = ()

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON values, which is what `--json` prints."""
        return strict(self._json())

    def to_frame(self) -> "pd.DataFrame":
        """The result as one tidy pandas frame."""
        if self._TABLES:
            return frame(self._TABLES[0], self.tables()[self._TABLES[0]])
        return frame("", plain(self._frame_rows()))

    def tables(self) -> dict[str, list[Row]]:
        """Its rows in a saved run, by table. Each row names its problem, scheme and engine."""
        study = {key: getattr(self, key) for key in STUDY_KEY if hasattr(self, key)}
        return {table: [study | row for row in plain(self._rows(table))] for table in self._TABLES}

    def _json(self) -> Mapping[str, Any]:
        return json_fields(self)

    def _rows(self, table: str) -> Sequence[Any]:
        return getattr(self, table)

    def _frame_rows(self) -> Sequence[Any]:
        """For a result that has no tables."""
        return [self._json()]

    def _repr_html_(self) -> str:
        # The class stops Jupyter from typesetting dollar signs in users' names.
        return self.to_frame().to_html(index=False, na_rep="", classes="tex2jax_ignore mathjax_ignore")
