"""Find the files that share a name, without listing a large archive once for each record."""

import os
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from pathlib import Path

# The coarsest clock of a file system. A folder changed within it could change again unseen.
SETTLED_NS = 2 * 10**9

Listings = dict[Path, dict[str, list[str]]]
_kept: ContextVar[Listings | None] = ContextVar("listings", default=None)


@contextmanager
def listed_once(listings: Listings) -> Iterator[None]:
    """Within this, each folder is listed only if ``listings`` does not hold it yet.

    A run that writes into the folder that it reads would otherwise list it for each record.
    """
    token = _kept.set(listings)
    try:
        yield
    finally:
        _kept.reset(token)


def namesakes(path: Path) -> list[Path]:
    """What lies beside ``path`` and differs from it at most in the extension, in order."""
    return [path.parent / name for name in sorted(_listing(path.parent).get(path.stem, ()))]


def hidden_names(folder: Path) -> list[str]:
    """The names in a folder that start with a dot and have no extension."""
    return [name for name in _listing(folder).get("", ()) if name.startswith(".")]


def _listing(folder: Path) -> dict[str, list[str]]:
    folder, kept = folder.absolute(), _kept.get()
    if kept is not None and folder in kept:
        return kept[folder]
    status = folder.stat()
    is_settled = time.time_ns() - status.st_mtime_ns > SETTLED_NS
    listing = _by_stem if is_settled else _by_stem.__wrapped__
    names = listing(folder, status.st_mtime_ns, status.st_ctime_ns)
    if kept is not None:
        kept[folder] = names
    return names


@lru_cache(maxsize=2)
def _by_stem(folder: Path, *stamps: int) -> dict[str, list[str]]:
    names = defaultdict(list)
    for name in os.listdir(folder):  # noqa: PTH208 (many times faster)
        names[name.rpartition(".")[0]].append(name)
    return names
