"""The steps of a stream that run the filter-bank detector. Each takes one lead's ``(time,)``."""

from collections.abc import Callable
from fractions import Fraction

import torch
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
from dfbank.runtime.stages import Buffer, Stage
from dfbank.transforms.resample import at_own_rate


class EachLead:
    """Takes ``(leads, time)``, and gives each lead to a stage of its own."""

    def __init__(self, make: Callable[[], Stage], leads: int) -> None:
        self.stages = [make() for _ in range(leads)]

    def __call__(self, samples: Tensor, is_last: bool) -> Tensor:
        pairs = zip(self.stages, samples, strict=True)
        return torch.stack([stage(lead, is_last) for stage, lead in pairs])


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
        return self.marks.take(certain)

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
        return self.marks.take(certain)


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


class MarksAtOwnRate:
    """Turns marks at 360 Hz into ones and zeros at the signal's own rate."""

    def __init__(self, ratio: Fraction) -> None:
        self.ratio, self.seen = ratio, 0
        self.marks = Buffer()

    def __call__(self, samples: Tensor, is_last: bool) -> Tensor:
        beats = at_own_rate(samples.nonzero()[:, 0] + self.seen, self.ratio)
        self.seen += len(samples)
        certain = at_own_rate(self.seen, self.ratio) + is_last
        self.marks.add(samples.new_zeros(certain + 1 - self.marks.end, dtype=torch.float32))
        self.marks.samples[beats - self.marks.start] = 1
        return self.marks.take(certain)
