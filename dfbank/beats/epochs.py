"""Cut a record into aligned beats, and lay beats back onto the record."""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.beats.marks import positions
from dfbank.transforms.framing import mirror

# The share of an RR interval that belongs to its first beat: the T wave, but not the next P.
OWN_SHARE = 0.62
FADE = 16


class Epochs:
    """The layout of one epoch per mark, from ``before`` samples ahead of it to ``after`` past it.

    Epochs overlap at fast rates, but every sample is *owned* by one beat at most. Signals with
    fewer beats than others in the batch are filled up with epochs that own nothing.
    """

    def __init__(
        self, marks: Tensor, before: int, after: int, lengths: Tensor | None = None
    ) -> None:
        self.lengths = lengths
        self.before, self.after, self.length = before, after, marks.shape[-1]
        self.fiducials, self.exists = positions(marks)
        far = 10 * (before + after)
        intervals = torch.where(self.exists[:, 1:], self.fiducials.diff(dim=-1), far)
        self.first = -(1 - OWN_SHARE) * F.pad(intervals, (1, 0), value=far)[..., None]
        self.last = OWN_SHARE * F.pad(intervals, (0, 1), value=far)[..., None]
        self.lags = torch.arange(-before, after, device=marks.device)

    def cut(self, signals: Tensor) -> Tensor:
        """``(signals, time)`` to ``(signals, beats, before + after)``, mirrored past the ends."""
        epochs = mirror(signals, self.before, self.after, self.lengths).gather(-1, self._index())
        return epochs.unflatten(-1, (-1, len(self.lags)))

    def owns(self, lags: Tensor) -> Tensor:
        """Whether each beat owns the sample at each lag, as ``(signals, beats, lags)``."""
        samples = self.fiducials[..., None] + lags
        end = self.length if self.lengths is None else self.lengths[..., None]
        inside = (samples >= 0) & (samples < end) & self.exists[..., None]
        return inside & (lags >= self.first) & (lags < self.last)

    def paste(self, epochs: Tensor) -> Tensor:
        """The reverse of ``cut``: cross-faded between owners, and fading to zero without one."""
        lags = self.lags.to(epochs.dtype)
        shared = torch.minimum(lags - self.first, self.last - lags) / FADE + 0.5
        ends = torch.minimum(lags + self.before, self.after - 1 - lags) / FADE
        weight = torch.minimum(shared, ends).clamp(0, 1) * self.exists[..., None]
        total = epochs.new_zeros(len(epochs), self.length + len(lags))
        total = total.scatter_add(-1, self._index(), (epochs * weight).flatten(1))
        return total[:, self.before : -self.after]

    def _index(self) -> Tensor:
        return (self.fiducials[..., None] + self.lags + self.before).flatten(1)


def around_beats(x: np.ndarray, beats: np.ndarray, start: int, stop: int) -> np.ndarray:
    """``(..., beats, stop - start)``: that span from each beat for which it lies inside ``x``."""
    inside = beats[(beats + start >= 0) & (beats + stop < x.shape[-1])]
    return x[..., np.add.outer(inside, np.arange(start, stop))]
