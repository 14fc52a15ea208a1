import contextlib
import io
import random
import struct

import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

from verify.errors import InputError, InputWarning
from verify.files.variables import read_variables

VARIABLES = {"P": [1.5, 2.0], "p": np.array([[3], [4]], np.uint8), "eta": 0.3, "m": np.eye(2)}
PLAIN = {"P": [1.5, 2.0], "p": [3.0, 4.0], "eta": 0.3, "m": [[1.0, 0.0], [0.0, 1.0]]}


def saved(variables, **options):
    savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        saved(VARIABLES),
        saved(VARIABLES, format="4"),
        saved(VARIABLES, do_compression=True, oned_as="column"),
        saved({"solution": VARIABLES}, do_compression=True),
    ],
    ids=["loose", "version 4", "compressed columns", "struct"],
)
def test_variables_become_plain_numbers(write, content):
    assert read_variables(write("a.mat", content)) == PLAIN


def test_a_workspace_may_hold_other_things(write):
    others = {"g": [1j], "s": csc_array(np.eye(2)), "c": np.array([1, "5 ms"], object), "e": []}
    found = read_variables(write("a.mat", saved(others)))
    assert found == {"g": None, "s": [[1, 0], [0, 1]], "c": [1.0, "5 ms"], "e": []}


def test_octave_gives_a_sparse_logical_array_the_class_uint8(write):
    content = saved({"s": csc_array([[0.0, 1.0]])})
    flags = struct.pack("=I", 0x200 | 9)
    assert read_variables(write("a.mat", content[:144] + flags + content[148:])) == {"s": [0, 1]}


def nested(depth):
    return {"a": nested(depth - 1)} if depth else 1.0


def with_dimensions(content, rows, columns):
    return content[:160] + struct.pack("=ii", rows, columns) + content[168:]


BAD = {
    "is damaged.*-v7": lambda: b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM",
    "Octave's own format.*-v7": lambda: b"# Created by Octave 9\n",
    "not a binary MATLAB file": lambda: b"1.5 2.5\n",
    "damaged": lambda: saved(VARIABLES)[:-9],
    "damaged or": lambda: saved({"x": 1}) + saved({"x": 2})[128:],
    "is damaged": lambda: saved({"t": "text"}).replace(
        struct.pack("=4i", 5, 8, 1, 4), struct.pack("=4i", 5, 0, 1, 0)
    ),
    "nested": lambda: saved(nested(40)),
    "unpacks to more": lambda: saved({"x": np.zeros(2_600_000)}, do_compression=True),
    "limit of 2,000,000": lambda: with_dimensions(saved({"s": {"a": 1}}), 50_000, 50_000),
}


@pytest.mark.parametrize("message", BAD)
def test_refusals(write, message):
    with pytest.raises(InputError, match=f"a.mat.*{message}"):
        read_variables(write("a.mat", BAD[message]()))


def test_damage_never_gets_past_an_input_error(write):
    others = {"t": "text", "z": [1j, 2], "s": csc_array([[0, 1j], [2, 0]])}
    content, generator = saved({"solution": VARIABLES | others}), random.Random(0)
    for _ in range(300):
        damaged = bytearray(content)
        damaged[generator.randrange(124, len(content))] = generator.choice([0, 1, 14, 127, 255])
        with contextlib.suppress(InputError, InputWarning):
            assert isinstance(read_variables(write("a.mat", damaged)), dict)
