"""The certificate's format. A malformed one is bad input; `recheck` rejects a false one."""

import hashlib
import json
import math
from collections.abc import Mapping
from typing import Final, Literal, NotRequired, TypedDict

from models.choices import Access, BlockingKey, PptRule, Scheme
from verify.errors import InputError
from verify.files.text import Parsed, check_format
from verify.limits import MAX_DEVICES

Resource = Literal[
    "power_budget",
    "bandwidth",
    "max_transmit_power",
    "source_energy_limit",
    "required_data",
    "model_size",
]
Sensitivity = dict[Resource, float]  # per cent of time gained for a change of one per cent


# The digest takes the numbers in the order in which the next two classes declare them.
class _DeviceNumbers(TypedDict):
    channel_gain: float
    sensing_rate: float
    cycles_per_bit: float
    sensing_energy: float
    reward_energy: float
    max_transmit_power: float
    min_cpu_frequency: float
    max_cpu_frequency: float
    cpu_coefficient: float


class _NetworkNumbers(TypedDict):
    power_budget: float
    bandwidth: float
    noise_density: float
    harvest_efficiency: float
    model_size: float
    required_data: float
    source_energy_limit: float | None
    smoothness: float
    strong_convexity: float
    step_size: float
    xi: float
    global_accuracy: float
    fla_accuracy: float
    ftd_sensing_time: float


class CertifiedDevice(_DeviceNumbers):
    name: str


class CertifiedNetwork(_NetworkNumbers):
    """In SI units and with the keys of a scenario, so it can be run again as one."""

    ppt_rule: PptRule
    device: list[CertifiedDevice]


class CertifiedPoint(TypedDict):
    """An allocation's keys, stated again because models/allocation.py loads NumPy."""

    eta: float
    harvest_time: float
    sensing_time: float
    training_time: float
    upload_time: float
    beam_power: list[float]
    transmit_power: list[float]
    cpu_frequency: list[float]
    bandwidth: NotRequired[list[float]]


class Multipliers(TypedDict):
    energy: list[float]
    training: list[float]
    upload: list[float]
    power_budget: float
    bandwidth_budget: float
    source_energy: float


class Header(TypedDict):
    format: int
    status: Literal["solved", "infeasible"]
    access: Access
    scheme: Scheme


class Subject(TypedDict):
    digest: str
    network: CertifiedNetwork


class Certificate(Header, Subject, total=False):
    """What `certify` returns."""

    # If solved:
    lower_bound: float
    upper_bound: float
    point: CertifiedPoint
    multipliers: Multipliers
    # If infeasible:
    limit: BlockingKey
    least_limit: float
    # For the reader; the proof uses none of these.
    ipopt: str
    sensitivity: Sensitivity
    seed: int
    draw: int
    assumptions: list[str]


DEVICE_KEYS = tuple(_DeviceNumbers.__annotations__)
NETWORK_KEYS = tuple(_NetworkNumbers.__annotations__)
SHARED_MULTIPLIERS: Final = ("power_budget", "bandwidth_budget", "source_energy")
DEVICE_MULTIPLIERS: Final = ("energy", "training", "upload")
_POINT_NUMBERS = ("eta", "harvest_time", "sensing_time", "training_time", "upload_time")


def numbers(network: CertifiedNetwork) -> list[tuple[str, float]]:
    """Every number of the network with its key, in a fixed order."""

    def of(entry: Mapping[str, object], keys: tuple[str, ...]) -> list[tuple[str, float]]:
        return [(key, value) for key in keys if isinstance(value := entry[key], int | float)]

    per_device = [pair for device in network["device"] for pair in of(device, DEVICE_KEYS)]
    return of(network, NETWORK_KEYS) + per_device


def digest(network: CertifiedNetwork, access: str, scheme: str) -> str:
    """Names the problem, so that even a change which leaves the bounds true is noticed."""
    content = [access, scheme, network["ppt_rule"], [float(v) for _, v in numbers(network)]]
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def validated(certificate: Parsed, source: str) -> Certificate:
    """Check the shape and the types of everything that the proof reads."""
    top = _Section(certificate, source, "")
    top.numbers("format")
    check_format(certificate, source)
    network = top.section("network")
    access = top.choice("access", "fdma", "noma")
    top.choice("scheme", "s2fl", "ftd", "fla", "ppt", *(["eba"] if access == "fdma" else []))
    network.choice("ppt_rule", "inverse-gain", "gain", "equal")
    has_limit = network.get("source_energy_limit") is not None
    network.numbers(*(key for key in NETWORK_KEYS if has_limit or key != "source_energy_limit"))
    devices = network.get("device")
    if not isinstance(devices, list) or not 1 <= len(devices) <= MAX_DEVICES:
        raise network.error("device", f"must list from 1 to {MAX_DEVICES:,} devices")
    for row, device in enumerate(devices, 1):
        _Section(device, source, f"network.device[{row}].").numbers(*DEVICE_KEYS)

    if top.choice("status", "solved", "infeasible") == "infeasible":
        top.choice("limit", "source_energy_limit", "ftd_sensing_time")
        top.numbers("least_limit")
        return certificate
    top.numbers("lower_bound", "upper_bound")
    point, multipliers = top.section("point"), top.section("multipliers")
    point.numbers(*_POINT_NUMBERS)
    point.lists(len(devices), "beam_power", "transmit_power", "cpu_frequency")
    if access == "fdma":
        point.lists(len(devices), "bandwidth")
    multipliers.numbers(*SHARED_MULTIPLIERS)
    multipliers.lists(len(devices), *DEVICE_MULTIPLIERS)
    return certificate


class _Section:
    def __init__(self, content: object, source: str, path: str) -> None:
        self._source, self._path = source, path
        if not isinstance(content, dict):
            raise self.error("", "must be a JSON object")
        self._content: dict[str, object] = content

    def error(self, key: str, fault: str) -> InputError:
        field = (self._path + key).rstrip(".") or "the file"
        return InputError(f"{self._source}: {field} {fault}. Use the file as certify wrote it.")

    def get(self, key: str) -> object:
        if key not in self._content:
            raise self.error(key, "is missing, so this is not a whole certificate")
        return self._content[key]

    def section(self, key: str) -> "_Section":
        return _Section(self.get(key), self._source, f"{self._path}{key}.")

    def choice(self, key: str, *choices: str) -> str:
        if self.get(key) not in choices:
            raise self.error(key, f"must be one of {', '.join(choices)}")
        return str(self.get(key))

    def numbers(self, *keys: str) -> None:
        for key in keys:
            if not _is_number(self.get(key)):
                raise self.error(key, "must be a finite number")

    def lists(self, length: int, *keys: str) -> None:
        for key in keys:
            values = self.get(key)
            if not (isinstance(values, list) and len(values) == length):
                raise self.error(key, f"must list {length} numbers, one a device")
            for row, value in enumerate(values, 1):
                if not _is_number(value):
                    raise self.error(f"{key}[{row}]", "must be a finite number")


def _is_number(value: object) -> bool:
    return (type(value) is int and abs(value) < 1e300) or (
        isinstance(value, float) and math.isfinite(value)
    )
