import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from verify.errors import InputError, InputWarning
from verify.files import text as files
from verify.files.text import read_json, read_mapping, read_text
from verify.limits import MAX_FILE_BYTES


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
def test_unicode_encodings(write, encoding, mark):
    path = write("a.toml", f'{mark}name = "Tür"\r\nx =\xa01\r'.encode(encoding))
    assert read_mapping(path) == {"name": "Tür", "x": 1}


def test_a_code_page_is_a_guess_and_says_so(write):
    with pytest.warns(InputWarning, match="Windows-1252.*line 2.*Tür"):
        assert read_mapping(write("a.toml", 'x = 1\nn = "Tür"'.encode("cp1252")))["n"] == "Tür"


def test_content_tells_json_from_toml(write):
    assert read_mapping(write("a.txt", ' {"x": 1}')) == read_mapping(write("b.txt", "x = 1"))
    assert read_json(write("c.json", "[1, 2]")) == [1, 2]


BAD = {
    "repeat.json": ('{"a": [{"x": 1, "x": 2}]}', "a, entry 1, x: is given twice"),
    "repeat.toml": ("x = 1\nx = 2\n", "each key once"),
    "nan.json": ('{"p": [1, NaN]}', "p, entry 2: NaN"),
    "overflow.json": ('{"p": 1e999}', "p: infinity"),
    "inf.toml": ("p = -inf", "p: infinity"),
    "long.json": ('{"p": 1' + "0" * 400 + "}", "too large"),
    "longer.json": ('{"p": 1' + "0" * 5000 + "}", "too large"),
    "longer.toml": ("p = 1" + "0" * 5000, "too large"),
    "deep.json": ('{"a":' * 33 + "1" + "}" * 33, "nested"),
    "deeper.json": ("[" * 100_000, "nested"),
    "deeper.toml": ("a = " + "[" * 100_000, "nested"),
    "dotted.toml": ("a." * 100_000 + "a = 1", "nested"),
    "unit.toml": ("bandwidth = 500 kHz\n", "line 1.*500 kHz.*quotes"),
    "comma.json": ('{"a": 1,\n}', r"line \d.*final commas"),
    "list.json": ("[]", "no JSON object"),
    "empty.json": ("", "is empty"),
    "binary.toml": (b"\x89PNG\r\n\0\0", "not text"),
    "cut.toml": ("x = 1".encode("utf-16")[:-1], "not text"),
}


@pytest.mark.parametrize("name", BAD)
def test_bad_files_are_named_with_their_fault(write, name):
    content, fault = BAD[name]
    with pytest.raises(InputError, match=f"{name}.*{fault}"):
        read_mapping(write(name, content))


def test_what_cannot_be_read(tmp_path, write):
    os.truncate(write("large", ""), MAX_FILE_BYTES + 1)
    for name, fault in {"": "folder", "absent": "no such file", "large": "10 MB"}.items():
        with pytest.raises(InputError, match=fault):
            read_text(tmp_path / name)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_has_the_same_limit(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=("x" * 11,), daemon=True).start()
    with pytest.raises(InputError, match="larger than the limit"):
        files.read_bytes(pipe, limit=10)


def test_heavy_libraries_wait_until_they_are_needed():
    script = """
import sys
import verify.files.text
assert not {"numpy", "pydantic"} & set(sys.modules)
import models.inputs.allocations, models.inputs.draws, models.inputs.loading
assert not {"scipy", "openpyxl", "pyomo", "casadi", "cvxpy"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[3])
