"""Read the HDF5 files of OpenSignals (BITalino and biosignalsplux), as its text files are read."""

import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dfbank.io import names
from dfbank.io.decoding import library_call
from dfbank.io.hdf5 import Dataset, check_readable, members, plain
from dfbank.io.lazy import Lazy
from dfbank.io.names import Likeness
from dfbank.io.recording import Recording
from dfbank.io.tables.clocks import start_of
from dfbank.io.tables.columns import Column
from dfbank.io.tables.preamble import Facts
from dfbank.io.tables.table import assemble


def is_opensignals(path: Path) -> bool:
    with library_call(path, "HDF5"), h5py.File(path, "r") as file:
        return any(re.fullmatch(r"[^/]+/raw/channel_\d+", name) for name in members(file))


def read_opensignals(path: Path, fs: float | None = None) -> list[Recording]:
    """A recording for each device, those with an ECG sensor first. Samples stay counts."""
    with library_call(path, "OpenSignals HDF5"), h5py.File(path, "r") as file:
        check_readable(path, file)
        nodes = members(file)
        devices = [name for name in nodes if f"{name}/raw" in nodes]
        tables = [(_columns(path, nodes, name), _facts(nodes[name].attrs)) for name in devices]
    found = [assemble(path, "opensignals", *table, fs).recording for table in tables if table[0]]
    return sorted(found, key=lambda each: not each.ecg)


def _columns(path: Path, nodes: dict[str, Any], device: str) -> list[Column]:
    """The counter shows lost packets, and the sensor's type names a channel."""
    pattern = re.compile(rf"{re.escape(device)}/raw/channel_(\d+)")
    numbers = sorted(int(found[1]) for name in nodes if (found := pattern.fullmatch(name)))
    columns = []
    for number in numbers:
        node = nodes[f"{device}/raw/channel_{number}"]
        sensor, label = (_text(node.attrs, key) for key in ("sensor", "label"))
        # A label is free text, and could name a person.
        if names.likeness(label, None) != Likeness.NAMED and not re.fullmatch(r"(CH|A)\d+", label):
            label = f"CH{number}"
        name = label if sensor in label else f"{sensor} {label}"
        columns.append(Column(name, "counts", _samples(path, node)))
    if columns and (counter := nodes.get(f"{device}/raw/nSeq")) is not None:
        columns.insert(0, Column("nSeq", "counts", _samples(path, counter)))
    if len({len(column.data) for column in columns}) > 1:
        raise EOFError
    return columns


def _samples(path: Path, node: Any) -> Lazy:
    if node.size != len(node) or node.dtype.kind not in "fiu":
        raise TypeError("not one column of numbers")
    dataset = Dataset(path, node)
    return Lazy(len(node), lambda start, stop: dataset[start:stop].astype(np.float64).ravel())


def _facts(attributes: Any) -> Facts:
    rates = [float(rate) for rate in np.ravel(plain(attributes.get("sampling rate", [])))]
    return Facts(
        rates=rates, start=start_of(f"{_text(attributes, 'date')} {_text(attributes, 'time')}")
    )


def _text(attributes: Any, key: str) -> str:
    return " ".join(map(str, plain(attributes.get(key, "")).flat))
