"""Run a method over many segments of signal: in batches, at its own rate, on its own device."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from dfbank.denoisers.base import Denoiser
from dfbank.errors import DfbankError
from dfbank.runtime.arrays import fill_gaps
from dfbank.runtime.chunks import Chunk, Joiner
from dfbank.runtime.devices import DeviceTransfer, batch_samples
from dfbank.transforms.precision import as_signal
from dfbank.transforms.resample import half_length, resample

Tag = TypeVar("Tag")


@dataclass(frozen=True)
class Segment:
    """``(..., time)`` samples, the ratio from their rate to the method's, and any acceleration."""

    samples: Tensor
    ratio: Fraction
    motion: dict[str, Any] = field(default_factory=dict)


def run(model: nn.Module, device: torch.device, segments: Iterable[Segment]) -> Iterator[Tensor]:
    """Each segment's result in turn, where the segment was.

    A batch is queued on the device before the last one's results are awaited, so reading,
    writing and both transfers overlap with its work.
    """
    transfer = DeviceTransfer(device)
    waiting = None
    for batch in _batches(segments, batch_samples(device)):
        sent = [replace(segment, samples=transfer.send(segment.samples)) for segment in batch]
        results = _within_memory(model, sent)
        ready, waiting = (
            waiting,
            transfer.fetch(results, [segment.samples.device for segment in batch]),
        )
        yield from ready() if ready else ()
    yield from waiting() if waiting else ()


def run_chunks(
    model: nn.Module, device: torch.device, work: Iterable[tuple[Tag, Joiner, Chunk, Segment]]
) -> Iterator[tuple[Tag, Chunk, Tensor]]:
    """``run`` for chunks of signals: each one's own span of the result, with the caller's tag."""
    due: deque[tuple[Tag, Joiner, Chunk]] = deque()

    def segments() -> Iterator[Segment]:
        for tag, join, chunk, segment in work:
            due.append((tag, join, chunk))
            yield segment

    for result in run(model, device, segments()):
        tag, join, chunk = due.popleft()
        yield tag, chunk, join(chunk, result)


def clean(model: nn.Module, segments: Sequence[Segment]) -> list[Tensor]:
    """Denoise segments that are on the model's device. What is not finite comes back as NaN."""
    # A method that can stream must not look further ahead on its way in and out.
    low_latency = getattr(model, "can_stream", False)
    lengths = [half_length(each.ratio, low_latency) for each in segments]
    signals = [
        resample(fill_gaps(as_signal(segment.samples), low_latency), segment.ratio, crossings)
        for segment, crossings in zip(segments, lengths, strict=True)
    ]
    if not isinstance(model, Denoiser):
        results = list(map(partial(_foreign, model), signals))
    elif any(segment.motion for segment in segments):
        results = [model(x, **segment.motion) for x, segment in zip(signals, segments, strict=True)]
    else:
        results = model.many(signals)
    return [
        _masked(resample(result, 1 / segment.ratio, crossings), segment.samples)
        for result, segment, crossings in zip(results, segments, lengths, strict=True)
    ]


def _masked(result: Tensor, samples: Tensor) -> Tensor:
    # Zero times what is not finite is NaN.
    return torch.add(result[..., : samples.shape[-1]], samples.detach(), alpha=0).to(samples.dtype)


def _foreign(model: nn.Module, signals: Tensor) -> Tensor:
    """A module of the caller's may need a batch axis, and its own precision."""
    rows = signals.reshape(-1, signals.shape[-1])
    return model(rows.to(next(model.parameters(), rows).dtype)).reshape(signals.shape)


def _batches(segments: Iterable[Segment], most: int) -> Iterator[list[Segment]]:
    batch: list[Segment] = []
    size = 0.0
    for segment in segments:
        batch.append(segment)
        size += segment.samples.numel() * float(segment.ratio)
        if size >= most / 2:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _within_memory(model: nn.Module, segments: list[Segment]) -> list[Tensor]:
    """Halve the batch for as long as the device runs out of memory."""
    try:
        return clean(model, segments)
    except torch.OutOfMemoryError:
        pass  # outside this block, the traceback has let go of its tensors
    if (half := len(segments) // 2) > 0:
        return _within_memory(model, segments[:half]) + _within_memory(model, segments[half:])
    samples = segments[0].samples
    rows = samples.reshape(-1, samples.shape[-1])
    if len(rows) == 1 or segments[0].motion:
        raise DfbankError(f"{samples.device} has too little memory for one signal: use the CPU")
    halves = (_within_memory(model, [replace(segments[0], samples=part)]) for part in rows.chunk(2))
    return [torch.cat([result for (result,) in halves]).reshape(samples.shape)]
