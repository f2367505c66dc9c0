"""Find the table in the first rows of a file: where it starts, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfbank.errors import DfbankError, NoTableError
from dfbank.io import names, units
from dfbank.io.limits import check_channels
from dfbank.io.spelling import fold
from dfbank.io.tables import labchart
from dfbank.io.tables.cells import (
    LEADS_OFF,
    Kind,
    Numbers,
    Row,
    clean,
    is_comment,
    is_usual,
    kind_of,
    trimmed,
)
from dfbank.io.tables.headings import find_headings, is_fact
from dfbank.io.tables.preamble import Facts, interval_s, read_facts

HEAD_ROWS = 4000
SAMPLE_ROWS = 300


class Layout(NamedTuple):
    """A table's columns, the number of its first row of data, and the rows ``above`` that."""

    first: int
    kinds: list[Kind]
    headings: list[tuple[str, str | None]]
    facts: Facts
    above: list[list[str]]


def find_layout(
    path: Path,
    head: Sequence[Row],
    separator: str,
    beside: Sequence[list[str]] = (),
    known: Facts | None = None,
) -> Layout:
    """The layout of the table that ``head`` begins. ``separator`` is a space where cells are set
    apart by any run of spaces. ``known`` is what another file says of the table."""
    rows = [(number, cells) for number, cells in head if cells]
    kinds = _column_kinds(path, [cells for _, cells in rows])
    start = _first_data_row(rows, kinds)
    while start and _is_damaged(trimmed(rows[start - 1][1]), kinds):
        start -= 1  # to be refused by its number, not lost in the preamble
    above = [cells for _, cells in rows[:start]]
    if _is_numbering(rows[start][1], [cells for _, cells in rows[start + 1 : start + 50]]):
        above, start = [*above, [""] * len(kinds)], start + 1
    body = [cells for _, cells in rows[start:] if _fits(cells, kinds)]
    check_channels(path, width := max(len(trimmed(cells)) for cells in body[:SAMPLE_ROWS]))

    settings = labchart.read_settings(above)
    if listed := labchart.channel_columns(settings, kinds, body[:SAMPLE_ROWS]):
        facts = replace(
            read_facts([*above, *beside], separator), start=labchart.block_start(settings)
        )
        return Layout(rows[start][0], *listed, facts, list(map(trimmed, above)))

    headings, used = find_headings(above, kinds[:width], body[:SAMPLE_ROWS], separator)
    facts = read_facts([*(row for i, row in enumerate(above) if i not in used), *beside], separator)
    facts = replace(known, override=facts.override) if known else facts
    if facts.headings:
        if len(facts.headings) != width:
            raise DfbankError(
                f"{path} has {width} columns, but its header lists {len(facts.headings)}: "
                "export it again"
            )
        headings = [names.split_heading(heading) for heading in facts.headings]
    if (count := len(facts.channels)) and len(headings) >= count and headings[-1][0][:2] == "CH":
        headings[-count:] = facts.channels
        if not clean(body[0][0]) and len(body) > 1:  # that row holds each channel's sample count
            body, start, used = body[1:], start + 1, set()
    titles = [[name] for name, _ in headings if names.ECG_WORD.search(fold(name))]
    facts.rates = facts.rates or read_facts(titles).rates
    _check_whole_numbers(path, body, headings, separator)
    if used and not any(map(trimmed, above[max(used) + 1 :])):
        start = max(used) + 1  # rows of empty cells under a heading are missing samples
    extra = [cells[len(headings) :] for cells in body[:SAMPLE_ROWS]]
    if headings and 0 < sum("number" in map(kind_of, cells) for cells in extra) < len(extra) / 2:
        width = 0  # rows that are too long, not a column without a name
    width = max(width, len(headings))
    headings += [("", None)] * (width - len(headings))
    kinds += ["empty"] * (width - len(kinds))
    for index in range(width):
        if kinds[index] == "empty":  # it may still hold something in its first rows
            kinds[index] = _commonest([cells[index] for cells in body if index < len(cells)])
    return Layout(rows[start][0], kinds[:width], headings, facts, list(map(trimmed, above)))


def _commonest(cells: Sequence[str]) -> Kind:
    counts = Counter(kind_of(cell) for cell in cells if cell)
    if not (found := set(counts) - {"empty", "missing"}):
        return "number" if counts["missing"] else "empty"
    return max(
        sorted(found), key=lambda kind: counts[kind] + counts["missing"] * (kind == "number")
    )


def _column_kinds(path: Path, rows: list[list[str]]) -> list[Kind]:
    """What each column holds, going by the later rows, which are past any preamble."""
    data: list[list[str]] = []
    for cells in reversed(rows):
        if not is_comment(cells) and any(kind_of(cell) in ("number", "missing") for cell in cells):
            data.append(cells)
        if len(data) == 2 * SAMPLE_ROWS:
            break
    data = data[: (len(data) + 1) // 2]
    check_channels(path, width := max(map(len, data), default=0))
    kinds = [_commonest([cells[i] for cells in data if i < len(cells)]) for i in range(width)]
    if "number" not in kinds or not any(_fits(cells, kinds) for cells in data):
        raise NoTableError(f"{path} holds no table of numbers: export the samples themselves")
    return kinds


def _fits(cells: Sequence[str], kinds: list[Kind]) -> bool:
    if is_usual(cells) and "clock" not in kinds and "number" in kinds[: len(cells)]:
        return True
    pairs = [
        (kind_of(c), k) for c, k in zip(cells, kinds, strict=False) if k in ("number", "clock")
    ]
    return (
        not is_comment(cells)
        and not cells[0].endswith("=")  # a key, whose values may be numbers
        and all(found in (kind, "empty", "missing") for found, kind in pairs)
        and any(found != "empty" for found, _ in pairs)
    )


def _first_data_row(rows: list[Row], kinds: list[Kind]) -> int:
    """The index of the first row that fits, but for a stray number or two above the heading."""
    index = next(i for i, (_, cells) in enumerate(rows) if _fits(cells, kinds))
    following = rows[index : index + 40]
    fitting = [_fits(cells, kinds) for _, cells in following]
    for offset, (_, cells) in enumerate(following):
        if sum(fitting[:offset]) > 3 or not any(fitting[offset:]):
            break
        is_repeat = any(trimmed(cells) == trimmed(earlier) for _, earlier in rows[:index])
        if not fitting[offset] and not is_repeat and _is_plainly_heading(trimmed(cells), kinds):
            return index + offset + _first_data_row(rows[index + offset :], kinds)
    return index


def _is_damaged(texts: list[str], kinds: list[Kind]) -> bool:
    """Whether a row that does not fit is a row of data all the same."""
    wanted = [index for index, kind in enumerate(kinds) if kind in ("number", "clock")]
    if len(texts) <= wanted[-1] or is_comment(texts) or is_fact(texts, kinds):
        return False
    if kinds[0] != "text" and re.fullmatch(r"[^\W\d]{3,}\D*", texts[0]):
        return False  # a setting of each channel, such as its gain
    if len(wanted) == 1:
        return (
            bool(re.fullmatch(r"[^\w]*\d[\d.,]*\S{0,2}", texts[wanted[0]]))
            and len(texts) <= len(kinds)
            and not interval_s(texts[wanted[0]])
            and "hz" not in fold(texts[wanted[0]])
        )
    values = [texts[index] for index in wanted if kind_of(texts[index]) == kinds[index]]
    is_numbered = any(values == [str(first + n) for n in range(len(values))] for first in (0, 1))
    if is_numbered and kind_of(texts[0]) == "text":
        return False
    is_timed = kind_of(texts[0]) == kinds[0] != "text" and not any(map(units.is_unit, texts))
    return bool(values) and (is_timed or len(values) > len(wanted) / 2)


def _is_plainly_heading(texts: list[str], kinds: list[Kind]) -> bool:
    wanted = [i for i, kind in enumerate(kinds) if kind in ("number", "clock")]
    is_text = len(texts) > wanted[-1] and all(kind_of(texts[i]) == "text" for i in wanted)
    return is_text and any(map(names.is_familiar, texts))


def _is_numbering(cells: list[str], later: list[list[str]]) -> bool:
    """Whether a row is a heading of the columns' numbers, such as pandas' 0, 1, 2.

    It is if it has no cell over the rows' numbers, or if the values below it are unlike it.
    """
    texts, rows = trimmed(cells), [each for each in map(trimmed, later) if each]
    numbers = texts[texts[:1] == [""] :]
    counts = ([str(first + n) for n in range(len(numbers))] for first in (0, 1))
    if not rows or not numbers or numbers not in counts:
        return False
    is_indexed = all(re.fullmatch(r"\d{1,18}", row[0]) for row in rows) and all(
        int(a[0]) < int(b[0]) for a, b in pairwise(rows)
    )
    if len(numbers) < min(map(len, rows)) and (is_indexed or not texts[0]):
        return all(row[0] for row in rows) and (is_indexed or numbers[0] == "0")
    columns = list(zip(*(row[is_indexed:] for row in rows), strict=False))
    pairs = zip(numbers[is_indexed:], columns, strict=False)
    return len(numbers) > 1 and bool(columns) and all(_is_unlike(*each) for each in pairs)


def _is_unlike(number: str, cells: Sequence[str]) -> bool:
    """Whether the cells all have decimals, or lie far from the number beside their own steps."""
    cells = [cell for cell in cells if kind_of(cell) == "number"]
    if all(re.search("[.,]", cell) for cell in cells):
        return True
    values = Numbers()(cells)[0]
    return len(values) > 8 and abs(values[0] - int(number)) > 10 * abs(np.diff(values)).max() > 0


def _check_whole_numbers(
    path: Path, body: list[list[str]], headings: list[tuple[str, str | None]], separator: str
) -> None:
    """Refuse numbers that their own decimal comma or thousands mark has split in two."""
    body = [cells for cells in body if cells != [LEADS_OFF]] or body
    is_ragged = len({len(cells) for cells in body[:-1]}) > 1
    if is_ragged and (separator == " " or (separator == "," and not headings)):
        raise DfbankError(
            f"the rows of {path} differ in length, so its columns cannot be told apart: "
            "save it with a heading, and with semicolons or tabs between the cells"
        )
    if max(map(len, body)) <= max(len(headings), 1):
        return
    rows = [trimmed(cells) for cells in body]
    width = max(map(len, rows[:-1] or rows))
    for index in range(width - 1):
        pairs = [row[index : index + 2] for row in rows if len(row) > index + 1]
        if not all(re.fullmatch(r"[-+]?\d+,\d+", ",".join(pair)) for pair in pairs):
            continue
        if len(headings) < width and looks_split(pairs):
            raise DfbankError(
                f"columns {index + 1} and {index + 2} of {path} look like one number, split at its "
                "decimal comma: export it again, with semicolons or tabs between the cells"
            )


def looks_split(pairs: Sequence[Sequence[str]]) -> bool:
    """Whether whole numbers, then digits, can only be the two sides of a decimal comma.

    >>> looks_split([["-145", "098"], ["-144", "640"]]), looks_split([["145", "98"], ["144", "64"]])
    (True, False)
    """
    if any(re.match(r"[-+]?0\d", whole) for whole, _ in pairs):
        return False
    is_padded = any(re.match(r"0\d", fraction) for _, fraction in pairs)
    counts = [int(whole[:18]) for whole, _ in pairs]
    is_counter = len(counts) > 2 and all(a < b for a, b in pairwise(counts))
    return any(whole == "-0" for whole, _ in pairs) or (is_padded and not is_counter)
