"""The page's section on cost."""

from collections.abc import Iterator

from harness.records.run import Run
from harness.reports.page.block import Block, parts, place
from harness.reports.plots.charts import Looks
from harness.reports.plots.costs import cost, cost_at_equal_error
from harness.reports.tables import digests
from harness.reports.text import costs as sentences


def cost_blocks(run: Run, looks: Looks) -> Iterator[Block]:
    tolerances, equal_error = (dict(parts(run, table)) for table in ("tolerances", "equal_error"))
    for key, rows in parts(run, "costs"):
        reached, equal = tolerances.get(key, []), equal_error.get(key, [])
        yield Block(
            *key,
            [*cost(place(*key), rows, looks), *cost_at_equal_error(place(*key), equal, looks)],
            sentences.tables(equal, reached, every_row=False),
            {
                "Every error compared": sentences.comparison(equal, reached),
                "The run behind each time": digests.digest("tolerances", reached),
                "Every run": digests.digest("costs", rows, trailing=["reason"]),
            },
            list(sentences.headlines(equal, reached, rows)),
            list(sentences.notes(equal, reached, rows)),
        )
