"""The model that a certificate is about: the nodes in use, and their limits."""

import hashlib
import json
from dataclasses import replace
from math import inf
from typing import NamedTuple

from verify.errors import InputError
from verify.nlp.model.intervals import EVERYTHING, Empty, Interval
from verify.nlp.model.model import Model
from verify.nlp.model.ranges import image
from verify.nlp.model.tape import Node
from verify.nlp.proof.checker.forms import Rejected, require

# A point keeps a constraint to the tolerance if its enclosure reaches the limits once each
# variable may move by this share of its value, plus this share of its range (or of 1, if less).
TOLERANCE, NEAR_ZERO = 1e-6, 1e-9
_CLOSED_DOMAINS = {"asin": (-1.0, 1.0), "acos": (-1.0, 1.0), "acosh": (1.0, inf)}


class Limited(NamedTuple):
    name: str
    node: int
    lower: float
    upper: float


class Statement(NamedTuple):
    nodes: list[Node]  # the variables come first, by their columns
    variables: list[Limited]
    constraints: list[Limited]
    objective: int
    sense: float

    def digest(self) -> str:
        """Of the mathematics: names do not count."""
        limits = [[row[1:] for row in rows] for rows in (self.variables, self.constraints)]
        text = json.dumps([self.nodes, limits, self.objective, self.sense])
        return hashlib.sha256(text.encode()).hexdigest()

    def over(self, box: list[Interval]) -> list[Interval]:
        """Raises Empty if a node is defined nowhere in the variables' box."""
        ranges = box + [EVERYTHING] * (len(self.nodes) - len(box))
        for place in range(len(box), len(ranges)):
            ranges[place] = image(self.nodes[place], ranges)
        return ranges

    def objective_at(self, point: list[float]) -> tuple[Interval, bool]:
        """Also whether the point is shown to be exactly feasible, not only to the tolerance."""
        for x, (name, _, lower, upper) in zip(point, self.variables, strict=True):
            require(lower <= x <= upper, f"the point is outside the bounds of {name}")
        try:
            here = self.over([(x, x) for x in point])
            # The second is for a variable so near to zero that the first reaches a pole there.
            arounds = [self.over(self._near(point, share)) for share in (NEAR_ZERO, 0.0)]
        except Empty:
            raise Rejected("the model is not defined at the point") from None
        require(all(-inf < low and high < inf for low, high in here), "the point is at a pole")
        limits = [*self.constraints, *filter(None, map(_domain, self.nodes))]
        doubtful = [r for r in limits if here[r.node][0] < r.lower or here[r.node][1] > r.upper]
        for name, node, lower, upper in doubtful:
            # Room that comes from a pole, or from digits that cancel, is no tolerance.
            noise = here[node][1] - here[node][0]
            is_near = any(
                lower <= high and low <= upper and 2 * noise <= high - low < inf
                for low, high in (around[node] for around in arounds)
            )
            require(is_near, f"the point breaks {name}")
        return here[self.objective], not doubtful

    def _near(self, point: list[float], share: float) -> list[Interval]:
        near = []
        for x, (_, _, lower, upper) in zip(point, self.variables, strict=True):
            reach = TOLERANCE * abs(x) + share * min(upper - lower, 1)
            near.append((max(x - reach, lower), min(x + reach, upper)))
        return near


def _domain(node: Node) -> Limited | None:
    """An enclosure leaves out what is beyond a domain's closed end, so that is asked apart."""
    is_root = node.operation == "pow" and node.data % 1
    ends = (0.0, inf) if is_root else _CLOSED_DOMAINS.get(node.operation)
    return ends and Limited(f"the domain of {node.operation}", node.arguments[0], *ends)


def model_of_rows(model: Model) -> Model:
    """Without the constraints that no variable moves. One that fails by a rounding, as
    0.1 + 0.2 ≤ 0.3 does, would make every bound true. Leaving one out makes none false."""
    rows = tuple(row for row in model.constraints if model.tape.degrees[row.body])
    return model if len(rows) == len(model.constraints) else replace(model, constraints=rows)


def statement_of(model: Model) -> Statement:
    model = model_of_rows(model)
    old, users = model.tape.nodes, {row.body: row.name for row in model.constraints}
    users[model.objective.body] = model.objective.name
    for place in range(len(old) - 1, -1, -1):
        if place in users:
            if old[place].operation == "if":
                raise InputError(
                    f"{users[place]}: a global proof has no rule for `if` (Expr_if). Write it with "
                    "abs, min or max, or prove each branch as a model of its own."
                )
            users.update(dict.fromkeys(old[place].arguments, users[place]))
    order = dict.fromkeys([*model.tape.variable_nodes, *sorted(users)])
    new = {place: count for count, place in enumerate(order)}
    return Statement(
        [_plain(old[place], tuple(new[i] for i in old[place].arguments)) for place in order],
        [Limited(v.name, j, float(v.lower), float(v.upper)) for j, v in enumerate(model.variables)],
        [Limited(c.name, new[c.body], float(c.lower), float(c.upper)) for c in model.constraints],
        new[model.objective.body],
        float(model.objective.sense),
    )


def _plain(node: Node, arguments: tuple[int, ...]) -> Node:
    data = node.data
    if node.operation in ("constant", "pow", "sum"):
        data = tuple(map(float, data)) if node.operation == "sum" else float(data)
    return Node(node.operation, arguments, data)
