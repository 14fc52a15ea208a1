"""From a scenario to a network: the given devices, or a seeded draw as in section V-A."""

import math
import numbers
from fractions import Fraction

import numpy as np

from models.inputs.devices import DRAWABLE, HARDWARE, MEASURED, Device
from models.inputs.scenario import Scenario
from models.inputs.streams import Streams
from models.network import Network
from verify.errors import InputError
from verify.vector import Numeric, Vector

_SHARED = (
    "power_budget", "bandwidth", "noise_density", "harvest_efficiency", "model_size",
    "required_data", "source_energy_limit", "smoothness", "strong_convexity", "step_size", "xi",
    "global_accuracy", "fla_accuracy", "ppt_rule",
)  # fmt: skip
# A preset this little short of D₀/r is that quotient, rounded when it was written down.
_PRESET_ROUNDING = 1e-12


def draw_network(scenario: Scenario, seed: int = 0, draw: int = 0) -> Network:
    """Draw number `draw` of the scenario, which depends on no other draw.

    Draws are paired across scenarios: more devices or antennas leave the earlier ones as they
    were, and no other setting changes a random number.
    """
    for name, number in (("seed", seed), ("draw", draw)):
        if isinstance(number, bool) or not isinstance(number, numbers.Integral) or number < 0:
            raise InputError(f"{name}: {number!r} is not possible. Give a whole number from 0.")
    devices: dict[str, Numeric] = (
        _given(scenario, scenario.device) if scenario.device else _drawn(scenario, seed, draw)
    )
    return Network(
        **devices,
        **{key: getattr(scenario, key) for key in _SHARED},
        ftd_sensing_time=_preset_sensing_time(scenario, float(devices["sensing_rate"].min())),
        ftd_follows_data=scenario.ftd_sensing_time is None,
    )


def _given(scenario: Scenario, devices: tuple[Device, ...]) -> dict[str, Numeric]:
    columns = {key: [getattr(device, key) for device in devices] for key in MEASURED}
    for key in HARDWARE:
        columns[key] = [getattr(device, key) or getattr(scenario, key) for device in devices]
    names = tuple(device.name or str(number) for number, device in enumerate(devices, 1))
    return {"names": names} | {key: np.array(column) for key, column in columns.items()}


def _drawn(scenario: Scenario, seed: int, draw: int) -> dict[str, Numeric]:
    size = scenario.devices
    streams = Streams(seed, draw)
    columns = {
        key: streams.uniform(key, getattr(scenario, f"{key}_range"), size)
        for key in ("distance", *DRAWABLE)
    }
    # A stream an antenna, read device by device, is what keeps both counts paired.
    normals = [streams.of("fading", k).standard_normal((size, 2)) for k in range(scenario.antennas)]
    columns["channel_gain"] = _channel_gain(scenario, columns.pop("distance"), np.array(normals))
    columns |= {key: np.full(size, getattr(scenario, key)) for key in HARDWARE}
    return {"names": tuple(str(number + 1) for number in range(size))} | columns


def _channel_gain(scenario: Scenario, distance: Vector, normals: Vector) -> Vector:
    """h = ‖g‖², with g = √(K·ḡ/(K + 1))·g_LoS + √(ḡ/(K + 1))·g_NLoS and g_NLoS ~ CN(0, I).

    The scattered part is circularly symmetric, so the phases of g_LoS may as well be zero.
    """
    factor = scenario.rician_factor
    mean_gain = scenario.reference_gain * distance**-scenario.path_loss_exponent
    direct_power = factor / scenario.antennas if scenario.line_of_sight == "unit-norm" else factor
    real = math.sqrt(direct_power) + normals[..., 0] / math.sqrt(2)
    imaginary = normals[..., 1] / math.sqrt(2)
    # A running sum adds the antennas in the same order for any number of devices; sum() does not.
    return mean_gain / (factor + 1) * np.cumsum(real**2 + imaginary**2, axis=0)[-1]


def _preset_sensing_time(scenario: Scenario, slowest_rate: float) -> float:
    """FTD's τˢ. Rounding alone must never make it too short for (12f), r·τˢ ≥ D₀."""
    preset = scenario.ftd_sensing_time
    if preset is None:
        rate = min(slowest_rate, scenario.sensing_rate_range[0])
        return _quotient_rounded_up(scenario.required_data, rate)
    needed = _quotient_rounded_up(scenario.required_data, slowest_rate)
    return needed if needed * (1 - _PRESET_ROUNDING) <= preset < needed else preset


def _quotient_rounded_up(data: float, rate: float) -> float:
    time = data / rate
    return time if Fraction(time) * Fraction(rate) >= data else math.nextafter(time, math.inf)
