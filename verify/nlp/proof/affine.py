"""Affine functions of a model's nodes, in floating point, and the cuts that are made of them."""

from typing import NamedTuple

from verify.nlp.model.intervals import Interval
from verify.nlp.proof.checker.forms import ONE, Form, Term, require
from verify.nlp.proof.checker.underestimator import Step


class Affine(NamedTuple):
    constant: float
    slopes: tuple[tuple[int, float], ...] = ()  # by node

    def at(self, values: list[float]) -> float:
        return self.constant + sum(slope * values[place] for place, slope in self.slopes)

    def over(self, ranges: list[Interval]) -> Interval:
        spans = [(slope, *ranges[place]) for place, slope in self.slopes]
        least = sum(slope * (high if slope < 0 else low) for slope, low, high in spans)
        most = sum(slope * (high if slope > 0 else low) for slope, low, high in spans)
        return self.constant + least, self.constant + most


class Cut(NamedTuple):
    """The row side·(estimate − subject) ≤ 0, and the checker's step that justifies it.

    With `times`, the estimate has the subject in it already.
    """

    rule: str
    subject: int
    side: int
    numbers: tuple[float, ...]
    estimate: Affine
    times: Term = ONE
    more: tuple[Step, ...] = ()  # further steps, if one is not enough, for an amount of 1


def line(place: int, slope: float, constant: float) -> Affine:
    return Affine(float(constant), ((place, float(slope)),))


def affine_of(form: Form) -> Affine:
    """Raises Rejected if the form holds products or logarithms."""
    slopes = tuple((key, float(weight)) for key, weight in form.items() if isinstance(key, int))
    require(len(slopes) == len(form.keys() - {ONE}), "it is not linear in the nodes")
    return Affine(float(form.get(ONE, 0)), slopes)
