"""The README's model, and the examples that no other test runs."""

import json
import re
import runpy
from pathlib import Path

import pytest

from verify.nlp.auditing import evidence

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
QUICK = "--starts", 2, "--jobs", 1, "--format", "json"


@pytest.fixture
def run(cli, monkeypatch):
    monkeypatch.setattr(evidence, "_POINTS", (4, 4))

    def result(*words):
        return json.loads(cli(*words, *QUICK)[1])

    return result


def test_the_readmes_model_has_the_optimum_that_it_shows(run):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    Path("beam.py").write_text(re.search(r"```python\n(.*?)```", readme, re.S)[1], encoding="utf-8")
    shown = float(re.search(r"has objective (\S+) and is globally-optimal", readme)[1])
    best = run("nlp", "beam.py", "--prove")["optima"][0]
    assert best["verdict"] == "globally-optimal"
    assert best["objective"] == pytest.approx(shown)


@pytest.mark.parametrize(
    ("study", "instance", "reaches_an_optimum"),
    [
        ("multicast.py:sca", "users=3", True),
        ("multicast.py:randomised", "users=3", True),  # so few users leave the relaxation tight
        ("surface.py:steps", "elements=4", True),
        ("surface.py:two_bits", "elements=4", False),
        ("offloading.py:steps", "devices=3", True),
    ],
)
def test_a_method_is_sound_and_ends_as_expected(run, study, instance, reaches_an_optimum):
    result = run("audit", EXAMPLES / study, "--set", instance, "--runs", 1, "--time-limit", 0.1)
    assert not result["errors"]
    assert not [each for each in result["checks"] if each["claimed"] and each["holds"] is False]
    assert result["passed"] == reaches_an_optimum


def test_the_lost_conjugate_is_a_slip(run):
    short = "--set", "users=3", "--runs", 1, "--max-iterations", 2, "--time-limit", 0.1
    checks = run("audit", EXAMPLES / "multicast.py:slipped", *short)["checks"]
    assert "tangent" in [each["check"] for each in checks if each.get("kind") == "slip"]


def test_the_stored_results_are_feasible_and_as_reported(run, monkeypatch, capsys):
    monkeypatch.syspath_prepend(EXAMPLES)
    runpy.run_path(str(EXAMPLES / "store_results.py"), run_name="__main__")
    assert "5 draws" in capsys.readouterr().out
    stored = "--results", "results.mat", "--reported", "rate", "--quick"
    result = run("audit", EXAMPLES / "surface.py", *stored)
    assert result["passed"] and len(result["draws"]) == 5


def test_the_index_names_every_example():
    index = (EXAMPLES / "README.md").read_text(encoding="utf-8")
    assert [path.name for path in EXAMPLES.glob("*.py") if path.name not in index] == []
