"""Cut a long signal into overlapping chunks, and join their results without a seam."""

import math
from fractions import Fraction
from typing import NamedTuple

import torch
from torch import Tensor

from dfbank.nn.base import REACH_S
from dfbank.rates import FS

LONGEST_S = 1800
SAMPLES_PER_CHUNK = 2**23
# However many signals there are, a chunk lasts this many times the model's reach.
SHORTEST_REACHES = 9
FADE_S = 5
# Read beyond the reach: behind for the beat detector to settle, and ahead for the resampler.
BEHIND_S = 5
AHEAD_S = 2
# In samples at the model's rate: every method's frames and windows repeat within it.
GRID = 21_600


class Chunk(NamedTuple):
    """A span of a signal: ``start:stop`` is read, and ``first:last`` of the result is kept.

    Attributes:
        fade: how many samples after ``last`` are cross-faded with the next chunk.
        origin: the sample, at the model's rate, at which the model's input begins.
        next_origin: that of the next chunk, if there is one.
    """

    start: int
    first: int
    last: int
    stop: int
    fade: int
    origin: int
    next_origin: int | None

    @property
    def is_whole(self) -> bool:
        return self.first == 0 and self.next_origin is None

    def lead_in(self, ratio: Fraction) -> int:
        """How many resampled samples lie between ``start`` and ``origin``."""
        return self.origin - int(self.start * ratio)


def plan_chunks(
    length: int, ratio: Fraction, signals: int = 1, reach_s: float = REACH_S
) -> list[Chunk]:
    """The chunks of a signal that ``ratio`` takes to 360 Hz; shorter ones for many ``signals``.

    They overlap by ``reach_s``, and the model's input begins on the methods' own grid, so at any
    rate they give what one pass would.
    """
    fs = FS / ratio
    seconds = min(max(SAMPLES_PER_CHUNK / signals / fs, SHORTEST_REACHES * reach_s), LONGEST_S)
    size, behind = (math.ceil(span * FS / GRID) * GRID for span in (seconds, reach_s + BEHIND_S))
    fade, ahead = round(FADE_S * fs), round((FADE_S + reach_s + AHEAD_S) * fs)
    seams = [0, *range(size, math.floor((length - ahead) * ratio), size)]
    firsts = [math.ceil(seam / ratio) for seam in seams]
    origins = [max(seam - behind, 0) for seam in seams]
    return [
        Chunk(
            origin // ratio.numerator * ratio.denominator, first, last, min(last + ahead, length),
            fade * (last < length), origin, next_origin,
        )
        for first, last, origin, next_origin in zip(
            firsts, [*firsts[1:], length], origins, [*origins[1:], None], strict=True
        )
    ]  # fmt: skip


class CrossFade:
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
