"""Load a version 7.3 file, which is HDF5, as the values that SciPy gives for version 5."""

import math
import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.sparse

from dfbank.io.limits import BEST_COMPRESSION, check_size

DEEPEST = 32
# What a node counts as against the file's size, so that references in a circle come to an end.
NODE_BYTES = 8 * BEST_COMPRESSION
_TYPES = {"double": "f8", "single": "f4", "logical": "?", "cell": "O", "canonical empty": "f8"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def load_hdf5(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The variables, and the names of what version 5 cannot be given as it is."""
    with h5py.File(path, "r") as file:
        loader = _Loader(path, file)
        values = {name: loader.value(node, name, 0) for name, node in loader.members(file, "")}
    return {name: value for name, value in values.items() if value is not None}, loader.lost


class _Loader:
    def __init__(self, path: Path, file: h5py.File) -> None:
        self.path, self.file = path, file
        self.budget = BEST_COMPRESSION * path.stat().st_size
        self.lost: list[str] = []

    def members(self, group: h5py.Group, prefix: str) -> list[tuple[str, Any]]:
        """A group's nodes in MATLAB's order. Links are left out: they would open other files."""
        order = [b"".join(letters).decode() for letters in group.attrs.get("MATLAB_fields", ())]
        found = []
        for name in dict.fromkeys([*order, *group]):
            is_own = isinstance(group.get(name, getlink=True), h5py.HardLink)
            if is_own and re.fullmatch(r"[A-Za-z][ -~]{0,62}", name):
                found.append((name, group[name]))
            elif not name.startswith("#"):
                self.lost.append(prefix + name)
        return found

    def value(self, node: Any, name: str, depth: int) -> Any:
        """None for an object, or for data that is kept elsewhere."""
        self._spend(NODE_BYTES)
        kind = np.asarray(node.attrs.get("MATLAB_class", b""), "S").item().decode()
        is_group = isinstance(node, h5py.Group)
        is_known = kind in ("", "char", "struct", *_TYPES) and depth < DEEPEST
        if not is_known or "MATLAB_object_decode" in node.attrs or not (is_group or _is_own(node)):
            self.lost.append(name)
            return None
        if "MATLAB_sparse" in node.attrs:
            return self._sparse(node, kind, name)
        if is_group:
            return self._struct(node, name, depth)
        if "MATLAB_empty" in node.attrs:
            return _empty(node, kind, self._read(node, name).ravel().tolist())
        array = self._read(node, name)
        if kind == "char":
            return _strings(np.atleast_2d(array))
        if array.dtype == object:
            return self._cells(array, name, depth)
        return array.astype(bool) if kind == "logical" else array

    def _struct(self, group: h5py.Group, name: str, depth: int) -> Any:
        """In an array of structures, each field is references without a class of their own."""
        if not (members := self.members(group, f"{name}.")):
            return {}
        is_array = all(_is_references(node) for _, node in members)
        shape = members[0][1].shape[::-1] if is_array else (1, 1)
        self._spend(8 * len(members) * math.prod(shape))
        records = np.empty(shape, [(field, object) for field, _ in members])
        for field, node in members:
            value = self.value(node, f"{name}.{field}", depth + 1)
            records[field][... if is_array else (0, 0)] = (
                np.empty((0, 0)) if value is None else value
            )
        return records

    def _cells(self, references: np.ndarray, name: str, depth: int) -> np.ndarray:
        cells = np.empty(references.size, object)
        for index, reference in enumerate(references.flat):
            is_node = isinstance(reference, h5py.Reference)
            value = self.value(self.file[reference], name, depth + 1) if is_node else None
            self.lost += [] if is_node else [name]
            cells[index] = np.empty((0, 0)) if value is None else value
        return cells.reshape(references.shape)

    def _sparse(self, group: h5py.Group, kind: str, name: str) -> Any:
        parts = {key: self._read(node, name).ravel() for key, node in self.members(group, name)}
        values = parts.get("data", np.empty(0))
        matrix = scipy.sparse.csc_array(
            (
                values.astype(bool) if kind == "logical" else values,
                parts.get("ir", np.empty(0)).astype(np.int64),
                parts["jc"].astype(np.int64),
            ),
            (int(group.attrs["MATLAB_sparse"]), len(parts["jc"]) - 1),
        )
        matrix.check_format()
        return matrix

    def _read(self, dataset: h5py.Dataset, name: str) -> np.ndarray:
        if not _is_own(dataset):
            raise ValueError("a part of a variable is kept elsewhere")
        self._spend(dataset.nbytes)
        array = np.asarray(dataset[()]).T
        if array.dtype.names != ("real", "imag"):
            return array
        self.lost += [name] * (array["real"].dtype.kind != "f")  # SciPy has no complex integers
        values = array["real"].astype("c8" if array["real"].dtype == "f4" else "c16")
        values.imag = array["imag"]
        return values

    def _spend(self, size: int) -> None:
        self.budget -= size
        check_size(self.path, 0, self.budget)


def _is_own(dataset: h5py.Dataset) -> bool:
    return not (dataset.external or dataset.is_virtual)


def _is_references(node: Any) -> bool:
    is_dataset = isinstance(node, h5py.Dataset)
    return is_dataset and node.dtype == object and "MATLAB_class" not in node.attrs


def _empty(dataset: h5py.Dataset, kind: str, shape: list[int]) -> Any:
    """An empty array stores its shape in place of its values."""
    if kind == "char":
        return np.array([""])
    fields = [b"".join(letters).decode() for letters in dataset.attrs.get("MATLAB_fields", ())]
    if kind == "struct" and not fields:
        return {}
    dtype = [(field, object) for field in fields] if kind == "struct" else _TYPES.get(kind, "f8")
    return np.empty(shape if 0 in shape else (0, 0), dtype)


def _strings(codes: np.ndarray) -> np.ndarray:
    rows = codes.astype("<u2").reshape(-1, codes.shape[-1]) if codes.size else ()
    texts = [row.tobytes().decode("utf-16-le", "replace") for row in rows]
    return np.array(texts).reshape(codes.shape[:-1]) if texts else np.array([""])
