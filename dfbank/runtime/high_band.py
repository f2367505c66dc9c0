"""Give a denoised signal back what it should keep of the band that its model never saw."""

from fractions import Fraction
from functools import partial

import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.nn.base import TINY_POWER, Denoiser
from dfbank.nn.batching import in_batches
from dfbank.rates import FS
from dfbank.transforms.framing import block_counts, for_each_row, mirror, padded_with
from dfbank.transforms.resample import ZERO_CROSSINGS, reach, resample
from dfbank.transforms.sliding import moving_average

# Powers are taken over this long either side, and their floor over so many such windows. Those
# begin a few windows away, beyond the worst of the ringing that a spike has in this band.
HALF_S = 0.005
FLOOR_WINDOWS = 15
SKIPPED_WINDOWS = 6
# The floor is a mean of this root of the powers, which a spike nearby hardly moves.
FLOOR_ROOT = 8
# Nothing is kept below this many times the floor.
STANDS_OUT = 8.0
# The band fades in while the model keeps this share of the slopes below it.
KEPT = (0.25, 0.5)
LOAD = 4


def is_full_band(model: Denoiser | None) -> bool:
    """Whether a model gets the band back: those with an uncertainty head learn to keep spikes.

    Finding a spike takes 0.4 s of look-ahead, which a model that states its own cannot spare.
    """
    return model is not None and model.has_uncertainty and model.ahead_s is None


def with_high_band(
    x: Tensor, clean: Tensor, ratio: Fraction, lengths: Tensor | None = None
) -> Tensor:
    """``clean``, plus what ``x`` has above 180 Hz where that belongs to the heart or a pacemaker.

    That is where the band stands far out of its own surroundings, and the model has kept the
    slopes below it. Both are ``(..., time)`` at a rate that ``ratio`` takes down to 360 Hz.
    """
    rows, kept = (each.reshape(-1, x.shape[-1]) for each in (x, clean))
    if lengths is not None:
        return _with_high_band(rows, kept, ratio, for_each_row(lengths, x)).reshape(x.shape)
    return in_batches(partial(_with_high_band, ratio=ratio), rows, LOAD, kept).reshape(x.shape)


def _with_high_band(
    x: Tensor, clean: Tensor, ratio: Fraction, lengths: Tensor | None = None
) -> Tensor:
    x, (up, down) = x - x[..., :1], ratio.as_integer_ratio()
    fewer = None if lengths is None else block_counts(lengths * up, down)
    low = resample(resample(x, ratio, lengths=lengths), 1 / ratio, lengths=fewer)[
        ..., : x.shape[-1]
    ]
    high, half = x - low, _half(ratio)
    with torch.no_grad():
        gain = _prominence(high, half, lengths) * _kept(low, clean, half, lengths)
    return clean + gain * high


def high_band_reach(ratio: Fraction) -> tuple[int, int]:
    """How many samples either side ``with_high_band`` looks at, of ``x`` and of ``clean``."""
    half = _half(ratio)
    windows = SKIPPED_WINDOWS + FLOOR_WINDOWS + 2
    return 2 * reach(ratio, ZERO_CROSSINGS) + 2 * half * windows, half + 1


def _half(ratio: Fraction) -> int:
    return round(HALF_S * FS / ratio)


def _prominence(high: Tensor, half: int, lengths: Tensor | None) -> Tensor:
    """A Wiener gain against the louder side, so that the edge of a burst does not stand out."""
    power = moving_average((high / _peak(high, lengths)).square(), half, half, lengths)
    span, skipped, length = 2 * half * FLOOR_WINDOWS, 2 * half * SKIPPED_WINDOWS, power.shape[-1]
    roots = mirror(power, span + skipped, span + skipped, lengths).pow(1 / FLOOR_ROOT)
    means = roots.unfold(-1, span + 1, 1)[..., :: 2 * half].mean(-1)
    floor = torch.maximum(means[..., :length], means[..., -length:]).pow(FLOOR_ROOT)
    return (1 - STANDS_OUT * floor / power.clamp(min=TINY_POWER**2)).relu()


def _kept(low: Tensor, clean: Tensor, half: int, lengths: Tensor | None) -> Tensor:
    given, kept = (F.pad(each.diff(), (1, 0)) for each in (low, clean))
    peak = _peak(given, lengths)
    given, kept = given / peak, kept / peak
    shared, power = (moving_average(given * each, half, half, lengths) for each in (kept, given))
    share = shared / power.clamp(min=TINY_POWER**2)
    return ((share - KEPT[0]) / (KEPT[1] - KEPT[0])).clamp(0, 1)


def _peak(x: Tensor, lengths: Tensor | None) -> Tensor:
    """What to divide by, so that squares neither overflow nor vanish in any unit."""
    peak = padded_with(0, x, lengths).abs().amax(-1, keepdim=True)
    return torch.where(peak > 0, peak, 1)
