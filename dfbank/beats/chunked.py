"""The filter-bank detector on a signal that comes in overlapping chunks."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from dfbank.beats.decision import decide
from dfbank.beats.detector import SLOT, BeatDetector, refine
from dfbank.beats.history import Memory
from dfbank.rates import FS

# Within this time of a chunk's start, its events are not those of the whole signal.
SETTLING_S = 3.0


class _Carried(NamedTuple):
    """The signal's first sample and opening levels, and the levels at a chunk's first slot."""

    offset: Tensor
    opening: Tensor
    memory: Memory


class ChunkedDetector:
    """Marks the beats that one pass would, by carrying the levels from chunk to chunk.

    They hang on beats any time ago, so no overlap is enough: after a long pause, a detector that
    started afresh would take the noise for beats. Chunks start on whole slots, and one may be
    run again. A later chunk has no marks in its first ``settling_s``.
    """

    def __init__(self, detector: BeatDetector, settling_s: float = SETTLING_S) -> None:
        self.detector = detector
        self.settling = math.ceil(max(settling_s, SETTLING_S) * FS / SLOT)
        self._carried: dict[int, _Carried] = {}

    @torch.no_grad()
    def __call__(
        self, signals: Tensor, start: int, next_start: int | None
    ) -> tuple[Tensor, Tensor]:
        """The marks and the subbands of the ``(signals, time)`` chunk that begins at ``start``."""
        carried = self._carried[start] if start else None
        offset = carried.offset if carried else signals[:, :1].clone()
        subbands = self.detector.bank(signals - offset.to(signals))
        events = self.detector.events(subbands, signals.shape[-1])
        skipped = self.settling if carried else 0
        events = events.from_slot(skipped, start, carried.opening if carried else events.opening)
        memory = carried.memory.copy() if carried else Memory()
        marks = refine(signals, events.time - start, decide(events, memory), memory)
        if next_start:
            memory.settle((next_start - start) // SLOT + self.settling - skipped)
            self._carried[next_start] = _Carried(offset, events.opening, memory)
        return marks, subbands
