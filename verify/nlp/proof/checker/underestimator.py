"""A form that stays at or below what it began as, on the whole region, while steps rewrite it."""

from collections.abc import Sequence
from math import inf, isfinite
from typing import NamedTuple

from flint import arb

from verify.nlp.model import intervals
from verify.nlp.model.intervals import enclose, multiply
from verify.nlp.proof.checker.forms import (
    ONE,
    UNIT,
    ZERO,
    Form,
    Key,
    Log,
    Rejected,
    Term,
    add,
    ends,
    merged,
    require,
    sign_of,
    terms_in,
)
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.rules import ESTIMATES, FACTS

WORK_PER_STEP = 10  # in operations, besides those that grow with the step


class Step(NamedTuple):
    rule: str
    subject: Key
    amount: float | None = None  # its sign is the side; None takes the subject's whole weight
    numbers: Sequence[float] = ()
    times: Term = ONE  # a factor that is never negative


class Underestimator:
    def __init__(self, region: Region, start: Form) -> None:
        self.region, self.form = region, dict(start)

    def take(self, step: Step) -> None:
        (rule, subject, amount, numbers, times), region = step, self.region
        region.require_factor(times)
        if rule == "exclude":
            require(amount is None and not times and len(numbers) == 1, "it takes one number only")
            region.exclude(_node(subject), numbers[0])
            return
        if rule == "complete":
            require(amount is None and not times, "it takes no amount and no factor")
            weight, change = UNIT, self._completed(subject)
        elif amount is None:
            # Only here may the subject be more than a node: being in the form, it is defined.
            key = subject
            if times:
                key = merged((*times, (_node(subject), 1.0)))
            weight = self.form.pop(key, ZERO)
            require(rule in ESTIMATES and (side := sign_of(weight)), "its weight has no sure sign")
            change = region.times(times, ESTIMATES[rule](region, subject, side, numbers))
        else:
            place, side, weight = _node(subject), 1 if amount > 0 else -1, arb(amount)
            if rule in FACTS:
                weight, change = abs(weight), FACTS[rule](region, place, side, numbers)
            else:
                estimate = dict(ESTIMATES[rule](region, place, side, numbers))
                change = add(estimate, -UNIT, region.forms[place])
            change = region.times(times, change)
        region.spend(WORK_PER_STEP + len(change) + len(numbers))
        add(self.form, weight, change)

    def _completed(self, subject: Key) -> Form:
        """Takes out a·v² + v·b, where b is linear in other nodes, and gives −b²/4a for it."""
        place, form = _node(subject), self.form
        self.region.spend(len(form) // 8)
        square = form.pop(((place, 2.0),), ZERO)
        require(square > 0, "the square's weight may not be positive")
        linear: Form = {ONE: form.pop(place, ZERO)}
        for key in terms_in(form):
            if len(key) == 2 and (place, 1.0) in key and key[0][1] == key[1][1]:
                linear[key[0][0] + key[1][0] - place] = form.pop(key)
        return add({}, -1 / (4 * square), self.region.multiplied_out(linear, linear))

    def least(self) -> float:
        """At most the form's least value on the region."""
        total = ZERO
        for key, weight in self.form.items():
            if key == ONE:
                total += weight
            elif isfinite(low := multiply(ends(weight), self.region.range_of(key))[0]):
                total += low
            else:
                return -inf
        return enclose(total)[0]

    def narrow(self, room: float) -> None:
        """If the form is at most `least` + room, no term exceeds its own least by more."""
        ranges = self.region.ranges
        for key, weight in self.form.items():
            if isinstance(key, int) and sign_of(weight):
                span = ends(weight)
                low = multiply(span, ranges[key])[0]
                term = intervals.add((low, low), (0.0, room))
                ranges[key] = intervals.meet(
                    ranges[key], multiply(term, intervals.reciprocal(span))
                )


def _node(subject: Key) -> int:
    if isinstance(subject, tuple | Log):
        raise Rejected("its subject must be a node")
    return subject
