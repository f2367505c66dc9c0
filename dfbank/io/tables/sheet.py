"""Read a grid of cells as a recording, whichever way its leads lie."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from dfbank.io.recording import Recording
from dfbank.io.tables.body import Body, Sheet
from dfbank.io.tables.cells import Row, is_comment, kind_of, trimmed
from dfbank.io.tables.columns import HEAD
from dfbank.io.tables.layout import HEAD_ROWS, find_layout

# In a single column without times, fewer blank lines than this are spacing, not missing samples.
BLANK_GAP = 3
# A table this flat has its leads in rows.
WIDE = (64, 100)


def read_sheet(
    path: Path,
    kind: str,
    rows: Iterator[Row],
    separator: str,
    fs: float | None,
    beside: Sequence[list[str]] = (),
) -> tuple[Recording, Sheet | None]:
    """The recording, and how to write it back unless its leads are in rows.

    A blank line has no cells. ``separator`` is empty for a single column. ``beside`` holds rows
    from elsewhere that may describe the table.
    """
    head = list(itertools.islice(rows, HEAD_ROWS))
    turned = _turned(head) if len(head) < HEAD_ROWS else None
    layout = find_layout(path, turned[:HEAD_ROWS] if turned else head, separator or "\t", beside)
    below = (row for row in turned or itertools.chain(head, rows) if row[0] >= layout.first)
    body = Body(path, layout, "column" if turned else "row" if kind == "xlsx" else "line")
    spaced = _with_blank_gaps(below) if len(layout.kinds) == 1 else (row for row in below if row[1])
    while block := list(itertools.islice(spaced, HEAD)):
        body.add(block)
    sheet = body.finish(kind, fs)
    return sheet.table.recording, None if turned else sheet


def _turned(head: list[Row]) -> list[Row] | None:
    wide = [cells for _, cells in head if len(cells) > WIDE[1] and not is_comment(cells)]
    wide = [cells for cells in wide if kind_of(trimmed(cells)[-1] if any(cells) else "") != "text"]
    if not wide or len(wide) > WIDE[0]:
        return None
    above = [cells for _, cells in head if all(cells is not row for row in wide)]
    columns = [list(cells) for cells in itertools.zip_longest(*wide, fillvalue="")]
    return list(enumerate(above + columns, 1 - len(above)))


def _with_blank_gaps(rows: Iterable[Row]) -> Iterator[Row]:
    blanks = range(0)
    for number, cells in rows:
        if not cells:
            blanks = range(blanks.start if blanks else number, number + 1)
            continue
        if len(blanks) >= BLANK_GAP:
            yield from ((blank, [""]) for blank in blanks)
        blanks = range(0)
        yield number, cells
