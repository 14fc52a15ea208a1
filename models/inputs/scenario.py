"""A scenario: every setting, validated and in SI units. The defaults are section V-A's."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from models.choices import PptRule
from models.inputs import fields
from models.inputs.devices import DRAWABLE, UNITS, Device, parse_devices
from models.inputs.fields import Choice, Count, OptionalLimit, Quantity, Range, Share
from models.inputs.slips import WrittenValue, warn_of_slips
from models.inputs.streams import Streams
from verify.errors import InputError
from verify.files.text import Parsed, warn
from verify.files.units import si_symbol, to_si
from verify.limits import MAX_ANTENNAS, MAX_DEVICES

LineOfSight = Literal["unit-norm", "unit-modulus"]
Ends = tuple[float, float]

_PPT_RULES = Choice(get_args(PptRule), {"1/h": "inverse-gain", "h": "gain"})
# sensing_rate_range is not among them: it also sets FTD's preset.
_ONLY_FOR_DRAWS = (
    "antennas", "rician_factor", "line_of_sight", "reference_gain", "path_loss_exponent",
    "distance_range", "cycles_per_bit_range", "sensing_energy_range", "reward_energy_range",
)  # fmt: skip
ScenarioRecord = dict[str, Parsed]  # pydantic's dump of the fields that `Scenario` declares


class Scenario(BaseModel):
    """`Scenario()` is the paper's setting; `Scenario(bandwidth="1 MHz")` changes one value."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    devices: Annotated[int, Count(MAX_DEVICES)] = 10  # N
    antennas: Annotated[int, Count(MAX_ANTENNAS)] = 4  # Nₐ
    power_budget: Annotated[float, Quantity("W")] = to_si("42 dBm", "W")  # P₀
    max_transmit_power: Annotated[float, Quantity("W")] = 0.01  # p_max
    bandwidth: Annotated[float, Quantity("Hz")] = 500e3  # B
    noise_density: Annotated[float, Quantity("W/Hz")] = 1e-14  # n₀
    min_cpu_frequency: Annotated[float, Quantity("Hz")] = 0.1e9  # f_min
    max_cpu_frequency: Annotated[float, Quantity("Hz")] = 2e9  # f_max
    cpu_coefficient: Annotated[float, Quantity()] = 1e-28  # ζ
    harvest_efficiency: Annotated[float, Share(whole=True)] = 0.9  # φ
    model_size: Annotated[float, Quantity("bit")] = 28.1e3  # s
    required_data: Annotated[float, Quantity("bit")] = 100e3  # D₀

    reference_gain: Annotated[float, Quantity("ratio")] = 5e-4  # ḡ at 1 m
    path_loss_exponent: Annotated[float, Quantity()] = 2.0
    distance_range: Annotated[Ends, Range("m")] = (1.0, 5.0)
    sensing_rate_range: Annotated[Ends, Range("bit/s")] = (1e6, 5e6)
    cycles_per_bit_range: Annotated[Ends, Range("cycle/bit")] = (10.0, 20.0)
    sensing_energy_range: Annotated[Ends, Range("J/bit", zero=True)] = (1e-12, 1e-11)
    reward_energy_range: Annotated[Ends, Range("J/bit", zero=True)] = (1e-12, 1e-11)

    # The paper gives no value for these: the defaults are assumptions.
    smoothness: Annotated[float, Quantity()] = 4.0  # L
    strong_convexity: Annotated[float, Quantity()] = 2.0  # γ
    step_size: Annotated[float, Quantity()] = 1 / 4  # δ
    xi: Annotated[float, Quantity()] = 1 / 3  # ξ
    global_accuracy: Annotated[float, Share()] = 1e-3  # ε₀
    rician_factor: Annotated[float, Quantity("ratio", zero=True)] = 3.0  # K
    line_of_sight: Annotated[LineOfSight, Choice(get_args(LineOfSight))] = "unit-norm"
    source_energy_limit: Annotated[float | None, OptionalLimit("J")] = None  # E_max
    fla_accuracy: Annotated[float, Share()] = 0.25
    ftd_sensing_time: Annotated[float | None, Quantity("s", optional=True)] = None
    ppt_rule: Annotated[PptRule, _PPT_RULES] = "inverse-gain"

    device: tuple[Device, ...] | None = None
    device_seed: Annotated[int, Count(2**32 - 1, least=0)] = 0  # for what a table leaves out

    def __init__(self, sources: Mapping[str, str] | None = None, /, **values: object) -> None:
        """`sources` says where each new value came from. The others have had their warnings."""
        values = canonical_keys(values, "scenario")
        sources = dict.fromkeys(values, "scenario") if sources is None else sources
        entries = values["device"] if "device" in sources else None
        try:
            super().__init__(**(values | ({"device": None} if "device" in sources else {})))
        except ValidationError as error:
            raise fields.explain(error, lambda key: sources.get(key, "scenario")) from None
        given: dict[str, Device] = {}
        if not fields.is_none(entries):
            given = parse_devices(entries, sources["device"], self._draw)
            vars(self)["device"] = tuple(given.values())
        self._draw_again(sources)
        if self.device and "devices" not in values:
            vars(self)["devices"] = len(self.device)  # derived, so not in model_fields_set
        self._check_together(sources)
        self._check_devices(sources, given)
        self._warn(sources, values)

    def updated(self, mapping: Mapping[str, Parsed], source: str = "--set") -> "Scenario":
        """A copy with these settings changed, validated again."""
        changes = canonical_keys(mapping, source)
        kept = {key: getattr(self, key) for key in self.model_fields_set}
        return Scenario(dict.fromkeys(changes, source), **(kept | changes))

    def to_json(self) -> ScenarioRecord:
        """Every setting, in SI units. It loads again to an equal scenario."""
        content = self.model_dump(mode="json", exclude={"device"})
        if self.device:
            content["device"] = [
                device.model_dump(mode="json", exclude_none=True) for device in self.device
            ]
        if not (self.device_seed or self.drawn_quantities):
            del content["device_seed"]
        return content

    @property
    def drawn_quantities(self) -> list[str]:
        """What the given devices have from the ranges, for want of a measurement."""
        drawn = {key for device in self.device or () for key in device.drawn or ()}
        return [key for key in DRAWABLE if key in drawn]

    def describe_drawn(self) -> str:
        ranges = []
        for key in self.drawn_quantities:
            low, high = getattr(self, f"{key}_range")
            ranges.append(f"{key} from {low:g} to {high:g} {UNITS[key]}")
        return f"{', '.join(ranges)}, drawn uniformly with device_seed = {self.device_seed}"

    def _draw(self, key: str, count: int) -> list[float]:
        interval = getattr(self, f"{key}_range")
        return Streams(self.device_seed, 0).uniform(key, interval, count).tolist()

    def _draw_again(self, sources: Mapping[str, str]) -> None:
        """Drawn values are kept as stored, unless their range or seed is set from elsewhere."""
        changed = {key for key in sources if sources[key] != sources.get("device")}
        for key in self.drawn_quantities:
            if self.device and changed & {f"{key}_range", "device_seed"}:
                vars(self)["device"] = tuple(
                    device.model_copy(update={key: value} if key in (device.drawn or ()) else {})
                    for device, value in zip(
                        self.device, self._draw(key, len(self.device)), strict=True
                    )
                )

    def _cite(self, key: str, sources: Mapping[str, str]) -> str:
        source = sources.get(key, "scenario" if key in self.model_fields_set else "default")
        return f"{key} = {getattr(self, key):.12g} ({source})"

    def _check_together(self, sources: Mapping[str, str]) -> None:
        def refuse(key: str, rule: str, mend: str, *others: str) -> InputError:
            rest = " and ".join(self._cite(other, sources) for other in others)
            return InputError(f"{self._cite(key, sources)} breaks {rule}, with {rest}. {mend}.")

        smoothness, convexity = self.smoothness, self.strong_convexity
        if convexity > smoothness:
            mend = f"Give a strong_convexity of at most {smoothness:.12g}, or raise smoothness"
            raise refuse("strong_convexity", "γ ≤ L", mend, "smoothness")
        # Both forms, since rounding can pass one and still leave ν dividing by zero.
        if self.step_size >= 2 / smoothness or self.step_size * smoothness >= 2:
            mend = f"Give a step_size below {2 / smoothness:.12g}"
            raise refuse("step_size", "δ < 2/L", mend, "smoothness")
        if self.xi >= convexity / smoothness:
            mend = f"Give an xi below {convexity / smoothness:.12g}"
            raise refuse("xi", "ξ < γ/L", mend, "strong_convexity", "smoothness")
        if self.min_cpu_frequency > self.max_cpu_frequency and not self.device:
            mend = "Lower the first or raise the second"
            raise refuse("min_cpu_frequency", "f_min ≤ f_max", mend, "max_cpu_frequency")
        for distance in self.distance_range:
            log_gain = math.log(self.reference_gain) - self.path_loss_exponent * math.log(distance)
            if not math.log(fields.SMALLEST) <= log_gain <= math.log(fields.LARGEST):
                rule = f"the limits on a gain at {distance:g} m"
                mend = "Check both, and distance_range"
                raise refuse("path_loss_exponent", rule, mend, "reference_gain")

    def _check_devices(self, sources: Mapping[str, str], given: Mapping[str, Device]) -> None:
        if not self.device:
            return
        if self.devices != len(self.device):
            raise InputError(
                f"{self._cite('devices', sources)} contradicts the {len(self.device)} given in "
                f"{sources.get('device', 'the scenario')}. Leave devices out, or change the list."
            )
        places = list(given) or [f"device {number + 1}" for number in range(self.devices)]
        for place, device in zip(places, self.device, strict=True):
            lowest = device.min_cpu_frequency or self.min_cpu_frequency
            highest = device.max_cpu_frequency or self.max_cpu_frequency
            if lowest > highest:
                low, high = (
                    f"{key} = {own:.12g}"
                    if (own := getattr(device, key))
                    else self._cite(key, sources)
                    for key in ("min_cpu_frequency", "max_cpu_frequency")
                )
                raise InputError(
                    f"{place}: {low} is above {high}. Lower the first or raise the second."
                )

    def _warn(self, sources: Mapping[str, str], written: Mapping[str, Parsed]) -> None:
        drawn = self.drawn_quantities
        if drawn and "device" in sources:
            warn(
                f"{sources['device']}: what it does not give is drawn from the scenario's ranges: "
                f"{self.describe_drawn()}. Results depend on these values; to see how much, "
                "try --set device_seed=1 and others."
            )
        for key, source in sources.items():
            value, kind = getattr(self, key), fields.kind_of(Scenario, key)
            if key == "device_seed" and value and not drawn:
                warn(f"{source}, {key}: has no effect, since no table leaves a quantity out.")
            elif self.device and key in _ONLY_FOR_DRAWS and key.removesuffix("_range") not in drawn:
                if value != Scenario.model_fields[key].default:
                    warn(f"{source}, {key}: has no effect, since the devices are given, not drawn.")
            elif isinstance(kind, Range):
                ends = zip(kind.ends(written[key]), value, strict=False)
                warn_of_slips(key, [WrittenValue(source, *end) for end in ends])
            elif isinstance(value, float):
                warn_of_slips(key, [WrittenValue(source, written[key], value)])


def canonical_key(key: str, source: str) -> str:
    """The setting that a key names, whatever its case, spaces and hyphens."""
    return fields.match_key(key, Scenario.model_fields, source)


def canonical_keys(values: Mapping[str, Parsed], source: str) -> dict[str, Parsed]:
    def match(key: str) -> str:
        name = canonical_key(key, source)
        # [[devices]] can only mean [[device]].
        lists_devices = any(isinstance(item, Mapping) for item in fields.as_list(values[key]))
        return "device" if name == "devices" and lists_devices else name

    return fields.rekey(values, match, source)


def setting_unit(key: str) -> str:
    """The SI unit of a setting, or "" if it has none."""
    kind = fields.kind_of(Scenario, canonical_key(key, "scenario"))
    return si_symbol(kind.unit) if isinstance(kind, Quantity) else ""
