"""Decide where each input goes, so that no two outputs meet and no input is replaced."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from string import digits
from typing import NamedTuple

from dfbank.errors import DfbankError
from dfbank.io.contents import Held
from dfbank.io.folders import Found, find_recordings
from dfbank.io.formats import output_path
from dfbank.io.listing import listed_once
from dfbank.io.packing import inner
from dfbank.io.signatures import READ_ONLY, identify


class Task(NamedTuple):
    """One file to work on, or one recording of it.

    Attributes:
        size: its bytes.
        refusal: why it must not be done.
        joint: what stands between the name and the number of each further recording in it.
        header: the source's bytes, if planning had to read them.
        number, recordings: if it is for one of the file's several recordings: which, of how many.
    """

    source: Path
    target: Path
    size: int
    is_from_folder: bool
    refusal: str = ""
    joint: str = "_"
    header: Held | None = None
    number: int = 1
    recordings: int = 1

    def numbered(self, number: int, count: int) -> Path:
        """Where one of the file's ``count`` recordings goes, other than the first."""
        return self.target.with_stem(f"{self.target.stem}{self.joint}{number:0{len(str(count))}}")


def plan(inputs: Iterable[Path], out: Path, kind: str | None = None) -> list[Task]:
    """Outputs keep their names, and their subfolders within a folder that was given.

    Those that would still meet also keep the folders that tell them apart, or else get a number.
    """
    with listed_once({}):
        found = find_recordings(inputs, out)
    formats = [_format(each.path) for each in found]

    def target(index: int, folder: Path, number: int = 0) -> Path:
        path = found[index].path
        name = inner(path).stem + f"_{number}" * bool(number)
        return output_path(path, formats[index] or "csv", kind, folder, name)

    targets = [target(index, out / (each.subfolder or "")) for index, each in enumerate(found)]
    rivals = defaultdict(list)
    # A format that is written as itself has the first claim to its name.
    for index in sorted(range(len(found)), key=lambda index: formats[index] in READ_ONLY):
        if formats[index]:
            rivals[_key(targets[index])].append(index)
    taken = {key for key, indices in rivals.items() if len(indices) == 1}
    for indices in (each for each in rivals.values() if len(each) > 1):
        parents = [Path(os.path.abspath(found[index].path.parent)) for index in indices]  # noqa: PTH100
        is_one_folder = len(set(parents)) == 1
        for index, own in zip(indices, _own_parts(parents), strict=True):
            folder = targets[index].parent if is_one_folder else out / own
            number, targets[index] = 1, target(index, folder)
            while _key(targets[index]) in taken:
                number += 1
                targets[index] = target(index, folder, number)
            taken.add(_key(targets[index]))

    protected = {identity for each in found for file in each.files if (identity := _identity(file))}
    joints = _joints(targets, [file for each in found for file in each.files])
    return [_task(*each, protected) for each in zip(found, targets, joints, strict=True)]


def _joints(targets: list[Path], inputs: list[Path]) -> Iterator[str]:
    """For each target, as many underscores as keep its numbered names from any other file's."""
    real = cache(Path.resolve)

    def key(path: Path, stem: str) -> str:
        return _key(real(path.parent) / f"{stem}#{path.suffix}")

    numbered = (path for path in (*targets, *inputs) if path.stem[-1:].isdigit())
    taken = {key(path, path.stem.rstrip(digits)) for path in numbered}
    for target in targets:
        joint = "_"
        while key(target, target.stem + joint) in taken:
            joint += "_"
        taken.add(key(target, target.stem + joint))
        yield joint


def _task(found: Found, target: Path, joint: str, protected: set[tuple[int, int]]) -> Task:
    size = sum(file.stat().st_size for file in found.files if _identity(file))
    task = Task(
        found.path, target, max(size, 1), found.subfolder is not None, "", joint, found.header
    )
    for file in [target, *[target.with_suffix(".dat")] * (target.suffix == ".hea")]:
        if _identity(file) in protected:
            return task._replace(
                refusal=f"{file} is an input and must not change: choose another -o"
            )
    return task


def _format(path: Path) -> str | None:
    with suppress(DfbankError, OSError):  # reported when its turn comes
        return identify(path)[1]
    return None


def _key(path: Path) -> str:
    """Some file systems ignore case, and a record's signal file takes a name too."""
    return str(path.with_suffix(".dat") if path.suffix == ".hea" else path).casefold()


def _own_parts(parents: list[Path]) -> list[Path]:
    """Each folder without what they all share."""
    rootless = [Path(*each.parts[1:]) for each in parents]
    shared = os.path.commonpath(rootless)
    return [each.relative_to(shared) for each in rootless]


def _identity(file: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = file.stat()
        return status.st_dev, status.st_ino
    return None
