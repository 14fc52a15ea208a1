import os
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import pytest

from models.inputs.scenario import Scenario
from verify.errors import InputError, InputWarning, SolverError
from verify.paper.experiments.sweep import rows_of
from verify.paper.runs.case import Case
from verify.workers import parallel, store
from verify.workers.parallel import Workers, run_cases

CASES = [
    Case(Scenario(devices=2), draw=k, methods=("sca", "convex"), verdicts=False) for k in range(6)
]
HERE = Workers(jobs=1)
posix = pytest.mark.skipif(os.name != "posix", reason="sends signals")


@pytest.fixture(scope="module")
def expected():
    return run_cases(rows_of, CASES, HERE)


def counting(calls):
    def task(case):
        calls.append(case.draw)
        return {"draw": case.draw}

    return task


def test_stored_work_is_reused_only_for_the_same_settings_and_code(tmp_path, monkeypatch):
    calls, path = [], tmp_path / "work.sqlite"
    run_cases(counting(calls), CASES[:2] * 2, HERE, store_path=path)
    assert run_cases(counting(calls), CASES[:3], HERE, store_path=path) == [
        {"draw": k} for k in range(3)
    ]
    assert calls == [0, 1, 2]
    for change in ({"seed": 1}, {"epsilon": 1e-4}, {"scenario": Scenario(devices=2, xi=0.3)}):
        run_cases(counting(calls), [replace(CASES[0], **change)], HERE, store_path=path)
    monkeypatch.setattr(store, "code_fingerprint", lambda: "other code")
    run_cases(counting(calls), CASES[:1], HERE, store_path=path)
    assert calls == [0, 1, 2, 0, 0, 0, 0]


def test_a_damaged_store_is_set_aside(tmp_path):
    (tmp_path / "work.sqlite").write_bytes(b"not a database" * 100)
    with pytest.warns(InputWarning, match="damaged"):
        assert run_cases(counting([]), CASES[:1], HERE, store_path=tmp_path / "work.sqlite")
    assert (tmp_path / "work.damaged").exists()


@posix
def test_a_killed_worker_costs_nothing_and_two_workers_give_the_same(tmp_path, expected):
    def dying_once(case):
        if case.draw == 3 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return rows_of(case)

    assert run_cases(dying_once, CASES, Workers(jobs=2)) == expected
    assert (tmp_path / "died").exists()


@posix
def test_workers_that_always_die_are_an_error(monkeypatch):
    monkeypatch.setattr(parallel, "_RESTARTS", 0)
    with pytest.raises(SolverError, match="killed"):
        run_cases(lambda _: os.kill(os.getpid(), signal.SIGKILL), CASES, Workers(jobs=2))


@posix
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_an_interrupted_sweep_resumes_to_the_same_files(cli, tmp_path, stop):
    words = [
        "sweep",
        "devices",
        "2",
        "--draws",
        "60",
        "--scheme",
        "s2fl",
        "--methods",
        "convex",
        "--jobs",
        "1",
    ]
    command = [sys.executable, "-m", "verify", *words, "--output", tmp_path / "cut"]
    root = Path(parallel.__file__).parents[2]

    def stored():
        address = f"file:{tmp_path}/cut/sweep.work.sqlite?mode=ro"
        with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as database:
            return database.execute("SELECT count(*) FROM work").fetchone()[0]
        return 0

    def hear_ctrl_c():  # a job in the background inherits it as ignored
        signal.signal(signal.SIGINT, signal.default_int_handler)

    with subprocess.Popen(command, cwd=root, stderr=subprocess.PIPE, preexec_fn=hear_ctrl_c) as run:
        while stored() < 3 and run.poll() is None:
            time.sleep(0.01)
        run.send_signal(getattr(signal, stop))
        assert b"Traceback" not in run.communicate()[1]
    assert run.returncode in (130, -9)
    assert not (tmp_path / "cut/sweep.json").exists()
    assert cli(*words, "--output", "cut")[0] == cli(*words, "--output", "whole")[0] == 0
    assert (tmp_path / "cut/sweep.json").read_bytes() == (
        tmp_path / "whole/sweep.json"
    ).read_bytes()


def test_a_cluster_on_loopback_gives_the_same_and_refuses_other_code(expected, monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
    with distributed.LocalCluster(n_workers=2, **options) as cluster:
        workers = Workers(scheduler=cluster.scheduler_address)
        assert run_cases(rows_of, CASES, workers) == expected
        monkeypatch.setattr(parallel, "code_fingerprint", lambda: "other code")
        with pytest.raises(InputError, match="other code"):
            run_cases(rows_of, CASES, workers)


def test_a_scheduler_that_does_not_answer_is_bad_input(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler"):
            run_cases(rows_of, CASES, Workers(scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}"))
