"""Steps for one box, from the linear program in which every nonlinear node is a variable.

The program's multipliers say how much of each cut to add, and so they are the steps' amounts. Its
columns are shifted to the best point and scaled to the box, and its rows have a 1-norm of 1.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from verify.nlp.model.intervals import Interval
from verify.nlp.proof.affine import Cut
from verify.nlp.proof.checker.forms import ONE
from verify.nlp.proof.checker.underestimator import Step
from verify.nlp.proof.context import Context
from verify.nlp.proof.cuts import Cuts
from verify.nlp.proof.evaluation import value_of
from verify.nlp.proof.linear import LinearProgram, Solution

# A column's scale is its width, but at most this many typical values, so that a loose bound does
# not shrink the region of interest below HiGHS's tolerance.
_MAX_SCALE = 1e3
_FAR = 1e7  # stands for infinity, in units of a column's scale
_TILT = 1e-7  # above HiGHS's tolerance, so that no slope points toward an infinite end
_PENALTY = 1e5  # for breaking the rows, so that an empty box too has multipliers
_ZERO_MULTIPLIER = 1e-13  # a smaller one is rounding, and not worth a step


class Relaxed(NamedTuple):
    steps: list[Step]
    values: list[float]  # of the nodes, at the linear program's optimum
    errors: dict[int, float]  # what it gains at a node by not following the node's function
    chords: dict[int, float]  # and at a divisor or a sum, by the chord of its logarithm


class _Row(NamedTuple):
    cut: Cut
    norm: float  # what it was divided by


class Relaxation:
    def __init__(self, context: Context, cuts: Cuts, sizes: list[float]) -> None:
        """`sizes` holds a typical value for each node."""
        forms = context.prover.forms
        self.budget = context.budget
        self.cuts = cuts
        self._solver = LinearProgram()
        # The columns are the variables and the nonlinear nodes. Every node is affine in them.
        self._columns = [place for place, form in enumerate(forms) if place in form]
        column = {place: j for j, place in enumerate(self._columns)}
        self._constants = [float(form.get(ONE, 0)) for form in forms]
        self._terms = [
            [(column[key], float(weight)) for key, weight in form.items() if isinstance(key, int)]
            for form in forms
        ]
        self._centre = np.array(cuts.centre)[self._columns]
        self._sizes = np.array(sizes)[self._columns]
        self._cost = np.zeros(len(column))
        for j, weight in self._terms[-1]:
            self._cost[j] = weight

    def solve(
        self, ranges: list[Interval], rounds: int, enough: float, inherited: Iterable[Step] = ()
    ) -> Relaxed | None:
        """Each round adds tangents where the last optimum lay, until the bound is `enough`.

        The first round has the tangents among the `inherited` steps too.
        """
        offset, cost_norm = self._begin(ranges)
        if not math.isfinite(cost_norm):
            return None
        rows = self._add(self.cuts.first(ranges))
        rows += self._add(self.cuts.again(ranges, inherited))
        relaxed = None
        for count in range(1, rounds + 1):
            self.budget.check_time()
            solution = self._solver.solve(self.budget.left)
            if solution is None:
                break
            relaxed = self._read(solution, rows, cost_norm)
            shortfall = enough - offset - cost_norm * solution.value
            if count == rounds or shortfall < 0:
                break
            more = self._add(self.cuts.violated(ranges, relaxed.values, relaxed.errors, shortfall))
            if not more:
                break
            rows += more
        return relaxed

    def _begin(self, ranges: list[Interval]) -> tuple[float, float]:
        """Sets the columns. The cost is the first result plus the second times the program's."""
        low, high = np.array([ranges[place] for place in self._columns]).reshape(-1, 2).T
        origin = np.clip(self._centre, low, high)
        scale = np.minimum(high - low, _MAX_SCALE * np.maximum(abs(origin), self._sizes))
        self._origin = origin.tolist()
        self._scale = scale.tolist()
        self._free = set(np.flatnonzero(np.isinf(low) & np.isinf(high)).tolist())

        cost_norm = float(abs(self._cost * scale).max(initial=0)) or 1.0
        tilt = _TILT * (np.isinf(low).astype(float) - np.isinf(high))
        cost = self._cost * scale / cost_norm + tilt
        lower = np.clip(np.nan_to_num((low - origin) / scale), -_FAR, _FAR)
        upper = np.clip(np.nan_to_num((high - origin) / scale), -_FAR, _FAR)
        # The last column is the amount by which every row may be broken.
        self._solver.begin(np.append(cost, _PENALTY), np.append(lower, 0), np.append(upper, np.inf))
        return self._cost @ origin + self._constants[-1], cost_norm

    def _add(self, cuts: Iterable[Cut]) -> list[_Row]:
        """Returns the rows that were added."""
        added = []
        starts = []
        columns: list[int] = []
        entries: list[float] = []
        limits = []
        for cut in cuts:
            constant, row = self._in_columns(cut)
            norm = sum(map(abs, row.values()))
            is_in_reach = 0 < norm < math.inf and abs(constant) < _FAR * norm
            # No slope may be left on a column with no finite end, so no row may touch it.
            if is_in_reach and self._free.isdisjoint(row):
                starts.append(len(columns))
                columns += row
                entries += [cut.side * entry / norm for entry in row.values()]
                columns.append(len(self._columns))
                entries.append(-1.0)
                limits.append(-cut.side * constant / norm)
                added.append(_Row(cut, norm))
        lower = np.full(len(limits), -np.inf)
        self._solver.add_entries(starts, columns, np.array(entries), lower, np.array(limits))
        return added

    def _in_columns(self, cut: Cut) -> tuple[float, dict[int, float]]:
        """estimate − subject, as a constant and an entry for each column."""
        constant, slopes = cut.estimate
        if not cut.times:
            slopes = (*slopes, (cut.subject, -1.0))
        row: dict[int, float] = {}
        for place, slope in slopes:
            constant += slope * self._constants[place]
            for j, weight in self._terms[place]:
                constant += slope * weight * self._origin[j]
                row[j] = row.get(j, 0.0) + slope * weight * self._scale[j]
        return constant, row

    def _read(self, solution: Solution, rows: list[_Row], cost_norm: float) -> Relaxed:
        columns = (self._origin + self._scale * solution.x[:-1]).tolist()
        values = [
            constant + sum([weight * columns[j] for j, weight in terms])
            for constant, terms in zip(self._constants, self._terms, strict=True)
        ]
        # How much the bound depends on a node: the multipliers of its bounds and of its cuts.
        reduced = np.nan_to_num(abs(solution.reduced[:-1]) * cost_norm / self._scale, posinf=0)
        sensitivity = dict(zip(self._columns, reduced.tolist(), strict=True))
        steps = []
        chords = defaultdict[int, float](float)
        for (cut, norm), dual in zip(rows, solution.duals.tolist(), strict=True):
            amount = -dual * cost_norm / norm
            if not (dual < -_ZERO_MULTIPLIER and math.isfinite(amount)):
                continue
            steps.append(Step(cut.rule, cut.subject, cut.side * amount, cut.numbers, cut.times))
            steps += [step._replace(amount=amount * (step.amount or 0)) for step in cut.more]
            under_a_chord = self.cuts.under_a_chord(cut)
            if under_a_chord is not None:
                chords[under_a_chord] += amount * self._error(cut.subject, values)
            elif cut.subject in sensitivity and cut.rule not in ("divide", "limit"):
                sensitivity[cut.subject] += amount
        errors = {
            place: sensitivity[place] * self._error(place, values)
            for place in {*self.cuts.relaxed, *self.cuts.log_ratios}
            if sensitivity[place]
        }
        return Relaxed(steps, values, errors, chords)

    def _error(self, place: int, values: list[float]) -> float:
        """How far a node's column is from the node's function of its arguments."""
        operation, arguments, data = self.cuts.nodes[place]
        given = [values[argument] for argument in arguments]
        ratio = self.cuts.log_ratios.get(place)
        if ratio and values[ratio.divisor]:
            given = [ratio.constant + ratio.numerator.at(values) / values[ratio.divisor]]
        error = abs(value_of(operation, given, data) - values[place])
        if math.isfinite(error):
            return error
        return abs(values[place]) + 1  # outside the domain, the whole value counts as wrong
