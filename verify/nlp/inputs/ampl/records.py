"""The records of an .nl file, which are the same in its text form and in its binary form."""

import io
import math
import struct
from abc import ABC, abstractmethod
from typing import Any

from verify.files.text import quoted
from verify.nlp.inputs.ampl.operators import COUNTED, LEFT_OUT, OPERATORS, Operator, Token
from verify.nlp.model.tape import MAX_NODES, TooLarge

MAX_TOKENS = 8 * MAX_NODES  # a file repeats what the tape holds once
_CONSTANTS = {"n": "d", "l": "i", "s": "h"}
_PARSERS = {"i": int, "h": int, "d": float, "s": str}


class Damaged(Exception):
    """Holds what is wrong at the record last read."""


class LeftOut(Exception):
    """Holds what the file uses that cannot be checked, and the mend."""


class Records(ABC):
    """The kinds of field are i and h (integers), d (a float) and s (a name)."""

    def __init__(self) -> None:
        self._room = MAX_TOKENS

    @property
    @abstractmethod
    def place(self) -> str:
        """For a message."""

    @abstractmethod
    def letter(self) -> str:
        """What begins the next record, or nothing at the end of the file."""

    @abstractmethod
    def fields(self, kinds: str) -> tuple[Any, ...]:
        """What follows the letter."""

    @abstractmethod
    def row(self, kinds: str) -> tuple[Any, ...]:
        """A record without a letter."""

    def count_toward_limit(self, count: int) -> None:
        self._room -= count
        if self._room < 0:
            raise TooLarge(f"{MAX_TOKENS:,} entries")

    def expression(self) -> list[Token]:
        tokens: list[Token] = []
        needed = 1
        for _ in range(self._room + 1):
            tokens.append(token := self._token())
            needed += token[1] - 1 if type(token) is Operator else -1
            if not needed:
                break
        self.count_toward_limit(len(tokens))
        return tokens

    def _token(self) -> Token:
        return self._token_after(self.letter())

    def _token_after(self, letter: str) -> Token:
        if letter in _CONSTANTS:
            return finite(float(self.fields(_CONSTANTS[letter])[0]))
        if letter == "v":
            return self.fields("i")[0]
        if letter != "o":
            raise Damaged(f"an expression has {quoted(letter)}" if letter else "it ends too soon")
        (code,) = self.fields("i")
        if code not in OPERATORS:
            what = f"{LEFT_OUT[code]} (o{code})" if code in LEFT_OUT else f"o{code}"
            raise LeftOut(f"the operator {what} cannot be checked. Restate the model without it.")
        name, arity = OPERATORS[code]
        if arity != COUNTED:
            return OPERATORS[code]
        (count,) = self.row("i")
        if count == 0 and name == "sum":
            return 0.0
        if count < 1:
            raise Damaged(f"a list has {quoted(count)} entries")
        return Operator(name, 2 * count if name == "piecewise" else count)


class Text(Records):
    def __init__(self, text: str) -> None:
        super().__init__()
        self._lines = enumerate(io.StringIO(text), 1)
        self._number = 0
        self._line = ""
        self._known: dict[str, Token] = {}  # most lines of an expression have been seen before

    @property
    def place(self) -> str:
        return f"line {self._number}"

    def line(self) -> str:
        """The next that holds more than a comment, or nothing at the end."""
        for self._number, line in self._lines:  # noqa: B020
            if content := self._content(line):
                return content
        return ""

    def _content(self, line: str) -> str:
        self._line, comment, _ = line.partition("#")
        self._line = self._line.strip()
        if self._line and not (comment or line[-1].isspace()):
            raise Damaged("it ends with no line break, so its last number may have lost digits")
        return self._line

    def letter(self) -> str:
        return self.line()[:1]

    def fields(self, kinds: str) -> tuple[Any, ...]:
        return self._parsed(self._line[1:], kinds)

    def row(self, kinds: str) -> tuple[Any, ...]:
        if not self.line():
            raise Damaged("it ends too soon")
        return self._parsed(self._line, kinds)

    def _parsed(self, text: str, kinds: str) -> tuple[Any, ...]:
        try:
            pairs = zip(kinds, text.split(None, len(kinds)), strict=True)
            return tuple([_PARSERS[kind](word) for kind, word in pairs])
        except ValueError:
            raise Damaged(f"{quoted(self._line)} does not have the numbers that belong") from None

    def _token(self) -> Token:
        for self._number, line in self._lines:  # noqa: B020
            if (token := self._known.get(line)) is not None:
                return token
            if content := self._content(line):
                number = self._number
                token = self._token_after(content[0])
                if number == self._number and len(self._known) < MAX_NODES:
                    self._known[line] = token
                return token
        raise Damaged("it ends too soon")


class Binary(Records):
    def __init__(self, data: bytes, start: int, is_big_endian: bool) -> None:
        super().__init__()
        self._data = data
        self._at = start
        self._order = ">" if is_big_endian else "<"

    @property
    def place(self) -> str:
        return f"byte {self._at}"

    def letter(self) -> str:
        self._at += 1
        return self._data[self._at - 1 : self._at].decode("latin-1")

    def fields(self, kinds: str) -> tuple[Any, ...]:
        if kinds.endswith("s"):
            *numbers, length = self.fields(kinds[:-1] + "i")
            return *numbers, self._unpacked(f"{length}s")[0].decode("latin-1")
        return self._unpacked(kinds)

    row = fields

    def _unpacked(self, layout: str) -> tuple[Any, ...]:
        try:
            values = struct.unpack_from(self._order + layout, self._data, self._at)
        except struct.error:
            raise Damaged("it ends too soon") from None
        self._at += struct.calcsize(self._order + layout)
        return values


def finite(number: float) -> float:
    if not math.isfinite(number):
        raise Damaged(f"{number} stands where a finite number belongs")
    return number
