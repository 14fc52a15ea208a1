"""Say what structure was found, or which term stands in the way."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from verify.nlp.proof.checker.forms import Key
from verify.nlp.proof.checker.statement import Statement
from verify.nlp.proof.checker.underestimator import Step
from verify.output.tables import counted

# A message names a term, and need not show all of it. These keep it to about one line.
_MAX_CHARACTERS = 90
_MAX_DEPTH = 5
_MAX_ARGUMENTS = 3
_MAX_NAMES = 4


class Description(NamedTuple):
    convexity: str  # such as "convex as written"
    left_out: int  # how many limits of constraints are not convex, and not needed for the bound

    def clause(self, verb: str, is_proved: bool) -> str:
        """`verb` is "is" or "looks". With limits left out, only a relaxation is convex."""
        if not self.left_out:
            return f"the model {verb} {self.convexity}"
        has = "has" if is_proved else "appears to have"
        return (
            f"a convex relaxation {has} the same optimum: leaving out "
            f"{counted(self.left_out, 'limit')} of the constraints gives a problem that {verb} "
            f"{self.convexity}"
        )


def structure(
    statement: Statement,
    coordinates: Mapping[int, int],
    cost_limit: Step,
    limits: Sequence[Step | None],
) -> Description:
    """The steps are the convex ways to state the limits of the cost and of the constraints. None
    stands for a limit that has no such way."""
    kept = [step for step in limits if step]
    provisos = []
    if not coordinates and any(step.rule != "limit" for step in (cost_limit, *kept)):
        provisos.append("logarithms taken of the objective or of constraints")
    if not coordinates and any(step.times for step in kept):
        provisos.append("constraints multiplied by their divisors")
    if coordinates:
        where = _in_logarithms(statement, coordinates)
    else:
        where = "in its own variables" if provisos else "as written"
    if cost_limit.times:
        provisos.insert(0, "its ratio multiplied out")
    if provisos:
        where += f", with {' and '.join(provisos)}"
    return Description(f"convex {where}", left_out=len(limits) - len(kept))


def _in_logarithms(statement: Statement, coordinates: Mapping[int, int]) -> str:
    names = [variable.name for variable in statement.variables]
    plain = [name for j, name in enumerate(names) if j not in coordinates]
    if not plain:
        which = "all variables"
    elif len(plain) < len(coordinates):
        which = f"all variables but {_listed(plain)}"
    else:
        which = _listed([names[j] for j in coordinates])
    twice = [f"ln(1/{names[j]}) for {names[j]}" for j, depth in coordinates.items() if depth == 2]
    if twice:
        which += f", with {_listed(twice)}"
    return f"in the logarithms of {which}"


def _listed(names: list[str]) -> str:
    text = ", ".join(names[:_MAX_NAMES])
    if len(names) > _MAX_NAMES:
        text += f" and {len(names) - _MAX_NAMES:,} more"
    return text


def term(statement: Statement, key: Key) -> str:
    text = _written(statement, key, _MAX_DEPTH) if isinstance(key, int) else "a term"
    return text if len(text) <= _MAX_CHARACTERS else text[: _MAX_CHARACTERS - 1] + "…"


def _written(statement: Statement, place: int, depth: int, is_factor: bool = False) -> str:
    """A sum or a product gets brackets if it `is_factor`."""
    operation, arguments, data = statement.nodes[place]
    if operation == "variable":
        return statement.variables[data].name
    if operation == "constant":
        return f"{data:.4g}"
    if depth == 0:
        return "…"
    if operation == "pow":
        return f"{_written(statement, arguments[0], depth - 1, is_factor=True)}^{data:.4g}"
    if operation == "product":
        text = _product(statement, place, depth)
    elif operation == "sum":
        text = _sum(statement, place, depth)
    else:
        parts = [_written(statement, i, depth - 1) for i in arguments[:_MAX_ARGUMENTS]]
        return f"{operation}({', '.join(parts)})"
    return f"({text})" if is_factor else text


def _product(statement: Statement, place: int, depth: int) -> str:
    arguments = statement.nodes[place].arguments
    first, second = (_written(statement, i, depth - 1, is_factor=True) for i in arguments)
    last = statement.nodes[arguments[1]]
    if last.operation == "pow" and last.data == -1 and second != "…":
        return f"{first}/{second.removesuffix('^-1')}"
    return f"{first}*{second}"


def _sum(statement: Statement, place: int, depth: int) -> str:
    _, arguments, weights = statement.nodes[place]
    terms = []
    for weight, argument in zip(weights[:_MAX_ARGUMENTS], arguments, strict=False):
        prefix = {1: "", -1: "-"}.get(weight, f"{weight:.4g}*")
        terms.append(prefix + _written(statement, argument, depth - 1, is_factor=weight != 1))
    if len(arguments) > _MAX_ARGUMENTS:
        terms.append("…")
    return " + ".join(terms).replace("+ -", "- ")
