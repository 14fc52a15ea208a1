"""A program with a `models` of its own. `.ci/installed` checks the same of an installed wheel."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from verify.workers.store import code_fingerprint

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The packages, laid out as in a wheel."""
    site = tmp_path_factory.mktemp("site")
    for source, target in [("verify", ""), ("models", "_models"), ("sca", "_sca")]:
        shutil.copytree(ROOT / source, site / "verify" / target)
    return site


@pytest.fixture(params=["__init__.py", "other.py"])
def program(request, site, tmp_path):
    (tmp_path / "models").mkdir()
    (tmp_path / "models" / request.param).touch()
    (tmp_path / "models/own.py").write_text("SIZE = 3")

    def run(source):
        source = f"import sys\nsys.path.append({str(site)!r})\n{source}"
        command = [sys.executable, "-E", "-c", source]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    return run


@pytest.mark.parametrize("first", ["", "import models.own"])
def test_the_general_wing_leaves_the_name_alone(program, first):
    run = program(
        f"{first}\nfrom verify import InputError, recheck\nimport verify.nlp\n"
        "verify.nlp.recheck\nfrom models.own import SIZE\nprint(SIZE, 'sca' in sys.modules)"
    )
    assert (run.stdout, run.stderr) == ("3 False\n", "")


def test_the_papers_functions_say_that_the_name_is_taken(program):
    run = program("import models.own, verify\nverify.load_scenario()")
    assert "ImportError: The paper's functions of s2fl-verify need the name 'models'" in run.stderr


def test_the_papers_functions_work_and_say_what_they_hide(program):
    run = program("import verify\nverify.load_scenario\nprint(verify.load_scenario(None).devices)")
    assert int(run.stdout) > 0
    assert run.stderr.count("can no longer import") == 1


def test_a_wheel_and_a_clone_can_share_a_cluster(site):
    source = "from verify.workers.store import code_fingerprint\nprint(code_fingerprint())"
    printed = subprocess.check_output([sys.executable, "-E", "-c", source], cwd=site, text=True)
    assert printed.strip() == code_fingerprint()
