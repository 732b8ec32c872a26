"""A small neural network on a Hamilton–Jacobi–Bellman equation in 100 dimensions, audited with no true value.

bsde-harness audit examples/neural_network.py:trained --problem examples/neural_network.py:hjb --steps 20 --seeds 0

`undertrained` and `no_z` fail the same audit, though all three are within 1% of the true Y0. Name several of them to
compare them.
"""

import numpy as np

from harness import load_problem, solver

hjb = load_problem("hjb").replace(published=None)

UNITS = 16
PATHS = 256
LEARNING_RATE = 0.03


class Network:
    """y(t, x) = c + Σ_j v_j tanh(a_j t + b_j r + e_j), where r = |x|²/2d, which grows like t."""

    def __init__(self, problem, noise):
        self.d = problem.d
        self.inner = noise.standard_normal((3, UNITS)) / 2  # a, b and e
        self.outer = noise.standard_normal(UNITS) / UNITS  # v
        self.offset = np.array([problem.g(problem.typical_states[-1]).mean()])  # c

    def inputs(self, t, x):
        r = (x**2).sum(axis=-1) / (2 * self.d)
        return np.stack(np.broadcast_arrays(t, r, 1.0), axis=-1)

    def y(self, t, x):
        return self.offset + np.tanh(self.inputs(t, x) @ self.inner) @ self.outer

    def z(self, t, x):
        """∇y σ, where ∇r = x/d and σ = √2."""
        units = np.tanh(self.inputs(t, x) @ self.inner)
        slope_in_r = (1 - units**2) @ (self.outer * self.inner[1])
        return np.sqrt(2) / self.d * slope_in_r[..., None] * x

    def gradients(self, inputs, targets):
        """Those of the mean of (y − target)²/2, in `inner`, `outer` and `offset`."""
        units = np.tanh(inputs @ self.inner)
        misfit = (self.offset + units @ self.outer - targets) / len(targets)
        back = misfit[:, None] * (1 - units**2) * self.outer
        return inputs.T @ back, misfit @ units, misfit.sum(keepdims=True)


def simulate(problem, steps, noise):
    """Times, (steps + 1, 1), with X and the increments of W on new paths."""
    h = problem.horizon / steps
    dw = np.sqrt(h) * noise.standard_normal((steps, PATHS, problem.d))
    w = np.concatenate([np.zeros_like(dw[:1]), dw.cumsum(axis=0)])
    return h * np.arange(steps + 1)[:, None], problem.start + np.sqrt(2) * w, dw


def targets(problem, network, t, x, dw):
    """g(X_T) + Σ (f h − z ΔW) from each time on. The mean of that, given X, is a better y than the network's."""
    y = network.y(t[:-1], x[:-1])[..., None]
    z = network.z(t[:-1], x[:-1])
    f = problem.f(0.0, x[:-1], y, z[..., None, :])[..., 0]  # this driver does not read t
    gains = f * (t[1] - t[0]) - (z * dw).sum(axis=-1)
    from_each_time = np.concatenate([gains, problem.g(x[-1]).T])[::-1].cumsum(axis=0)
    return from_each_time[::-1]


def train(problem, steps, seed, rounds, updates):
    """In each round, draw new paths and fit the network to their targets by so many updates of Adam."""
    noise = np.random.default_rng(seed)
    network = Network(problem, noise)
    weights = network.inner, network.outer, network.offset
    means = [np.zeros_like(weight) for weight in weights]
    squares = [np.zeros_like(weight) for weight in weights]
    count = 0
    for done in range(rounds):
        t, x, dw = simulate(problem, steps, noise)
        inputs = network.inputs(t, x).reshape(-1, 3)
        wanted = targets(problem, network, t, x, dw).ravel()
        rate = LEARNING_RATE * (1 - done / rounds) ** 2
        for _ in range(updates):
            count += 1
            batch = noise.integers(len(inputs), size=PATHS)
            gradients = network.gradients(inputs[batch], wanted[batch])
            for weight, gradient, mean, square in zip(weights, gradients, means, squares, strict=True):
                mean += 0.1 * (gradient - mean)
                square += 0.01 * (gradient**2 - square)
                weight -= rate * mean / (1 - 0.9**count) / (np.sqrt(square / (1 - 0.99**count)) + 1e-8)
    return network


@solver
def trained(problem, steps, seed):
    network = train(problem, steps, seed, rounds=10, updates=300)
    return network.y, network.z


@solver
def undertrained(problem, steps, seed):
    network = train(problem, steps, seed, rounds=1, updates=30)
    return network.y, network.z


@solver
def no_z(problem, steps, seed):
    y, _ = trained(problem, steps, seed)
    return y, lambda t, x: 0.0
