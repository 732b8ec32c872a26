"""The compiled path gives what plain NumPy gives, or is not used."""

import itertools
import re
import threading

import numba
import numpy as np
import pytest

from harness import HarnessError, Problem, Regression, load_problem, project, solve, stepper, taming
from harness.solving.compiler.cache import compile_kernel, rows_of
from harness.solving.compiler.runner import Call, KernelFailed, run
from harness.solving.regression import engine
from harness.solving.regression.state import State
from harness.solving.single_run import run_once
from harness.tracing.operations import OPERATIONS

KINK, LINEAR = Problem("y - y^3", "max(x, 0)"), Problem("0", "x")


@pytest.fixture
def checked(monkeypatch):
    """Solve on enough paths to compile, and assert that plain NumPy gives the same on those paths."""

    def solve_twice(problem, scheme, steps=4):
        found = solve(problem, scheme, steps, paths=10_000)
        with monkeypatch.context() as patch:
            patch.setattr(engine, "FUSE_FROM_PATHS", 10**9)
            plain = solve(problem, scheme, steps, paths=10_000)
        assert found.y0 == pytest.approx(plain.y0, rel=1e-9)
        assert found.z0 == pytest.approx(plain.z0, rel=1e-9)
        return found

    return solve_twice


def test_a_negative_power_of_zero(checked):
    @taming
    def negative_power(f, t, y, z, h):
        return f(t, y * np.minimum(1, h**-0.25 * abs(y) ** -1), z)

    found = checked(KINK, negative_power, 16)
    assert found.compiled
    assert found.y0[0] == pytest.approx(0.56, abs=0.01)


def test_newtons_last_sweep_is_as_exact_as_the_others(checked):
    assert checked(Problem("-y^3", "1000 (x + 1)"), "implicit", 6).compiled


@pytest.mark.parametrize("driver", ["-y + |z|", "1"])
def test_the_implicit_step_compiles_with_a_constant_jacobian(driver, checked):
    assert checked(Problem(driver, "sin(x)"), "implicit").compiled


def test_a_users_ufunc_with_one_of_numpys_names(checked):
    @numba.vectorize(["f8(f8)"])
    def positive(v):
        return max(v, 0.0)

    @taming
    def own_ufunc(f, t, y, z, h):
        return f(t, y - positive(y - h**-0.25) + positive(-y - h**-0.25), z)

    found = checked("cubic:x0=1", own_ufunc, 16)
    assert found.y0[0] == pytest.approx(0.44, abs=0.02)
    assert re.search(r"test_compiled\.py:\d+: return f\(t, y - positive", found.not_compiled)


@taming
def on_the_circle(f, t, y, z, h):
    r = 1.1 * h**-0.25
    return f(t, np.clip(y, -r, r), z) + h * np.sqrt(r * r - np.clip(y, -r, r) ** 2)


@taming
def adds_booleans(f, t, y, z, h):
    return f(t, project(y, 1.0), z) * (np.where(y > 0, True, False) + np.where(y > 1, True, False))


@taming
def catches_everything(f, t, y, z, h):
    try:
        return f(t, project(np.asarray(y), 1.0), z)
    except:  # noqa: E722
        return 0 * y


@taming
def asks_for_the_type(f, t, y, z, h):
    return f(t, project(y, 1.0 if isinstance(y, np.ndarray) else 0.5), z)


@taming
def differs_at_zero(f, t, y, z, h):
    """NumPy's integers have no negative zero."""
    return f(t, project(y, 1.0), z) + np.copysign(h, -np.where(y == 0, 0, 1))


@taming
def differs_on_the_edge(f, t, y, z, h):
    return f(t, project(y, 1.25), z) + np.copysign(h, -np.where(y == 1.25, 0, 1))


@pytest.mark.parametrize(
    ("scheme", "why"),
    [
        (on_the_circle, ""),
        (adds_booleans, "np.where(y > 0, True, False)"),
        (catches_everything, "np.asarray(y)"),
        (asks_for_the_type, "differs from NumPy at t = 0.75"),
        (differs_at_zero, "y = 0"),
        (differs_on_the_edge, "y = 1.25"),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_lines_that_a_kernel_could_get_wrong(scheme, why, checked):
    found = checked("cubic:x0=1", scheme)
    assert why in found.not_compiled
    assert found.compiled == (not why)


def test_a_refusal_inside_the_harness_names_the_scheme(checked):
    @stepper(increments=lambda dw, h: np.full(dw.shape, 0.0))
    def no_z(f, t, y, h, E):
        return E(y), E.times_increment(y)

    assert re.search(r"test_compiled\.py:\d+: its result", checked(LINEAR, no_z).not_compiled)


def test_a_wrong_kernel_on_a_late_branch_is_caught(checked, monkeypatch):
    monkeypatch.setitem(OPERATIONS, "arcsinh", OPERATIONS["arcsinh"]._replace(kernel="np.arctan({0})"))
    late = taming(lambda f, t, y, z, h: f(t, np.arcsinh(y) if t == 0.25 else project(y, 1.0), z))
    assert "differs from NumPy at t = 0.25" in checked("cubic:x0=1", late).not_compiled


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_kernel_that_raises_is_noticed():
    body = [rows_of("a", 0, 1), "for i in range(count):", "    a[i] = a[i] ** -1", "sums[0] = count"]
    values = np.arange(3000.0)
    with pytest.raises(KernelFailed, match="1024 of 3000"):
        run([Call(compile_kernel(body), [values], sums=1, counts_rows=True)], len(values))


def test_a_scheme_that_remembers_z(checked):
    memory = {}

    @stepper
    def remembers(f, t, y, h, E):
        z = E.times_increment(y)
        if abs(memory.get("t", -9) - (t + h)) < 1e-12:
            z = 2 * z - E(memory["z"])
        memory.update(t=t, z=z)
        return E(y), z

    found = checked(LINEAR, remembers, 8)
    assert found.z0[0, 0] == pytest.approx(0.88, abs=0.01)
    assert "keeps state between calls, in `memory`" in found.not_compiled


def test_what_a_scheme_keeps_is_never_overwritten():
    """It starts to keep things after some compiled steps."""
    kept = []

    @stepper
    def collects(f, t, y, h, E):
        fit = E(y)
        if t < 0.7:
            kept.extend((array, array.copy()) for array in (y, fit, f.x))
        return fit, E.times_increment(y)

    assert not solve(LINEAR, collects, 8, paths=10_000).compiled
    assert sum(len(array) == 10_000 for array, _ in kept) == 3 * 6
    assert all(np.array_equal(array, copy) for array, copy in kept)


def test_state_that_cannot_be_watched_is_refused():
    hidden = threading.local()

    @stepper
    def hides(f, t, y, h, E):
        z = E.times_increment(y)
        extrapolated = 2 * z - E(hidden.z) if getattr(hidden, "t", None) == t + h else z
        hidden.t, hidden.z = t, z
        return E(y) + h * extrapolated[..., 0], z

    with pytest.raises(HarnessError, match="cannot watch"):
        solve(LINEAR, hides, 16, paths=10_000)


calls = 0


class Holder:
    __slots__ = ("last",)
    shared = 0

    def __call__(self):
        self.last = 1


def test_state_is_found_and_put_back():
    total, array, holder = 0, np.zeros(2), Holder()

    def in_a_global():
        global calls
        calls += 1

    def in_a_cell():
        nonlocal total
        total += 1

    def in_a_default(seen=[]):  # noqa: B006
        seen.append(1)

    def in_an_attribute():
        in_an_attribute.last = 1

    def in_a_class():
        Holder.shared += 1

    for function in (in_a_global, in_a_cell, in_a_default, in_an_attribute, in_a_class, holder, lambda: array.fill(1)):
        state = State(lambda function=function: function())
        assert state.restore() is None
        function()
        assert state.restore()
        assert state.restore() is None
    assert (calls, total, Holder.shared, array.any(), hasattr(holder, "last")) == (0, 0, 0, False, False)


def test_the_check_runs_at_three_steps_only(monkeypatch):
    times = []
    monkeypatch.setattr(engine, "difference", lambda problem, scheme, t, *rest: times.append(t))
    assert solve(load_problem("cubic"), "inner", 32, engine=Regression(10_000)).compiled
    assert times == [31 / 32, 0.5, 0]


@pytest.mark.parametrize("scheme", ["inner", "implicit", "heun"])
def test_a_step_that_ignores_t_is_traced_once(scheme, monkeypatch, checked):
    traces, trace = [], engine.TracedStep
    monkeypatch.setattr(engine, "TracedStep", lambda *arguments: traces.append(arguments) or trace(*arguments))
    assert checked(Problem("-y^3 + sin(z)", "sin(x) + 1/2"), scheme, 16).compiled
    times = [t for _, _, h, *_, t in traces if h == 1 / 16]  # a warning takes a further run, on longer steps
    assert len({t for t in times if isinstance(t, float)}) == (2 if scheme == "heun" else 1)


@pytest.mark.parametrize(
    "weight",
    [
        lambda t: 1 + t,
        lambda t: 2 if t == 0.25 else 1,
        lambda t: 2 if t % 0.5 == 0.125 else 1,
        lambda t: 2 if isinstance(t, float) and t > 0.8 else 1,
        lambda t: {0.25: 2}.get(t, 1),
    ],
)
def test_a_step_that_reads_t_follows_it(weight, checked):
    assert checked(Problem("-y", "cos(x)"), taming(lambda f, t, y, z, h: weight(t) * f(t, y, z)), 8).compiled


def test_only_z_reads_t(checked):
    @stepper
    def scaled(f, t, y, h, E):
        return E(y), (1 + t) * E.times_increment(y)

    assert checked(LINEAR, scaled).z0 == pytest.approx(1, abs=0.05)


def test_a_step_with_state_that_cannot_be_watched_runs_at_every_time():
    calls = itertools.count()

    @taming
    def counting(f, t, y, z, h):
        next(calls)
        return f(t, y, z)

    assert run_once(KINK, counting, 50, Regression(10_000)).compiled
    assert next(calls) >= 50
