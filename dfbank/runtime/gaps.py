"""Fill the samples that are missing, because a model takes only finite ones."""

import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.beats.marks import neighbours
from dfbank.io.lazy import BLOCK
from dfbank.runtime.sources import Source

# A finite sample: its index and its value.
Known = tuple[int, float]


class GapFiller:
    """Fills the gaps in spans of a source's rows as ``fill_gaps`` would in the whole of them.

    A gap that runs out of a span is followed to its end, however far off that is.
    """

    def __init__(self, source: Source, rows: slice, low_latency: bool = False) -> None:
        self.source, self.rows, self.low_latency = source, rows, low_latency
        self._latest: dict[int, tuple[Known, Known]] = {}

    def __call__(self, samples: Tensor, start: int) -> Tensor:
        """``(rows, time)`` samples that begin at ``start``, made finite."""
        length = samples.shape[-1]
        if length < self.source.length and not samples.is_meta:
            open_ends = (~samples[:, [0, -1]].isfinite()).nonzero().tolist()
            samples = samples.clone() if open_ends else samples
            for row, is_end in open_ends:
                place = is_end * (length - 1)
                samples[row, place] = self._fill(self.rows.start + row, start + place)
        return fill_gaps(samples, self.low_latency)

    def _fill(self, row: int, index: int) -> float:
        gap = self._latest.get(row)
        if gap is None or not gap[0][0] < index < gap[1][0]:
            before, after = (nearest_known(self.source, row, index, step) for step in (-1, 1))
            value = (before or after or (0, 0.0))[1]
            gap = self._latest[row] = before or (-1, value), after or (self.source.length, value)
        (left, low), (right, high) = gap
        return low if self.low_latency else low + (high - low) * (index - left) / (right - left)


def nearest_known(source: Source, row: int, index: int, step: int = 1) -> Known | None:
    """The first finite sample of a row from ``index`` on, or with a ``step`` of -1, back."""
    while 0 <= index < source.length:
        start = index if step > 0 else max(index + 1 - BLOCK, 0)
        stop = min(index + BLOCK, source.length) if step > 0 else index + 1
        (samples,) = source.read(slice(row, row + 1), start, stop)
        if len(known := samples.isfinite().nonzero()):
            place = int(known[0 if step > 0 else -1])
            return start + place, samples[place].item()
        index += step * BLOCK
    return None


def fill_gaps(signals: Tensor, low_latency: bool) -> Tensor:
    """Make ``(..., time)`` finite; if ``low_latency``, as a stream can, without looking ahead."""
    return hold_gaps(signals) if low_latency else bridge_gaps(signals)


def bridge_gaps(signals: Tensor) -> Tensor:
    """Draw straight lines across the samples of ``(..., time)`` that are not finite.

    >>> bridge_gaps(torch.tensor([[torch.nan, 1, torch.inf, 3]])).tolist()
    [[1.0, 1.0, 2.0, 3.0]]
    """
    if _is_surely_whole(signals):
        return signals
    values, left, right = _known_around(signals)
    length = signals.shape[-1]
    index = torch.arange(length, device=signals.device)
    right = torch.where(right == length, left, right)
    share = (index - left).to(signals.dtype) / (right - left).clamp(min=1)
    return torch.lerp(values.gather(-1, left), values.gather(-1, right), share.clamp(0, 1))


def hold_gaps(signals: Tensor) -> Tensor:
    """Repeat the last finite sample over a gap, which unlike a line needs no look ahead.

    >>> hold_gaps(torch.tensor([[torch.nan, 1, torch.inf, 3]])).tolist()
    [[1.0, 1.0, 1.0, 3.0]]
    """
    if _is_surely_whole(signals):
        return signals
    values, left, _ = _known_around(signals)
    return values.gather(-1, left)


def _known_around(signals: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The finite samples with one more zero, and the index of the nearest one before and after
    each sample. Where there is none before, the one after stands in."""
    known = signals.isfinite()
    left, right = neighbours(known)
    return F.pad(torch.where(known, signals, 0), (0, 1)), torch.where(left < 0, right, left), right


def _is_surely_whole(signals: Tensor) -> bool:
    """Whether every sample is known to be finite. Off the CPU, asking would stall the device."""
    return signals.is_cpu and bool(signals.detach().sum().isfinite())
