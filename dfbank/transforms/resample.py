"""Polyphase resampling on the signal's own device."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import Any, TypeVar

import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.rates import FS
from dfbank.transforms.framing import mirror
from dfbank.transforms.precision import as_signal, convolves_exactly, exact_matmul, without_autocast

ZERO_CROSSINGS = 32
# How far a stream's resampler looks ahead: by default, and where every moment counts.
STREAMING_S, PROMPT_S = 0.16, 0.021
KAISER_BETA, FEWEST_FOR_BETA = 10.0, 8
RATE_TOLERANCE = 5e-4
SAMPLES_PER_PRODUCT, SAMPLES_PER_DEVICE_PRODUCT = 2**22, 2**26
# Setting a convolution up for a new shape takes longer than multiplying fewer samples.
FEWEST_TO_CONVOLVE = 2**18

Index = TypeVar("Index", int, Tensor)


def rate_ratio(fs: float, target: float) -> Fraction:
    """A simple fraction within 0.05% of ``target / fs``; exact for the usual rates.

    No layer can tell such a difference, and the way back takes the reciprocal, so no sample
    drifts. An exact ratio for a rate such as 511.422 Hz would need a filter of millions of taps.

    >>> rate_ratio(500, 360), rate_ratio(511.422, 360)
    (Fraction(18, 25), Fraction(88, 125))
    """
    exact = Fraction(target / fs)
    limit = 128
    while abs((ratio := exact.limit_denominator(limit)) / exact - 1) > RATE_TOLERANCE:
        limit *= 2
    return ratio


def half_length(ratio: Fraction, ahead_s: float | None, fs: float = FS) -> int:
    """The filter's zero crossings each side, if it may look about ``ahead_s`` ahead.

    ``ratio`` takes a signal to ``fs``. With None, it may look as far as it likes.
    """
    if ahead_s is None:
        return ZERO_CROSSINGS
    return min(max(round(ahead_s * fs / max(float(ratio), 1)), 2), ZERO_CROSSINGS)


def reach(ratio: Fraction, crossings: int) -> int:
    """How many input samples either side an output sample depends on."""
    return 0 if ratio == 1 else crossings * max(ratio.as_integer_ratio()) // ratio.numerator + 1


def at_own_rate(indices: Index, ratio: Fraction) -> Index:
    """The nearest samples of the original to those of a signal resampled by ``ratio``."""
    return (indices * ratio.denominator + ratio.numerator // 2) // ratio.numerator


def resample(
    x: Tensor, ratio: Fraction, crossings: int = ZERO_CROSSINGS, lengths: Tensor | None = None
) -> Tensor:
    """Resample ``(..., time)`` to ``ceil(time * ratio)`` samples, the first at the same instant.

    This is ``scipy.signal.resample_poly`` with a longer filter and mirrored ends.
    """
    x = as_signal(x)
    if ratio == 1:
        return x
    up, down = ratio.as_integer_ratio()
    margin = reach(ratio, crossings)
    is_traced = torch.compiler.is_compiling() or type(x) is not Tensor
    matrix = (_phases if is_traced else _kept_phases)(up, down, crossings, x.dtype, x.device)
    length = math.ceil(x.shape[-1] * ratio)
    if lengths is None and x.numel() >= FEWEST_TO_CONVOLVE and convolves_exactly(x):
        return _convolved(x, matrix, margin, math.ceil(length / up)).flatten(-2)[..., :length]
    return _multiplied(x, matrix, margin, math.ceil(length / up), lengths).flatten(-2)[..., :length]


def _multiplied(
    x: Tensor, matrix: Tensor, margin: int, blocks: int, lengths: Tensor | None
) -> Tensor:
    """``(..., blocks, up)``: each frame of the mirrored signal times the matrix."""
    down = len(matrix) - 2 * margin
    extended = mirror(x, margin, blocks * down + margin - x.shape[-1], lengths)
    frames = extended.unfold(-1, len(matrix), down)
    # The frames overlap, so multiplying copies them: take a bounded number at a time.
    most = SAMPLES_PER_PRODUCT if x.is_cpu else SAMPLES_PER_DEVICE_PRODUCT
    is_small, parts = frames.numel() <= most, []
    for part in [frames] if is_small else frames.split(max(most * blocks // frames.numel(), 1), -2):
        # Going by one of its samples spares a frame's offset all rounding: flat stays flat.
        offset = part[..., margin, None]
        parts.append(exact_matmul((part - offset).contiguous(), matrix) + offset)
    return torch.cat(parts, -2) if len(parts) > 1 else parts[0]


def _convolved(x: Tensor, matrix: Tensor, margin: int, blocks: int) -> Tensor:
    """The same in half the time, as no frame is copied.

    The steps between samples go through the taps' running sums, so flat stays flat here too.
    """
    down = len(matrix) - 2 * margin
    sums = torch.cat([-matrix[:margin].cumsum(0), matrix[margin + 1 :].flip(0).cumsum(0).flip(0)])
    kernel = F.pad(sums, (0, 0, 0, -len(sums) % down)).unflatten(0, (-1, down))
    size = (blocks + len(kernel) - 1) * down + 1
    weight = kernel.permute(2, 1, 0)[:, :, None].contiguous(memory_format=torch.channels_last)
    rows, length = x.reshape(-1, x.shape[-1]), x.shape[-1]
    if rows.requires_grad or max(margin, size - margin - length) >= length:
        steps = mirror(rows, margin, size - margin - length).diff()
    else:  # the same without a copy of the signal
        steps, after = rows.new_zeros(len(rows), size - 1), size - margin - length - 1
        inner = torch.sub(rows[:, 1:], rows[:, :-1], out=steps[:, margin : margin + length - 1])
        steps[:, : margin - 1] = -inner[:, : margin - 1].flip(-1)
        steps[:, size - 1 - after :] = -inner[:, length - 1 - after :].flip(-1)
    with without_autocast(x):
        changes = F.conv2d(steps.unflatten(-1, (1, -1, down)).permute(0, 3, 1, 2), weight)[
            :, :, 0
        ].mT
    return changes.add_(rows[:, ::down, None]).view(*x.shape[:-1], blocks, -1)


@lru_cache(maxsize=16)
def _kept_phases(*key: Any) -> Tensor:
    with torch.inference_mode(False):  # or no later call could keep it for a gradient
        return _phases(*key)


def _phases(up: int, down: int, crossings: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """The matrix that turns ``down`` samples and a margin either side into ``up`` samples."""
    margin = crossings * max(up, down) // up + 1
    inputs = torch.arange(-margin, down + margin, device=device)[:, None]
    lags = (torch.arange(up, device=device) * down - inputs * up).to(dtype) / max(up, down)
    inside = 1 - (lags / crossings).square()
    # A short filter gets a flatter window, or it would have no passband left.
    beta = KAISER_BETA if crossings >= FEWEST_FOR_BETA else crossings + 1
    taps = torch.where(inside >= 0, lags.sinc() * torch.i0(beta * inside.relu().sqrt()), 0)
    return taps / taps.sum(0)  # phases that differed in gain would turn an offset into a ripple
