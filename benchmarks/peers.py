"""The backward pass of the inner taming on `cubic`, as one would write it with each peer.

Each takes the paths x[i] and increments dw[i], and returns (Y0, Z0).
"""

import numpy as np
from numpy.polynomial.hermite_e import hermevander

BASIS = 10


def backward(x, dw, project):
    steps = len(dw)
    h = 1 / steps
    y = x[-1]
    for i in range(steps - 1, -1, -1):
        inside = np.clip(y, -(h**-0.25), h**-0.25)
        values = np.stack([y - h * (inside * inside * inside), y * dw[i] / h])
        y, z = project(x[i], i * h, values) if i else values.mean(axis=1)
    return y, z


def lstsq(x, t, values):
    design = hermevander(x / np.sqrt(t), BASIS - 1)
    return np.linalg.lstsq(design, values.T)[0].T @ design.T


def normal_equations(x, t, values):
    design = hermevander(x / np.sqrt(t), BASIS - 1)
    return np.linalg.solve(design.T @ design, design.T @ values.T).T @ design.T


def stopt(x, t, values):
    from pystopt.regression import GlobalHermiteRegression

    regression = GlobalHermiteRegression(False, x[None] / np.sqrt(t), BASIS - 1)
    return [regression.getAllSimulations(value).ravel() for value in values]


def brownian_paths(steps, paths, seed=0):
    dw = np.random.default_rng(seed).standard_normal((steps, paths)) / np.sqrt(steps)
    return np.concatenate([np.zeros((1, paths)), np.cumsum(dw, axis=0)]), dw


def whole_script(steps, paths):
    return backward(*brownian_paths(steps, paths), lstsq)
