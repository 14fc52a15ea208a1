"""What the report runs: the experiments of section V, and the same under other assumptions."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypedDict

from models.choices import SCHEMES
from verify.files.text import Parsed
from verify.paper.experiments.sweep import Series, Sweep
from verify.paper.report import nu_scan, start_study
from verify.paper.runs.case import Case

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

_LEARNING: dict[str, object] = {
    "smoothness": 4,
    "strong_convexity": 2,
    "step_size": 1 / 4,
    "xi": 1 / 3,
}
# ν = 4 is how the last author's public code for an earlier paper counts local rounds. Through (9)
# it needs this γ, and this ξ keeps a as it was.
_FEWER_ROUNDS = _LEARNING | {"strong_convexity": 2 / math.log(2), "xi": math.log(2) ** 2 / 3}
_MODULUS: dict[str, object] = {"line_of_sight": "unit-modulus"}

FRUGAL = "frugal start"  # we added it after we had seen that it does well
# The scan of ν fits the paper's gains best here. Having been picked from many, it runs on all the
# main experiments' networks, most of which the scan never saw.
_BEST_NU = 25
BEST_FIT = f"ν = {_BEST_NU}, {FRUGAL}"
DEFAULTS = "defaults"
SETTINGS: dict[str, dict[str, object]] = {
    DEFAULTS: {},
    "ν = 4": _FEWER_ROUNDS,
    "K = 1": {"rician_factor": 1},
    "K = 10": {"rician_factor": 10},
    "E_max = 10 J": {"source_energy_limit": 10},
    "modulus 1": _MODULUS,
    "modulus 1, ν = 4": _MODULUS | _FEWER_ROUNDS,
    FRUGAL: {},
    BEST_FIT: {},
}
# Each of the settings is crossed with each rule. The rule "" is the scenario's own.
FTD_RULES: dict[str, dict[str, object]] = {"": {}, "0.15 s": {"ftd_sensing_time": 0.15}}
PPT_RULES: dict[str, dict[str, object]] = {
    "": {},
    "equal": {"ppt_rule": "equal"},
    "h": {"ppt_rule": "gain"},
}
# The baselines whose default rule we picked because it comes nearest to the paper's figures.
FITTED_DEFAULTS = frozenset({"ppt"})


class ChoiceLabels(TypedDict):
    """Keys of SETTINGS, FTD_RULES and PPT_RULES."""

    setting: str
    ftd: str
    ppt: str


StoredPlan = dict[str, Parsed]  # `asdict` of a Plan; `Plan.of` reads it


@dataclass(frozen=True)
class Plan:
    """Draws a point for each group of experiments, and how much of each runs."""

    draws: int = 50
    gap_draws: int = 10
    assumption_draws: int = 20
    starts: int = 10
    gap_sizes: tuple[str, ...] = ("6", "10", "22", "50", "100")
    settings: tuple[str, ...] = tuple(SETTINGS)
    stride: int = 1  # 2 takes every other value of a sweep
    start_plan: start_study.StartPlan = start_study.FULL
    nu_plan: nu_scan.NuPlan = nu_scan.FULL

    @staticmethod
    def of(stored: StoredPlan) -> "Plan":
        start_plan = start_study.StartPlan(**stored["start_plan"])
        nu_plan = nu_scan.NuPlan(**stored["nu_plan"])
        return replace(Plan(**stored), start_plan=start_plan, nu_plan=nu_plan)

    def with_draws(self, draws: int) -> "Plan":
        def scaled(count: int) -> int:
            return math.ceil(count * draws / self.draws)

        return replace(
            self,
            draws=draws,
            gap_draws=scaled(self.gap_draws),
            assumption_draws=scaled(self.assumption_draws),
            start_plan=replace(self.start_plan, draws=scaled(self.start_plan.draws)),
            nu_plan=replace(self.nu_plan, draws=scaled(self.nu_plan.draws)),
        )


QUICK = Plan(
    draws=2,
    gap_draws=1,
    assumption_draws=1,
    starts=3,
    gap_sizes=("6", "10", "22", "50"),
    settings=(DEFAULTS, "E_max = 10 J", "modulus 1", FRUGAL),
    stride=2,
    start_plan=start_study.QUICK,
    nu_plan=nu_scan.QUICK,
)

_FREE, _NOMA = Series("fdma", "s2fl"), Series("noma", "s2fl")
_ALL = [Series("fdma", scheme) for scheme in SCHEMES]


def main_sweeps(plan: Plan, template: Case) -> Iterator[Sweep]:
    to_limit = replace(template, verdicts=True)
    with_ours = replace(to_limit, methods=(*template.methods, "joint-sca"))
    yield Sweep("gap", "devices", plan.gap_sizes, [_FREE, _NOMA], plan.gap_draws, with_ours)
    attempts = [replace(_FREE, variant=f"start {k}", attempt=k) for k in range(plan.starts)]
    size = [str(template.scenario.devices)]
    yield Sweep("starts", "devices", size, attempts, plan.gap_draws, to_limit)
    for name, values in VALUES.items():
        # ε₀ only scales the objective, so three values show all that five would.
        stride = {"convergence": 1, "global_accuracy": 2}.get(name, plan.stride)
        series = [_FREE] if name == "convergence" else _ALL + [_NOMA] * (name in WITH_NOMA)
        yield _sweep(name, values[::stride], series, plan.draws, template)


def assumption_sweeps(plan: Plan, template: Case, setting: str) -> Iterator[Sweep]:
    """Enough for every claim that an assumption can move: each sweep at its two ends.

    The best fit stands beside the paper's gains, so it takes every value that they average over.
    ε₀ only scales the objective, so no assumption moves a claim about it.
    """
    scenario, draws = template.scenario.updated(SETTINGS[setting], setting), plan.assumption_draws
    if setting == BEST_FIT:
        scenario, draws = nu_scan.with_nu(scenario, _BEST_NU), plan.draws
    template = replace(template, scenario=scenario)
    if FRUGAL in setting:
        template = replace(template, start="frugal")
    rivals = [
        *_ALL,
        _NOMA,
        *(Series("fdma", "ftd", rule, changes) for rule, changes in FTD_RULES.items() if rule),
        *(Series("fdma", "ppt", rule, changes) for rule, changes in PPT_RULES.items() if rule),
    ]
    for name, values in VALUES.items():
        if name != "global_accuracy":
            series = rivals if name in WITH_NOMA else [_FREE]
            is_whole = setting == BEST_FIT and name in WITH_NOMA
            taken = values[:: plan.stride] if is_whole else (values[0], values[-1])
            sweep = _sweep(name, taken, series, draws, template)
            yield replace(sweep, name=f"{name} under {setting}")


def _sweep(
    name: str, values: Sequence[str], series: Sequence[Series], draws: int, template: Case
) -> Sweep:
    return Sweep(
        name, "devices" if name == "convergence" else name, values, series, draws, template
    )


def choice_name(choice: ChoiceLabels) -> str:
    """A setting with its FTD and PPT rules, in words."""
    setting, ftd, ppt = (choice[key] for key in ("setting", "ftd", "ppt"))
    words = [setting.replace("modulus 1", "line of sight of modulus 1")] * (setting != DEFAULTS)
    words += [f"FTD preset of {ftd}"] * bool(ftd)
    words += ["equal PPT shares" if ppt == "equal" else f"PPT shares by {ppt}"] * bool(ppt)
    return (", ".join(words) or DEFAULTS) + " (found afterwards)" * (FRUGAL in setting)
