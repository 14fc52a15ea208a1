"""The rules that turn measurements into verdicts. The report prints them before its results."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

from models.network import Vector
from verify.experiments.statistics import Estimate, estimate
from verify.records import Record

# For the paper's own sampling error, and for sweep ranges that it does not state.
ALLOWANCE = 0.1


class ClaimVerdict(StrEnum):
    REPRODUCED = "reproduced"
    CONDITIONAL = "reproduced only under some assumptions"
    NOT_REPRODUCED = "not reproduced"
    REFUTED = "refuted"
    UNTESTABLE = "cannot be tested"


RULES = {
    ClaimVerdict.REPRODUCED: "A measured claim agrees with the paper's method under the default "
    "assumptions. A mathematical statement survives a random search for a counterexample, or is "
    "shown by an example.",
    ClaimVerdict.CONDITIONAL: "It does not agree under the defaults, but does under another choice "
    "of assumptions. Those have fewer draws: if the defaults too agree on so few, the choice's "
    "estimate must agree without its interval.",
    ClaimVerdict.NOT_REPRODUCED: "No choice that was tried passes. This does not show "
    "that the authors' figure is wrong: they may have chosen otherwise.",
    ClaimVerdict.REFUTED: "A proof or a computed counterexample contradicts it as printed.",
    ClaimVerdict.UNTESTABLE: "The paper gives too little to test it, or no draw finished.",
}
AGREEMENT = (
    "A number agrees if the paper's value lies in our 95 % bootstrap interval, widened on each "
    f"side by {100 * ALLOWANCE:g} % of that value. A trend agrees if the interval of its change "
    "from the first value to the last lies wholly on the stated side of zero, and that of no "
    "single step wholly on the other. An ordering agrees if it holds for the means at every value. "
    "A gain is 1 − (mean time)/(the rival's mean time) on the same draws, averaged over the "
    "sweep's values."
)


@dataclass(frozen=True)
class Finding:
    """`agrees` is None where no draw was complete. A `close` number needs no interval to agree."""

    estimate: Estimate
    agrees: bool | None
    close: bool = False


def ends(found: Estimate) -> tuple[float, float]:
    """One draw has no interval, and stands for itself."""
    assert found.value is not None
    return (
        (found.value, found.value)
        if found.low is None or found.high is None
        else (found.low, found.high)
    )


def number_agrees(found: Estimate, least: float, most: float | None = None) -> Finding:
    """The paper states the number `least`, or the range up to `most`."""
    if found.value is None:
        return Finding(found, None)
    low, high = ends(found)
    floor, ceiling = least * (1 - ALLOWANCE), (least if most is None else most) * (1 + ALLOWANCE)
    return Finding(found, low <= ceiling and high >= floor, floor <= found.value <= ceiling)


def trend_agrees(curve: Callable[..., Vector], direction: int, *matrices: Vector) -> Finding:
    """`curve` turns the matrices' means into a number a value; the estimate is its change."""

    def change(start: int, end: int) -> Estimate:
        return estimate(lambda *means: curve(*means)[:, end] - curve(*means)[:, start], *matrices)

    overall = change(0, -1)
    if overall.value is None:
        return Finding(overall, None)
    steps = [change(k, k + 1) for k in range(matrices[0].shape[1] - 1)]
    is_clear = all(direction * end > 0 for end in ends(overall))
    turns_back = any(all(direction * end < 0 for end in ends(step)) for step in steps)
    return Finding(overall, is_clear and not turns_back)


def ordering_agrees(least_lead: Estimate) -> Finding:
    return Finding(least_lead, None if least_lead.value is None else least_lead.value > 0)


def reproducing_choice(in_full: Record, by_choice: list[Record]) -> int | None:
    """The first place in `by_choice`, which has fewer draws and begins with the defaults."""
    if in_full["agrees"]:
        return 0
    # If the defaults pass on few draws and fail on many, passing on few shows nothing.
    test = "close" if by_choice and by_choice[0]["agrees"] else "agrees"
    return next((place for place, found in enumerate(by_choice) if place and found[test]), None)


def verdict_of(in_full: Record, by_choice: list[Record]) -> ClaimVerdict:
    if in_full["agrees"] is None:
        return ClaimVerdict.UNTESTABLE
    if (place := reproducing_choice(in_full, by_choice)) is None:
        return ClaimVerdict.NOT_REPRODUCED
    return ClaimVerdict.CONDITIONAL if place else ClaimVerdict.REPRODUCED
