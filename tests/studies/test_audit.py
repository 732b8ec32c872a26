"""Outside solvers: tables as spreadsheets save them, functions, and published values."""

import numpy as np
import pandas as pd
import pytest

from harness import InputError, Problem, Run, audit, compare, load_problem, solver

# Y0 = 0.7 and Z0 = 1.
LINE = Problem("0", "x", solution="x", x0=0.7, name="line")
LEVELS = (4, 8, 16, 32, 64, 128)


def frame(bias=0.0, noise=0.0, runs=1, seed=0, shared=False):
    draws = np.random.default_rng(seed).standard_normal((len(LEVELS), runs))
    if shared:
        draws = draws[0] + 0.1 * draws
    return pd.DataFrame(
        {"N": n, "Y0": 0.7 + 0.1 / n + 0.2 / n**2 - 0.1 / n**3 + bias + noise * draw, "seconds": n / 100, "seed": k}
        for n, level in zip(LEVELS, draws, strict=True)
        for k, draw in enumerate(level)
    )


def test_a_correct_table_passes_with_its_order_and_cost():
    result = audit(frame(), LINE, order=1)
    assert (result.verdict, result.claim.verdict, result.failed) == ("pass", "pass", False)
    assert result.order == pytest.approx(1, abs=0.06)
    assert [row["seconds"] for row in result.costs] == [n / 100 for n in LEVELS]
    assert audit(frame(), LINE, order=2).claim.verdict == "fail"


@pytest.mark.parametrize("bias", [3e-4, -3e-4, 1e-2, 5])
def test_a_constant_bias_fails_and_is_measured(bias):
    result = audit(frame(bias), LINE)
    assert result.failed
    assert result.limit["bias"] == pytest.approx(bias, rel=0.05)


def test_a_bias_fails_through_noise_and_the_gate_sees_it():
    sound, biased = (audit(frame(bias, 2e-4, 5), LINE) for bias in (0, 3e-3))
    assert (sound.verdict, biased.verdict) == ("pass", "fail")
    assert sound.levels[-1]["floor_name"] == "sampling"
    assert {found.kind for found in compare(Run.of(sound), Run.of(biased)).regressions} >= {"verdict", "error"}


@pytest.mark.parametrize(
    ("noise", "runs", "shared"),
    [
        (1e-3, 4, False),
        *(
            pytest.param(*case, marks=pytest.mark.thorough)
            for case in [(1e-3, 4, True), (1e-4, 2, False), (1e-2, 10, False), (1e-3, 1, False), (1e-4, 1, False)]
        ),
    ],
)
def test_noise_alone_seldom_fails(noise, runs, shared):
    assert sum(audit(frame(0, noise, runs, seed, shared), LINE, order=1).failed for seed in range(100)) <= 2


def test_a_bias_of_eight_standard_errors_does_not_pass():
    steps, standard_error = np.array(LEVELS), 1e-4
    sound = pd.DataFrame({"N": steps, "Y0": 0.7 + 0.1 / steps, "std": standard_error})
    result = audit(sound, LINE)
    assert result.verdict == "pass"
    assert audit(sound.assign(Y0=sound.Y0 + 8 * standard_error), LINE).verdict != "pass"
    # Student's 99% quantile for the ten runs that a stated standard error counts as.
    assert result.limit["margin"] == pytest.approx(3.25 * standard_error, rel=0.01)


def test_extrapolation_finds_a_bias_that_is_smaller_than_the_finest_error():
    steps, bias = np.array(LEVELS), 8e-4
    errors = 0.1 / steps**0.75 + 0.02 / steps**1.5
    assert bias < errors[-1] / 3
    sound, biased = (audit(pd.DataFrame({"N": steps, "Y0": 0.7 + errors + b}), LINE) for b in (0, bias))
    assert (sound.verdict, biased.verdict) == ("pass", "fail")
    assert biased.limit["bias"] == pytest.approx(bias, abs=biased.limit["margin"])


def test_errors_that_have_levelled_off_give_the_bias_to_a_tenth():
    table = pd.DataFrame({"N": [8, 32, 128], "Y0": 0.7 + 1e-3 + np.array([5.6e-4, 3.3e-5, 2.1e-6])})
    limit = audit(table, LINE).limit
    assert abs(limit["bias"] - 1e-3) <= limit["margin"] < 1e-4


def test_a_hump_is_not_taken_for_a_limit():
    steps = np.array([4, 8, 16, 32])
    assert not audit(pd.DataFrame({"N": steps, "Y0": 0.7 + 1 / steps - 10 / steps**2}), LINE).failed


@pytest.mark.parametrize(
    ("steps", "errors"), [([8, 32, 128], [5.6e-4, 3.3e-5, 2.1e-6]), ([4, 8, 16, 32, 64], [3, -0.1, 1e-5, -2e-6, 1e-6])]
)
def test_a_plain_bias_fails_on_few_or_irregular_levels(steps, errors):
    table = pd.DataFrame({"N": steps, "Y0": 0.7 + np.array(errors)})
    assert [audit(table.assign(Y0=table.Y0 + bias), LINE).failed for bias in (0, 1e-3)] == [False, True]


def test_a_wrong_z0_fails():
    table = frame()
    result = audit(table.assign(Z0=1.01 + 1 / table.N), LINE)
    assert result.failed
    assert result.reason.startswith("Z0 tends to 1.01")


def test_a_wild_level_does_not_drown_the_others():
    table = frame(0, 1e-5, 3)
    table.loc[table.N == 8, "Y0"] = [1e8, -1e7, 3.0]
    table.loc[table.N == 4, "Y0"] = np.nan
    levels = audit(table, LINE).levels
    assert levels[0]["status"] == "exploded"
    assert [level["on_floor"] for level in levels[1:]] == [True, False, False, False, False]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("N,Y0\n8,0.7125\n1024,0.7001\n", "utf-8-sig"),
        ("Résultats: N et Y0\r\n\r\nsteps;y0;\r\n8;0,7125;\r\n;;\r\n1.024;0,7001;\r\n", "cp1252"),
        ("H\tY_0\n0.125\t7.125E-01\n1/1024\t0.7001\n", "utf-16"),
        ('sep=,\nn,Y₀,note\n"1,024","0,7001",a\n8,"0,7125",b\nSource: me\n', "utf-8"),
        ("# N   Y0\n8.0e+00   0.7125\n1.024e+03   0.7001\n", "ascii"),
        ("| N | Y0 |\n|---|---|\n| 8 | 0.7125 |\n| 2^10 | 0.7001 |\n", "ascii"),
    ],
)
def test_tables_as_they_are_saved(tmp_path, text, encoding):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    levels = audit(tmp_path / "t.csv", LINE).levels
    assert [(level["steps"], level["y0"]) for level in levels] == [(8, [0.7125]), (1024, [0.7001])]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "It is empty"),
        ("N,Y0\n", "no rows"),
        ("N,value\n8,1\n", "no line names"),
        ("N,Y0\n8,0,71\n", "line 2 has 3 cells"),
        ("N;Y0\n8;4,590\n", "line 2: Y0 = '4,590' may have a decimal mark"),
        ("N,steps,Y0\n8,8,1\n", "'N' and 'steps' mean the same"),
        ("N,Y0\n8,1\n16,\n", "line 3: Y0 = '' is not a number"),
        ("N,Y0\n8.5,1\n", "whole number"),
        ("h,Y0\n0.30,1\n", "does not divide the horizon"),
        ("h,Y0\n0.008,1\n0.0078,1\n", "too few digits"),
        ("N,Y0,seed\n8,1,0\n8,2,0\n", "lines 2 and 3 have N = 8 and seed 0"),
        ("N,Y0,method\n8,1,a\n16,2,b\n", "differ in method"),
        ("N,Y0,paths\n8,1,100\n8,2,1000\n", "differ in paths"),
        ("N,Y0_1,Y0_2\n8,1,1\n", "has one entry"),
        ("N,Y0,seconds\n8,1,-1\n", "not a time"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        audit(tmp_path / "t.csv", LINE)


def test_a_function_is_judged_like_its_table():
    @solver(order=(2, 1))
    def mine(problem, steps, seed):
        return problem.start[0] + 1 / steps**2, 1 + 1 / steps

    result = audit(mine, LINE)
    assert (result.scheme, result.verdict) == ("mine", "pass")
    assert (result.claim.order_y, result.claim.order_z) == pytest.approx((2, 1))
    assert audit(mine, LINE, order=2).failed


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda problem, steps, seed: None, "Y0 must be 1 real number"),
        (lambda problem, steps, seed: (1, [1, 2]), "Z0 must be 1 real number"),
        (lambda problem, steps, seed: 1 / 0, "ZeroDivisionError"),
        (lambda problem: 1, r"\(problem, steps, seed\)"),
    ],
)
def test_a_functions_mistakes_are_named(function, message):
    with pytest.raises(InputError, match=message):
        audit(solver(function), LINE)


def test_a_published_value_is_the_reference_within_its_accuracy(tmp_path):
    (tmp_path / "p.toml").write_text(
        'driver = "0"\nterminal = "sum(x)"\ndimension = 5\n[published]\nY0 = 0.7\naccuracy = 1e-3\nsource = "A paper"\n'
    )
    problem = load_problem(tmp_path / "p.toml")
    assert "A paper" in audit(frame(), problem).reference
    assert [audit(frame(bias), problem).verdict for bias in (0, 8e-4, 1e-2)] == ["pass", "pass", "fail"]
    assert problem.replace(name="other", d=5).published
    with pytest.raises(InputError, match="is not known"):
        audit(frame(), problem.replace(d=6))


@pytest.mark.parametrize(
    ("published", "message"),
    [
        (1.0, "must be a table"),
        ({"y0": 1}, "needs source and accuracy"),
        ({"y0": [1, 2], "source": "a", "accuracy": 1}, "2 entries"),
        ({"y0": 1, "source": "a", "accuracy": 0}, "positive"),
        ({"y0": 1, "source": "a", "acuracy": 1}, "Did you mean 'accuracy'"),
    ],
)
def test_a_bad_published_table_is_refused(published, message):
    with pytest.raises(InputError, match=message):
        LINE.replace(published=published)
