"""Every public name explains its parameters, and its example runs."""

import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import harness
import harness.testing

PUBLIC = {name: getattr(module, name) for module in (harness, harness.testing) for name in module.__all__}
DEFINED_HERE = [name for name, value in PUBLIC.items() if getattr(value, "__module__", "").startswith("harness")]


def test_the_api_page_lists_every_public_name():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in PUBLIC if f"`{name}`" not in page] == []


@pytest.mark.parametrize("name", [name for name in DEFINED_HERE if inspect.isfunction(PUBLIC[name])])
def test_a_function_explains_each_parameter_and_its_result(name):
    text, signature = inspect.getdoc(PUBLIC[name]), inspect.signature(PUBLIC[name])
    headings = " ".join(re.findall(r"^\S.*(?=\n    )", text.partition("Parameters\n---")[2], flags=re.MULTILINE))
    assert set(signature.parameters) - set(re.findall(r"\w+", headings)) == set()
    assert "Returns\n---" in text or signature.return_annotation is None


@pytest.mark.parametrize("name", DEFINED_HERE)
def test_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for test in doctest.DocTestFinder().find(PUBLIC[name], name, globs={"harness": harness, "np": np}):
        runner.run(test)
    assert (runner.failures, runner.tries > 0) == (0, True)
