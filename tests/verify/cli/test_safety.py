"""No command loses a file, and none ends with a status that a script would misread."""

import json
import os
import signal
import sqlite3
import stat
import subprocess
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

import pytest

from verify.cli import recheck

ROOT = Path(__file__).parents[3]
CERTIFICATE = ROOT / "tests/stored/format-1/certificate.json"
SWEEP = ["--draws", "1", "--scheme", "s2fl", "--methods", "convex", "--jobs", "1"]
SLOW_MODEL = """import pyomo.environ as pyo
m = pyo.ConcreteModel()
m.x = pyo.Var(range(300), bounds=(-9, 9))
m.cost = pyo.Objective(expr=sum(100 * (m.x[i + 1] - m.x[i]**2)**2 + (1 - m.x[i])**2
                                for i in range(299)))
print("built", flush=True)
"""
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals, modes and links")


def hear_ctrl_c():  # a job in the background inherits it as ignored
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.mark.parametrize("output", ["out", "out/sweep.csv"])
def test_a_sweep_spares_its_inputs(cli, tmp_path, output):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/sweep.csv").write_bytes(table := (ROOT / "examples/devices.csv").read_bytes())
    words = ["--device-table", "out/../out/sweep.csv", "--output", output]
    status, _, errors = cli("sweep", "bandwidth", "1MHz", *SWEEP, *words)
    assert (status, (tmp_path / "out/sweep.csv").read_bytes()) == (2, table)
    assert "this is an input" in errors


@posix
def test_a_hard_link_to_an_input_is_that_input(cli, tmp_path):
    (tmp_path / "a.json").write_bytes(CERTIFICATE.read_bytes())
    (tmp_path / "b.json").hardlink_to(tmp_path / "a.json")
    assert cli("recheck", "a.json", "--output", "b.json")[0] == 2


def test_what_a_model_file_reads_is_an_input(tmp_path, cli):
    (tmp_path / "gains.csv").write_text("3")
    (tmp_path / "m.py").write_text(SLOW_MODEL + "open('gains.csv').close()")
    status, _, errors = cli("nlp", "m.py", "--output", "gains.csv")
    assert (status, (tmp_path / "gains.csv").read_text()) == (2, "3")
    assert "this is an input" in errors


def test_another_sweep_keeps_the_earlier_results(cli, tmp_path):
    def sweep(devices):
        return cli("sweep", "devices", devices, *SWEEP, "--output", "out")[2]

    sweep(2)
    first = {path.name: path.read_bytes() for path in tmp_path.glob("out/sweep.*")}
    assert "earlier" not in sweep(2)
    assert "earlier-1" in sweep(3)
    del first["sweep.work.sqlite"]
    assert {path.name: path.read_bytes() for path in tmp_path.glob("out/earlier-1/*")} == first
    assert (tmp_path / "out/sweep.json").read_bytes() != first["sweep.json"]


def test_results_are_written_by_one_run_at_a_time(tmp_path):
    from verify.workers.store import Store

    order = []

    def second():
        with Store.locked(tmp_path / "work.sqlite"):
            order.append("second")

    with Store.locked(tmp_path / "work.sqlite"):
        (other := threading.Thread(target=second)).start()
        time.sleep(0.2)
        order.append("first")
    other.join()
    assert order == ["first", "second"]


@pytest.mark.parametrize(
    "damage", ["'{'", "'7'", "'{}'", "NULL", "x'fffe00'", "replace(record, '1', '2')"]
)
def test_a_damaged_record_is_done_again(cli, tmp_path, damage):
    words = ["sweep", "devices", "2", *SWEEP, "--output", "out", "--format", "json"]
    whole = json.loads(cli(*words)[1])
    with closing(sqlite3.connect(tmp_path / "out/sweep.work.sqlite")) as database, database:
        database.execute(f"UPDATE work SET record = {damage}")
    status, output, errors = cli(*words)
    assert (status, json.loads(output)) == (0, whole)
    assert "damaged" in errors


@posix
def test_a_replaced_file_keeps_its_mode(cli, tmp_path):
    (tmp_path / "r.json").touch(0o600)
    assert cli("recheck", CERTIFICATE, "--output", "r.json")[0] == 0
    assert stat.S_IMODE((tmp_path / "r.json").stat().st_mode) == 0o600


@pytest.mark.parametrize("words", [["n" * 5000], [CERTIFICATE, "--output", "n" * 5000]])
def test_an_overlong_name_is_bad_input(cli, words):
    status, _, errors = cli("recheck", *words)
    assert (status, errors.count("\n")) == (2, 1)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a full device")
@pytest.mark.parametrize("words", [["--help"], ["recheck", CERTIFICATE]])
def test_a_full_disk_on_standard_output(words):
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "verify", *words]
        run = subprocess.run(command, cwd=ROOT, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (run.returncode, run.stderr.count("\n")) == (2, 1)
    assert "No space" in run.stderr


def test_an_unforeseen_error_has_a_status_of_its_own(cli, monkeypatch):
    monkeypatch.setattr(recheck, "run", lambda _: 1 / 0)
    status, _, errors = cli("recheck", CERTIFICATE)
    assert (status, errors.count("\n")) == (4, 1)
    assert "ZeroDivisionError" in errors


@posix
@pytest.mark.parametrize("build", ["auto", "casadi"])
def test_ctrl_c_ends_a_solve(tmp_path, build):
    (tmp_path / "m.py").write_text(SLOW_MODEL)
    words = ["nlp", tmp_path / "m.py", "--starts", "5000", "--ipopt", build]
    options = {"stderr": subprocess.PIPE, "preexec_fn": hear_ctrl_c, "process_group": 0}
    with subprocess.Popen([sys.executable, "-m", "verify", *words], cwd=ROOT, **options) as run:
        run.stderr.readline()
        time.sleep(1.5)
        os.killpg(run.pid, signal.SIGINT)
        errors = run.communicate(timeout=30)[1]
    assert (run.returncode, errors.split()[-1]) == (130, b"interrupted")
    assert b"Traceback" not in errors


@posix
@pytest.mark.parametrize("build", ["auto", "casadi"])
def test_in_python_ctrl_c_inside_ipopt_is_a_keyboard_interrupt(build):
    from verify.solver.ipopt import Ipopt
    from verify.solver.pyomo_program import PyomoProgram

    exec(SLOW_MODEL, scope := {})
    solver = Ipopt(PyomoProgram(scope["m"]), build, max_iter=10**6, tol=1e-300, acceptable_iter=0)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(["sh", "-c", f"sleep 0.2; kill -INT {os.getpid()}"]):
        try:
            with pytest.raises(KeyboardInterrupt):
                for _ in range(200):
                    solver.solve(solver.program.lower / 2)
        finally:
            signal.signal(signal.SIGINT, before)
