"""The table of rules. docs/certificates.md proves each in a line.

An estimate of a quantity q is a form E with side·q ≥ side·E on the whole region. A fact is a form
that is nowhere positive on it. A rule whose conditions do not hold raises Rejected.

A rule must be true whatever subject and numbers it is given, since they come from the file. To add
one, write its function, name it here, and give it a row in the docs. `test_soundness.py` then
tries it blindly. Stored certificates replay the rules, so none may come to give another result.
"""

from collections.abc import Callable

from verify.nlp.proof.checker.forms import Form, Key
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.rules import entropies, estimates, facts, identities, logarithms
from verify.nlp.proof.checker.rules.arguments import Numbers
from verify.nlp.proof.checker.rules.perspective import perspective

Rule = Callable[[Region, Key, int, Numbers], Form]  # given the subject and the side

ESTIMATES: dict[str, Rule] = {
    "tangent": estimates.tangent,
    "chord": estimates.chord,
    "corner": estimates.corner,
    "candidate": estimates.candidate,
    "norm": estimates.norm,
    "power": estimates.power,
    "entropy": estimates.entropy,
    "difference": estimates.difference,
    "quotient": estimates.quotient,
    "ray": entropies.ray,
    "vertices": entropies.vertices,
    "perspective": perspective,
    "factor": identities.factor,
    "spread": identities.spread,
    "divide": identities.divide,
    "expand": identities.expand,
    "logs": identities.logs,
    "lift": logarithms.lift,
    "drop": logarithms.drop,
    "log1p": logarithms.log1p,
    "expm1": logarithms.expm1,
    "mean": logarithms.mean,
}
FACTS: dict[str, Rule] = {
    "limit": facts.limit,
    "balance": facts.balance,
    "compare": facts.compare,
    "between": facts.between,
    "cone": facts.cone,
}
