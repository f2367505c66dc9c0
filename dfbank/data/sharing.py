"""Hand a large object to spawned processes without giving each a copy of its arrays."""

import os
import pickle
import tempfile
import weakref
from contextlib import suppress
from multiprocessing.reduction import ForkingPickler
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

Class = TypeVar("Class", bound=type)

ALIGNMENT = 64


class _Stored(NamedTuple):
    """An object's pickle, and the file and the spans in it that hold its arrays."""

    pickled: bytes
    path: Path
    spans: list[tuple[int, int]]


def shared_between_processes(cls: Class) -> Class:
    """When an instance first goes to another process, its arrays go to a temporary file.

    Every process maps that file, and passes it on to its own workers. Plain pickles stay whole.
    """
    ForkingPickler.register(cls, lambda value: (_opened, (_stored(value),)))
    return cls


_FILES: dict[int, _Stored] = {}


def _stored(value: Any) -> _Stored:
    if id(value) not in _FILES:
        buffers: list[pickle.PickleBuffer] = []
        pickled, spans = pickle.dumps(value, 5, buffer_callback=buffers.append), []
        with tempfile.NamedTemporaryFile(prefix="dfbank-", delete=False) as file:
            for each in buffers:
                file.write(bytes(-file.tell() % ALIGNMENT))
                spans.append((file.tell(), file.tell() + file.write(each.raw())))
            file.write(bytes(ALIGNMENT))  # an empty file cannot be mapped
        _remember(value, _Stored(pickled, Path(file.name), spans))
        weakref.finalize(value, _delete, Path(file.name), os.getpid())
    return _FILES[id(value)]


def _opened(stored: _Stored) -> Any:
    content = np.asarray(np.memmap(stored.path, mode="c"))
    value = pickle.loads(stored.pickled, buffers=[content[a:b] for a, b in stored.spans])
    _remember(value, stored)
    return value


def _remember(value: Any, stored: _Stored) -> None:
    _FILES[id(value)] = stored
    weakref.finalize(value, _FILES.pop, id(value), None)


def _delete(path: Path, owner: int) -> None:
    if os.getpid() == owner:  # and not a forked copy of it
        with suppress(OSError):
            path.unlink()
