"""Seeded problems whose truth is known by construction, then turned, bent, shifted and scaled."""

import numpy as np
import pytest

from verify.nlp import check_point

YES, NO, OPEN = "locally-optimal", "not-locally-optimal", "inconclusive"

# A function of two coordinates about zero, the rows (≤ 0) on them, and the verdicts allowed.
CORES = {
    "bowl": (lambda u, v: u**2 + 0.1 * v**2 + u * v**2, None, {YES}),
    "saddle": (lambda u, v: u**2 - 0.1 * v**2 + v**4, None, {NO}),
    "slope": (lambda u, v: u**2 + 0.01 * v + v**2, None, {NO}),
    "cubic": (lambda u, v: u**2 + v**3, None, {NO}),
    "peano": (lambda u, v: (u - v**2) * (u - 2 * v**2), None, {NO, OPEN}),
    "quartic": (lambda u, v: u**2 + v**4, None, {OPEN}),
    "valley": (lambda u, v: (u - v**2) ** 2, None, {OPEN}),
    "copositive": (lambda u, v: u**2 + v**2 + 5 * u * v, lambda u, v: [-u, -v], {YES}),
    "not copositive": (lambda u, v: u**2 + v**2 - 2.5 * u * v, lambda u, v: [-u, -v], {NO}),
    "degenerate vertex": (lambda u, v: u + v - u**2, lambda u, v: [-u, -v, -u - 2 * v], {YES}),
    "degenerate edge": (lambda u, v: u - v, lambda u, v: [-u, -v, -u - 2 * v], {NO}),
    "cusp": (lambda u, v: -u, lambda u, v: [v + u**3, -v], {OPEN}),
}


def random_case(build, kind, seed):
    core, walls, _ = CORES[kind]
    generator = np.random.default_rng([seed, list(CORES).index(kind)])
    equalities, strong = generator.integers(0, 2, size=2)
    count = 2 + equalities + strong
    turn = np.linalg.qr(generator.normal(size=(count, count)))[0].tolist()
    centre = generator.uniform(0.3, 2, count) * generator.choice([-1, 1], count)
    units = 10.0 ** generator.integers(-8, 9, count)
    factor, *row_factors = (10.0 ** generator.integers(-8, 9, 8)).tolist()
    bend, price = generator.normal(size=count).tolist(), generator.uniform(0.2, 3, count).tolist()

    def coordinates(x):
        shifted = [v / float(unit) - float(c) for v, unit, c in zip(x, units, centre, strict=True)]
        u, v, *others = (sum(t * s for t, s in zip(row, shifted, strict=True)) for row in turn)
        return u, v, [w + b * (u**2 - u * v) for w, b in zip(others, bend, strict=False)]

    def cost(*x):
        u, v, others = coordinates(x)
        return factor * (core(u, v) + sum(p * w for p, w in zip(price, others, strict=False)) + 1e6)

    def rows(*x):
        u, v, others = coordinates(x)
        below = [-w for w in others[equalities:]] + (walls(u, v) if walls else [])
        yield from (row_factors[-1] * w == 0 for w in others[:equalities])
        yield from (f * e <= 0 for f, e in zip(row_factors, below, strict=False))

    digits = ".7g" if seed % 2 else ".17g"
    return build(cost, int(count), rows), {"x": [float(f"{v:{digits}}") for v in centre * units]}


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(CORES)))
def test_verdict(build, kind, seed):
    found = check_point(*random_case(build, kind, seed))
    assert found["verdict"] in CORES[kind][2], found["reason"]
