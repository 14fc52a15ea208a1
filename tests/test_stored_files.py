"""Files that a release wrote or read must open whole in every later one."""

from pathlib import Path

import pytest

import verify

STORED = Path(__file__).parent / "stored" / "format-1"


@pytest.mark.parametrize(
    "name", ["certificate.json", "infeasible.json", *(f.name for f in STORED.glob("model-*.json"))]
)
def test_a_stored_certificate_is_still_confirmed(name):
    assert verify.recheck(STORED / name)["confirmed"]


@pytest.mark.parametrize("name", ["model-integers.json", "model-perspective.json"])
def test_a_stored_certificate_with_whole_variables_is_still_confirmed(name):
    checked = verify.recheck(STORED.with_name("format-2") / name)
    assert checked["confirmed"] and checked["integers"]


@pytest.mark.parametrize(
    ("scenario", "point", "verdict"),
    [
        ("scenario.toml", "certificate.json", "globally-optimal"),
        ("scenario.toml", "allocation.toml", "infeasible"),
        ("compare.json", "compare.json", "not-locally-optimal"),
    ],
)
def test_a_stored_point_keeps_its_verdict(scenario, point, verdict):
    assert verify.check(STORED / scenario, STORED / point)["verdict"] == verdict
