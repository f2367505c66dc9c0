"""Read and write Excel workbooks. A formula counts as its last computed value."""

import datetime
import itertools
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from dfbank.errors import DfbankError
from dfbank.io.archives import open_archive
from dfbank.io.recording import Recording
from dfbank.io.tables.body import Sheet
from dfbank.io.tables.cells import Row
from dfbank.io.tables.grid import on_one_grid, table_rows
from dfbank.io.tables.preamble import OVERRIDE
from dfbank.io.tables.sheet import read_sheet

MOST_ROWS = 2**20
LARGEST_UNPACKED = 2**31
# A sheet no longer than this describes the recording rather than holding it.
NOTES_ROWS = 100
RATE_SHEET = "dfbank"


def read_xlsx(path: Path, fs: float | None = None) -> Recording:
    """Read the first sheet that holds an ECG. Short sheets may state its rate and unit."""
    with open_archive(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > LARGEST_UNPACKED:
            raise DfbankError(f"{path} unpacks to more than 2 GB: save it as CSV")
    with _workbook(path, read_only=True) as book:
        heads = [
            list(itertools.islice(_rows(path, each), NOTES_ROWS + 1)) for each in book.worksheets
        ]
        long = [index for index, head in enumerate(heads) if len(head) > NOTES_ROWS]
        notes = [cells for head in heads if len(head) <= NOTES_ROWS for _, cells in head if cells]
        order = long or sorted(range(len(heads)), key=lambda index: -len(heads[index]))[:1]
        results: list[Recording | DfbankError] = []
        for index in order:
            beside = notes if long else [row for row in notes if row[0].startswith("# dfbank")]
            try:
                rows = _rows(path, book.worksheets[index])
                recording, sheet = read_sheet(path, "xlsx", rows, "\t", fs, beside)
            except DfbankError as error:
                results.append(error)
                continue
            others = (f"only sheet {index + 1} of {len(heads)} was read",) * (len(order) > 1)
            rewrite = sheet and partial(_rewrite, path, index, sheet)
            results.append(replace(recording, rewrite=rewrite, notes=recording.notes + others))
            if recording.ecg:
                results = results[-1:]
                break
    if isinstance(first := results[0], DfbankError):
        raise first
    return first


def write_xlsx(recording: Recording, path: Path) -> None:
    """Write a new workbook of one sheet."""
    if (length := len(on_one_grid(recording)[0][0])) >= MOST_ROWS:
        raise DfbankError(
            f"{recording.name} has {length} samples, and a sheet holds {MOST_ROWS - 1}: "
            "choose another --format"
        )
    book = openpyxl.Workbook(write_only=True)
    page, rows = book.create_sheet("ECG"), table_rows(recording)
    headings = [WriteOnlyCell(page, ILLEGAL_CHARACTERS_RE.sub("", str(h))) for h in next(rows)]
    for cell in headings:
        cell.data_type = "s"  # never a formula
    page.append(headings)
    for row in rows:
        page.append(row)
    book.save(path)


@contextmanager
def _workbook(path: Path, read_only: bool) -> Iterator[Any]:
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        with _blamed_on(path):
            book = openpyxl.load_workbook(file, read_only, data_only=True, keep_links=False)
            if not book.worksheets:
                raise ValueError("no sheet")
        with closing(book):
            yield book


@contextmanager
def _blamed_on(path: Path) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # openpyxl reports a damaged file through any type of exception
        raise DfbankError(f"{path} is damaged or is no Excel workbook: save it again") from error


def _rows(path: Path, page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # some programs misstate them, which would cut the sheet short
    with _blamed_on(path):
        for number, values in enumerate(page.iter_rows(values_only=True), 1):
            if number > MOST_ROWS:
                raise ValueError("more rows than a sheet can have")
            yield number, [_text(value) for value in values] or [""]


def _text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes:.0f}:{seconds:09.6f}"
    if isinstance(value, float):  # never three decimals, which could pass for thousands
        return f"{value:.17e}"
    return "" if value is None else str(value)


def _rewrite(source: Path, index: int, sheet: Sheet, recording: Recording, path: Path) -> None:
    """Copy the workbook, with new values in the cells of the changed channels."""
    with _workbook(source, read_only=False) as book:
        page = book.worksheets[index]
        for number, values in sheet.changes(recording):
            for place, value, decimals in values:
                page.cell(number, place + 1).value = round(value, decimals)
        if sheet.table.is_rate_new():
            if RATE_SHEET not in book.sheetnames:
                book.create_sheet(RATE_SHEET)
            book[RATE_SHEET]["A1"] = OVERRIDE.format(max(each.fs for each in recording.channels))
        book.save(path)
