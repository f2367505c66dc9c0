"""Record what made an output, so that a second run skips it only if it would make the same.

The record holds digests of the input and the settings, the output's file sizes and its figures.
It is an extended attribute of the main file, or where that has no room, a hidden file beside it.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from dfbank.io.contents import open_binary

ATTRIBUTE = "user.dfbank"


class Provenance(NamedTuple):
    """What an output was made from.

    Attributes:
        content: a digest of the input's bytes.
        stamp: a digest of its files' identities and times. While it holds, none is read again.
        settings: a digest of whatever else decides the samples.
        sizes: the bytes of each file that was written, by name.
        figures: for each recording in it, its row of a summary.
    """

    content: str
    stamp: str
    settings: str
    sizes: dict[str, int]
    figures: Sequence[Any] = ()

    @classmethod
    def of(cls, inputs: Sequence[Path], settings: str) -> "Provenance":
        stamp = _stamp(inputs)  # first, so that a change while they are read shows later
        return cls(digest_files(inputs), stamp, settings, {})

    @classmethod
    def load(cls, output: Path) -> "Provenance | None":
        """None for an output without a record, such as release 1 wrote."""
        with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
            stored = json.loads(_stored(output))
            digests = (stored[name] for name in ("content", "stamp", "settings"))
            figures = [list(each) for each in stored.get("figures", ())]
            return cls._make([*digests, {**stored["sizes"]}, figures])
        return None

    def save(self, draft: Path, figures: Sequence[Any] = ()) -> None:
        """Attach it to a main file in a scratch folder, which holds only that output's files."""
        sizes = {file.name: file.stat().st_size for file in draft.parent.iterdir()}
        record = json.dumps(self._replace(sizes=sizes, figures=figures)._asdict()).encode()
        with suppress(OSError, AttributeError):
            return getattr(os, "setxattr")(draft, ATTRIBUTE, record)  # noqa: B009 (Linux only)
        _hidden(draft).write_bytes(record)

    def mismatch(self, output: Path, inputs: Sequence[Path], settings: str) -> str:
        """Why ``output`` is not what these would make, or nothing if it is."""
        if self.stamp != _stamp(inputs) and self.content != digest_files(inputs):
            return "was made from another input"
        if self.settings != settings:
            return "was made with another method or other settings"
        for name, size in self.sizes.items():
            if not (file := output.parent / name).is_file():
                return f"has lost {name}"
            if file.stat().st_size != size:
                return "has changed since it was made"
        return ""


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:32]


def digest_files(files: Iterable[Path]) -> str:
    """A digest of what the files hold, whatever they are called and wherever they lie."""
    digests = []
    for path in filter(Path.is_file, files):
        with open_binary(path) as file:
            digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    return digest(digests)


def _stamp(files: Iterable[Path]) -> str:
    found = map(Path.stat, filter(Path.is_file, files))
    return digest([(s.st_dev, s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in found])


def _stored(output: Path) -> bytes:
    with suppress(OSError, AttributeError):
        return getattr(os, "getxattr")(output, ATTRIBUTE)  # noqa: B009
    return _hidden(output).read_bytes()


def _hidden(output: Path) -> Path:
    return output.with_name(f".{output.name}.dfbank")
