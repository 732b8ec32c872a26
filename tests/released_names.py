"""Lists what a user's script may rely on, as one line of text for each fact.

Run it as a script, with a release on PYTHONPATH, to add that release's lines to `released-names.json`.
"""

import ast
import importlib
import inspect
import json
import textwrap
from pathlib import Path

import typer

import harness.testing
from harness.cli.app import app

STORED = Path(__file__).with_name("released-names.json")
# Beyond the API page: what the projects that `new` has written import, and what saved counterexamples do.
ALSO_IMPORTED = {
    "harness.model.rehearsal": ["FiniteExpectation"],
    "harness.testing.costs": ["cost_study", "pytest_generate_tests", "test_cost"],
    "harness.testing.options": ["chosen_problems", "chosen_schemes"],
}
PYTEST_PLUGINS = ["harness.testing.options", "harness.testing.benchmarking"]


def python_names():
    """Every public name, with the parameters of a function and the members of a class."""
    public = {"harness": harness.__all__, "harness.testing": harness.testing.__all__}
    for module_name, names in (public | ALSO_IMPORTED).items():
        try:
            module = importlib.import_module(module_name)
        except ModuleNotFoundError:  # an early release
            continue
        for name in names:
            if hasattr(module, name):
                yield from _describe(f"{module_name}.{name}", getattr(module, name))


def command_line_flags():
    """Every command with each of its flags, and the options that the plug-ins give to pytest."""
    root = typer.main.get_command(app)
    commands = {"bsde-harness": root} | {f"bsde-harness {name}": command for name, command in root.commands.items()}
    for name, command in commands.items():
        yield name
        for parameter in command.params:
            if parameter.param_type_name == "option":
                yield from (f"{name} {flag}" for flag in [*parameter.opts, *parameter.secondary_opts])

    parser = _RecordingParser()
    for plugin in PYTEST_PLUGINS:
        importlib.import_module(plugin).pytest_addoption(parser)
    yield from (f"pytest {flag}" for flag in parser.flags)


class _RecordingParser:
    """Stands in for pytest's parser, and notes the flags that are added to it."""

    def __init__(self):
        self.flags = []

    def getgroup(self, *names):
        return self

    def addoption(self, *flags, **settings):
        self.flags += flags


def _describe(name, value):
    yield name
    if inspect.isfunction(inspect.unwrap(value)):
        yield from _parameters(name, value)
    elif inspect.isclass(value) and _is_ours(value):
        if inspect.isfunction(value.__init__) and _is_ours(value.__init__):
            yield from _parameters(name, value)
        for member in _members(value):
            yield from _describe_member(name, value, member)


def _describe_member(class_name, cls, member):
    yield f"{class_name}.{member}"
    value = getattr(cls, member, None)
    if inspect.isroutine(value) and _is_ours(value):
        yield from _parameters(f"{class_name}.{member}", value)


def _parameters(name, function):
    """The ways in which each argument may be given: by keyword, by position, or not at all."""
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for position, parameter in enumerate(parameters):
        if parameter.name.startswith("_"):
            continue
        if parameter.kind == parameter.VAR_POSITIONAL:
            yield f"{name}(*)"
        elif parameter.kind == parameter.VAR_KEYWORD:
            yield f"{name}(**)"
        else:
            yield f"{name}({parameter.name})"
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            yield f"{name}({parameter.name}) at position {position}"
        if parameter.default is not parameter.empty:
            yield f"{name}({parameter.name}) is optional"


def _members(cls):
    """What the class and its bases define, declare as a field, or set on an instance."""
    names = set()
    for base in filter(_is_ours, cls.__mro__):
        names |= {*vars(base), *inspect.get_annotations(base), *_set_on_self(base)}
    return {name for name in names if not name.startswith("_") or name == "__call__"}


def _set_on_self(cls):
    source = textwrap.dedent(inspect.getsource(cls))
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self":
            yield node.attr


def _is_ours(value):
    module = getattr(value, "__module__", None) or ""
    return module.partition(".")[0] == "harness"


if __name__ == "__main__":
    stored = json.loads(STORED.read_text())
    for kind, lines in {"python": python_names(), "flags": command_line_flags()}.items():
        stored[kind] = sorted({*stored[kind], *lines})
    STORED.write_text(json.dumps(stored, indent=0) + "\n")
