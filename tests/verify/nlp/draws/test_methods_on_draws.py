import csv
import json
import re
import shlex

import numpy as np
import pytest

from verify.nlp import audit_draws, find_optima_of_draws

CHEAP = {"starts": 1, "prove": False}


def test_methods_get_the_same_draws_and_a_page(cli, study, channels, tmp_path):
    words = ["study.py:exact,single", "--draws", 2, "--seed", 5, "--starts", 1]
    status, out, _ = cli("audit", *words, "--vary", "power", 2, 4, "--jobs", 1, "--output", "out")
    result = json.loads((tmp_path / "out/audit.json").read_text())
    order = [(k, m, v) for k in (0, 1) for m in ("exact", "single") for v in (2, 4)]
    assert [(d["draw"], d["method"], d["value"]) for d in result["draws"]] == order
    gains = channels.gains(2, seed=5)
    for record in result["draws"]:
        gain, power = gains[record["draw"]], record["value"]
        best = channels.rate(gain, channels.optimum(gain, power))
        own = best if record["method"] == "exact" else np.log1p(gain[0] * power)
        assert record["objective"] == pytest.approx(own)
        assert record["gap"] == pytest.approx(1 - own / best, abs=1e-4)
        assert record["reference"]["kind"] == "proved-bound"
        assert record["verdict"] == ("globally-optimal" if own == best else "not-locally-optimal")
    bests = channels.rate(gains, channels.optimum(gains))
    assert result["summary"][0]["objective"]["value"] == pytest.approx(bests.mean())
    pair = result["pairs"][0]
    assert (pair["first_better"], pair["ties"], pair["second_better"]) == (2, 0, 0)
    assert pair["difference"]["value"] == pytest.approx(np.mean(bests - np.log1p(2 * gains[:, 0])))
    assert status == 1

    page = (tmp_path / "out/audit.html").read_text()
    assert page.index("exact reaches a local or global optimum in all 4 runs") < page.index("<img")
    assert "def first_only" in page and "what build() returns (line 8)" in page
    assert result["provenance"]["files"][0]["sha256"] in page and str(tmp_path) not in page
    assert len(list(csv.DictReader((tmp_path / "out/audit.csv").open()))) == 8
    assert "\\begin{tabular}" in (tmp_path / "out/tables/all.tex").read_text()

    command = next(line for line in out.splitlines() if "--draws 1" in line)
    _, again, _ = cli(*shlex.split(command)[1:], "--jobs", 1, "--format", "json")
    worst = result["worst"][0]["record"]
    assert json.loads(again)["draws"][1] == worst | {"draw": 0, "value": None}


def test_infeasible_and_failed_draws_are_counted_and_in_no_mean(cli, study, channels):
    gains = channels.gains(4)
    is_strong = gains[:, 0] > 2
    words = ["--draws", 4, "--starts", 1, "--no-proof", "--jobs", 1, "--format", "json"]
    status, out, err = cli("audit", f"{study}:overspent,crashing", *words, "--output", "out")
    page = (study.parent / "out/audit.html").read_text()
    assert "study.py, line" in page and str(study.parent) not in page
    result = json.loads(out)
    kept = channels.rate(gains, channels.optimum(gains))[~is_strong]
    for row, outcome in zip(result["summary"], ("infeasible", "failed"), strict=True):
        assert row["outcomes"][outcome] == row["objective"]["excluded"] == is_strong.sum() == 2
        assert row["objective"]["value"] == pytest.approx(kept.mean()) == row["best"]
    assert result["pairs"][0]["neither"] == 2
    assert is_strong[result["worst"][0]["record"]["draw"]]
    assert [c["check"] for c in result["checks"] if c["holds"] is False][:1] == ["feasible"]
    assert status == 2 and "too strong" in err


def test_a_sound_method_passes(study):
    result = audit_draws(f"{study}:exact", 1, **CHEAP)
    assert result["passed"] and result["draws"][0]["reference"]["kind"] == "best-found"


def test_the_search_gives_each_point_and_bound(study, channels):
    result = find_optima_of_draws(study, 2, starts=1)
    for record, gain in zip(result["draws"], channels.gains(2), strict=True):
        assert list(record["values"].values()) == pytest.approx(channels.optimum(gain))
        assert record["objective"] <= record["bound"] <= record["objective"] * (1 + 1e-4)


def test_an_instance_without_a_feasible_point_is_said(cli, study):
    words = ["--draws", 1, "--vary", "power", -1, 2, "--starts", 1, "--no-proof", "--jobs", 1]
    status, out, _ = cli("nlp", study, *words)
    assert status == 3 and "1 with no feasible point found" in " ".join(out.split())


@pytest.mark.parametrize(
    ("drawn", "note"),
    [("np.array([1.0, 2.0])", "same model"), ("np.random.default_rng().uniform(1, 3, 2)", "rng")],
)
def test_draws_that_ignore_their_generator_are_said(study, drawn, note):
    study.write_text(study.read_text().replace("rng.uniform(1, 3, 2)", drawn))
    [said] = find_optima_of_draws(study, 2, **CHEAP)["notes"]
    assert note in said


def test_users_text_stays_text(cli, study, tmp_path):
    text = study.read_text().replace("build(gain,", "build(gain, label='',")
    study.write_text(text + "# </pre><script>alert(1)</script>\n")
    values = ["<b>$\\x$", "=1+1"]
    words = ["--vary", "label", *values, "--starts", 1, "--no-proof", "--jobs", 1]
    assert cli("nlp", study, *words, "--output", "out")[0] == 0
    page = (tmp_path / "out/nlp.html").read_text()
    assert "<script>" not in page and "<b>$" not in page and "&lt;b&gt;$" in page
    assert "'=1+1" in (tmp_path / "out/nlp.csv").read_text()
    assert "\\x" not in (tmp_path / "out/tables/all.tex").read_text()


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("audit study.py:exact --draws 2 --vary powr 1 2", "--vary 'powr'.*Did you mean power"),
        ("audit study.py:exact --draws 2 --vary power", "1 to 200 values"),
        ("audit study.py:exact --vary power 1 --set power=2", "Keep one"),
        ("audit study.py:exact,singel --draws 2", "Did you mean single"),
        ("audit study.py:exact,single", "give --draws"),
        ("audit study.py:exact --draws 2 --runs 3", "--runs: is for one instance"),
        ("audit study.py:exact --draws 2 --reported rate", "--results"),
        ("audit study.py:exact --draws 2 --accuracy much", "positive number"),
        ("audit study.py:exact --accuracy 0.1", "needs --draws"),
        ("nlp study.py --draws 2 --point p.json", "--point: is for one instance"),
    ],
)
def test_misuse_is_named(cli, study, words, said):
    status, _, err = cli(*words.split())
    assert status == 2
    assert re.search(said, err)
