import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import verify
from verify.errors import InputError
from verify.nlp import audit_results, find_optima_of_draws
from verify.nlp.draws import api
from verify.workers import parallel

CHEAP = {"starts": 1, "prove": False}
PYOMO = """
import pyomo.environ as pyo
from beside import SHIFT

def draw(rng):
    k = int(rng.integers(1000))
    return {"target": SHIFT + k + (float(open("late.txt").read()) if k < 500 else 0)}

def build(target):
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.cost = pyo.Objective(expr=(m.x - 1) ** 2 + target)
    return m
"""


@pytest.fixture
def folder(write, tmp_path, monkeypatch):
    """Draws 0 and 1 have k = 850 and 473, so only the second reads late.txt."""
    monkeypatch.chdir(tmp_path)
    write("model.py", PYOMO)
    write("beside.py", "SHIFT = 0\n")
    write("late.txt", "0")
    return tmp_path


def objectives(result):
    return [round(draw["objective"]) for draw in result["draws"]]


def test_stored_work_is_reused_until_a_file_changes(folder):
    def run(draws):
        calls = []
        options = {"store": "work.sqlite", "progress": lambda done, _: calls.append(done)}
        result = find_optima_of_draws("model.py", draws, **options, **CHEAP)
        return calls[0], objectives(result)

    assert run(1) == (0, [850])
    assert run(2) == (1, [850, 473])
    assert run(2) == (2, [850, 473])
    (folder / "late.txt").write_text("1")
    assert run(2) == (1, [850, 474])
    (folder / "beside.py").write_text("SHIFT = 0  # another text, which builds the same model\n")
    assert run(2) == (0, [850, 474])


def test_another_process_finds_the_stored_work(folder):
    find_optima_of_draws("model.py", 2, store="work.sqlite", **CHEAP)
    program = (
        "from verify.nlp import find_optima_of_draws as run\n"
        "run('model.py', 2, store='work.sqlite', starts=1, prove=False, progress=print)"
    )
    environment = os.environ | {"PYTHONPATH": str(Path(verify.__file__).parents[1])}
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    assert printed == "2 2\n"


def test_other_results_are_not_taken_for_the_stored_ones(study, saved, channels, tmp_path):
    gain = channels.gains(3)
    p = channels.optimum(gain)
    options = {"quick": True, "store": tmp_path / "work.sqlite"}
    assert audit_results(study, saved(gain=gain, p=p), **options)["passed"]
    p[2] *= 2
    assert not audit_results(study, saved(gain=gain, p=p), **options)["passed"]


def test_a_study_that_changes_during_the_run_stops_it(folder):
    def edit(done, _total):
        (folder / "beside.py").write_text(f"SHIFT = {'1' * done or 0}\n")

    with pytest.raises(InputError, match=r"beside\.py: changed while"):
        find_optima_of_draws("model.py", 2, progress=edit, **CHEAP)


def test_workers_change_no_result(study, saved, channels, monkeypatch):
    monkeypatch.setattr(api, "_QUICK_BATCH", 2)
    gain = channels.gains(5)
    file = saved(gain=gain, p=channels.optimum(gain) * np.linspace(0.9, 1.1, 5)[:, None])
    assert audit_results(study, file, quick=True, jobs=2) == audit_results(study, file, quick=True)


def test_a_worker_needs_no_sight_of_the_files(folder, monkeypatch):
    (folder / "far").mkdir()
    for name in ("model.py", "beside.py"):
        shutil.move(name, "far")

    def elsewhere(task, cases, _address):
        sent = pickle.dumps(task)
        shutil.rmtree(folder / "far")
        return ((index, pickle.loads(sent)(case)) for index, case in cases)

    monkeypatch.setattr(parallel, "_on_cluster", elsewhere)
    result = find_optima_of_draws(folder / "far/model.py", 1, scheduler="unused", **CHEAP)
    assert objectives(result) == [850]
    assert [file["source"] for file in result["provenance"]["files"]] == [PYOMO, "SHIFT = 0\n"]
