"""What a report says, whom it blames, and how it refuses bad input."""

import dataclasses
import json
import subprocess
import sys

import numpy as np
import pytest

import harness
from harness import Declared, InputError, Problem, check, load_scheme, taming
from harness.checks.registry import CHECKS
from harness.checks.run import evaluate
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.encoding import strict
from tests.checks.zoo import projected


def result_of(name, problem, scheme):
    return evaluate(SchemeOnProblem.load(problem, scheme, 0), next(c for c in CHECKS if c.name == name))


@pytest.fixture(scope="module")
def explicit():
    return check("cubic", "explicit")


def test_the_report_is_strict_json_with_an_entry_for_every_check(explicit):
    data = json.loads(json.dumps(explicit.to_dict(), allow_nan=False))
    assert [entry["name"] for entry in data["checks"]] == [c.name for c in CHECKS]
    assert all(entry["reason"] for entry in data["checks"])
    assert data["guarantee"]["failed"] == ["TGrowth"]
    tables = json.loads(json.dumps(strict(explicit.tables()), allow_nan=False))
    assert set(tables["constants"][0]) == {"problem", "scheme", "check", "symbol", "h", "value", "limit", "declared"}
    assert list(explicit.to_frame()["verdict"]) == [entry["verdict"] for entry in tables["checks"]]


def test_declared_failures_and_notes_do_not_count(explicit):
    assert explicit["TGrowth"].failed
    assert explicit["TRegY-strict"].failed
    assert explicit.failed == []
    undeclared = dataclasses.replace(load_scheme("explicit"), expected_failures={})
    assert "TGrowth" in check("cubic", undeclared).failed


def test_a_snippet_stands_alone(explicit, replay):
    found = explicit["TGrowth"].counterexample
    assert replay(found) == (abs(found.inputs["y"].item()) ** 3, found.right)


def test_a_snippet_finds_a_users_file_again(tmp_path, replay):
    path = tmp_path / "it's mine.py"
    path.write_text("from harness import taming\n@taming\ndef bare(f, t, y, z, h):\n    return f(t, y, z)\n")
    found = result_of("TGrowth", Problem("-y**3", "x"), load_scheme(f"{path}:bare")).counterexample
    assert replay(found) == pytest.approx((found.left, found.right))


def test_a_snippet_imports_public_names_only(explicit):
    snippets = [result.counterexample.snippet for result in explicit.checks if result.counterexample]
    imports = {line for snippet in snippets for line in snippet.splitlines() if "harness" in line and "import" in line}
    assert any("FiniteExpectation" in line for line in imports)
    assert {name for line in imports for name in line.removeprefix("from harness import ").split(", ")} <= set(
        harness.__all__
    )


def test_a_snippet_saved_by_an_earlier_release_still_runs(explicit, replay):
    found = explicit["SizeEstimate"].counterexample
    old = "from harness.model.rehearsal import FiniteExpectation\n" + found.snippet.replace(" FiniteExpectation,", "")
    assert old.count("FiniteExpectation") == 2
    assert replay(dataclasses.replace(found, snippet=old)) == replay(found)


def test_an_infinite_exponent_is_saved_as_infinite(explicit, tmp_path):
    assert explicit["TGrowth"].exponent == np.inf
    assert explicit["TGrowth"].to_dict()["exponent"] == {"$float": "inf"}
    assert explicit["TGrowth"].but(constant=np.inf).to_dict()["constant"] == {"$float": "inf"}
    assert explicit["TGrowth"].to_dict()["constant"] is None
    harness.Run.of(explicit).save(tmp_path / "run.json")
    saved = harness.load_run(tmp_path / "run.json").rows("checks")
    assert [entry["exponent"] for entry in saved if entry["name"] == "TGrowth"] == [np.inf]


def test_a_seed_repeats_exactly_in_another_process(explicit):
    code = "import harness, json; print(json.dumps(harness.check('cubic', 'explicit').tables()))"
    assert json.loads(subprocess.check_output([sys.executable, "-c", code])) == explicit.tables()


def test_a_taming_is_not_blamed_for_what_f_breaks():
    result = result_of("TMonGr", Problem("y**3", "x"), "inner")
    assert (result.verdict, result.blame) == ("not-applicable", "problem")


def test_a_taming_is_blamed_for_its_own_fault_on_a_broken_problem():
    result = result_of("TGrowth", Problem("-y**3 + z**2", "x"), "inner:gamma=0.4")
    assert (result.verdict, result.blame) == ("fail", "scheme")


def test_a_stepper_is_not_failed_for_lacking_a_taming():
    assert result_of("TGrowth", "cubic", "implicit").verdict == "not-applicable"


def test_order_needs_bounded_increments_when_f_reads_z():
    gaussian = result_of("Comparison", "cubic-z", "inner")
    assert (gaussian.verdict, gaussian.blame) == ("not-applicable", "engine")
    assert result_of("Comparison", "cubic-z", "inner:increments=truncated,theta_prime=0.5").passed


def test_a_violation_below_the_threshold_is_outside_the_guarantee():
    result = result_of("Comparison", "cubic", "inner")
    assert result.passed
    assert "Outside the guarantee, it is lost at N = 5" in result.reason


@pytest.mark.parametrize(("problem", "why"), [("ginzburg-landau", "n = 1"), (Problem("-y**3 - 1", "x"), "negative")])
def test_positivity_says_why_it_does_not_apply(problem, why):
    result = result_of("Positivity", problem, "inner")
    assert result.verdict == "not-applicable"
    assert why in result.reason


@pytest.mark.parametrize("keys", [{"drift": "-x**3"}, {"diffusion": "sqrt(|x|)"}, {"terminal": "exp(x**2)"}])
def test_a_forward_equation_outside_the_standing_assumptions_is_not_passed(keys):
    result = result_of("AXi", Problem("-y**3", **{"terminal": "x", "x0": 0.1, **keys}), "inner")
    assert (result.verdict, result.blame) == ("inconclusive", "problem")


def test_a_claim_that_is_false_at_steps_the_series_skips_is_found():
    def constants(f, h):
        return Declared(M_bar=1.0 if np.log2(h).is_integer() else -1e6)

    result = result_of("TMonGr", "cubic", taming(projected, constants=constants))
    assert (result.verdict, result.mode) == ("fail", "declared")
    assert result.counterexample.inputs["h"] == 1 / 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"expected_failures": {"TGrwoth": "a reason"}}, "Did you mean 'TGrowth'"),
        ({"expected_failures": {"TGrowth": True}}, "must say in words"),
        ({"constants": lambda f, h: {"K": 1}}, "must return Declared"),
        ({"constants": lambda f, h: Declared(K="1")}, "K must be a number"),
        ({"constants": lambda f, h: Declared(error=lambda f, t, y, z: y[..., 0])}, "has shape"),
    ],
)
def test_a_bad_declaration_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        check("cubic", taming(projected, **options))


def test_a_misspelt_check_gets_a_suggestion(explicit):
    with pytest.raises(InputError, match="Did you mean 'TMon'"):
        explicit["tmon"]


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("TGrowth", lambda value, y: np.where(np.abs(y) > 1e7, np.nan, value)),
        ("TCvg", lambda value, y: value.astype(np.float32)),
    ],
)
def test_a_taming_that_cannot_be_evaluated_is_neither_passed_nor_failed(name, spoil):
    scheme = taming(lambda f, t, y, z, h: spoil(projected(f, t, y, z, h), y))
    assert result_of(name, "cubic", scheme).verdict == "inconclusive"
