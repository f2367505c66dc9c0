"""``NoiseFloorGuard`` for a model that cannot wait: the same rule, on subbands and on the past."""

import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.functional import GAUSSIAN_MEDIAN
from dfbank.nn.networks.noise_floor import QUIET, THRESHOLD, clear_of_floor, is_under
from dfbank.transforms.causal import Past, trailing_mean

# In hops: the floor is the higher of the medians over 4 s and over 1 s, so that it rises soon
# after noise does; and the ECG's RMS is taken over 5 s.
FLOOR_HOPS, RECENT_HOPS, RMS_HOPS = 45, 11, 56
# In frames: the running median that is taken for the baseline, and how long a gain is held.
BASELINE, HOLD = 21, 2
# A wave is looked for in the bands below 22 Hz, and given back in those below 45 Hz.
SLOW_BANDS, WAVE_BANDS = 2, 4
LEAST_POWER = 1e-30


def waves_in(removed: Tensor, ecg: Tensor, past: Past) -> Tensor:
    """What stands clear of the noise in a quiet recording, of what was removed from ``ecg``.

    All are ``(signals, hops, frames, bands)`` subbands.
    """
    frames, bands = removed.shape[2:]
    earlier = past.windows(removed[..., 0], BASELINE - 1).unfold(-1, BASELINE, 1)
    baseline = earlier.sort(-1).values[..., BASELINE // 2, None]
    waves = removed[..., :WAVE_BANDS] - F.pad(baseline, (0, WAVE_BANDS - 1))
    envelope = (waves[..., :SLOW_BANDS].square().sum(-1) / bands).clamp(min=LEAST_POWER).sqrt()
    known = past.windows(envelope, (FLOOR_HOPS - 1) * frames)
    floor = _median(known).maximum(_median(known[..., -RECENT_HOPS * frames :])) / GAUSSIAN_MEDIAN
    held = known[..., -frames - HOLD :].unfold(-1, HOLD + 1, 1).amax(-1)
    power = trailing_mean(ecg.square().mean((2, 3))[..., None], RMS_HOPS, past)
    acts = is_under(floor / power.clamp(min=LEAST_POWER).sqrt(), QUIET)
    gain = acts * clear_of_floor(held / floor, torch.ones_like(floor), THRESHOLD)
    return F.pad(gain[..., None] * waves, (0, bands - WAVE_BANDS))


def _median(x: Tensor) -> Tensor:
    """Over the last axis, without the zeros that stand for the time before the start."""
    middle = ((x > 0).sum(-1, keepdim=True) - 1) // 2
    return x.sort(-1, descending=True).values.gather(-1, middle)
