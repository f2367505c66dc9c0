"""What the two published networks share."""

import torch
from torch import Tensor, nn

from dfbank.nn.baselines.base import Baseline, in_windows
from dfbank.transforms.highpass import WANDER_HZ
from dfbank.transforms.precision import as_signal


class PublishedNetwork(Baseline):
    """Runs ``layers`` on windows of ten seconds, high-passed and at unit power.

    The papers feed single beats or short strips in mV. With ``raw``, so does this.
    """

    layers: nn.Module

    def __init__(self, raw: bool, **settings: float) -> None:
        super().__init__(None if raw else WANDER_HZ)
        self.settings, self.raw = {"raw": raw, **settings}, raw
        self.keeps_offset = None if raw else False

    def forward(self, x: Tensor) -> Tensor:
        if self.raw:
            return self._network(as_signal(x).reshape(-1, x.shape[-1])).reshape(x.shape)
        return super().forward(x)

    def _filter(self, signals: Tensor) -> Tensor:
        return in_windows(self._network, signals, load=128)

    def _network(self, windows: Tensor) -> Tensor:
        # As images of one row with their channels last, convolutions run fastest on a CPU.
        # Not by ``parameters``, of which a replica in ``DataParallel`` has none.
        first = next(each for each in self.layers.modules() if isinstance(each, nn.Conv2d))
        images = windows[:, None, None].to(first.weight.dtype)
        result = self.layers(images.contiguous(memory_format=torch.channels_last))
        return result[:, 0, 0, : windows.shape[-1]].to(windows.dtype)
