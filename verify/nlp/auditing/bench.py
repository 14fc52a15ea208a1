"""The audit's two kinds of work, a run and a step's checks, in this process or in several."""

import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from typing import TypeVar

import numpy as np

from verify.errors import InputError
from verify.nlp.auditing.checks.verdicts import checked
from verify.nlp.auditing.follower import Follower
from verify.nlp.auditing.gauge import Gauge
from verify.nlp.auditing.limit import judged
from verify.nlp.auditing.path import Path
from verify.nlp.auditing.record import Check, Run
from verify.nlp.auditing.study import Study, reopened
from verify.nlp.auditing.tally import Settings
from verify.nlp.exact.jet import precise
from verify.vector import Vector
from verify.workers.parallel import Workers, run_each

Result = TypeVar("Result")
_FIRST_CALM = 4e-6  # the objective's relative change at which a path is first judged
_HORIZON = 1e4  # rounds; a path that would need more at its present pace has come to rest
_LONG_CALM = 8  # rounds for which it must be that slow
_WORTH_WORKERS = 12.0  # seconds of work foreseen; each worker imports cvxpy and runs the file


class Bench:
    def __init__(self, study: Study, settings: Settings, gauge: Gauge) -> None:
        self.study, self.settings, self.gauge = study, settings, gauge

    def run(self, start: Vector) -> tuple[Path, Run]:
        """On, until it is at an optimum, or so slow beside its gap that it will never be."""
        follower, settings = Follower(self.study, self.gauge, start), self.settings
        calm, rounds, tolerance = _FIRST_CALM, 2, settings.tolerances.gap
        while True:
            began = time.process_time()
            path = follower.follow(calm, rounds, settings.max_iterations)
            path.seconds += time.process_time() - began
            run = judged(self.gauge, path, settings.tolerances, seek_witnesses=False)
            gap = run["local_gap"] or 0.0
            if path.status != "converged" or gap <= tolerance / (10 if calm == _FIRST_CALM else 1):
                return path, run
            hopeless = max(gap, tolerance) / _HORIZON
            if rounds > 2 and calm <= 2 * hopeless:
                return path, judged(self.gauge, path, settings.tolerances)
            calm = max(min(hopeless, calm / 2), calm / 30)
            rounds = _LONG_CALM if calm <= hopeless else 2

    def check(self, case: tuple[int, Sequence[Vector]]) -> tuple[list[Check], float]:
        began, step = time.process_time(), self.study.distinct_steps[case[0]]
        return checked(step, self.gauge, case[1], self.settings.seed), time.process_time() - began

    def each(
        self, task: Callable[..., Result], cases: Sequence[object], jobs: int | None
    ) -> Iterator[tuple[int, Result]]:
        """Each case's place and result. Workers join once the work has proved long."""
        waiting, began = dict(enumerate(cases)), time.perf_counter()
        can_share = jobs != 1 and self.study.source is not None
        while waiting:
            done = len(cases) - len(waiting)
            foreseen = (time.perf_counter() - began) / done * len(waiting) if done else 0
            if can_share and len(waiting) > 1 and foreseen > _WORTH_WORKERS:
                can_share, places = False, list(waiting)
                recipe = pickle.dumps((self.study.source, self.settings, self.gauge.typical))
                work = [(recipe, self.fingerprint(), task, waiting[place]) for place in places]
                with closing(run_each(_work, work, Workers(jobs))) as results:
                    for index, result in results:
                        if result is not None:
                            del waiting[places[index]]
                            yield places[index], result
            else:
                place = next(iter(waiting))
                yield place, task(self, waiting.pop(place))

    def fingerprint(self) -> bytes:
        """A file that draws its data without a seed gives each process another model."""
        x = np.clip(self.gauge.typical, self.gauge.lower, self.gauge.upper)
        return np.r_[self.gauge.cost(x), self.gauge.rows(x)].tobytes()


@precise
@np.errstate(all="ignore")
def _work(case: tuple[bytes, bytes, Callable[..., Result], object]) -> Result | None:
    """None leaves the case to the main process."""
    recipe, fingerprint, task, argument = case
    source, settings, typical = pickle.loads(recipe)
    with suppress(InputError), reopened(source) as study:
        bench = Bench(study, settings, settings.gauge(study.model))
        bench.gauge.typical = typical
        if bench.fingerprint() == fingerprint:
            return task(bench, argument)
    return None
