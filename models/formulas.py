"""The system model of section II in NumPy, for building points. The judge does not use it."""

import math
from dataclasses import replace

import numpy as np

from models.allocation import Allocation
from models.network import Network
from models.problem import Problem
from verify.vector import Numeric, Vector

# Keeps a mended point feasible in exact arithmetic, whatever the rounding of these formulas.
_MARGIN = 1 + 5e-14


def completion_time(network: Network, point: Allocation) -> float:
    """(11): a/(1 − η) rounds."""
    return network.global_round_factor / (1 - point.eta) * point.round_time


def training_cycles(network: Network, eta: float, sensing_time: float) -> Vector:
    """ν·ln(1/η)·C·r·τˢ, from (9)."""
    local_rounds = -network.local_round_factor * math.log(eta)
    return local_rounds * sensing_time * network.cycles_per_bit * network.sensing_rate


def data_energy(network: Network, sensing_time: float) -> Vector:
    """Eʳ + Eˢ = (qʳ + qˢ)·r·τˢ, with (4)."""
    return (network.reward_energy + network.sensing_energy) * network.sensing_rate * sensing_time


def training_energy(network: Network, point: Allocation) -> Vector:
    """(5)"""
    cycles = training_cycles(network, point.eta, point.sensing_time)
    return network.cpu_coefficient * cycles * point.cpu_frequency**2


def source_share(network: Network, energy: Vector) -> Vector:
    """What the source must beam, τʰ·P, for each device to harvest `energy`: (2) solved for it."""
    return energy / (network.harvest_efficiency * network.channel_gain)


def source_energy(point: Allocation) -> float:
    """The left side of (12e)."""
    return point.harvest_time * float(point.beam_power.sum())


def noise_and_interference(network: Network, point: Allocation) -> Vector:
    """The denominator of (7) under FDMA, and of (44) under NOMA."""
    if point.bandwidth is not None:
        return network.noise_density * point.bandwidth
    weakest_first = network.decoding_order[::-1]
    received = (network.channel_gain * point.transmit_power)[weakest_first]
    interference = np.zeros(network.size)
    interference[weakest_first[1:]] = np.cumsum(received[:-1])
    return network.noise_density * network.bandwidth + interference


def signal_to_noise(network: Network, point: Allocation) -> Vector:
    return network.channel_gain * point.transmit_power / noise_and_interference(network, point)


def upload_times(network: Network, point: Allocation) -> Vector:
    """s/R, with the rate (7) or (44)."""
    band = network.bandwidth if point.bandwidth is None else point.bandwidth
    return network.model_size * math.log(2) / (band * np.log1p(signal_to_noise(network, point)))


def mend(problem: Problem, point: Allocation, *, rebalance: bool = False) -> Allocation:
    """Make a positive point meet every constraint but E_max: clip it, then lengthen short phases.

    With `rebalance`, the beams are shared as needed and every phase is as short as it can be.
    """
    network, fixed = problem.network, problem.fixed
    sensing_time = network.required_data / float(network.sensing_rate.min()) * _MARGIN

    def at_least(given: float, needed: float) -> float:
        return float(needed if rebalance else max(given, needed))

    clipped: dict[str, Numeric] = {
        "sensing_time": at_least(point.sensing_time, sensing_time),
        "beam_power": _within(point.beam_power, network.power_budget),
        "transmit_power": np.minimum(point.transmit_power, network.max_transmit_power),
        "cpu_frequency": np.clip(
            point.cpu_frequency, network.min_cpu_frequency, network.max_cpu_frequency
        ),
        "bandwidth": None
        if point.bandwidth is None
        else _within(point.bandwidth, network.bandwidth),
    }
    point = replace(point, **clipped | fixed)
    cycles = training_cycles(network, point.eta, point.sensing_time)
    upload_time = at_least(point.upload_time, upload_times(network, point).max() * _MARGIN)
    spent = data_energy(network, point.sensing_time) + training_energy(network, point)
    beamed = source_share(network, spent + point.transmit_power * upload_time)
    beam_power = point.beam_power
    if rebalance and "beam_power" not in fixed:
        beam_power = beamed * (network.power_budget / (beamed.sum() * _MARGIN))
    return replace(
        point,
        beam_power=beam_power,
        harvest_time=at_least(point.harvest_time, (beamed / beam_power).max() * _MARGIN),
        training_time=at_least(point.training_time, (cycles / point.cpu_frequency).max() * _MARGIN),
        upload_time=upload_time,
    )


def _within(shares: Vector, budget: float) -> Vector:
    return shares * min(1.0, budget / (float(shares.sum()) * _MARGIN))
