import pytest

from harness import Run, check, compare, report, taming
from tests.checks import zoo


@pytest.fixture(scope="module")
def proved():
    return Run.of(check("quadratic", "inner"))


def test_the_report_marks_proved_checks_and_offers_a_lemma(proved, tmp_path):
    page = report(proved, out=tmp_path, tables="tex").page.read_text(encoding="utf-8")
    assert 'title="inner, TGrowth: proved"' in page
    assert 'title="inner, AH: proved"' not in page
    lemma = (tmp_path / "tables" / "lemmas.tex").read_text()
    assert lemma.isascii()
    assert r"\item[{(TGrowth)}]" in lemma
    assert r"\begin{lemma}" in page


def test_a_lost_proof_is_a_note(proved):
    hidden = Run.of(check("quadratic", taming(zoo.untraced(zoo.inner), name="inner")))
    comparison = compare(proved, hidden, timing=False)
    assert comparison.passed
    assert any(note.startswith("TGrowth of inner on quadratic passes, but is no longer") for note in comparison.notes)
