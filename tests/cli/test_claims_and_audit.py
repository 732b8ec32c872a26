"""Claims and audits from the command line, in the report and in pytest."""

import json
from pathlib import Path

import pytest

from harness import InputError, load_run
from harness.testing import parametrize_with_claims


def test_a_failed_claim_exits_1_and_reaches_the_report_and_the_table(command):
    line = "rates --problem cubic --scheme implicit --steps 16,32,64 --order 2 --order-z 1 --json"
    claim = json.loads(command(f"{line} --out out --table t.tex", 1).stdout)["claim"]
    assert (claim["verdict"], claim["claimed_y"], claim["claimed_z"]) == ("fail", 2, 1)
    assert claim["order_y"] == pytest.approx(1, abs=0.15)
    assert "fails its claimed order" in Path("out/report.html").read_text(encoding="utf-8")
    table = Path("t.tex").read_text(encoding="utf-8")
    assert all(heading in table for heading in ("ERR", "Order", "Y0", "Z0"))


def test_audit_saves_runs_that_the_gate_compares(command):
    Path("p.toml").write_text('driver = "0"\nterminal = "x"\nsolution = "x"\n')
    for name, bias, steps in [("good", 0, 6), ("bad", 0.01, 6), ("short", 0, 2)]:
        rows = [f"{2**k};{bias + 0.5**k:.9f};{2**k}".replace(".", ",") for k in range(2, 2 + steps)]
        Path(f"{name}.csv").write_text("\n".join(["N;Y0;seconds", *rows]))
    assert "pass" in command("audit good.csv --problem p.toml --order 1 --strict --out good").stdout
    assert "outside-solver passes on p" in Path("good/report.html").read_text(encoding="utf-8")
    assert json.loads(command("audit bad.csv --problem p.toml --json --out bad.json", 1).stdout)["verdict"] == "fail"
    assert "from pass to fail" in " ".join(command("compare good bad.json", 1).stdout.split())
    command("audit short.csv --problem p.toml")
    command("audit short.csv --problem p.toml --strict", 1)
    command("audit absent.csv --problem p.toml", 2)


@parametrize_with_claims("implicit", "cubic", order=0.5, steps=[16, 32, 64], strict=True)
def test_a_true_claim_passes_in_pytest(claim):
    claim()


def test_a_false_claim_fails_in_pytest():
    (trial,) = parametrize_with_claims("implicit", "cubic", order=2, steps=[16, 32, 64]).args[1]
    with pytest.raises(pytest.fail.Exception, match="settled below order 2"):
        trial.values[0]()
    with pytest.raises(InputError, match="claims no order"):
        parametrize_with_claims("implicit", "cubic")


def test_audit_compares_tables_against_a_given_value(command):
    for name, limit in [("good", -0.7), ("bad", -0.69)]:
        rows = [f"{2**k},{limit + 0.5**k:.9f},{2**k}" for k in range(2, 8)]
        Path(f"{name}.csv").write_text("\n".join(["N,Y0,seconds", *rows]))
    given = "--true-y0 -0.7 --accuracy 1e-8"
    command(f"audit good.csv {given} --strict")
    printed = json.loads(command(f"audit good.csv bad.csv {given} --json --out both --table t.md", 1).stdout)
    assert {name: one["verdict"] for name, one in printed["audits"].items()} == {"good": "pass", "bad": "fail"}
    assert {(row["scheme"], row["norm"]) for row in load_run("both").rows("costs")} == {
        ("good", "error in Y0"),
        ("bad", "error in Y0"),
    }
    assert "1 of 2 schemes passes" in Path("both/report.html").read_text(encoding="utf-8")
    assert "bad" in Path("t.md").read_text(encoding="utf-8")
    command(f"audit good.csv bad.csv {given} --name one", 2)
    command(f"audit good.csv {given} --scheme implicit", 2)
