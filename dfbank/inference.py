"""``denoise``: any array at any rate in, the result at that rate out."""

import copy
import itertools
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from dfbank.catalogue import DEFAULT_METHOD
from dfbank.chunks import Chunk, Joiner, plan_chunks
from dfbank.denoisers.motion_wiener import MotionWiener
from dfbank.denoisers.registry import load
from dfbank.devices import Device, batch_samples, check_device
from dfbank.engine import Piece, clean, run_chunks
from dfbank.errors import DfbankError
from dfbank.rates import FS, check_rate
from dfbank.signals import as_acceleration, as_tensor, like
from dfbank.transforms.resample import rate_ratio

MethodLike = str | os.PathLike[str] | nn.Module


def denoise(
    x: ArrayLike | Tensor,
    fs: float,
    method: MethodLike = DEFAULT_METHOD,
    *,
    device: Device = None,
    acceleration: ArrayLike | Tensor | None = None,
    acceleration_fs: float | None = None,
) -> Any:
    """Take the noise out of ECGs. Each signal is treated on its own, in any unit.

    Args:
        x: an array or tensor ``(..., time)``. It is never changed.
        fs: its sampling rate, 50 Hz to 10 kHz. Methods work at 360 Hz, so anything above
            180 Hz is removed.
        method: a name from ``dfbank.methods()``, a checkpoint's path, or a module.
        device: where to compute. By default, where the module is, or else where ``x`` is.
        acceleration: for ``motion-wiener``, ``(3, time)`` in g over the same span.
        acceleration_fs: its rate, if that is not ``fs``.

    Returns:
        The same kind, shape, rate and device as ``x``, as floats, with NaN where ``x`` is not
        finite. It carries gradients only if ``x`` requires them.

    >>> import numpy as np
    >>> denoise(np.zeros((2, 5000), np.int16), 500, "wavelet-wiener").shape
    (2, 5000)
    """
    rate, samples = check_rate(fs), as_tensor(x)
    model, target = place(method, device, samples)
    ratio = rate_ratio(rate, getattr(model, "fs", FS))
    motion = as_acceleration(acceleration, acceleration_fs, rate, ratio)
    if motion:
        check_uses_acceleration(model)
    return like(x, _denoise(model, target, [Piece(samples, ratio, motion)])[0])


def denoise_many(
    signals: Iterable[ArrayLike | Tensor],
    fs: float | Sequence[float],
    method: MethodLike = DEFAULT_METHOD,
    *,
    device: Device = None,
) -> list[Any]:
    """What ``denoise`` gives for each of many records, computed in shared batches.

    They may differ in length, in leads and, with one ``fs`` each, in rate.

    >>> [len(clean) for clean in denoise_many([[0.0] * 900, [1.0] * 70], [360, 128], "wavelet")]
    [900, 70]
    """
    given = list(signals)
    rates = list(fs) if isinstance(fs, Iterable) and not isinstance(fs, str) else [fs] * len(given)
    if len(rates) != len(given):
        raise DfbankError(f"got {len(rates)} rates for {len(given)} records: give one, or one each")
    if not (samples := [as_tensor(x) for x in given]):
        return []
    model, target = place(method, device, samples[0])
    ratios = [rate_ratio(check_rate(rate), getattr(model, "fs", FS)) for rate in rates]
    results = _denoise(model, target, list(map(Piece, samples, ratios)))
    return list(map(like, given, results))


def _denoise(model: nn.Module, target: torch.device, wholes: list[Piece]) -> list[Tensor]:
    """In chunks, so that little more than the input and the result is ever in memory."""
    if torch.is_grad_enabled() and any(whole.samples.requires_grad for whole in wholes):
        results = clean(model, [replace(each, samples=each.samples.to(target)) for each in wholes])
        return [result.to(each.samples) for result, each in zip(results, wholes, strict=True)]
    outputs = [each.samples.new_empty(each.samples.shape) for each in wholes]

    def work() -> Iterator[tuple[Tensor, Joiner, Chunk, Piece]]:
        for whole, output in zip(wholes, outputs, strict=True):
            length = output.shape[-1]
            chunks = plan_chunks(length, whole.ratio)
            rows = math.ceil(batch_samples(target) / (chunks[0].stop * max(float(whole.ratio), 1)))
            # Acceleration may have the signals' own leading axes, so those stay together.
            groups = [
                [each] if whole.motion else each.reshape(-1, length).split(rows)
                for each in (whole.samples, output)
            ]
            for source, result in zip(*groups, strict=True):
                join = Joiner()
                for chunk in chunks:
                    motion = _motion_in(chunk, whole, length)
                    piece = Piece(source[..., chunk.start : chunk.stop], whole.ratio, motion)
                    yield result, join, chunk, piece

    with torch.no_grad():
        for output, chunk, span in run_chunks(model, target, work()):
            output[..., chunk.first : chunk.last] = span
    return outputs


def _motion_in(chunk: Chunk, whole: Piece, length: int) -> dict[str, Any]:
    if not whole.motion:
        return {}
    pace = whole.motion["acceleration_fs"] * whole.ratio / FS
    stop = round(chunk.stop * pace) if chunk.stop < length else None
    span = whole.motion["acceleration"][..., round(chunk.start * pace) : stop]
    return whole.motion | {"acceleration": span}


def check_uses_acceleration(model: nn.Module) -> None:
    if not isinstance(model, MotionWiener):
        raise DfbankError("only motion-wiener uses acceleration: choose it, or leave that out")


def place(method: MethodLike, device: Device, samples: Tensor) -> tuple[nn.Module, torch.device]:
    """The module, on the device to compute on, and that device."""
    model = method if isinstance(method, nn.Module) else load(method).to(samples.device)
    home = next(itertools.chain(model.parameters(), model.buffers()), samples).device
    target = home if device is None else check_device(device)
    # A copy, so that the caller's module stays where it is.
    return (model if target == home else copy.deepcopy(model).to(target)), target
