"""Write files so that they appear whole or not at all, and replace nothing by accident."""

import json
import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from dfbank.errors import DfbankError


def check_outputs(outputs: Iterable[Path], inputs: Sequence[Path], force: bool) -> None:
    """Refuse to replace an input at all, under any of its names, and another file unless forced."""
    existing = [output for output in outputs if output.exists()]
    for output in existing:
        if any(source.exists() and output.samefile(source) for source in inputs):
            raise DfbankError(f"{output} is an input and must not change: choose another -o")
    if existing and not force:
        raise DfbankError(f"{existing[0]} exists: add --force to replace it, or change -o")


@contextmanager
def staged(folder: Path, last: str = "") -> Iterator[Path]:
    """Yield a scratch folder whose files move into ``folder`` if the block succeeds.

    The file named ``last`` makes the others count, as a header does its signals. So an old one
    goes before any of them moves, and the new one comes after them all.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".dfbank-", dir=folder) as scratch:
        yield Path(scratch)
        files = sorted(Path(scratch).iterdir(), key=lambda file: file.name == last)
        for file in files:
            with file.open("rb+") as handle:
                os.fsync(handle.fileno())
        if last and len(files) > 1:
            (folder / last).unlink(missing_ok=True)
        for file in files:
            file.replace(folder / file.name)


def write_json(path: Path, content: object) -> None:
    """Write strict JSON, in which a number that is not finite is null."""
    strict = json.loads(json.dumps(content), parse_constant=lambda _: None)
    with staged(path.parent) as scratch:
        (scratch / path.name).write_text(json.dumps(strict, indent=2) + "\n")
