"""Take from a model the nodes and the variables that nothing uses."""

from dataclasses import replace
from typing import TypeVar

from verify.nlp.model.model import Eliminated, Model, owners_of
from verify.nlp.model.tape import Node, Tape

AnyModel = TypeVar("AnyModel", bound=Model)


def nodes_in_use(model: Model) -> set[int]:
    """A variable whose bounds cross counts, since it makes the model infeasible."""
    columns = zip(model.tape.variable_nodes, model.variables, strict=True)
    return owners_of(model).keys() | {place for place, v in columns if v.lower > v.upper}


def pruned(model: AnyModel) -> AnyModel:
    """A node's domain counts as a constraint, so one that nothing uses must go."""
    in_use = nodes_in_use(model)
    if len(in_use) == len(model.tape.nodes) and not model.tape.is_draft:
        return model
    tape = Tape()
    moved: dict[int, int] = {}
    for place in sorted(in_use):
        operation, arguments, data = model.tape.nodes[place]
        if operation == "variable":
            moved[place] = tape.variable()
        else:
            moved[place] = tape.add(Node(operation, tuple(moved[i] for i in arguments), data))
    columns = list(zip(model.tape.variable_nodes, model.variables, strict=True))
    unused = [Eliminated(v, is_fixed=False) for place, v in columns if place not in in_use]
    return replace(
        model,
        tape=tape,
        variables=tuple(v for place, v in columns if place in in_use),
        objective=model.objective._replace(body=moved[model.objective.body]),
        constraints=tuple(row._replace(body=moved[row.body]) for row in model.constraints),
        eliminated=(*model.eliminated, *unused),
        matrix_inequalities=tuple(each.moved(moved) for each in model.matrix_inequalities),
    )
