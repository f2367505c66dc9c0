"""The steps of a stream. Each takes the next samples of one lead and gives what is now certain.

None has arithmetic of its own: each runs the offline code on the little that it has kept.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Protocol

import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.beats.decision import decide
from dfbank.beats.detector import (
    BEHIND,
    EVENT_AHEAD,
    HOP,
    OPENING,
    SEARCH,
    SLOT,
    BeatDetector,
    refine,
)
from dfbank.beats.history import Memory
from dfbank.beats.prompt import PromptDetector
from dfbank.nn.papers.filterbank import PATIENCE, FilterBankDenoiser
from dfbank.runtime.high_band import high_band_reach, with_high_band


class Stage(Protocol):
    def __call__(self, samples: Tensor, is_last: bool) -> Tensor: ...


class Buffer:
    """The recent part of a signal, indexed from the signal's start."""

    def __init__(self) -> None:
        self.start, self.samples = 0, torch.empty(0)

    @property
    def end(self) -> int:
        return self.start + len(self.samples)

    def add(self, samples: Tensor) -> None:
        self.samples = torch.cat([self.samples.to(samples), samples])

    def forget(self, before: int, grid: int = 1) -> None:
        """Drop the samples before an index, rounded down to a multiple of ``grid``."""
        start = max(min(before, self.end) // grid * grid, self.start)
        self.start, self.samples = start, self.samples[start - self.start :]


class OverlapSave:
    """Any function whose output depends on no input further than ``behind`` and ``ahead``.

    It gives ``ratio`` samples for each, and treats signals alike that start ``grid`` apart.
    """

    def __init__(
        self,
        function: Callable[[Tensor], Tensor],
        behind: int,
        ahead: int,
        grid: int,
        ratio: Fraction = Fraction(1),
    ) -> None:
        self.function, self.behind, self.ahead = function, behind, ahead
        self.grid, self.ratio = grid, ratio
        self.buffer, self.done = Buffer(), 0

    def __call__(self, samples: Tensor, is_last: bool) -> Tensor:
        self.buffer.add(samples)
        ready = math.ceil((self.buffer.end - (0 if is_last else self.ahead)) * self.ratio)
        if ready <= self.done:
            return samples[:0]
        first = int(self.buffer.start * self.ratio)
        result = self.function(self.buffer.samples)[self.done - first : ready - first]
        self.done = ready
        self.buffer.forget(math.floor(ready / self.ratio) - self.behind, self.grid)
        return result


class DetectorStage:
    """Gives the beat detector's marks. Its thresholds hang on beats any time ago, so it carries
    those levels along instead of the samples."""

    def __init__(self, detector: BeatDetector) -> None:
        self.detector, self.memory = detector, Memory()
        self.buffer, self.marks = Buffer(), Buffer()
        self.origin: Tensor | None = None
        self.opening: Tensor | None = None
        self.slot = 0

    def __call__(self, samples: Tensor, is_last: bool) -> Tensor:
        self.buffer.add(samples)
        self.marks.add(torch.zeros_like(samples, dtype=torch.bool))
        end, lead_in = self.buffer.end, self.detector.bank.lead_in - self.detector.bank.bands
        ready = (end - EVENT_AHEAD + lead_in + HOP) // SLOT if end >= OPENING else 0
        if end and (is_last or ready > self.slot):
            self._decide(None if is_last else ready)
        certain = end if is_last else max(self.slot * SLOT - lead_in - SEARCH, self.marks.start)
        result = self.marks.samples[: certain - self.marks.start]
        self.marks.forget(certain)
        return result

    def _decide(self, ready: int | None) -> None:
        signal, start = self.buffer.samples[None], self.buffer.start
        self.origin = signal[:, :1].clone() if self.origin is None else self.origin
        events = self.detector.events(self.detector.bank(signal - self.origin), signal.shape[-1])
        self.opening = events.opening if self.opening is None else self.opening
        events = events.from_slot(self.slot - start // SLOT, start, self.opening)
        is_beat = decide(events, self.memory)
        if ready is not None:
            is_beat[:, ready - self.slot :] = False
        marks = refine(signal, events.time - start, is_beat, self.memory)
        self.marks.samples |= marks[0, self.marks.start - start :]
        if ready is not None:
            self.memory.settle(ready - self.slot)
            self.slot = ready
            self.buffer.forget(ready * SLOT - BEHIND, SLOT)


class PromptStage:
    """Gives the marks of the detector that does not wait. It works on the CPU."""

    def __init__(self) -> None:
        self.detector, self.marks = PromptDetector(), Buffer()

    def __call__(self, samples: Tensor, is_last: bool) -> Tensor:
        self.marks.add(torch.zeros_like(samples, dtype=torch.bool))
        for beat in self.detector(samples.cpu().double().numpy(), is_last):
            self.marks.samples[min(beat, self.marks.end - 1) - self.marks.start] = True
        certain = self.marks.end if is_last else self.detector.certain
        result = self.marks.samples[: certain - self.marks.start]
        self.marks.forget(certain)
        return result


class FilterBankStage:
    """The filter-bank denoiser, which must wait for the marks around each frame."""

    def __init__(self, layer: FilterBankDenoiser) -> None:
        self.layer, self.detector = layer, DetectorStage(layer.detector)
        self.buffer, self.marks, self.done = Buffer(), Buffer(), 0

    def __call__(self, samples: Tensor, is_last: bool) -> Tensor:
        self.buffer.add(samples)
        self.marks.add(self.detector(samples, is_last))
        ready = self.marks.end - (0 if is_last else self.layer.reach)
        if ready <= self.done:
            return samples[:0]
        origin, start = self.detector.origin, self.buffer.start
        assert origin is not None
        signal = self.buffer.samples[None, : self.marks.end - start]
        mask = self.layer.mask(self.marks.samples[None], signal)
        bank = self.layer.bank
        result = bank.inverse(bank(signal - origin) * mask, signal.shape[-1]) + origin
        result, self.done = result[0, self.done - start : ready - start], ready
        for each in (self.buffer, self.marks):
            each.forget(ready - self.layer.reach - PATIENCE, self.layer.bank.hop)
        return result


class HighBandStage:
    """Runs stages that go through 360 Hz, and adds what is to be kept of the band above.

    They lag by more than it looks ahead in the input, so it waits only for their output.
    """

    def __init__(self, stages: Sequence[Stage], ratio: Fraction) -> None:
        self.stages, self.ratio = stages, ratio
        self.behind, self.ahead = high_band_reach(ratio)
        self.inputs, self.outputs, self.done = Buffer(), Buffer(), 0

    def __call__(self, samples: Tensor, is_last: bool) -> Tensor:
        self.inputs.add(samples)
        for stage in self.stages:
            samples = stage(samples, is_last)
        self.outputs.add(samples)
        ready = self.inputs.end if is_last else self.outputs.end - self.ahead
        if ready <= self.done:
            return samples[:0]
        clean = F.pad(self.outputs.samples, (0, self.inputs.end - self.outputs.end))
        result, start = with_high_band(self.inputs.samples, clean, self.ratio), self.inputs.start
        result, self.done = result[self.done - start : ready - start], ready
        for each in (self.inputs, self.outputs):
            each.forget(ready - self.behind, self.ratio.denominator)
        return result


class InFloat32:
    """Runs stages on a device without float64. The first sample is taken off on the host, so that
    an offset costs no digits, and put back if the stages would have kept it."""

    def __init__(self, stages: Sequence[Stage], device: torch.device, keeps_offset: bool) -> None:
        self.stages, self.device, self.keeps_offset = stages, device, keeps_offset
        self.offset: Tensor | None = None

    def __call__(self, samples: Tensor, is_last: bool) -> Tensor:
        self.offset = samples[:1].clone() if self.offset is None else self.offset
        signal = (samples - self.offset).float().to(self.device)
        for stage in self.stages:
            signal = stage(signal, is_last)
        return signal.cpu().double() + self.offset * self.keeps_offset
