"""What an engine tells the harness about itself."""

import copy
import dataclasses
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

from harness.errors import InputError
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.model.schemes.time_grid import TimeGrid
from harness.solving.backward import EngineRun

if TYPE_CHECKING:
    from harness.solving.paths.brownian import PathGroup
    from harness.solving.reference.solution import Reference

MAX_PATHS = 100_000_000
# 2^64 divided by the golden ratio: its multiples stay far apart, and far from the seeds that people choose.
_SEED_STRIDE = 0x9E3779B97F4A7C15
_MOST_TEST_PATHS = 2**12  # where Y must be interpolated on each of them
_SECONDS_PER_STEP = 0.0125


class _NameOfTheClass:
    """The default name of an engine: `BinomialTree` is called binomial-tree."""

    def __get__(self, instance: object, owner: type) -> str:
        return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", owner.__name__).lower()


class Engine(ABC):
    """A way to take the conditional expectations E_i of a scheme. Its attributes are its settings.

    Only `start` must be written, and `PointEngine` writes it for you. An engine that draws random numbers has an
    attribute `seed`: the harness then measures its sampling error, by running it with other seeds.

    Attributes
    ----------
    name
        Its name in results. By default, that of its class.
    remedy
        What to tell a user whose errors are lost in its floor.

    Examples
    --------
    >>> grid = harness.Grid()
    >>> isinstance(grid, harness.Engine), grid.refusal(harness.load_problem("hjb"), harness.load_scheme("inner"))
    (True, 'the grid engine covers d = 1 and 2, not d = 100')
    """

    name: ClassVar[str] = cast(str, _NameOfTheClass())
    remedy: ClassVar[str] = "Refine the engine."

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # Engines are keys of caches, and a dataclass that is not frozen would otherwise lose its hash.
        if vars(cls).get("__hash__") is None:
            cls.__hash__ = Engine.__hash__  # type: ignore[method-assign]

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        settings = ", ".join(f"{key}={value!r}" for key, value in self.settings().items())
        return f"{type(self).__name__}({settings})"

    @abstractmethod
    def start(self, problem: Problem, scheme: Scheme, steps: int) -> EngineRun:
        """A run of N = `steps` steps, which has not yet taken any."""

    def refusal(self, problem: Problem, scheme: Scheme) -> str | None:
        """Why it cannot run this scheme on this problem, or None if it can."""
        return None

    def refined(self, problem: Problem) -> "Engine | None":
        """The same engine with at most half the error. The change from one to the other gives its floor.

        With None, the engine's own error is reported as not measured.
        """
        return None

    def default_levels(self, problem: Problem, grid: TimeGrid) -> list[int]:
        """The step counts with which a rate study starts."""
        return [2, 4, 8, 16, 32]

    def work(self, problem: Problem, scheme: Scheme, steps: int) -> float:
        """Roughly the seconds that one level of a rate study takes, floors included.

        It is a fixed model and reads no clock, so that a budget buys the same levels on every machine.
        """
        return _SECONDS_PER_STEP * steps * problem.d**2

    # The rest seldom needs changing.

    def settings(self) -> dict[str, Any]:
        """Its settings as a saved run holds them: numbers and text as they are, and anything else by its name."""
        public = {key: value for key, value in vars(self).items() if not key.startswith("_")}
        return {key: _saved_form(value) for key, value in public.items()}

    def with_settings(self, **changes: Any) -> Self:
        """A copy with some settings changed."""
        if dataclasses.is_dataclass(self):
            return dataclasses.replace(self, **changes)
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed

    @property
    def is_sampled(self) -> bool:
        """Whether its results carry sampling noise."""
        return isinstance(getattr(self, "seed", None), int)

    def replica(self, number: int) -> Self:
        """The same sampled engine on independent random numbers. Number 0 is this one."""
        seed: int = self.seed  # type: ignore[attr-defined]
        return self.with_settings(seed=(seed + number * _SEED_STRIDE) % 2**64)

    def measures_own_error(self, problem: Problem) -> bool:
        """Whether its own error can be told from that of the time step."""
        return self.refined(problem) is not None

    def for_y0(self, problem: Problem) -> "Engine":
        """The settings that suit `solve`, which needs Y0 alone, where the user has left them open."""
        return self

    def for_floor(self, problem: Problem) -> "Engine | None":
        """The engine that a rate study compares it with. A coarser one may serve as well, at less cost."""
        return self.refined(problem)

    def most_steps(self, problem: Problem) -> int:
        """The largest N at which a search over a scheme's parameters is still affordable."""
        return 128

    def own_reference(self, problem: Problem) -> "Reference | str | None":
        """A true solution that it can compute for a problem that has none, or the reason why it failed to."""
        return None

    def test_paths(self, problem: Problem, steps: int) -> tuple[int, int]:
        """The seed and the number of the paths on which its errors are measured."""
        seed: int = getattr(self, "seed", None) or 0
        return seed, min(wide_test_paths(problem), _MOST_TEST_PATHS)

    def start_with_test_paths(
        self, problem: Problem, scheme: Scheme, steps: int, paths: "PathGroup", levels: Sequence[int]
    ) -> EngineRun:
        """A run whose errors will be measured on these `paths`, which all the `levels` of a study share."""
        return self.start(problem, scheme, steps)

    def start_everywhere(self, problem: Problem, scheme: Scheme, steps: int) -> EngineRun:
        """A run whose `functions` cover as many states as it can manage, for `solve(..., keep=True)`."""
        return self.start(problem, scheme, steps)

    def require_accepted(self, problem: Problem, scheme: Scheme) -> None:
        """Raise an `InputError` with the `refusal`, if there is one."""
        reason = self.refusal(problem, scheme)
        if reason:
            raise InputError(f"the {self.name} engine cannot run {scheme.name} on {problem.name}: {reason}.")


class PathEngine(Engine):
    """An engine that fits a basis on simulated paths. A cost study varies the size of both."""

    paths: int
    basis: int | None
    seed: int

    @abstractmethod
    def functions(self, problem: Problem) -> int | None:
        """The size of the basis on this problem, or None if it fits by other means."""

    @abstractmethod
    def richer(self, problem: Problem) -> Self:
        """The same with a clearly larger basis, or itself if it has none."""

    @abstractmethod
    def run_seconds(self, problem: Problem, steps: int) -> float:
        """Roughly the seconds of one bare run, by a fixed model as in `work`."""

    def refined(self, problem: Problem) -> Self | None:
        return self.richer(problem)

    def test_paths(self, problem: Problem, steps: int) -> tuple[int, int]:
        return self.seed, wide_test_paths(problem)


def wide_test_paths(problem: Problem) -> int:
    """As many paths as hold about 2^15 coordinates at one time, and no fewer than 512."""
    return max(2**14 // math.ceil(problem.d / 2), 512)


def _saved_form(value: Any) -> Any:
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if hasattr(value, "__name__"):
        return value.__name__
    if " at 0x" in repr(value):  # an address differs from run to run
        return type(value).__name__
    return repr(value)
