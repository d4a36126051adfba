import shutil
import subprocess
from pathlib import Path

import pytest

from rca_experiments.metrics import Estimate
from rca_experiments.reporting.document import (
    NOTHING,
    Document,
    Section,
    gain,
    grid_of,
    number,
    with_best,
)
from rca_experiments.reporting.layouts import latex_table, markdown, page, show
from rca_shapley.reports.formatting import Cell

NAMES = ["[a]_b & 5% #1", r"*\input{x} ~^$", "<b>|Köln ± 2×", "-3 − 4"]


def document(names=NAMES):
    figures = with_best([Cell("0.5 (0.9)", 0.5), Cell("0.7 (0.1)", 0.7), NOTHING, number(-1)])
    grid = grid_of(["Search", "F1"], zip(names, figures, strict=True), footer=[["all", "1"]])
    section = Section(title="Two\nlines", name="table", grid=grid, role="lead")
    return Document(title="Title", subtitle="", sections=[section])


def test_only_our_best_figure_is_bold():
    table = latex_table(document().sections[0])
    assert r"\textbf{0.7} (0.1)" in table
    assert table.count("textbf") == 1
    assert "| **0.7** (0.1) |" in markdown(document())
    assert "<strong>0.7</strong> (0.1)" in page(document(), {})
    assert "<b>" not in page(document(), {})


def test_latex_is_escaped():
    table = latex_table(document().sections[0])
    assert r"{[}a{]}\_b \& 5\% \#1 & 0.5 (0.9) \\" in table
    assert r"\input" not in table
    assert "$-$1.000" in table


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_tables_compile(bench):
    bench("rq4 --cases 2 --protocol paper --search autoroot --out .")
    Path("awkward.tex").write_text(latex_table(document().sections[0]), "utf-8")
    tables = sorted(path.stem for path in Path().glob("*.tex"))
    assert tables == ["accuracy-paper", "awkward", "f1-paper", "gains-paper"]
    body = "\n\n".join(rf"\input{{{name}}}" for name in tables)
    preamble = r"\documentclass{article}\usepackage{booktabs}"
    Path("paper.tex").write_text(rf"{preamble}\begin{{document}}{body}\end{{document}}")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "paper.tex"]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout


def test_charts_are_pdf_files_without_type_3_fonts(bench):
    bench("run --dataset :four --search :Largest --out out")
    content = Path("out/f1.pdf").read_bytes()
    assert content.startswith(b"%PDF")
    assert b"/Type3" not in content


def test_a_long_and_wide_table_is_fitted_to_the_screen(capsys):
    headers = ["Search", *(f"Figure {n}" for n in range(8))]
    rows = [[f"search{n} " + "a=1 " * 20, *["0.123456789"] * 8] for n in range(60)]
    section = Section(title="", grid=grid_of(headers, rows), spare=headers[:0:-1][:3], role="lead")
    show(Document(title="Title", subtitle="word " * 50, sections=[section]), Path("out"))
    text = capsys.readouterr().out
    lines = text.splitlines()
    assert len(lines) <= 40
    assert max(map(len, lines)) <= 100
    shown = text.count("search")
    assert text.count("0.123456789") == 5 * shown > 0
    assert f"and {60 - shown} more rows in report.md" in text
    assert lines[-1] == "out"


def test_run_and_compare_fit_on_one_screen(bench):
    ran = bench("run --dataset poisson --search adtributor --search r_adtributor --out out")
    compared = bench("compare out")
    assert "more rows with --out DIR" in compared.out
    for lines in (ran.out.splitlines(), compared.out.splitlines()):
        assert len(lines) <= 40
        assert max(map(len, lines)) <= 100


def test_a_figure_that_rounds_to_zero_has_no_minus_sign():
    assert number(-1e-5).text == "0.000"
    assert gain(Estimate(-1e-5, -1e-4, 0.1)).text == "+0.000 (+0.000 to +0.100)"
