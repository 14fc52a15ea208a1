"""Weighted sum-rate power control for four links that share one band.

    maximise    Σᵢ wᵢ·log₂(1 + Gᵢᵢ·pᵢ / (noise + Σⱼ≠ᵢ Gᵢⱼ·pⱼ))
    subject to  0 ≤ pᵢ ≤ 0.1 W, Σ pᵢ ≤ 0.18 W

Interference makes it nonconvex: there is a local optimum for several choices of links to silence.
The gains are made up.

    python -m verify nlp examples/sum_rate.py --point examples/sum_rate_point.json
"""

import math

import pyomo.environ as pyo

# GAIN[i][j] is from transmitter j to receiver i.
GAIN = [
    [4.0e-9, 1.1e-9, 0.5e-10, 6.0e-10],
    [9.0e-10, 3.2e-9, 7.0e-10, 0.4e-10],
    [0.6e-10, 8.0e-10, 2.6e-9, 1.2e-9],
    [7.0e-10, 0.3e-10, 1.0e-9, 3.5e-9],
]
WEIGHT = [1.0, 1.2, 1.1, 0.9]
NOISE = 1e-12  # W
MAX_POWER, BUDGET = 0.1, 0.18  # W


def build() -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    links = range(len(WEIGHT))
    power = model.power = pyo.Var(links, bounds=(0, MAX_POWER))

    def rate(_: pyo.ConcreteModel, i: int) -> pyo.Expression:
        interference = sum(GAIN[i][j] * power[j] for j in links if j != i)
        return pyo.log(1 + GAIN[i][i] * power[i] / (NOISE + interference)) / math.log(2)

    model.rate = pyo.Expression(links, rule=rate)  # bit/s/Hz
    model.budget = pyo.Constraint(expr=sum(power[i] for i in links) <= BUDGET)
    model.sum_rate = pyo.Objective(
        expr=sum(WEIGHT[i] * model.rate[i] for i in links), sense=pyo.maximize
    )
    return model


model = build()
