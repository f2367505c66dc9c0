"""Keep a trained layer from flattening a rhythm that has no narrow complexes."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, cast

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from dfbank.beats.marks import is_on_host
from dfbank.functional import standardise
from dfbank.nn.base import TINY_POWER, Denoiser
from dfbank.nn.papers.wrappers import Forward
from dfbank.rates import FS
from dfbank.transforms.framing import blocks
from dfbank.transforms.highpass import WANDER_HZ, highpass
from dfbank.transforms.sliding import moving_average, window_sums

# Slopes are taken over 39 ms, and judged every 32 samples over 2 s either side.
LAG, HOP, HALF = 14, 32, 22
FADE = 5
# Mean square over squared mean size: a sine has 1.2, Gaussian noise 1.6, and most ECGs over 3.
SMOOTH, PEAKED = 2.0, 2.4


def with_guard(forward: Forward) -> Forward:
    """Wrap a layer's ``forward`` so that its output is ``guarded`` while its ``guard`` is true."""

    @wraps(forward)
    def run(layer: Any, x: Tensor, *arguments: Any, **options: Any) -> Tensor:
        clean = forward(layer, x, *arguments, **options)
        if not layer.guard:
            return clean
        signals, offset, scale = standardise(x)
        offset = offset * layer.keeps_offset
        clean = (clean.reshape(signals.shape) - offset) / scale.where(scale > 0, 1)
        return torch.addcmul(offset, guarded(clean, signals), scale).reshape(x.shape)

    return cast(Forward, run)


def guarded(clean: Tensor, signals: Tensor) -> Tensor:
    """Fade from ``clean`` to the high-passed ``signals`` wherever ``clean`` has no steep QRS.

    A mask that has learned to remove motion removes fibrillation too, as the two look alike. Such
    an output is recognised without any training: its slopes have no sharp peaks, as a QRS has.
    """
    sums = window_sums(F.pad(clean.detach()[:, None], (LAG, LAG - 1), "replicate"), LAG)
    slopes = blocks(sums[..., LAG:] - sums[..., :-LAG], HOP)
    power, size = (moving_average(x.mean(-1), HALF, HALF) for x in (slopes.square(), slopes.abs()))
    share = ((power / size.square().clamp(min=TINY_POWER) - SMOOTH) / (PEAKED - SMOOTH)).clamp(0, 1)
    if is_on_host(share) and share.min() == 1:
        return clean
    share = F.interpolate(moving_average(share, FADE, FADE), scale_factor=HOP, mode="linear")
    return torch.lerp(highpass(signals, WANDER_HZ / FS), clean, share[:, 0, : clean.shape[-1]])


@contextmanager
def unguarded(model: nn.Module) -> Iterator[None]:
    """Switch the guards off for training: behind one, a layer would learn to erase fibrillation."""
    layers: list[Any] = [
        part
        for part in model.modules()
        if isinstance(part, Denoiser) and part.takes_float64 and vars(part).get("guard") is True
    ]
    try:
        for layer in layers:
            layer.guard = False
        yield
    finally:
        for layer in layers:
            layer.guard = True
