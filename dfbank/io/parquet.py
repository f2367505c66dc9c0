"""Read a Parquet table with pandas. Its columns are taken as those of a text are."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from dfbank.errors import DfbankError, import_extra
from dfbank.io import names
from dfbank.io.decoding import EXTRA, library_call, start_at
from dfbank.io.lazy import BLOCK
from dfbank.io.recording import Annotation, Recording
from dfbank.io.tables.body import MOST_LABELS
from dfbank.io.tables.cells import Numbers, clean, kind_of
from dfbank.io.tables.clocks import Clock, start_of
from dfbank.io.tables.columns import Column
from dfbank.io.tables.preamble import Facts, read_facts
from dfbank.io.tables.rows import find_samples, row_recording
from dfbank.io.tables.table import assemble

CELLS_TRIED = 300


def read_parquet(path: Path, fs: float | None = None) -> list[Recording]:
    """A rate may also stand in the table's ``attrs``."""
    import_extra("pyarrow", EXTRA)
    with library_call(path, "Parquet"), path.open("rb") as file:
        table = pd.read_parquet(file, engine="pyarrow")
    facts = read_facts([[str(key), str(value)] for key, value in table.attrs.items()])
    if not isinstance(table.index, pd.RangeIndex):
        table = table.reset_index(allow_duplicates=True)
    columns, labels = [], []
    for heading, values in table.items():
        if column := _column(str(heading), values, facts):
            columns.append(column)
        else:
            labels += _labels(values)
    if not columns or not len(table):
        raise DfbankError(f"{path} holds no column of numbers: give each lead one")
    head = np.transpose([each.data[:500] for each in columns])
    if span := find_samples(head, [each.name for each in columns]):
        rows = np.transpose([each.data[:] for each in columns[span]])
        return [row_recording(path, "parquet", row, facts, fs).recording for row in rows]
    found = assemble(path, "parquet", columns, facts, fs)
    timed = [Annotation(found.seconds(row), None, text) for row, text in labels[:MOST_LABELS]]
    return [replace(found.recording, read_annotations=timed.copy)]


def _column(heading: str, values: pd.Series, facts: Facts) -> Column | None:
    name, unit = names.split_heading(heading)
    if values.dtype.kind == "M" and values.notna().any():
        first = values.dropna().iloc[0]
        facts.start = start_at(first.floor("us").to_pydatetime())
        values = values - first
    if values.dtype.kind == "m":
        return Column(name, "s", values.dt.total_seconds().to_numpy(float), is_clock=True)
    if values.dtype.kind not in "fiub":
        return _parsed(name, unit, values, facts)
    return Column(name, unit, values.to_numpy(float, na_value=np.nan))


def _parsed(name: str, unit: str | None, values: pd.Series, facts: Facts) -> Column | None:
    """A column of text, if its first cells are times or numbers."""
    first = [str(each) for each in values.dropna()[:CELLS_TRIED]]
    kinds = set(map(kind_of, first)) - {"empty", "missing"}
    if kinds not in ({"clock"}, {"number"}):
        return None
    parse = Clock() if kinds == {"clock"} else Numbers()
    blocks = (_texts(values[start : start + BLOCK]) for start in range(0, len(values), BLOCK))
    data = np.concatenate([parse(block.tolist())[0] for block in blocks])
    if kinds == {"clock"} and (start := start_of(first[0]))[0]:
        facts.start = start
    return Column(name, unit, data, is_clock=kinds == {"clock"})


def _labels(values: pd.Series) -> list[tuple[int, str]]:
    """Where a text appears or changes. One that fills its column, as a name does, is no label."""
    if pd.api.types.infer_dtype(values) not in ("string", "categorical"):
        return []
    texts = _texts(values)
    rows = np.flatnonzero(np.r_[True, texts[1:] != texts[:-1]][: len(texts)]).tolist()
    found = [(row, clean(texts[row])) for row in rows if len(rows) > 1]
    return [(row, text) for row, text in found if kind_of(text) == "text"]


def _texts(values: pd.Series) -> np.ndarray:
    return values.astype("string").fillna("").to_numpy(object)
