"""Check each method's steps on a few draws, and give each check one outcome over them all."""

from collections.abc import Sequence
from typing import cast

from verify.nlp.auditing.record import Check
from verify.nlp.draws import commands
from verify.nlp.draws.methods import CHECKED_RUNS, check_steps
from verify.nlp.draws.plan import Plan, Where
from verify.nlp.draws.record import Draw, StepCheck
from verify.nlp.draws.summary import worst_first

_RANK = {None: 0, True: 1, False: 2}  # a failure on any draw counts, and else a pass on any


def checked_steps(plan: Plan, by_value: Sequence[list[Draw]], where: Where) -> list[StepCheck]:
    chosen = [
        (method, draw, place)
        for method in plan.job.methods
        for draw, place in _chosen(plan, method, by_value)
    ]
    cases = [plan.case(draw, place, method=method) for method, draw, place in chosen]
    merged: dict[tuple[object, ...], StepCheck] = {}
    for (method, draw, place), one in zip(chosen, plan.run(check_steps, cases, where), strict=True):
        for check in one["checks"]:
            key = (method, check["step"], check["check"])
            own = _on_one_draw(plan, check, method, draw, place)
            merged[key] = _joined(merged[key], own) if key in merged else own
    return list(merged.values())


def _chosen(plan: Plan, method: str, by_value: Sequence[list[Draw]]) -> list[tuple[int, int]]:
    """The first draw at the first value, the last at the last, and the method's worst."""
    own = (draw for records in by_value for draw in records if draw["method"] == method)
    worst = worst_first(own, plan.job.options.tolerances.gap)[:1]
    chosen = [(plan.draws[0], 0), (plan.draws[-1], len(plan.values) - 1)]
    return list(dict.fromkeys(chosen + [(draw["draw"], plan.place_of(draw)) for draw in worst]))


def _on_one_draw(plan: Plan, check: Check, method: str, draw: int, place: int) -> StepCheck:
    effort = plan.job.options.effort
    command = [
        "audit",
        f"{plan.job.path}:{method}",
        *commands.flags(seed=plan.seed + draw, runs=CHECKED_RUNS, starts=effort["starts"]),
        *commands.flags(max_iterations=effort["max_iterations"]),
        *plan.instance_flags(plan.varied(place)),
    ]
    return cast(StepCheck, {**check, "method": method, "draws": [draw], "command": command})


def _joined(first: StepCheck, second: StepCheck) -> StepCheck:
    joined = max(
        first, second, key=lambda check: (_RANK[check["holds"]], check["kind"] == "slip")
    ).copy()
    joined["draws"] = sorted({*first["draws"], *second["draws"]})
    joined["points"] = first["points"] + second["points"]
    joined["probes"] = first["probes"] + second["probes"]
    return joined
