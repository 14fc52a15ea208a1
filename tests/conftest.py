import json
import warnings
from pathlib import Path

import pytest
from hypothesis import settings

from verify import process
from verify.errors import InputWarning

process.tune()  # as the command line does, before NumPy loads
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in a scratch folder, and return its status, output and errors."""
    from verify.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return (status, *capsys.readouterr())

    return run


@pytest.fixture
def write_json(tmp_path):
    def write(name, content) -> Path:
        (tmp_path / name).write_text(json.dumps(content))
        return tmp_path / name

    return write


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def no_unexpected_warning():
    with warnings.catch_warnings(action="error", category=InputWarning):
        yield
