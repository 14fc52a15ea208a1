"""Random degenerate polynomials: no point that is called a minimum may have a better neighbour."""

import random
from fractions import Fraction

import numpy as np

from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.inputs.loading import load
from verify.nlp.local.record import is_optimal
from verify.nlp.local.verdict import local_verdict
from verify.verdicts import DEFAULT_TOLERANCES

SHAPES = [
    lambda a, b: a**2,
    lambda a, b: a * b,
    lambda a, b: a**4,
    lambda a, b: a**3,
    lambda a, b: (a + b**2) ** 2,
    lambda a, b: abs(a),
    lambda a, b: a**2 * b,
]


def linear(draw):
    weights = draw.choice([(1, 0), (0, 1), (1, 1), (1, -1), (-1, 2)])
    return lambda x: sum(w * v for w, v in zip(weights, x, strict=True) if w)


def term(draw):
    a, b, shape, weight = (
        linear(draw),
        linear(draw),
        draw.choice(SHAPES),
        draw.choice([1, 1, 2, -1]),
    )
    return lambda x: weight * shape(a(x), b(x))


def problem_at_zero(draw):
    terms, wall, bend = [term(draw), term(draw)], linear(draw), term(draw)
    pull, curve, count = (draw.choice([0, 1]) for _ in range(3))
    return (
        lambda *x: sum(each(x) for each in terms) - pull * count * wall(x),
        lambda *x: [wall(x) + curve * bend(x) <= 0] * count,
    )


def test_no_confirmed_minimum_has_a_better_neighbour(build):
    draw, step, confirmed = random.Random(0), Fraction(1, 10**5), 0
    moves = [step * a + step**2 * b for a in range(-2, 3) for b in range(-2, 3)]
    for _ in range(80):
        cost, rows = problem_at_zero(draw)
        problem = StandardForm(load(build(cost, 2, rows)))
        if is_optimal(
            local_verdict(problem, problem.lifted(np.zeros(2)), DEFAULT_TOLERANCES, effort=0)
        ):
            confirmed += 1
            assert not any(cost(x, y) < 0 and all(rows(x, y)) for x in moves for y in moves)
    assert confirmed > 10
