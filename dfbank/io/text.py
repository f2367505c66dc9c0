"""Read and write delimited text."""

import csv
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple, TextIO

import numpy as np

from dfbank.errors import DfbankError
from dfbank.io.recording import Recording
from dfbank.io.spelling import decode
from dfbank.io.tables.body import Sheet
from dfbank.io.tables.cells import clean, inert, is_formula, kind_of
from dfbank.io.tables.dialect import NONE, find_encoding, find_separator, split
from dfbank.io.tables.grid import table_rows
from dfbank.io.tables.layout import HEAD_ROWS
from dfbank.io.tables.preamble import OVERRIDE
from dfbank.io.tables.sheet import read_sheet

LONGEST_LINE = 2**26
LINES_IN_A_CELL = 20
# A quote that opens a cell, and that nothing closes before the line ends.
_OPEN_QUOTE = re.compile(r'(?:^|[\t;,|]) *"(?:[^"]|"")*$')
_QUOTED = re.compile(r'(?<![^\t;,| ])"(?:[^"]|"")*"(?=[\t;,| ]|$)')
_MAY_RUN = re.compile(r'[=@]|[-+](?![\d.,]+(?:[eE][-+]?\d+)?"?(?:[\t;,| ]|$))')


class _Dialect(NamedTuple):
    encoding: str
    separator: str


def read_text(path: Path, fs: float | None = None) -> Recording:
    """Read a table of any usual dialect. ``fs`` replaces the rate that it states or implies."""
    with path.open("rb") as raw:
        encoding = find_encoding(raw.read(2**16))
    with _open(path, "r", encoding) as file:
        lines = ((number, _legible(text)) for number, text, _ in _lines(path, file))
        head = list(itertools.islice(lines, HEAD_ROWS))
        separator = find_separator(path, [text for _, text in head])
        rows = ((number, split(text, separator)) for number, text in itertools.chain(head, lines))
        recording, sheet = read_sheet(path, "csv", rows, separator, fs)
    rewrite = sheet and partial(_rewrite, path, _Dialect(encoding, separator), sheet)
    return replace(recording, rewrite=rewrite)


def write_text(recording: Recording, path: Path) -> None:
    """Write a new table, with commas, in UTF-8."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer, rows = csv.writer(file, lineterminator="\n"), table_rows(recording)
        writer.writerow(inert(str(heading)) for heading in next(rows))
        writer.writerows(rows)


def _open(path: Path, mode: Literal["r", "w"], encoding: str) -> TextIO:
    """Whatever the encoding cannot decode survives a copy as it was."""
    errors = "surrogatepass" if encoding.startswith(("utf-16", "utf-32")) else "surrogateescape"
    return path.open(mode, encoding=encoding, errors=errors, newline="")


def _legible(text: str) -> str:
    if text.isascii():
        return text
    if re.search("[\udc80-\udcff]", text):  # stray bytes of a code page
        text = decode(
            re.sub("[\ud800-\udc7f\udd00-\udfff]", "?", text).encode("utf-8", "surrogateescape")
        )
    return text.lstrip("\ufeff")


def _lines(path: Path, file: TextIO) -> Iterator[tuple[int, str, str]]:
    """Each line's number, text and ending. A quoted cell may run over a few lines."""
    source = enumerate(iter(partial(file.readline, LONGEST_LINE), ""), 1)
    waiting: list[tuple[int, str]] = []
    try:
        while found := (waiting.pop(0) if waiting else next(source, None)):
            number, line = found
            if len(line) == LONGEST_LINE:
                raise DfbankError(f"line {number} of {path} is too long: put samples in rows")
            if '"' in line and _is_open(line):
                waiting += itertools.islice(source, LINES_IN_A_CELL - len(waiting))
                for count in range(1, len(waiting) + 1):
                    if not _is_open(joined := line + "".join(text for _, text in waiting[:count])):
                        line, waiting = joined, waiting[count:]
                        break
            text = line.rstrip("\r\n")
            yield number, text, line[len(text) :]
    except UnicodeError as error:
        raise DfbankError(f"{path} is cut short or damaged as text: get a fresh copy") from error


def _is_open(line: str) -> bool:
    return bool(_OPEN_QUOTE.search(_QUOTED.sub("", line.rstrip("\r\n").lstrip("\ufeff"))))


def _rewrite(
    source: Path, dialect: _Dialect, sheet: Sheet, recording: Recording, path: Path
) -> None:
    """Copy the file, with new values in the cells of the changed channels."""
    separator, rows = dialect.separator, sheet.changes(recording)
    due, values = next(rows, (0, []))
    is_rate_due = sheet.table.is_rate_new()
    with _open(source, "r", dialect.encoding) as old, _open(path, "w", dialect.encoding) as new:
        for number, text, ending in _lines(source, old):
            if number == 1 and text.startswith("\ufeff"):
                new.write("\ufeff")
                text = text[1:]
            if is_rate_due and not text.lstrip('"').startswith("sep="):
                rate = max(channel.fs for channel in recording.channels)
                new.write(
                    OVERRIDE.format(np.format_float_positional(rate, trim="-")) + (ending or "\n")
                )
                is_rate_due = False
            if _MAY_RUN.search(text):
                text = _disarmed(text, separator)
            if number == due:
                cells = split(text, separator)
                for place, value, decimals in values:
                    cell = f"{value:z.{decimals}f}".replace(".", mark := _mark(sheet, place))
                    cells[place] = f'"{cell}"' if mark == separator else cell
                text = separator.join(cells)
                due, values = next(rows, (0, []))
            new.write(text + ending)


def _mark(sheet: Sheet, place: int) -> str:
    """A column of whole numbers takes the decimal mark of its neighbours."""
    return sheet.decimals[place] or next(filter(None, sheet.decimals), ".")


def _disarmed(line: str, separator: str) -> str:
    if separator == NONE:
        separator = next(
            (mark for mark in "\t;," if mark in line and kind_of(line) == "text"), "\0"
        )
    cells = split(line, separator)
    safe = [
        re.sub(r'^(\s*"?\s*)', r"\1'", cell)
        if is_formula(clean(cell)) and not cell.lstrip(' "').startswith("'")
        else cell
        for cell in cells
    ]
    return line if safe == cells else separator.join(safe)
