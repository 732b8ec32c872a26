"""The one list of checks, behind the command line, pytest and Python alike."""

from harness.checks.conditions.ah import AH
from harness.checks.conditions.axi import AXI
from harness.checks.conditions.comparison_condition import COMPARISON_CONDITION
from harness.checks.conditions.comparison_positivity import COMPARISON, POSITIVITY
from harness.checks.conditions.consistency_order import CONSISTENCY, LOCAL_ORDER
from harness.checks.conditions.growth_tgrowth import GROWTH, TDOMINATION, TGROWTH
from harness.checks.conditions.martingale_representation import MARTINGALE_REPRESENTATION
from harness.checks.conditions.moments import MOMENTS
from harness.checks.conditions.mon_tmon import MON, TMON, TMON_STRICT
from harness.checks.conditions.mongr_tmongr import MONGR, TMONGR
from harness.checks.conditions.one_step_estimates import SIZE_ESTIMATE, STABILITY
from harness.checks.conditions.overshoot import OVERSHOOT
from harness.checks.conditions.reg_treg import REG, TREG
from harness.checks.conditions.regy_tregy import REGY, TREGY, TREGY_STRICT
from harness.checks.conditions.tcvg import TCVG
from harness.checks.conditions.zero_linear_stability import LINEAR_STABILITY, ZERO_STABILITY

_ON_F = (GROWTH, MON, REG, REGY, MONGR)
_ON_THE_TAMING = (TGROWTH, TMONGR, TREG, TREGY, TMON, TCVG)
_NOTES = (TREGY_STRICT, TMON_STRICT, TDOMINATION)
ON_ANY_STEPPER = (CONSISTENCY, ZERO_STABILITY, LOCAL_ORDER, LINEAR_STABILITY, OVERSHOOT)
_ON_THE_STEP = (MARTINGALE_REPRESENTATION, SIZE_ESTIMATE, STABILITY, MOMENTS)
_ON_ORDER = (COMPARISON_CONDITION, COMPARISON, POSITIVITY)

CHECKS = (*_ON_F, *_ON_THE_TAMING, *_NOTES, AH, AXI, *ON_ANY_STEPPER, *_ON_THE_STEP, *_ON_ORDER)
