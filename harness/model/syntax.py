"""A function's syntax tree, and that tree as the tokens from which its fingerprint is made."""

import __future__

import ast
import linecache
from collections.abc import Mapping
from functools import lru_cache
from types import CodeType, ModuleType
from typing import Any

from harness.tracing.reads import nested_code

Definition = ast.FunctionDef | ast.Lambda

# These fields have no effect on a call, or have had it already: the function object holds its defaults.
_NO_EFFECT = {"ctx", "kind", "annotation", "returns", "type_comment", "type_params"}


@lru_cache(maxsize=1024)
def syntax_of(code: CodeType, file: str) -> Definition | None:
    """The definition in that file from which the code was compiled. None without a source, or if that was edited."""
    linecache.checkcache(file)
    try:
        tree = ast.parse("".join(linecache.getlines(file)))
        if not _compiles_to(tree, code, file):
            return None
    except (SyntaxError, ValueError):
        return None
    for node in reversed(list(ast.walk(tree))):  # the innermost first
        if isinstance(node, ast.FunctionDef) and _is_def_of(node, code):
            return node
        if isinstance(node, ast.Lambda) and _is_lambda_of(node, code):
            return node
    return None


def _compiles_to(tree: ast.Module, code: CodeType, file: str) -> bool:
    """Whether compiling the file today gives this very code, somewhere inside it."""
    flags = code.co_flags & __future__.annotations.compiler_flag
    # A notebook compiles each statement by itself, which gives other bytecode.
    single_statements = [ast.Module([statement], []) for statement in tree.body]
    for unit in [tree, *single_statements]:
        if code in nested_code(compile(unit, file, "exec", flags, dont_inherit=True)):
            return True
    return False


def _is_def_of(node: ast.FunctionDef, code: CodeType) -> bool:
    """Whether this `def` has the code's name and first line, which is that of its first decorator if it has one."""
    first_line = node.lineno
    if node.decorator_list:
        first_line = node.decorator_list[0].lineno
    return node.name == code.co_name and first_line == code.co_firstlineno


def _is_lambda_of(node: ast.Lambda, code: CodeType) -> bool:
    """Whether all of the code's instructions lie within this lambda, and the last of them within its body.

    A line may hold several lambdas, so positions are compared as (line, column).
    """
    if code.co_name != "<lambda>":
        return False
    positions = [(line, column or 0) for line, _, column, end_column in code.co_positions() if line and end_column]
    if not positions:
        return False
    start = (node.lineno, node.col_offset)
    start_of_body = (node.body.lineno, node.body.col_offset)
    end = (node.end_lineno, node.end_col_offset)
    return start <= min(positions) and start_of_body <= max(positions) < end


def names_written_to(node: ast.AST) -> list[str]:
    """The names that the code assigns or fills, as `a` in `a = 1`, `a[k] = 1`, `a.b = 1` and `a.append(1)`."""
    names = []
    for part in ast.walk(node):
        is_assigned = isinstance(getattr(part, "ctx", None), ast.Store)
        is_filled = isinstance(part, ast.Attribute) and part.attr in ("append", "setdefault")
        if is_assigned or is_filled:
            target = getattr(part, "value", part)  # the owner of an item or an attribute
            if isinstance(target, ast.Name):
                names.append(target.id)
    return names


def body_tokens(node: Definition, positional_count: int, outside: Mapping[str, Any]) -> list[Any]:
    """A function as a flat list: its arguments, then its body, with the values in `outside` in place of their names.

    Callers may go by the names of arguments, so those count. Other variables count by their order of appearance.
    """
    arguments = [part.arg for part in ast.walk(node) if isinstance(part, ast.arg)]
    variables: dict[str, Any] = {}
    for part in ast.walk(node):
        if isinstance(part, ast.Name) and isinstance(part.ctx, ast.Store) and part.id not in arguments:
            variables.setdefault(part.id, ("variable", len(variables)))
    if isinstance(node, ast.Lambda):
        body: list[ast.stmt] = [ast.Return(node.body)]
    else:
        body = node.body
    return [arguments, positional_count, *_tokens(body, {**variables, **outside})]


def _tokens(node: Any, values: Mapping[str, Any]) -> list[Any]:
    """A syntax tree in prefix order, with the `values` in place of their names."""
    match node:
        case ast.Expr(value=ast.Constant()):  # a docstring
            return []
        case ast.Constant(value=value):
            return ["value", value]
        case ast.Name(id=name) if name in values:
            return ["value", values[name]]
        case ast.Attribute(value=owner, attr=name):
            return _member_tokens(_tokens(owner, values), name)
        case ast.AST():
            tokens = [type(node).__name__]
            for field, part in ast.iter_fields(node):
                if field not in _NO_EFFECT and part not in (None, []):
                    tokens += [field, *_tokens(part, values)]
            return tokens
        case list():
            tokens = []
            for part in node:
                tokens += _tokens(part, values)
            return [*tokens, "end"]
    return [node]


def _member_tokens(owner_tokens: list[Any], name: str) -> list[Any]:
    """The tokens of `owner.name`. A module's member counts by its value, so `np.sin` is the same as a bare `sin`."""
    match owner_tokens:
        case ["value", ModuleType() as module] if hasattr(module, name):
            return ["value", getattr(module, name)]
    return ["member", name, *owner_tokens]
