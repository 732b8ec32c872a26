"""What a regression needs to know of its settings. `Regression` provides it, and starts the engine with it."""

from typing import Protocol

from harness.model.problems.problem import Problem


class Design(Protocol):
    @property
    def paths(self) -> int: ...

    @property
    def family(self) -> str: ...

    def family_on(self, problem: Problem) -> str: ...

    @property
    def seed(self) -> int: ...

    @property
    def centre_z(self) -> bool: ...

    def functions(self, problem: Problem) -> int: ...
