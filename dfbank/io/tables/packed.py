"""Tables with a recording in each row and all its samples in one cell, as Withings exports."""

import re
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfbank.errors import DfbankError
from dfbank.io import names
from dfbank.io.recording import Recording
from dfbank.io.several import Several
from dfbank.io.spelling import fold
from dfbank.io.tables.cells import Numbers, clean, is_comment, trimmed
from dfbank.io.tables.clocks import is_clock, start_of
from dfbank.io.tables.columns import Column
from dfbank.io.tables.dialect import Dialect, split
from dfbank.io.tables.grid import decimals_for
from dfbank.io.tables.lines import Lines, open_text
from dfbank.io.tables.preamble import UNIT_WORD, Facts, is_rate_key, read_facts
from dfbank.io.tables.table import Table, assemble
from dfbank.io.tables.text_copy import disarmed, rate_line

# The first such row lies within so many lines, and has at least so many numbers in a cell.
HEAD_LINES = 50
FEWEST_SAMPLES = 100
_LIST = re.compile(rf"\[? *(?:(?:[-+.\de]++|nan|null)[,; ]++){{{FEWEST_SAMPLES - 1}}}", re.I)


class Heading(NamedTuple):
    """The line that names the columns, those of them that hold samples, and what is above it."""

    number: int
    separator: str
    texts: list[str]
    places: list[int]
    facts: Facts


def find_heading(head: Sequence[tuple[int, str]]) -> Heading | None:
    """The heading of a table whose cells hold lists of samples, if the lines begin one."""
    for index, (_, line) in enumerate(head):
        for separator in ",;\t|" if len(line) > 2 * FEWEST_SAMPLES else ():
            cells = split(line, separator)
            places = [p for p, c in enumerate(cells) if len(c) > 100 and _LIST.match(clean(c))]
            if not places or len(cells) == 1:
                continue
            above = [split(text, separator) for _, text in head[:index]]
            for row, texts in enumerate(map(trimmed, above)):
                is_wide = len(texts) > max(places[-1], 1) and not is_comment(texts)
                if is_wide and names.is_familiar(texts[places[0]]) and len(texts[places[0]]) < 80:
                    return Heading(head[row][0], separator, texts, places, read_facts(above[:row]))
    return None


def read_packed(
    path: Path, encoding: str, heading: Heading, lines: Iterable[tuple[int, str]], fs: float | None
) -> Several:
    """A recording for each row that has samples. ``fs`` replaces their rates."""
    tables = {}
    for number, text in lines:
        cells = [*map(clean, split(text, heading.separator)), *[""] * len(heading.texts)]
        is_row = number > heading.number and not is_comment(cells)
        if is_row and any(re.search(r"\d", cells[place]) for place in heading.places):
            tables[number] = _table(path, number, heading, cells, fs)
    copy = partial(_copy, path, Dialect(encoding, heading.separator), heading, tables)
    return Several((table.recording for table in tables.values()), copy)


def _table(path: Path, number: int, heading: Heading, cells: list[str], fs: float | None) -> Table:
    fields = {fold(key): cell for key, cell in zip(heading.texts, cells, strict=False)}
    pairs = [[key, cell] for key, cell in fields.items() if UNIT_WORD.search(key)]
    pairs += [["sampling rate", cell] for key, cell in fields.items() if is_rate_key(key)]
    own, above = read_facts(pairs), heading.facts
    # Withings, known by where the watch was worn, does not say that it counts microvolts.
    unit = own.unit or above.unit or ("uV" if "wearposition" in fields else None)
    stamps = (start_of(cell) for cell in fields.values() if len(cell) < 50 and is_clock(cell))
    facts = Facts(own.rates or above.rates, above.override, unit, start=next(stamps, above.start))
    is_ecg = names.ECG_WORD.search(fold(fields.get("type", "")))
    columns: list[Column] = []
    for place in heading.places:
        name, stated = names.split_heading(heading.texts[place])
        values, texts = Numbers()(_items(cells[place])[0])
        if texts or (columns and len(values) != len(columns[0].data)):
            raise DfbankError(
                f"line {number} of {path} is damaged or cut short in column {place + 1}: "
                "export it again"
            )
        columns.append(Column("ECG" if is_ecg and names.is_generic(name) else name, stated, values))
    return assemble(path, "csv", columns, facts, fs, f"line {number}, sample {{}},".format)


def _items(cell: str) -> tuple[list[str], str]:
    """A list's numbers as they stand, and what separates them."""
    inner = cell.strip("[] ")
    mark = ";" if ";" in inner else "," if "," in inner else " "
    return (inner.split() if mark == " " else inner.rstrip(mark).split(mark)), mark


def _copy(
    source: Path,
    dialect: Dialect,
    heading: Heading,
    tables: dict[int, Table],
    recordings: Iterable[Recording],
    path: Path,
) -> None:
    """Copy the file, with new lists in the cells of the changed channels."""
    (encoding, separator), due = dialect, iter(recordings)
    with open_text(source, "r", encoding) as old, open_text(path, "w", encoding) as new:
        for number, text, ending in Lines(source, old):
            if number == 1 and text.startswith("\ufeff"):
                new.write("\ufeff")
                text = text[1:]
            if number == heading.number and (comment := rate_line(tables.values())):
                new.write(comment + ending)
            cells = split(text, separator)
            lists = heading.places if number > heading.number else ()
            cells = [
                c if p in lists and _is_list(c) else disarmed(c, separator)
                for p, c in enumerate(cells)
            ]
            changes = tables[number].changes(next(due)) if number in tables else {}
            for column, samples in changes.items():
                place = heading.places[column]
                cells[place] = _respelled(cells[place], samples[:], decimals_for(samples))
            new.write(separator.join(cells) + ending)


def _is_list(cell: str) -> bool:
    return not Numbers()(_items(clean(cell))[0])[1]


def _respelled(cell: str, values: np.ndarray, decimals: int) -> str:
    items, mark = _items(clean(cell))
    pairs = zip(items, values.tolist(), strict=True)
    new = mark.join(f"{value:z.{decimals}f}" if np.isfinite(value) else old for old, value in pairs)
    return f'"[{new}]"' if "[" in cell else f'"{new}"'
