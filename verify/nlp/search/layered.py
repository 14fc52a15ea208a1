"""A dense model's values and derivatives in floats, a whole group of like operations at a time.

A symbolic Hessian of such a model has millions of terms. Here every node stays an intermediate
result, and the Hessian is the matrix product GᵀWG: G holds the gradients of the arguments of the
nonlinear operations, and W their second derivatives times their adjoints.
"""

from collections import defaultdict
from typing import Any, Protocol

import casadi as ca
import numpy as np
from scipy import sparse

from verify.nlp.exact.chain_rule import ChainRule, Indices, depths
from verify.nlp.exact.enclosure import transposed_product
from verify.nlp.model.model import Model
from verify.nlp.model.operations import OPERATIONS
from verify.nlp.model.tape import CONSTANT, Node
from verify.nlp.search.symbolic import Builder
from verify.solver.numeric_program import Pattern
from verify.solver.program import Buffered
from verify.vector import Vector


class _Group(Protocol):
    """Nodes of one layer. An edge leads from a node, its head, to an argument, its tail."""

    heads: Indices
    tails: Indices
    slopes: Vector  # on each edge, at the point of the last `evaluate`

    def evaluate(self, values: Vector) -> None:
        """Sets the values of its nodes."""

    def propagate(self, adjoints: Vector) -> None:
        """Adds to the adjoints of their arguments."""


class _Sums:
    def __init__(self, places: list[int], nodes: list[Node]) -> None:
        own = [nodes[place] for place in places]
        rows = np.repeat(np.arange(len(own)), [len(node.arguments) for node in own])
        weights = np.concatenate([node.data for node in own])
        is_used = weights != 0
        self._places = np.array(places)
        self.heads = self._places[rows[is_used]]
        self.tails = np.concatenate([node.arguments for node in own])[is_used]
        self.slopes = weights[is_used]
        self._arguments, columns = np.unique(self.tails, return_inverse=True)
        shape = len(own), len(self._arguments)
        self._matrix = sparse.csr_array((self.slopes, (rows[is_used], columns)), shape=shape)
        self._transposed = sparse.csr_array(self._matrix.T)

    def evaluate(self, values: Vector) -> None:
        values[self._places] = self._matrix @ values[self._arguments]

    def propagate(self, adjoints: Vector) -> None:
        adjoints[self._arguments] += self._transposed @ adjoints[self._places]


class _Elementwise:
    """One nonlinear operation on many arguments. CasADi differentiates it once for them all."""

    def __init__(self, places: list[int], nodes: list[Node]) -> None:
        name, arguments, data = nodes[places[0]]
        arity = len(arguments)
        self._places = np.array(places)
        self.heads = np.repeat(places, arity)
        self.tails = np.ravel([nodes[place].arguments for place in places])
        self.slopes = np.zeros(len(self.tails))
        a = ca.SX.sym("a", arity)
        value = OPERATIONS[name].for_casadi(Builder(), ca.vertsplit(a), data)
        hessian, gradient = ca.hessian(value, a)
        self._first = _mapped(a, ca.vertcat(value, gradient), len(places))
        self._second = _mapped(a, hessian.nz[:], len(places))
        # The pairs of arguments that have a second derivative, node by node.
        left, right = hessian.sparsity().get_triplet()
        by_node = self.tails.reshape(-1, arity)
        self.pairs = np.array([by_node[:, left].ravel(), by_node[:, right].ravel()])
        self._owners = np.repeat(places, len(left))

    def evaluate(self, values: Vector) -> None:
        table = self._first(values[self.tails]).reshape(len(self._places), -1)
        values[self._places] = table[:, 0]
        self.slopes = table[:, 1:].ravel()

    def propagate(self, adjoints: Vector) -> None:
        np.add.at(adjoints, self.tails, _weighted(adjoints[self.heads], self.slopes))

    def curvatures(self, values: Vector, adjoints: Vector) -> Vector:
        return _weighted(adjoints[self._owners], self._second(values[self.tails]))


def _mapped(arguments: ca.SX, results: ca.SX, count: int) -> Buffered:
    return Buffered(ca.Function("operation", [arguments], [ca.densify(results)]).map(count))


def _weighted(adjoints: Vector, derivatives: Vector) -> Vector:
    """A node that is not asked for adds nothing, even where it has no derivative."""
    return np.where(adjoints == 0, 0.0, adjoints * derivatives)


class LayeredFunctions:
    """The objective and the constraints' bodies, as `NumericProgram` wants them."""

    def __init__(self, model: Model) -> None:
        tape = self._tape = model.tape
        self._roots = np.array([model.objective.body, *(row.body for row in model.constraints)])
        self._variables = np.array(tape.variable_nodes)
        self._values = np.zeros(len(tape.nodes))
        self._evaluated_at = b""
        self._groups: list[_Group] = []
        for places in _alike(model):
            name, arguments, _ = tape.nodes[places[0]]
            if not arguments:
                self._values[places] = [tape.nodes[place].data for place in places]
                continue
            kind = _Sums if OPERATIONS[name].is_linear else _Elementwise
            group: _Group = kind(places, tape.nodes)
            if tape.degrees[places[0]] == CONSTANT:
                group.evaluate(self._values)
            else:
                self._groups.append(group)
        self._curved = [group for group in self._groups if isinstance(group, _Elementwise)]
        heads = np.concatenate([group.heads for group in self._groups])
        tails = np.concatenate([group.tails for group in self._groups])
        self._chain_rule = ChainRule(tape, heads, tails)
        pairs = np.hstack([np.zeros((2, 0), int), *(group.pairs for group in self._curved)])
        self._operands, pairs = np.unique(pairs, return_inverse=True)
        self._pairs = tuple(pairs.reshape(2, -1))  # by the operands' rows in G

        # With all slopes positive, nothing cancels, so these patterns hold at every point.
        ones = np.ones(self._chain_rule.size)
        jacobian = self._chain_rule.stacked(ones, self._roots[1:]).tocoo()
        self._by_columns = np.lexsort((jacobian.row, jacobian.col))
        rows, columns = (part[self._by_columns].astype(int) for part in jacobian.coords)
        self.jacobian_pattern = Pattern(rows, columns, jacobian.shape)
        hessian = self._hessian(ones, np.ones(len(self._pairs[0])))
        columns, rows = np.nonzero(np.tril(hessian))
        self.hessian_pattern = Pattern(rows, columns, hessian.shape)

    def values(self, x: Vector) -> Vector:
        self._evaluate(x)
        return self._values[self._roots]

    def gradient(self, x: Vector, weights: Vector) -> Vector:
        return self._adjoints(x, weights)[self._variables]

    def jacobian_entries(self, x: Vector) -> Vector:
        return self._chain_rule.stacked(self._gradients(x), self._roots[1:]).data[self._by_columns]

    def hessian_entries(self, x: Vector, weights: Vector) -> Vector:
        adjoints = self._adjoints(x, weights)
        curvatures = [group.curvatures(self._values, adjoints) for group in self._curved]
        rows, columns, _ = self.hessian_pattern
        return self._hessian(self._gradients(x), np.concatenate([[], *curvatures]))[columns, rows]

    def _evaluate(self, x: Vector) -> None:
        if x.tobytes() == self._evaluated_at:
            return
        self._evaluated_at = b""  # in case Ctrl-C stops this half way
        self._values[self._variables] = x
        for group in self._groups:
            group.evaluate(self._values)
        self._evaluated_at = x.tobytes()

    def _adjoints(self, x: Vector, weights: Vector) -> Vector:
        self._evaluate(x)
        adjoints = np.zeros(len(self._values))
        np.add.at(adjoints, self._roots, weights)
        for group in reversed(self._groups):
            group.propagate(adjoints)
        return adjoints

    def _gradients(self, x: Vector) -> Vector:
        self._evaluate(x)
        return self._chain_rule.entries(np.concatenate([group.slopes for group in self._groups]))

    def _hessian(self, gradients: Vector, curvatures: Vector) -> Vector:
        g = self._chain_rule.stacked(gradients, self._operands)
        w = sparse.csr_array((curvatures, self._pairs), shape=(g.shape[0],) * 2)
        return transposed_product(g, w @ g)


def _alike(model: Model) -> list[list[int]]:
    """The nodes in use but for the variables, in groups that depend only on those before them."""
    tape = model.tape
    depth = depths(tape)
    used = tape.beneath([model.objective.body, *(row.body for row in model.constraints)])
    groups: dict[Any, list[int]] = defaultdict(list)
    for place in sorted(used - set(tape.variable_nodes), key=depth.__getitem__):
        name, arguments, data = tape.nodes[place]
        shares_data = bool(arguments) and not OPERATIONS[name].is_linear
        is_constant = tape.degrees[place] == CONSTANT
        groups[depth[place], name, is_constant, data if shares_data else None].append(place)
    return list(groups.values())
