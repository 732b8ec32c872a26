"""What a Python function reads from outside itself: its globals and its closure.

Shimming a function, fingerprinting it and watching its state all start from here.
"""

import dis
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from types import CellType, CodeType, FunctionType
from typing import Any


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """The code itself, then that of each function, class and comprehension inside it, at any depth."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


@lru_cache(maxsize=1024)
def names_used(code: CodeType, *instructions: str) -> tuple[str, ...]:
    """The name in each use of these bytecode instructions, such as "STORE_GLOBAL", in order and with repeats."""
    names = []
    for part in nested_code(code):
        for instruction in dis.get_instructions(part):
            if instruction.opname in instructions:
                names.append(instruction.argval)
    return tuple(names)


def globals_read(function: FunctionType, *, in_class_bodies: bool = False) -> dict[str, Any]:
    """The globals that the function reads, by name, in order of first use. Built-ins are left out."""
    instructions = ["LOAD_GLOBAL"]
    if in_class_bodies:
        instructions.append("LOAD_NAME")
    namespace = function.__globals__
    return {name: namespace[name] for name in names_used(function.__code__, *instructions) if name in namespace}


def closure_cells(function: FunctionType) -> dict[str, CellType]:
    """The cells that hold the variables of enclosing functions, by name."""
    return dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))


def closure_values(function: FunctionType) -> dict[str, Any]:
    """The variables of enclosing functions, by name, without those that are not assigned yet."""
    values = {}
    for name, cell in closure_cells(function).items():
        with suppress(ValueError):  # an empty cell
            values[name] = cell.cell_contents
    return values
