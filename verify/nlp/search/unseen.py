"""How likely it is that the starts have missed an optimum."""

import math
from typing import TypedDict


class Unseen(TypedDict):
    chance: float
    estimator: str
    next_start: float
    next_start_estimator: str


def unseen(counts: list[int]) -> Unseen | None:
    """Two estimates from the n starts that reached w optima. Both assume independent starts.

    Boender and Rinnooy Kan (1987), with uniform priors on the number of optima and on the shares of
    their basins:  P(all were seen) = Π (n − 1 − i)/(n − 1 + i) over i = 1…w.
    Good and Turing:  P(the next start finds a new one) ≈ (optima reached once)/n.
    """
    n, w = sum(counts), len(counts)
    if not n:
        return None
    all_seen = math.prod((n - 1 - i) / (n - 1 + i) for i in range(1, w + 1)) if n > w + 1 else 0.0
    return {
        "chance": 1 - all_seen,
        "estimator": "Boender-Rinnooy Kan",
        "next_start": counts.count(1) / n,
        "next_start_estimator": "Good-Turing",
    }
