"""A reduction loses no feasible point, and adds none that is better than what it stands for."""

import math
import random

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.verify.nlp.inputs.values import values
from verify.nlp import check_point
from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.inputs.loading import load
from verify.nlp.model.model import Constraint, Model, Objective, Variable
from verify.nlp.model.tape import Tape
from verify.nlp.reductions import kinks
from verify.nlp.reductions.chain import Chain
from verify.nlp.reductions.kinks import Kinks

BOUNDS = [(0.0, 3.0), (0.5, 2.0), (-3.0, -0.5), (-2.0, 2.0), (0.0, math.inf), (-math.inf, 0.0)]
SLACK = 1e-9  # for the rounding of plain values


def random_expression(draw, tape, depth):
    if depth == 0:
        return draw.choice([*tape.variable_nodes, *tape.variable_nodes, draw.uniform(-2, 2)])
    a, b = (random_expression(draw, tape, draw.randrange(depth)) for _ in range(2))
    deep = random_expression(draw, tape, depth - 1)
    match draw.choice(["max", "min", "max", "min", "abs", "sum", "product", "pow", "f", "if"]):
        case "abs":
            return tape.apply("abs", [deep])
        case "sum":
            return tape.combine([(draw.uniform(-2, 2), deep), (draw.uniform(-2, 2), a)])
        case "pow":
            return tape.apply("pow", [deep, draw.choice([2.0, 2.0, 3.0, 0.5, -1.0, -2.0])])
        case "f":
            return tape.apply(draw.choice(["log", "tanh", "cosh", "acos", "acosh", "sin"]), [deep])
        case "if":
            return tape.compare(a, "<=", 0.0)(deep, b)
        case operation:
            return tape.apply(operation, [deep, a])


def random_model(draw):
    tape = Tape()
    variables = tuple(Variable(f"x{tape.variable()}", *draw.choice(BOUNDS)) for _ in range(2))
    cost, body = (tape.node(random_expression(draw, tape, depth)) for depth in (4, 3))
    limits = draw.choice([(-math.inf, 1.0), (0.5, math.inf), (-1.0, 2.0)])
    rows = (Constraint("row", body, *limits),) if draw.random() < 0.5 else ()
    return Model(tape, variables, Objective("cost", cost, draw.choice([1.0, -1.0])), rows)


def plain(model, x):
    return values(model, dict(zip(range(len(x)), x.tolist(), strict=True)))


def by_column(model):
    """New variables may share a name, so each is named by its column."""
    variables = tuple(v._replace(name=column) for column, v in enumerate(model.variables))
    return Model(model.tape, variables, model.objective, model.constraints)


def cost_if_feasible(model, x):
    objective, *bodies = plain(model, x)
    limited = zip((*model.variables, *model.constraints), (*x, *bodies), strict=True)
    for limits, value in limited:
        is_added = str(limits.name).startswith(("abs in", "max in"))  # its terms may be huge
        room = SLACK * (1 + abs(x).max()) if is_added else SLACK
        if not limits.lower - room <= value <= limits.upper + room:
            return None
    return None if math.isnan(objective) else model.objective.sense * objective


def raised(draw, model, source, x):
    """With new variables above their candidates by random amounts, as far as their bounds allow."""
    x = x.copy()
    rows = model.constraints[len(source.constraints) :]
    for column in range(len(source.variables), len(x)):
        node = model.tape.variable_nodes[column]
        excesses = plain(model, x)[1 + len(source.constraints) :]
        own = [model.tape.nodes[row.body].arguments[-1] == node for row in rows]
        least = x[column] + max(np.array(excesses)[own])
        x[column] = min(least + draw.choice([0, 0.3, 3, 30]), model.variables[column].upper)
    return x


def faults_on_random_models(count):
    draw = random.Random(0)
    faults, tried = set(), 0
    for _ in range(count):
        source = by_column(random_model(draw))
        reduction = Kinks(source)
        model = by_column(reduction.model)
        for _ in range(6 if reduction.model is not source else 0):
            x = np.array(
                [draw.uniform(max(v.lower, -4), min(v.upper, 4)) for v in source.variables]
            )
            cost = cost_if_feasible(source, x)
            lifted = reduction.forward(x)
            assert np.array_equal(reduction.back(lifted), x)
            if cost is not None and cost_if_feasible(model, lifted) != pytest.approx(
                cost, rel=SLACK, abs=SLACK
            ):
                faults.add("a point is lost")
            other = cost_if_feasible(model, raised(draw, model, source, lifted))
            if other is not None:
                tried += 1
                if cost is None or other < cost - SLACK * (1 + abs(cost)):
                    faults.add("a point is gained")
    assert tried > count / 2
    return faults


def test_restating_random_nested_kinks_loses_no_point_and_gains_none():
    assert not faults_on_random_models(300)


def test_new_variables_without_their_bounds_gain_points(monkeypatch):
    bounds_of = kinks._restatable
    monkeypatch.setattr(kinks, "_restatable", lambda m: dict.fromkeys(bounds_of(m), math.inf))
    assert faults_on_random_models(300) == {"a point is gained"}


def test_the_square_of_a_minimum_is_judged_as_written(build):
    """With t ≤ min(x, 3) alone, t² could grow without limit as t falls below zero."""
    model = build(
        lambda x: pyo.Expr_if(x <= 3, x, 3) ** 2 - 5 * x, 1, bounds=(0, 8), sense=pyo.maximize
    )
    verdicts = [check_point(model, {"x": [x]})["verdict"] for x in (0, 1, 3)]
    assert verdicts == ["locally-optimal", "not-locally-optimal", "locally-optimal"]


def test_a_new_variable_is_bounded_only_where_it_must_be(build):
    model = load(build(lambda x, y: abs(x - 1) ** 2 - pyo.sqrt(5 - abs(y)), 2, bounds=(-2, 2)))
    assert [variable.upper for variable in Kinks(model).model.variables[2:]] == [math.inf, 2.0]


def test_a_kink_in_a_branch_does_not_impose_its_domain_on_the_other_branch(build):
    model = build(lambda x: pyo.Expr_if(x <= 0, (x + 1) ** 2, abs(pyo.log(x)) + 2), 1)
    problem = StandardForm(load(model))
    assert problem.at(problem.lifted(np.array([-1.0]))).is_defined


class Affine:
    def __init__(self, factor, shift):
        self.model = object()
        self.forward = lambda x: factor * x + shift
        self.back = lambda y: (y - shift) / factor


def test_a_chain_goes_back_in_the_reverse_order_and_is_not_changed_by_a_longer_one():
    first, second = Affine(2, 0), Affine(1, 3)
    short = Chain(given=object()).then(first)
    long = short.then(second)
    assert (long.model, long.forward(1.0), long.back(5.0)) == (second.model, 5.0, 1.0)
    assert (short.model, short.forward(1.0)) == (first.model, 2.0)
