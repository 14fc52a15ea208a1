"""The gradients of all the nodes of a tape, a whole layer of nodes at a time.

In a model such as |(D + R·diag(θ)·G)·W|², hundreds of nodes depend on hundreds of variables each,
but the tape is only a few operations deep. Array operations then do the work of millions of steps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from verify.nlp.exact.enclosure import EPSILON, UNDERFLOW, Enclosure
from verify.nlp.model.operations import KINKED
from verify.nlp.model.tape import Tape
from verify.vector import Vector

Indices = NDArray[np.intp]

_FEWEST_COUPLED = 100  # variables in one nonlinear term; with fewer, scalar code is as quick
_MOST_LAYERS = 60  # each costs some array operations, however few nodes it holds


def depths(tape: Tape) -> list[int]:
    """Each node's layer: one more than that of its deepest argument."""
    found: list[int] = []
    for node in tape.nodes:
        found.append(1 + max(map(found.__getitem__, node.arguments), default=-1))
    return found


def is_dense(tape: Tape) -> bool:
    """Whether the tape is smooth and shallow, and one nonlinear term couples most variables."""
    fewest = max(_FEWEST_COUPLED, len(tape.variable_nodes) / 2)
    if tape.most_coupled < fewest or any(node.operation in KINKED for node in tape.nodes):
        return False
    return max(depths(tape)) <= _MOST_LAYERS


class _Layer(NamedTuple):
    """entries[span] = Σ slopes[edges]·entries[sources], summed by `targets`."""

    span: slice
    edges: Indices
    sources: Indices
    targets: Indices

    def summed(self, terms: Vector) -> Vector:
        return np.asarray(np.bincount(self.targets, terms), float)


class ChainRule:
    """∇head = Σ slope·∇tail over the edges, each of which leads from a node to an argument.

    The gradients lie in one vector of entries, whose pattern is the same at every point.
    """

    def __init__(self, tape: Tape, heads: Indices, tails: Indices) -> None:
        width = self._width = len(tape.variable_nodes)
        self._starts = np.zeros(len(tape.nodes), np.intp)  # of each node's entries
        self._lengths = np.zeros(len(tape.nodes), np.intp)
        self._starts[tape.variable_nodes] = np.arange(width)
        self._lengths[tape.variable_nodes] = 1
        self._columns = np.arange(width)  # of each entry
        self._layers: list[_Layer] = []
        depth = np.array(depths(tape))[heads]
        for level in np.unique(depth):
            edges = np.flatnonzero(depth == level)
            self._add_layer(edges, heads, tails)

    @property
    def size(self) -> int:
        return len(self._columns)

    def _add_layer(self, edges: Indices, heads: Indices, tails: Indices) -> None:
        sources = self._entries_of(tails[edges])
        edges = np.repeat(edges, self._lengths[tails[edges]])
        keys = heads[edges] * self._width + self._columns[sources]
        keys, targets = np.unique(keys, return_inverse=True)
        owners, columns = np.divmod(keys, self._width)
        nodes, firsts, lengths = np.unique(owners, return_index=True, return_counts=True)
        begin = len(self._columns)
        self._starts[nodes] = begin + firsts
        self._lengths[nodes] = lengths
        self._columns = np.concatenate([self._columns, columns])
        self._layers.append(_Layer(slice(begin, len(self._columns)), edges, sources, targets))

    def _entries_of(self, nodes: Indices) -> Indices:
        lengths = self._lengths[nodes]
        offsets = self._starts[nodes] - (np.cumsum(lengths) - lengths)
        return np.repeat(offsets, lengths) + np.arange(lengths.sum())

    def entries(self, slopes: Vector) -> Vector:
        entries = np.ones(self.size)
        for layer in self._layers:
            entries[layer.span] = layer.summed(slopes[layer.edges] * entries[layer.sources])
        return entries

    @np.errstate(all="ignore")
    def enclosed_entries(self, slopes: Enclosure) -> Enclosure:
        """For a = ā ± r and b = b̄ ± s,  |a·b − ā·b̄| ≤ |ā|·s + r·(|b̄| + s).

        A sum of n products in floats is off by at most n·ε of the sum of their sizes.
        """
        mid, radius = np.ones(self.size), np.zeros(self.size)
        for layer in self._layers:
            a, r = slopes.part(layer.edges)
            b, s = mid[layer.sources], radius[layer.sources]
            products = a * b
            rounding = (np.bincount(layer.targets) + 4) * EPSILON
            is_zero = ((a == 0) & (r == 0)) | ((b == 0) & (s == 0))
            spread = abs(a) * s + r * (abs(b) + s) + np.where(is_zero, 0, UNDERFLOW)
            mid[layer.span] = layer.summed(products)
            radius[layer.span] = (1 + rounding) * layer.summed(spread)
            radius[layer.span] += rounding * layer.summed(abs(products))
        mid[~np.isfinite(mid + radius)] = np.nan
        return Enclosure(mid, radius)

    def stacked(self, entries: Vector, nodes: Sequence[int] | Indices) -> sparse.csr_array:
        """The gradients of these nodes, as the rows of a matrix."""
        nodes = np.asarray(nodes, np.intp)
        chosen = self._entries_of(nodes)
        starts = np.r_[0, np.cumsum(self._lengths[nodes])].astype(np.int32)
        parts = entries[chosen], self._columns[chosen].astype(np.int32), starts
        return sparse.csr_array(parts, shape=(len(nodes), self._width))
