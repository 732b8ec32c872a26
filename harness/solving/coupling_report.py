"""How the iteration for a coupled problem went."""

from dataclasses import dataclass

from harness.model.schemes.driver import Counts
from harness.solving.explosions import Explosion


@dataclass(frozen=True)
class Coupling:
    """The iteration between the forward and the backward equation of a coupled problem.

    Attributes
    ----------
    iterations
        How many decoupled runs it took, with the one that gave the result.
    contraction
        The mean factor by which each run shrank the change in Y and Z. None if there was only one change.
    remaining
        The estimated distance from the fixed point, in the norm of ERR_N. None if the iteration did not settle.
    changes
        How far each run moved Y and Z, as a share of how much they vary.

    Examples
    --------
    >>> coupling = harness.solve("burgers", "implicit", 8).coupling
    >>> coupling.iterations < 10, coupling.contraction < 0.1
    (True, True)
    """

    iterations: int
    contraction: float | None
    remaining: float | None
    changes: tuple[float, ...]


class Unsettled(Explosion):
    """The iteration found no fixed point. Like an explosion, callers turn this into a result."""

    status = "unsettled"

    def __init__(self, coupling: Coupling, counts: Counts, cause: str, advice: str) -> None:
        finding = f"did not settle in {coupling.iterations} iterations between X and Y: {cause}"
        Exception.__init__(self, f"{finding}. {advice}")
        self.step = 0  # the runs went all the way back
        self.coupling = coupling
        self.counts = counts
