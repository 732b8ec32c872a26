"""Schemes of order 2 and 3, written as their papers state them.

bsde-harness rates --scheme examples/published_schemes.py:heun_3 --problem fisher-kpp --steps 4,8,16,32
"""

from harness import runge_kutta, solve_implicit, stepper


@stepper(order=3, stages=(1 / 3, 2 / 3))
def heun_3(f, t, y, h, E, later):
    """Heun's method of order 3, stage by stage."""
    F = [stage.f for stage in later.stages]
    if later.stage == 1:
        total = y + h * F[0] / 3
    elif later.stage == 2:
        total = y + 2 * h * F[1] / 3
    else:
        total = y + h * (F[0] + 3 * F[2]) / 4
    return E(total), E.times_increment(total)


# Chassagneux and Crisan's scheme with two implicit stages. It has order 3 only if f does not read z.
implicit_3 = runge_kutta(a=[[], [1 / 4, 1 / 4]], b=[1 / 6, 2 / 3, 1 / 6], b_z=[0, 1], name="implicit_3", order=3)


@stepper(order=3, starting_values=2, start="runge-kutta-3")
def zhao_fu_zhou(f, t, y, h, E, later):
    """Three-step backward differences in time, of E[Y] for Y and of E[Y ΔW] for Z."""
    weights = (3, -3 / 2, 1 / 3)
    z = 0
    for weight, node in zip(weights, later.steps, strict=True):
        z = z + weight / h * (node.t - t) * E.times_increment(node.y)
    known = E(sum(weight * node.y for weight, node in zip(weights, later.steps, strict=True)))
    return solve_implicit(f, t, 6 / 11 * known, z, 6 / 11 * h), z


@stepper(order=3, starting_values=2, start="runge-kutta-3")
def predictor_corrector(f, t, y, h, E, later):
    """Adams–Bashforth predicts Y and gives Z, and Adams–Moulton corrects Y once."""
    F1, F2, F3 = (node.f for node in later.steps)
    predicted = y + h * (23 * F1 - 16 * F2 + 5 * F3) / 12
    z = E.times_increment(predicted)
    return E(y + h * (8 * F1 - F2) / 12) + 5 * h / 12 * f(t, E(predicted), z), z


@stepper(order=2, starting_values=1, start="crank-nicolson")
def imex(f, t, y, h, E, later):
    """Two-step backward differences: implicit in the part `stiff` of the driver, and extrapolating the `rest`."""
    near, far = later.steps
    z = E.times_increment(2 * near.y - far.y)
    known = E(4 * near.y - far.y + 2 * h * (2 * near.part("rest") - far.part("rest"))) / 3
    return solve_implicit(f.part("stiff"), t, known, z, 2 * h / 3), z
