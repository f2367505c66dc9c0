"""Files in gzip: each is read from an unpacked copy, and packed again once it is written."""

import errno
import gzip
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dfbank.errors import DfbankError
from dfbank.io.contents import open_binary
from dfbank.io.limits import MOST_UNPACKED_GB

SIGNATURE = b"\x1f\x8b"
SUFFIX = ".gz"
BLOCK = 2**20


class Unpacked(type(Path())):  # type: ignore[misc]
    """The path of a temporary copy, which is deleted once no reader holds this path."""

    folder: tempfile.TemporaryDirectory[str]


def inner(path: Path) -> Path:
    """The path without a last ``.gz``.

    >>> inner(Path("a.csv.gz")).name, inner(Path("a.csv")).name
    ('a.csv', 'a.csv')
    """
    return path.with_suffix("") if path.suffix.lower() == SUFFIX else path


def is_packed(path: Path) -> bool:
    with open_binary(path) as file:
        return file.read(len(SIGNATURE)) == SIGNATURE


def unpacked(path: Path, most: int | None = None) -> Path:
    """A copy of what the file holds, or of its first so many bytes."""
    folder = tempfile.TemporaryDirectory(prefix="dfbank-", ignore_cleanup_errors=True)
    copy = Unpacked(folder.name, inner(path).name)
    copy.folder = folder
    try:
        with open_binary(path) as raw, gzip.open(raw) as packed, copy.open("wb") as file:
            while block := packed.read(BLOCK if most is None else most - file.tell()):
                if file.tell() + len(block) > MOST_UNPACKED_GB * 10**9:
                    raise DfbankError(
                        f"{path} unpacks to more than {MOST_UNPACKED_GB} GB: unpack it yourself"
                    )
                file.write(block)
    except (gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise DfbankError(f"{path} is cut short or damaged as gzip: get a fresh copy") from error
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EFBIG):
            raise
        folder.cleanup()
        raise DfbankError(
            f"{path} unpacks to more than fits in {tempfile.gettempdir()}: make room there, or "
            "set TMPDIR to another folder"
        ) from error
    return copy


@contextmanager
def named_as(path: Path, copy: Path) -> Iterator[None]:
    """Errors about the copy name the file that the user gave."""
    try:
        yield
    except DfbankError as error:
        error.args = (str(error).replace(str(copy), str(path)),)
        raise


@contextmanager
def packed_as(path: Path) -> Iterator[Path]:
    """Where to write what goes to ``path``. If that ends in ``.gz``, it is packed afterwards."""
    if inner(path) == path:
        yield path
        return
    with tempfile.TemporaryDirectory(prefix=".dfbank-", dir=path.parent) as folder:
        yield (plain := Path(folder, inner(path).name))
        # Without a name or a time, equal contents give equal bytes.
        with (
            plain.open("rb") as source,
            path.open("wb") as file,
            gzip.GzipFile("", "wb", 6, file, 0) as packed,
        ):
            shutil.copyfileobj(source, packed)
