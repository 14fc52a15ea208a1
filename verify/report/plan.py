"""What the report runs: the experiments of section V, and the same under other assumptions."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from models.choices import SCHEMES
from verify.experiments.sweep import Series, Sweep
from verify.runs.case import Case

# The ranges of P₀, D₀ and ε₀ are ours: the text does not state them.
VALUES = {
    "convergence": ("6", "10", "14", "18", "22"),
    "power_budget": ("38 dBm", "40 dBm", "42 dBm", "44 dBm", "46 dBm"),
    "antennas": ("3", "4", "5", "6", "7"),
    "required_data": ("50 kbit", "100 kbit", "150 kbit", "200 kbit", "250 kbit"),
    "bandwidth": ("0.5 MHz", "1 MHz", "1.5 MHz", "2 MHz", "2.5 MHz"),
    "global_accuracy": ("1e-5", "1e-4", "1e-3", "1e-2", "1e-1"),
}
WITH_NOMA = ("power_budget", "bandwidth")

_LEARNING = {"smoothness": 4, "strong_convexity": 2, "step_size": 1 / 4, "xi": 1 / 3}
# ν = 4 is how the last author's public code for an earlier paper counts local rounds. Through (9)
# it needs this γ, and this ξ keeps a as it was.
_FEWER_ROUNDS = _LEARNING | {"strong_convexity": 2 / math.log(2), "xi": math.log(2) ** 2 / 3}
_MORE_ROUNDS = _LEARNING | {"step_size": 0.1}
_MODULUS: dict[str, Any] = {"line_of_sight": "unit-modulus"}

DEFAULTS = "defaults"
SETTINGS: dict[str, dict[str, Any]] = {
    DEFAULTS: {},
    "ν = 4": _FEWER_ROUNDS,
    "ν = 9.02": _MORE_ROUNDS,
    "K = 1": {"rician_factor": 1},
    "K = 10": {"rician_factor": 10},
    "E_max = 10 J": {"source_energy_limit": 10},
    "modulus 1": _MODULUS,
    "modulus 1, ν = 4": _MODULUS | _FEWER_ROUNDS,
    "modulus 1, ν = 9.02": _MODULUS | _MORE_ROUNDS,
}
# Each of the settings is crossed with each rule. The rule "" is the scenario's own.
FTD_RULES: dict[str, dict[str, Any]] = {"": {}, "0.15 s": {"ftd_sensing_time": 0.15}}
PPT_RULES: dict[str, dict[str, Any]] = {
    "": {},
    "equal": {"ppt_rule": "equal"},
    "h": {"ppt_rule": "gain"},
}


@dataclass(frozen=True)
class Plan:
    """Draws a point for each group of experiments, and how much of each runs."""

    draws: int = 50
    gap_draws: int = 10
    assumption_draws: int = 8
    starts: int = 10
    gap_sizes: tuple[str, ...] = ("6", "10", "22", "50", "100")
    settings: tuple[str, ...] = tuple(SETTINGS)
    stride: int = 1  # 2 takes every other value of a sweep

    def with_draws(self, draws: int) -> "Plan":
        return replace(
            self,
            draws=draws,
            gap_draws=max(1, math.ceil(self.gap_draws * draws / self.draws)),
            assumption_draws=max(1, math.ceil(self.assumption_draws * draws / self.draws)),
        )


QUICK = Plan(
    draws=2,
    gap_draws=1,
    assumption_draws=1,
    starts=3,
    gap_sizes=("6", "10", "22", "50"),
    settings=(DEFAULTS, "ν = 4", "K = 10", "E_max = 10 J", "modulus 1"),
    stride=2,
)

_FREE, _NOMA = Series("fdma", "s2fl"), Series("noma", "s2fl")
_ALL = [Series("fdma", scheme) for scheme in SCHEMES]


def main_sweeps(plan: Plan, template: Case) -> Iterator[Sweep]:
    to_limit = replace(template, verdicts=True)
    yield Sweep("gap", "devices", plan.gap_sizes, [_FREE, _NOMA], plan.gap_draws, to_limit)
    attempts = [replace(_FREE, variant=f"start {k}", attempt=k) for k in range(plan.starts)]
    size = [str(template.scenario.devices)]
    yield Sweep("starts", "devices", size, attempts, plan.gap_draws, to_limit)
    for name, values in VALUES.items():
        stride = 1 if name == "convergence" else plan.stride
        series = [_FREE] if name == "convergence" else _ALL + [_NOMA] * (name in WITH_NOMA)
        yield _sweep(name, values[::stride], series, plan.draws, template)


def assumption_sweeps(plan: Plan, template: Case, setting: str) -> Iterator[Sweep]:
    """Enough for every claim that an assumption can move: gains at fewer values, trends end to end.

    ε₀ only scales the objective, so no assumption moves a claim about it.
    """
    template = replace(template, scenario=template.scenario.updated(SETTINGS[setting], setting))
    rivals = [
        *_ALL,
        _NOMA,
        *(Series("fdma", "ftd", rule, changes) for rule, changes in FTD_RULES.items() if rule),
        *(Series("fdma", "ppt", rule, changes) for rule, changes in PPT_RULES.items() if rule),
    ]
    for name, values in VALUES.items():
        if name != "global_accuracy":
            stride, series = (2 * plan.stride, rivals) if name in WITH_NOMA else (4, [_FREE])
            sweep = _sweep(name, values[::stride], series, plan.assumption_draws, template)
            yield replace(sweep, name=f"{name} under {setting}")


def _sweep(
    name: str, values: Sequence[str], series: Sequence[Series], draws: int, template: Case
) -> Sweep:
    return Sweep(
        name, "devices" if name == "convergence" else name, values, series, draws, template
    )
