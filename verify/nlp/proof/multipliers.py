"""Multipliers, and a last nudge of the point, for which a tangent plane bounds well.

A slope that is left over costs its size times the way to the end of the range. Toward an infinite
end none may be left, so there the slope is aimed a little to the other side of zero.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from verify.nlp.local.algebra import finite
from verify.nlp.proof.budget import TimeBudget
from verify.nlp.proof.linear import LinearProgram
from verify.solver.program import Program
from verify.vector import Vector

_ACTIVE = 1e-5  # a limit this near, in units of the variables, may get a multiplier
_NUDGE = 1e-5
_FAR = 1e4  # stands for infinity, in each linear program's own units


class Room(NamedTuple):
    """For each variable: the change that counts as 1, and how many of those its range allows."""

    unit: Vector
    below: Vector
    above: Vector


def active_sides(program: Program, x: Vector, unit: Vector) -> list[tuple[int, int]]:
    """Constraints, each with 1 for its lower limit or −1 for its upper one."""
    bodies, reach = program.bodies(x), _ACTIVE * (abs(_jacobian(program, x)) @ unit)
    near = (bodies - program.constraint_lower <= reach, program.constraint_upper - bodies <= reach)
    return [
        (i, side)
        for side, rows in zip((1, -1), near, strict=True)
        for i in np.flatnonzero(rows).tolist()
    ]


def _jacobian(program: Program, x: Vector) -> sparse.csr_array:
    return program.buffers["jacobian"].matrix(finite(program.jacobian_entries(x)))


class Multipliers:
    """The Lagrangian is cost − Σ side·weight·(body − limit), with no weight negative."""

    def __init__(
        self,
        program: Program,
        x: Vector,
        sides: list[tuple[int, int]],
        size: float,
        budget: TimeBudget,
    ) -> None:
        self.program, self.x, self.sides, self.size, self.budget = program, x, sides, size, budget
        self.weights = np.zeros(len(sides))
        self._rows, self._signs = np.array(sides, dtype=int).reshape(-1, 2).T
        self._solver = LinearProgram()

    def _signed(self) -> Vector:
        count = len(self.program.constraint_lower)
        return np.bincount(self._rows, -self._signs * self.weights, count).astype(float)

    def slopes(self) -> Vector:
        return finite(self.program.gradient(self.x)) + self._signed() @ _jacobian(
            self.program, self.x
        )

    def loss(self, slopes: Vector, room: Room) -> float:
        """Roughly what the slopes cost, relative to the size."""
        way = np.minimum(np.where(slopes > 0, room.below, room.above), 1)
        return float((abs(slopes) * room.unit * way).max(initial=0)) / self.size

    def improve(self, slopes: Vector, room: Room, margin: float) -> None:
        """One linear program for the corrections, in units of what is wrong now."""
        program, x, count = self.program, self.x, len(self.x)
        tilt = np.isinf(room.above) * 1.0 - np.isinf(room.below)
        wrong = slopes * room.unit / self.size - margin * tilt * (slopes != 0)
        scale = max(self.loss(slopes, room), margin)
        units = sparse.diags_array(room.unit)
        rows = sparse.diags_array(-1.0 * self._signs) @ _jacobian(program, x)[self._rows] @ units
        norms = np.maximum(abs(rows) @ np.ones(count), 1e-300)
        rows = sparse.diags_array(1 / norms) @ rows
        limits = np.where(
            self._signs > 0,
            *(part[self._rows] for part in (program.constraint_lower, program.constraint_upper)),
        )
        slack = np.maximum(self._signs * (program.bodies(x)[self._rows] - limits), 0) / norms
        held = self.weights * norms / self.size
        bends = sparse.csr_array((count, count))
        if scale < 10 * _NUDGE:
            bends = units @ program.hessian(x, self._signed()) @ units / self.size
            bends.data = np.clip(finite(bends.data), -1e9, 1e9)
        # The columns, each once up and once down: weights, the point, and the slopes left over.
        up = sparse.block_array(
            [
                [rows.T, bends, -sparse.eye_array(count)],
                [None, sparse.csr_array(rows)[held > 0], None],
            ]
        )
        nudges = (
            np.minimum(way / room.unit / 2, _NUDGE) / scale * (bends.nnz > 0)
            for way in (program.upper - x, x - program.lower)
        )
        free, small = np.full(count, np.inf), np.full(count, 1e-3)
        most = np.r_[
            np.full(len(held), np.inf),
            next(nudges),
            free,
            np.minimum(held / scale, _FAR),
            next(nudges),
            free,
        ]
        ways = np.minimum(room.below, _FAR), np.minimum(room.above, _FAR)
        cost = np.r_[1e-8 + slack, small, ways[0], np.full(len(held), 1e-8), small, ways[1]]
        target = np.r_[-np.clip(wrong / scale, -_FAR, _FAR), np.zeros((held > 0).sum())]
        self._solver.begin(cost, np.zeros(len(cost)), most)
        self._solver.add_rows(sparse.hstack([up, -up], format="csr"), target, target)
        if solution := self._solver.solve(self.budget.left):
            change = scale * np.subtract(*solution.x.reshape(2, -1))
            new = held + change[: len(held)]
            self.weights = np.where(new > 1e-9 * scale, new, 0) * self.size / norms
            self.x = x + change[len(held) :][:count] * room.unit
