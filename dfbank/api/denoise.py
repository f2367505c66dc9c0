"""``denoise``: any array at any rate in, the result at that rate out."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from dfbank.catalogue import DEFAULT_METHOD
from dfbank.errors import DfbankError
from dfbank.rates import FS, check_rate
from dfbank.runtime.arrays import as_acceleration, as_tensor, as_type_of
from dfbank.runtime.chunks import Chunk, Joiner, plan_chunks
from dfbank.runtime.devices import Device, batch_samples
from dfbank.runtime.engine import Segment, clean, run_chunks
from dfbank.runtime.models import MethodLike, check_uses_acceleration, place
from dfbank.transforms.resample import rate_ratio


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
    return as_type_of(x, _denoise(model, target, [Segment(samples, ratio, motion)])[0])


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
    results = _denoise(model, target, list(map(Segment, samples, ratios)))
    return list(map(as_type_of, given, results))


def _denoise(model: nn.Module, target: torch.device, wholes: list[Segment]) -> list[Tensor]:
    """In chunks, so that little more than the input and the result is ever in memory."""
    if torch.is_grad_enabled() and any(whole.samples.requires_grad for whole in wholes):
        results = clean(model, [replace(each, samples=each.samples.to(target)) for each in wholes])
        return [result.to(each.samples) for result, each in zip(results, wholes, strict=True)]
    outputs = [each.samples.new_empty(each.samples.shape) for each in wholes]

    def work() -> Iterator[tuple[Tensor, Joiner, Chunk, Segment]]:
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
                    segment = Segment(source[..., chunk.start : chunk.stop], whole.ratio, motion)
                    yield result, join, chunk, segment

    with torch.no_grad():
        for output, chunk, span in run_chunks(model, target, work()):
            output[..., chunk.first : chunk.last] = span
    return outputs


def _motion_in(chunk: Chunk, whole: Segment, length: int) -> dict[str, Any]:
    if not whole.motion:
        return {}
    pace = whole.motion["acceleration_fs"] * whole.ratio / FS
    stop = round(chunk.stop * pace) if chunk.stop < length else None
    span = whole.motion["acceleration"][..., round(chunk.start * pace) : stop]
    return whole.motion | {"acceleration": span}
