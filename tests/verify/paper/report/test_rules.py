import numpy as np
import pytest

from verify.estimates import Estimate
from verify.paper.report import counterexamples, judging, mathematics, trials
from verify.paper.report.measured import CLAIMS
from verify.paper.report.rules import number_agrees, ordering_agrees, trend_agrees, verdict_of

NOISE = np.random.default_rng(0).normal(size=(40, 3))


@pytest.mark.parametrize(
    ("ours", "paper", "agrees"),
    [
        ((10, 9, 11), 10.9, True),
        ((10, 9, 11), 9.2, True),
        ((10, 9, 11), 9.0, False),
        ((17.1, 14.5, 19.7), 21.24, False),  # its interval reaches the allowance, and it does not
        ((10, 5, 15), 10, None),  # close, perhaps by luck
        ((10, 5, 15), 14, None),  # nor does a wide interval count against the paper
        ((10, 5, 15), 20, False),
    ],
)
def test_a_number_agrees_by_its_estimate_and_only_if_that_is_precise(ours, paper, agrees):
    found = number_agrees(Estimate(*ours, 50, 0), paper)
    assert found.agrees is agrees
    assert found.difference == pytest.approx(ours[0] - paper)


def test_widening_an_interval_never_earns_agreement():
    for value in np.linspace(5, 20, 31):
        passes = [
            bool(number_agrees(Estimate(value, value - half, value + half, 50, 0), 8, 15).agrees)
            for half in np.linspace(0, 10, 21)
        ]
        assert passes == sorted(passes, reverse=True)


@pytest.mark.parametrize(
    ("means", "agrees"),
    [([0, 2, 4], True), ([4, 2, 0], False), ([0, 0, 0], False), ([0, 6, 3], False)],
)
def test_a_trend_must_be_clear_and_not_turn_back(means, agrees):
    assert trend_agrees(np.asarray, 1, NOISE - NOISE.mean(axis=0) + means).agrees is agrees


def test_an_ordering_fails_on_one_value():
    assert ordering_agrees(Estimate(-0.1, -1, 1, 50, 0)).agrees is False
    assert ordering_agrees(Estimate(0.1, -1, 1, 50, 0)).agrees is None
    assert ordering_agrees(Estimate(0.5, 0.1, 1, 50, 0)).agrees is True


AGREES, WIDE = {"agrees": True, "close": True}, {"agrees": None, "close": True}
DIFFERS, EMPTY = {"agrees": False, "close": False}, {"agrees": None, "close": False}


@pytest.mark.parametrize(
    ("in_full", "others", "verdict"),
    [
        (AGREES, [DIFFERS], "reproduced"),
        (DIFFERS, [DIFFERS, EMPTY, AGREES], "reproduced only under some assumptions"),
        (DIFFERS, [DIFFERS], "not reproduced"),
        (DIFFERS, [], "not reproduced"),
        (DIFFERS, [DIFFERS, WIDE], "cannot be tested"),  # neither for the paper nor against it
        (WIDE, [AGREES], "cannot be tested"),
        (EMPTY, [EMPTY], "cannot be tested"),
    ],
)
def test_verdicts(in_full, others, verdict):
    assert verdict_of(in_full, others) == verdict


@pytest.mark.parametrize(
    ("in_full", "verdict"),
    [(AGREES, "reproduced only under some assumptions"), (DIFFERS, "not reproduced")],
)
def test_a_default_that_was_fitted_to_the_paper_earns_no_more_than_another_choice(in_full, verdict):
    assert verdict_of(in_full, [DIFFERS], has_fitted_default=True) == verdict


FLA, BEST = (
    next(claim for claim in CLAIMS if claim.key == key)
    for key in ("gain-fla-power-budget", "best-scheme")  # 13.42 %, and an ordering
)


def found(value, draws=20, excluded=0, half=1):
    return number_agrees(
        Estimate(value, value - half, value + half, draws, excluded), FLA.stated
    ).to_json()


@pytest.mark.parametrize(
    ("choice", "on_same", "in_full", "agrees"),
    [
        (found(13), found(2.5), found(2, 50), True),
        (found(5), found(2.5), found(2, 50), False),
        (found(13.4), found(13), found(2, 50), None),  # these draws were lucky
        (found(16), found(5), found(2, 50), None),  # a shift alone earns nothing
        (found(13, half=4), found(2), found(2, 50), None),
        (found(13, 8), found(2, 8), found(2, 50), None),
        (found(13, 29, 1), found(2, 30), found(2, 50), None),  # it lost a network
        (found(13), found(2), found(2, 19), None),
    ],
)
def test_a_choice_must_pass_the_test_of_the_defaults_and_not_by_luck(
    choice, on_same, in_full, agrees
):
    assert trials.under_choice(FLA, choice, on_same, in_full)["agrees"] is agrees


@pytest.mark.parametrize(
    ("draws", "excluded", "on_same", "agrees"),
    [(20, 0, -5, True), (2, 6, -5, None), (24, 6, -5, None), (20, 0, 5, None)],
)
def test_an_ordering_is_not_earned_by_losing_networks(draws, excluded, on_same, agrees):
    def lead(value, draws, excluded=0):
        return ordering_agrees(Estimate(value, value - 1, value + 1, draws, excluded)).to_json()

    choice = lead(2, draws, excluded)
    assert trials.under_choice(BEST, choice, lead(on_same, 20), lead(-5, 50))["agrees"] is agrees


NAMED = "ν = 25, random start (found afterwards)"


@pytest.mark.parametrize(
    ("values", "half", "known", "answers"),
    [
        ((-9, 13), 1, [], [True]),
        ((-9, 13), 4, [], [None]),
        ((-9, 11), 1, [], [False]),
        ((13, 13.4), 1, [], [None]),  # the defaults too are close on the scan's draws
        ((-9, 13), 1, [NAMED], []),  # the same choice ran on more networks
    ],
)
def test_the_scan_is_held_to_the_same_test(values, half, known, answers):
    points = [
        {
            "nu": nu,
            "claims": {FLA.key: {"value": v, "low": v - half, "high": v + half, "excluded": 0}},
        }
        for nu, v in zip((6, 25), values, strict=True)
    ]
    curves = [{"way": way, "points": points} for way in ("optimum", "random")]
    scan = {"own_nu": 6, "draws": 20, "paper": {FLA.key: 13.42}, "curves": curves}
    tried = list(trials.in_scan(FLA, found(-9, 50), scan, known))
    assert [(each["choice"], each["agrees"]) for each in tried] == [(NAMED, a) for a in answers]
    assert judging.crossed_in_scan(FLA, scan) is False
    points[1]["claims"][FLA.key]["value"] = 20
    assert judging.crossed_in_scan(FLA, scan) is True
    assert judging.crossed_in_scan(FLA, scan | {"curves": curves[:1]}) is False


def test_the_example_is_the_match_on_most_networks_and_then_the_nearest():
    wide, near, far, many = found(13.42, half=5), found(13.3), found(12.5), found(12.2, 50)
    assert trials.example([wide, far, near]) is near
    assert trials.example([near, many]) is many
    assert trials.example([found(11), wide]) is wide


def test_slips_stand_apart_and_our_own_guess_is_not_refuted():
    others = {s.key: (s.verdict, s.slip) for s in mathematics.statements()}
    assert {key: each for key, each in others.items() if each != ("reproduced", False)} == {
        "lemma-3-convex": ("cannot be tested", True),
        "accuracy-bound-concave": ("refuted", True),
        "rate-convex": ("refuted", True),
        "source-energy-convex": ("refuted", False),
    }


def test_a_false_lemma_is_refuted():
    found = mathematics.inequality(
        "", "", "", lambda x, y: (np.sqrt(x * y), 0.499 * (x + y)), "x, y"
    )
    assert found.verdict == "refuted"


def test_a_counterexample_keeps_eta_in_its_range():
    found = counterexamples.violate_convexity(lambda time, eta: time / (1 - eta), "τ, η")
    assert max(found.point[1::2]) < 1
