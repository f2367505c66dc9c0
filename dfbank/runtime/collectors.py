"""Gather what the engine gives chunk by chunk into lists of spans and seconds.

A collector takes all the rows of a track at once, and works on the CPU.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

import numpy as np
import torch
from torch import Tensor

from dfbank.measurement.pauses import TENTH_S, Outline
from dfbank.quality.rows import ROW, row_spans
from dfbank.rates import FS
from dfbank.runtime.engine import Result
from dfbank.transforms.precision import as_signal


class Collector(Protocol):
    def add(self, result: Result) -> None:
        """Take the next chunk."""


C = TypeVar("C", bound=Collector)


def by_track(results: Iterable[Result], make: Callable[[], C]) -> Iterator[C]:
    """For each track of one source in turn, a collector that has been given all its chunks."""
    for _, chunks in itertools.groupby(results, lambda result: result.track):
        collector = make()
        for result in chunks:
            collector.add(result)
            del result  # or it would outlast the work on the next chunk
        yield collector


def given_array(result: Result) -> np.ndarray:
    return as_signal(result.given).cpu().numpy()


def output_spans(result: Result, name: str) -> Tensor:
    """The places, at the source's rate, for which ``result.held(name)`` is true."""
    chunk, (up, down) = result.chunk, result.track.ratio.as_integer_ratio()
    spans = row_spans(result.outputs[name].cpu().numpy(), chunk.origin)
    samples = spans % ROW
    return spans - samples + ((samples * down + up - 1) // up).clamp(chunk.first, chunk.last)


class OutlineList:
    """Each row's extremes in every tenth of a second, and the smallest step between its samples."""

    def __init__(self, fs: float) -> None:
        self._size = fs * TENTH_S

    def add(self, result: Result) -> None:
        given, chunk = given_array(result), result.chunk
        if not chunk.first:
            count = int((result.track.source.length - 1) // self._size) + 1
            self._extremes = np.full((2, len(given), count), np.nan, given.dtype)
            self._steps = np.full(len(given), np.inf)
        tenths = (np.arange(chunk.first, chunk.last) // self._size).astype(int)
        starts = np.flatnonzero(np.diff(tenths, prepend=-1))
        for extremes, pick in zip(self._extremes, (np.fmin, np.fmax), strict=True):
            own = tenths[starts]
            extremes[:, own] = pick(extremes[:, own], pick.reduceat(given, starts, 1))
        with np.errstate(invalid="ignore"):
            steps = np.abs(np.diff(given))
        self._steps = np.minimum(self._steps, steps.min(1, where=steps > 0, initial=np.inf))

    def of_row(self, row: int) -> Outline:
        low, high = self._extremes[:, row]
        return Outline(low, high, float(self._steps[row]))


class SecondList:
    """An output that holds one value for each 360 samples, for each second of the source."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._parts: list[Tensor] = []

    def add(self, result: Result) -> None:
        chunk, self._track, block = result.chunk, result.track, round(FS)
        values = result.outputs[self._name][:, ::block]
        first = sum(part.shape[1] for part in self._parts)
        last = None if chunk.next_origin is None else round(chunk.last * result.track.ratio / block)
        skipped = chunk.origin // block
        self._parts.append(values[:, first - skipped : last and last - skipped].cpu().clone())

    def values(self) -> Tensor:
        """``(rows, seconds)``, at each one's middle: at an odd rate, the model's seconds drift."""
        source, (up, down) = self._track.source, self._track.ratio.as_integer_ratio()
        middle = (second_starts(source.length, source.fs) + round(source.fs / 2)).clamp(
            max=source.length - 1
        )
        return torch.cat(self._parts, 1)[:, middle * up // down // round(FS)]


def second_starts(length: int, fs: float) -> Tensor:
    """The first sample of each second."""
    return (torch.arange(int((length - 1) / fs) + 1, dtype=torch.float64) * fs).ceil().long()
