"""What every result has in common: a verdict, and its forms as JSON, as tables and as a frame."""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, Any, ClassVar

from harness.encoding import json_fields, plain, strict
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

    # Showing a result is the job of a higher layer, which loads only when one is shown.
    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the result on `ax`, or in a new figure, and return the axes. Several results can share axes."""
        from harness.views.plots import plot

        return plot(self, ax)

    def __str__(self) -> str:
        from harness.views import blocks, by_result

        return blocks.as_text(by_result.view(self))

    def _repr_html_(self) -> str:
        from harness.views import blocks, by_result

        return blocks.as_html(by_result.view(self))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))
