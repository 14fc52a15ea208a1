import numpy as np
import pytest
from scipy import stats

from verify.estimates import Estimate, estimate, mean, reduction, spread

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


def test_a_spread_is_of_the_values_that_exist():
    assert spread([4, None, 1, 2]) == {"median": 2, "min": 1, "max": 4}
    assert spread([None]) is None
