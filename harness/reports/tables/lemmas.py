"""The proved checks of a run as LaTeX lemmas, one for each scheme and problem."""

import re
from collections.abc import Sequence

from harness.reports.text.escaping import for_latex, formula_for_latex
from harness.schema import Row, grouped

_LEMMA = r"""\begin{{lemma}}
Let $f$ be the driver of \emph{{{problem}}}, and $f^h$ its taming by \emph{{{scheme}}}. Then, over the reals:
\begin{{description}}\raggedright
{items}
\end{{description}}
\end{{lemma}}
"""


def lemmas(checks: Sequence[Row]) -> dict[tuple[str, str], str]:
    """By (problem, scheme). They need a `lemma` environment, as from \\newtheorem{lemma}{Lemma}."""
    proved = (row for row in checks if row.get("evidence") == "proof" and row.get("statement"))
    return {
        (problem, scheme): _LEMMA.format(
            problem=for_latex(problem),
            scheme=for_latex(scheme),
            items="\n".join(f"\\item[{{({for_latex(row['name'])})}}] {_typeset(row['statement'])}." for row in rows),
        )
        for (problem, scheme), rows in grouped(proved, ("problem", "scheme")).items()
    }


def _typeset(statement: str) -> str:
    return formula_for_latex(re.sub(r"\b([tyz])2\b", r"\1₂", statement))
