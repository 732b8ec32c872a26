"""Tables as papers and notebooks have them. The values are the implicit scheme's Y0 on `fisher-kpp`."""

import sys

import numpy as np
import pandas as pd
import pytest

from harness import InputError, Problem, audit, solver
from harness.reports.tables.digests import convergence_table
from harness.reports.tables.formats import TABLE_FORMATS

STEPS, Y0 = [8, 16, 32, 64], ["0.48068571", "0.48329678", "0.48459672", "0.48524487"]
ERRORS, TRUE = ["5.21e-3", "2.59e-3", "1.29e-3", "6.47e-4"], (1 + np.exp(-5 / 6)) ** -2


def rows(form):
    """Each level as `form`, which may use n, y, the error e, and its mantissa m and exponent p."""
    levels = zip(STEPS, Y0, ERRORS, strict=True)
    return "".join(form.format(n=n, y=y, e=e, m=e[:4], p=e[5:]) + "\n" for n, y, e in levels)


@pytest.fixture
def audited(tmp_path):
    def run(text, **options):
        (tmp_path / "table").write_text(text, encoding="utf-8")
        return audit(tmp_path / "table", "fisher-kpp", **options)

    return run


BOOKTABS = r"""\begin{table}\centering\caption{$N$ \& error}\resizebox{\textwidth}{!}{
\begin{tabular}{@{}rcc@{}}\toprule
\multirow{2}{*}{$N$} & \multicolumn{2}{c}{Ours} \\ \cmidrule(lr){2-3}
 & $|Y_0 - Y_0^N|$ & Rate \\[2pt] \midrule % 4 & 1 & 1 \\
"""
TABLES = {
    "a price": "steps,price\n" + rows("{n},{y}"),
    "errors alone": "N,error\n" + rows("{n},{e}"),
    "rules": "\\begin{tabular}{rl}\n\\hline\n$N$ & $Y_0$ \\\\ \\hline\n" + rows(r"{n} & {y} \\") + "\\end{tabular}",
    "a fragment on one line": r"N & Y0 \\ " + rows(r"{n} & \textbf{{{y}}} \\").replace("\n", " "),
    "booktabs": BOOKTABS + rows(r"${n}$ & $\mathbf{{{m}}} \times 10^{{{p}}}$ & -- \\") + r"\end{tabular}}\end{table}",
    "an escaped bar": "| N | \\|error\\| | Y0 |\n|---|---|---|\n" + rows("| {n} | {e} | {y} |"),
    "bold": "# Results\n\nN | Y0\n--:|:-:\n" + rows("{n} | **{y}**"),
    "mathematics": "| $\\Delta t$ | $Y_0$ |\n|-|-|\n" + rows(r"| $\frac{{1}}{{{n}}}$ | \({y}\) |"),
    "accents": "solver,N,Y0\n" + rows("café,{n},{y}").replace("é", "e\u0301", 1),
    "N along the top": f"N,{','.join(map(str, STEPS))}\nerror,{','.join(ERRORS)}\n",
    "a closing rate": "N;abs. error;std. error\n" + rows("{n};{m}({p});1") + "CR;1.00;\n",
    "N = 8 along the top": f" & {' & '.join(f'$N={n}$' for n in STEPS)} & CR \\\\ error & {'&'.join(ERRORS)} & 1 \\\\",
    "powers of ten": "| N | $L^2$ error |\n|-|-|\n" + rows("| {n} | {m} × 10^{{{p}}} |"),
    "Mathematica": "N,root mean square error\n" + rows("{n},{m}*^{p}"),
    "N and dt": "N,dt,Y0\n" + rows("{n},1/{n},{y}"),
}


@pytest.mark.parametrize("name", TABLES)
def test_each_gives_order_one(audited, name):
    result = audited(TABLES[name], order=1)
    assert result.verdict == "pass", result.reason
    assert [level["error"] for level in result.levels] == pytest.approx(list(map(float, ERRORS)), rel=5e-3)
    assert audited(TABLES[name], order=2).failed


@pytest.mark.parametrize("suffix", ["tex", "md", "csv"])
def test_our_own_table_is_read_back(audited, suffix):
    first = audited(TABLES["a price"])
    text = TABLE_FORMATS[suffix](convergence_table(first.tables()["levels"]))
    assert audited(text).order == pytest.approx(first.order, abs=0.01)


def test_a_workbook(tmp_path, monkeypatch):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(path := tmp_path / "t.xlsx") as book:
        pd.DataFrame({"About": ["my runs"]}).to_excel(book, sheet_name="notes")
        pd.DataFrame({"N": STEPS, "Y0": map(float, Y0)}).to_excel(book, sheet_name="runs", startrow=2)
    assert audit(path, "fisher-kpp", order=1).verdict == "pass"
    (tmp_path / "cut.xlsx").write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="Save the sheet as CSV"):
        audit(tmp_path / "cut.xlsx", "fisher-kpp")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match="pip install openpyxl"):
        audit(path, "fisher-kpp")


def test_columns_are_named_or_listed(audited):
    text = "My runs\nK,n,u,u,Y0\n" + rows("{n},7,1,{y},2")
    assert audited(text, columns={"steps": "k", "y0": "u (2)"}).order == pytest.approx(1, abs=0.01)
    with pytest.raises(InputError, match=r"'v' for y0\. The headings found are 'K', 'n', 'u', 'u \(2\)', 'Y0'"):
        audited(text, columns={"y0": "v"})
    with pytest.raises(InputError, match="unknown column key 'y'"):
        audited(text, columns={"y": "u"})
    assert audited(TABLES["an escaped bar"], columns={"error": "|error|"}).limit["true_y0"] is None


def test_errors_alone_need_no_reference_and_can_fail():
    unsolved, steps = Problem("0", "sum(x)", dimension=5), 2 ** np.arange(2, 8)
    sound, stalled = (audit(pd.DataFrame({"N": steps, "error": 1 / steps + bias}), unsolved) for bias in (0, 0.05))
    assert (sound.verdict, sound.levels[0]["y0"], stalled.verdict) == ("pass", None, "fail")
    noise = np.random.default_rng(0).normal(0, 0.02, 20 * len(steps))
    assert not audit(pd.DataFrame({"N": steps.repeat(20), "error": abs(1 / steps.repeat(20) + noise)}), unsolved).failed


def test_an_n_that_counts_nodes_is_refused(audited):
    text = "N,dt,Y0\n" + "".join(f"{n},{n**-2},{TRUE + 0.04 / n**2:.10f}\n" for n in (4, 8, 16, 32, 64))
    with pytest.raises(InputError, match=r"line 2: dt = '0\.0625' is not the horizon 1 over N = 4.*--column h=dt"):
        audited(text, order=2)
    assert audited(text, columns={"h": "dt"}).order == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("written", [lambda y: repr(float(y)), str, lambda y: f"{y:.9g}"])
def test_single_precision_is_a_floor_and_hides_no_larger_bias(audited, written):
    def table(bias):
        steps = 2 ** np.arange(2, 9)
        return "N,Y0\n" + "".join(f"{n},{written(np.float32(TRUE + bias + 0.04 / n**4))}\n" for n in steps)

    assert audited(table(0), order=4).verdict == "pass"
    assert audited(table(1e-5)).failed


def test_a_function_may_work_in_single_precision():
    single = solver(lambda problem, steps, seed: np.float32(TRUE + 0.04 / steps**4), order=4)
    assert audit(single, "fisher-kpp", steps=2 ** np.arange(2, 9)).verdict == "pass"


@pytest.mark.parametrize(("count", "message"), [(1001, "at most 1,000 values of N"), (10**6, "at most 100,000 lines")])
def test_a_huge_table_is_refused(audited, count, message):
    with pytest.raises(InputError, match=message):
        audited("N,Y0\n" + ",0.5\n".join(map(str, range(1, count + 1))) + ",0.5\n")


def test_a_spreadsheets_error_is_no_comment(audited):
    assert audited("Y0,N\n# a comment,2\n#NUM!,4\n" + rows("{y},{n}")).levels[0]["status"] == "exploded"


@pytest.mark.parametrize("heading", ["squared error", "error^2", "MSE", "log10 error"])
@pytest.mark.parametrize("named", [False, True])
def test_squares_and_logarithms_are_not_taken_for_errors(audited, heading, named):
    with pytest.raises(InputError, match="squares or logarithms"):
        audited(f"N,{heading}\n" + rows("{n},{e}"), columns={"error": heading} if named else None)


@pytest.mark.parametrize(("kind", "order"), [(np.float32, 3), (np.float64, 6)])
def test_errors_alone_may_end_in_rounding(audited, kind, order):
    errors = {n: abs(float(kind(TRUE + 0.3 / n**order)) - TRUE) + 1e-16 for n in (2 ** np.arange(3, 12)).tolist()}
    result = audited("N,error\n" + "".join(f"{n},{e:.3e}\n" for n, e in errors.items()), order=order)
    assert (result.limit["verdict"], result.failed, result.levels[-1]["on_floor"]) == ("pass", False, True)


@pytest.mark.parametrize(("header", "joint"), [("N,Y0,std", ","), ("N,Y0", " ± ")])
def test_a_stated_standard_error_is_a_floor(audited, header, joint):
    def table(bias):
        return header + "".join(f"\n{n},{TRUE + bias + 0.03 / n:.6f}{joint}0.003" for n in (*STEPS, 128))

    assert [audited(table(bias)).failed for bias in (0.002, 0.05)] == [False, True]
    assert audited(table(0)).levels[-1]["floor_name"] == "sampling"


def test_two_tables_in_a_file_are_not_merged(audited):
    with pytest.raises(InputError, match="holds 2 tables"):
        audited(TABLES["bold"] + "\n" + TABLES["an escaped bar"])
