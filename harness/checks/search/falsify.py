"""Ask Hypothesis for a counterexample as data, without leaving its files in the user's folder."""

from collections.abc import Callable
from random import Random

import platformdirs
from hypothesis import HealthCheck, Phase, Verbosity, configuration, find, settings
from hypothesis.errors import NoSuchExample

from harness.checks.search.strategies import cases, step_counts
from harness.checks.statements.inequality import Inequality, Inputs
from harness.checks.statements.scheme_on_problem import SchemeOnProblem


def falsify(tested: SchemeOnProblem, inequality: Inequality, is_violated: Callable[[Inputs], bool]) -> Inputs | None:
    effort = settings(
        max_examples=1000 if tested.thorough else 25,
        database=None,
        deadline=None,
        phases=(Phase.generate, Phase.shrink),
        suppress_health_check=list(HealthCheck),
        verbosity=Verbosity.quiet,
    )
    inputs = cases(tested, inequality, step_counts(octaves=min(tested.octaves[-1], 40)))
    home = configuration.storage_directory(intent_to_write=False)
    configuration.set_hypothesis_home_dir(platformdirs.user_cache_path("bsde-harness") / "hypothesis")
    try:
        return find(inputs, is_violated, settings=effort, random=Random(tested.seed))
    except NoSuchExample:
        return None
    finally:
        configuration.set_hypothesis_home_dir(getattr(home, "path", None) or str(home))  # a path in older versions
