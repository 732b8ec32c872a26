"""What every result has in common: verdicts, and a pandas view."""

from abc import ABC, abstractmethod
from enum import StrEnum
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]


class Verdict(StrEnum):
    """The outcome of a check or of a rate study. It always comes with a reason."""

    PASS = "pass"
    FAIL = "fail"
    INCONCLUSIVE = "inconclusive"
    NOT_APPLICABLE = "not-applicable"


class Tabular(ABC):
    """A result with a pandas view, which is also how a notebook shows it."""

    @abstractmethod
    def to_frame(self) -> "pd.DataFrame":
        """The result as one tidy frame."""

    def _repr_html_(self) -> str:
        # The class stops Jupyter from typesetting dollar signs in users' names.
        return self.to_frame().to_html(index=False, na_rep="", classes="tex2jax_ignore mathjax_ignore")
