"""The accuracy that authors claim, such as "within 0.01 bit of the global optimum"."""

import math
import re

from verify.errors import InputError
from verify.files.text import quoted
from verify.nlp.draws.record import Accuracy, Claim
from verify.nlp.measures.gap import Reference
from verify.nlp.model.model import ROUNDING

_NUMBER_AND_UNIT = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*([^\d\s.,].*?)?\s*")


def accuracy_of(given: object) -> Accuracy | None:
    """A number in the objective's own units, perhaps with their name, or a percentage."""
    if given is None:
        return None
    parts = _NUMBER_AND_UNIT.fullmatch(str(given))
    if parts is None or not 0 < float(parts[1]) < math.inf:
        raise InputError(
            f"--accuracy: {quoted(given)} will not do. Give a positive number in the objective's "
            "own units, as in 0.01 or '0.01 bit', or a percentage, as in 1%."
        )
    if parts[2] == "%":
        return {"amount": float(parts[1]) / 100, "is_relative": True, "unit": ""}
    return {"amount": float(parts[1]), "is_relative": False, "unit": parts[2] or ""}


def in_words(accuracy: Accuracy) -> str:
    if accuracy["is_relative"]:
        return f"{100 * accuracy['amount']:.12g} %"
    return f"{accuracy['amount']:.12g} {accuracy['unit']}".rstrip()


def claim_of(
    accuracy: Accuracy, best: Reference, shortfall: float, shortfall_at_most: float | None
) -> Claim:
    """Only a proved bound confirms it, and only a better feasible point refutes it."""
    allowed = accuracy["amount"] * (best.size if accuracy["is_relative"] else 1.0)
    if shortfall > allowed + ROUNDING * best.strict_size:
        return "missed"
    # A point that beats the best one known does so by its violation, and is as far off.
    if shortfall_at_most is not None and max(shortfall_at_most, -shortfall) <= allowed:
        return "proved"
    return "open"
