"""One realisation of a scenario: plain numbers and arrays in SI units."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from models.choices import PptRule
from verify.vector import Numeric, Vector


@dataclass(frozen=True, eq=False)
class Network:
    """Everything that problems (12) and (45) take as given. Arrays keep the user's device order."""

    names: tuple[str, ...]
    channel_gain: Vector  # h
    sensing_rate: Vector  # r, bit/s
    cycles_per_bit: Vector  # C
    sensing_energy: Vector  # qˢ, J/bit
    reward_energy: Vector  # qʳ, J/bit
    max_transmit_power: Vector  # p_max, W
    min_cpu_frequency: Vector  # f_min, Hz
    max_cpu_frequency: Vector  # f_max, Hz
    cpu_coefficient: Vector  # ζ

    power_budget: float  # P₀, W
    bandwidth: float  # B, Hz
    noise_density: float  # n₀, W/Hz
    harvest_efficiency: float  # φ
    model_size: float  # s, bit
    required_data: float  # D₀, bit
    source_energy_limit: float | None  # E_max, J a round

    smoothness: float  # L
    strong_convexity: float  # γ
    step_size: float  # δ
    xi: float  # ξ
    global_accuracy: float  # ε₀

    fla_accuracy: float
    ftd_sensing_time: float  # s
    ftd_follows_data: bool  # the preset was derived from D₀, not given
    ppt_rule: PptRule

    @property
    def size(self) -> int:
        return len(self.channel_gain)

    @cached_property
    def global_round_factor(self) -> float:
        """a = 2L²·ln(1/ε₀)/(γ²ξ), so that (10) reads a/(1 − η)."""
        condition = self.smoothness / self.strong_convexity
        return -2 * condition**2 * math.log(self.global_accuracy) / self.xi

    @cached_property
    def local_round_factor(self) -> float:
        """ν = 2/((2 − Lδ)·δ·γ·ln 2), so that (9) reads ν·ln(1/η)."""
        margin = 2 - self.smoothness * self.step_size
        return 2 / (margin * self.step_size * self.strong_convexity * math.log(2))

    @cached_property
    def decoding_order(self) -> NDArray[np.intp]:
        """Devices as NOMA decodes them: strongest first and, of equal gains, the earlier row."""
        return np.argsort(-self.channel_gain, kind="stable")

    def select(self, devices: NDArray[np.intp]) -> "Network":
        """The network of these devices, in this order."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays: dict[str, Numeric] = {
            name: value[devices] for name, value in values.items() if isinstance(value, np.ndarray)
        }
        return replace(self, names=tuple(self.names[n] for n in devices), **arrays)
