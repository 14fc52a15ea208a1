"""Whatever the checker accepts must hold at sampled points of random models.

The steps are drawn blindly, as a forger might write them, and the values come from Arb alone.
"""

import random
from collections import Counter
from contextlib import suppress
from itertools import product
from math import inf

import pytest
from flint import arb

from verify.nlp.model.intervals import Empty
from verify.nlp.model.tape import Node
from verify.nlp.proof.chains import Chains
from verify.nlp.proof.checker.boxes import Box, Proof, Prover
from verify.nlp.proof.checker.forms import ONE, PRECISION, Log, Rejected
from verify.nlp.proof.checker.lines import FUNCTIONS
from verify.nlp.proof.checker.rules import ESTIMATES, FACTS
from verify.nlp.proof.checker.statement import Limited, Statement
from verify.nlp.proof.checker.underestimator import Step, Underestimator
from verify.nlp.proof.coordinates import logarithmic
from verify.nlp.proof.evaluation import values_at
from verify.precision import precision

EXPONENTS = [2.0, 2.0, 3.0, 4.0, -1.0, -1.0, -2.0, -3.0, 0.5, 0.5, -0.5, 1.5, 0.25]
SPANS = [(0.0, 1.0), (0.1, 0.9), (0.0, inf), (1.0, 6.0), (-2.0, 3.0), (-5.0, -0.2), (-inf, inf)]
VARIABLES = 3


@pytest.fixture(autouse=True)
def _precision():
    with precision(PRECISION):
        yield


def number(draw):
    return draw.choice([1.0, 1.0, -1.0, 2.0, draw.uniform(0, 3), draw.uniform(-3, 3)])


def grow(draw, nodes):
    """One more node, or a few in a shape that some rule is about."""

    def put(operation, arguments, data=None):
        nodes.append(Node(operation, arguments, data))
        return len(nodes) - 1

    def shifted(place, weight, constant):
        return put("sum", (place, put("constant", (), constant)), (weight, 1.0))

    a, b = (draw.randrange(draw.choice([VARIABLES, len(nodes)])) for _ in range(2))
    match draw.choice([*range(14), 13, 7, 8, 9, 10, 11]):
        case 0:
            put("sum", (a, b), (number(draw), number(draw)))
        case 1:
            put("product", (a, b))
        case 2:
            put("pow", (a,), draw.choice(EXPONENTS))
        case 3 | 4:
            put(draw.choice(FUNCTIONS), (a,))
        case 5:
            put(draw.choice(["log", "exp", "log10"]), (a,))
        case 6:
            put("max", (a, b))
        case 7:
            weight, a = number(draw), draw.choice([a, put("exp", (a,))])
            shifted(a, weight, draw.choice([-weight, -weight, number(draw), 0.0]))
        case 8:
            ratio = put("product", (a, put("pow", (b,), -1.0)))
            logarithm = put("log", (shifted(ratio, number(draw), number(draw)),))
            put("product", (b, logarithm))
        case 9:
            squares = put("pow", (a,), 2.0), put("pow", (b,), draw.choice([2.0, 2.0, 4.0]))
            put("pow", (put("sum", squares, (1.0, number(draw))),), draw.choice([0.5, 0.5, 0.25]))
        case 10:
            inverse = put(
                "pow", (shifted(a, number(draw), number(draw)),), draw.choice([-1.0, -1.0, -2.0])
            )
            put("product", (draw.choice([a, b]), inverse))
        case 12:
            weight, logarithms = number(draw), tuple(put("log", (i,)) for i in (a, b))
            put("sum", logarithms, (weight, draw.choice([-weight, -weight, number(draw)])))
        case 13:
            above_a = put("sum", (a, b), (number(draw), 1.0))
            bounded = shifted(put("sin", (b,)), 1.0, 1.5)
            put("rel_entr", (a, draw.choice([b, above_a, bounded])))
        case _:
            pair = draw.choice([(2.0, -1.0), (0.5, 0.25), (-1.0, -0.5), (1.5, -1.0), (0.5, 1.5)])
            put("product", tuple(put("pow", (i,), e) for i, e in zip((a, b), pair, strict=True)))


def exact_values(nodes, x):
    values = []
    for operation, arguments, data in nodes:
        given = [values[i] for i in arguments]
        match operation:
            case "variable" | "constant":
                value = arb(x[data] if operation == "variable" else data)
            case "sum":
                value = sum(w * v for w, v in zip(data, given, strict=True))
            case "product":
                value = given[0] * given[1]
            case "pow":
                value = given[0] ** data
            case "max":
                value = given[0].max(given[1])
            case "rel_entr":
                u, v = given
                value = u if u.is_zero() and v >= 0 else u * (u.log() - v.log())
            case "abs":
                value = abs(given[0])
            case "log10":
                value = given[0].log() / arb(10).log()
            case _:
                value = getattr(given[0], operation)()
        if not abs(value) < 1e30:
            return None
        values.append(value)
    return values


def sample(draw, span):
    low, high = max(span[0], -8), min(span[1], 8)
    return draw.choice([low, high, min(max(0.0, low), high), *(draw.uniform(low, high),) * 5])


def random_case(seed):
    """A prover, and the values of its nodes at some feasible points."""
    draw = random.Random(seed)
    nodes = [Node("variable", (), j) for j in range(VARIABLES)]
    for _ in range(draw.randint(1, 3)):
        grow(draw, nodes)
    variables = [Limited(f"x{j}", j, *draw.choice(SPANS)) for j in range(VARIABLES)]
    rows = [Limited("c", draw.randrange(len(nodes)), *draw.choice(SPANS))] * draw.randrange(2)
    statement = Statement(nodes, variables, rows, len(nodes) - 1, draw.choice([1.0, -1.0]))
    prover, points = Prover(statement, lambda work: None), []
    for _ in range(12):
        values = exact_values(prover.nodes, [sample(draw, row[2:]) for row in variables])
        if values and all(low <= values[node] <= high for _, node, low, high in rows):
            points.append(values)
    return draw, prover, points


def value(key, values):
    if isinstance(key, int):
        return values[key]
    if isinstance(key, Log):
        once = abs(values[key.node]).log()
        return once if key.depth == 1 else abs(once).log()
    result = arb(1)
    for node, exponent in key:
        result *= values[node] ** exponent
    return result


def total(form, values):
    return sum((weight * value(key, values) for key, weight in form.items()), arb(0))


def is_defined(key, points):
    return all(value(key, values).is_finite() for values in points)


def is_in_doubt(key, values):
    """Balls cannot tell whether x − x is zero, so they cannot say that its logarithm is missing."""
    nodes = [key.node] if isinstance(key, Log) else [node for node, _ in key]
    return any(not values[i].is_exact() and (0 in values[i] or 1 in abs(values[i])) for i in nodes)


def guesses(draw, region, key):
    count = len(region.nodes)
    yield from ([], [number(draw)], [draw.randrange(count)], [draw.randrange(count), draw.random()])
    yield [draw.random()]
    for length in (2, 3, 4):
        yield [
            draw.choice([0.0, number(draw), draw.random(), draw.random()]) for _ in range(length)
        ]


def accepted_steps(draw, region, points):
    """Each with the form before it and the form after it."""
    places = range(len(region.nodes))
    keys = [*places, *(Log(depth, place) for place in places for depth in (1, 2))]
    keys += [term for _, term in region.monomials if len(term) > 1]
    squares = [((place, 2.0),) for place in places]
    keys += [*squares, ((0, 1.0), (places[-2], 1.0))]
    # A logarithm is in a form only if it is defined everywhere, and no sample can show that.
    keys = [key for key in keys if is_defined(key, points)]
    last = places[-2]
    always = [last, Log(1, last), Log(2, last), region.monomials[last][1], squares[last]]
    keys = [key for key in keys if key in always or draw.random() < 0.1]
    for key in keys:
        for rule in (*ESTIMATES, *FACTS):
            for numbers in guesses(draw, region, key):
                side = draw.choice([1.0, -1.0])
                is_explicit = isinstance(key, int) and (rule in FACTS or draw.random() < 0.5)
                times = ONE
                if is_explicit and draw.random() < 0.3:
                    times = ((draw.choice(places), draw.choice([1.0, -1.0, 0.5, 2.0, -2.0])),)
                step = Step(rule, key, side if is_explicit else None, numbers, times)
                underestimator = Underestimator(
                    region, start := {} if is_explicit else {key: arb(side)}
                )
                with suppress(Rejected):
                    underestimator.take(step)
                    yield step, start, underestimator


def test_every_step_that_is_accepted_holds_and_every_rule_is_tried(cases=range(300)):
    seen = Counter()
    for seed in cases:
        draw, prover, points = random_case(seed)
        if not points:
            continue
        region = prover.root(inf, 3)
        for step, start, underestimator in accepted_steps(draw, region, points):
            seen[step.rule] += 1
            if step.rule in ("spread", "limit") and not step.times and draw.random() < 0.9:
                continue
            least = underestimator.least()
            for values in points:
                after = total(underestimator.form, values)
                assert not after > total(start, values), (seed, step)
                assert not after < least, (seed, step)
                for key in () if after.is_finite() else underestimator.form:
                    assert is_defined(key, [values]) or is_in_doubt(key, values), (seed, step)
    assert seen.keys() == {*ESTIMATES, *FACTS} - {"perspective"}  # which needs a binary


def switched_case(seed):
    """As `random_case`, with x0 binary, x1 between limits that x0 moves, and x2 perhaps whole."""
    draw = random.Random(seed)
    nodes = [Node("variable", (), j) for j in range(VARIABLES)]
    nodes.append(Node("sum", (1, 0), (1.0, number(draw))))
    rows = [Limited("big-M", VARIABLES, *draw.choice([(-inf, 0.0), (-inf, 1.0), (0.0, 2.0)]))]
    for _ in range(draw.randint(1, 3)):
        grow(draw, nodes)
    spans = [(0.0, 1.0), draw.choice(SPANS), draw.choice([(-2.5, 3.5), (0.0, 1.0), (0.3, inf)])]
    variables = [Limited(f"x{j}", j, *span) for j, span in enumerate(spans)]
    integers = draw.choice([(0,), (0, 2)])
    statement = Statement(nodes, variables, rows, len(nodes) - 1, 1.0, integers)
    prover, points = Prover(statement, lambda work: None), []
    for _ in range(30):
        x = [sample(draw, span) for span in spans]
        x = [float(round(v)) if j in integers else v for j, v in enumerate(x)]
        values = exact_values(prover.nodes, x)
        if values and all(low <= values[node] <= high for _, node, low, high in rows + variables):
            points.append(values)
    return draw, prover, points


def test_every_perspective_that_is_accepted_holds_at_whole_points(cases=range(200)):
    accepted = Counter()
    for seed in cases:
        draw, prover, points = switched_case(seed)
        if not points:
            continue
        region = prover.root(inf, 3)
        if draw.random() < 0.5:  # a later box uses what the first one implies
            at = float(draw.choice(points)[1])
            region = prover.half(region, (1, at), is_upper=True)
            points = [values for values in points if values[1] >= at]
        for place, switch, off in product(range(prover.cost), (0, 1, 2), (0, 1, 0.5)):
            step = Step("perspective", place, draw.choice([1, -1]), [number(draw), switch, off])
            underestimator = Underestimator(region, {})
            with suppress(Rejected):
                underestimator.take(step)
                accepted[switch, off] += 1
                assert not any(total(underestimator.form, v) > 0 for v in points), (seed, step)
    assert accepted.keys() == {(0, 0), (0, 1), (2, 0), (2, 1)} and accepted.total() > 100


def test_no_split_cuts_off_a_whole_point(cases=range(200)):
    rounded = 0
    for seed in cases:
        draw, prover, points = switched_case(seed)
        if not points:
            continue
        region = prover.root(inf, 3)
        split = draw.choice([0, 2, 2, VARIABLES]), draw.choice([number(draw), 0.5, 1 - 1e-16])
        halves = []
        for is_upper in (False, True):
            with suppress(Empty):
                halves.append(prover.half(region, split, is_upper).ranges)
        rounded += len(halves) == 2 and halves[0][split[0]][1] < halves[1][split[0]][0]
        for values in points:
            assert any(
                not any(v < low or v > high for v, (low, high) in zip(values, half, strict=True))
                for half in halves
            ), seed
    assert rounded > 20


def test_a_false_rule_would_be_caught(monkeypatch):
    true = ESTIMATES["tangent"]

    def one_sided(region, key, side, numbers):
        return true(region, key, 1, numbers)

    monkeypatch.setitem(ESTIMATES, "tangent", one_sided)
    with pytest.raises(AssertionError, match="tangent"):
        test_every_step_that_is_accepted_holds_and_every_rule_is_tried()


def test_ranges_signs_and_monomials_hold(cases=range(800)):
    for seed in cases:
        _, prover, points = random_case(seed)
        if points:
            region = prover.root(inf, 5)
            for values in points:
                for place, exact in enumerate(values):
                    (low, high), (weight, term) = region.ranges[place], region.monomials[place]
                    assert not (exact < low or exact > high), seed
                    assert not (place in region.nonzero and exact.is_zero()), seed
                    assert exact.overlaps(weight * value(term, values)), seed
                    assert exact.overlaps(total(region.forms[place], values)), seed


def test_no_value_that_a_point_has_is_excluded(cases=range(300)):
    seen = Counter()
    for seed in cases:
        _, prover, points = random_case(seed)
        if not points:
            continue
        region = prover.root(inf, 3)
        for place, ends in enumerate(region.ranges):
            for end in {0.0, 1.0}.intersection(ends):
                is_reached = any(values[place] == end for values in points)
                with suppress(Rejected):
                    Underestimator(region, {}).take(Step("exclude", place, None, [end]))
                seen[is_reached, (place, end) in region.excluded] += 1
        assert not any(v[place].is_zero() for place in region.nonzero for v in points), seed
    assert seen[True, True] == 0 and min(seen[True, False], seen[False, True]) > 20


def test_what_is_called_convex_lies_above_its_tangent_plane(cases=range(600)):
    found = Counter()
    for seed in cases:
        _, prover, points = random_case(seed)
        if len(points) < 3:
            continue
        region, cost = prover.root(inf, 3), prover.forms[prover.cost]
        here = values_at(region, [float(v) for v in points[-1][:VARIABLES]])
        for coordinates in ({}, *logarithmic(region)):
            chains, underestimator = (
                Chains(region, here, coordinates, False),
                Underestimator(region, cost),
            )
            if chains.obstacle(cost) is None:
                found[bool(coordinates)] += bool(chains.follow(underestimator))
                for values in points:
                    assert not total(underestimator.form, values) > values[-1], seed
                if all(v != 0 for v in here):  # and it touches
                    assert not total(underestimator.form, points[-1]) < here[-1] - 1e-6 * (
                        1 + abs(here[-1])
                    )
    assert min(found[False], found[True]) > 20


def test_completing_a_square_never_raises_a_form():
    taken = 0
    for seed in range(300):
        draw, prover, points = random_case(seed)
        keys = [0, 1, 2, ((0, 2.0),), ((1, 2.0),), ((0, 1.0), (1, 1.0)), ((0, 1.0), (2, 2.0))]
        start = {key: arb(number(draw)) for key in keys}
        with suppress(Rejected, Empty):
            underestimator = Underestimator(prover.root(inf, 0), start)
            for node in (0, 1):
                underestimator.take(Step("complete", node))
                taken += 1
                assert not any(total(underestimator.form, v) > total(start, v) for v in points), (
                    seed
                )
    assert taken > 100


def test_a_strict_step_lowers_the_form_at_every_point(cases=range(300)):
    seen = Counter()
    for seed in cases:
        _, prover, points = random_case(seed)
        if not points:
            continue
        region = prover.root(inf, 3)
        for place in range(len(region.nodes)):
            for amount in (1.0, -1.0, 0.0, None):
                underestimator = Underestimator(region, {})
                with suppress(Rejected):
                    underestimator.take(Step("strict", place, amount))
                    assert not any(total(underestimator.form, v) >= 0 for v in points), seed
                seen[underestimator.is_strict] += 1
    assert min(seen[True], seen[False]) > 100


def test_no_tree_of_blind_steps_cuts_off_a_point(cases=range(80)):
    finite = 0
    for seed in cases:
        draw, prover, points = random_case(seed)
        if not points:
            continue
        region, (place, at) = prover.root(inf, 3), (draw.randrange(prover.cost), number(draw))
        steps = [step for step, start, _ in accepted_steps(draw, region, points) if not start]
        steps = [step._replace(amount=step.amount * draw.random()) for step in steps]
        for _ in range(10):
            parts = [draw.sample(steps, min(2, len(steps))) for _ in range(3)]
            boxes = [Box(parts[0], (place, at)), Box(parts[1]), Box(parts[2], None, False)]
            cutoff = draw.choice([inf, float(draw.choice(points)[-1]) + 0.1])
            with suppress(Rejected):
                least = prover.least_cost(Proof(cutoff, 3, boxes))
                finite += least > -inf
                assert not any(values[-1] < least for values in points), seed
    assert finite > 100
