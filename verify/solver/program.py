"""A model as arrays and functions, with exact sparse first and second derivatives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from verify.vector import Vector

_DENSE_ROW = 32


@dataclass(frozen=True, eq=False)
class Scaling:
    """Typical sizes. The solver sees each variable, constraint and the objective divided by one."""

    variables: Vector
    constraints: Vector
    objective: float = 1.0


class Program:
    """minimise sense·f(x) subject to lower ≤ x ≤ upper, constraint_lower ≤ g(x) ≤ constraint_upper.

    `sense` is −1 for a maximum. The limits and the `parameter_values` are for the maker to set, and
    may change between solves. A subclass supplies the `buffers` and `functions`, which take scaled
    variables, and the scales among their parameters.
    """

    buffers: Mapping[str, "Buffer"]

    def __init__(self, count: int, rows: int, sense: float, parameters: int = 0) -> None:
        self.sense = sense
        self.unscaled = Scaling(np.ones(count), np.ones(rows))
        self.upper, self.constraint_upper = np.full(count, np.inf), np.full(rows, np.inf)
        self.lower, self.constraint_lower = -self.upper, -self.constraint_upper
        self.parameter_values = np.zeros(parameters)

    @property
    def functions(self) -> Mapping[str, ca.Function]:
        raise NotImplementedError

    def parameter_vector(self, scaling: Scaling) -> Vector:
        """The second argument of every function in `functions`."""
        weights = [[self.sense / scaling.objective], 1 / scaling.constraints]
        return np.concatenate([self.parameter_values, scaling.variables, *weights])

    def _evaluate(self, name: str, x: Vector, *others: Any) -> Vector:
        return self.buffers[name](x, self.parameter_vector(self.unscaled), *others).copy()

    def cost(self, x: Vector) -> float:
        """sense·f(x), which is always minimised. NaN outside a function's domain."""
        return float(self._evaluate("objective", x)[0])

    def gradient(self, x: Vector) -> Vector:
        """Of the cost."""
        return self._evaluate("gradient", x)

    def bodies(self, x: Vector) -> Vector:
        return self._evaluate("constraints", x)

    def jacobian_entries(self, x: Vector) -> Vector:
        """At the rows and columns of `buffers["jacobian"]`."""
        return self._evaluate("jacobian", x)

    def jacobian(self, x: Vector) -> sparse.csr_array:
        return self.buffers["jacobian"].matrix(self.jacobian_entries(x))

    def lagrangian_gradient(self, x: Vector, multipliers: Vector) -> Vector:
        """Of cost + multipliers·g."""
        pattern = self.buffers["jacobian"]
        terms = self.jacobian_entries(x) * multipliers[pattern.rows]
        return self.gradient(x) + np.bincount(pattern.columns, terms, minlength=len(x))

    def hessian_entries(self, x: Vector, multipliers: Vector, factor: float = 1.0) -> Vector:
        """Of factor·cost + multipliers·g, at the rows and columns of `buffers["hessian"]`."""
        return self._evaluate("hessian", x, factor, multipliers)

    def hessian(self, x: Vector, multipliers: Vector, factor: float = 1.0) -> sparse.csr_array:
        """Both triangles."""
        upper = self.buffers["hessian"].matrix(self.hessian_entries(x, multipliers, factor))
        return sparse.csr_array(upper + sparse.triu(upper, k=1).T)


class SymbolicProgram(Program):
    """From CasADi's expressions. The derivatives are built here, once."""

    def __init__(
        self,
        symbols: Sequence[ca.SX],
        objective: ca.SX,
        bodies: Sequence[ca.SX],
        sense: float,
        parameters: Sequence[ca.SX] = (),
    ) -> None:
        super().__init__(len(symbols), len(bodies), sense, len(parameters))
        self.symbols, self.objective_expression = _column(symbols), objective
        self.constraint_expressions = _column(bodies)
        self._build_functions(_column(parameters))

    @property
    def functions(self) -> Mapping[str, ca.Function]:
        return self._functions

    def _build_functions(self, parameters: ca.SX) -> None:
        count, rows = self.symbols.numel(), self.constraint_expressions.numel()
        x, x_scale = ca.SX.sym("x", count), ca.SX.sym("x_scale", count)
        f_weight, g_weight = ca.SX.sym("f_weight"), ca.SX.sym("g_weight", rows)
        f, g = ca.substitute(
            [self.objective_expression, self.constraint_expressions], [self.symbols], [x * x_scale]
        )
        f, g = ca.densify(f * f_weight), ca.densify(g * g_weight)
        inputs = [x, ca.vertcat(parameters, x_scale, f_weight, g_weight)]
        factor, multipliers = ca.SX.sym("factor"), ca.SX.sym("multipliers", rows)
        hessian = ca.triu(_hessian(factor * f + ca.dot(multipliers, g), x))
        self._functions = {
            "objective": ca.Function("objective", inputs, [f]),
            "constraints": ca.Function("constraints", inputs, [g]),
            "gradient": ca.Function("gradient", inputs, [ca.densify(ca.gradient(f, x))]),
            "jacobian": ca.Function("jacobian", inputs, [_sparse_jacobian(g, x)]),
            "hessian": ca.Function("hessian", [*inputs, factor, multipliers], [hessian]),
        }
        self.buffers = {name: Buffered(function) for name, function in self._functions.items()}


class Buffer:
    """A function that `run` evaluates, from the `inputs` to the nonzeros in `output`."""

    inputs: list[Vector]
    output: Vector
    run: Callable[[], object]
    shape: tuple[int, int]
    rows: Any
    columns: Any

    def __call__(self, *arguments: Any) -> Vector:
        """The nonzeros, in memory that the next call overwrites."""
        for array, argument in zip(self.inputs, arguments, strict=True):
            array[:] = argument
        self.run()
        return self.output

    def matrix(self, nonzeros: Vector) -> sparse.csr_array:
        return sparse.csr_array((nonzeros, (self.rows, self.columns)), shape=self.shape)


class Buffered(Buffer):
    """A CasADi function that reads and writes NumPy memory, far cheaper than an ordinary call."""

    def __init__(self, function: ca.Function) -> None:
        self._buffer, self.run = function.buffer()
        self.inputs = [np.zeros(function.nnz_in(index)) for index in range(function.n_in())]
        self.output = np.zeros(function.nnz_out(0))
        for index, array in enumerate(self.inputs):
            self._buffer.set_arg(index, array.data)
        self._buffer.set_res(0, self.output.data)
        self.shape = function.size_out(0)
        rows, columns = function.sparsity_out(0).get_triplet()
        self.rows, self.columns = np.array(rows, dtype=int), np.array(columns, dtype=int)


def _hessian(lagrangian: ca.SX, x: ca.SX) -> ca.SX:
    """CasADi's colouring of a symmetric pattern takes n⁴ steps on a dense one, and saves little."""
    gradient = ca.gradient(lagrangian, x)
    is_dense = x.numel() > 50 and ca.jacobian_sparsity(gradient, x).nnz() > x.numel() ** 2 / 4
    return ca.jacobian(gradient, x, {"symmetric": not is_dense})


def _sparse_jacobian(g: ca.SX, x: ca.SX) -> ca.SX:
    """With a dense row (a budget) and a dense column (a shared time), forward and reverse mode
    both need a sweep a variable. Taken apart, each part needs only a few."""
    if g.numel() == 0 or x.numel() <= _DENSE_ROW:
        return ca.jacobian(g, x)
    rows = np.array(ca.jacobian_sparsity(g, x).row(), dtype=int)
    is_dense = np.bincount(rows, minlength=g.numel()) > _DENSE_ROW
    parts = [np.flatnonzero(is_dense), np.flatnonzero(~is_dense)]
    stacked = ca.vertcat(*(ca.jacobian(g[part.tolist()], x) for part in parts if part.size))
    return stacked[np.argsort(np.concatenate(parts)).tolist(), :]


def _column(entries: Sequence[ca.SX]) -> ca.SX:
    return ca.vertcat(*entries) if entries else ca.SX(0, 1)
