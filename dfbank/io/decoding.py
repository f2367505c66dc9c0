"""What the readers of the read-only formats share: calling a library, and building a recording."""

import datetime
import logging
import math
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from logging.handlers import BufferingHandler
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from dfbank.errors import DfbankError, MissingRateError
from dfbank.io import units
from dfbank.io.lazy import Lazy, Samples
from dfbank.io.limits import check_channels, check_size
from dfbank.io.recording import Annotation, Channel, Recording
from dfbank.io.tables.clocks import Start

EXTRA = "formats"
# How libraries say so without a MemoryError.
_LACKS_MEMORY = re.compile("bad_alloc|[Oo]ut of memory|allocate memory|[Ff]ailed to launch worker")


@contextmanager
def library_call(path: Path, title: str, logger: str = "") -> Iterator[list[str]]:
    """Keep a library's errors, warnings and log from the user, as they can quote a patient.

    A failure becomes one plain error. The list holds the warnings and the logged errors afterwards.
    """
    log, handler = logging.getLogger(logger or __name__), BufferingHandler(2**31)
    handler.setLevel(logging.ERROR)
    before, complaints = (log.handlers, log.propagate), list[str]()
    log.handlers, log.propagate = [handler], False
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield complaints
    except (DfbankError, PermissionError):
        raise
    except Exception as error:  # a damaged file is reported through any type of exception
        if isinstance(error, MemoryError) or _LACKS_MEMORY.search(str(error)):
            raise DfbankError(
                f"{path} needs more memory than there is: split it, or convert it to EDF or WFDB. "
                "If it should be small, its header is wrong: get a fresh copy"
            ) from None
        raise damaged(path, title) from None
    finally:
        log.handlers, log.propagate = before
    complaints += [str(each.message) for each in caught]
    complaints += [each.getMessage() for each in handler.buffer]


def damaged(path: Path, title: str) -> DfbankError:
    return DfbankError(f"{path} is cut short or damaged as {title}: get a fresh copy")


def scaled_channel(
    name: str,
    unit: str | None,
    fs: float,
    counts: Samples,
    step: float = 1.0,
    offset: float = 0.0,
    missing: float = math.nan,
) -> Channel:
    """A channel of ``counts * step + offset``, with NaN where a count is ``missing``."""

    def read(start: int, stop: int) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = np.array(counts[start:stop], np.float64)
            return np.where(values == missing, np.nan, values * step + offset)

    channel = Channel(" ".join(name.split()), units.tidy(unit), fs, Lazy(len(counts), read))
    with np.errstate(all="ignore"):
        is_whole = not (np.asarray(counts[:4096], np.float64) % 1 > 0).any()
    if not (is_whole and 0 < abs(step) < math.inf):
        return channel
    return replace(channel, gain=1 / step, baseline=round(-offset / step, 6))


def interleaved(path: Path, dtype: DTypeLike, offset: int, frames: int, count: int) -> list[Lazy]:
    """The ``count`` channels of a file that stores a sample of each in turn, still unread."""
    size = np.dtype(dtype).itemsize * count
    check_size(path, offset + frames * size, path.stat().st_size)

    def channel(index: int) -> Lazy:
        def read(start: int, stop: int) -> np.ndarray:
            rows = np.memmap(path, dtype, "r", offset + start * size, (stop - start, count))
            return np.array(rows[:, index])

        return Lazy(frames, read)

    return [channel(index) for index in range(count)]


def build_recording(
    path: Path,
    kind: str,
    channels: Sequence[Channel],
    fs: float | None,
    start: Start = (None, None),
    annotations: Iterable[Annotation] = (),
    notes: Iterable[str] = (),
) -> Recording:
    """A recording of channels at their stated rates, or with the fastest corrected to ``fs``."""
    check_channels(path, len(channels))
    if not (channels := [channel for channel in channels if len(channel.data)]):
        raise DfbankError(f"{path} holds no samples: export it again")
    rates = [channel.fs for channel in channels]
    if fs and not any(rates):
        rates = [fs] * len(rates)
    if not all(1e-6 < rate < 1e9 for rate in rates):
        raise MissingRateError(f"{path} states no sampling rate: give it with --fs")
    top = max(rates)
    shares = [Fraction(rate / top).limit_denominator(10_000) for rate in rates]
    per_frame = math.lcm(*(share.denominator for share in shares))
    if not all(shares) or per_frame > 10**6:
        raise DfbankError(f"the channels of {path} have rates that share no clock: export fewer")
    speed = fs / top if fs else 1.0
    labels = [Annotation(at / speed, span and span / speed, text) for at, span, text in annotations]
    pairs = zip(channels, rates, strict=True)
    return Recording(
        path.stem,
        tuple(replace(channel, fs=fs * (rate / top) if fs else rate) for channel, rate in pairs),
        (fs or top) / per_frame,
        *start,
        format=kind,
        files=(path,),
        notes=tuple(dict.fromkeys(notes)),
        read_annotations=labels.copy,
    )


def start_at(moment: datetime.datetime | None) -> Start:
    """The date and time on the recorder's own clock."""
    return (moment.date(), moment.time()) if moment else (None, None)
