"""Proofs: what is proved, that nothing false is, and that another solver agrees."""

import dataclasses
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import special

from harness import Problem, check, taming
from harness.checks.conditions import proving
from harness.checks.conditions.growth_tgrowth import LINEAR_GROWTH, TGROWTH
from harness.checks.conditions.proving import Refuted
from harness.checks.proof.obligations import Bound, check_bound, check_continuity
from harness.checks.proof.script import Script, Unprovable, decide, number, parsed
from harness.checks.proof.translation import written
from harness.checks.registry import CHECKS
from harness.checks.statements.outcome import CheckResult
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.results import Verdict
from harness.tracing.operations import OPERATIONS, Relaxation
from tests.checks import zoo

BY_NAME = {row.name: row for row in CHECKS}
HYPOTHESES = ["TGrowth", "TMonGr", "TReg", "TRegY", "TMon", "TCvg"]
TAMINGS = ["inner", "outer", "outer-smooth", *(f"multiplicative-{case}" for case in "abcd")]


def inferred(problem, scheme, *names):
    """The checks with no regard to declared constants."""
    tested = SchemeOnProblem.load(problem, scheme, 0)
    return [BY_NAME[name].infer(tested) for name in names]


@pytest.mark.parametrize("scheme", TAMINGS)
@pytest.mark.parametrize("problem", ["cubic", "quadratic", "cubic-z"])
def test_the_papers_tamings_are_proved(problem, scheme):
    names = ["TGrowth", "TMonGr", "TCvg"] if problem == "cubic-z" else HYPOTHESES
    assert [(row.name, row.unproved) for row in inferred(problem, scheme, *names) if row.evidence != "proof"] == []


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
    assert "proofs alone" in report.guarantee.reason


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
    tested = SchemeOnProblem.load("cubic", "inner", 0)
    half, nearly = Fraction(1, 2), Fraction(999, 1000)
    assert check_bound(tested, LINEAR_GROWTH, True, Bound(Fraction(1), half), "").suspect is None
    assert check_bound(tested, LINEAR_GROWTH, True, Bound(nearly, half), "").suspect is not None


def test_a_jump_is_not_taken_for_a_bounded_slope():
    with pytest.raises(Unprovable, match="continuous in y"):
        check_continuity(SchemeOnProblem.load("cubic", zoo.cut_off, 0), True, "y")


# Those left out are sound tamings whose declared constants are wrong.
PROVABLE = [
    m for m in zoo.BROKEN if BY_NAME[m.check].proof and not m.scheme.name.startswith(("false-", "loose-", "free-"))
]


@pytest.mark.parametrize("member", PROVABLE, ids=str)
def test_no_broken_check_is_proved_even_without_the_search(member, monkeypatch):
    """Every constant up to a million is on offer, at the largest exponent allowed, and no check is known to fail."""

    def generous(tested, inequality, limit):
        return [Bound(Fraction(10**6), Fraction(limit).limit_denominator(12))]

    def one_try(tested, inequality, tamed, bound):
        if (outcome := proving._ask(tested, inequality, tamed, bound)).suspect:
            raise Unprovable("it is broken")
        return proving._proof(tested, inequality, tamed, bound, outcome)

    monkeypatch.setattr(proving, "_proposals", generous)
    monkeypatch.setattr(proving, "_round_up", lambda found: Fraction(10**6))
    monkeypatch.setattr(proving, "_raised_until_it_holds", one_try)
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
        solver.setOption("rlimit-per", "3000")
        parser = cvc5.InputParser(solver)
        parser.setFileInput(cvc5.InputLanguage.SMT_LIB_2_6, str(path))
        commands = iter(parser.nextCommand, None)
        for command in commands:
            if (said := command.invoke(solver, parser.getSymbolManager()).strip()) or command.isNull():
                return said.split()[0]
        return None

    for problem, scheme in [("quadratic", "inner"), ("quadratic", "multiplicative-d"), ("cubic", "outer")]:
        check(problem, scheme, proofs=tmp_path)
    answers = {path.name: answer(path) for path in tmp_path.glob("*.smt2") if "TCvg" not in path.name}
    assert "inner-quadratic-TGrowth-K.smt2" in answers
    assert set(answers.values()) <= {"unsat", "unknown"}
    assert list(answers.values()).count("unsat") > len(answers) / 2


@pytest.mark.parametrize("name", [name for name, entry in OPERATIONS.items() if isinstance(entry.smt, Relaxation)])
def test_the_relaxation_of_a_function_holds(name):
    function = getattr(special if name.startswith("erf") else np, name)
    facts = parsed(f"(and {OPERATIONS[name].smt.bounds} {OPERATIONS[name].smt.range})")
    script, claims = Script(name), []
    for u in [0.0, *np.geomspace(0.01, 5, 25), *-np.geomspace(0.01, 5, 25)]:
        with np.errstate(all="ignore"):
            values = {"a": u, "v": function(u)}
        if np.isfinite(values["v"]):
            claims.append(written(facts, **{key: number(Fraction(float(value))) for key, value in values.items()}))
    assert decide(script.denying(f"(and {' '.join(claims)})"), 10**6).holds
