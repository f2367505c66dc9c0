"""Reading and copying many lines at once must never differ from doing so cell by cell."""

import datetime
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dfbank
from dfbank.io import text
from dfbank.io.formats import write
from dfbank.io.tables import body, clocks, sheet, text_copy
from dfbank.io.tables.lines import Lines

ROWS = 260
VALUES = np.random.default_rng(0).standard_normal(ROWS)
START = datetime.datetime(2024, 1, 31, 23, 59, 59, 300_000)
COLUMNS = {
    "time [s]": [f"{n / 250:.3f}" for n in range(ROWS)],
    "stamp": [f"{START + datetime.timedelta(seconds=n / 250):%FT%T.%f}" for n in range(ROWS)],
    "ECG [mV]": [repr(value) for value in VALUES.tolist()],
    "II": [f"{300 * value:.0f}" for value in VALUES],
    "V1": [f"{value:.3e}" for value in VALUES],
    "resp": ["" if n % 5 else str(n % 9) for n in range(ROWS)],
    "note": ["rest" if n < 150 else "run" for n in range(ROWS)],
}
ODD_CELLS = [
    "", " ", "NaN", "NA", "null", "-", "!", "inf", "-Infinity", "True", "1.002", "1,002", "1 002",
    "1_0", "1e400", "1e", "1e 5", "- 5", "+.5", "5.", " 7 ", "-0", "0x1", "1d2", "9" * 25, "é",
    "\0", '"3"', '"3"4', '"3', '"a\nb"', "=1+1", "#", "%", "12:00:00", "\x0c",
]  # fmt: skip
ODD_LINES = ["", "\n\n\n", "# lap", "End", "1", "!", "\r", None]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("bulk")


def outcome(path, is_bulk):
    """All that a reading gives and the bytes of its copy, or the refusal."""
    with pytest.MonkeyPatch.context() as patch:
        for name, size in {"HEAD": 40, "SMALLEST_BULK": 200, "LARGEST_BULK": 1600}.items():
            patch.setattr(sheet, name, size)
        for module, name in (
            (text, "HEAD_ROWS"),
            (sheet, "HEAD_ROWS"),
            (text.packed, "HEAD_LINES"),
        ):
            patch.setattr(module, name, 30)
        if not is_bulk:
            patch.setattr(Lines, "offer", lambda *_: False)
            patch.setattr(clocks.Clock, "_parse_alike", lambda *_: None)
        try:
            found = dfbank.read(path, 250)
        except dfbank.DfbankError as error:
            return str(error)
    channels = tuple(c.changed(c.samples / 3) if c in found.ecg else c for c in found.channels)
    write(replace(found, channels=channels), copy := path.with_name("copy.csv"))
    samples = [(each.name, each.fs, each.samples) for each in found.channels]
    return samples, found.notes, found.annotations, copy.read_bytes()


def table(titles, separator=",", decimal=".", quote=""):
    rows = zip(*(COLUMNS[title] for title in titles), strict=True)
    cells = [[quote + cell.replace(".", decimal) + quote for cell in row] for row in rows]
    return [[title.replace(" ", "") if separator == " " else title for title in titles], *cells]


LAYOUTS = [
    (["time [s]", "ECG [mV]", "II"], ",", ".", ""),
    (["time [s]", "V1", "resp", "II"], ";", ",", ""),
    (["stamp", "II", "note"], "\t", ".", ""),
    (["note", "ECG [mV]", "II"], "|", ".", ""),
    (["time [s]", "II", "V1"], " ", ".", ""),
    (["stamp", "ECG [mV]"], ";", ",", '"'),
    (["ECG [mV]"], ",", ",", '"'),
    (["II"], ",", ".", ""),
]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_a_clean_table_is_read_and_copied_in_bulk(folder, monkeypatch, layout, ending):
    counts = {"add_bulk": 0, "_patch_run": 0}

    def count_lines(owner, name):
        original = getattr(owner, name)

        def counted(*arguments):
            counts[name] += (count := original(*arguments))
            return count

        monkeypatch.setattr(owner, name, counted)

    count_lines(body.Body, "add_bulk")
    count_lines(text_copy, "_patch_run")
    path = folder / "rec.csv"
    path.write_bytes("".join(layout[1].join(row) + ending for row in table(*layout)).encode())
    np.testing.assert_equal(outcome(path, True), outcome(path, False))
    assert counts == {"add_bulk": ROWS - 40, "_patch_run": ROWS - 40}


@settings(max_examples=120)
@given(
    layout=st.sampled_from(LAYOUTS),
    cells=st.lists(
        st.tuples(st.integers(41, ROWS), st.integers(0, 4), st.sampled_from(ODD_CELLS)), max_size=2
    ),
    lines=st.lists(st.tuples(st.integers(41, ROWS + 1), st.sampled_from(ODD_LINES)), max_size=1),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    cut=st.sampled_from([None, -1, -9]),
)
def test_whatever_is_odd_reads_as_it_does_cell_by_cell(folder, layout, cells, lines, ending, cut):
    rows = table(*layout)
    for row, column, cell in cells:
        rows[row][column : column + 1] = [cell]
    for row, line in lines:
        rows.insert(row, rows[0] if line is None else [line])
    path = folder / "rec.csv"
    path.write_bytes("".join(layout[1].join(row) + ending for row in rows).encode()[:cut])
    np.testing.assert_equal(outcome(path, True), outcome(path, False))


@pytest.mark.parametrize(
    "layout",
    ["%FT%T.%f+01:00", "%d.%m.%Y %H:%M:%S,%f", "%I:%M:%S.%f %p", "%M:%S.%f", "%T", "%F %H:%M"],
)
@pytest.mark.parametrize("hour", [0, 12, 23])
def test_clocks_that_are_laid_out_alike_give_the_same_seconds(layout, hour):
    start = START.replace(hour=hour, second=0)
    cells = [format(start + datetime.timedelta(seconds=0.37 * n), layout) for n in range(400)]
    together, apart = clocks.Clock(), clocks.Clock()
    values = np.concatenate([together(cells[n : n + 100])[0] for n in range(0, 400, 100)])
    assert values.tolist() == [apart._parse(cell) for cell in cells]
    assert clocks.Clock()._parse_alike(cells[:100]) is not None
