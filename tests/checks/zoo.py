"""Schemes, drivers and increments, each wrong in one way, and correct tamings that are not built in."""

import dataclasses
import math

import numpy as np

from harness import Declared, Problem, load_scheme, norm, project, solve_implicit, stepper, taming

inner, outer = load_scheme("inner"), load_scheme("outer")
CUBIC_LINEAR_Z = Problem("y - y**3 + z", "x", name="cubic-linear-z")
IN_TIME = Problem("-y**3 + sin(3*t + x)*cos(y) + |z|/2", "x", horizon=2, name="in-time")
QUINTIC = Problem("2*y - y**5", "tanh(x)", name="quintic")
CALLABLE = Problem(lambda y, z: y - y**3 + np.tanh(z.sum(axis=-1)), "sum(x)", dimension=3, name="callable")
SYSTEM = Problem("-|y|**2*y + [y2, -y1] + [z11, sin(z22)]", "[x1, x2]", dimension=2, name="system")


def projected(f, t, y, z, h):
    return f(t, project(y, h**-0.25), z)


def with_radius(radius, name):
    return taming(lambda f, t, y, z, h: f(t, project(y, radius(h)), z), name=name)


def damped(radius, name):
    return taming(lambda f, t, y, z, h: f(t, y, z) / (1 + norm(y) ** (f.degree - 1) / radius(h)), name=name)


def plus(extra, name):
    return taming(lambda f, t, y, z, h: projected(f, t, y, z, h) + extra(t, y, z, h), name=name)


def declaring(name, **claims):
    def constants(f, h):
        return Declared(**{key: claim(h) for key, claim in claims.items()})

    return taming(projected, name=name, constants=constants)


def with_increments(increments, name):
    return taming(projected, name=name, increments=increments)


def with_terminal(terminal, name):
    return taming(projected, name=name, terminal=terminal)


def implicit_but(change, name):
    def step(f, t, y, h, E):
        z = E.times_increment(y)
        return change(solve_implicit(f, t, E(y), z, h), z, h)

    return stepper(step, name=name)


@taming
def one_sign(f, t, y, z, h):
    return f(t, np.minimum(y, h**-0.25), z)


@taming
def one_component(f, t, y, z, h):
    return f(t, np.concatenate([project(y[..., :1], h**-0.25), y[..., 1:]], axis=-1), z)


@taming
def untamed_far_out(f, t, y, z, h):
    return np.where(norm(y) > 1e9 / h, f(t, y, z), projected(f, t, y, z, h))


@taming
def flipped(f, t, y, z, h):
    return projected(f, t, y, z, h) * np.where(norm(y) > 2 * h**-0.25, -1, 1)


@taming
def nine_tenths(f, t, y, z, h):
    return 0.9 * projected(f, t, y, z, h)


@taming
def drops_z(f, t, y, z, h):
    return projected(f, t, y, 0 * z, h)


@taming
def rounds_z(f, t, y, z, h):
    return projected(f, t, y, h * np.round(z / h), h)


@stepper
def untamed_step(f, t, y, h, E):
    z = E.times_increment(y)
    return E(y + h * f(t, y, z)), z


@stepper
def short_step(f, t, y, h, E):
    z = E.times_increment(y)
    return solve_implicit(f, t, E(y), z, 0.99 * h), z


def two_step(nearer, further, weight):
    def step(f, t, y, h, E, later):
        carried = nearer * y + further * later.kept.get("y", y) + weight * h * later.f(t + h, y, later.z)
        return E(carried), E.times_increment(y), {"y": E(y)}

    return stepper(step, name=f"two-step-{further}")


def _capped(dw, h, deviations):
    return np.clip(dw, -deviations * h**0.5, deviations * h**0.5) / h


def _driver(driver, terminal="x", **keys):
    return Problem(driver, terminal, name=driver if terminal == "x" else terminal, **keys)


@taming
def soft(f, t, y, z, h):
    r = h**-0.25
    return f(t, r * np.tanh(y / r), z)


@taming
def cut_off(f, t, y, z, h):
    return f(t, y, z) * (norm(y) <= h**-0.25)


@taming
def squashed(f, t, y, z, h):
    value, r = f(t, y, z), h**-0.5
    return r * np.tanh(value / r)


@taming
def root_damped(f, t, y, z, h):
    return f(t, y, z) / np.sqrt(1 + h * norm(y) ** (2 * f.degree - 2))


@taming
def faded(f, t, y, z, h):
    return f(t, y, z) * np.exp(-(h**0.5) * norm(y) ** (f.degree - 1))


@taming
def continued(f, t, y, z, h):
    edge = project(y, h**-0.25)
    return f(t, edge, z) + (f.dy(t, edge, 0) @ (y - edge)[..., None])[..., 0]


@taming
def both_projected(f, t, y, z, h):
    return projected(f, t, y, np.clip(z, -(h**-0.5), h**-0.5), h)


@taming
def split(f, t, y, z, h):
    """Tames the part in y alone, by a difference of large numbers."""
    return f(t, y, 0) / (1 + h**0.5 * y * y) + f(t, y, z) - f(t, y, 0)


@taming
def exact_flow(f, t, y, z, h):
    """The increment of the flow of y' = −y³, which loses digits as h shrinks."""
    return (y / np.sqrt(1 + 2 * h**0.5 * y * y) - y) / h**0.5


def bare_where(condition, name):
    return taming(lambda f, t, y, z, h: f(t, y, z) if condition(t, h) else projected(f, t, y, z, h), name=name)


def untraced(scheme):
    """The same taming behind a line that cannot be traced, so that it is searched as a black box."""

    def hidden(f, t, y, z, h):
        return scheme(f, t, np.nan_to_num(y), z, h)

    return taming(hidden, name=f"{scheme.name}-untraced")


@taming
def cancels_in_h(f, t, y, z, h):
    return f(t, y, z) / (1 + np.sqrt(1 - np.exp(-h)) * norm(y) ** 2)


@taming
def cast_to_double(f, t, y, z, h):
    return exact_flow(f, t, np.asarray(y, dtype=float), z, h)


@taming
def wide_in_the_last_step(f, t, y, z, h):
    return f(t, project(y, h**-0.25 * (1 - t) ** -0.03), z)


@taming
def bare_on_a_strip(f, t, y, z, h):
    return np.where(np.abs(y[..., :1] - 2 * y[..., 1:]) < 1, f(t, y, z), f(t, np.clip(y, -(h**-0.25), h**-0.25), z))


@taming
def zero_in_a_band(f, t, y, z, h):
    value = np.array(projected(f, t, y, z, h))
    value[np.abs(y - 2.7) < 1e-5] = 0
    return value


@taming
def by_masks(f, t, y, z, h):
    inside, large = y.copy(), np.abs(y) > h**-0.25
    inside[large] = h**-0.25 * np.sign(inside[large])
    inside *= 1.0
    return f(t, inside, z)


@taming
def frozen_in_time(f, t, y, z, h):
    return projected(f, np.floor(t / h**0.25) * h**0.25, y, z, h)


@taming
def damped_by_a_signed_factor(f, t, y, z, h):
    return f(t, y, z) / (1 + h**0.5 * y)


@taming
def linearly_implicit(f, t, y, z, h):
    return f(t, y, z) / (1 - np.sqrt(h) * f.dy(t, y, z)[..., 0])


@taming
def by_own_size(f, t, y, z, h):
    value = f(t, y, z)
    return value / (1 + np.sqrt(h) * np.linalg.norm(value, axis=-1, keepdims=True))


@taming
def cubic_part_only(f, t, y, z, h):
    return f(t, y, z) + y**3 - y**3 / (1 + np.sqrt(h) * y**2)


@taming
def first_component_only(f, t, y, z, h):
    value, v = f(t, y, z), y[..., 0]
    value[..., 0] += v**3 / 3 - v**3 / 3 / (1 + np.sqrt(h) * v**2)
    return value


@taming
def two_sided_clip(f, t, y, z, h):
    return f(t, np.clip(y, h, h**-0.5), z)


@taming
def clipped_z(f, t, y, z, h):
    return f(t, y, np.clip(z, -(h**-0.25), h**-0.25))


def odd(h):
    return round(1 / h) % 2 == 1


BARE_SOMEWHERE = [
    bare_where(lambda t, h: abs(t + h - 1) < h / 4, "bare-in-the-last-step"),
    bare_where(lambda t, h: 0.9 < t < 0.99, "bare-in-a-window"),
    bare_where(lambda t, h: not math.log2(h).is_integer(), "bare-unless-dyadic"),
    bare_where(lambda t, h: h > 0.1 or h < 1e-3, "bare-at-both-ends"),
    bare_where(lambda t, h: round(1 / h) == 1000, "bare-at-a-thousand"),
    bare_where(lambda t, h: round(t / h) == 1, "bare-in-the-second-step"),
]
TOO_WIDE_IF_ODD = with_radius(lambda h: h ** (-0.28 if odd(h) else -0.25), "too-wide-for-odd-N")
FAINTLY_SUPERLINEAR = plus(lambda t, y, z, h: -(h**2) * y * np.abs(y) ** 0.05, "faintly-superlinear")
MOVING_SPIKE = plus(
    lambda t, y, z, h: -(h**-1.5) * np.maximum(1 - np.abs(y - 7 * h**-0.75) / h**0.5, 0), "a-spike-that-moves"
)
POLE_AT_ONE_STEP = Problem("y - y**2", "sin(x)", domain=(-1, math.inf), horizon=1.5, name="logistic")
RIDGE = Problem("-y**3 + z", "x", name="ridge")
PAIR = Problem(["y1 - y1**3 - y2", "y1 - y2"], ["x", "x"], name="pair")
BISTABLE = Problem("y - y^3", "x", x0=0.5, name="bistable")
BISTABLE_Z = Problem("y - y^3 + z/2", "x", name="bistable-z")
SIGNED_SQUARE = Problem("-y*abs(y)", "x", x0=1, name="signed-square")
SINH = Problem("-sinh(y)", "sin(x)", x0=1, degree=3, name="sinh")
SQUARE_SOURCE = Problem("x^2 - 10 y^2", "1 + x^2", domain=(0, math.inf), name="square-source")
NERVE = Problem(["y1 - y1^3/3 - y2", "0.08*(y1 + 0.7 - 0.8*y2)"], ["x", "cos(x)"], name="nerve")
LIQUIDATION = Problem("0.5 - y^1.5", "1 + x^2", domain=(0, math.inf), name="liquidation")
GOMPERTZ = Problem("-y*log(y)", "1 + x^2", domain=(0, math.inf), name="gompertz")
CREEPING = with_radius(lambda h: h**-0.25 * np.log(3 + np.log(3 + 1 / h)) ** 0.1, "creeping")
FAINT_CUBE = plus(lambda t, y, z, h: 1e-20 * h**-0.75 * np.clip(y, -1.0, 0.0) ** np.int64(3), "a-faint-cube")


@dataclasses.dataclass(frozen=True)
class Broken:
    check: str
    scheme: object
    problem: object = "cubic"
    blame: str = "scheme"

    def __str__(self):
        return f"{self.check}-{self.problem.name if self.blame == 'problem' else self.scheme.name}"


@dataclasses.dataclass(frozen=True)
class Correct:
    scheme: object
    mu: float
    problem: object = "cubic"

    def __str__(self):
        return f"{self.scheme.name}-{getattr(self.problem, 'name', self.problem)}"


BROKEN = [
    Broken("Growth", inner, _driver("-y**5", degree=3), "problem"),
    Broken("Growth", inner, _driver("-y**3 + z**2"), "problem"),
    Broken("Mon", inner, _driver("-y**2"), "problem"),
    Broken("Mon", inner, _driver("-y**3 + sign(y - 0.7)/100"), "problem"),
    Broken("Reg", inner, _driver("-y**3 + sqrt(|z|)"), "problem"),
    Broken("Reg", inner, _driver("-y**3 + |t - 0.3|**0.25"), "problem"),
    Broken("Reg", inner, _driver("-y**3 + |t - 0.37|**0.45"), "problem"),
    Broken("Reg", inner, _driver("-y**3 + |z - 0.3|**0.98"), "problem"),
    Broken("RegY", inner, _driver("-y**3 - sign(y)*sqrt(|y|)"), "problem"),
    Broken("RegY", inner, _driver("-y**3 + sign(y - 2)*|y - 2|**0.98/1000"), "problem"),
    Broken("MonGr", inner, _driver("y**3/1000"), "problem"),
    Broken("AXi", inner, _driver("-y**3", "sign(x - 0.3)"), "problem"),
    Broken("TGrowth", with_radius(lambda h: h**-0.265, "exponent-0.03-too-large")),
    Broken("TGrowth", with_radius(lambda h: 0.01 * h**-0.265, "too-large-from-a-small-radius")),
    Broken("TGrowth", with_radius(lambda h: h**-0.25 * math.log(2 + 1 / h), "an-extra-logarithm")),
    Broken("TGrowth", with_radius(lambda h: h ** (-0.3 if round(1 / h) % 101 == 37 else -0.25), "wide-at-37-mod-101")),
    Broken("TGrowth", with_radius(lambda h: 2.0 ** math.ceil(-0.28 * math.log2(h)), "too-large-in-jumps")),
    Broken("TGrowth", damped(lambda h: 100 + h**-0.53, "too-large-with-an-offset"), "ginzburg-landau"),
    Broken("TGrowth", outer.replace(beta=0.795)),
    Broken("TGrowth", taming(lambda f, t, y, z, h: f(t, y, z) / (1 - h**0.5 * y * y), name="a-pole")),
    *(Broken("TGrowth", scheme) for scheme in (*BARE_SOMEWHERE, TOO_WIDE_IF_ODD, FAINTLY_SUPERLINEAR)),
    *(Broken("TGrowth", untraced(scheme)) for scheme in (*BARE_SOMEWHERE, TOO_WIDE_IF_ODD, FAINTLY_SUPERLINEAR)),
    Broken("TGrowth", bare_where(lambda t, h: 0.3 < t < 0.30001, "bare-in-a-narrow-window")),
    Broken("TGrowth", bare_where(lambda t, h: 1.1e-4 < h < 1.2e-4, "bare-for-a-few-N")),
    Broken("TGrowth", wide_in_the_last_step),
    Broken("TGrowth", MOVING_SPIKE),
    Broken("TGrowth", with_radius(lambda h: h ** (-0.3 if round(1 / h) % 7 == 3 else -0.25), "too-wide-at-3-mod-7")),
    Broken("TGrowth", bare_on_a_strip, Problem(["-y1**3", "-y2**3"], ["x", "cos(x)"], name="two-cubics")),
    Broken("TGrowth", CREEPING),
    Broken("TGrowth", with_radius(lambda h: h**-0.2501, "exponent-0.0002-too-large")),
    Broken("TGrowth", with_radius(lambda h: h**-0.25 + 1e-6 * h**-0.3, "a-faint-term")),
    Broken("TGrowth", one_sign),
    Broken("TGrowth", one_component, SYSTEM),
    Broken("TGrowth", untamed_far_out),
    Broken("TGrowth", soft, QUINTIC),
    Broken("TGrowth", declaring("false-K", K=lambda h: 0.9 * h**-0.5)),
    Broken("TGrowth", declaring("loose-K", K=lambda h: h**-0.6)),
    Broken("TMonGr", flipped),
    Broken("TMonGr", plus(lambda t, y, z, h: h**-0.03 * (y - project(y, h**-0.25)), "pushes-outwards")),
    Broken("TReg", frozen_in_time, Problem("-y**3 + sin(t)", "x", name="forced")),
    Broken("TReg", rounds_z, "cubic-z"),
    Broken("TReg", plus(lambda t, y, z, h: h**0.5 * np.sin(z[..., 0] * h**-0.53), "steep-in-z")),
    Broken("TReg", plus(lambda t, y, z, h: h**0.4 * (t > 0.3), "a-jump-in-t-that-shrinks-too-slowly")),
    Broken("TReg", plus(lambda t, y, z, h: h**0.25 * math.sin(t / h), "rough-in-t")),
    Broken("TRegY", plus(lambda t, y, z, h: -np.sign(y - 1), "a-lasting-jump")),
    Broken("TRegY", declaring("false-L", L_y=lambda h: 2.9 * h**-0.5)),
    Broken("TRegY", declaring("free-remainder", L_y=lambda h: 0, regularity_remainder=lambda h: _any_change)),
    Broken("TMon", plus(lambda t, y, z, h: np.sin(y * h**-0.3), "ripples")),
    Broken("TMon", declaring("false-M", M_y=lambda h: -0.01)),
    Broken("TCvg", with_radius(lambda h: min(h**-0.25, 50), "a-radius-that-stops")),
    Broken("TCvg", plus(lambda t, y, z, h: 1e-3 * np.exp(-(((y - 7.3) / h) ** 2)), "a-bump-that-narrows")),
    *(Broken(result, damped_by_a_signed_factor, POLE_AT_ONE_STEP) for result in ("TMonGr", "TCvg")),
    Broken("TCvg", with_radius(lambda h: math.log(2 + 1 / h), "a-logarithmic-radius")),
    Broken("TCvg", plus(lambda t, y, z, h: 1e-4, "a-small-bias")),
    Broken("TCvg", plus(lambda t, y, z, h: np.exp(-(((y - 3) / 0.01) ** 2)), "a-narrow-bump")),
    Broken("TCvg", plus(lambda t, y, z, h: 0.01 * (0.3 < t < 0.45), "a-bias-for-a-while")),
    Broken("TCvg", plus(lambda t, y, z, h: 1e-3 * odd(h), "a-bias-for-odd-N")),
    Broken("TCvg", plus(lambda t, y, z, h: 1e-3 * (t + 1.5 * h > 1), "a-bias-in-the-last-step")),
    Broken("TCvg", zero_in_a_band),
    Broken("TCvg", nine_tenths),
    Broken("TCvg", drops_z, "cubic-z"),
    Broken("TCvg", declaring("false-error", error=lambda h: lambda f, t, y, z: h * norm(y) ** 4)),
    *(Broken(check, damped_by_a_signed_factor, SIGNED_SQUARE) for check in ("TRegY", "TMon")),
    *(Broken(check, inner, GOMPERTZ, "problem") for check in ("Mon", "RegY")),
    Broken("TRegY-strict", by_own_size, BISTABLE_Z),
    Broken("TRegY-strict", by_own_size, SQUARE_SOURCE),
    Broken("Positivity", two_sided_clip, LIQUIDATION),
    Broken("TRegY-strict", cut_off),
    Broken("TRegY-strict", outer, RIDGE),
    Broken("TRegY-strict", load_scheme("outer-smooth"), RIDGE),
    Broken("TRegY-strict", untraced(outer), RIDGE),
    Broken("TMon-strict", cut_off),
    Broken("TMon-strict", outer, PAIR),
    Broken("TDomination", inner, CUBIC_LINEAR_Z),
    Broken("AH", inner.replace(increments="two-point")),
    Broken("AH", with_increments(lambda dw, h: dw / h + 0.001, "off-centre")),
    Broken("AH", with_increments(lambda dw, h: 0.99 * dw / h, "shrunken")),
    Broken("AH", with_increments(lambda dw, h: _capped(dw, h, 5), "a-fixed-cap"), "allen-cahn:d=20"),
    Broken("AH", with_increments(lambda dw, h: _capped(dw, h, 2 * math.log(1 / h) ** 0.5), "no-floor")),
    Broken("AXi", with_terminal(lambda f, xi, h: xi + h**0.47, "a-slow-shift")),
    Broken("AXi", with_terminal(lambda f, xi, h: project(xi, 5), "a-fixed-ball")),
    Broken("MartingaleRepresentation", short_step),
    Broken("MartingaleRepresentation", implicit_but(lambda y, z, h: (y, 1.01 * z), "inflated-z")),
    Broken("Consistency", short_step),
    Broken("LocalOrder", stepper(untamed_step, name="overclaimed", order=2)),
    Broken("ZeroStability", two_step(-4, 5, 6)),
    Broken("LinearStability", two_step(0, 1, 2)),
    Broken("Overshoot", untamed_step),
    Broken("SizeEstimate", untamed_step),
    Broken("SizeEstimate", implicit_but(lambda y, z, h: (y * (1 + h**0.7), z), "amplifying")),
    Broken("Stability", implicit_but(lambda y, z, h: (y + h**0.6 * np.sin(y), z), "jittery")),
    Broken("Moments", untamed_step),
    Broken("Moments", load_scheme("theta:theta=0.47")),
    Broken("ComparisonCondition", with_radius(lambda h: h**-0.5, "a-radius-of-root-n")),
    Broken("Comparison", untamed_step, "fitzhugh-nagumo"),
    Broken("Positivity", with_radius(lambda h: 2 * h**-0.5, "overshooting")),
]


def _any_change(f, t, y, y2, z):
    return 2 * (norm(y) ** 3 + norm(y2) ** 3)


CORRECT = [
    Correct(soft, 0.5),
    Correct(soft, 0.5, "quadratic"),
    Correct(soft, 0.5, CALLABLE),
    Correct(cut_off, math.inf),
    Correct(squashed, 1.0, CUBIC_LINEAR_Z),
    Correct(root_damped, 1.0, QUINTIC),
    Correct(root_damped, 1.0, SYSTEM),
    Correct(faded, 0.5, IN_TIME),
    Correct(continued, math.inf, "fitzhugh-nagumo"),
    Correct(both_projected, math.inf, CUBIC_LINEAR_Z),
    Correct(exact_flow, 0.5),
    Correct(cast_to_double, 0.5),
    Correct(untraced(exact_flow), 0.5),
    Correct(cancels_in_h, 0.5),
    Correct(plus(lambda t, y, z, h: h**0.5 * (round(t / h) % 2), "a-vanishing-bias-in-odd-steps"), 0.5),
    Correct(taming(lambda f, t, y, z, h: h * np.floor(projected(f, t, y, z, h) / h), name="quantised"), 1.0),
    Correct(untraced(cancels_in_h), 0.5),
    Correct(with_radius(lambda h: h**-0.245 * np.log(np.e + 1 / h), "a-logarithm-below-the-limit"), math.inf),
    Correct(with_radius(lambda h: h**-0.25 * (2 if odd(h) else 1), "twice-as-wide-for-odd-N"), math.inf),
    Correct(damped(lambda h: h**-0.5, "damped"), 0.5, Problem("-y**3", "x", degree=5, name="degree-overstated")),
    Correct(split, 0.5, "cubic-z"),
    Correct(with_radius(lambda h: h**-0.24 * math.log(1 / h) ** 0.5, "slower-but-for-a-logarithm"), math.inf),
    Correct(with_radius(lambda h: 0.01 * h**-0.25, "a-small-radius"), math.inf, "allen-cahn:d=100"),
    Correct(with_radius(lambda h: 100 * h**-0.25, "a-large-radius"), math.inf),
    Correct(with_radius(lambda h: 1 + h**-0.25, "an-offset"), math.inf, "ginzburg-landau"),
    Correct(with_radius(lambda h: h**-0.25 / math.log(3 + 1 / h), "less-a-logarithm"), math.inf),
    Correct(with_radius(lambda h: 2.0 ** math.ceil(-0.25 * math.log2(h)), "in-jumps"), math.inf),
    Correct(damped(lambda h: 5 * h**-0.2, "slowly-damped"), 0.2, "fisher-kpp"),
    Correct(plus(lambda t, y, z, h: -h, "a-vanishing-bias"), 1.0),
    Correct(declaring("sharply-declared", K=lambda h: h**-0.5, L_y=lambda h: 3 * h**-0.5), math.inf),
    Correct(with_terminal(lambda f, xi, h: project(xi, h**-0.25), "a-growing-ball"), math.inf),
    Correct(taming(projected, name="bounded-H", increments="truncated", theta_prime=0), math.inf, CALLABLE),
]

# Doubles end before these show: the check, the scheme, the exponent of its constant and the log2(1/h) of the onset.
BEYOND_DOUBLES = [
    ("TRegY-strict", FAINT_CUBE, 0.75, 270),  # 3e-20 h^−¾ reaches twice 3 h^−½
    ("TGrowth", with_radius(lambda h: h**-0.25 + 1e-20 * h**-0.3, "a-fainter-term"), 0.6, 1300),
    ("TCvg", with_radius(lambda h: min(h**-0.25, 2.0**100), "a-radius-that-stops-late"), math.nan, 430),
]

# Checks that pass, although rounding, an overflow or another check's failure suggests otherwise.
SOUND = [
    ("TGrowth", with_radius(lambda h: h**-0.25 + 1e12 * h**-0.1, "a-huge-offset"), "cubic"),
    ("TMon", by_own_size, SINH),
    ("TMon", untraced(by_own_size), SINH),
    ("ComparisonCondition", cubic_part_only.replace(increments="truncated"), BISTABLE_Z),
    ("ComparisonCondition", two_sided_clip, LIQUIDATION),
    ("TRegY-strict", first_component_only, NERVE),
    ("TMon-strict", first_component_only, NERVE),
]
