import pytest

from verify.errors import InputError
from verify.nlp import check_point

OPTIMUM = {"x[1]": 1, "x[2]": 2, "x[3]": 3, "y": 0}
TOP = "\nIpopt 3.14: Optimal Solution Found\n\nOptions\n3\n1\n1\n0\n"
WITH_DUALS = TOP + "2\n2\n4\n4\n0\n0.125\n{}objno 0 0\nsuffix 4 1 13 0 0\nipopt_zL_out\n3 1\n"


@pytest.fixture
def files(written, sample):
    def write(layout, point=OPTIMUM):
        model = written(sample)
        names = model.with_suffix(".col").read_text().split()
        text = layout.format("".join(f"{point[name]:.3e}\n" for name in names))
        model.with_suffix(".sol").write_text(text)
        return model, model.with_suffix(".sol")

    return write


@pytest.mark.parametrize(
    "layout",
    [
        WITH_DUALS,
        "infeasible\n\nOptions\n3\n0\n1\n0\n2\n0\n4\n4\n{}objno 0 200\n",
        "Options used: 3\n\nOptions\n5\n1\n3\n0\n2\n0\n4\n4\n1e-6\n{}",
    ],
)
def test_the_values_count_and_the_message_does_not(files, sample, layout):
    model, point = files(layout)
    for each in (model, sample):
        found = check_point(each, point)
        assert (found["values"], found["verdict"]) == (OPTIMUM, "locally-optimal")
    assert check_point(*files(layout, OPTIMUM | {"y": 1}))["verdict"] == "not-locally-optimal"


def test_without_names_only_the_nl_file_will_do(files, sample):
    model, point = files(WITH_DUALS)
    model.with_suffix(".col").unlink()
    assert check_point(model, point)["verdict"] == "locally-optimal"
    with pytest.raises(InputError, match=r"Put m\.col beside it"):
        check_point(sample, point)


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        (TOP + "2\n0\n4\n0\nobjno 0 500\n", "left no point"),
        (TOP + "3\n0\n4\n4\n{}", "is for 4 variables and 3 constraints"),
        (TOP + "2\n0\n4\n4\n0\n{}", "does not have the 4 values"),
        (TOP + "2\n2\n4\n4\n{}objno 0 0\n", "damaged"),
        (TOP + "2\n0\n4\n4\n1\n2\n3\n4.1", "no line break"),
        (TOP + "2\n0\n4\n4\n1\n2\n3\n4,1\n", "'4,1' is no number"),
        (TOP + "2\n0\n4\n4\n1\n2\n3\nNaN\n", "nan will not do"),
        (TOP + "2\n", "four counts"),
        ("objective value: 3\nx 1\n", "no Options block"),
        ("\6\0\0\0binary\6\0\0\0", "binary form"),
    ],
)
def test_bad_files(files, layout, message):
    with pytest.raises(InputError, match=rf"m\.sol.*{message}"):
        check_point(*files(layout))
