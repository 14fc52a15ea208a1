import casadi as ca
import pyomo.core as pyo
import pytest

from verify.errors import InputError
from verify.solver.translate import Translator


@pytest.fixture
def model():
    model = pyo.ConcreteModel()
    model.x, model.held = pyo.Var(initialize=0.5), pyo.Var(initialize=-2)
    model.held.fix()
    model.whole = pyo.Var(domain=pyo.Integers)
    model.unset = pyo.Param(mutable=True)
    model.outside = pyo.ExternalFunction(lambda x: x)
    model.named = pyo.Expression(expr=pyo.exp(model.x))
    model.row = pyo.Constraint(expr=model.x <= 1)
    return model


def value_of(expression, model):
    translator = Translator()
    result = translator.translate(expression, model.row)
    return float(ca.Function("f", translator.variable_symbols, [result])(model.x.value))


@pytest.mark.parametrize(
    "write",
    [
        lambda m: -(m.x**m.x) / (1 + 2**m.x) + m.named * m.named,
        lambda m: abs(m.held) * m.x + m.held**2,
        lambda m: pyo.Expr_if(m.held <= 0, m.x**2, m.x) + 1,
        lambda m: sum(pyo.sin(i * m.x) for i in range(1200)),
    ],
)
def test_the_value_is_pyomo_s(model, write):
    assert value_of(write(model), model) == pytest.approx(pyo.value(write(model)))


def test_a_recurrence_is_walked_once(model):
    expression, expected = model.x, 0.5
    for _ in range(200):
        expression, expected = 2.5 * expression * (1 - expression), 2.5 * expected * (1 - expected)
    assert value_of(expression, model) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda m: abs(m.x), "row: abs is not smooth"),
        (lambda m: pyo.Expr_if(m.x <= 0, m.x, 0), "row: Expr_if is not smooth"),
        (lambda m: m.outside(m.x), "row: .* is an external function"),
        (lambda m: m.whole, "whole: the variable is not continuous"),
        (lambda m: m.unset * m.x, "row: .*unset has no value"),
        (lambda m: pyo.log(m.held) * m.x, "row: a constant part"),
        (lambda m: m.held**0.5 * m.x, "row: a constant part"),
    ],
)
def test_refusals_name_the_component(model, write, message):
    with pytest.raises(InputError, match=message):
        value_of(write(model), model)
