"""What a scheme declares about its f^h, read as inequalities. `declared_constants.py` judges them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from harness.arrays import Array
from harness.checks.conditions.growth_tgrowth import GROWTH, LINEAR_GROWTH
from harness.checks.conditions.mon_tmon import MON, MONOTONICITY
from harness.checks.conditions.mongr_tmongr import MONGR, MONOTONE_GROWTH
from harness.checks.conditions.reg_treg import HOLDER_IN_T, LIPSCHITZ_IN_Z, regularity_in_t, regularity_in_z
from harness.checks.conditions.regy_tregy import LIPSCHITZ_IN_Y, REGY
from harness.checks.conditions.tcvg import TAMING_ERROR
from harness.checks.search.growing_constant import above
from harness.checks.statements.inequality import Inequality, Inputs, Sides, polynomial
from harness.checks.statements.points import length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.errors import PluginError
from harness.model.plugins import call_plugin, locate, real_array
from harness.model.schemes.declared import Declared, DriverConstants

# The relative margin on a declared bound, which has rounding of its own, and may be attained.
SLACK = 1e-9
# A scheme is asked at this one step which fields it declares at all.
SAMPLE_OCTAVE = 6


@cached
def driver_constants(case: SchemeOnProblem) -> DriverConstants | None:
    """Valid constants of f, from which a scheme derives its own. None unless f meets all its assumptions."""
    # In the order of the fields: K, M_bar, M_y, L_y, L_t and L_z.
    judges = (GROWTH.judge, MONGR.judge, MON.judge, REGY.judge, regularity_in_t, regularity_in_z)
    results = [judge(case) for judge in judges]
    if not all(result.passed for result in results):
        return None
    constants = [above(result.constant) for result in results]
    return DriverConstants(case.problem, case.degree, *constants)


def declaring_line(case: SchemeOnProblem) -> str:
    """The line of Python with which a counterexample's snippet gets the scheme's declarations, as `declared`."""
    fields = vars(driver_constants(case))
    numbers = ", ".join(repr(value) for name, value in fields.items() if name != "problem")
    return f"declared = scheme.call_hook(scheme.constants, DriverConstants(problem, {numbers}), h)\n"


@cached
def declared_at(case: SchemeOnProblem, h: float) -> Declared:
    """The scheme's declarations at one step. They are empty if f breaks the assumptions on which they rest."""
    hook = case.scheme.constants
    if hook is None or not case.is_taming:
        return Declared()
    constants_of_f = driver_constants(case)
    if constants_of_f is None:
        return Declared()
    declared = case.scheme.call_hook(hook, constants_of_f, h)
    if not isinstance(declared, Declared):
        raise PluginError(f"{locate(hook)}: `constants` must return Declared(...), not {declared!r}.")
    return declared


@dataclass(frozen=True, eq=False)
class DeclaredBound:
    """The inequality `base`, as left ≤ constant × weight + remainder, with the last two taken from the scheme.

    `constant` and `remainder` name fields of `Declared`. The constant may grow at most like h^−limit.
    """

    base: Inequality
    constant: str | None
    limit: float = 0.0
    remainder: str | None = None

    @property
    def name(self) -> str:
        """The field with which a scheme declares this bound: its constant, or its remainder if it has no constant."""
        return self.constant or self.remainder or ""

    def is_made(self, case: SchemeOnProblem, h: float) -> bool:
        """Whether the scheme declares this bound at the step h."""
        return getattr(declared_at(case, h), self.name) is not None

    def value(self, case: SchemeOnProblem, h: float) -> float:
        """The declared constant at the step h. It is infinite where the scheme claims nothing."""
        if not self.is_made(case, h):
            return np.inf
        if self.constant is None:
            return 0.0
        return float(getattr(declared_at(case, h), self.constant))

    def is_violated(self, inputs: Inputs) -> bool:
        """Whether the first point of the batch needs a larger constant than the declared one."""
        declared = self.value(inputs.case, inputs.step)
        needed = self.inequality.sides(inputs).constant[0]
        return bool(needed > declared + SLACK * abs(declared))

    def remainder_at(self, inputs: Inputs) -> Array:
        """The declared remainder at each point, or zero if there is none. In TGrowth, K_z ‖z‖ plays that part."""
        declared = declared_at(inputs.case, inputs.step)
        count = len(inputs.y)
        if self.constant == "K":
            return declared.K_z * length(inputs.z)
        if self.remainder is None or getattr(declared, self.remainder) is None:
            return np.zeros(count)
        function = getattr(declared, self.remainder)
        if "dy" in inputs.points:
            arrays = [inputs.y, inputs.y2, inputs.z]
        else:
            arrays = [inputs.y, inputs.z]
        doubles = [np.asarray(array, dtype=float) for array in arrays]
        value = real_array(call_plugin(function, inputs.f, inputs.t, *doubles), function)
        if value.shape not in ((), (count, 1)):
            raise PluginError(
                f"{locate(function)}: the declared {self.remainder} has shape {value.shape} where "
                f"{(count, 1)} was expected. Reduce with harness.norm, or with axis=-1, keepdims=True."
            )
        return np.broadcast_to(value.ravel(), count)

    @cached_property
    def inequality(self) -> Inequality:
        """The base inequality, with the declared remainder added to its right side."""

        def sides(inputs: Inputs) -> Sides:
            plain = self.base.sides(inputs)
            return plain._replace(remainder=(1 + SLACK) * self.remainder_at(inputs))

        if self.remainder is None:
            text = self.base.text
        elif self.constant is None:
            text = f"{self.base.text.removesuffix(' 0')} {self.remainder}"
        else:
            text = f"{self.base.text} + {self.remainder}"
        return replace(self.base, symbol=self.constant or "", text=text, sides=sides)

    def remainder_alone(self, case: SchemeOnProblem) -> Inequality:
        """The inequality remainder ≤ C h^μ × polynomial, which says that the declared remainder vanishes."""

        def sides(inputs: Inputs) -> Sides:
            return Sides(left=self.remainder_at(inputs), weight=polynomial(inputs), rounding=np.zeros(len(inputs.y)))

        if "dy" in self.base.varies:
            arguments = "y, y2, z"
        else:
            arguments = "y, z"
        return replace(
            self.base,
            symbol="C h^μ",
            text=f"{self.remainder} ≤ C h^μ × a polynomial of degree 2m + 4",
            code=f"{declaring_line(case)}declared.{self.remainder}(f, t, {arguments}).item()",
            sides=sides,
            takes_any_h=False,
        )


_GROWTH_IN_Y_AND_Z = replace(LINEAR_GROWTH, text="‖{F}‖ ≤ K (1 + ‖y‖) + K_z ‖z‖", varies=("z",))

# The bounds that a scheme may declare, by the name of their check.
DECLARABLE = {
    "TGrowth": (DeclaredBound(_GROWTH_IN_Y_AND_Z, "K", limit=0.5),),
    "TMonGr": (DeclaredBound(MONOTONE_GROWTH, "M_bar"),),
    "TReg": (DeclaredBound(LIPSCHITZ_IN_Z, "L_z"), DeclaredBound(HOLDER_IN_T, "L_t")),
    "TRegY": (DeclaredBound(LIPSCHITZ_IN_Y, "L_y", limit=0.5, remainder="regularity_remainder"),),
    "TMon": (DeclaredBound(MONOTONICITY, "M_y", remainder="monotonicity_remainder"),),
    "TCvg": (DeclaredBound(TAMING_ERROR, None, remainder="error"),),
}


def declared_bounds(case: SchemeOnProblem, name: str) -> list[DeclaredBound]:
    """The bounds that the scheme declares for the check with this name."""
    declarable = DECLARABLE.get(name, ())
    return [bound for bound in declarable if bound.is_made(case, case.step(SAMPLE_OCTAVE))]
