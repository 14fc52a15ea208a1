"""Run many cases in this process, on all cores, or on a Dask cluster, with the same results."""

import os
import threading
import time
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import TypeVar, cast

from verify import interrupts, process
from verify.errors import InputError, SolverError
from verify.output.files import strict
from verify.progress import Progress
from verify.workers.store import Store, code_fingerprint, key_of

Case = TypeVar("Case")  # anything that pickles; in a store, its repr must tell it from any other
Result = TypeVar("Result")
Task = Callable[[Case], Result]
Numbered = list[tuple[int, Case]]

_RESTARTS = 2
_CONNECT_SECONDS = 10
_WAIT_FOR_WORKER_SECONDS = 120


@dataclass(frozen=True)
class Workers:
    jobs: int | None = None  # None is every core
    scheduler: str | None = None


def run_cases(
    task: Task[Case, Result],
    cases: Sequence[Case],
    workers: Workers,
    progress: Progress = lambda done, total: None,
    store_path: Path | None = None,
    is_current: Callable[[Result], bool] = lambda record: True,
) -> list[Result]:
    """JSON data in the order of `cases`. Equal cases run once, and stored ones not at all.

    What all cases share may be bound to the task by `partial`. A stored record is used only if it
    `is_current`.
    """
    name = _described(task)
    keys = [key_of(f"{name}{case!r}") for case in cases]
    distinct = dict(zip(keys, cases, strict=True))
    with ExitStack() as stack:
        store = store_path and stack.enter_context(closing(Store(store_path)))
        stored = ((key, store.get(key)) for key in distinct) if store else ()
        done = {key: record for key, record in stored if record and is_current(record)}
        waiting = [key for key in distinct if key not in done]
        progress(len(done), len(distinct))
        again = "Finished work is stored: run the same command again" if store else "Run it again"
        results = run_each(
            partial(run_here, task), [distinct[key] for key in waiting], workers, again
        )
        for index, record in stack.enter_context(closing(results)):
            done[waiting[index]] = record
            if store:
                store.put(waiting[index], record)
            progress(len(done), len(distinct))
    return [done[key] for key in keys]


def _described(item: object) -> str:
    """The same in every process, which a function's own repr is not."""
    if isinstance(item, partial):
        return f"{_described(item.func)}{list(map(_described, item.args))}{item.keywords!r}"
    if isinstance(item, FunctionType):
        return f"{item.__module__}.{item.__qualname__}"
    return repr(item)


def run_each(
    task: Task[Case, Result], cases: Sequence[Case], workers: Workers, again: str = "Run it again"
) -> Generator[tuple[int, Result], None, None]:
    """Each case's place and result, as it finishes. A killed worker is replaced."""
    waiting = dict(enumerate(cases))
    for _ in range(_RESTARTS + 1):
        with (
            suppress(BrokenExecutor),
            closing(_run(task, list(waiting.items()), workers)) as results,
        ):
            for index, result in results:
                del waiting[index]
                yield index, result
            return
    raise SolverError(f"workers were killed {_RESTARTS + 1} times. {again}, with fewer --jobs.")


def _run(
    task: Task[Case, Result], cases: Numbered[Case], workers: Workers
) -> Generator[tuple[int, Result], None, None]:
    if workers.scheduler is not None:
        return _on_cluster(task, cases, workers.scheduler)
    if workers.jobs == 1 or len(cases) <= 1:
        return (_work(task, index, case) for index, case in cases)
    return _on_cores(task, cases, workers.jobs)


def run_here(job: Callable[..., Result], *arguments: object) -> Result:
    """The job's result as strict JSON data, computed while no other thread is in a solver."""
    with process.ONE_AT_A_TIME:
        return cast(Result, strict(job(*arguments)))


def _work(task: Task[Case, Result], index: int, case: Case) -> tuple[int, Result]:
    return index, task(case)


def _on_cores(
    task: Task[Case, Result], cases: Numbered[Case], jobs: int | None
) -> Generator[tuple[int, Result], None, None]:
    from multiprocessing import resource_tracker

    import joblib

    count = min(jobs or joblib.cpu_count(), len(cases))
    with joblib.parallel_config("loky", inner_max_num_threads=1), warnings.catch_warnings():
        # After Ctrl-C, joblib warns of the tasks that it drops.
        warnings.filterwarnings("ignore", module="joblib")
        parallel = joblib.Parallel(count, return_as="generator_unordered")
        work = joblib.delayed(_work_for)
        if os.name == "posix":  # started later, it would let the workers hear Ctrl-C again
            with interrupts.starting_children():
                resource_tracker.ensure_running()
        with interrupts.starting_children():
            results = parallel(work(os.getpid(), task, index, case) for index, case in cases)
        yield from results


def _work_for(parent: int, task: Task[Case, Result], index: int, case: Case) -> tuple[int, Result]:
    if os.getpid() != parent:
        _prepare_worker(parent)
    return _work(task, index, case)


@cache
def _prepare_worker(parent: int) -> None:
    process.tune()

    def watch() -> None:
        """After kill -9 of the main process, joblib's workers would idle on for minutes."""
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _on_cluster(
    task: Task[Case, Result], cases: Numbered[Case], address: str
) -> Generator[tuple[int, Result], None, None]:
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it with: pip install ".[dask]"') from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers there. Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WAIT_FOR_WORKER_SECONDS)
            futures = client.map(
                _work_on_cluster, cases, task=task, fingerprint=code_fingerprint(), pure=False
            )
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
        except InputError:
            raise
        except Exception as error:  # Dask reports a lost worker or scheduler in many ways
            raise SolverError(
                f"--scheduler {address}: the cluster did not finish ({type(error).__name__}: "
                f"{error}). See that its workers run and have s2fl-verify, then run this again."
            ) from None


def _work_on_cluster(
    numbered: tuple[int, Case], task: Task[Case, Result], fingerprint: str
) -> tuple[int, Result]:
    if code_fingerprint() != fingerprint:
        raise InputError(
            "--scheduler: a worker has other code or library versions than this machine, so its "
            "results could differ. Install the same s2fl-verify and libraries on every worker."
        )
    return _work(task, *numbered)
