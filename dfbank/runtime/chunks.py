"""Cut a long signal into overlapping chunks, and join their results without a seam."""

import math
from fractions import Fraction
from typing import NamedTuple

import torch
from torch import Tensor

from dfbank.rates import FS

LONGEST_S = 1800
SHORTEST_S = 240
SAMPLES_PER_CHUNK = 2**23
# More than any method looks back, or ahead of what is faded.
BEHIND_S = 40
AHEAD_S = 25
FADE_S = 5
# At 360 Hz, every method's frames and windows repeat within the first; the banks' in the second.
GRIDS = (21_600, 32)


class Chunk(NamedTuple):
    """``start:stop`` is read, and ``first:last`` of the result is kept, with ``fade`` more."""

    start: int
    first: int
    last: int
    stop: int
    fade: int


def plan_chunks(length: int, ratio: Fraction, signals: int = 1) -> list[Chunk]:
    """Chunks of a signal that ``ratio`` takes to 360 Hz; shorter ones for many ``signals``.

    They start on the methods' own grids, so at a whole rate they give what one pass would.
    """
    fs = FS / ratio
    steps = (ratio.denominator * grid // math.gcd(ratio.numerator, grid) for grid in GRIDS)
    step = next((step for step in steps if step <= 61 * fs), ratio.denominator)
    seconds = min(max(SAMPLES_PER_CHUNK / signals / fs, SHORTEST_S), LONGEST_S)
    size, behind = (math.ceil(span * fs / step) * step for span in (seconds, BEHIND_S))
    fade, ahead = round(FADE_S * fs), round((FADE_S + AHEAD_S) * fs)
    firsts = [0, *range(size, length - ahead, size)]
    return [
        Chunk(
            max(first - behind, 0), first, last, min(last + ahead, length), fade * (last < length)
        )
        for first, last in zip(firsts, [*firsts[1:], length], strict=True)
    ]


class Joiner:
    """Takes each chunk's ``(..., time)`` result in turn, and gives its span of the whole."""

    def __init__(self) -> None:
        self._tail: Tensor | None = None

    def __call__(self, chunk: Chunk, result: Tensor) -> Tensor:
        kept = result[..., chunk.first - chunk.start : chunk.last - chunk.start]
        if self._tail is not None:
            size = self._tail.shape[-1]
            share = torch.linspace(0, 1, size, dtype=kept.dtype, device=kept.device)
            faded = torch.lerp(self._tail.to(kept), kept[..., :size], share)
            kept = torch.cat([faded, kept[..., size:]], -1)
        self._tail = result[..., chunk.last - chunk.start :][..., : chunk.fade].clone()
        return kept
