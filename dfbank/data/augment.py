"""``AddNoise``: noise for any ECG model's training batches, on their own device."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from dfbank.data.draws import Range, as_range, check_probability
from dfbank.data.noise.presets import as_noise
from dfbank.data.noise.recorded import Recorded
from dfbank.data.noise.shaping import draw_unless_flat, unit
from dfbank.errors import DfbankError
from dfbank.functional import add_noise
from dfbank.rates import check_rate
from dfbank.transforms.precision import as_signal

TRACK_S = 30
# The store holds about this many samples, and at least so many tracks.
STORE_SAMPLES = 2**22
FEWEST_TRACKS = 32


class AddNoise(nn.Module):
    """Adds noise to ``(..., time)`` in training mode, and does nothing in eval mode.

    It draws some hours of noise once, and keeps them as a buffer that no checkpoint holds. Each
    call cuts excerpts from those with torch's random numbers, on the batch's device.

    Args:
        fs: the batches' sampling rate.
        snr_db: the range from which each signal's SNR is drawn evenly.
        p: the probability that an example, along the first axis, gets noise. Each of its leads
            then gets its own.
        noise: as for ``NoisyECG``. The default is synthetic, and needs no download.
        seed: decides the stored noise.

    >>> augment, batch = AddNoise(250, p=1), torch.randn(8, 12, 2500)
    >>> torch.equal(augment(batch), batch), torch.equal(augment.eval()(batch), batch)
    (False, True)
    """

    tracks: Tensor

    def __init__(
        self,
        fs: float,
        snr_db: Range | float = (0, 18),
        p: float = 0.5,
        *,
        noise: Any = None,
        seed: int = 0,
    ) -> None:
        super().__init__()
        self.fs, self.snr_db = check_rate(fs), as_range("snr_db", snr_db)
        self.p = check_probability("p", p)
        kind, rng = as_noise(noise, self.fs), np.random.default_rng(seed)
        length = round(TRACK_S * self.fs)
        if isinstance(kind, Recorded):
            longest = max((len(each) for record in kind.records for each in record), default=2)
            length = min(length, max(int(longest * self.fs / kind.fs * 0.999), 2))
        count = max(STORE_SAMPLES // round(TRACK_S * self.fs), FEWEST_TRACKS)
        tracks = np.array(
            [unit(draw_unless_flat(kind, length, self.fs, rng)) for _ in range(count)]
        )
        tracks += 1e-4 * rng.standard_normal(tracks.shape)  # so that no excerpt is flat
        self.register_buffer("tracks", torch.from_numpy(tracks).float(), persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        if not isinstance(x, Tensor):
            raise DfbankError(f"AddNoise takes a tensor (..., time), not a {type(x).__name__}")
        if not self.training:
            return x
        if self.tracks.device != x.device:
            self.tracks = self.tracks.to(x.device)
        signals, rows, length = as_signal(x), x.shape[:-1], x.shape[-1]
        count, size = self.tracks.shape

        def uniform(shape: tuple[int, ...]) -> Tensor:
            return torch.rand(shape, device=x.device)

        # Past a track's end, its excerpt goes back the way that it came.
        starts = (uniform((*rows, 1)) * max(size - length, 1)).long()
        places = (starts + torch.arange(length, device=x.device)) % (2 * size)
        places = torch.minimum(places, 2 * size - 1 - places)
        noise = self.tracks[torch.randint(count, (*rows, 1), device=x.device), places].to(signals)
        noise = (noise - noise.mean(-1, keepdim=True)) * (uniform((*rows, 1)) - 0.5).sign()
        level = self.snr_db[0] + (self.snr_db[1] - self.snr_db[0]) * uniform(rows)
        # Missing samples stay missing, and do not spoil the level of the others.
        known = signals.detach().nan_to_num(torch.nan, torch.nan, torch.nan)
        known = (known - known.nanmean(-1, keepdim=True)).nan_to_num()
        noisy = signals + (add_noise(known, noise, level) - known)
        is_chosen = uniform(rows[:1] + (1,) * max(len(rows), 1)) < self.p
        return torch.where(is_chosen, noisy, signals).to(
            x.dtype if x.is_floating_point() else noisy.dtype
        )

    def extra_repr(self) -> str:
        return f"fs={self.fs:g}, snr_db={self.snr_db}, p={self.p:g}"
