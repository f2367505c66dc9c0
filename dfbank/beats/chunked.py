"""Find the beats of a signal that comes in overlapping chunks, as one pass would.

Decisions hang on the last few beats, however long ago those were, so no overlap is enough: after
a long pause, a detector that started afresh would take the noise for beats. Each chunk therefore
hands its memory on to the next. Chunks start on whole slots, and one may be run again.
"""

import math

import torch
from torch import Tensor

from dfbank.beats.decision import decide
from dfbank.beats.detector import SLOT, BeatDetector, refine
from dfbank.beats.history import Memory
from dfbank.beats.peaks import pick_beats
from dfbank.rates import FS

# Within this time of a chunk's start, its events are not those of the whole signal.
SETTLING_S = 4.0


class _Handover:
    """The memory for the slot at which each chunk takes over, ``settling_s`` into it."""

    def __init__(self, settling_s: float) -> None:
        self.settling = math.ceil(max(settling_s, SETTLING_S) * FS / SLOT)
        self._memories: dict[int, Memory] = {}

    def take(self, start: int) -> tuple[int, Memory]:
        """The first slot to decide in the chunk that begins at ``start``, and the memory there."""
        return (self.settling, self._memories[start].copy()) if start else (0, Memory())

    def leave(self, memory: Memory, start: int, next_start: int | None) -> None:
        if next_start:
            memory.settle((next_start - start) // SLOT + (0 if start else self.settling))
            self._memories[next_start] = memory


class ChunkedDetector:
    """The filter-bank detector. A later chunk has no marks in its first ``settling_s``."""

    def __init__(self, detector: BeatDetector, settling_s: float = SETTLING_S) -> None:
        self.detector, self._handover = detector, _Handover(settling_s)

    @torch.no_grad()
    def __call__(
        self, signals: Tensor, start: int, next_start: int | None
    ) -> tuple[Tensor, Tensor]:
        """The marks and the subbands of the ``(signals, time)`` chunk that begins at ``start``."""
        if not start:
            self._offset = signals[:, :1].clone()
        subbands = self.detector.bank(signals - self._offset.to(signals))
        events = self.detector.events(subbands, signals.shape[-1])
        if not start:
            self._opening = events.opening
        slot, memory = self._handover.take(start)
        events = events.from_slot(slot, start, self._opening)
        marks = refine(signals, events.time - start, decide(events, memory), memory)
        self._handover.leave(memory, start, next_start)
        return marks, subbands


class ChunkedPeaks:
    """Marks from a network's logits. A later chunk has none in its first ``settling_s``."""

    def __init__(self, settling_s: float) -> None:
        self._handover = _Handover(settling_s)

    @torch.no_grad()
    def __call__(
        self,
        signals: Tensor,
        clean: Tensor,
        logits: Tensor,
        start: int,
        next_start: int | None,
        lengths: Tensor | None = None,
    ) -> Tensor:
        is_beat, times = pick_beats(signals, clean, logits, lengths)
        slot, memory = self._handover.take(start)
        marks = refine(clean, times[:, slot:], is_beat[:, slot:], memory, lengths)
        self._handover.leave(memory, start, next_start)
        return marks
