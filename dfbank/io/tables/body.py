"""Read the rows of a table into columns, in bounded memory."""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfbank.errors import DfbankError
from dfbank.io import lazy, names
from dfbank.io.lazy import Samples, Spool
from dfbank.io.names import Likeness
from dfbank.io.recording import Annotation, Recording
from dfbank.io.spelling import fold
from dfbank.io.tables.bulk import parse_bulk
from dfbank.io.tables.cells import Numbers, Row, clean, is_comment, is_formula, kind_of, trimmed
from dfbank.io.tables.clocks import Clock, Start, start_of
from dfbank.io.tables.columns import Column, roles
from dfbank.io.tables.dialect import split
from dfbank.io.tables.grid import decimals_for
from dfbank.io.tables.layout import Layout
from dfbank.io.tables.table import Table, assemble

MOST_LABELS = 10**6
LONGEST_BULK_LINE = 2**16
ROWS_AT_A_TIME = 1024


class Run(NamedTuple):
    """Lines that were read at once: the first one's number and row, their count and characters."""

    number: int
    row: int
    lines: int
    size: int


class NewCells(NamedTuple):
    """The number of each data row in its file; each changed column's place, decimals and values."""

    numbers: Samples
    columns: list[tuple[int, int, Samples]]

    def rows(self, start: int = 0) -> Iterator[tuple[int, list[tuple[int, float, int]]]]:
        """From a row on: its number, and for its changed cells their place, value and decimals."""
        sources = [self.numbers, *(samples for _, _, samples in self.columns)]
        for first in range(start, len(self.numbers), ROWS_AT_A_TIME):
            block = np.stack([each[first : first + ROWS_AT_A_TIME] for each in sources], 1)
            for number, *values in block.tolist():
                cells = zip(self.columns, values, strict=True)
                yield int(number), [(p, v, d) for (p, d, _), v in cells if math.isfinite(v)]


class Sheet(NamedTuple):
    """A table with the number of each data row in its file, each column's place and mark, and
    the runs of lines that hold nothing that a spreadsheet would run."""

    table: Table
    numbers: Samples
    places: list[int]
    decimals: list[str | None]
    runs: list[Run]

    def changes(self, recording: Recording) -> NewCells:
        changed = self.table.changes(recording).items()
        return NewCells(
            self.numbers, [(self.places[i], decimals_for(new), new) for i, new in changed]
        )


class Body:
    """Gathers a table's rows, a block at a time. Text among the samples is refused; beside
    them, it is a label."""

    def __init__(self, path: Path, layout: Layout, word: str) -> None:
        self.path, self.layout, self.word = path, layout, word
        self.width = len(layout.kinds)
        self.parsers: dict[int, Numbers | Clock] = {
            place: Clock() if kind == "clock" else Numbers()
            for place, kind in enumerate(layout.kinds)
            if kind in ("number", "clock", "empty")
        }
        self.spools = {place: Spool() for place in self.parsers}
        self.numbers = Spool(np.int64)
        self.filled = 0  # rows up to the last one that holds anything
        self.has_values: set[int] = set()
        self.strict: list[int] = []
        self.has_axis = False
        self.footer: int | None = None
        self.labels: list[tuple[int, str]] = []
        self.latest: dict[int, str] = {}
        self.first: list[str] = []
        self.shortest = 0
        self.stub: int | None = None
        self.notes: list[str] = []
        self.runs: list[Run] = []
        title = next((texts for texts in reversed(layout.above) if texts), [])
        is_unnamed = layout.headings == [("", None)] and not layout.facts.rates
        if is_unnamed and len(title) == 1 and title[0][-1].isdigit() and not is_comment(title):
            self.notes.append(f"the text above {word} {layout.first} was taken as a title")

    def add(self, block: list[Row]) -> None:
        block = self._ordinary(block)
        if not block:
            return
        padding = [""] * self.width
        cells = list(zip(*(row if len(row) >= self.width else row + padding for _, row in block)))  # noqa: B905
        parsed = {place: parser(cells[place]) for place, parser in self.parsers.items()}
        if not self.first:
            self._meet(block, {place: values for place, (values, _) in parsed.items()})
        has_value = np.any([~np.isnan(values) for values, _ in parsed.values()], 0)
        is_kept = np.ones(len(block), bool)
        self._sift(block, parsed, has_value, is_kept)
        is_blank = np.zeros(len(block), bool)
        for index in np.flatnonzero(~has_value & is_kept).tolist():
            is_blank[index] = not "".join(block[index][1]).strip()
        is_kept &= has_value if self.has_axis else True
        if self.footer is not None:
            for index in np.flatnonzero(is_kept & has_value).tolist():
                if block[index][0] > self.footer:
                    raise self._refusal(self.footer, "is not a row of numbers")
        self._label(cells, parsed, is_kept)
        if len(full := np.flatnonzero(~is_blank[is_kept])):
            self.filled = len(self.numbers) + int(full[-1]) + 1
        numbers = np.array([number for number, _ in block])[is_kept]
        self._store(numbers, {place: values[is_kept] for place, (values, _) in parsed.items()})

    def add_bulk(self, separator: str, text: str, number: int) -> int:
        """Take lines from ``number`` on at once, if each is a plain row. Return how many."""
        marks = {p: each.decimal for p, each in self.parsers.items() if isinstance(each, Numbers)}
        last = text[-LONGEST_BULK_LINE:].splitlines()[-1]
        is_whole = len(split(last, separator)) >= min(self.shortest, self.width)
        if not (self.first and self.shortest and is_whole) or self.footer is not None:
            return 0
        if '"' in text and "text" in self.layout.kinds:  # labels are compared with their quotes
            return 0
        if (columns := parse_bulk(text, separator, self.width, marks)) is None:
            return 0
        clocks = {p: copy.copy(each) for p, each in self.parsers.items() if p not in marks}
        parsed = {place: (columns[place], list[int]()) for place in marks}
        parsed |= {place: clock(columns[place].tolist()) for place, clock in clocks.items()}
        is_empty = reduce(np.logical_and, (np.isnan(values) for values, _ in parsed.values()))
        if is_empty.any() or any(odd for _, odd in parsed.values()):
            return 0
        count, row = len(is_empty), len(self.numbers)
        texts = {p: each.tolist() for p, each in enumerate(columns) if p not in parsed}
        self._label([texts.get(place, ()) for place in range(self.width)], parsed, ~is_empty)
        if not any(is_formula(clean(cell)) for each in texts.values() for cell in set(each)):
            self.runs.append(Run(number, row, count, len(text)))
        self.parsers |= clocks
        self.filled, self.stub = row + count, None
        self._store(np.arange(number, number + count), {p: each for p, (each, _) in parsed.items()})
        return count

    def finish(self, kind: str, fs: float | None) -> Sheet:
        rows = self.filled
        if self.stub is not None and rows > 1 and self.numbers[rows - 1 : rows][0] == self.stub:
            rows -= 1
            self.notes.append(f"its last {self.word}, {self.stub}, is cut short and was not read")
        places = [
            place
            for place in self.parsers
            if place in self.has_values
            or names.likeness(*self.layout.headings[place]) >= Likeness.VOLTAGE
        ]
        columns = [
            self._column(place, lazy.cropped(self.spools[place], 0, rows)) for place in places
        ]
        facts = self.layout.facts
        facts = replace(facts, start=self._start(facts.start), lead=facts.lead * (len(places) < 3))
        table = assemble(self.path, kind, columns, facts, fs, self._where)
        labels = [Annotation(table.seconds(row), None, text) for row, text in self.labels]
        recording = replace(
            table.recording,
            notes=(*table.recording.notes, *self.notes),
            read_annotations=labels.copy,
        )
        marks = [getattr(self.parsers.get(place), "decimal", None) for place in range(self.width)]
        numbers = lazy.cropped(self.numbers, 0, rows)
        return Sheet(table._replace(recording=recording), numbers, places, marks, self.runs)

    def _store(self, numbers: np.ndarray, columns: dict[int, np.ndarray]) -> None:
        self.numbers.append(numbers)
        for place, values in columns.items():
            self.spools[place].append(values)
            if place not in self.has_values and not np.isnan(values).all():
                self.has_values.add(place)

    def _column(self, place: int, data: Samples) -> Column:
        return Column(*self.layout.headings[place], data, self.layout.kinds[place] == "clock")

    def _where(self, row: int) -> str:
        return f"{self.word} {self.numbers[row : row + 1][0]:.0f}"

    def _refusal(self, number: int, problem: str) -> DfbankError:
        return DfbankError(
            f"{self.word} {number} of {self.path} {problem}: correct it, or empty the cell if the "
            "sample is missing"
        )

    def _ordinary(self, block: list[Row]) -> list[Row]:
        """The rows that are no comments. One that is too long was split in the wrong place."""
        block = [row for row in block if not (row[1][0][:1] in '#%/" ' and is_comment(row[1]))]
        for number, cells in (row for row in block if len(row[1]) > self.width):
            if kind_of(cells[0]) != "text" and "number" in map(kind_of, cells[self.width :]):
                raise self._refusal(number, "has more numbers than the table has columns")
        self.shortest = self.shortest or min((len(cells) for _, cells in block[:-1]), default=0)
        if block:
            self.stub = block[-1][0] if len(block[-1][1]) < min(self.shortest, self.width) else None
        return block

    def _meet(self, block: list[Row], values: dict[int, np.ndarray]) -> None:
        """Learn from the first block which columns must hold numbers."""
        self.first = trimmed(next((cells for _, cells in block if trimmed(cells)), [])) or [""]
        places = [place for place in values if not np.isnan(values[place]).all()]
        jobs = dict(zip(places, roles([self._column(p, values[p]) for p in places]), strict=True))
        self.has_axis = bool({"time", "counter"} & set(jobs.values()))
        for place in values:
            likeness = names.likeness(*self.layout.headings[place])
            least = Likeness.UNLABELLED if place in jobs else Likeness.VOLTAGE
            if likeness >= least or jobs.get(place) in ("time", "counter"):
                self.strict.append(place)

    def _sift(
        self,
        block: list[Row],
        parsed: dict[int, tuple[np.ndarray, list[int]]],
        has_value: np.ndarray,
        is_kept: np.ndarray,
    ) -> None:
        """Drop repeated headings and what may be a footer; refuse any other text among samples."""
        odd = {place: set(parsed[place][1]) for place in self.strict}
        for index in sorted(set[int]().union(*odd.values())):
            number, cells = block[index]
            places = [place for place in self.strict if index in odd[place]]
            if all(kind_of(cells[place]) in ("empty", "missing") for place in places):
                continue
            is_kept[index] = False
            if trimmed(cells) in self.layout.above:
                continue
            opening = next(text for text in trimmed(cells) if text)
            is_prose = kind_of(opening) == "text" and not opening.lstrip("+-.")[:1].isdigit()
            if not is_prose or (has_value[index] and self.layout.kinds[0] == "text"):
                raise self._refusal(number, f"has no number in column {places[0] + 1}")
            if self.footer is None:
                self.footer = number
                self.notes.append(f"the text from {self.word} {number} on was taken as a footer")

    def _label(
        self,
        cells: Sequence[Sequence[str]],
        parsed: dict[int, tuple[np.ndarray, list[int]]],
        is_kept: np.ndarray,
    ) -> None:
        """Keep the texts beside the samples as labels, where they appear or change."""
        if "text" not in self.layout.kinds and not any(odd for _, odd in parsed.values()):
            return
        rows = len(self.numbers) + np.cumsum(is_kept) - 1
        for place, kind in enumerate(self.layout.kinds):
            if kind == "text":
                column = cells[place]
                before = (self.latest.get(place, ""), *column)
                indices = [i for i, cell in enumerate(column) if cell != before[i]]
                self.latest[place] = column[-1]
            else:
                indices = parsed[place][1] if place in parsed and place not in self.strict else []
            for index in indices:
                text = clean(cells[place][index])
                if text and is_kept[index] and len(self.labels) < MOST_LABELS:
                    self.labels.append((int(rows[index]), text))

    def _start(self, stated: Start) -> Start:
        """The start: the first row's own date and time, or else the less exact ``stated`` one."""
        day, clock = None, None
        for text, kind, (name, _) in zip(self.first, self.layout.kinds, self.layout.headings):  # noqa: B905
            if kind in ("clock", "date") and "elapsed" not in fold(name):
                found = start_of(text)
                day, clock = day or found[0], clock or found[1]
        is_elapsed = not day and clock and not (clock.hour or clock.minute or clock.second)
        return (
            stated if is_elapsed or not (day or clock) else (day or stated[0], clock or stated[1])
        )
