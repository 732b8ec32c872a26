"""The least N at which some setting reaches a given error."""

import math

from harness.errors import InputError
from harness.studies.tuning.descent import least_error
from harness.studies.tuning.landscape import Landscape, Point

_FIRST_GUESS = 16
_MOST_GUESSES = 6
# Each new guess of N is raised by this factor, so that it is more likely enough.
_SPARE = 1.1
# A guess is near enough if its error lies between this share of the tolerance and all of it.
_NEAR_THE_TOLERANCE = 0.7
# Tuning again is worth its cost only at this share of the steps, or fewer.
_WORTH_TUNING = 0.9


def least_steps(land: Landscape, tolerance: float, most: int) -> tuple[Point, int]:
    """A setting that reaches `tolerance`, and the fewest steps, up to `most`, with which it does."""
    steps = _guess_steps(land, tolerance, most)
    for _ in range(_MOST_GUESSES):
        point = least_error(land, steps)
        error = land.error(point, steps)
        if error <= tolerance:
            return _fewest_with_tuning(land, point, steps, tolerance)
        if steps == most:
            break
        # Count on no more than order ½, at which N grows as the square of the error's fall.
        factor = min(error / tolerance, 4) ** 2
        steps = min(math.ceil(_SPARE * steps * factor), most)
    raise InputError(
        f"no setting reaches an error of {tolerance:g}: the least with {steps:,} steps is {error:.3g}. "
        "Ask for a larger tolerance, or give steps."
    )


def _guess_steps(land: Landscape, tolerance: float, most: int) -> int:
    """Tune at a guess of N, without the slow checks, and correct the guess as if the order were 1."""
    steps = min(_FIRST_GUESS, most)
    tried: set[int] = set()
    while steps not in tried and len(tried) < _MOST_GUESSES:
        tried.add(steps)
        error = land.error(least_error(land, steps, checked=False), steps)
        if _NEAR_THE_TOLERANCE * tolerance < error <= tolerance:
            break
        factor = min(max(error / tolerance, 1 / 4), 16)
        steps = min(max(math.ceil(_SPARE * steps * factor), 1), most)
    return steps


def _fewest_with_tuning(land: Landscape, point: Point, enough: int, tolerance: float) -> tuple[Point, int]:
    """Bisect on N, from a setting and an N that are `enough`. The best setting moves with N, so each N is tuned."""
    enough = _fewest_at_setting(land, point, enough, tolerance)
    too_few = 0
    trial_steps = math.floor(_WORTH_TUNING * enough)
    while trial_steps > too_few:
        tuned = least_error(land, trial_steps, checked=False)
        if land.error(tuned, trial_steps) <= tolerance and land.keeps_hypotheses(tuned):
            point = tuned
            enough = _fewest_at_setting(land, tuned, trial_steps, tolerance)
        else:
            too_few = trial_steps
        trial_steps = min((too_few + enough) // 2, math.floor(_WORTH_TUNING * enough))
    return point, enough


def _fewest_at_setting(land: Landscape, point: Point, enough: int, tolerance: float) -> int:
    """The least N, to within 2%, at which this one setting safely reaches the tolerance, by bisection."""
    too_few = 0
    while enough - too_few > max(1, enough // 50):
        middle = (too_few + enough) // 2
        if land.error(point, middle) <= tolerance and land.is_clear_of_the_cliff(point, middle):
            enough = middle
        else:
            too_few = middle
    return enough
