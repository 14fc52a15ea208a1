"""A program whose values and derivatives come from array code, not from CasADi's expressions."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import casadi as ca
import numpy as np

from verify.solver.program import Buffer, Program
from verify.vector import Vector


class Pattern(NamedTuple):
    """Where a matrix's entries lie, column by column."""

    rows: Any
    columns: Any
    shape: tuple[int, int]


class Functions(Protocol):
    """The objective f and the constraints' bodies g, in the model's own units."""

    jacobian_pattern: Pattern
    hessian_pattern: Pattern  # the upper triangle

    def values(self, x: Vector) -> Vector:
        """f, and then g."""

    def gradient(self, x: Vector, weights: Vector) -> Vector:
        """Of weights·(f, g)."""

    def jacobian_entries(self, x: Vector) -> Vector: ...

    def hessian_entries(self, x: Vector, weights: Vector) -> Vector:
        """Of weights·(f, g)."""


class NumericProgram(Program):
    """Its parameters are the variables' scales, and then the weights of f and g."""

    def __init__(self, unscaled: Functions, sense: float) -> None:
        rows, count = unscaled.jacobian_pattern.shape
        super().__init__(count, rows, sense)
        self.unscaled_functions = unscaled
        self._count = count
        sizes = [count, count + 1 + rows]
        self.buffers = {
            "objective": _Computed(self._objective, sizes, _column(1)),
            "constraints": _Computed(self._constraints, sizes, _column(rows)),
            "gradient": _Computed(self._gradient, sizes, _column(count)),
            "jacobian": _Computed(self._jacobian, sizes, unscaled.jacobian_pattern),
            "hessian": _Computed(self._hessian, [*sizes, 1, rows], unscaled.hessian_pattern),
        }

    @cached_property
    def functions(self) -> dict[str, ca.Function]:
        return {name: _Callback(name, buffer) for name, buffer in self.buffers.items()}

    def _split(self, parameters: Vector) -> tuple[Vector, Vector]:
        return parameters[: self._count], parameters[self._count :]

    def _objective(self, x: Vector, parameters: Vector) -> Vector:
        scales, weights = self._split(parameters)
        return weights[:1] * self.unscaled_functions.values(x * scales)[:1]

    def _constraints(self, x: Vector, parameters: Vector) -> Vector:
        scales, weights = self._split(parameters)
        return weights[1:] * self.unscaled_functions.values(x * scales)[1:]

    def _gradient(self, x: Vector, parameters: Vector) -> Vector:
        scales, weights = self._split(parameters)
        of_objective = np.r_[weights[0], np.zeros(len(weights) - 1)]
        return scales * self.unscaled_functions.gradient(x * scales, of_objective)

    def _jacobian(self, x: Vector, parameters: Vector) -> Vector:
        scales, weights = self._split(parameters)
        rows, columns, _ = self.unscaled_functions.jacobian_pattern
        entries = self.unscaled_functions.jacobian_entries(x * scales)
        return weights[1:][rows] * entries * scales[columns]

    def _hessian(self, x: Vector, parameters: Vector, factor: Vector, duals: Vector) -> Vector:
        scales, weights = self._split(parameters)
        rows, columns, _ = self.unscaled_functions.hessian_pattern
        entries = self.unscaled_functions.hessian_entries(
            x * scales, weights * np.r_[factor, duals]
        )
        return scales[rows] * entries * scales[columns]


def _column(count: int) -> Pattern:
    return Pattern(np.arange(count), np.zeros(count, int), (count, 1))


class _Computed(Buffer):
    def __init__(self, function: Callable[..., Vector], sizes: list[int], pattern: Pattern) -> None:
        self.inputs = [np.zeros(size) for size in sizes]
        self.output = np.zeros(len(pattern.rows))
        self.rows, self.columns, self.shape = pattern
        self._function = function
        self.run = self._compute

    @np.errstate(all="ignore")
    def _compute(self) -> None:
        self.output[:] = self._function(*self.inputs)


class _Callback(ca.Callback):
    """For the IPOPT inside CasADi, which takes nothing but CasADi's functions."""

    def __init__(self, name: str, buffer: Buffer) -> None:
        super().__init__()
        self._buffer = buffer
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._buffer.inputs)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(len(self._buffer.inputs[index]))

    def get_sparsity_out(self, _index: int) -> ca.Sparsity:
        buffer = self._buffer
        return ca.Sparsity.triplet(*buffer.shape, buffer.rows.tolist(), buffer.columns.tolist())

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        """CasADi passes None for an argument that is zero, and for a result that is not needed."""
        given = (0.0 if each is None else np.frombuffer(each) for each in arguments)
        output = self._buffer(*given)
        if results[0] is not None:
            np.frombuffer(results[0])[:] = output
        return 0
