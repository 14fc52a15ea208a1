"""A point of problem (12) or (45)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Final, NotRequired, TypedDict

import numpy as np

from verify.vector import Numeric, Vector

PHASES: Final = ("harvest_time", "sensing_time", "training_time", "upload_time")
PER_DEVICE: Final = ("beam_power", "transmit_power", "cpu_frequency", "bandwidth")


class AllocationRecord(TypedDict):
    """An `Allocation` as JSON holds it."""

    eta: float
    harvest_time: float
    sensing_time: float
    training_time: float
    upload_time: float
    beam_power: list[float]
    transmit_power: list[float]
    cpu_frequency: list[float]
    bandwidth: NotRequired[list[float]]


@dataclass(frozen=True, eq=False)
class Allocation:
    """SI units, arrays in device order. Nothing here promises that the point is feasible."""

    eta: float  # η
    harvest_time: float  # τʰ
    sensing_time: float  # τˢ
    training_time: float  # τˡ
    upload_time: float  # τᶜ
    beam_power: Vector  # P
    transmit_power: Vector  # p
    cpu_frequency: Vector  # f
    bandwidth: Vector | None = None  # b, under FDMA only

    @staticmethod
    def of(values: Mapping[str, Numeric]) -> "Allocation":
        """From what `variables` or `to_json` gives."""
        plain: dict[str, Numeric] = {
            name: np.array(value, dtype=float) if name in PER_DEVICE else float(value)
            for name, value in values.items()
        }
        return Allocation(**plain)

    @property
    def round_time(self) -> float:
        return self.harvest_time + self.sensing_time + self.training_time + self.upload_time

    @property
    def is_interior(self) -> bool:
        """Whether every value is finite and positive and η < 1, as at any feasible point."""
        values = np.hstack(list(self.variables().values()))
        return bool(0 < values.min() <= values.max() < np.inf and self.eta < 1)

    def variables(self) -> dict[str, Numeric]:
        """Each variable that the point has, by name: a float or an array."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def to_json(self) -> AllocationRecord:
        record = AllocationRecord(
            eta=float(self.eta),
            harvest_time=float(self.harvest_time),
            sensing_time=float(self.sensing_time),
            training_time=float(self.training_time),
            upload_time=float(self.upload_time),
            beam_power=self.beam_power.tolist(),
            transmit_power=self.transmit_power.tolist(),
            cpu_frequency=self.cpu_frequency.tolist(),
        )
        if self.bandwidth is not None:
            record["bandwidth"] = self.bandwidth.tolist()
        return record
