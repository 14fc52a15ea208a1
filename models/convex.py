"""Problems (12) and (45) in log coordinates, where they are convex. docs/proof.md shows why.

Each variable is the logarithm of its namesake in the original, except `eta`, which is
w = ln ln(1/η). Each constraint on a device is ln(left side / right side) ≤ 0, so its multiplier
is an elasticity. The network enters through parameters and bounds alone, so that one model, and
one set of derivatives, serves every network of a size.
"""

import math

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import NumericValue, RelationalExpression

from models.allocation import PHASES
from models.choices import Access, Scheme
from models.problem import Problem
from verify.vector import Numeric

_PER_DEVICE = ("data_power", "cycle_energy", "log_cycle_rate", "log_harvest_gain", "log_link_gain")
_SHARED = ("log_nats", "log_power_budget", "log_bandwidth", "log_energy_limit")


def convex_model(
    size: int, access: Access, scheme: Scheme, has_energy_limit: bool
) -> pyo.ConcreteModel:
    """Devices are numbered in decoding order. `load` puts a network in."""
    m = pyo.ConcreteModel("S2FL in log coordinates")
    devices = m.devices = pyo.Set(initialize=range(size))
    for name in _PER_DEVICE:
        m.add_component(name, pyo.Param(devices, mutable=True, initialize=0.0))
    for name in _SHARED:
        m.add_component(name, pyo.Param(mutable=True, initialize=0.0))
    for name in ("eta", *PHASES):
        m.add_component(name, pyo.Var())
    for name in ("beam_power", "transmit_power", "cpu_frequency"):
        m.add_component(name, pyo.Var(devices))
    w, t_h, t_s, t_l, t_c = m.eta, m.harvest_time, m.sensing_time, m.training_time, m.upload_time
    P, p, f = m.beam_power, m.transmit_power, m.cpu_frequency

    # (12a), less the constant ln a. With u = eʷ, 1/(1 − η) = eᵘ/(eᵘ − 1).
    round_time = pyo.exp(t_h) + pyo.exp(t_s) + pyo.exp(t_l) + pyo.exp(t_c)
    m.completion_time = pyo.Objective(
        expr=pyo.log(round_time) + pyo.exp(w) - _log_expm1(pyo.exp(w))
    )

    # (12b)
    def energy(_: object, n: int) -> RelationalExpression:
        spent = (
            m.data_power[n] * pyo.exp(t_s)
            + m.cycle_energy[n] * pyo.exp(w + t_s + 2 * f[n])
            + pyo.exp(p[n] + t_c)
        )
        return pyo.log(spent) - m.log_harvest_gain[n] - t_h - P[n] <= 0

    m.energy = pyo.Constraint(devices, rule=energy)

    # (12c)
    m.training = pyo.Constraint(
        devices, rule=lambda _, n: m.log_cycle_rate[n] + w + t_s - f[n] - t_l <= 0
    )

    if access == "fdma":
        _add_fdma(m, scheme)
    else:
        _add_noma(m)

    # (12h) and (12e) as Σexp ≤ 1, whose Hessian is sparse where that of ln Σexp is dense.
    if scheme != "ppt":
        m.power_budget = pyo.Constraint(
            expr=sum(pyo.exp(P[n] - m.log_power_budget) for n in devices) <= 1
        )
    if has_energy_limit:
        m.source_energy = pyo.Constraint(
            expr=sum(pyo.exp(P[n] + t_h - m.log_energy_limit) for n in devices) <= 1
        )
    return m


def _add_fdma(m: pyo.ConcreteModel, scheme: Scheme) -> None:
    b = m.bandwidth = pyo.Var(m.devices)

    # (12d): ln s̃ ≤ ln τᶜ + ln b + ln softplus(ln(h/n₀) + ln p − ln b)
    def upload(_: object, n: int) -> RelationalExpression:
        efficiency = _log1p(pyo.exp(m.log_link_gain[n] + m.transmit_power[n] - b[n]))
        return m.log_nats - m.upload_time - b[n] - pyo.log(efficiency) <= 0

    m.upload = pyo.Constraint(m.devices, rule=upload)
    # (12i)
    if scheme != "eba":
        m.bandwidth_budget = pyo.Constraint(
            expr=sum(pyo.exp(b[n] - m.log_bandwidth) for n in m.devices) <= 1
        )


def _add_noma(m: pyo.ConcreteModel) -> None:
    # y = ln((n₀B + interference)/(n₀B)), bounded from below one device at a time.
    all_but_last = range(len(m.devices) - 1)
    m.disturbance = pyo.Var(all_but_last)
    y = [*m.disturbance.values(), 0.0]
    signal = [m.log_link_gain[n] - m.log_bandwidth + m.transmit_power[n] for n in m.devices]
    m.running_sum = pyo.Constraint(
        all_but_last,
        rule=lambda _, n: pyo.log(pyo.exp(y[n + 1]) + pyo.exp(signal[n + 1])) - y[n] <= 0,
    )
    # (45b): the ratio of signal to disturbance is at least exp(ŝ/τᶜ) − 1.
    m.needed = pyo.Expression(
        expr=_log_expm1(pyo.exp(m.log_nats - m.log_bandwidth - m.upload_time))
    )
    m.upload = pyo.Constraint(m.devices, rule=lambda _, n: m.needed + y[n] - signal[n] <= 0)


def _log1p(x: NumericValue) -> NumericValue:
    """ln(1 + x) by an identity that loses no digits on weak links; Pyomo has no log1p."""
    return 2 * pyo.asinh(x / (2 * pyo.sqrt(1 + x)))


def _log_expm1(x: NumericValue) -> NumericValue:
    """ln(eˣ − 1), likewise."""
    return x / 2 + pyo.log(2 * pyo.sinh(x / 2))


def load(m: pyo.ConcreteModel, problem: Problem) -> None:
    """Set the parameters, and the bounds: (12f), (12g), (12j) and what the scheme fixes."""
    net, order = problem.network, problem.network.decoding_order
    cycle_rate = net.local_round_factor * net.cycles_per_bit * net.sensing_rate
    per_device = {
        "data_power": (net.reward_energy + net.sensing_energy) * net.sensing_rate,
        "cycle_energy": net.cpu_coefficient * cycle_rate,
        "log_cycle_rate": np.log(cycle_rate),
        "log_harvest_gain": np.log(net.harvest_efficiency * net.channel_gain),
        "log_link_gain": np.log(net.channel_gain / net.noise_density),
    }
    for name, values in per_device.items():
        m.component(name).store_values(dict(enumerate(values[order].tolist())), check=False)
    m.log_nats = math.log(net.model_size * math.log(2))
    m.log_power_budget = math.log(net.power_budget)
    m.log_bandwidth = math.log(net.bandwidth)
    # A hair inside E_max, the one limit that lengthening a phase cannot mend afterwards.
    m.log_energy_limit = math.log(net.source_energy_limit or 1.0) - 1e-12

    bounds: dict[str, tuple[Numeric, Numeric]] = {
        "sensing_time": (math.log(net.required_data / net.sensing_rate.min()), np.inf),
        "transmit_power": (np.full(net.size, -np.inf), np.log(net.max_transmit_power)),
        "cpu_frequency": (np.log(net.min_cpu_frequency), np.log(net.max_cpu_frequency)),
    }
    # Equal bounds rather than Var.fix, so that a fixed variable keeps its multiplier.
    for name, value in problem.fixed.items():
        bounds[name] = (np.log(-np.log(value) if name == "eta" else value),) * 2
    for name, sides in bounds.items():
        lower, upper = (side[order].tolist() if np.ndim(side) else [float(side)] for side in sides)
        for variable, low, high in zip(m.component(name).values(), lower, upper, strict=True):
            variable.bounds = (low, high)
