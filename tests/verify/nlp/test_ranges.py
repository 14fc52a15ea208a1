"""Every enclosure is held against points drawn inside it."""

import math
import random
from fractions import Fraction

import pytest
from flint import arb

from verify.nlp.model import intervals
from verify.nlp.model.intervals import Empty
from verify.nlp.model.operations.functions import FUNCTIONS
from verify.nlp.model.ranges import propagate
from verify.nlp.model.tape import Node
from verify.precision import precision

NAMES = list(FUNCTIONS)
EXPONENTS = [2.0, 3.0, 4.0, -1.0, -2.0, -3.0, 0.5, -0.5, 1.7]


def number(draw):
    if draw.random() < 0.3:
        return draw.choice([0.0, 1.0, -1.0, 2.0, 0.1])
    return draw.choice([-1, 1]) * 10 ** draw.uniform(*draw.choice([(-1, 1), (-8, 3)]))


def around(draw, x):
    low, high = (draw.choice([0, math.inf, abs(number(draw))]) for _ in range(2))
    return x - low, x + high


def random_nodes(draw):
    nodes = [Node("variable", (), i) for i in range(2)] + [Node("constant", (), number(draw))]
    for _ in range(draw.randint(1, 5)):
        a, b = (draw.randrange(len(nodes)) for _ in range(2))
        choices = [
            Node("sum", (a, b), (number(draw), number(draw))),
            Node("product", (a, b)),
            Node("pow", (a,), draw.choice(EXPONENTS)),
            Node(draw.choice(NAMES), (a,)),
        ]
        nodes.append(draw.choice(choices))
    return nodes


def values_at(nodes, x):
    values = []
    for operation, arguments, data in nodes:
        given = [values[i] for i in arguments]
        rules = {
            "variable": lambda given, data: arb(x[data]),
            "constant": lambda given, data: arb(data),
            "sum": lambda given, data: sum(w * v for w, v in zip(data, given, strict=True)),
            "product": lambda given, data: given[0] * given[1],
            "pow": lambda given, data: given[0] ** data,
            "log10": lambda given, data: given[0].log() / arb(10).log(),
        }
        rule = rules.get(operation)
        values.append(rule(given, data) if rule else getattr(given[0], operation)())
    return values


def test_propagation_loses_no_point_that_keeps_the_limits():
    draw, tried = random.Random(0), 0
    while tried < 3000:
        nodes, x = random_nodes(draw), [number(draw), number(draw)]
        with precision(300):
            values = values_at(nodes, x)
        if not all(value.is_finite() and abs(value) < 1e300 for value in values):
            continue
        tried += 1
        low, high = intervals.enclose(values[-1])
        limits = {i: around(draw, x[i]) for i in range(2)}
        limits[len(nodes) - 1] = around(draw, low)[0], around(draw, high)[1]
        for value, (low, high) in zip(values, propagate(nodes, limits, 3), strict=True):
            assert not (value < low or value > high), (nodes, x, limits)


def test_sums_and_products_round_outward():
    draw = random.Random(1)
    for _ in range(2000):
        x, y = (number(draw) * 10.0 ** draw.choice([0, 0, -200, 200]) for _ in range(2))
        low, high = intervals.add((x, x), (y, y))
        assert low <= Fraction(x) + Fraction(y) <= high
        low, high = intervals.multiply((x, x), (y, y))
        assert low <= Fraction(x) * Fraction(y) <= high


def test_propagation_narrows_and_finds_contradictions():
    nodes = [Node("variable", (), 0), Node("exp", (0,)), Node("sum", (1, 0), (1.0, 1.0))]
    ranges = propagate(nodes, {0: (0.0, math.inf), 2: (-math.inf, 3.0)}, 1)
    assert ranges[0] == pytest.approx((0, math.log(3)))
    with pytest.raises(Empty):
        propagate(nodes, {0: (0.0, math.inf), 2: (-math.inf, 0.5)}, 1)
