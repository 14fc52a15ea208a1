import csv
import io
import json
import shutil
import subprocess

import pytest

from verify.errors import InputError
from verify.output import files
from verify.output.tables import Table, percent, percent_range, render, render_csv

NAMES = ["<b>", "50%_a|b", "=1+1", r"\input{x}", "[1]", "*a* `b`", "Tür 中", "a\n\x1b[31mb", "007"]
TABLE = Table("A & B", ["name", "gap\n(%)"], "lr", [[name, "-1.5"] for name in NAMES])


def test_markdown_keeps_names_as_text():
    text = render([TABLE], "markdown")
    assert all(
        part in text for part in ("&lt;b&gt;", r"50%\_a\|b", r"\*a\* \`b\`", r"\[1\]", "| 007")
    )
    assert len(text.splitlines()) == 4 + len(NAMES)


def test_a_terminal_gets_no_control_character_and_no_long_line():
    text = render([TABLE, Table("", ["a", "b"], "ll", [["word " * 60, "x" * 300]])], "table")
    assert "\x1b" not in text
    assert max(map(len, text.splitlines())) <= 100


def test_a_spreadsheet_runs_no_formula_but_keeps_numbers():
    text = render_csv([{"name": name, "value": -0.1} for name in ("=1+1", " @x", "-2", "a,b")])
    assert list(csv.reader(io.StringIO(text)))[1:] == [
        [name, "-0.1"] for name in ("'=1+1", "' @x", "-2", "a,b")
    ]


def test_latex_is_ascii_and_compiles(tmp_path):
    text = render([TABLE, "η ≤ τʰ·√x, 5 %"], "latex")
    assert text.isascii()
    assert all(part in text for part in (r"50\%\_a\textbar{}b", r"\textbackslash{}input\{x\}"))
    if shutil.which("pdflatex"):
        (tmp_path / "t.tex").write_text(
            rf"\documentclass{{article}}\begin{{document}}{text}\end{{document}}"
        )
        command = ["pdflatex", "-interaction=batchmode", "-halt-on-error", "t.tex"]
        assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_json_is_strict():
    assert json.loads(files.to_json({"a": (float("nan"), float("inf"), 1.0)})) == {
        "a": [None, None, 1]
    }


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "a").write_text("old")
    monkeypatch.setattr(files.os, "fsync", full)
    with pytest.raises(InputError, match="No space"):
        files.write_whole(tmp_path / "a", "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]


@pytest.mark.skipif(not shutil.which("pdftotext") or not shutil.which("pdflatex"), reason="no TeX")
def test_latex_prints_what_was_typed(tmp_path):
    typed = "a--b c---d \"e\" !`f ?`g ``h'' i,,j"
    body = render([typed], "latex")
    (tmp_path / "t.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    )
    subprocess.run(["pdflatex", "-interaction=batchmode", "t.tex"], cwd=tmp_path, check=True)
    printed = subprocess.check_output(["pdftotext", "t.pdf", "-"], cwd=tmp_path, text=True)
    assert "".join(typed.split()) in "".join(printed.split())


def test_latex_leaves_no_ligature():
    text = render(["--- \"a\" !` ?` `` '' ,, –- << >>"], "latex")
    assert not any(pair in text for pair in ("--", '"', "`", "''", ",,", "<", ">"))


@pytest.mark.parametrize(
    ("share", "text"),
    [
        (5e-5, "0.005 %"),
        (0.061873, "6.19 %"),
        (0.99996, "100 %"),
        (12.34, "1230 %"),
        (-1.234e-4, "-0.0123 %"),
        (3.21e-10, "3.21e-08 %"),
        (-0.0, "0 %"),
        (float("inf"), "inf %"),
        (None, "–"),
    ],
)
def test_a_gap_is_a_percentage_with_three_significant_digits(share, text):
    assert percent(share) == text
    assert percent(share, unit=False) == text.removesuffix(" %")


def test_a_range_of_gaps_has_one_sign_and_no_twin_ends():
    assert percent_range(0.005, 0.0619) == "0.5 to 6.19 %"
    assert percent_range(0.06191, 0.06192) == "6.19 %"
