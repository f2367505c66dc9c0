"""Run a method over many pieces of signal: in batches, at its own rate, on its own device."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from dfbank.chunks import Chunk, Joiner
from dfbank.denoisers.base import Denoiser
from dfbank.devices import Courier, batch_samples
from dfbank.errors import DfbankError
from dfbank.signals import fill_gaps
from dfbank.transforms.precision import as_signal
from dfbank.transforms.resample import half_length, resample

Tag = TypeVar("Tag")


@dataclass(frozen=True)
class Piece:
    """``(..., time)`` samples, the ratio from their rate to the method's, and any acceleration."""

    samples: Tensor
    ratio: Fraction
    motion: dict[str, Any] = field(default_factory=dict)


def run(model: nn.Module, device: torch.device, pieces: Iterable[Piece]) -> Iterator[Tensor]:
    """Each piece's result in turn, where the piece was.

    A batch is queued on the device before the last one's results are awaited, so reading,
    writing and both transfers overlap with its work.
    """
    courier = Courier(device)
    waiting = None
    for batch in _batches(pieces, batch_samples(device)):
        sent = [replace(piece, samples=courier.send(piece.samples)) for piece in batch]
        results = _within_memory(model, sent)
        ready, waiting = waiting, courier.fetch(results, [piece.samples.device for piece in batch])
        yield from ready() if ready else ()
    yield from waiting() if waiting else ()


def run_chunks(
    model: nn.Module, device: torch.device, work: Iterable[tuple[Tag, Joiner, Chunk, Piece]]
) -> Iterator[tuple[Tag, Chunk, Tensor]]:
    """``run`` for chunks of signals: each one's own span of the result, with the caller's tag."""
    due: deque[tuple[Tag, Joiner, Chunk]] = deque()

    def pieces() -> Iterator[Piece]:
        for tag, join, chunk, piece in work:
            due.append((tag, join, chunk))
            yield piece

    for result in run(model, device, pieces()):
        tag, join, chunk = due.popleft()
        yield tag, chunk, join(chunk, result)


def clean(model: nn.Module, pieces: Sequence[Piece]) -> list[Tensor]:
    """Denoise pieces that are on the model's device. What is not finite comes back as NaN."""
    # A method that can stream must not look further ahead on its way in and out.
    is_brief = getattr(model, "can_stream", False)
    lengths = [half_length(each.ratio, is_brief) for each in pieces]
    signals = [
        resample(fill_gaps(as_signal(piece.samples), is_brief), piece.ratio, crossings)
        for piece, crossings in zip(pieces, lengths, strict=True)
    ]
    if not isinstance(model, Denoiser):
        results = list(map(partial(_foreign, model), signals))
    elif any(piece.motion for piece in pieces):
        results = [model(x, **piece.motion) for x, piece in zip(signals, pieces, strict=True)]
    else:
        results = model.many(signals)
    return [
        _masked(resample(result, 1 / piece.ratio, crossings), piece.samples)
        for result, piece, crossings in zip(results, pieces, lengths, strict=True)
    ]


def _masked(result: Tensor, samples: Tensor) -> Tensor:
    # Zero times what is not finite is NaN.
    return torch.add(result[..., : samples.shape[-1]], samples.detach(), alpha=0).to(samples.dtype)


def _foreign(model: nn.Module, signals: Tensor) -> Tensor:
    """A module of the caller's may need a batch axis, and its own precision."""
    rows = signals.reshape(-1, signals.shape[-1])
    return model(rows.to(next(model.parameters(), rows).dtype)).reshape(signals.shape)


def _batches(pieces: Iterable[Piece], most: int) -> Iterator[list[Piece]]:
    batch: list[Piece] = []
    size = 0.0
    for piece in pieces:
        batch.append(piece)
        size += piece.samples.numel() * float(piece.ratio)
        if size >= most / 2:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _within_memory(model: nn.Module, pieces: list[Piece]) -> list[Tensor]:
    """Halve the batch for as long as the device runs out of memory."""
    try:
        return clean(model, pieces)
    except torch.OutOfMemoryError:
        pass  # outside this block, the traceback has let go of its tensors
    if (half := len(pieces) // 2) > 0:
        return _within_memory(model, pieces[:half]) + _within_memory(model, pieces[half:])
    samples = pieces[0].samples
    rows = samples.reshape(-1, samples.shape[-1])
    if len(rows) == 1 or pieces[0].motion:
        raise DfbankError(f"{samples.device} has too little memory for one signal: use the CPU")
    halves = (_within_memory(model, [replace(pieces[0], samples=part)]) for part in rows.chunk(2))
    return [torch.cat([result for (result,) in halves]).reshape(samples.shape)]
