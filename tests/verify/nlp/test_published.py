"""Problems with published optima.

HS: Hock and Schittkowski, Test Examples for Nonlinear Programming Codes (1981), from its starts.
The others: Dixon and Szegő, Towards Global Optimisation 2 (1978), and Himmelblau, Applied Nonlinear
Programming (1972).
"""

import math

import pytest
from pyomo.environ import cos, exp, log, sin

from verify.nlp import check_point, find_optima

FREE, PLUS, ROOT3 = (None, None), (0, None), math.sqrt(3)


def rosenbrock(x, y):
    return 100 * (y - x**2) ** 2 + (1 - x) ** 2


def hs38(a, b, c, d):
    coupling = 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)
    return rosenbrock(a, b) + 90 * (d - c**2) ** 2 + (1 - c) ** 2 + coupling


def hs43_rows(a, b, c, d):
    yield a**2 + b**2 + c**2 + d**2 + a - b + c - d <= 8
    yield a**2 + 2 * b**2 + c**2 + 2 * d**2 - a - d <= 10
    yield 2 * a**2 + b**2 + c**2 + 2 * a - b - d <= 5


def hs78_rows(a, b, c, d, e):
    return [a**2 + b**2 + c**2 + d**2 + e**2 == 10, b * c == 5 * d * e, a**3 + b**3 == -1]


def hs100(a, b, c, d, e, f, g):
    first = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2
    return first + 10 * e**6 + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g


def hs100_rows(a, b, c, d, e, f, g):
    yield 2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e <= 127
    yield 7 * a + 3 * b + 10 * c**2 + d - e <= 282
    yield 23 * a + b**2 + 6 * f**2 - 8 * g <= 196
    yield 4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g <= 0


def hs106_rows(a, b, c, d, e, f, g, h):
    yield from (0.0025 * (d + f) <= 1, 0.0025 * (e + g - d) <= 1, 0.01 * (h - e) <= 1)
    yield a * f - 833.33252 * d - 100 * a + 83333.333 >= 0
    yield b * g - 1250 * e - b * d + 1250 * d >= 0
    yield c * h - 1250000 - c * e + 2500 * e >= 0


def hs110(*x):
    return sum(log(v - 2) ** 2 + log(10 - v) ** 2 for v in x) - math.prod(x) ** 0.2


# optimum, objective, start, constraints, bounds
HOCK_SCHITTKOWSKI = {
    1: (0, rosenbrock, [-2, 1], None, [FREE, (-1.5, None)]),
    4: (8 / 3, lambda x, y: (x + 1) ** 3 / 3 + y, [1.125, 0.125], None, [(1, None), PLUS]),
    5: (
        -ROOT3 / 2 - math.pi / 3,
        lambda x, y: sin(x + y) + (x - y) ** 2 - 1.5 * x + 2.5 * y + 1,
        [0, 0],
        None,
        [(-1.5, 4), (-3, 3)],
    ),
    6: (0, lambda x, y: (1 - x) ** 2, [-1.2, 1], lambda x, y: [10 * (y - x**2) == 0]),
    7: (-ROOT3, lambda x, y: log(1 + x**2) - y, [2, 2], lambda x, y: [(1 + x**2) ** 2 + y**2 == 4]),
    10: (-1, lambda x, y: x - y, [-10, 10], lambda x, y: [3 * x**2 - 2 * x * y + y**2 <= 1]),
    12: (
        -30,
        lambda x, y: x**2 / 2 + y**2 - x * y - 7 * x - 7 * y,
        [0, 0],
        lambda x, y: [4 * x**2 + y**2 <= 25],
    ),
    14: (
        9 - 2.875 * math.sqrt(7),
        lambda x, y: (x - 2) ** 2 + (y - 1) ** 2,
        [2, 2],
        lambda x, y: [x**2 / 4 + y**2 <= 1, x - 2 * y == -1],
    ),
    15: (306.5, rosenbrock, [-2, 1], lambda x, y: [x * y >= 1, x + y**2 >= 0], [(None, 0.5), FREE]),
    21: (
        -99.96,
        lambda x, y: 0.01 * x**2 + y**2 - 100,
        [-1, -1],
        lambda x, y: [10 * x - y >= 10],
        [(2, 50), (-50, 50)],
    ),
    29: (
        -16 * math.sqrt(2),
        lambda x, y, z: -x * y * z,
        [1, 1, 1],
        lambda x, y, z: [x**2 + 2 * y**2 + 4 * z**2 <= 48],
    ),
    32: (
        1,
        lambda x, y, z: (x + 3 * y + z) ** 2 + 4 * (x - y) ** 2,
        [0.1, 0.7, 0.2],
        lambda x, y, z: [6 * y + 4 * z - x**3 >= 3, x + y + z == 1],
        PLUS,
    ),
    34: (
        -math.log(math.log(10)),
        lambda x, y, z: -x,
        [0, 1.05, 2.9],
        lambda x, y, z: [y >= exp(x), z >= exp(y)],
        [(0, 100), (0, 100), (0, 10)],
    ),
    35: (
        1 / 9,
        lambda x, y, z: 9 - 8 * x - 6 * y - 4 * z + 2 * x * (x + y + z) + 2 * y**2 + z**2,
        [0.5] * 3,
        lambda x, y, z: [x + y + 2 * z <= 3],
        PLUS,
    ),
    37: (
        -3456,
        lambda x, y, z: -x * y * z,
        [10] * 3,
        lambda x, y, z: [(0, x + 2 * y + 2 * z, 72)],
        (0, 42),
    ),
    38: (0, hs38, [-3, -1, -3, -1], None, (-10, 10)),
    39: (
        -1,
        lambda a, b, c, d: -a,
        [2] * 4,
        lambda a, b, c, d: [b == a**3 + c**2, a**2 == b + d**2],
    ),
    43: (
        -44,
        lambda a, b, c, d: a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d,
        [0] * 4,
        hs43_rows,
    ),
    64: (
        6299.842428,
        lambda x, y, z: 5 * x + 50000 / x + 20 * y + 72000 / y + 10 * z + 144000 / z,
        [1] * 3,
        lambda x, y, z: [4 / x + 32 / y + 120 / z <= 1],
        (1e-5, None),
    ),
    65: (
        0.9535288567,
        lambda x, y, z: (x - y) ** 2 + (x + y - 10) ** 2 / 9 + (z - 5) ** 2,
        [-5, 5, 0],
        lambda x, y, z: [x**2 + y**2 + z**2 <= 48],
        [(-4.5, 4.5), (-4.5, 4.5), (-5, 5)],
    ),
    71: (
        17.0140173,
        lambda a, b, c, d: a * d * (a + b + c) + c,
        [1, 5, 5, 1],
        lambda a, b, c, d: [a * b * c * d >= 25, a**2 + b**2 + c**2 + d**2 == 40],
        (1, 5),
    ),
    78: (-2.91970041, lambda *x: math.prod(x), [-2, 1.5, 2, -1, -1], hs78_rows),
    100: (680.6300573, hs100, [1, 2, 0, 4, 0, 1, 1], hs100_rows),
    # The best known value, as given for problem g10 of the CEC 2006 set.
    106: (
        7049.24802,
        lambda *x: sum(x[:3]),
        [5000, 5000, 5000, 200, 350, 150, 225, 425],
        hs106_rows,
        [(100, 1e4), (1e3, 1e4), (1e3, 1e4), *[(10, 1e3)] * 5],
    ),
    110: (-45.77846971, hs110, [9] * 10, None, (2.001, 9.999)),
}


def branin(x, y):
    valley = y - 5.1 * x**2 / (4 * math.pi**2) + 5 * x / math.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * math.pi)) * cos(x) + 10


def camel(x, y):
    return (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + 4 * (y**2 - 1) * y**2


# optimum, the number of places where it is taken, objective, bounds
SEVERAL_OPTIMA = {
    "branin": (0.39788736, 3, branin, [(-5, 10), (0, 15)]),
    "six-hump camel": (-1.0316285, 2, camel, [(-3, 3), (-2, 2)]),
    "himmelblau": (0, 4, lambda x, y: (x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2, FREE),
}


@pytest.mark.parametrize("number", HOCK_SCHITTKOWSKI)
def test_the_published_optimum_is_found_and_holds_with_seven_digits(build, number):
    optimum, *statement = HOCK_SCHITTKOWSKI[number]
    model = build(*statement)
    best = find_optima(model, starts=1)["optima"][0]
    assert best["objective"] == pytest.approx(optimum, rel=1e-8, abs=1e-12)
    assert best["verdict"] == "locally-optimal", best["reason"]
    rounded = {name: float(f"{value:.7g}") for name, value in best["values"].items()}
    assert check_point(model, rounded)["verdict"] == "locally-optimal"


@pytest.mark.parametrize("name", SEVERAL_OPTIMA)
def test_equal_optima_at_different_places_are_distinct(build, name):
    optimum, places, cost, bounds = SEVERAL_OPTIMA[name]
    optima = find_optima(build(cost, 2, None, bounds), starts=16)["optima"]
    best = [o for o in optima if o["objective"] == pytest.approx(optimum, abs=1e-7)]
    assert [o["verdict"] for o in best] == ["locally-optimal"] * places
    assert best == optima[:places]
