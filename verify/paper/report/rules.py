"""The rules that turn measurements into verdicts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum

from verify.estimates import Estimate, EstimateRecord, estimate
from verify.vector import Vector

# For the paper's own sampling error, and for sweep ranges that it does not state.
ALLOWANCE = 0.1
WIDEST = 0.25  # half an interval, as a share of the paper's value, beyond which closeness is luck
FEWEST_DRAWS = 20  # below this a bootstrap interval is too narrow to trust


class ClaimVerdict(StrEnum):
    REPRODUCED = "reproduced"
    CONDITIONAL = "reproduced only under some assumptions"
    NOT_REPRODUCED = "not reproduced"
    REFUTED = "refuted"
    UNTESTABLE = "cannot be tested"


RULES = {
    ClaimVerdict.REPRODUCED: "A measured claim agrees with our runs of the paper's method under "
    "our default assumptions, and depends on none that we picked to fit the paper. "
    "A mathematical statement survives a random search for a "
    "counterexample, or is shown by an example.",
    ClaimVerdict.CONDITIONAL: "It passes the same test only under another choice of what the "
    "paper leaves open, or under a default that we picked because it comes nearest to the paper. "
    "We tried many choices, and different "
    "claims may need different ones, so a match does not show what the authors chose.",
    ClaimVerdict.NOT_REPRODUCED: "Every choice that we tried decides against it. This does not "
    "show that the authors' number is wrong: they may have chosen otherwise.",
    ClaimVerdict.REFUTED: "A proof or a computed counterexample contradicts it as printed.",
    ClaimVerdict.UNTESTABLE: "The paper gives too little to test it, or our runs are too few or "
    "too scattered to decide, under our defaults or under a choice that might match. This "
    "counts neither for the paper nor against it.",
}
AGREEMENT = (
    f"A number agrees if our estimate is within {100 * ALLOWANCE:g} % of the paper's value. A "
    f"95 % interval wider than ±{100 * WIDEST:g} % of that value decides nothing, unless all of it "
    "is too far away. A trend agrees if the interval of its change from the first value to the "
    "last lies wholly on the stated side of zero, and that of no single step wholly on the other. "
    "An ordering agrees if the interval of the least time saved lies above zero. Nothing measured "
    f"is reproduced on fewer than {FEWEST_DRAWS} networks, under any choice. A gain is 1 − (mean "
    "time)/(the rival's mean time) on the same networks, averaged over the sweep's values."
)
HINDSIGHT = (
    "These rules are ours, and were not fixed in advance: we revised them after we had seen "
    "results. The tables therefore give each estimate, its interval and its difference from the "
    "paper, so that a reader can apply a rule of their own."
)


class FindingRecord(EstimateRecord):
    agrees: bool | None
    close: bool
    difference: float | None
    within_error: bool


@dataclass(frozen=True)
class Finding:
    """`agrees` is None where the draws do not decide. `close` looks at the estimate alone.

    `difference` is from the paper's number, and `within_error` says that the interval reaches
    the values that would be close.
    """

    estimate: Estimate
    agrees: bool | None
    close: bool = False
    difference: float | None = None
    within_error: bool = False

    def to_json(self) -> FindingRecord:
        return {
            **self.estimate.to_json(),
            "agrees": self.agrees,
            "close": self.close,
            "difference": self.difference,
            "within_error": self.within_error,
        }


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
    most = least if most is None else most
    floor, ceiling = least * (1 - ALLOWANCE), most * (1 + ALLOWANCE)
    nearest = min(max(found.value, least), most)
    close, within_error = floor <= found.value <= ceiling, low <= ceiling and high >= floor
    decides = not within_error or (high - low) / 2 <= WIDEST * nearest
    return Finding(found, close if decides else None, close, found.value - nearest, within_error)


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
    if least_lead.value is None:
        return Finding(least_lead, None)
    leads = least_lead.value > 0
    return Finding(least_lead, None if leads and ends(least_lead)[0] <= 0 else leads, leads)


def verdict_of(
    in_full: FindingRecord, others: Sequence[FindingRecord], *, has_fitted_default: bool = False
) -> ClaimVerdict:
    """`in_full` is under the defaults, and `others` under every other choice.

    A default that we picked to fit the paper is one choice among those tried, so a claim that
    depends on it earns no more than it would under any other choice.
    """
    if in_full["agrees"]:
        return ClaimVerdict.CONDITIONAL if has_fitted_default else ClaimVerdict.REPRODUCED
    answers = [found["agrees"] for found in others]
    # Defaults that are close but undecided may well agree, so no other choice is needed.
    if True in answers and not in_full["close"]:
        return ClaimVerdict.CONDITIONAL
    undecided = None in (in_full["agrees"], *answers)
    return ClaimVerdict.UNTESTABLE if undecided else ClaimVerdict.NOT_REPRODUCED
