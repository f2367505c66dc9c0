"""Read MATLAB files of any version, and write version 5. They are held whole in memory."""

import math
import struct
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from dfbank.errors import DfbankError
from dfbank.io.limits import BEST_COMPRESSION, check_size
from dfbank.io.matlab.writer import check_fits, save
from dfbank.io.recording import Recording
from dfbank.io.tables.variables import Variable, Variables, read_variables

DEEPEST = 6
MOST_CELLS = 4096


def read_mat(path: Path, fs: float | None = None) -> Recording:
    content, skipped = _load(path)
    variables = {name: Variable.of(array) for name, array, _ in _walk(content, "", 0)}
    if skipped and not any(each.length for each in variables.values()):
        raise DfbankError(f"{path} holds only objects, such as tables: save them as plain arrays")
    found = read_variables(path, "mat", variables, fs)
    notes = found.table.recording.notes
    notes += (f"{skipped} objects, such as tables, are neither read nor copied",) * bool(skipped)
    return replace(found.table.recording, notes=notes, rewrite=partial(_rewrite, path, found))


def _load(path: Path) -> tuple[dict[str, Any], int]:
    """The variables, and the number of those that only MATLAB can read."""
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            version, _ = scipy.io.matlab.matfile_version(file)
            if version == 2:
                return _load_hdf5(path)
            if version == 1:
                _check_elements(path)
            file.seek(0)
            content = scipy.io.loadmat(file)
    except (DfbankError, PermissionError):
        raise
    except Exception as error:  # a damaged file is reported through any type of exception
        raise DfbankError(f"{path} is cut short, damaged or too large: get a fresh copy") from error
    opaque = (scipy.io.matlab.MatlabOpaque, scipy.io.matlab.MatlabFunction)
    named = {name: value for name, value in content.items() if not name.startswith("__")}
    plain = {name: value for name, value in named.items() if not isinstance(value, opaque)}
    return plain, len(named) - len(plain)


def _check_elements(path: Path) -> None:
    """Before SciPy allocates what they ask for, check each variable's size and shape."""
    held = path.stat().st_size
    with path.open("rb") as file:
        order, place = "<" if file.read(128)[126:] == b"IM" else ">", 128
        while place + 8 <= held:
            file.seek(place + 4)
            place += 8 + struct.unpack(f"{order}I", file.read(4))[0]
            check_size(path, place, held)
        file.seek(0)
        try:
            listing = scipy.io.whosmat(file)
        except TypeError:  # it cannot list an object
            return
    for _, shape, kind in listing:
        check_size(path, math.prod(shape) * (kind != "sparse"), BEST_COMPRESSION * held)


def _load_hdf5(path: Path) -> tuple[dict[str, Any], int]:
    import h5py

    budget, skipped = [BEST_COMPRESSION * path.stat().st_size], []

    def convert(node: Any, depth: int) -> Any:
        kind = bytes(node.attrs.get("MATLAB_class", b""))
        if isinstance(node, h5py.Group):
            # Links, and data kept elsewhere, would open other files.
            own = [n for n in node if isinstance(node.get(n, getlink=True), h5py.HardLink)]
            fields = {
                n: convert(node[n], depth + 1) for n in own if n[0] != "#" and depth < DEEPEST
            }
            return {name: value for name, value in fields.items() if value is not None}
        if node.external or node.is_virtual or "MATLAB_object_decode" in node.attrs:
            return skipped.append(node.name)
        budget[0] -= node.nbytes + 1024
        check_size(path, 0, budget[0])
        array = np.empty((0, 0)) if "MATLAB_empty" in node.attrs else np.asarray(node[()]).T
        if kind == b"char":
            return np.array(["".join(map(chr, row)) for row in np.atleast_2d(array)] or [""])
        if array.dtype == object and depth < DEEPEST:
            for index in np.ndindex(array.shape):
                cell = convert(node.file[array[index]], depth + 1)
                array[index] = np.empty((0, 0)) if cell is None else cell
        return array

    with h5py.File(path, "r") as file:
        return convert(file, 0), len(skipped)


def _walk(value: Any, name: str, depth: int) -> Iterator[tuple[str, np.ndarray, tuple[Any, Any]]]:
    """Every plain array inside structures and cells: its dotted name, and its holder and key."""
    children: list[tuple[str, Any, Any]] = []
    if isinstance(value, dict):
        children = [(f"{name}.{key}", value, key) for key in value]
    elif value.dtype.names and value.size == 1:
        children = [(f"{name}.{key}", value.flat[0], key) for key in value.dtype.names]
    elif value.size <= MOST_CELLS:
        places = enumerate(np.ndindex(value.shape))
        children = [(f"{name} {number}", value, index) for number, index in places]
    for child, holder, key in children if depth < DEEPEST else ():
        item = holder[key]
        if isinstance(item, np.ndarray) and (texts := _cell_texts(item)) is not None:
            yield child.lstrip("."), texts, (holder, key)
        elif isinstance(item, dict) or (isinstance(item, np.ndarray) and item.dtype.hasobject):
            yield from _walk(item, child, depth + 1)
        elif isinstance(item, np.ndarray):
            yield child.lstrip("."), item, (holder, key)


def _cell_texts(cells: np.ndarray) -> np.ndarray | None:
    if cells.dtype != object or not 0 < cells.size <= MOST_CELLS:
        return None
    is_text = [
        isinstance(c, np.ndarray) and (c.dtype.kind == "U" or not c.size) for c in cells.flat
    ]
    return np.array(["".join(cell.flat) for cell in cells.flat]) if all(is_text) else None


def _rewrite(source: Path, found: Variables, recording: Recording, path: Path) -> None:
    content, _ = _load(source)
    arrays = {name: (array, place) for name, array, place in _walk(content, "", 0)}
    for name, changes in found.changes(recording).items():
        array, (holder, key) = arrays[name]
        variable = Variable.of(array)
        check_fits(path, array.size * variable.patched_type(changes).itemsize)
        holder[key] = np.concatenate(list(variable.patched(changes))).reshape(array.shape)
    with path.open("wb") as file:
        save(path, file, content | found.additions(arrays))
