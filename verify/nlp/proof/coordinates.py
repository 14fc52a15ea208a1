"""The changes of variables under which a model may be convex."""

from collections.abc import Iterator, Mapping

from verify.nlp.model.operations import OPERATIONS
from verify.nlp.proof.checker.forms import Key, Log
from verify.nlp.proof.checker.region import Region

# By column, how many logarithms are taken: 1 for ln|x|, and 2 for ln|ln x|. A variable that is
# left out stands for itself.
Coordinates = Mapping[int, int]


def coordinate_of(column: int, coordinates: Coordinates) -> Key:
    return Log(coordinates[column], column) if column in coordinates else column


def logarithmic(region: Region) -> Iterator[Coordinates]:
    """First ln|x| for each variable that is never zero and keeps its sign.

    Then the same, with ln ln(1/x) for each share, 0 < x ≤ 1, whose logarithm appears in the model.
    """
    columns = [j for j, node in enumerate(region.nodes) if node.operation == "variable"]
    logarithms = {j: 1 for j in columns if j in region.nonzero and region.sign(j)}
    yield logarithms
    shares = [
        j
        for j in under_logarithms(region) & logarithms.keys()
        if region.sign(j) > 0 and region.ranges[j][1] <= 1
    ]
    if shares:
        yield logarithms | dict.fromkeys(shares, 2)


def under_logarithms(region: Region) -> set[int]:
    """The variables x for which the model has a logarithm of c·xᵉ."""
    columns = set()
    for node in region.nodes:
        if OPERATIONS[node.operation].is_logarithm:
            _, factors = region.monomials[node.arguments[0]]
            if len(factors) == 1 and region.is_variable(factors[0][0]):
                columns.add(factors[0][0])
    return columns
