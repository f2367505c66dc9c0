"""``denoise``: remove the noise from an array at any sampling rate."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, cast

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from dfbank.catalogue import DEFAULT_METHOD
from dfbank.errors import DfbankError
from dfbank.runtime import engine, operations
from dfbank.runtime.acceleration import as_acceleration
from dfbank.runtime.devices import Device, Precision
from dfbank.runtime.functions import Function, apply_function, is_function
from dfbank.runtime.layouts import with_time_last
from dfbank.runtime.models import MethodLike, check_joint, check_uses_acceleration, place
from dfbank.runtime.sources import Signals, Source, batched


def denoise(
    x: Signals,
    fs: float,
    method: MethodLike | Function = DEFAULT_METHOD,
    *,
    joint: bool = False,
    device: Device = None,
    acceleration: ArrayLike | Tensor | None = None,
    acceleration_fs: float | None = None,
    precision: Precision = "float32",
    axis: int | None = None,
) -> Any:
    """Take the noise out of ECGs, in any unit.

    Args:
        x: an array or tensor ``(..., time)``, a pandas Series or DataFrame, or a channel's
            ``data``. It is never changed.
        fs: its sampling rate, 50 Hz to 10 kHz. Methods work at 360 Hz. Of what lies above
            180 Hz, the enhancers keep only sharp QRS complexes and pacemaker spikes.
        method: a name from ``dfbank.methods()``, a checkpoint's path, a module, or a function.
            A module runs in eval mode, at its ``.fs`` or else at 360 Hz. A function is called as
            ``function(x, fs)``, on a finite array with time last.
        joint: take ``x`` as ``(..., leads, time)``, the leads of one heart in any order, and
            denoise each with the help of the others. Otherwise each signal is treated on its own.
        device: where to compute. By default, where the module is, or else where ``x`` is.
        acceleration: for ``motion-wiener``, ``(3, time)`` in g over the same span.
        acceleration_fs: its rate, if that is not ``fs``.
        precision: ``float32``, or ``bfloat16`` for the layers of a network.
        axis: the time axis. By default it is the last, or the index of a DataFrame that has up
            to 16 columns.

    Returns:
        The same kind, shape, rate and device as ``x``, as floats, with NaN where ``x`` is not
        finite. It carries gradients only if ``x`` requires them.

    >>> import numpy as np
    >>> denoise(np.zeros((2, 5000), np.int16), 500, "wavelet-wiener").shape
    (2, 5000)
    """
    source, restore = with_time_last(x, fs, axis)
    if is_function(method):
        if acceleration is not None:
            check_uses_acceleration(None)
        return restore(_by_function(method, source, joint))
    model, target = place(cast(MethodLike, method), device, source.device)
    if acceleration is not None:
        check_uses_acceleration(model)
    motion = as_acceleration(acceleration, acceleration_fs, source)
    (clean,) = _denoise(operations.denoising(model, target, precision, joint), [source], motion)
    return restore(clean)


def denoise_many(
    signals: Iterable[Signals],
    fs: float | Sequence[float],
    method: MethodLike | Function = DEFAULT_METHOD,
    *,
    joint: bool = False,
    device: Device = None,
    precision: Precision = "float32",
    axis: int | None = None,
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
    if not given:
        return []
    sources, restorers = zip(*map(partial(with_time_last, axis=axis), given, rates), strict=True)
    if is_function(method):
        results = [_by_function(method, source, joint) for source in sources]
    else:
        model, target = place(cast(MethodLike, method), device, sources[0].device)
        results = _in_batches(operations.denoising(model, target, precision, joint), sources)
    return [restore(result) for restore, result in zip(restorers, results, strict=True)]


def _by_function(function: Function, source: Source, joint: bool) -> Tensor:
    if joint:
        check_joint(None)
    return apply_function(function, source)


def _in_batches(operation: engine.Operation, sources: Sequence[Source]) -> list[Tensor]:
    """Records of one shape, rate and type are stacked, so that each step runs once for them all."""
    groups = defaultdict(list)
    for source in sources:
        groups[source.shape, source.fs, source.dtype, source.device].append(source)
    wholes = _denoise(operation, list(map(batched, groups.values())))
    results: dict[Source, Tensor] = {}
    for group, whole in zip(groups.values(), wholes, strict=True):
        results |= dict(zip(group, whole.reshape(-1, *group[0].shape), strict=True))
    return [results[source] for source in sources]


def _denoise(
    operation: engine.Operation, sources: Sequence[Source], acceleration: Source | None = None
) -> list[Tensor]:
    """Each source's clean signal. Little more than the input and the result is ever in memory."""
    outputs = {
        source: torch.empty(source.rows, source.length, dtype=source.dtype, device=source.device)
        for source in sources
    }
    segments = (engine.cut(operation, source, acceleration) for source in sources)
    for result in engine.run(operation, itertools.chain.from_iterable(segments)):
        track, chunk = result.track, result.chunk
        outputs[track.source][track.rows, chunk.first : chunk.last] = result.clean
    return [outputs[source].reshape(source.shape) for source in sources]
