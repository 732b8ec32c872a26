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
    """The lemma of each (problem, scheme) that has a proved check.

    The document needs a `lemma` environment, as from \\newtheorem{lemma}{Lemma}.
    """
    proved = [row for row in checks if row.get("evidence") == "proof" and row.get("statement")]
    found = {}
    for (problem, scheme), rows in grouped(proved, ("problem", "scheme")).items():
        items = "\n".join(map(_item, rows))
        found[problem, scheme] = _LEMMA.format(problem=for_latex(problem), scheme=for_latex(scheme), items=items)
    return found


def _item(check: Row) -> str:
    """One proved statement under the name of its check. The second point's t2, y2 and z2 get subscripts."""
    statement = re.sub(r"\b([tyz])2\b", r"\1₂", check["statement"])
    return f"\\item[{{({for_latex(check['name'])})}}] {formula_for_latex(statement)}."
