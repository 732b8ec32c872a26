"""The example notebook, on a real kernel."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[2] / "examples" / "notebook.ipynb"
SLOW_LOOP = """
import time
from harness.progress import track
for _ in track(range(3), "<b>slow"):
    time.sleep(0.3)
"""


class Client(NotebookClient):
    """It keeps the progress bars, which the notebook itself loses when they are emptied."""

    def process_message(self, message, *arguments):
        vars(self).setdefault("messages", []).append(message["content"].get("data", {}).get("text/html", ""))
        return super().process_message(message, *arguments)


def test_each_result_shows_its_answer_and_its_figure(tmp_path):
    notebook = nbformat.read(NOTEBOOK, 4)
    notebook.cells.append(nbformat.v4.new_code_cell(SLOW_LOOP))
    client = Client(notebook, resources={"metadata": {"path": tmp_path}})
    client.execute()
    outputs = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = "".join(data.get("text/html", "") for data in outputs)
    assert "<b>The checks of clipped on bistable: pass</b>" in shown
    assert "fail (TGrowth" in shown
    assert "the left side is" in shown
    assert "<b>The rate of clipped on bistable: pass" in shown
    assert sum("image/png" in data for data in outputs) == 4
    assert any("<progress" in message and "&lt;b&gt;slow" in message for message in client.messages)
    assert "<progress" not in shown
