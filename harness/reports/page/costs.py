"""The page's section on cost."""

from collections.abc import Iterator

from harness.records.run import Run
from harness.reports.page.block import Block, parts, place
from harness.reports.plots.charts import Looks
from harness.reports.plots.costs import cost
from harness.reports.tables import digests
from harness.reports.text import costs as sentences


def cost_blocks(run: Run, looks: Looks) -> Iterator[Block]:
    tolerances = dict(parts(run, "tolerances"))
    for key, rows in parts(run, "costs"):
        reached = tolerances.get(key, [])
        yield Block(
            *key,
            list(cost(place(*key), rows, looks)),
            {"Time to reach an error of": sentences.race(reached)},
            {
                "The case behind each time": digests.digest("tolerances", reached),
                "Every case": digests.digest("costs", rows, trailing=["reason"]),
            },
            list(sentences.against_the_peer(reached, rows)),
            list(sentences.about_the_times(reached, rows)),
        )
