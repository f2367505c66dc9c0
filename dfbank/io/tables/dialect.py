"""How a text file is encoded, and what separates its cells."""

import codecs
import re
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from dfbank.errors import DfbankError
from dfbank.io import names, units
from dfbank.io.spelling import fold
from dfbank.io.tables import preamble
from dfbank.io.tables.cells import clean, is_comment, kind_of
from dfbank.io.tables.layout import looks_split

SAMPLE_LINES = 200
SPACES = " "
NONE = ""
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"), (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"), (codecs.BOM_UTF16_BE, "utf-16-be"),
)  # fmt: skip
_CODE_PAGES = ("utf-8", "cp1252", "mac-roman", "cp1251", "cp1250", "cp932", "gbk", "cp949", "big5")
_KNOWN = (
    names.ECG_WORD, names.LEAD_WORD, names.TIME_WORD, preamble.RATE_WORD, preamble.UNIT_WORD,
    preamble.PERSON_WORD,
)  # fmt: skip
_DIGIT = re.compile(r"\d")
_TWO_HALVES = re.compile(r"\s*([-+\u2212]?\d+)(?:,(\d+)(e[-+]?\d+)?)?\s*", re.I)


class Dialect(NamedTuple):
    encoding: str
    separator: str


def find_encoding(start: bytes) -> str:
    """The encoding of a file that starts so. Of code pages, the one that makes sense of the words
    wins, as numbers read the same in all."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > len(start) / 4 > 20 * start[1 - offset :: 2].count(0):
            return encoding
    odd = b"\n".join([line for line in start.splitlines()[:-1] if not line.isascii()][:50])
    if "\ufffd" not in odd.decode("utf-8", "replace"):
        return "utf-8"

    def sense(encoding: str) -> int:
        text = odd.decode(encoding, "replace")
        hits = sum(len(words.findall(fold(text))) for words in _KNOWN)
        hits += sum(units.standard(word) in units.VOLTS for word in re.findall(r"\w+", text))
        return hits - text.count("\ufffd")

    return max(_CODE_PAGES, key=sense)


def split(line: str, separator: str) -> list[str]:
    """The cells as they stand, quotes and all. A blank line has none.

    >>> split('1,"a,b", 2', ","), split(" 1  2", SPACES), split("Unit,uV", NONE)
    (['1', '"a,b"', ' 2'], ['1', '2'], ['Unit', 'uV'])
    """
    if not line.strip(" \0\x1a\xa0"):
        return []
    if separator == NONE:
        key = re.match(r'\s*("(?:[^"]|"")*"|[^"\t;,]*)[\t;,]', line)
        if not key or kind_of(line) != "text" or re.match(r"\d,\d", line[key.end() - 2 :]):
            return [line]
        return [key[1], *split(line[key.end() :], line[key.end() - 1])]
    if '"' not in line:
        return line.split() if separator == SPACES else line.split(separator)
    if separator == SPACES:
        return re.findall(r'"(?:[^"]|"")*"(?=\s|$)|\S+', line)
    mark = re.escape(separator)
    return re.findall(rf'{mark}( *"(?:[^"]|"")*" *(?={mark}|$)|[^{mark}]*)', separator + line)


def find_separator(path: Path, lines: Sequence[str]) -> str:
    """One of tab, semicolon, bar and comma, ``SPACES``, or ``NONE`` for a single column."""
    data = [
        line for line in filter(_DIGIT.search, lines) if line[0].isdigit() or not is_comment([line])
    ]
    kind = cache(kind_of)  # most separators leave the lines as they are
    sample = [line[:20_000] for line in data[len(data) // 2 :][-SAMPLE_LINES:]]

    def merit(separator: str) -> tuple[bool, bool, bool, float]:
        rows = [split(line, separator) if separator else [line] for line in sample]
        kinds = [[kind(cell) for cell in row[:50] if cell.strip()] for row in rows]
        is_used = separator == NONE or fmean(len(row) > 1 for row in rows) >= 0.5
        has_numbers = fmean("number" in each for each in kinds) >= 0.5
        share = fmean(1 - each.count("text") / max(len(each), 1) for each in kinds)
        is_single = separator == NONE and share < 0.5
        return (
            is_used and has_numbers and not is_single,
            share > 0.9,
            separator in tuple("\t;|"),
            round(share, 1),
        )

    if not sample:
        return NONE
    best = max(("\t", ";", "|", ",", SPACES, NONE), key=merit)
    return NONE if best == "," and _is_decimal_comma(path, lines, sample) else best


def _is_decimal_comma(path: Path, lines: Sequence[str], sample: Sequence[str]) -> bool:
    """Whether lines such as ``-145,098`` hold one number or two."""
    if fmean(bool(_TWO_HALVES.fullmatch(line)) for line in sample) < 0.5:
        return False
    found = [_TWO_HALVES.fullmatch(line) for line in lines]
    first = next(index for index, each in enumerate(found) if each and each[2])
    if any(re.fullmatch(r"[-+\d\s]*,\s*[-+]\d+\s*|\s*,\d+\s*", line) for line in lines[first:]):
        return False
    pairs = [(each[1].replace("\u2212", "-"), each[2]) for each in found if each and each[2]]
    texts = (line for line in reversed(lines[:first]) if line.strip(' ,;\t"'))
    above = (line for line in texts if kind_of(line) == "text")
    heading = [clean(cell) for cell in split(next(above, ""), ",")]
    heading = heading[:2] if not any(heading[2:]) else heading
    is_named = [names.is_familiar(text) for text in heading]
    is_fact = (
        len(heading) == 2
        and units.is_unit(heading[1])
        and not names.TIME_WORD.search(fold(heading[0]))
    )
    if len(heading) == 2 and not is_fact and (all(is_named) or not heading[0]):
        return False
    has_whole = any(each and not each[2] for each in found[first:-1])
    if looks_split(pairs) or has_whole or any(each and each[3] for each in found):
        return True
    wholes = [int(whole[:18]) for whole, _ in pairs]
    if (
        len(wholes) > 2
        and all(a <= b for a, b in pairwise(wholes))
        and len(set(wholes)) > len(wholes) / 2
    ):
        return False
    if is_fact or is_named == [True]:
        return True
    widths = {len(fraction) for _, fraction in pairs}
    if len(heading) == 2 or (widths != {1} and len(set(wholes)) > 5 and len(pairs) >= 100):
        return False  # decimals would have begun with a zero by now
    raise DfbankError(
        f"the commas in {path} could be decimal marks or separate two columns: add a first line "
        "that names the columns, such as ecg or ecg,marker"
    )
