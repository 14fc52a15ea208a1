import numpy as np
import pytest
from scipy import stats

from verify.experiments.statistics import Estimate, estimate, mean, reduction
from verify.report import mathematics, search
from verify.report.rules import number_agrees, ordering_agrees, trend_agrees, verdict_of

NOISE = np.random.default_rng(0).normal(size=(40, 3))


def test_the_interval_is_the_percentile_bootstrap():
    found = estimate(mean, NOISE[:, :1])
    expected = stats.bootstrap((NOISE[:, 0],), np.mean, method="percentile", random_state=1)
    assert (found.low, found.high) == pytest.approx(tuple(expected.confidence_interval), abs=0.03)


def test_pairing_removes_the_spread_between_draws_and_missing_draws_are_counted():
    times = np.exp(NOISE)
    ours = 0.8 * times
    ours[5, 1] = np.nan
    found = estimate(reduction, ours, times)
    assert (found.value, found.low, found.high) == pytest.approx((20, 20, 20))
    assert (found.draws, found.excluded) == (39, 1)
    assert estimate(mean, np.full((2, 1), np.nan)) == Estimate(None, None, None, 0, 2)


@pytest.mark.parametrize(
    ("paper", "agrees"), [(8.1, False), (8.3, True), (12.1, True), (12.3, False)]
)
def test_a_number_agrees_only_within_the_widened_interval(paper, agrees):
    assert number_agrees(Estimate(10, 9, 11, 50, 0), paper).agrees is agrees


@pytest.mark.parametrize(
    ("means", "agrees"),
    [([0, 2, 4], True), ([4, 2, 0], False), ([0, 0, 0], False), ([0, 6, 3], False)],
)
def test_a_trend_must_be_clear_and_not_turn_back(means, agrees):
    assert trend_agrees(np.asarray, 1, NOISE - NOISE.mean(axis=0) + means).agrees is agrees


def test_an_ordering_fails_on_one_value():
    assert ordering_agrees(Estimate(-0.1, -1, 1, 50, 0)).agrees is False


CLOSE, WIDE = {"agrees": True, "close": True}, {"agrees": True, "close": False}
DIFFERS, EMPTY = {"agrees": False, "close": False}, {"agrees": None, "close": False}


@pytest.mark.parametrize(
    ("in_full", "by_choice", "verdict"),
    [
        (WIDE, [DIFFERS, DIFFERS], "reproduced"),
        (DIFFERS, [DIFFERS, EMPTY, WIDE], "reproduced only under some assumptions"),
        (DIFFERS, [WIDE, CLOSE], "reproduced only under some assumptions"),
        (DIFFERS, [CLOSE, WIDE], "not reproduced"),  # few draws alone rescue nothing
        (DIFFERS, [], "not reproduced"),
        (EMPTY, [CLOSE, CLOSE], "cannot be tested"),
    ],
)
def test_verdicts(in_full, by_choice, verdict):
    assert verdict_of(in_full, by_choice) == verdict


def test_exactly_the_misprinted_statements_are_refuted():
    refuted = {s.key for s in mathematics.statements() if s.verdict != "reproduced"}
    assert refuted == {
        "lemma-3-convex",
        "accuracy-bound-concave",
        "source-energy-convex",
        "rate-convex",
    }


def test_a_false_lemma_is_refuted():
    found = mathematics.inequality(
        "", "", "", lambda x, y: (np.sqrt(x * y), 0.499 * (x + y)), "x, y"
    )
    assert found.verdict == "refuted"


def test_a_counterexample_keeps_eta_in_its_range():
    found = search.violate_convexity(lambda time, eta: time / (1 - eta), "τ, η")
    assert max(found.point[1::2]) < 1
