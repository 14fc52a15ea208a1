"""Seeded scenarios far outside the paper's setting, for the benchmark and for property tests."""

import warnings
from dataclasses import replace

import numpy as np

from models.choices import ACCESSES, SCHEMES, exists
from models.feasibility import energy_threshold
from models.inputs.scenario import Scenario
from verify.errors import InputWarning
from verify.paper.runs.case import Case


def wild_case(number: int, most_devices: int = 100) -> Case:
    generator = np.random.default_rng([number, most_devices])

    def decades(low: float, high: float) -> float:
        return float(10 ** generator.uniform(low, high))

    def sometimes(share: float) -> bool:
        return bool(generator.random() < share)

    size = min(most_devices, int(decades(0, np.log10(most_devices + 1))))
    best_gain = decades(-6, -2)
    gain_spread = 0 if sometimes(0.15) else generator.uniform(0, 3)
    power_limit, has_mixed_hardware = decades(-4, 0), sometimes(0.3)
    slowest = decades(7, 9)
    fastest = slowest if sometimes(0.15) else slowest * decades(0, 2)
    devices = [
        {
            "channel_gain": best_gain * decades(-gain_spread, 0),
            "sensing_rate": decades(5.5, 7),
            "cycles_per_bit": decades(0.5, 2),
            "sensing_energy": decades(-13, -10),
            "reward_energy": decades(-13, -10),
            "max_transmit_power": power_limit * (decades(-2, 0) if has_mixed_hardware else 1),
        }
        for _ in range(size)
    ]
    settings = {
        "device": devices,
        "power_budget": decades(-1, 3),
        "bandwidth": decades(4, 8),
        "noise_density": decades(-20, -14),
        "model_size": decades(3, 7),
        "required_data": decades(3, 7),
        "min_cpu_frequency": slowest,
        "max_cpu_frequency": fastest,
    }
    access = ACCESSES[generator.integers(len(ACCESSES))]
    scheme = "s2fl" if sometimes(0.5) else SCHEMES[generator.integers(len(SCHEMES))]
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        case = Case(
            Scenario().updated(settings),
            number,
            0,
            access,
            scheme if exists(access, scheme) else "s2fl",
        )
        if sometimes(0.35):
            # From a tenth of a per cent above the threshold to eleven times it, or below it.
            factor = 1 / (1 + decades(-3, 0)) if sometimes(0.15) else 1 + decades(-3, 1)
            limit = factor * energy_threshold(case.problem())
            case = replace(case, scenario=case.scenario.updated({"source_energy_limit": limit}))
    return case
