"""The one way to write an output: whole or not at all, and with no earlier one's files left."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from dfbank.files import check_outputs, staged
from dfbank.io.provenance import Provenance
from dfbank.io.sidecar import sidecar_of
from dfbank.io.wfdb.header import annotation_files


@contextmanager
def output_draft(
    target: Path,
    inputs: Sequence[Path],
    may_replace: Callable[[], bool],
    notes: list[str],
    sets_aside: bool = False,
) -> Iterator[Path]:
    """Yield where to write the main file. If that succeeds, it moves in with those beside it.

    Args:
        inputs: files that are never replaced or deleted.
        may_replace: is asked at the last moment whether existing files may be replaced.
        notes: gains a line for each annotation file of other origin that belonged to the
            replaced recording.
        sets_aside: rename such files, so that they are not read with the new signal.
    """

    def check(names: list[str]) -> None:
        for file in _make_room(target, names, inputs, may_replace()):
            if sets_aside and not _is_among(file, inputs):
                notes.append(
                    f"{file.name} was the old recording's: it is now {_set_aside(file).name}"
                )
            else:
                notes.append(
                    f"{file.name} is not from this run, but is read with it: delete it if it is "
                    "out of date"
                )

    with staged(target.parent, target.name, check) as scratch:
        yield scratch / target.name


def _make_room(
    target: Path, names: Sequence[str], inputs: Sequence[Path], may_replace: bool
) -> list[Path]:
    """Check that the files ``names`` may go beside ``target``, and delete the stale ones.

    Those are what was written with an earlier ``target``, and is as it was then. Returns any
    other files that would be read with the new signal.
    """
    check_outputs([target.with_name(name) for name in names], inputs, may_replace)
    if not may_replace or not target.exists():
        return []
    sizes = earlier.sizes if (earlier := Provenance.load(target)) else {}
    stale = {
        name: size for name, size in sizes.items() if name not in names and Path(name).name == name
    }
    # A numbered output may have become another input's own since.
    others = filter(None, (Provenance.load(target.with_name(name)) for name in stale))
    for name in stale.keys() - {name for each in others for name in each.sizes}:
        file = target.with_name(name)
        is_as_made = file.is_file() and file.stat().st_size == stale[name]
        if is_as_made and not _is_among(file, inputs):
            file.unlink()
    beside = [
        sidecar_of(target),
        *(annotation_files(target, ()) if target.suffix == ".hea" else ()),
    ]
    return [file for file in beside if file.name not in names and file.is_file()]


def _is_among(file: Path, others: Sequence[Path]) -> bool:
    return any(each.exists() and file.samefile(each) for each in others)


def _set_aside(file: Path) -> Path:
    names = (file.with_name(f"{file.name}.old{n if n > 1 else ''}") for n in itertools.count(1))
    return file.rename(next(name for name in names if not name.exists()))
