import tracemalloc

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


def test_many_draws_are_resampled_in_flat_memory():
    values = np.random.default_rng(0).normal(size=(4000, 1))
    tracemalloc.start()
    found = estimate(mean, values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000_000  # all the weights at once would take 128 MB
    assert found.high - found.low == pytest.approx(2 * 1.96 * values.std() / 4000**0.5, rel=0.1)
