"""Find clipping at a converter's limit that jitters, so that no two samples on it are equal."""

import math

import torch
from torch import Tensor

from dfbank.quality.spans import merge_spans

FLAT_S = 0.5
CLIPPED_S = 0.011
# A signal runs into a plateau and out of it, each within EDGE_S, by STEEPNESS times its jitter.
EDGE_S = 0.008
STEEPNESS = 12
# It takes so many plateaus, within this share of the signal's range from one of its extremes.
FEWEST_PLATEAUS = 3
MOST_JITTER = 0.01
# Steep tips this near an extreme so far are remembered, in case it proves to be a limit.
REMEMBERED = 3 * MOST_JITTER


class Plateaus:
    """Finds the peaks and troughs that are cut off level, in one signal that comes in blocks.

    A natural peak is rounded: where it is as level as this, its sides are not as steep.
    """

    def __init__(self, fs: float) -> None:
        self.shortest, self.edge = max(3, math.ceil(CLIPPED_S * fs)), max(round(EDGE_S * fs), 1)
        self.longest = round(FLAT_S * fs)
        self._tail: Tensor | None = None
        self._seen = 0
        # Spans, their levels, and the signed steps up to their sides. Some come twice.
        self._plateaus: list[tuple[Tensor, Tensor, Tensor]] = []
        self._tips: list[tuple[Tensor, Tensor, Tensor]] = []

    def add(self, block: Tensor, low: float, high: float) -> None:
        """Take the next ``(time,)`` samples, and the extremes so far."""
        x = block if self._tail is None else torch.cat([self._tail.to(block), block])
        self._seen += len(block)
        self._tail = x[-(self.longest + self.shortest + 2 * self.edge) :].clone()
        if len(x) >= self.shortest + 2 * self.edge:
            offset = self._seen - len(x) + self.edge
            self._plateaus.append(self._level_spans(x, offset))
            self._tips.append(self._steep_tips(x, offset, low, high))

    def near(self, low: float, high: float) -> Tensor:
        """The ``(spans, 2)`` on the signal's floor or ceiling, where that has several plateaus."""
        assert self._tail is not None
        found, most = [self._tail.new_zeros(0, 2, dtype=torch.long)], MOST_JITTER * (high - low)

        def on(limit: float, side: int, parts: list[tuple[Tensor, Tensor, Tensor]]) -> Tensor:
            spans, levels, steps = (torch.cat(each) for each in zip(*parts, strict=True))
            return spans[((levels - limit).abs() < most) & (side * steps > 3 * most)]

        for limit, side in ((low, 1), (high, -1)) if self._plateaus else ():
            plateaus = on(limit, side, self._plateaus)
            if len(plateaus) and len(merge_spans(plateaus)) >= FEWEST_PLATEAUS:
                found += [plateaus, on(limit, side, self._tips)]
        return torch.cat(found)

    def _level_spans(self, x: Tensor, offset: int) -> tuple[Tensor, Tensor, Tensor]:
        """A plateau starts with a level window after a steep edge, and ends with the reverse."""
        low, high = x[self.edge : -self.edge].unfold(0, self.shortest, 1).aminmax(dim=-1)
        least = STEEPNESS * (high - low)
        before, after = x[: len(low)] - low, x[-len(low) :] - low
        (starts,), (ends,) = ((y.abs() > least).nonzero(as_tuple=True) for y in (before, after))
        following = torch.searchsorted(ends, starts)
        starts, ends = starts[following < len(ends)], ends[following[following < len(ends)]]
        step = torch.minimum(before[starts].abs(), after[ends].abs())
        is_cut = (before[starts] * after[ends] > 0) & (ends - starts < self.longest - self.shortest)
        is_cut &= STEEPNESS * (low[starts] - low[ends]).abs() < step
        starts, ends = starts[is_cut], ends[is_cut]
        spans = torch.stack([starts, ends + self.shortest], 1) + offset
        return spans, low[starts], before[starts].sign() * step[is_cut]

    def _steep_tips(
        self, x: Tensor, offset: int, low: float, high: float
    ) -> tuple[Tensor, Tensor, Tensor]:
        middle, near = x[self.edge : -self.edge], REMEMBERED * (high - low)
        (places,) = ((middle < low + near) | (middle > high - near)).nonzero(as_tuple=True)
        levels = middle[places]
        steps = (x[places] + x[places + 2 * self.edge]) / 2 - levels
        places, levels, steps = (each[steps.abs() > near] for each in (places, levels, steps))
        return torch.stack([places, places + 1], 1) + offset, levels, steps
