"""The header and the segments of an .nl file, each checked against the other."""

import io
import math
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from verify.errors import InputError
from verify.files.text import decode, quoted, read_bytes
from verify.limits import MAX_FILE_BYTES
from verify.nlp.inputs.ampl.operators import Token
from verify.nlp.inputs.ampl.records import Binary, Damaged, LeftOut, Records, Text, finite
from verify.nlp.model.model import MAX_CONSTRAINTS
from verify.nlp.model.tape import MAX_NODES, MAX_VARIABLES, TooLarge

MAX_NL_BYTES = 64_000_000  # the format spends a line on each operator, so it gets more room
_HEADER_LINES = 10  # fixed by the format
_HEADER_BYTES = 10_000  # far more than those lines take, even with comments
_FIRST_COMMENT = 1000  # characters within which a writer of comments has written one
_MOST_COUNTS = 10  # on a line of the header, where the format has at most six
_MOST_DIGITS = 18  # a count fits in 64 bits
_REAL_SUFFIX = 4  # the bit of a suffix's kind which says that its values are no integers
_HEADER_WIDTHS = (3, 2, 2, 2, 2, 2, 2, 2, 5)  # the fewest numbers on its lines 2 to 10
_COMPLEMENTARITY = "complementarity constraints cannot be checked. Restate them as products."

Linear = list[tuple[int, float]]


class Header(NamedTuple):
    variables: int
    constraints: int
    objectives: int
    defined: int
    nonzeros: dict[str, int]  # in the J and in the G segments
    integers: list[int]
    is_big_endian: bool


class Segments:
    """Keys such as ("C", 3) are a segment's letter and number."""

    def __init__(self, header: Header, records: Records) -> None:
        self.header = header
        self._records = records
        self.expressions: dict[tuple[str, int], list[Token]] = {}  # C, O and V, in the file's order
        self.linear: dict[tuple[str, int], Linear] = {}  # J, G and V
        self.limits: dict[str, list[tuple[float, float]]] = {}  # r and b
        self.initial: dict[int, float] = {}
        self.maximised: set[int] = set()
        self._has_columns = False
        self._variables = set(range(header.variables))  # and the defined ones so far
        self._counts = dict.fromkeys("CJrd", header.constraints)
        self._counts |= dict.fromkeys("OG", header.objectives)
        self._counts |= {"V": header.variables + header.defined}
        self._counts |= dict.fromkeys("bx", header.variables)
        while letter := records.letter():
            records.count_toward_limit(1)
            self._read(letter)
        self._require_all()

    def _read(self, letter: str) -> None:
        records = self._records
        match letter:
            case "C" | "O":
                number, *sense = records.fields("i" if letter == "C" else "ii")
                key = self._new(letter, number, (letter, number) in self.expressions)
                if sense and self._below(sense[0], 2):
                    self.maximised.add(number)
                self.expressions[key] = self._expression()
            case "V":
                number, count, _ = records.fields("iii")
                key = self._new(letter, number, number in self._variables)
                self.linear[key] = self._pairs(count, self._counts["V"])
                self._require_defined({index for index, _ in self.linear[key]})
                self.expressions[key] = self._expression()
                self._variables.add(number)
            case "J" | "G":
                number, count = records.fields("ii")
                key = self._new(letter, number, (letter, number) in self.linear)
                self.linear[key] = self._pairs(count, self.header.variables)
            case "x":
                self.initial.update(self._pairs(records.fields("i")[0], self.header.variables))
            case "r" | "b" if letter not in self.limits:
                records.fields("")
                self.limits[letter] = [self._limits() for _ in range(self._counts[letter])]
            case "d":
                self._skip(records.fields("i")[0], "id")
            case "k" | "K":
                self._has_columns = True
                self._skip(records.fields("i")[0], "i")
            case "S":
                kind, count, name = records.fields("iis")
                if name in ("sos", "sosno"):
                    raise LeftOut(
                        f"special ordered sets (the suffix {name}) cannot be checked. "
                        "Fix the variables that are to be zero, and drop the sets."
                    )
                self._skip(count, "id" if kind & _REAL_SUFFIX else "ii")
            case "F":
                raise LeftOut(
                    f"{quoted(records.fields('iiis')[3])} is an imported function, which has no "
                    "exact derivatives here. Write it out in the model."
                )
            case _:
                raise Damaged(f"no segment can begin with {quoted(letter)} here")

    def _new(self, letter: str, number: int, is_known: bool) -> tuple[str, int]:
        if is_known:
            raise Damaged(f"{letter}{number} is given twice")
        return letter, self._below(number, self._counts[letter])

    def _below(self, number: int, end: int) -> int:
        if not 0 <= number < end:
            raise Damaged(f"{quoted(number)} is out of range")
        return number

    def _expression(self) -> list[Token]:
        tokens = self._records.expression()
        self._require_defined({token for token in tokens if type(token) is int})
        return tokens

    def _require_defined(self, used: set[int]) -> None:
        if not used <= self._variables:
            raise Damaged(f"variable {quoted(min(used - self._variables))} is not defined")

    def _pairs(self, count: int, end: int) -> Linear:
        self._records.count_toward_limit(self._below(count, end + 1))
        rows = (self._records.row("id") for _ in range(count))
        pairs = {self._below(index, end): finite(value) for index, value in rows}
        if len(pairs) < count:
            raise Damaged("a segment gives one variable twice")
        return list(pairs.items())

    def _skip(self, count: int, kinds: str) -> None:
        """Duals, suffixes and column counts bear on no verdict."""
        self._records.count_toward_limit(max(count, 0))
        for _ in range(count):
            self._records.row(kinds)

    def _limits(self) -> tuple[float, float]:
        fields = self._records.fields
        match self._records.letter():
            case "0":
                lower, upper = fields("dd")
            case "1":
                lower, upper = -math.inf, fields("d")[0]
            case "2":
                lower, upper = fields("d")[0], math.inf
            case "3":
                lower, upper = -math.inf, math.inf
                fields("")
            case "4":
                lower = upper = fields("d")[0]
            case "5":
                raise LeftOut(_COMPLEMENTARITY)
            case _:
                raise Damaged("it has fewer bounds than its header says")
        if not (lower < math.inf and upper > -math.inf):
            raise Damaged(f"{lower} and {upper} are no bounds")
        return lower, upper

    def _require_all(self) -> None:
        wanted = {letter: self._counts[letter] for letter in "COrb"} | self.header.nonzeros
        found = dict.fromkeys([*wanted, "V"], 0) | {k: len(v) for k, v in self.limits.items()}
        for letter, _ in self.expressions:
            found[letter] += 1
        for (letter, _), pairs in self.linear.items():
            found[letter] += len(pairs)
        # SCIP counts the variables of a nonlinear constraint, but gives them no J segment. The G
        # segment comes after those, and so shows that the file was not cut.
        if found["G"] and found["J"] < wanted["J"]:
            found["J"] += sum(
                len({token for token in tokens if type(token) is int})
                for (letter, number), tokens in self.expressions.items()
                if letter == "C" and ("J", number) not in self.linear and not self._has_columns
            )
        for letter, count in wanted.items():
            if found[letter] != count:
                raise Damaged(
                    f"its {letter} segments have {found[letter]} entries, "
                    f"and its header says {quoted(count)}"
                )


def read_segments(path: Path) -> Segments:
    """Raises TooLarge too."""
    data = _bytes(path)
    is_binary = data[:1] == b"b" and data[1:2] != b"\0"
    top = (
        b"".join(io.BytesIO(data[:_HEADER_BYTES]).readlines()[:_HEADER_LINES]) if is_binary else b""
    )
    content = top.decode("latin-1") if is_binary else decode(data, path)
    if data.endswith(b"\r"):
        content += "\n"  # `decode` drops a last bare CR
    text = Text(content)
    records: Records = text
    try:
        if not re.fullmatch(r"[gb][\d\s.e+-]*", text.line()):
            raise InputError(
                f"{path}: does not begin as an .nl file does, with g or b and numbers. "
                "In AMPL, write one with `write gNAME;`."
            )
        header = _header(text, has_comments="#" in content[:_FIRST_COMMENT])
        if is_binary:
            records = Binary(data, len(top), header.is_big_endian)
        return Segments(header, records)
    except Damaged as fault:
        raise InputError(
            f"{path}, {records.place}: the file is damaged or cut short: {fault}. Write it again."
        ) from None
    except LeftOut as refusal:
        raise InputError(f"{path}, {records.place}: {refusal}") from None


def _bytes(path: Path) -> bytes:
    with suppress(OSError, ValueError):  # `read_bytes` has the words for these
        if (size := path.stat().st_size) > MAX_NL_BYTES:
            raise TooLarge(f"{MAX_NL_BYTES / 1e6:g} MB")
        if size > MAX_FILE_BYTES:
            return path.read_bytes()
    return read_bytes(path)


def _header(text: Text, has_comments: bool) -> Header:
    lines = []
    for width in _HEADER_WIDTHS:
        words = text.line().split(None, _MOST_COUNTS)
        are_counts = all(word.isdecimal() and len(word) <= _MOST_DIGITS for word in words)
        if len(words) < width or not are_counts:
            raise Damaged(f"this line of the header needs {width} or more counts")
        lines.append([*map(int, words), 0, 0, 0])
    sizes, nonlinear, _, nonlinear_variables, other, discrete, nonzeros, _, defined = lines
    variables, constraints, objectives = sizes[:3]
    for count, most, what in (
        (variables, MAX_VARIABLES, "variables"),
        (constraints, MAX_CONSTRAINTS, "constraints"),
        (objectives, MAX_CONSTRAINTS, "objectives"),
        (sum(defined), MAX_NODES, "defined variables"),
    ):
        if count > most:
            raise TooLarge(f"{most:,} {what}")
    if sizes[5]:
        raise LeftOut("logical constraints cannot be checked. Decide the logic, and drop them.")
    if any(nonlinear[2:4]):
        raise LeftOut(_COMPLEMENTARITY)

    # Integers close each group of variables (Gay, tables 3 and 4).
    in_constraints, in_objectives, in_both = nonlinear_variables[:3]
    ends = (variables, in_both, in_constraints, in_objectives)
    groups = list(zip(ends, (sum(discrete[:2]), *discrete[2:5]), strict=True))
    if any(count and not count <= end <= variables for end, count in groups):
        raise Damaged("its header counts more integer variables than there are")
    # JuMP, which writes no comments, has counted these two groups in another way.
    if not has_comments and any(discrete[3:5]) and min(in_constraints, in_objectives) > in_both:
        raise LeftOut(
            "its header leaves in doubt which variables are integers. Write the file with AMPL or "
            "Pyomo, or give the model itself."
        )
    return Header(
        variables,
        constraints,
        objectives,
        sum(defined),
        {"J": nonzeros[0], "G": nonzeros[1]},
        [column for end, count in groups for column in range(end - count, end)],
        is_big_endian=other[2] == 2,
    )
