"""The chosen beats of a long signal, combined without holding them all in memory."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.beats import composites
from dfbank.beats.selection import Cutter, levelled_epochs
from dfbank.io.lazy import BLOCK, Spool
from dfbank.runtime.sources import Source
from dfbank.transforms.precision import as_signal

# The most samples of epochs that are in memory at once.
SAMPLES_AT_ONCE = 2**21

Combine = Callable[[Tensor], Tensor]


def source_cutter(source: Source, row: int) -> Cutter:
    """Cuts epochs from one row of a source, reading no more than a block at a time."""

    def cut_near(beats: Tensor, before: int, after: int) -> Tensor:
        start, stop = (int(beats.min()) - before, int(beats.max()) + after)
        first, last = max(start, 0), min(stop, source.length)
        span = as_signal(source.read(slice(row, row + 1), first, last)[0])
        span = F.pad(span, (first - start, stop - last), value=torch.nan)
        return span[(beats - before - start)[:, None] + torch.arange(before + after).to(beats)]

    def cut(beats: Tensor, before: int, after: int) -> Tensor:
        if not len(beats):
            return torch.empty(0, before + after, device=source.device)
        counts = (beats // BLOCK).unique_consecutive(return_counts=True)[1]
        return torch.cat([cut_near(near, before, after) for near in beats.split(counts.tolist())])

    return cut


class Ensemble:
    """``(beats, time)`` epochs, each less its PQ level, that are cut when they are needed."""

    def __init__(self, cut: Cutter, fs: float, beats: Tensor, before: int, after: int) -> None:
        self.cut, self.fs, self.beats, self.before, self.after = cut, fs, beats, before, after
        self.width = before + after
        self.block = max(SAMPLES_AT_ONCE // self.width, 1)

    def __len__(self) -> int:
        return len(self.beats)

    def __getitem__(self, index: slice | Tensor) -> Tensor:
        return levelled_epochs(self.cut, self.fs, self.beats[index], self.before, self.after)

    def blocks(self, overlap: int = 0) -> Iterator[Tensor]:
        """All the epochs in order. Each block repeats the last ``overlap`` of the one before."""
        for first in range(0, len(self) - overlap, self.block):
            yield self[first : first + self.block + overlap]

    def composite(self, method: str, combine: Combine, settings: dict[str, Any]) -> Tensor:
        """What ``combine``, the composite ``method`` with these settings, gives for all of them."""
        few = self[:3]
        # The ideal filter is for simulations, and gradients need every epoch kept anyway.
        if len(self) <= max(self.block, 3) or method == "tf-wiener-ideal" or few.requires_grad:
            return combine(self[:])
        combine(few)  # refuses bad settings
        if method in ("mean", "filterbank"):  # linear in the epochs
            return combine(self._mean(torch.arange(len(self)))[None].to(few.dtype))
        if method == "hybrid":
            chosen = {name: settings[name] for name in ("grouping", "seed") if name in settings}
            means = list(map(self._mean, composites.thirds(len(self), **chosen)))
            return combine(torch.stack(means).to(few.dtype))
        if method == "incremental":
            step = settings.get("step") or float(composites.default_step(few))
            return self._fold(lambda epochs: composites.incremental(epochs, step or None))
        if method == "incremental-percentage":
            return self._fold(combine)
        if method.startswith("tf-wiener"):
            return combine(self._stand_ins().to(few))
        return self._by_instant(combine, few)

    def _mean(self, indices: Tensor) -> Tensor:
        parts = indices.sort().values.split(self.block)
        sums = torch.stack([self[part].sum(0) for part in parts])
        return sums.sum(0) / len(indices)

    def _fold(self, combine: Combine) -> Tensor:
        """For a recursive composite: that of the earlier epochs stands for them."""
        blocks = self.blocks()
        composite = combine(next(blocks))
        for block in blocks:
            composite = combine(torch.cat([composite[None], block]))
        return composite

    def _stand_ins(self) -> Tensor:
        """Fewer epochs with the same mean, and the same covariance of that mean.

        Those two are all that a Wiener weight takes from an ensemble.
        """
        mean = self._mean(torch.arange(len(self))).cpu().double()
        scatter = mean.new_zeros(self.width, self.width)
        for block in self.blocks():
            deviations = block.cpu().double() - mean
            scatter.addmm_(deviations.T, deviations)
        variances, axes = torch.linalg.eigh(scatter / (len(self) * (len(self) - 1)))
        count = 2 * self.width
        offsets = (axes * (variances.clamp(min=0) * count * (count - 1) / 2).sqrt()).T
        return torch.cat([mean + offsets, mean - offsets])

    def _by_instant(self, combine: Combine, like: Tensor) -> Tensor:
        """For order statistics: epochs wait on disk, and are read a few instants at a time."""
        spool, blocks = Spool(np.float64), []
        for block in self.blocks():
            blocks.append((len(spool), len(block)))
            spool.append(block.T.flatten().cpu().numpy())
        step, parts = math.ceil(SAMPLES_AT_ONCE / len(self)), []
        for first in range(0, self.width, step):
            last = min(first + step, self.width)
            slabs = [spool[at + first * n : at + last * n].reshape(-1, n) for at, n in blocks]
            parts.append(combine(torch.from_numpy(np.hstack(slabs)).T.to(like)))
        return torch.cat(parts)
