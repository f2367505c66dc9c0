"""The engine: run an operation over signals in chunks, at the model's rate and on its device.

``cut`` makes a source's segments, and ``run`` batches any segments and gives their results.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from dfbank.errors import DfbankError, is_out_of_memory
from dfbank.nn.base import REACH_S, evaluating
from dfbank.nn.batching import batch_samples
from dfbank.rates import FS
from dfbank.runtime.acceleration import AccelerationReader
from dfbank.runtime.chunks import Chunk, plan_chunks
from dfbank.runtime.devices import DeviceTransfer, at_precision, has_float64
from dfbank.runtime.finishing import add_high_band, restore_derived
from dfbank.runtime.gaps import GapFiller
from dfbank.runtime.heap import release_heap
from dfbank.runtime.host_time import HOST_CLOCK
from dfbank.runtime.scaling import Scaling
from dfbank.runtime.segments import Outputs, Segment, Track
from dfbank.runtime.sources import Source
from dfbank.transforms.precision import as_signal
from dfbank.transforms.resample import half_length, rate_ratio, resample


@dataclass(frozen=True)
class Operation:
    """What to compute on each chunk, and what the engine must know to feed it.

    Attributes:
        compute: maps segments, at ``fs`` and on ``device``, to their outputs. The one named
            ``clean`` is a signal, which goes back to the caller's rate.
        model: what ``compute`` runs, which is in eval mode for that time.
        fs: the rate to compute at, or None for each source's own.
        reach_s: how far either side of a sample its outputs look.
        resampling_s: if given, fill gaps and resample as a stream does, looking so far ahead.
        in_float32: compute on scaled float32, whatever the samples' type and unit.
        keeps_offset: whether ``clean`` keeps the input's offset. None if that is not known.
        joint: hand over ``(signals, leads, time)``, and never part the leads of one signal.
        joint_load: joint leads are all computed at once, so each counts as this many signals
            towards a chunk's size. Shorter chunks take less memory, and repeat more work.
        keeps_derived: make ``clean`` obey the linear relations among the joint leads, moving
            each by the output ``error`` if there is one, or else by its size.
        full_band: give ``clean`` what it should keep of the band above the model's.
        reads_given: ``compute`` also looks at the samples as they were read.
        withheld: the outputs that the caller has no use for, which never leave the device.
        differentiable: keep gradients, for samples that require them.
    """

    compute: Callable[[Sequence[Segment]], list[Outputs]]
    device: torch.device
    model: nn.Module | None = None
    fs: float | None = FS
    reach_s: float = REACH_S
    precision: str = "float32"
    resampling_s: float | None = None
    in_float32: bool = False
    keeps_offset: bool | None = None
    joint: bool = False
    joint_load: int = 4
    keeps_derived: bool = False
    full_band: bool = False
    reads_given: bool = False
    withheld: tuple[str, ...] = ()
    differentiable: bool = False


@dataclass(frozen=True)
class Result:
    """What the engine gives for a segment.

    Attributes:
        given: the ``(rows, time)`` samples from ``chunk.first`` to ``chunk.last``.
        outputs: ``clean`` is like ``given``, with NaN in its gaps. The others have those rows
            at the model's rate, and cover the whole chunk from ``chunk.origin`` on.
    """

    track: Track
    chunk: Chunk
    given: Tensor
    outputs: Outputs

    @property
    def clean(self) -> Tensor:
        return self.outputs["clean"]

    def held(self, name: str) -> Tensor:
        """An output at the source's rate, for the samples of ``given``."""
        up, down = self.track.ratio.as_integer_ratio()
        index = torch.arange(self.chunk.first, self.chunk.last, device=self.given.device)
        return self.outputs[name][..., index * up // down - self.chunk.origin]


def cut(
    operation: Operation, source: Source, acceleration: Source | None = None, interleaved: int = 1
) -> Iterator[Segment]:
    """The segments of a source, which is read with ``interleaved`` signals at a time.

    Short rows share a segment. Long ones go one after the other, each in order of time.
    """
    fs = operation.fs or source.fs
    ratio = rate_ratio(source.fs, fs)
    leads = source.shape[-2] if operation.joint and len(source.shape) > 1 else 1
    load = max(interleaved, leads * operation.joint_load if leads > 1 else 1)
    # Chunks are planned in samples at the model's rate, of which 360 count as a second.
    chunks = plan_chunks(source.length, ratio, load, operation.reach_s * (fs / FS))
    fitting = batch_samples(operation.device) / (leads * source.length * max(float(ratio), 1))
    count = leads * (math.ceil(fitting) if len(chunks) == 1 else 1)
    motion = acceleration and AccelerationReader(acceleration, source, ratio)
    is_narrowed = operation.in_float32 or not has_float64(operation.device)
    is_scaled = operation.in_float32 or (is_narrowed and operation.keeps_offset is not None)
    for first in range(0, source.rows, count):
        rows = slice(first, min(first + count, source.rows))
        track = Track(source, rows, ratio, Scaling() if is_scaled else None)
        fill = GapFiller(source, rows, operation.resampling_s is not None)
        for chunk in chunks:
            given = source.read(rows, chunk.start, chunk.stop)
            given = given if operation.differentiable else given.detach()
            signals = fill(as_signal(given), chunk.start)
            signals = track.scaling.apply(signals) if track.scaling else signals
            signals = signals.float() if is_narrowed else signals
            shaped = signals.unflatten(0, (-1, leads)) if operation.joint else signals
            inputs = motion(rows, chunk) if motion else {}
            yield Segment(track, chunk, given, shaped, inputs, signals is given)


def run(operation: Operation, segments: Iterable[Segment]) -> Iterator[Result]:
    """Each segment's result in turn, on the device that its samples came from.

    A batch is queued on an accelerator before the last one's results are awaited, so reading,
    writing and both transfers overlap with its work.
    """
    transfer = DeviceTransfer(operation.device)

    def queue(batch: list[Segment]) -> Iterator[Result]:
        with HOST_CLOCK.running(-1):
            outputs = _within_memory(operation, transfer, batch)
        wait = transfer.fetch(outputs, [segment.given.device for segment in batch])
        return _results(operation, batch, wait)

    waiting: Iterator[Result] = iter(())
    for index, batch in enumerate(_batches(segments, batch_samples(operation.device))):
        if index:
            release_heap()
        if operation.device.type == "cpu":
            yield from queue(batch)
        else:
            ready, waiting = waiting, queue(batch)
            yield from ready
    yield from waiting


def _batches(segments: Iterable[Segment], most: int) -> Iterator[list[Segment]]:
    batch: list[Segment] = []
    size = 0.0
    for segment in segments:
        batch.append(segment)
        size += segment.signals.numel() * max(float(segment.track.ratio), 1)
        if size >= most / 2:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _within_memory(
    operation: Operation, transfer: DeviceTransfer, batch: list[Segment]
) -> list[Outputs]:
    """Compute a batch, halving it for as long as the device runs out of memory."""
    try:
        return _compute(operation, transfer, batch)
    except RuntimeError as error:
        if not is_out_of_memory(error):
            raise
    # Outside that block, the traceback has let go of its tensors.
    if half := len(batch) // 2:
        parts = (_within_memory(operation, transfer, each) for each in (batch[:half], batch[half:]))
        return list(itertools.chain(*parts))
    if not (half := len(batch[0].signals) // 2):
        raise DfbankError(f"{operation.device} has too little memory for one signal: use the CPU")
    (first,), (second,) = (
        _within_memory(operation, transfer, [_part(batch[0], rows)])
        for rows in (slice(half), slice(half, None))
    )
    return [{name: torch.cat([first[name], second[name]]) for name in first}]


def _part(segment: Segment, rows: slice) -> Segment:
    inputs = {
        name: value[rows] if isinstance(value, Tensor) and len(value) > 1 else value
        for name, value in segment.inputs.items()
    }
    given = segment.given.unflatten(0, (len(segment.signals), -1))[rows].flatten(0, 1)
    return replace(segment, given=given, signals=segment.signals[rows], inputs=inputs)


def _compute(operation: Operation, transfer: DeviceTransfer, batch: list[Segment]) -> list[Outputs]:
    def converted(signals: Tensor, ratio: Fraction, segment: Segment) -> Tensor:
        crossings = half_length(segment.track.ratio, operation.resampling_s, operation.fs or FS)
        return resample(signals, ratio, crossings)

    ready, sent = [], [transfer.send(segment.signals) for segment in batch]
    for segment, original in zip(batch, sent, strict=True):
        signals = converted(original, segment.track.ratio, segment)
        lead_in = segment.chunk.lead_in(segment.track.ratio)
        given = original.flatten(0, -2) if segment.is_as_given else segment.given
        if operation.reads_given and (
            has_float64(operation.device) or given.dtype != torch.float64
        ):
            given = transfer.send(given)
        ready.append(replace(segment, given=given, signals=signals[..., lead_in:]))
    with (
        torch.set_grad_enabled(any(segment.signals.requires_grad for segment in ready)),
        at_precision(operation.device, operation.precision),
        evaluating(operation.model),
    ):
        results = operation.compute(ready)
    for segment, original, outputs in zip(ready, sent, results, strict=True):
        if (clean := outputs.get("clean")) is not None:
            if lead_in := segment.chunk.lead_in(segment.track.ratio):
                clean = F.pad(clean, (lead_in, 0))
            clean = converted(clean, 1 / segment.track.ratio, segment)[..., : original.shape[-1]]
            outputs["clean"] = clean
    if operation.full_band:
        add_high_band(ready, sent, results)
    if operation.keeps_derived:
        restore_derived(ready, sent, results)
    return [{k: x for k, x in each.items() if k not in operation.withheld} for each in results]


def _results(
    operation: Operation, batch: list[Segment], wait: Callable[[], list[Outputs]]
) -> Iterator[Result]:
    with HOST_CLOCK.running(-1):
        arrived = wait()
    for segment, outputs in zip(batch, arrived, strict=True):
        track, chunk = segment.track, segment.chunk
        given = segment.given[:, chunk.first - chunk.start : chunk.last - chunk.start].detach()
        outputs = {name: values.flatten(0, -2) for name, values in outputs.items()}
        if (clean := outputs.get("clean")) is not None:
            if track.scaling:
                clean = track.scaling.undo(clean, bool(operation.keeps_offset))
            clean = track.join(chunk, clean)
            if not segment.is_as_given:  # restore the gaps: zero times what is not finite is NaN
                clean = torch.add(clean, given, alpha=0)
            outputs["clean"] = clean.to(given.dtype)
        yield Result(track, chunk, given, outputs)
