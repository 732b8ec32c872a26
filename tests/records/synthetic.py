"""Made-up results with known properties, in the shape that the studies record."""

import dataclasses
import math

import numpy as np

from harness.records.run import Run

STEPS = (4, 8, 16, 32, 64)
HOSTILE = ("<script>alert(1)</script>", "$x^$", "=1+1", "a|b", "_%&#", "../up", "[x](//y)\\", "bell\a\n@me")


class Tables:
    def __init__(self, **tables):
        self.tables = lambda: tables


def study(
    scheme="good",
    problem="cubic",
    *,
    order=1.0,
    error=1.0,
    evaluations=1,
    slowdown=1.0,
    machine_speed=1.0,
    noise=0.03,
    uncertainty=0.001,
    growth="pass",
    explodes_at=(),
    steps=STEPS,
    rounds=7,
    seed=0,
):
    """The tables of one scheme on one problem. Each keyword spoils or improves one thing."""
    rng = np.random.default_rng(seed)
    names = {"problem": problem, "scheme": scheme}
    case = names | {"engine": "grid"}
    example = {
        "inputs": {"y": [8.0]},
        "left": 512,
        "right": 9,
        "meaning": scheme,
        "snippet": f"print({scheme!r})",
    }
    levels, costs, timings = [], [], []
    for n in steps:
        size = error * (4 / n) ** order / 4
        outcome = {"status": "ok", "error": size, "error_y": 0.6 * size, "error_z": 0.8 * size}
        outcome["uncertainty"] = uncertainty * size
        if n in explodes_at:
            outcome = {"status": "exploded", "reason": f"{scheme} overflowed", "error": math.inf}
        level = case | {"steps": n} | outcome
        levels.append(level | {"h": 1 / n, "floor": 1e-4, "floor_name": "grid", "fitted": n not in explodes_at})
        seconds = 1e-3 * n * slowdown / machine_speed
        costs.append(level | {"seconds": seconds, "driver_evaluations": 100 * n * evaluations, "pareto": True})
        for index in range(rounds):
            jitter = np.exp(noise * rng.standard_normal(2))
            sample = {"seconds": seconds * jitter[0], "calibration": 0.005 / machine_speed * jitter[1]}
            timings.append(case | {"steps": n, "round": index} | sample)
    fit = {"order": order, "order_low": order - 0.05, "order_high": order + 0.05, "guaranteed": 0.5}
    return Tables(
        checks=[
            names | {"name": "Mon", "verdict": "pass", "reason": "None found."},
            names
            | {
                "name": "TGrowth",
                "verdict": growth,
                "reason": f"K of {scheme}",
                "exponent": 0.5,
                "limit": 0.5,
            }
            | {"counterexample": example if growth == "fail" else None},
            names | {"name": "TDomination", "verdict": "fail", "reason": "It exceeds f.", "note": True},
        ],
        constants=[
            names | {"check": "TGrowth", "symbol": "K", "h": h, "value": h**-0.4, "limit": h**-0.5}
            for h in 2.0 ** -np.arange(0, 41, 8)
        ],
        rates=[case | fit | {"verdict": "pass", "window_first": steps[0], "window_last": steps[-1]}],
        levels=levels,
        costs=costs,
        timings=timings,
        tolerances=[case | {"tolerance": 0.05, "seconds": 0.032 * slowdown, "steps": 32}],
        extrema=[case | {"steps": 4, "t": t, "minimum": -1 - t, "maximum": 1 + t} for t in np.linspace(0, 1, 5)],
    )


def explained(scheme="good", problem="cubic"):
    """The tables that explain a taming or a step."""
    names = {"problem": problem, "scheme": scheme}
    case = names | {"engine": "grid"}
    line = {"ys": [-2.0, 0.0, 2.0], "plain": [8.0, 0.0, -8.0], "tamed": [1.0, None, -1.0]}
    return Tables(
        claims=[
            {
                "problem": problem,
                "scheme": scheme,
                "engine": "grid",
                "verdict": "pass",
                "claimed_y": 1.0,
                "order_y": 0.99,
            }
        ],
        split=[case | {"steps": n, "h": 1 / n, "error_taming": 9 / n**2, "error_stepping": 1 / n} for n in STEPS],
        drivers=[names | line | {"h": 0.25, "marked_y": 2.0, "marked_by": "TGrowth"}],
        stability=[names | {"a_h": a_h, "b_root_h": b} for a_h, b in [(0.0, 1.0), (-2.0, 1.0), (-2.0, 0.0)]],
        tuning=[
            case | {"steps": 8, "parameter": scheme, "value": value, "error": error, "role": role}
            for value, error, role in [(1.0, 0.5, "given"), (4.0, 0.1, "best"), (16.0, 1e9, None)]
        ],
    )


def run_of(*results, settings=None, **header):
    return dataclasses.replace(Run.of(*results, settings=settings or {"seed": 1}), **header)
