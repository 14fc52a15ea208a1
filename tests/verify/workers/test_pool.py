import pytest

from verify.workers import pool
from verify.workers.pool import WorkerPool

CASES = [(k,) for k in range(4)]


def labelled(context, k):
    return context, k


class Recipe:
    def __init__(self, refused=()):
        self.refused = refused

    def run(self, task, case):
        return None if case[0] in self.refused else task("worker", *case)


@pytest.fixture
def batches(monkeypatch):
    """The size of each batch that goes to workers. They finish it last case first."""
    sizes = []

    def backwards(task, work, workers):
        sizes.append(len(work))
        for position in reversed(range(len(work))):
            yield position, task(work[position])

    monkeypatch.setattr(pool, "run_each", backwards)
    return sizes


@pytest.mark.parametrize(
    ("recipe", "jobs", "break_even"), [(Recipe(), 2, 1e3), (Recipe(), 1, -1), (None, 2, -1)]
)
def test_short_work_one_job_or_no_recipe_starts_no_worker(batches, recipe, jobs, break_even):
    results = WorkerPool("here", recipe, jobs, break_even).map(labelled, CASES)
    assert results == [("here", k) for k in range(4)]
    assert batches == []


def test_workers_join_once_the_work_proves_long_and_the_order_is_kept(batches):
    workers = WorkerPool("here", Recipe(), 2, 0)
    finished = []
    results = workers.map(labelled, CASES, lambda: finished.append(1))
    assert results == [("here", 0), ("worker", 1), ("worker", 2), ("worker", 3)]
    assert len(finished) == 4
    workers.map(labelled, CASES)
    assert batches == [3, 4]


def test_what_a_worker_hands_back_runs_here_and_so_does_all_later_work(batches):
    workers = WorkerPool("here", Recipe(refused=(1, 2)), 2, -1)
    assert workers.map(labelled, CASES) == [("worker", 0), ("here", 1), ("here", 2), ("worker", 3)]
    assert workers.map(labelled, CASES) == [("here", k) for k in range(4)]
    assert batches == [4]
