"""Say what structure was found, or which term stands in the way."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from verify.nlp.proof.checker.forms import Key
from verify.nlp.proof.checker.statement import Statement
from verify.nlp.proof.checker.underestimator import Step
from verify.output.tables import counted

_LONGEST = 90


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
    statement: Statement, coordinates: Mapping[int, int], goal: Step, rows: Sequence[Step | None]
) -> Description:
    """`goal` and `rows` are how the objective and the constraints' sides enter, if they do."""
    names, kept = [variable.name for variable in statement.variables], list(filter(None, rows))
    has_logarithms = not coordinates and any(step.rule != "limit" for step in (goal, *kept))
    has_divisors = not coordinates and any(step.times for step in kept)
    where = "in its own variables" if has_logarithms or has_divisors else "as written"
    if coordinates:
        plain = [name for j, name in enumerate(names) if j not in coordinates]
        where = f"in the logarithms of {_listed([names[j] for j in coordinates])}"
        if len(plain) < len(coordinates):
            where = "in the logarithms of all variables" + f" but {_listed(plain)}" * bool(plain)
        if twice := [
            f"ln(1/{names[j]}) for {names[j]}" for j in coordinates if coordinates[j] == 2
        ]:
            where += f", with {_listed(twice)}"
    provisos = ["its ratio multiplied out"] * bool(goal.times)
    provisos += ["logarithms taken of the objective or of constraints"] * has_logarithms
    provisos += ["constraints multiplied by their divisors"] * has_divisors
    if provisos:
        where += f", with {' and '.join(provisos)}"
    return Description(f"convex {where}", left_out=len(rows) - len(kept))


def _listed(names: list[str]) -> str:
    return ", ".join(names[:4]) + f" and {len(names) - 4:,} more" * (len(names) > 4)


def term(statement: Statement, key: Key) -> str:
    text = _written(statement, key, 5) if isinstance(key, int) else "a term"
    return text if len(text) <= _LONGEST else text[: _LONGEST - 1] + "…"


def _written(statement: Statement, place: int, depth: int, is_inner: bool = False) -> str:
    operation, arguments, data = statement.nodes[place]
    if not arguments:
        return statement.variables[data].name if operation == "variable" else f"{data:.4g}"
    if not depth:
        return "…"
    is_tight = [operation in ("product", "pow")] * 3
    if operation == "sum":
        is_tight = [weight != 1 for weight in data]
    parts = [
        _written(statement, i, depth - 1, b) for i, b in zip(arguments[:3], is_tight, strict=False)
    ]
    if operation == "product":
        divides = statement.nodes[arguments[1]][::2] == ("pow", -1.0) and parts[1] != "…"
        text = f"{parts[0]}/{parts[1].removesuffix('^-1')}" if divides else "*".join(parts)
    elif operation == "pow":
        return f"{parts[0]}^{data:.4g}"
    elif operation == "sum":
        weights = [{1: "", -1: "-"}.get(weight, f"{weight:.4g}*") for weight in data[:3]]
        terms = [*map(str.__add__, weights, parts), *["…"] * (len(arguments) > 3)]
        text = " + ".join(terms).replace("+ -", "- ")
    else:
        return f"{operation}({', '.join(parts)})"
    return f"({text})" if is_inner else text
