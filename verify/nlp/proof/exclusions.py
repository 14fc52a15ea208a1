"""Find the closed ends of ranges that the model's own terms exclude.

Papers write 0 ≤ η ≤ 1 beside 1/(1 − η) and ln(1/η). The ends cannot be reached, but a range does
not show that, and a logarithm may be taken only of what is nowhere zero.
"""

from collections.abc import Iterator, Sequence

from verify.nlp.model.operations import OPERATIONS
from verify.nlp.proof.checker.forms import Rejected
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.underestimator import Step
from verify.nlp.proof.coordinates import under_logarithms

# Each trial propagates through the whole model, so their cost is counted in nodes. The limits leave
# time for branch and bound: about a second for the trials that fail, and ten for all.
_MAX_WASTED_NODES = 20_000
_MAX_NODES = 200_000


def exclude_ends(region: Region, values: Sequence[float]) -> list[Step]:
    """Tells the region what it can exclude, and returns the steps that tell the checker.

    `values` are the nodes' at the best point, where an end that is reached needs no trial.
    """
    steps: list[Step] = []
    failures = 0
    size = len(region.nodes)
    for node, end in _ends_in_the_way(region):
        if failures * size > _MAX_WASTED_NODES or len(steps) * size > _MAX_NODES:
            break
        if values[node] == end:
            continue
        try:
            region.exclude(node, end)
        except Rejected:
            failures += 1
        else:
            steps.append(Step("exclude", node, None, [end]))
    return steps


def _ends_in_the_way(region: Region) -> Iterator[tuple[int, float]]:
    """First 1 for a share, which needs ln ln(1/x); then 0 for whatever may need a logarithm."""
    for column in sorted(under_logarithms(region)):
        if region.ranges[column][1] == 1:
            yield column, 1.0
    # A product or a power is nonzero if its arguments are, so it needs no trial of its own.
    logarithms = [name for name, operation in OPERATIONS.items() if operation.is_logarithm]
    for operations in (logarithms, ("variable",), ("sum",)):
        for place, node in enumerate(region.nodes):
            ends_at_zero = node.operation in operations and 0 in region.ranges[place]
            if ends_at_zero and place not in region.nonzero:
                yield place, 0.0
