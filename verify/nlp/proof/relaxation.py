"""Steps for one box, from the linear program in which every nonlinear node is a variable."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from verify.nlp.model.intervals import Interval
from verify.nlp.proof.chains import value_of
from verify.nlp.proof.checker.forms import ONE
from verify.nlp.proof.checker.underestimator import Step
from verify.nlp.proof.context import Context
from verify.nlp.proof.cuts import Cut, Cuts
from verify.nlp.proof.linear import LinearProgram, Solution

_FAR = 1e7  # stands for infinity, in units of a column's scale
_TILT = 1e-7  # keeps a slope from pointing toward an infinite end
_PENALTY = 1e5  # for breaking the rows, so that an empty box too has multipliers


class Relaxed(NamedTuple):
    steps: list[Step]
    values: list[float]  # of the nodes, at the linear program's optimum
    errors: dict[int, float]  # what it gains at a node by not following the node's function
    chords: dict[int, float]  # and at a divisor or a sum, by the chord of its logarithm


class Relaxation:
    def __init__(self, context: Context, cuts: Cuts, sizes: list[float]) -> None:
        """`sizes` holds a typical value for each node."""
        forms, self.budget, self.cuts = context.prover.forms, context.budget, cuts
        self._solver = LinearProgram()
        self._atoms = [place for place, form in enumerate(forms) if place in form]
        column = {place: j for j, place in enumerate(self._atoms)}
        self._constants = [float(form.get(ONE, 0)) for form in forms]
        self._terms = [
            [(column[key], float(weight)) for key, weight in form.items() if isinstance(key, int)]
            for form in forms
        ]
        self._centre, self._sizes = (np.array(table)[self._atoms] for table in (cuts.centre, sizes))
        self._cost = np.zeros(len(column))
        for j, weight in self._terms[-1]:
            self._cost[j] = weight

    def solve(self, ranges: list[Interval], rounds: int, enough: float) -> Relaxed | None:
        """Each round adds tangents where the last optimum lay, until the bound is `enough`."""
        low, high = np.array([ranges[place] for place in self._atoms]).reshape(-1, 2).T
        origin = np.clip(self._centre, low, high)
        scale = np.minimum(high - low, 1e3 * np.maximum(abs(origin), self._sizes))
        offset = self._cost @ origin + self._constants[-1]
        norm = float(abs(self._cost * scale).max(initial=0)) or 1.0
        if not math.isfinite(norm):
            return None
        tilt = _TILT * (np.isinf(low) * 1.0 - np.isinf(high))
        ends = [np.clip(np.nan_to_num((end - origin) / scale), -_FAR, _FAR) for end in (low, high)]
        cost = np.append(self._cost * scale / norm + tilt, _PENALTY)
        self._solver.begin(cost, np.append(ends[0], 0), np.append(ends[1], np.inf))
        self._origin, self._scale = origin.tolist(), scale.tolist()
        self._free = set(np.flatnonzero(np.isinf(low) & np.isinf(high)).tolist())
        rows, relaxed = self._add(self.cuts.first(ranges)), None
        for left in range(rounds - 1, -1, -1):
            self.budget.check_time()
            if not (solution := self._solver.solve(self.budget.left)):
                break
            relaxed = self._read(solution, rows, norm)
            if not left or (short := enough - offset - norm * solution.value) < 0:
                break
            if not (more := self._add(self.cuts.deeper(ranges, *relaxed[1:3], short))):
                break
            rows += more
        return relaxed

    def _add(self, cuts: Iterable[Cut]) -> list[tuple[Cut, float]]:
        """Returns the rows that were added, each with what it was divided by."""
        origin, scale = self._origin, self._scale
        starts, columns, entries, limits, added = [], list[int](), list[float](), [], []
        for cut in cuts:
            row: dict[int, float] = {}
            height, slopes = cut.estimate
            for place, slope in slopes if cut.times else (*slopes, (cut.subject, -1.0)):
                height += slope * self._constants[place]
                for j, weight in self._terms[place]:
                    height += slope * weight * origin[j]
                    row[j] = row.get(j, 0.0) + slope * weight * scale[j]
            norm = sum(map(abs, row.values()))
            # No slope may be left on a column with no finite end, so no row may touch it.
            if 0 < norm < math.inf and abs(height) < _FAR * norm and self._free.isdisjoint(row):
                starts.append(len(columns))
                columns += (*row, len(origin))
                entries += [cut.side * entry / norm for entry in row.values()]
                entries.append(-1.0)
                limits.append(-cut.side * height / norm)
                added.append((cut, norm))
        lower, upper = np.full(len(limits), -np.inf), np.array(limits)
        self._solver.add_entries(starts, columns, np.array(entries), lower, upper)
        return added

    def _read(self, solution: Solution, rows: list[tuple[Cut, float]], norm: float) -> Relaxed:
        atoms = (self._origin + self._scale * solution.x[:-1]).tolist()
        values = [
            constant + sum([weight * atoms[j] for j, weight in terms])
            for constant, terms in zip(self._constants, self._terms, strict=True)
        ]
        reduced = np.nan_to_num(abs(solution.reduced[:-1]) * norm / self._scale, posinf=0)
        weights = dict(zip(self._atoms, reduced.tolist(), strict=True))
        steps, chords = [], defaultdict[int, float](float)
        for (cut, divisor), dual in zip(rows, solution.duals.tolist(), strict=True):
            if dual < -1e-13 and math.isfinite(amount := -dual * norm / divisor):
                steps.append(Step(cut.rule, cut.subject, cut.side * amount, cut.numbers, cut.times))
                if (place := self.cuts.under_a_chord(cut)) is not None:
                    chords[place] += amount * self._error(cut.subject, values)
                elif cut.subject in weights and cut.rule not in ("divide", "limit"):
                    weights[cut.subject] += amount
        weighted = filter(weights.__getitem__, {*self.cuts.curved, *self.cuts.quotients})
        errors = {place: weights[place] * self._error(place, values) for place in weighted}
        return Relaxed(steps, values, errors, chords)

    def _error(self, place: int, values: list[float]) -> float:
        operation, arguments, data = self.cuts.nodes[place]
        given = [values[i] for i in arguments]
        if (ratio := self.cuts.quotients.get(place)) and values[ratio.divisor]:
            given = [ratio.constant + ratio.top.at(values) / values[ratio.divisor]]
        error = abs(value_of(operation, given, data) - values[place])
        return error if error < math.inf else abs(values[place]) + 1
