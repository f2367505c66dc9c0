"""Gather what the engine gives chunk by chunk into lists of beats, spans and seconds."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Protocol, TypeVar

import torch
from torch import Tensor

from dfbank.quality.spans import SpanList, is_within
from dfbank.rates import FS
from dfbank.runtime.engine import Result
from dfbank.transforms.resample import at_own_rate

# In samples at 360 Hz: rounding may move a beat this far between two chunks' views of it.
SEAM_SLACK = 9


class Collector(Protocol):
    def add(self, result: Result) -> None:
        """Take the next chunk of one row, whose tensors are ``(time,)``."""


C = TypeVar("C", bound=Collector)


def by_row(results: Iterable[Result], make: Callable[[], C]) -> Iterator[C]:
    """For each row of one source in turn, a collector that has been given all its chunks."""
    for track, chunks in itertools.groupby(results, lambda result: result.track):
        collectors = [make() for _ in range(track.rows.start, track.rows.stop)]
        for result in chunks:
            for row, collector in enumerate(collectors):
                collector.add(row_of(result, row))
        yield from collectors


def row_of(result: Result, row: int) -> Result:
    """One row of a result, as a collector takes it."""
    outputs = {name: values[row] for name, values in result.outputs.items()}
    return replace(result, given=result.given[row], outputs=outputs)


class BeatList:
    """The ``marks`` that lie on finite samples, and the named outputs at each."""

    def __init__(self, *names: str) -> None:
        self._names = names
        self._parts: dict[str, list[Tensor]] = defaultdict(list)
        self._latest = -math.inf
        self._missing = SpanList()

    def add(self, result: Result) -> None:
        chunk, ratio = result.chunk, result.track.ratio
        peaks = result.outputs["marks"].nonzero()[:, 0] + chunk.origin
        # Two chunks may put a beat on either side of their seam, so both claim a little more.
        first = max(math.floor(chunk.first * ratio) - SEAM_SLACK, self._latest + SEAM_SLACK)
        peaks = peaks[(peaks >= first) & (peaks < math.ceil(chunk.last * ratio) + SEAM_SLACK)]
        self._latest = int(peaks[-1]) if len(peaks) else self._latest
        beats = at_own_rate(peaks, ratio).clamp(max=result.track.source.length - 1)
        self._parts["beats"].append(beats)
        for name in self._names:
            self._parts[name].append(result.outputs[name][peaks - chunk.origin])
        self._missing.add(~result.given.isfinite(), chunk.first)

    def beats(self) -> Tensor:
        """The sample indices, at the source's rate."""
        return self.at_beats("beats")

    def at_beats(self, name: str) -> Tensor:
        is_known = ~is_within(torch.cat(self._parts["beats"]), self.missing())
        return torch.cat(self._parts[name])[is_known]

    def missing(self) -> Tensor:
        """The spans of samples that are not finite."""
        return self._missing.spans()


def shared_beats(beats: Sequence[Tensor], shape: Sequence[int]) -> list[Tensor]:
    """One list for each heart of ``(..., leads, time)``: the beats that any of its rows has."""
    leads = shape[-2] if len(shape) > 1 else 1
    return [torch.cat([*beats[at : at + leads]]).unique() for at in range(0, len(beats), leads)]


class SecondList:
    """An output that holds one value for each 360 samples, for each second of the source."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._parts: list[Tensor] = []

    def add(self, result: Result) -> None:
        chunk, self._track, block = result.chunk, result.track, round(FS)
        values = result.outputs[self._name][::block]
        first = sum(map(len, self._parts))
        last = None if chunk.next_origin is None else round(chunk.last * result.track.ratio / block)
        skipped = chunk.origin // block
        self._parts.append(values[first - skipped : last and last - skipped].clone())

    def starts(self) -> Tensor:
        """The first sample of each second."""
        source = self._track.source
        seconds = torch.arange(int((source.length - 1) / source.fs) + 1, dtype=torch.float64)
        return (seconds * source.fs).ceil().long().to(source.device)

    def values(self) -> Tensor:
        """The value at each second's middle: at an odd rate, the model's own seconds drift."""
        source, (up, down) = self._track.source, self._track.ratio.as_integer_ratio()
        middle = (self.starts() + round(source.fs / 2)).clamp(max=source.length - 1)
        return torch.cat(self._parts)[middle * up // down // round(FS)]
