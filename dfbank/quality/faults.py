"""Find where a signal is flat or clipped, from its own samples."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.quality.plateaus import CLIPPED_S, FLAT_S, Plateaus
from dfbank.quality.spans import merge_spans

LONE_CLIP_S = 0.05


class Faults:
    """Finds the runs of equal samples in one signal, which comes a block at a time.

    >>> faults = Faults(fs=10)
    >>> for block in ([1, 9, 9, 9, 0, 2, 2], [2, 2, 2, 1]):
    ...     faults.add(torch.tensor(block).float())
    >>> faults.flat().tolist(), faults.clipped().tolist()
    ([[5, 10]], [[1, 4]])
    """

    def __init__(self, fs: float) -> None:
        self.fs = fs
        self._seen = self._open_start = 0
        self._open_value: Tensor | None = None
        self._low, self._high = math.inf, -math.inf
        self._plateaus = Plateaus(fs)
        # Spans and values of the closed runs that are flat, or dwell at an extreme so far.
        self._runs: list[tuple[Tensor, Tensor]] = []

    def add(self, block: Tensor) -> None:
        """Take the next ``(time,)`` samples."""
        self._low = min(self._low, block.nan_to_num(math.inf, math.inf, math.inf).min().item())
        self._high = max(self._high, block.nan_to_num(-math.inf, -math.inf, -math.inf).max().item())
        self._plateaus.add(block, self._low, self._high)
        previous = block[:1] if self._open_value is None else self._open_value
        joined = torch.cat([previous, block])
        (changes,) = (joined[1:] != joined[:-1]).nonzero(as_tuple=True)
        edges = F.pad(changes + self._seen, (1, 0), value=self._open_start)
        self._runs.append(self._notable(torch.stack([edges[:-1], edges[1:]], 1), joined[changes]))
        self._open_start, self._open_value = int(edges[-1]), block[-1:].clone()
        self._seen += len(block)

    def flat(self) -> Tensor:
        """The ``(spans, 2)`` that stay exactly equal for half a second."""
        runs, _ = self._all_runs()
        return merge_spans(runs[runs[:, 1] - runs[:, 0] >= FLAT_S * self.fs])

    def clipped(self) -> Tensor:
        """The ``(spans, 2)`` that dwell at the highest or lowest value, and are not flat.

        One brief dwell may be a peak between two quantisation steps, so it takes two or a long one.
        A converter's limit may also jitter by a few counts, as ``Plateaus`` allows for.
        """
        runs, values = self._all_runs()
        found = [runs[:0], self._plateaus.near(self._low, self._high)]
        for extreme in (self._low, self._high):
            dwells = runs[values == extreme]
            lengths = dwells[:, 1] - dwells[:, 0]
            if len(dwells) > 1 or (lengths >= LONE_CLIP_S * self.fs).any():
                found.append(dwells[lengths < FLAT_S * self.fs])
        return merge_spans(torch.cat(found))

    def _all_runs(self) -> tuple[Tensor, Tensor]:
        assert self._open_value is not None
        last = torch.tensor([[self._open_start, self._seen]], device=self._open_value.device)
        runs, values = zip(*self._runs, self._notable(last, self._open_value), strict=True)
        return torch.cat(runs), torch.cat(values)

    def _notable(self, runs: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
        lengths = runs[:, 1] - runs[:, 0]
        is_extreme = (values == self._low) | (values == self._high)
        is_dwell = is_extreme & (lengths >= max(3, CLIPPED_S * self.fs))
        is_kept = values.isfinite() & (is_dwell | (lengths >= FLAT_S * self.fs))
        return runs[is_kept], values[is_kept]
