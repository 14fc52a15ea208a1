"""The feasibility and the reported objective of many stored points, without a search.

Reading a model takes most of the time. So cvxpy itself evaluates each point first, in floats. That
can only clear a point: one that it does not find feasible, with the reported objective, is judged
from the whole model as any other.
"""

import sys
from collections.abc import Sequence
from contextlib import suppress

from verify.errors import InputError
from verify.nlp.draws.job import Work
from verify.nlp.draws.record import FEASIBLE, Draw
from verify.nlp.draws.stored import agrees_plainly, feasible_record, stored_record
from verify.nlp.inputs.instance import with_instance
from verify.nlp.inputs.model_file import running
from verify.nlp.inputs.results.reading import StoredDraw

_SAME_OBJECTIVE = 1e-9  # relative; cvxpy's floats and our enclosures should agree far better


def check_stored(work: Work) -> None:
    """The screen must first agree with the whole model on one feasible point."""
    waiting = iter(work.case.stored)
    records = work.finished["draws"]
    for stored in waiting:
        records.append(stored_record(work, stored, searches=False))
        if records[-1]["outcome"] == FEASIBLE:
            break
    else:
        return
    others = list(waiting)
    cleared = _cleared(work, [stored, *others], records[-1])
    for place, stored in enumerate(others, 1):
        records.append(cleared.get(place) or stored_record(work, stored, searches=False))


def _cleared(work: Work, draws: Sequence[StoredDraw], first: Draw) -> dict[int, Draw]:
    """By their places. `first` is the record that the whole model gave the first."""
    if "cvxpy" not in sys.modules:
        return {}
    from verify.nlp.draws.screen import UNKNOWN, Screen

    tolerance = work.job.options.tolerances.violation
    given = work.given(draws[0].instance)
    cleared = {}
    with running(work.path, work.job.model_name, given) as script:
        if script.builder is None:
            return {}
        screen = Screen(script.origin)
        for place, stored in enumerate(draws):
            objective, violation = UNKNOWN
            instance = {**stored.instance, **(given.settings or {})}
            with suppress(InputError), script.blaming("The whole model will tell."):
                build = with_instance(script.builder, instance, leading=0)
                objective, violation = screen.measure(build, stored.point)
            is_as_read = agrees_plainly(objective, first["objective"] or 0.0, _SAME_OBJECTIVE)
            if place == 0 and not is_as_read:
                return {}
            reported = objective if stored.reported is None else stored.reported
            if violation <= tolerance and agrees_plainly(objective, reported, tolerance):
                cleared[place] = feasible_record(stored, objective, violation)
    return cleared
