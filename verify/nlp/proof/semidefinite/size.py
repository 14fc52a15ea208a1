"""Whether a model is quadratic, and how large its semidefinite relaxation would be."""

import math
from dataclasses import replace

import numpy as np

from verify.nlp.proof.checker.boxes import Prover
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.statement import Statement
from verify.nlp.proof.context import columns_of
from verify.nlp.proof.semidefinite.inequalities import Inequalities, NotQuadratic, UnsignedDivisor
from verify.nlp.proof.semidefinite.quadratics import CONSTANT, Quadratics

# The checker's time grows with the cube of the variables, and the search's with the cube of the
# constraints. docs/certificates.md gives the times at these limits.
MAX_VARIABLES = 400
MAX_CONSTRAINTS = 1_000
_MAX_ENTRIES = 20_000_000  # in all matrices together, which then take half a gigabyte


def passed_matrix_limit(statement: Statement) -> str | None:
    if len(statement.constraints) > MAX_CONSTRAINTS:
        return f"{MAX_CONSTRAINTS:,} constraints"
    supports: list[frozenset[int]] = []
    for place, node in enumerate(statement.nodes):
        own = [place] if node.operation == "variable" else []
        supports.append(frozenset(own).union(*(supports[i] for i in node.arguments)))
    limited = [statement.objective, *(row.node for row in statement.constraints)]
    entries = sum(len(supports[node]) ** 2 for node in limited)
    return f"{_MAX_ENTRIES:,} entries in its matrices" if entries > _MAX_ENTRIES else None


def quadratics_of(prover: Prover, region: Region) -> Quadratics:
    """If the cost depends on one variable alone, that is a level."""
    columns = columns_of(prover.nodes, [prover.cost])
    return Quadratics(region, columns.pop() if len(columns) == 1 else None)


def coupling_of(prover: Prover, quadratics: Quadratics, region: Region) -> int:
    """The largest k such that, in one limit, k variables are each multiplied with k or more.

    It is 0 if the model is linear or not quadratic.
    """
    while True:
        try:
            inequalities = Inequalities(prover, quadratics, region).of_model()
            break
        except NotQuadratic:
            return 0
        except UnsignedDivisor as divisor:
            region = replace(region, ranges=region.ranges.copy())
            region.ranges[divisor.node] = (0.0, math.inf)  # assumed here, and proved later
    most = 0
    for found in inequalities:
        rows, entries = found.block
        if found.step.rule != "between":
            products = entries[np.ix_(rows != CONSTANT, rows != CONSTANT)]
            partners = np.sort(np.count_nonzero(products, axis=0))[::-1]
            most = max(most, int(np.sum(partners > np.arange(len(partners)))))
    return most
