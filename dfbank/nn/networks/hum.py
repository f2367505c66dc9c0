"""The enhancer's stage for mains hum."""

import numpy as np
import torch
from torch import Tensor

from dfbank.beats.marks import is_on_host
from dfbank.nn.architectures import built_in
from dfbank.nn.base import TINY_POWER
from dfbank.nn.networks.settings import HUM
from dfbank.nn.networks.stage import Stage
from dfbank.rates import FS
from dfbank.transforms.precision import exact_matmul

LONGEST = 4140  # samples in a window
MAINS_HZ = (50, 60)
SPACING_HZ = 0.05
STEPS = 20  # either side of each
HARMONICS = 3
RIDGE = 1e-4
# It fades in over these ranges of a line's power: against the mean of all that were searched,
# and against the window's. A steady heart's own harmonics stay below them.
PROMINENCE = (8.0, 14.0)
SHARE = (1e-3, 4e-3)


@built_in(HUM)
class HumCanceller(Stage):
    """Subtracts a steady tone within 1 Hz of 50 or 60 Hz, and its harmonics, if there is one.

    It acts before the network, so that strong hum cannot sway what the network keeps.
    """

    takes_lengths = True
    hertz: Tensor
    waves: Tensor

    def __init__(self) -> None:
        super().__init__()
        hertz = np.add.outer(MAINS_HZ, SPACING_HZ * np.arange(-STEPS, STEPS + 1)).ravel()
        angles = 2 * np.pi / FS * np.outer(np.arange(LONGEST), hertz)
        waves = np.hstack([np.cos(angles), np.sin(angles)])
        for name, value in (("hertz", hertz), ("waves", waves)):
            self.register_buffer(name, torch.from_numpy(value).float(), persistent=False)

    def prepare(self, x: Tensor) -> Tensor:
        time = torch.arange(x.shape[-1], dtype=x.dtype, device=x.device)
        taper = torch.sin(torch.pi * (time + 0.5) / (time[-1] + 1)).square()
        taper = 2 * taper / taper.sum()  # so that a tone's projection is its amplitude
        hertz, gain = self._find(x.detach(), x.detach() * taper)
        if is_on_host(x) and not gain.any():
            return x
        orders = torch.arange(1, HARMONICS + 1, dtype=x.dtype, device=x.device)[:, None]
        angles = 2 * torch.pi / FS * hertz[..., None] * orders * time
        cos, sin = angles.cos(), angles.sin()
        # Least squares: near 180 Hz, a tone's cosine and sine are no longer orthogonal.
        cc, cs, ss, cx, sx = (
            (a * b * taper).sum(-1, keepdim=True)
            for a, b in ((cos, cos), (cos, sin), (sin, sin), (cos, x[:, None]), (sin, x[:, None]))
        )
        cc, ss = cc + RIDGE, ss + RIDGE
        hum = ((ss * cx - cs * sx) * cos + (cc * sx - cs * cx) * sin) / (cc * ss - cs * cs)
        return x - gain * hum.sum(1)

    def _find(self, x: Tensor, tapered: Tensor) -> tuple[Tensor, Tensor]:
        """The strongest line's frequency, and how much of it to take out, as ``(windows, 1)``."""
        parts = exact_matmul(tapered, self.waves[: x.shape[-1]].to(x))
        power = parts.square().unflatten(-1, (2, -1)).sum(1).clamp(min=TINY_POWER) / 2
        index = power[:, 1:-1].argmax(-1, keepdim=True) + 1
        low, peak, high = (power.gather(-1, index + step) for step in (-1, 0, 1))
        # The top of a parabola through the three logarithms.
        bend = (2 * peak.log() - low.log() - high.log()).clamp(min=1e-3)
        offset = ((high.log() - low.log()) / (2 * bend)).clamp(-1, 1)
        total = x.square().mean(-1, keepdim=True).clamp(min=TINY_POWER**0.5)
        gain = _ramp(peak / power.mean(-1, keepdim=True), PROMINENCE) * _ramp(peak / total, SHARE)
        return self.hertz.to(x)[index] + SPACING_HZ * offset, gain


def _ramp(x: Tensor, span: tuple[float, float]) -> Tensor:
    return ((x - span[0]) / (span[1] - span[0])).clamp(0, 1)
