"""What the checks of a step are given: where to try it, and what it did in the runs."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain, cycle, islice, zip_longest
from typing import NamedTuple

import numpy as np

from verify.nlp.auditing.numeric_model import NumericModel
from verify.nlp.auditing.record import CheckName
from verify.nlp.auditing.runner import RunLog, Runner, differing_keys
from verify.nlp.auditing.starts import Start
from verify.nlp.auditing.step.call import StepInput
from verify.nlp.auditing.study import Study
from verify.nlp.auditing.whole_points import check_points
from verify.vector import Vector

_POINTS = (8, 24)  # expansion points: half as many as the runs had rounds, within these
_MOST_OPTIMA = 3  # at which an update is started; the best ones matter
_STREAM = 5  # keeps the steps' random numbers in the checks apart from those in the runs


class Evidence(NamedTuple):
    """Every input is feasible for the model."""

    sampled: list[StepInput]  # from all over the feasible set, each with some state of a run
    visited: list[StepInput]  # as the runs gave them to this step; first where it did harm
    optima: list[StepInput]  # confirmed ones
    tied_state: set[str]  # the keys that follow the point, and so mean nothing at any other
    harmed_runs: Counter[CheckName]
    has_bad_end: bool  # whether a run's end was refuted, or infeasible


def gathered(
    study: Study,
    numeric: NumericModel,
    logs: Sequence[RunLog],
    optima: Sequence[Vector],
    has_bad_end: bool,
    seed: int,
) -> list[Evidence]:
    """For each of the distinct steps. `optima` are confirmed ones, the best first."""
    every_run = logs
    logs = list(dict.fromkeys(logs))  # runs from one start share their log
    rounds = sum(len(log.trajectory.iterates) - 1 for log in logs)
    wanted = int(np.clip(rounds // 2, *_POINTS))
    suspects = [log.suspect for log in logs if log.suspect is not None]
    points = check_points(numeric, suspects, _iterates(logs), wanted, seed)
    if not points:  # no run came near the feasible set
        points = check_points(numeric, [], optima, wanted, seed)

    def inputs(points: Sequence[Vector]) -> list[StepInput]:
        states = cycle(state for log in logs for state in log.states)
        return [
            StepInput(numeric.indexing.full(x), next(states), (seed, _STREAM, place))
            for place, x in enumerate(points)
        ]

    tied = _tied_state(study, numeric, logs, points)
    evidence = []
    for step in study.distinct_steps:
        own = [log.steps[step.name] for log in logs]
        harmful = [given for log in own for given in log.harms.values()]
        in_turn = chain.from_iterable(zip_longest(*(log.inputs.values() for log in own)))
        visited = [*harmful, *islice(filter(None, in_turn), wanted)]
        harmed = Counter(harm for log in every_run for harm in log.steps[step.name].harms)
        at_optima = inputs(optima[:_MOST_OPTIMA])
        evidence.append(Evidence(inputs(points), visited, at_optima, tied, harmed, has_bad_end))
    return evidence


def _iterates(logs: Sequence[RunLog]) -> list[Vector]:
    """The runs take turns to give their start, their end, and an iterate between."""
    runs = [log.trajectory.iterates for log in logs]
    chosen = [(run[0], run[-1], run[min(2, len(run) // 2)]) for run in runs]
    return [three[(k + turn) % 3] for turn in range(3) for k, three in enumerate(chosen)]


def _tied_state(
    study: Study, numeric: NumericModel, logs: Sequence[RunLog], points: Sequence[Vector]
) -> set[str]:
    """Dinkelbach's ratio is tied to the point, and a growing weight is not.

    One round from two different points, with the same state, tells them apart.
    """
    keys = {key for log in logs for state in log.states for key in state}
    if not keys or len(points) < 2:
        return keys
    first = logs[0].states[0]
    runners = [Runner(study, numeric, Start(x, first, ())) for x in (points[0], points[-1])]
    for runner in runners:
        runner.take_round()
        if runner.trajectory.error is not None:
            return keys
    tied = differing_keys(runners[0].state, runners[1].state)
    return tied.union(*(differing_keys(first, log.states[0]) for log in logs))
