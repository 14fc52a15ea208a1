import hashlib
import json
import math
from pathlib import Path

import numpy as np
import pytest

from verify.errors import InputError
from verify.files.precision import precision_of, printed_precision
from verify.nlp import audit_results
from verify.nlp.draws import quick
from verify.nlp.views.draws import blocks
from verify.nlp.views.draws_conclusion import conclusion


@pytest.fixture
def arrays(channels):
    gain = channels.gains(12)
    p = channels.optimum(gain)
    return {"gain": gain, "p": p, "rate": channels.rate(gain, p)}


def column(result, key):
    return [draw.get(key) for draw in result["draws"]]


def test_each_fault_of_a_stored_point_is_found(cli, study, saved, arrays, channels):
    arrays["p"][1] *= 1.01
    arrays["p"][2] *= 0.9
    arrays["p"][3] = np.nan
    arrays["rate"] = channels.rate(arrays["gain"], arrays["p"])
    arrays["rate"][4] *= 1.0001
    words = ["--reported", "rate", "--draws", 5, "--starts", 1, "--jobs", 1, "--format", "json"]
    status, out, _ = cli("audit", study, "--results", saved(**arrays), *words)
    result = json.loads(out)
    outcomes = ["globally-optimal", "infeasible", "not-locally-optimal", "failed"]
    assert column(result, "outcome") == [*outcomes, "globally-optimal"]
    assert column(result, "agrees") == [True, True, True, None, False]
    assert result["draws"][1]["max_violation"] == pytest.approx(0.02 / 2.04)
    assert result["summary"][0]["objective"]["excluded"] == 2
    assert [each["record"]["draw"] for each in result["worst"]] == [3, 1, 4]
    assert "3 are feasible, 1 is infeasible and 1 is missing" in conclusion(result)
    assert status == 1
    _, again, _ = cli(*result["worst"][1]["command"], "--format", "json")
    assert json.loads(again)["draws"] == [result["draws"][1]]


@pytest.mark.parametrize(
    ("accuracy", "prove", "claim"),
    [
        ("0.02 nat", True, "proved"),
        ("1%", True, "proved"),
        (0.02, False, "open"),
        (0.005, False, "missed"),
        ("0.2 %", True, "missed"),
    ],
)
def test_a_claimed_accuracy_takes_the_place_of_ours(study, saved, arrays, accuracy, prove, claim):
    arrays["p"] *= 0.99  # which loses about 0.012, or 0.6 %
    result = audit_results(
        study, saved(**arrays), draws=1, accuracy=accuracy, prove=prove, starts=1
    )
    assert (column(result, "claim"), result["passed"]) == ([claim], claim == "proved")
    assert column(result, "verdict") == ["not-locally-optimal"]
    assert ("Every point is proved to be within" in conclusion(result)) == (claim == "proved")


ROUNDINGS = {
    "single": lambda array: array.astype("f4"),
    "half": lambda array: array.astype("f2"),
    "3-decimal": lambda array: array.round(3),
}


@pytest.mark.parametrize("precision", ROUNDINGS)
def test_rounding_accuses_nobody_and_hides_no_fault(study, saved, channels, precision):
    gain = channels.gains(12)
    p = channels.optimum(gain, 2.0007)
    rate = channels.rate(gain, p)
    p[1] *= 1.01
    rate[2] *= 1.01
    rounded = ROUNDINGS[precision]
    file = saved(gain=rounded(gain), p=rounded(p), rate=rounded(rate), power=2.0007)
    result = audit_results(study, file, reported="rate", quick=True)
    assert result["precision"]["p"] == precision
    assert [k for k, each in enumerate(column(result, "outcome")) if each != "feasible"] == [1]
    assert [k for k, each in enumerate(column(result, "agrees")) if not each] == [1, 2]
    worst = max(result["draws"][2:], key=lambda draw: draw["max_violation"])
    assert (worst["max_violation"] > 1e-6) == (precision != "single")
    judged = audit_results(study, file, draw=worst["draw"], starts=1)
    assert column(judged, "verdict") == ["globally-optimal"]


def test_rounded_data_makes_no_point_infeasible(study, saved, channels):
    power = np.random.default_rng(0).uniform(2, 3, 12)
    gain = channels.gains(12)
    p = channels.optimum(gain, power[:, None])
    p[0] *= 1.01
    result = audit_results(study, saved(gain=gain, p=p, power=power.round(3)), quick=True)
    assert column(result, "outcome")[0] == "infeasible"
    assert set(column(result, "outcome")[1:]) == {"feasible", "inconclusive"}


def test_only_numbers_that_look_rounded_get_an_allowance():
    values = np.random.default_rng(0).uniform(0, 1, 50)
    assert printed_precision(values.round(4), may_be_exact=True).errors(0.5) == pytest.approx(5e-5)
    for exact in (values, values.round(), np.arange(9) / 8, np.arange(100.0, 150)):
        assert printed_precision(exact, may_be_exact=True) is None
    assert precision_of(1 - 2.0 ** -np.arange(9, 14)).name == "single"


def test_a_constant_factor_is_pointed_out(study, saved, arrays):
    arrays["rate"] /= math.log(2)
    result = audit_results(study, saved(**arrays), reported="rate", quick=True)
    assert not result["passed"]
    assert any("1.443 times" in block for block in blocks(result) if isinstance(block, str))


@pytest.mark.parametrize("named", ['name="p", ', ""])
def test_the_screen_gives_what_the_whole_model_does(study, saved, arrays, monkeypatch, named):
    text = study.read_text().replace('name="p", nonneg=True', named)
    study.write_text(text.replace("<= power]", "<= power, cp.inv_pos(p[0]) <= 9]"))
    arrays["p"][2] *= 1 + 1e-7
    arrays["p"][3] *= 1 + 1e-5
    arrays["p"][4] = [-0.1, 1]  # outside the domain of inv_pos, to which cvxpy gives a value
    file = saved(**arrays)
    whole_models = []
    judge = quick.stored_record
    monkeypatch.setattr(
        quick, "stored_record", lambda *a, **k: whole_models.append(1) or judge(*a, **k)
    )
    screened = audit_results(study, file, quick=True)
    assert len(whole_models) == 3
    monkeypatch.setattr(quick, "_cleared", lambda *_: {})
    whole = audit_results(study, file, quick=True)
    assert [k for k, each in enumerate(column(whole, "outcome")) if each != "feasible"] == [3, 4]
    assert column(screened, "outcome") == column(whole, "outcome")
    for key in ("objective", "max_violation"):
        assert column(screened, key) == pytest.approx(column(whole, key), rel=1e-9, abs=1e-15)


def test_a_doubtful_axis_needs_the_flag(cli, study, saved, arrays):
    file = saved(gain=arrays["gain"][:2].T, p=arrays["p"][:2].T, rate=arrays["rate"][:2])
    words = ["audit", study, "--results", file, "--reported", "rate", "--quick"]
    status, _, err = cli(*words)
    assert status == 2 and "--draw-axis" in err
    assert cli(*words, "--draw-axis", "last")[0] == 0
    assert cli(*words, "--draw-axis", "first")[0] == 1


def test_a_missing_name_lists_the_file(study, saved, arrays):
    with pytest.raises(InputError, match=r"gain.*rate"):
        audit_results(study, saved(G=arrays["gain"], p=arrays["p"], rate=arrays["rate"]))


def test_the_slack_of_a_proof_costs_no_verdict(saved):
    """Branch and bound stops 0.005 % above the optimum, and this point is 0.008 % below it."""
    model = Path(__file__).parents[4] / "examples/power_draws.py"
    gain = np.array([[10.0, 4.0], [5.0, 3.0]])
    p = np.array([(11 ** (1 - 8e-5) - 1) / 10, 0])
    result = audit_results(model, saved(gain=[gain] * 3, p=[p] * 3), draws=1, starts=1)
    assert column(result, "verdict") == ["globally-optimal"]
    assert 8e-5 <= result["draws"][0]["gap"] <= 1e-4


def test_the_page_of_stored_points_names_their_file(cli, study, saved, arrays, tmp_path):
    file = saved(**{name: array[:3] for name, array in arrays.items()})
    words = ["--draws", 9, "--accuracy", "0.01 nat", "--starts", 1, "--jobs", 1, "--output", "out"]
    assert cli("audit", study, "--results", file, *words)[0] == 0
    page = (tmp_path / "out/audit.html").read_text()
    assert hashlib.sha256(file.read_bytes()).hexdigest() in page and "holds only 3" in page
    assert (tmp_path / "out/draws.pdf").is_file()
