"""The kernel that draws one point of a Brownian bridge for every path.

NumPy's generators cost more per deviate than the rest of a step, and cannot be split over threads without changing
the numbers. Here deviate i of a stream is a function of (key, i) alone. SplitMix64 gives it 64 random bits, and the
ziggurat method of Marsaglia and Tsang turns them into a normal deviate.

The ziggurat covers the curve exp(−x²/2) with 256 horizontal layers of equal area. A layer is chosen at random, and a
position x in it. If x is in the layer's core, the part that lies under the next layer up, it is surely under the curve
and is the deviate. That costs one multiplication, and happens 69 times in 70. Otherwise the point is in a wedge that
the curve crosses, or in the tail, and is settled by rejection.
"""

import math
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.solving.compiler.runner import compiled, doubles, integers, kernel

_WORD = 8  # bytes in a number
# SplitMix64's counter advances by this: 2^64 over the golden ratio.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_LAYERS = 256
# Where the base layer's core ends. It is the value for which the top layer ends exactly at the peak of the curve.
_TAIL_START = 3.6541528853610088


def _layer_edges() -> Array:
    """The right edges x_0 > x_1 > ... > x_256 = 0 of the layers under f(x) = exp(−x²/2), from the base up.

    The base is a rectangle and the tail beyond it, and x_0 is the width of a rectangle of their area A. Every other
    layer has that area too, so f(x_{j+1}) = f(x_j) + A / x_j.
    """
    base_height = math.exp(-(_TAIL_START**2) / 2)
    tail_area = math.sqrt(math.pi / 2) * math.erfc(_TAIL_START / math.sqrt(2))
    area = _TAIL_START * base_height + tail_area
    edges = [area / base_height, _TAIL_START]
    while len(edges) < _LAYERS:
        next_height = area / edges[-1] + math.exp(-(edges[-1] ** 2) / 2)
        edges.append(math.sqrt(-2 * math.log(next_height)))
    return np.array([*edges, 0.0])


_EDGES = _layer_edges()
_HEIGHTS = np.exp(-(_EDGES**2) / 2)
_SCALES = _EDGES / 2.0**52  # from a signed whole number of 53 bits to a position in the layer


@compiled
def _mix(counter: Any) -> Any:
    """SplitMix64's output function: 64 random bits from the value of the counter."""
    bits = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@compiled
def _candidate(bits: Any) -> tuple[Any, float]:
    """A layer from the low 8 bits, and a signed position in it from the high 53."""
    layer = bits & np.uint64(_LAYERS - 1)
    position = (np.int64(bits) >> 11) * _SCALES[layer]
    return layer, position


@compiled
def _is_in_core(layer: Any, x: float) -> bool:
    """Whether x lies under the next layer up, and so under the curve at any height in its own layer."""
    return bool(abs(x) < _EDGES[layer + np.uint64(1)])


@compiled
def _uniform(counter: Any) -> float:
    """A uniform deviate in (0, 1]. It is never 0, so that it has a logarithm."""
    return ((_mix(counter) >> np.uint64(11)) + np.uint64(1)) / 2.0**53


@compiled
def _from_tail(counter: Any) -> float:
    """A normal deviate beyond r = `_TAIL_START`, by Marsaglia's method.

    The excess over r is drawn from the exponential law of rate r, and accepted with probability exp(−excess²/2).
    """
    while True:
        excess = -math.log(_uniform(counter + _GOLDEN)) / _TAIL_START
        test = _uniform(counter + _GOLDEN + _GOLDEN)
        counter += _GOLDEN + _GOLDEN
        if -2 * math.log(test) > excess * excess:
            return _TAIL_START + excess


@compiled
def _outside_core(bits: Any) -> float:
    """The deviate for `bits` that landed in a wedge or the tail.

    Further random numbers come from a counter that starts at `bits`, so they disturb no other deviate of the stream.
    """
    counter = bits
    while True:
        layer, x = _candidate(bits)
        if _is_in_core(layer, x):
            return x
        if layer == 0:
            return math.copysign(_from_tail(counter), x)
        # In a wedge, draw a height within the layer, and accept x if that is under the curve.
        bottom = _HEIGHTS[layer]
        top = _HEIGHTS[layer + np.uint64(1)]
        height = bottom + _uniform(counter + _GOLDEN) * (top - bottom)
        if height < math.exp(-x * x / 2):
            return x
        counter += _GOLDEN + _GOLDEN
        bits = _mix(counter)


@kernel
def bridge(arrays: Any, numbers: Any, first: int, count: int, sums: Any) -> None:
    """Set out = left + share · (right − left) + spread · G, where G is a standard normal deviate for each entry.

    The arrays are (out, left, right). The numbers are (share, spread, upper half of the key, lower half of the key).
    """
    out = doubles(arrays[0] + _WORD * first)
    left = doubles(arrays[1] + _WORD * first)
    right = doubles(arrays[2] + _WORD * first)
    share = numbers[0]
    spread = numbers[1]
    key = (np.uint64(numbers[2]) << np.uint64(32)) + np.uint64(numbers[3])

    # The bits get a loop of their own, which has no branches and so is vectorised. They wait in the memory of `out`.
    all_bits = integers(arrays[0] + _WORD * first)
    counter = key + np.uint64(first) * _GOLDEN
    for i in range(count):
        counter += _GOLDEN
        all_bits[i] = _mix(counter)

    for i in range(count):
        bits = np.uint64(all_bits[i])
        layer, deviate = _candidate(bits)
        if not _is_in_core(layer, deviate):
            deviate = _outside_core(bits)
        out[i] = left[i] + share * (right[i] - left[i]) + spread * deviate
