"""Find the files that share a name, without listing a large archive once for each record."""

import os
import time
from collections import defaultdict
from functools import lru_cache
from pathlib import Path

# The coarsest clock of a file system. A folder changed within it could change again unseen.
SETTLED_NS = 2 * 10**9


def namesakes(path: Path) -> list[Path]:
    """What lies beside ``path`` and differs from it at most in the extension, in order."""
    folder, status = path.parent.absolute(), path.parent.stat()
    is_settled = time.time_ns() - status.st_mtime_ns > SETTLED_NS
    listing = _by_stem if is_settled else _by_stem.__wrapped__
    names = listing(folder, status.st_mtime_ns, status.st_ctime_ns).get(path.stem, ())
    return [path.parent / name for name in sorted(names)]


@lru_cache(maxsize=2)
def _by_stem(folder: Path, *stamps: int) -> dict[str, list[str]]:
    names = defaultdict(list)
    for name in os.listdir(folder):  # noqa: PTH208 (many times faster)
        names[name.rpartition(".")[0]].append(name)
    return names
