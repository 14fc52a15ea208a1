"""Rows that sum up a table and are no entries of it.

A label alone proves little: "Max" and "Total Station" are names too. So labels, formulas and
numbers are weighed together.
"""

import math
import re
import statistics
from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

_SURE = "total|totals|grand ?total|sum|mean|average"
_LIKELY = (
    f"{_SURE}|sums|means|averages|sub ?total|avg|median|std|std ?dev|stdev|standard deviation|"
    "variance|geomean|summary|σ|∑|ø|⌀|summe|gesamt|mittelwert|durchschnitt|moyenne|somme|promedio|"
    "suma|média|totale|gemiddelde|итого|среднее|合计|总计|平均|平均值|合計|평균|합계"
)
_QUALIFIER = (
    r"of|over|across|for|per|the|all|overall|grand|column|col|arithmetic|weighted|network|"
    r"values?|devices?|rows?|gains?|n"
)
_LIKELY_LABEL = re.compile(
    rf"(?:(?:{_QUALIFIER}) )*(?:{_LIKELY})(?: (?:\d+ )?(?:{_QUALIFIER})(?: \d+)?)*"
)
_POSSIBLE_WORD = re.compile(rf"\b(?:{_LIKELY}|min|max|minimum|maximum|all|overall|ave|av|mid)\b")
_AGGREGATE = re.compile(
    r"\b(?:SUM|AVERAGE|MEDIAN|MIN|MAX|SUBTOTAL|AGGREGATE|STDEV|VAR|GEOMEAN|COUNT)[A-Z.]*\("
    r"[^()!]*?(?:\$?([A-Z]+)\$?\d+:\$?\1\$?\d+|\[[^@\]]+])",
    re.IGNORECASE,
)
_Statistic = Callable[[list[float]], float]
_AGGREGATES: dict[str, _Statistic] = {"mean": statistics.fmean, "sum": math.fsum}
# An ordinary row can equal these, since they are often among the values themselves.
_ORDER_STATISTICS: dict[str, _Statistic] = {
    "median": statistics.median,
    "minimum": min,
    "maximum": max,
}
# Numbers alone raise a doubt if they would agree by chance less often than this.
_COINCIDENCE = 1e-3
_MOST_CANDIDATES = 20  # rows tested for their labels; each test costs a pass over the table
_LAST_ROWS = 3  # are always tested, since a sum, a mean and a deviation may close a table
_FEWEST_OTHERS = 3  # rows that a summary needs; of two, any midpoint would be "the mean"
_FEWEST_OTHERS_WITH_A_HINT = 2
_COARSEST_ROUNDING = 1 / 20  # a number with one digit is not allowed to match half of all values
_FLOAT_ERROR = 1e-12  # relative, of a sum of many rows
_COPIED = 1e-3  # of the rounding: a median or an extreme is a copy of a value, and so exact
_LONGEST_FORMULA = 60  # characters in a message


class Entry(NamedTuple):
    labels: Sequence[str]  # what the row is called, in any column that can name it
    numbers: Mapping[str, Decimal]  # by column, with the digits that were written
    formulas: Mapping[str, str]  # by column, those that condense their own column


class SummaryRow(NamedTuple):
    place: int
    reason: str
    is_sure: bool


def sums_up_column(formula: str, position: int) -> bool:
    """Whether the formula condenses a range of the column in which it stands."""
    from openpyxl.utils import get_column_letter

    letter = get_column_letter(position + 1)
    return any(found.upper() in ("", letter) for found in _AGGREGATE.findall(formula))


def find_summaries(entries: Sequence[Entry]) -> Iterator[SummaryRow]:
    mostly_labelled = 2 * sum(bool(entry.labels) for entry in entries) > len(entries)
    tests_left = _MOST_CANDIDATES
    for place in reversed(range(len(entries))):
        entry = entries[place]
        words = [_words(label) for label in entry.labels]
        likely = any(map(_LIKELY_LABEL.fullmatch, words))
        nameless = mostly_labelled and not entry.labels
        hinted = likely or nameless or any(map(_POSSIBLE_WORD.search, words))
        at_an_end = place == 0 or place >= len(entries) - _LAST_ROWS
        statistic = None
        if hinted and not at_an_end:
            tests_left -= 1
        if at_an_end or (hinted and tests_left >= 0):
            above, below = entries[:place], entries[place + 1 :]
            statistic = _statistic(entry, above, hinted) or _statistic(
                entry, [*above, *below], hinted
            )
        if entry.formulas and (hinted or entry.formulas.keys() >= entry.numbers.keys()):
            formula = next(iter(entry.formulas.values()))[:_LONGEST_FORMULA]
            yield SummaryRow(place, f"it holds {formula}", likely or not entry.labels)
        elif statistic:
            sure = likely or (nameless and statistic not in _ORDER_STATISTICS)
            yield SummaryRow(place, f"it holds the {statistic} of other rows", sure)
        elif likely:
            sure = any(re.fullmatch(_SURE, label.casefold().strip(" :")) for label in entry.labels)
            yield SummaryRow(place, "its label says so", sure)


def _words(label: str) -> str:
    """The label without case, punctuation and what it has in brackets."""
    return " ".join(re.findall(r"[^\W_]+|[∑⌀]", re.sub(r"(?<=.)\(.*\)", " ", label.casefold())))


def _statistic(entry: Entry, others: Sequence[Entry], hinted: bool) -> str | None:
    """The statistic of the other rows that the entry equals in every column, to its digits."""
    if len(others) < (_FEWEST_OTHERS_WITH_A_HINT if hinted else _FEWEST_OTHERS):
        return None
    kinds = {
        name: [each]
        for name, each in (_AGGREGATES | _ORDER_STATISTICS if hinted else _AGGREGATES).items()
    }
    if hinted:  # gains are averaged where rates are added up
        kinds["mean or sum"] = list(_AGGREGATES.values())
    for name, functions in kinds.items():
        chance = 1.0
        varies = False
        for column, number in entry.numbers.items():
            values = [float(other.numbers[column]) for other in others if column in other.numbers]
            if not values:
                continue
            digit = 10.0 ** int(number.normalize().as_tuple().exponent)
            size = abs(float(number))
            slack = min(digit / 2, size * _COARSEST_ROUNDING) + _FLOAT_ERROR * size
            miss = min(abs(function(values) - float(number)) for function in functions)
            if miss > (slack * _COPIED if name in _ORDER_STATISTICS else slack):
                break
            spread = max(values) - min(values)
            varies |= spread > 0 or float(number) != values[0]
            chance *= min(1, 2 * slack / spread) if spread else 1
        else:
            if varies and (hinted or chance < _COINCIDENCE):
                return name
    return None
