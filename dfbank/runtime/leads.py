"""A caller's signals, at their own rate and at the one that beats are found at."""

from collections.abc import Iterator
from fractions import Fraction

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from dfbank.denoisers.base import standardise
from dfbank.rates import FS, check_rate
from dfbank.runtime.arrays import as_tensor, fill_gaps
from dfbank.runtime.devices import Device, check_device
from dfbank.transforms.resample import at_own_rate, half_length, rate_ratio, resample


class Leads:
    """A caller's signals as ``rows`` at their own rate, and as finite ``signals`` at 360 Hz.

    ``low_latency`` makes those as a stream would, without looking far ahead.
    """

    def __init__(
        self, x: ArrayLike | Tensor, fs: float, device: Device, low_latency: bool = False
    ) -> None:
        self.fs, samples = check_rate(fs), as_tensor(x).detach()
        self.shape, self.rows = samples.shape[:-1], samples.reshape(-1, samples.shape[-1])
        self.ratio: Fraction = rate_ratio(self.fs, FS)
        target = samples.device if device is None else check_device(device)
        signals = standardise(fill_gaps(self.rows, low_latency))[0].float().to(target)
        self.signals = resample(signals, self.ratio, half_length(self.ratio, low_latency))

    def beats(self, marks: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
        """For each row, the marks that lie on finite samples: at its own rate, and at 360 Hz."""
        for row, marked in zip(self.rows, marks.to(self.rows.device), strict=True):
            peaks = marked.nonzero()[:, 0]
            beats = at_own_rate(peaks, self.ratio).clamp(max=len(row) - 1)
            is_known = row[beats].isfinite()
            yield beats[is_known], peaks[is_known]

    def positions(self) -> Tensor:
        """For each sample of a row, the one at 360 Hz that it falls in."""
        up, down = self.ratio.as_integer_ratio()
        return torch.arange(self.rows.shape[-1], device=self.rows.device) * up // down

    def at_own_rate(self, flags: Tensor) -> Tensor:
        return flags.to(self.rows.device)[..., self.positions()]
