"""The kernel that draws one point of a Brownian bridge for every path.

NumPy's generators cost more per deviate than the rest of a step, and cannot be split over threads without
changing the numbers. Here deviate i of a stream is a function of (key, i): SplitMix64 bits, turned into a
normal by the ziggurat method of Marsaglia and Tsang with 256 layers.
"""

import math
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.solving.compiler.runner import compiled, doubles, integers, kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_TAIL_START = 3.6541528853610088


def _layer_edges() -> Array:
    """Right edges of 256 layers of equal area under exp(−x²/2), from the base up."""
    height = math.exp(-(_TAIL_START**2) / 2)
    area = _TAIL_START * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL_START / math.sqrt(2))
    edges = [area / height, _TAIL_START]
    for _ in range(254):
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    return np.array([*edges, 0.0])


_EDGES = _layer_edges()
_HEIGHTS = np.exp(-(_EDGES**2) / 2)
_SCALES = _EDGES / 2.0**52


@compiled
def _mix(state: Any) -> Any:
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@compiled
def _candidate(bits: Any) -> tuple[Any, float]:
    """A layer from the low 8 bits, and a signed position in it from the high 53."""
    layer = bits & np.uint64(255)
    return layer, (np.int64(bits) >> 11) * _SCALES[layer]


@compiled
def _uniform(state: Any) -> float:
    return ((_mix(state) >> np.uint64(11)) + np.uint64(1)) / 2.0**53


@compiled
def _outside_core(bits: Any) -> float:
    """The one draw in seventy that lands in a wedge or the tail."""
    state = bits
    while True:
        layer, x = _candidate(bits)
        if abs(x) < _EDGES[layer + np.uint64(1)]:
            return x
        while layer == 0:
            excess, test = (-math.log(_uniform(state + _GOLDEN)) / _TAIL_START, _uniform(state + _GOLDEN + _GOLDEN))
            state += _GOLDEN + _GOLDEN
            if -2 * math.log(test) > excess * excess:
                return math.copysign(_TAIL_START + excess, x)
        below, above = _HEIGHTS[layer], _HEIGHTS[layer + np.uint64(1)]
        if below + _uniform(state + _GOLDEN) * (above - below) < math.exp(-x * x / 2):
            return x
        state += _GOLDEN + _GOLDEN
        bits = _mix(state)


@kernel
def bridge(arrays: Any, numbers: Any, first: int, count: int, sums: Any) -> None:
    """out = left + share · (right − left) + spread · G, for arrays (out, left, right) and numbers
    (share, spread, upper and lower half of the key)."""
    out, left, right = (doubles(arrays[0] + 8 * first), doubles(arrays[1] + 8 * first), doubles(arrays[2] + 8 * first))
    share, spread = numbers[0], numbers[1]
    state = (np.uint64(numbers[2]) << np.uint64(32)) + np.uint64(numbers[3]) + np.uint64(first) * _GOLDEN
    words = integers(arrays[0] + 8 * first)  # the bits wait in `out`, since a loop without branches is vectorised
    for i in range(count):
        state += _GOLDEN
        words[i] = _mix(state)
    for i in range(count):
        bits = np.uint64(words[i])
        layer, x = _candidate(bits)
        if not abs(x) < _EDGES[layer + np.uint64(1)]:
            x = _outside_core(bits)
        out[i] = left[i] + share * (right[i] - left[i]) + spread * x
