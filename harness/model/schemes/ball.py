"""The two operations that most tamings are made of."""

import numpy as np

from harness.arrays import Array


def norm(v: Array) -> Array:
    """The Euclidean norm over the last axis, which is kept so that the result broadcasts against `v`.

    Parameters
    ----------
    v
        Vectors, of shape (..., n).

    Returns
    -------
    array
        Their lengths, of shape (..., 1).

    Examples
    --------
    >>> harness.norm(np.array([[3.0, 4.0]]))
    array([[5.]])
    """
    if v.shape[-1] == 1:  # quicker, and no square can overflow
        return np.abs(v)
    return np.sqrt(np.sum(v * v, axis=-1, keepdims=True))


def project(v: Array, radius: float) -> Array:
    """The nearest point of a centred ball.

    Parameters
    ----------
    v
        Vectors, of shape (..., n).
    radius
        That of the ball.

    Returns
    -------
    array
        The vectors, shortened to `radius` where they are longer.

    Examples
    --------
    >>> harness.project(np.array([[3.0, 4.0]]), 1.0)
    array([[0.6, 0.8]])
    """
    if v.shape[-1] == 1:
        return np.clip(v, -radius, radius)
    times_too_long = np.maximum(norm(v) / radius, 1.0)
    return v / times_too_long
