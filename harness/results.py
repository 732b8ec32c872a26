"""What every result has in common: a verdict, and its forms as JSON, as tables and as a frame."""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, Any, ClassVar

from harness.encoding import json_fields, plain, strict
from harness.presentation import presenter
from harness.schema import STUDY_KEY, Row, frame

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Verdict(StrEnum):
    """The outcome of a check or of a rate study. It is a string, and always comes with a reason.

    Attributes
    ----------
    PASS, FAIL
        The evidence decides the question.
    INCONCLUSIVE
        It does not.
    NOT_APPLICABLE
        The question's premise does not hold.

    Examples
    --------
    >>> harness.Verdict.PASS == "pass"
    True
    """

    PASS = "pass"
    FAIL = "fail"
    INCONCLUSIVE = "inconclusive"
    NOT_APPLICABLE = "not-applicable"


class Result:
    """What every result can do. It also shows its answer first, under `print` and in a notebook.

    Examples
    --------
    >>> harness.solve("cubic", "inner", 4).to_dict()["status"]
    'ok'
    """

    # A subclass is a dataclass. It overrides `_json` and `_rows` where it holds more than its fields.
    # The tables of `schema.py` that it adds to a saved run. `to_frame` gives the first.
    _TABLES: ClassVar[tuple[str, ...]] = ()
    # The tables that `plot` may draw from, if not all of them.
    _PLOTTED: ClassVar[tuple[str, ...]] = ()

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON values, which is what `--json` prints."""
        return strict(self._json())

    def to_frame(self) -> "pd.DataFrame":
        """The result as one tidy pandas frame."""
        if not self._TABLES:
            return frame("", plain(self._frame_rows()))
        main_table = self._TABLES[0]
        return frame(main_table, self.tables()[main_table])

    def tables(self) -> dict[str, list[Row]]:
        """Its rows in a saved run, by table. Each row names its problem, scheme and engine."""
        study = {key: getattr(self, key) for key in STUDY_KEY if hasattr(self, key)}
        tables = {}
        for table in self._TABLES:
            rows = plain(self._rows(table))
            tables[table] = [study | row for row in rows]
        return tables

    def _json(self) -> Mapping[str, Any]:
        """What `to_dict` encodes: by default, the fields."""
        return json_fields(self)

    def _rows(self, table: str) -> Sequence[Any]:
        """The rows of one of `_TABLES`: by default, the attribute of that name."""
        return getattr(self, table)

    def _frame_rows(self) -> Sequence[Any]:
        """The rows of `to_frame` for a result that has no tables: by default, its JSON as one row."""
        return [self._json()]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the result on `ax`, or in a new figure, and return the axes. Several results can share axes."""
        return presenter().plot(self, ax)

    def __str__(self) -> str:
        return presenter().as_text(self)

    def _repr_html_(self) -> str:
        """What Jupyter shows."""
        return presenter().as_html(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """What IPython's terminal shows."""
        printer.text(str(self))
