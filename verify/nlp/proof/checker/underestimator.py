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
_KEYS_PER_OPERATION = 8  # looking at a key is that much cheaper than arithmetic on a ball


class Step(NamedTuple):
    rule: str
    subject: Key
    amount: float | None = None  # its sign is the side; None takes the subject's whole weight
    numbers: Sequence[float] = ()
    times: Term = ONE  # a factor that is never negative


class Underestimator:
    """After a step that is Rejected, the form may be anything, and must not be used."""

    def __init__(self, region: Region, start: Form) -> None:
        self.region = region
        self.form = dict(start)
        self.is_strict = False  # whether it equals what it began as at no point

    def take(self, step: Step) -> None:
        self.region.require_factor(step.times)
        if step.rule == "exclude":
            is_plain = step.amount is None and not step.times
            require(is_plain and len(step.numbers) == 1, "it takes one number only")
            self.region.exclude(_node(step.subject), step.numbers[0])
            return
        if step.rule == "complete":
            weight, change = self._complete_square(step)
        elif step.rule == "strict":
            weight, change = self._negative_term(step)
        elif step.amount is None:
            weight, change = self._replace_subject(step)
        else:
            weight, change = self._nonpositive_term(step, step.amount)
        self.region.spend(WORK_PER_STEP + len(change) + len(step.numbers))
        add(self.form, weight, change)

    def _replace_subject(self, step: Step) -> tuple[arb, Form]:
        """Takes the subject out of the form, and gives its weight and its estimate.

        Only here may the subject be more than a node: being in the form, it is defined.
        """
        key = step.subject
        if step.times:
            key = merged((*step.times, (_node(step.subject), 1.0)))
        weight = self.form.pop(key, ZERO)
        side = sign_of(weight)
        require(step.rule in ESTIMATES and side, "its weight has no sure sign")
        estimate = ESTIMATES[step.rule](self.region, step.subject, side, step.numbers)
        return weight, self.region.times(step.times, estimate)

    def _nonpositive_term(self, step: Step, amount: float) -> tuple[arb, Form]:
        """|amount|·fact, or amount·(estimate − subject), as a weight and a form."""
        region = self.region
        place = _node(step.subject)
        side = 1 if amount > 0 else -1
        if step.rule in FACTS:
            fact = FACTS[step.rule](region, place, side, step.numbers)
            return abs(arb(amount)), region.times(step.times, fact)
        estimate = ESTIMATES[step.rule](region, place, side, step.numbers)
        difference = add(dict(estimate), -UNIT, region.forms[place])
        return arb(amount), region.times(step.times, difference)

    def _complete_square(self, step: Step) -> tuple[arb, Form]:
        """Takes out a·v² + v·b, where b is linear in other nodes, and gives −b²/4a for it."""
        require(step.amount is None and not step.times, "it takes no amount and no factor")
        v = _node(step.subject)
        self.region.spend(len(self.form) // _KEYS_PER_OPERATION)
        a = self.form.pop(((v, 2.0),), ZERO)
        require(a > 0, "the square's weight may not be positive")
        b: Form = {ONE: self.form.pop(v, ZERO)}
        for term in terms_in(self.form):
            if len(term) == 2 and (v, 1.0) in term:
                other, exponent = term[1] if term[0][0] == v else term[0]
                if exponent == 1:
                    b[other] = self.form.pop(term)
        return -1 / (4 * a), self.region.square(b)

    def _negative_term(self, step: Step) -> tuple[arb, Form]:
        """−amount·v, for a node v that has the amount's sign and is nowhere zero."""
        v = _node(step.subject)
        amount = arb(step.amount or 0)
        has_sign = sign_of(amount) * self.region.sign(v) > 0
        require(has_sign and v in self.region.nonzero, "the node may be zero, or of the other sign")
        require(not step.times, "it takes no factor")
        self.is_strict = True
        return -amount, self.region.forms[v]

    def least(self) -> float:
        """At most the form's least value on the region."""
        total = ZERO
        for key, weight in self.form.items():
            if key == ONE:
                total += weight
                continue
            low, _ = multiply(ends(weight), self.region.range_of(key))
            if not isfinite(low):
                return -inf
            total += low
        return enclose(total)[0]

    def rules_out(self, least: float, most: float) -> bool:
        """Whether, given the form's `least`, what it began as is everywhere above `most`."""
        return least > most or (self.is_strict and least == most)

    def narrow(self, slack: float) -> None:
        """If the form is at most `least` + slack, no term exceeds its own least by more."""
        ranges = self.region.ranges
        for key, weight in self.form.items():
            if isinstance(key, int) and sign_of(weight):
                span = ends(weight)
                low, _ = multiply(span, ranges[key])
                term = intervals.add((low, low), (0.0, slack))
                allowed = multiply(term, intervals.reciprocal(span))
                ranges[key] = intervals.meet(ranges[key], allowed)


def _node(subject: Key) -> int:
    if isinstance(subject, tuple | Log):
        raise Rejected("its subject must be a node")
    return subject
