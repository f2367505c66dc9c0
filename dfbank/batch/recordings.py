"""Denoise the ECG channels of recordings: short ones together, and long ones a chunk at a time."""

import heapq
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from dfbank.batch.ahead import ahead
from dfbank.batch.choice import Choice
from dfbank.batch.findings import LeadFindings
from dfbank.errors import DfbankError
from dfbank.io.lazy import BLOCK, Lazy, Samples, Spool
from dfbank.io.recording import Channel, Recording
from dfbank.nn.adapter import leads_needed
from dfbank.nn.base import Denoiser
from dfbank.nn.batching import batch_samples
from dfbank.runtime import engine, operations
from dfbank.runtime.acceleration import as_acceleration, is_blank, recorded_acceleration
from dfbank.runtime.devices import Precision
from dfbank.runtime.finding import Extra, finding
from dfbank.runtime.findings import FindingsCollector
from dfbank.runtime.models import has_uncertainty
from dfbank.runtime.sources import Source, tensor_source

# float32 keeps five digits of a signal whose offset is at most this many times its swing.
MILD_OFFSET = 100
LARGEST_SAMPLE = 1e30

# A choice's number, and a channel's index in its recording.
Lead = tuple[int, int]


class Denoised(NamedTuple):
    """A recording's denoised copy, and what was found in each lead if the model can say."""

    recording: Recording
    findings: list[LeadFindings]


class Work(NamedTuple):
    """Recordings that are ready for a model.

    Attributes:
        leads: for each source, the lead in each of its rows.
        stacks: the sources of short leads, which have been read. Those alike share one.
        unread: for each other recording, its sources, its acceleration and its number of channels.
    """

    choices: Sequence[Choice]
    leads: dict[Source, list[Lead]]
    stacks: list[Source]
    unread: list[tuple[list[Source], Source | None, int]]


def prepare(choices: Sequence[Choice], model: Denoiser, device: torch.device) -> Work:
    work = Work(choices, {}, [], [])
    alike: dict[object, list[tuple[np.ndarray, list[Lead]]]] = defaultdict(list)
    for number, choice in enumerate(choices):
        axes, unread = _acceleration(choice, model), []
        is_short = axes is None and choice.size <= batch_samples(device)
        for group in choice.groups(model):
            channels = [choice.recording.channels[index] for index in group]
            leads, fs, length = [(number, n) for n in group], channels[0].fs, len(channels[0].data)
            if is_short:
                samples = _read(channels, slice(None), 0, length)
                alike[fs, samples.shape, samples.dtype].append((samples, leads))
            else:
                unread.append(Source((len(group), length), fs, partial(_tensor, channels)))
                work.leads[unread[-1]] = leads
        work.unread.append((unread, axes, len(choice.recording.channels)))
    for members in alike.values():
        arrays, owners = zip(*members, strict=True)
        number, index = owners[0][0]
        fs = choices[number].recording.channels[index].fs
        work.stacks.append(tensor_source(torch.from_numpy(np.stack(arrays)), fs))
        work.leads[work.stacks[-1]] = list(itertools.chain(*owners))
    return work


def denoise_recordings(
    work: Work | Sequence[Choice],
    model: Denoiser,
    device: torch.device,
    folder: Path | None = None,
    advance: Callable[[int], object] = int,
    precision: Precision = "float32",
    with_rhythm: bool = False,
) -> list[Denoised]:
    """Copies with the chosen channels denoised. Long results wait in nameless files in ``folder``.

    ``advance`` is told how many more samples are done. ``with_rhythm`` also looks for atrial
    fibrillation, without which some of its beats would be labelled S.
    """
    work = work if isinstance(work, Work) else prepare(work, model, device)
    is_joint = leads_needed(model) > 1 or any(source.shape[-2] > 1 for source in work.leads)
    if has_uncertainty(model):
        extras: list[Extra] = ["clean", "waves"] if with_rhythm else ["clean"]
        operation = finding(model, device, precision, is_joint, extras)
    else:
        operation = operations.denoising(model, device, precision, is_joint)
    arrays = {each: np.empty((each.rows, each.length), np.float32) for each in work.stacks}
    clean: dict[Lead, Samples] = {}
    spools: dict[Lead, Spool] = defaultdict(partial(Spool, np.float32, folder))

    def keep(result: engine.Result) -> None:
        track, chunk, samples = result.track, result.chunk, result.clean.numpy()
        if track.source in arrays:
            arrays[track.source][track.rows, chunk.first : chunk.last] = samples
        else:
            for lead, row in zip(work.leads[track.source][track.rows], samples, strict=True):
                spools[lead].append(row)

    found = run_work(operation, work, advance, keep)
    for source, array in arrays.items():
        clean |= zip(work.leads[source], map(_widened, array), strict=True)
    return _denoised(work, clean | spools, found)


def run_work(
    operation: engine.Operation,
    work: Work,
    advance: Callable[[int], object],
    keep: Callable[[engine.Result], object] = bool,
) -> dict[Lead, LeadFindings]:
    """Each lead's findings, if the operation gives any. ``keep`` is shown every result."""
    collectors: dict[engine.Track, FindingsCollector] = defaultdict(FindingsCollector)
    with ExitStack() as stack:
        segments, is_long = _segments(operation, work), len(work.stacks) < len(work.leads)
        results = engine.run(
            operation, stack.enter_context(ahead(segments)) if is_long else segments
        )
        if is_long and operation.device.type != "cpu":
            results = stack.enter_context(ahead(results))
        for result in results:
            keep(result)
            if "marks" in result.outputs:
                collectors[result.track].add(result)
            advance(result.given.numel())
            del result  # a long chunk's, which need not wait for the next
    return _by_lead(work, collectors)


def _segments(operation: engine.Operation, work: Work) -> Iterator[engine.Segment]:
    """A long recording's come in order of time, so that interleaved channels are read once."""
    for source in work.stacks:
        yield from engine.cut(operation, source)
    for sources, axes, channels in work.unread:
        leads = (
            engine.cut(operation, x, as_acceleration(axes, None, x), channels) for x in sources
        )
        yield from heapq.merge(*leads, key=lambda each: each.chunk.first / each.track.source.fs)


def _by_lead(
    work: Work, collectors: dict[engine.Track, FindingsCollector]
) -> dict[Lead, LeadFindings]:
    found = {}
    for track, collector in collectors.items():
        source = track.source
        rows = [(flags, heart) for heart in collector.hearts() for flags in heart.leads]
        for (number, index), own in zip(work.leads[source][track.rows], rows, strict=True):
            label = work.choices[number].recording.label(index)
            found[number, index] = LeadFindings(index, label, source.fs, source.length, *own)
    return found


def _denoised(
    work: Work, clean: dict[Lead, Samples], found: dict[Lead, LeadFindings]
) -> list[Denoised]:
    results = []
    for number, (recording, leads, *_) in enumerate(work.choices):
        channels = list(recording.channels)
        for index in leads:
            channels[index] = channels[index].changed(clean[number, index])
        findings = [found[number, index] for index in leads] if found else []
        results.append(Denoised(replace(recording, channels=tuple(channels)), findings))
    return results


def checked_range(samples: np.ndarray) -> tuple[float, float]:
    """The least and the largest finite sample, if a result in float32 can hold them."""
    low, high = float(samples.min()), float(samples.max())
    if not high - low < np.inf:
        known = samples[np.isfinite(samples)]
        low, high = (float(known.min()), float(known.max())) if len(known) else (0, 0)
    if (peak := max(high, -low)) > LARGEST_SAMPLE:
        raise DfbankError(f"a sample of {peak:.3g} is no ECG's: mark it as missing, or rescale it")
    return low, high


def _read(channels: Sequence[Channel], rows: slice, start: int, stop: int) -> np.ndarray:
    """``(leads, time)``, in float32 if that loses nothing."""
    chosen = channels[rows]
    samples = np.empty((len(chosen), stop - start), np.float32)
    # A lone lead is read whole, as its file keeps that span for the next lead.
    step = BLOCK if len(chosen) > 1 else stop - start
    with np.errstate(over="ignore"):
        for first, (row, channel) in itertools.product(range(start, stop, step), enumerate(chosen)):
            last = min(first + step, stop)
            samples[row, first - start : last - start] = channel.data[first:last]
    low, high = np.fmin.reduce(samples, 1).astype(float), np.fmax.reduce(samples, 1).astype(float)
    peaks = np.maximum(high, -low)
    if (peaks > LARGEST_SAMPLE).any() or (peaks > MILD_OFFSET * (high - low)).any():
        return np.array([_checked(each.data[start:stop]) for each in chosen], float)
    return samples


def _checked(samples: np.ndarray) -> np.ndarray:
    checked_range(samples)
    return samples


def _tensor(channels: Sequence[Channel], rows: slice, start: int, stop: int) -> torch.Tensor:
    return torch.from_numpy(_read(channels, rows, start, stop))


def _widened(samples: np.ndarray) -> Lazy:
    return Lazy(len(samples), lambda start, stop: samples[start:stop].astype(float))


def _acceleration(choice: Choice, model: Denoiser) -> Source | None:
    if not model.uses_acceleration:
        return None
    axes = recorded_acceleration(choice.recording, choice.acceleration)
    return None if axes is None or is_blank(axes) else axes
