"""The elements of a version 5 file: check their sizes, and copy them with some arrays replaced.

SciPy reads their values. But it allocates whatever a size asks for, and what it writes back has
lost classes, flags and objects. So a copy keeps every byte that need not change.
"""

import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfbank.errors import DfbankError
from dfbank.io.limits import check_size
from dfbank.io.matlab.writer import check_fits

# A variable's name, then the number of a cell or field, in the file's order, at each level.
Route = tuple[str, tuple[int, ...]]

HEADER_BYTES = 128
DEEPEST = 64
# Blank characters and structures without fields take no room in the file, but do in memory.
FREE_ITEMS = 2**20
_SUBSYSTEM = slice(116, 124)
_INT8, _INT32, _UINT32, _MATRIX, _COMPRESSED = 1, 5, 6, 14, 15
_ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8, 16: 1, 17: 2, 18: 4}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _DOUBLE, _SINGLE = range(1, 8)
_FUNCTION, _OPAQUE = 16, 17
_GLOBAL, _COMPLEX = 0x400, 0x800


class Matrix(NamedTuple):
    """One array, by its places in its variable's bytes. Its shape and name end at ``values``."""

    start: int
    values: int
    stop: int
    flags: int
    name: str
    children: list["Matrix"]


class Stored(NamedTuple):
    """A variable: its place and bytes in the file, and those bytes unpacked."""

    place: int
    packed: memoryview
    unpacked: memoryview
    matrix: Matrix


class Elements:
    """The bytes of a version 5 file."""

    def __init__(self, path: Path, content: bytes) -> None:
        self.path, self.content = path, memoryview(content)
        self.order = "<" if content[126:HEADER_BYTES] == b"IM" else ">"
        self._free = FREE_ITEMS

    def __iter__(self) -> Iterator[Stored]:
        """Each variable, once it is known to hold what its sizes and shapes promise."""
        place, self._free = HEADER_BYTES, FREE_ITEMS
        while place + 8 <= len(self.content):
            kind, size = self._words(self.content, place)
            check_size(self.path, place + 8 + size, len(self.content))
            unpacked = packed = self.content[place : place + 8 + size]
            if kind == _COMPRESSED:
                _, stated = self._words(zlib.decompressobj().decompress(packed[8:], 8), 0)
                unpacked = memoryview(zlib.decompressobj().decompress(packed[8:], 8 + stated))
            yield Stored(place, packed, unpacked, self._matrix(unpacked, 0, 0))
            place += 8 + size

    def copy(
        self, path: Path, changes: Mapping[Route, np.ndarray], additions: Mapping[str, np.ndarray]
    ) -> None:
        """Write the file with other values in some arrays, and with some scalars set."""
        header = bytearray(self.content[:HEADER_BYTES])
        (subsystem,) = struct.unpack(f"{self.order}Q", header[_SUBSYSTEM])
        with path.open("wb") as file:
            file.write(header)
            for name, value in additions.items():
                label = self._field(_INT32, self._pack(1, 1)) + self._field(_INT8, name.encode())
                file.write(self._floats(0, label, value))
            for stored in self:
                if stored.place == subsystem:  # where MATLAB keeps what its objects hold
                    header[_SUBSYSTEM] = struct.pack(f"{self.order}Q", file.tell())
                name = stored.matrix.name
                if own := {steps: new for (key, steps), new in changes.items() if key == name}:
                    content = self._replaced(path, stored.unpacked, stored.matrix, own)
                    if stored.packed is not stored.unpacked:
                        content = zlib.compress(content)
                        file.write(self._pack(_COMPRESSED, len(content)))
                    file.write(content)
                elif name not in additions:
                    file.write(stored.packed)
            file.seek(0)
            file.write(header)

    def _matrix(self, raw: memoryview, start: int, depth: int) -> Matrix:
        """Like SciPy, it goes by what a matrix holds: Octave misstates the size of some."""
        kind, size = self._words(raw, start)
        if kind != _MATRIX or depth > DEEPEST:
            raise self._damaged()
        if not size:
            return Matrix(start, start + 8, start + 8, 0, "", [])
        flags, _ = self._words(raw, start + 16)
        place, group = start + 24, flags & 0xFF

        def take() -> tuple[memoryview, int]:
            """The next field's bytes, and the number of items in them."""
            nonlocal place
            kind, size = self._words(raw, place)
            if kind >> 16:  # up to four bytes share the tag
                kind, size, first, place = kind & 0xFFFF, kind >> 16, place + 4, place + 8
            else:
                first, place = place + 8, place + 8 + size + -size % 8
            check_size(self.path, first + size, min(place, len(raw)))
            if kind not in _ITEM_BYTES:
                raise self._damaged()
            return raw[first : first + size], size // _ITEM_BYTES[kind]

        shape = [] if group == _OPAQUE else np.frombuffer(take()[0], f"{self.order}i4").tolist()
        if group != _OPAQUE and (not 0 < len(shape) <= 32 or min(shape) < 0):
            raise self._damaged()
        name, values, count = bytes(take()[0]).decode("latin-1"), place, math.prod(shape)
        parts, inner = 1 + bool(flags & _COMPLEX), 0
        if group in (_STRUCT, _OBJECT):
            *_, (width, _), (_, letters) = (take() for _ in range(group))
            if len(width) != 4 or (longest := struct.unpack(f"{self.order}i", width)[0]) < 1:
                raise self._damaged()
            inner = count * (letters // longest)
            self._free -= 0 if inner else count
        elif group in (_CELL, _FUNCTION):
            inner = count if group == _CELL else 1
        elif group == _OPAQUE:
            take(), take()  # its kind and its class
            inner = 1
        elif group == _CHAR:
            self._free -= max(count - take()[1], 0)
        elif group == _SPARSE:
            sizes = [take()[1] for _ in range(2 + parts)]
            check_size(self.path, sum(shape[1:]), sizes[1])
        else:
            check_size(self.path, count, min(take()[1] for _ in range(parts)))
        check_size(self.path, 0, self._free)
        check_size(self.path, 8 * inner, max(len(raw) - place, 0))
        children = []
        for _ in range(inner):
            children.append(self._matrix(raw, place, depth + 1))
            place = children[-1].stop
        return Matrix(start, values, place, flags, name, children)

    def _replaced(
        self,
        path: Path,
        raw: memoryview,
        matrix: Matrix,
        changes: Mapping[tuple[int, ...], np.ndarray],
    ) -> bytes:
        if () in changes:
            check_fits(path, changes[()].nbytes)
            return self._floats(matrix.flags, raw[matrix.start + 24 : matrix.values], changes[()])
        parts: list[bytes | memoryview] = []
        place = matrix.start + 8
        for number in sorted({steps[0] for steps in changes}):
            child = matrix.children[number]
            own = {steps[1:]: new for steps, new in changes.items() if steps[0] == number}
            parts += [raw[place : child.start], self._replaced(path, raw, child, own)]
            place = child.stop
        parts.append(raw[place : matrix.stop])
        check_fits(path, sum(map(len, parts)))
        return self._field(_MATRIX, b"".join(parts))

    def _floats(self, flags: int, label: bytes | memoryview, array: np.ndarray) -> bytes:
        """A matrix of doubles, or of singles if ``flags`` say that it was one."""
        group, kind, code = (_SINGLE, 7, "f4") if flags & 0xFF == _SINGLE else (_DOUBLE, 9, "f8")
        head = self._field(_UINT32, self._pack(flags & _GLOBAL | group, 0))
        values = self._field(kind, np.asarray(array, self.order + code).tobytes("F"))
        return self._field(_MATRIX, b"".join([head, label, values]))

    def _field(self, kind: int, content: bytes) -> bytes:
        padding = bytes(-len(content) % 8)
        size = len(content) + len(padding) * (kind == _MATRIX)
        return b"".join([self._pack(kind, size), content, padding])

    def _pack(self, first: int, second: int) -> bytes:
        return struct.pack(f"{self.order}2I", first, second)

    def _words(self, raw: bytes | memoryview, place: int) -> tuple[int, int]:
        check_size(self.path, place + 8, len(raw))
        return struct.unpack_from(f"{self.order}2I", raw, place)

    def _damaged(self) -> DfbankError:
        return DfbankError(f"{self.path} is damaged: a variable makes no sense; get a fresh copy")
