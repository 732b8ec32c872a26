"""Proofs: what is proved, that nothing false is, and that another solver agrees."""

import dataclasses
import math
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
import z3
from flint import ctx

from harness import Problem, check, norm, project, solve_implicit, taming
from harness.checks.conditions.growth_tgrowth import LINEAR_GROWTH, TGROWTH
from harness.checks.conditions.proving import Refuted, prove, prove_vanishing
from harness.checks.conditions.tcvg import TAMING_ERROR
from harness.checks.proof.magnitudes import sum_lemma
from harness.checks.proof.obligations import Bound, Question, continuity
from harness.checks.proof.script import Unprovable
from harness.checks.proof.solver import USUAL_STEPS
from harness.checks.proof.traced_inputs import sides_of
from harness.checks.registry import CHECKS
from harness.checks.statements.outcome import CheckResult
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.results import Verdict
from harness.tracing import ball_arithmetic
from harness.tracing.operations import OPERATIONS
from tests.checks import zoo

BY_NAME = {row.name: row for row in CHECKS}
HYPOTHESES = ["TGrowth", "TMonGr", "TReg", "TRegY", "TMon", "TCvg"]
TAMINGS = ["inner", "outer", "outer-smooth", *(f"multiplicative-{case}" for case in "abcd")]


BISTABLE = Problem("y - y^3", "x", name="bistable")
WAVY = Problem("y - y^3 + cos(z)/2", "x", name="wavy")
NERVE = Problem(["y1 - y1^3/3 - y2", "0.08*(y1 + 0.7 - 0.8*y2)"], ["x", "cos(x)"], name="nerve")
thorough = pytest.mark.thorough


def inferred(problem, scheme, *names):
    """The checks with no regard to declared constants."""
    tested = SchemeOnProblem.load(problem, scheme, 0)
    return [BY_NAME[name].infer(tested) for name in names]


def unproved(problem, scheme, names=HYPOTHESES):
    return [(found.name, found.unproved) for found in inferred(problem, scheme, *names) if found.evidence != "proof"]


def proofs(problem, scheme, *names):
    """With no search."""
    tested = SchemeOnProblem.load(problem, scheme, 0)
    with np.errstate(all="ignore"):
        return [BY_NAME[name].proof(tested) for name in names]


@pytest.mark.parametrize("scheme", TAMINGS)
@pytest.mark.parametrize("problem", ["cubic", "quadratic", "cubic-z", pytest.param(BISTABLE, marks=thorough)])
def test_the_papers_tamings_are_proved(problem, scheme):
    assert unproved(problem, scheme, ["TGrowth", "TMonGr", "TCvg"] if problem == "cubic-z" else HYPOTHESES) == []


def test_a_system_is_proved():
    found = proofs("ginzburg-landau", "inner", "TGrowth", "TMonGr")
    assert [proof.bound.exponent for proof in found] == [Fraction(1, 2), 0]


@thorough
@pytest.mark.parametrize("scheme", TAMINGS)
def test_the_papers_tamings_are_proved_on_a_system(scheme):
    assert unproved("ginzburg-landau", scheme) == []


@taming
def soft(f, t, y, z, h):
    r = h**-0.25
    return f(t, r * np.tanh(y / r), z)


def test_the_readmes_example_is_proved():
    found = inferred(BISTABLE, soft, *HYPOTHESES)
    assert {result.evidence for result in found} == {"proof"}
    assert "h^½ max(1, ‖y‖" in found[-1].statement


def outer(change):
    return taming(lambda f, t, y, z, h: change(f(t, y, z), np.sqrt(h)))


def inner(change):
    return taming(lambda f, t, y, z, h: f(t, change(y, h**-0.25), z))


def damped(factor):
    return taming(lambda f, t, y, z, h: f(t, y, z) * factor(norm(y) ** 2, h))


# Each with its μ, by Taylor's formula, up to 1.
LITERATURE = {
    "by-own-size": (outer(lambda v, s: v / (1 + s * norm(v))), "1/2"),
    "increment": (outer(lambda v, s: v / np.maximum(1, s * norm(v))), "1"),
    "tanh": (outer(lambda v, s: np.tanh(s * v) / s), "1"),
    "logarithm": (outer(lambda v, s: np.sign(v) * np.log1p(s * np.abs(v)) / s), "1/2"),
    "exponential": (outer(lambda v, s: np.copysign(1 - np.exp(-s * np.abs(v)), v) / s), "1/2"),
    "arctan": (inner(lambda y, r: 2 / np.pi * r * np.arctan(np.pi / 2 * y / r)), "1/2"),
    "cube-root": (outer(lambda v, s: np.tanh(np.cbrt(s * s) * v) / np.cbrt(s * s)), "2/3"),
    "rational": (inner(lambda y, r: y / (1 + norm(y) / r)), "1/4"),
    "integer-radius": (inner(lambda y, r: project(y, np.ceil(r))), "1"),
    "by-power-of-y": (damped(lambda a, h: 1 / (1 + h**0.5 * a)), "1/2"),
    "odd-exponent": (damped(lambda a, h: 1 / (1 + h**0.31 * a)), "31/100"),
    "root": (damped(lambda a, h: 1 / np.sqrt(1 + h * a * a)), "1"),
    "stopped": (damped(lambda a, h: 1.0 * (a <= h**-0.5)), "1"),
    "phi": (damped(lambda a, h: -np.expm1(-(h**0.5) * (1 + a)) / (h**0.5 * (1 + a))), "1/2"),
    "split": (taming(lambda f, t, y, z, h: f(t, y, z) + y**3 - y**3 / (1 + np.sqrt(h) * y**2)), "1/2"),
    "flow": (
        taming(lambda f, t, y, z, h: f(t, y, z) + y**3 + (y / np.sqrt(1 + 2 * h**0.5 * y * y) - y) / h**0.5),
        "1/2",
    ),
}


@pytest.mark.parametrize("problem", [BISTABLE, pytest.param(WAVY, marks=thorough)], ids=lambda problem: problem.name)
@pytest.mark.parametrize("name", LITERATURE)
def test_tamings_from_the_literature_are_proved_with_their_true_rate(name, problem):
    scheme, mu = LITERATURE[name]
    assert all(proof.statement for proof in proofs(problem, scheme, "TGrowth", "TMonGr", "TReg"))
    assert prove_vanishing(SchemeOnProblem.load(problem, scheme, 0), TAMING_ERROR).bound.exponent == -Fraction(mu)


def test_a_taming_of_one_component_is_proved():
    @taming
    def first_component_only(f, t, y, z, h):
        value, v = f(t, y, z), y[..., 0]
        value[..., 0] += v**3 / 3 - v**3 / 3 / (1 + np.sqrt(h) * v**2)
        return value

    found = proofs(NERVE, first_component_only, "TGrowth", "TMonGr", "TRegY-strict", "TMon-strict")
    assert [proof.bound.exponent for proof in found] == [Fraction(1, 2), 0, Fraction(1, 2), 0]


def test_a_source_may_grow_with_x_but_a_slope_may_not():
    problem = Problem("x^2 - y^3", "x")
    assert "+ ‖x‖^8)" in proofs(problem, "inner", "TGrowth")[0].statement
    with pytest.raises(Unprovable, match="X was not seen to go there"):
        proofs(Problem("x*y - y^3", "x"), "inner", "Mon")


@taming
def own_inner(f, t, y, z, h):
    r = 1 / math.sqrt(math.sqrt(h))
    return f(t, np.asarray(y, dtype=float) * np.minimum(1, r / np.linalg.norm(y, axis=-1, keepdims=True)), z)


@taming
def own_outer(f, t, y, z, h):
    if h <= 0:
        raise ValueError("h must be positive")
    value, r = f(t, y, z), max(1.0, float(1.5 / np.sqrt(h)))
    return np.where(np.abs(value) > r, r * np.sign(value), value)


@taming
def own_damping(f, t, y, z, h):
    return f(t, y, z) / (1 + math.sqrt(h) * np.sum(y * y, axis=-1, keepdims=True))


@pytest.mark.parametrize("scheme", [own_inner, own_outer, own_damping, zoo.by_masks], ids=lambda scheme: scheme.name)
def test_a_users_own_copy_is_proved(scheme):
    report = check("cubic", scheme)
    assert [(name, report[name].unproved) for name in HYPOTHESES if report[name].evidence != "proof"] == []
    assert report.guarantee.evidence == "proof"
    assert "are all proved" in report.guarantee.reason


def test_a_proved_check_states_its_constants():
    rows = {row["name"]: row for row in check("cubic", "inner").to_dict()["checks"]}
    assert rows["TGrowth"]["statement"] == "‖f^h‖ ≤ h^−½ (1 + ‖y‖) for all y and all h ≤ 1"
    assert rows["TRegY-strict"]["statement"].startswith("‖f^h(y2) − f^h(y)‖ ≤ 3 h^−½ ‖y2 − y‖")
    assert (rows["TGrowth"]["verdict"], rows["TGrowth"]["evidence"], rows["AH"]["evidence"]) == (
        "pass",
        "proof",
        "search",
    )


def test_a_constant_that_is_slightly_too_small_is_not_proved():
    tested, half = SchemeOnProblem.load("cubic", "inner", 0), Fraction(1, 2)
    for exponents in ([half], None):
        question = Question(tested.problem, sides_of(tested, LINEAR_GROWTH, True), exponents, USUAL_STEPS)
        assert question.objection(question.holds(Bound(Fraction(1), half))) is None
        assert question.objection(question.holds(Bound(Fraction(999, 1000), half))) is not None


def test_a_jump_is_not_taken_for_a_bounded_slope():
    with pytest.raises(Unprovable, match="continuous in y"):
        continuity(SchemeOnProblem.load("cubic", zoo.cut_off, 0), True, "y")


# Those left out are sound tamings whose declared constants are wrong.
PROVABLE = [
    m for m in zoo.BROKEN if BY_NAME[m.check].proof and not m.scheme.name.startswith(("false-", "loose-", "free-"))
]


@pytest.mark.parametrize("member", PROVABLE, ids=str)
def test_no_broken_check_is_proved_even_without_the_search(member, monkeypatch):
    """No check is known to fail, and a false proof would not be caught on random points."""
    monkeypatch.setattr("harness.checks.conditions.proving.breaks_at_random", lambda *arguments: None)
    monkeypatch.setattr(type(TGROWTH), "proved", lambda row, tested: row.proof(tested))
    with np.errstate(all="ignore"), pytest.raises((Unprovable, Refuted)):
        BY_NAME[member.check].proof(SchemeOnProblem.load(member.problem, member.scheme, 0))


def test_the_solver_finds_a_spike_that_the_search_is_blind_to(replay):
    tested = SchemeOnProblem.load("cubic", zoo.MOVING_SPIKE, 0)
    blind = dataclasses.replace(TGROWTH, judge=lambda tested: CheckResult(Verdict.PASS, "Nothing was found."))
    result = blind.infer(tested)
    assert (result.verdict, result.evidence) == ("fail", "search")
    left, right = replay(result.counterexample, "cubic", zoo.MOVING_SPIKE)
    assert left > right


@pytest.mark.parametrize("radius", [lambda h: h**-0.25 + 1e-6 * h**-0.3, lambda h: h**-0.2501], ids=["sum", "near"])
def test_an_objection_beyond_doubles_is_not_overruled(radius):
    blind = dataclasses.replace(TGROWTH, judge=lambda tested: CheckResult(Verdict.PASS, "Nothing was found."))
    result = blind.infer(SchemeOnProblem.load("cubic", zoo.with_radius(radius, "too-wide"), 0))
    assert not result.passed
    assert "the solver" in result.reason


@taming
def numpy_integer_power(f, t, y, z, h):
    return f(t, project(y, h**-0.25), z) + 1e-20 * h**-0.75 * np.clip(y, -1.0, 0.0) ** np.int64(3)


def test_a_numpy_integer_exponent_gives_no_false_proof():
    with pytest.raises(Refuted):
        proofs("cubic", numpy_integer_power, "TRegY-strict")


def test_a_false_proof_is_caught_on_random_points(monkeypatch):
    def zero_for_a_negative_base(v, a, b, da, db):
        return np.where(a > 0, b * v / a, 0.0) * da

    monkeypatch.setitem(OPERATIONS, "power", OPERATIONS["power"]._replace(derivative=zero_for_a_negative_base))
    with pytest.raises(Unprovable, match="its proof was discarded"):
        proofs("cubic", numpy_integer_power, "TRegY-strict")


def test_the_lemma_on_sums_holds():
    solver = z3.Solver(ctx=z3.Context())
    solver.from_string(sum_lemma())
    assert solver.check() == z3.unsat


@pytest.mark.parametrize(
    ("scheme", "stopped"),
    [
        (zoo.untraced(zoo.inner), "np.nan_to_num(y)"),
        (zoo.with_radius(lambda h: 2.0 ** math.ceil(-0.25 * math.log2(h)), "in-jumps"), "log2 is not covered"),
    ],
)
def test_a_check_that_is_not_proved_keeps_its_verdict_and_says_why(scheme, stopped):
    (row,) = inferred("cubic", scheme, "TGrowth")
    assert (row.verdict, row.evidence) == ("pass", "search")
    assert stopped in row.unproved


def test_changes_in_place_are_traced_unless_a_view_would_miss_them():
    @taming
    def divided_where_large(f, t, y, z, h):
        size, r = norm(y), h**-0.25
        return f(t, y * np.divide(r, size, out=np.ones_like(size), where=size > r), z)

    @taming
    def through_an_old_view(f, t, y, z, h):
        value = 1.0 * f(t, project(y, h**-0.25), z)
        view = value[..., :1]
        value += 1e-30 / h
        return view

    assert proofs("cubic", divided_where_large, "TGrowth")[0].bound.exponent == Fraction(1, 2)
    with pytest.raises(Unprovable, match="cannot be traced"):
        proofs("cubic", through_an_old_view, "TGrowth")


def test_code_that_needs_numbers_gets_a_plain_reason():
    resolvent = taming(lambda f, t, y, z, h: f(t, solve_implicit(f, t, y, z, np.sqrt(h)), z))
    with pytest.raises(Unprovable, match="traced") as stopped:
        prove(SchemeOnProblem.load(Problem("-y^5", "x"), resolvent, 0), LINEAR_GROWTH, 0.5)
    assert "Error" not in str(stopped.value)


def test_state_in_the_code_is_not_mistaken_for_a_formula():
    calls = iter(range(10**9))
    drifting = taming(lambda f, t, y, z, h: zoo.projected(f, t, y, z, h) * (1 + 1e-8 * (next(calls) % 7)))
    assert "differs" in SchemeOnProblem.load("cubic", drifting, 0).tamed.untraced


def test_relaxations_cover_coefficients_in_t_and_x():
    problem = Problem("-y**3 + sin(t + x)*cos(y) + tanh(z)", "x")
    assert {row.evidence for row in inferred(problem, "inner", "Growth", "Mon", "Reg", "TGrowth", "TReg")} == {"proof"}


def test_cvc5_agrees_with_the_exported_files(tmp_path):
    cvc5 = pytest.importorskip("cvc5")

    def answer(path):
        solver = cvc5.Solver(cvc5.TermManager())
        solver.setOption("rlimit-per", "0" if "QF_LRA" in path.read_text(encoding="utf-8") else "3000")
        parser = cvc5.InputParser(solver)
        parser.setFileInput(cvc5.InputLanguage.SMT_LIB_2_6, str(path))
        commands = iter(parser.nextCommand, None)
        for command in commands:
            if (said := command.invoke(solver, parser.getSymbolManager()).strip()) or command.isNull():
                return said.split()[0]
        return None

    check("quadratic", "inner", proofs=tmp_path)
    for problem, scheme in [("quadratic", "multiplicative-d"), ("cubic", "outer")]:
        for proof in proofs(problem, scheme, "TGrowth", "TMonGr", "TRegY-strict", "TMon-strict", "TDomination"):
            for name, script in proof.obligations:
                (tmp_path / f"{scheme}-{hash(script)}-{name}.smt2").write_text(script, encoding="utf-8")
    distinct = {path.read_bytes(): path for path in tmp_path.glob("*.smt2")}
    answers = {path.name: answer(path) for path in distinct.values()}
    assert "inner-quadratic-TGrowth-K.smt2" in answers
    assert any(name.endswith("-sum-lemma.smt2") for name in answers)
    assert set(answers.values()) <= {"unsat", "unknown"}
    assert list(answers.values()).count("unsat") > len(answers) / 2


# Sixteen pigeons in fifteen holes, which no solver settles in a test's time.
ENDLESS = """
import itertools
from harness.checks.proof import solver
from harness.checks.proof.script import Script, any_of
script = Script(linear=True)
holes = [[script.declare(f"p{i}_{j}", "Bool") for j in range(15)] for i in range(16)]
for pigeon in holes:
    script.assume(any_of(*pigeon))
for hole in zip(*holes):
    for a, b in itertools.combinations(hole, 2):
        script.assume(f"(not (and {a} {b}))")
clock, announced = solver._cpu_clock, []
def announcing_clock():
    read = clock()
    return lambda: read() > 0.1 and not announced and announced.append(print("solving", flush=True)) or 0.0
solver._cpu_clock = announcing_clock
try:
    solver.SmtSolver(script, 2**24).objection("false")
except KeyboardInterrupt:
    raise SystemExit(130)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
def test_ctrl_c_stops_the_solver():
    def default_handler():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen([sys.executable, "-c", ENDLESS], stdout=subprocess.PIPE, preexec_fn=default_handler) as child:
        try:
            assert child.stdout.readline().strip() == b"solving"
            child.send_signal(signal.SIGINT)
            assert child.wait(60) == 130
        finally:
            child.kill()


def test_threads_do_not_change_each_others_precision():
    def keeps(bits):
        with ball_arithmetic.precision(bits):
            return all(ctx.prec == bits for _ in range(300_000))

    before = ctx.prec
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(keeps, [64, 128, 256, 512]))
    assert ctx.prec == before


def test_checks_in_threads_find_what_they_find_alone():
    def found(scheme):
        return [(v.verdict, v.reason, v.statement) for v in inferred("cubic", scheme, "TGrowth", "TCvg")]

    schemes = ["inner", "outer", soft]
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(found, schemes)) == list(map(found, schemes))
