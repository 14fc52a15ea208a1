"""A certificate's JSON as typed data. Whatever is malformed or past a limit is refused here."""

from collections.abc import Mapping
from math import inf, isfinite
from typing import NamedTuple, NoReturn, TypeVar

from verify.errors import InputError
from verify.files.text import FORMAT
from verify.nlp.model.model import MAX_CONSTRAINTS
from verify.nlp.model.tape import MAX_NODES, MAX_VARIABLES, Node
from verify.nlp.proof.checker.boxes import Box, Proof
from verify.nlp.proof.checker.forms import ONE, Key, Log, Term
from verify.nlp.proof.checker.lines import FUNCTIONS
from verify.nlp.proof.checker.rules import ESTIMATES, FACTS
from verify.nlp.proof.checker.statement import Limited, Statement
from verify.nlp.proof.checker.underestimator import Step

# These keep any file from taking more than minutes to check. docs/certificates.md lists them.
MAX_BOXES = 200_000
MAX_STEPS = 1_000_000
MAX_ROUNDS = 30
MAX_WORK = 50_000_000  # about one for each operation on an interval or a weight
MAX_EXPONENT = 1e6

# A reader of format 1 knows nothing of whole variables, so it must refuse a file that has some.
INTEGER_FORMAT = 2

Choice = TypeVar("Choice")

KINDS = ("convex", "log-convex", "ratio", "semidefinite", "tree")
SENSES = {"minimize": 1.0, "maximize": -1.0}
_RULES = (*ESTIMATES, *FACTS, "complete", "exclude", "strict")
_ARITIES = {"constant": 0, "variable": 0, "product": 2, "pow": 1, "rel_entr": 2}
_ARITIES |= dict.fromkeys(FUNCTIONS, 1)


class Claims(NamedTuple):
    statement: Statement
    proof: Proof
    digest: object
    kind: str | None
    is_infeasible: bool
    bound: float | None
    objective: float | None
    point: list[float] | None


class Reader:
    def __init__(self, source: str) -> None:
        self.source = source
        self.field = ""  # what is being read, for messages
        self.count = 0  # of the nodes that may be referred to

    def refuse(self, expected: str) -> NoReturn:
        raise InputError(
            f"{self.source}: {self.field} must be {expected}. Write it again with certify."
        )

    def claims(self, file: Mapping[str, object]) -> Claims:
        version = self.one_of(self.get(file, "format"), (FORMAT, INTEGER_FORMAT))
        status = self.one_of(self.get(file, "status"), ("bounded", "infeasible", "no-bound"))
        kind = self.one_of(self.get(file, "kind"), (*KINDS, None))
        sense = SENSES[self.one_of(self.get(file, "sense"), tuple(SENSES))]
        statement = self.statement(self.get(file, "model"), sense, version)
        proof = self.proof(self.get(file, "proof"), statement)
        given = self.get(file, "bound")
        bound = self.number(given) if status == "bounded" else self.one_of(given, (None,))
        objective = point = None
        given = self.get(file, "point")
        if given is not None:
            count = len(statement.variables)
            point = [self.number(x) for x in self.items(given, count, count)]
            objective = self.number(self.get(file, "objective"))
        else:
            self.one_of(self.get(file, "objective"), (None,))
        digest = self.get(file, "digest")
        is_infeasible = status == "infeasible"
        return Claims(statement, proof, digest, kind, is_infeasible, bound, objective, point)

    def statement(self, model: object, sense: float, version: int) -> Statement:
        nodes = []
        for place, node in enumerate(self.items(self.get(model, "nodes"), 1, MAX_NODES)):
            self.count = place
            self.field = f"node {place}"
            nodes.append(self.node(node))
        self.count = len(nodes)
        variables = self.limited(self.get(model, "variables"), MAX_VARIABLES)
        columns = [place for place, node in enumerate(nodes) if node.operation == "variable"]
        if not columns == [row.node for row in variables] == list(range(len(variables))):
            self.refuse("the first nodes, in their order, and no others")
        constraints = self.limited(self.get(model, "constraints"), MAX_CONSTRAINTS)
        objective = self.place(self.get(model, "objective"))
        # Every node must be defined at a feasible point, so an unused one would be a hidden limit.
        used = {objective, *(row.node for row in (*variables, *constraints))}
        used.update(argument for node in nodes for argument in node.arguments)
        if unused := set(range(len(nodes))) - used:
            self.field = f"node {min(unused)}"
            self.refuse("used by the objective or a constraint")
        integers = self.integers(model, len(variables), version)
        return Statement(nodes, variables, constraints, objective, sense, integers)

    def integers(self, model: object, count: int, version: int) -> tuple[int, ...]:
        """`count` is that of the variables."""
        if version == FORMAT:
            if isinstance(model, Mapping) and "integers" in model:
                self.field = "format"
                self.refuse(f"{INTEGER_FORMAT}, since the model has integers")
            return ()
        places = [self.place(entry) for entry in self.items(self.get(model, "integers"), 1, count)]
        if places != sorted(set(places)) or places[-1] >= count:
            self.refuse("variables, in their order, and each only once")
        return tuple(places)

    def node(self, entry: object) -> Node:
        name, given, data = self.items(entry, 3, 3)
        operation = self.one_of(name, ("sum", "max", *_ARITIES))
        least, most = _ARITIES.get(operation, 1), _ARITIES.get(operation, MAX_NODES)
        arguments = tuple(map(self.place, self.items(given, least, most)))
        if operation == "sum":
            count = len(arguments)
            return Node("sum", arguments, tuple(map(self.number, self.items(data, count, count))))
        if operation == "pow" and self.exponent(data) == 1:
            self.refuse("a power other than 1")
        if operation in ("constant", "pow"):
            return Node(operation, arguments, self.number(data))
        expected = self.count if operation == "variable" else None
        return Node(operation, arguments, self.one_of(data, (expected,)))

    def limited(self, rows: object, most: int) -> list[Limited]:
        found = []
        for row in self.items(rows, 0, most):
            name, node, lower, upper = self.items(row, 4, 4)
            if not isinstance(name, str):
                self.refuse("rows that begin with a name")
            limits = self.number(lower, -inf), self.number(upper, inf)
            found.append(Limited(name, self.place(node), *limits))
        return found

    def proof(self, proof: object, statement: Statement) -> Proof:
        cutoff = self.number(self.get(proof, "cutoff"), inf)
        rounds = self.one_of(self.get(proof, "rounds"), tuple(range(MAX_ROUNDS + 1)))
        entries = self.items(self.get(proof, "boxes"), 1, MAX_BOXES)
        size = sum(1 + len(node.arguments) for node in statement.nodes)
        if size * (2 * len(entries) + rounds) > MAX_WORK:
            self.refuse(f"fewer: with a model of this size they pass {MAX_WORK:,} operations")
        self.count += 1  # the cost
        boxes = []
        steps_left = MAX_STEPS
        for count, entry in enumerate(entries):
            self.field = f"box {count} (of {MAX_STEPS:,} steps in all boxes, at most)"
            steps, split, from_cost = self.items(entry, 3, 3)
            steps = self.items(steps, 0, steps_left)
            steps_left -= len(steps)
            self.field = f"box {count}"
            boxes.append(self.box(steps, split, from_cost))
        return Proof(cutoff, rounds, boxes)

    def box(self, steps: list[object], split: object, from_cost: object) -> Box:
        cut = None
        if split is not None:
            place, value = self.items(split, 2, 2)
            cut = self.place(place), self.number(value)
        return Box(list(map(self.step, steps)), cut, self.one_of(from_cost, (True, False)))

    def step(self, entry: object) -> Step:
        rule, subject, amount, numbers, *times = self.items(entry, 4, 5)
        return Step(
            self.one_of(rule, _RULES),
            self.key(subject),
            None if amount is None else self.number(amount),
            [self.number(number) for number in self.items(numbers, 0, MAX_NODES)],
            self.term(times[0]) if times else ONE,
        )

    def key(self, entry: object) -> Key:
        if isinstance(entry, dict) and len(entry) == 1:
            ((name, node),) = entry.items()
            depth = 1 if self.one_of(name, ("log", "loglog")) == "log" else 2
            return Log(depth, self.place(node))
        return self.term(entry) if isinstance(entry, list) else self.place(entry)

    def term(self, entry: object) -> Term:
        pairs = [self.items(pair, 2, 2) for pair in self.items(entry, 1, MAX_NODES)]
        return tuple((self.place(node), self.exponent(exponent)) for node, exponent in pairs)

    def get(self, table: object, name: str) -> object:
        self.field = name
        if not isinstance(table, Mapping) or name not in table:
            self.refuse("given")
        return table[name]

    def items(self, value: object, least: int, most: int) -> list[object]:
        if not isinstance(value, list) or not least <= len(value) <= most:
            self.refuse(f"made of lists, here of {least:,} to {most:,} entries")
        return value

    def one_of(self, value: object, choices: tuple[Choice, ...]) -> Choice:
        found = [choice for choice in choices if type(value) is type(choice) and value == choice]
        if not found:
            self.refuse(f"written with one of {', '.join(map(repr, choices))} here")
        return found[0]

    def place(self, value: object) -> int:
        if type(value) is not int or not 0 <= value < self.count:
            self.refuse(f"about earlier nodes, numbered below {self.count}")
        return value

    def number(self, value: object, if_null: float | None = None) -> float:
        if value is None and if_null is not None:
            return if_null
        if type(value) is int and abs(value) <= 2**53:  # so it is a float exactly
            return float(value)
        if not isinstance(value, float) or not isfinite(value):
            self.refuse("written with finite floating-point numbers")
        return float(value)

    def exponent(self, value: object) -> float:
        exponent = self.number(value)
        if not 0 < abs(exponent) <= MAX_EXPONENT:
            self.refuse(f"written with exponents other than 0, up to {MAX_EXPONENT:g} in size")
        return exponent
