"""Denoise the ECG channels of recordings, a chunk at a time."""

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from dfbank.batch.findings import LeadFindings
from dfbank.errors import DfbankError
from dfbank.io.lazy import Spool
from dfbank.io.recording import Channel, Recording
from dfbank.nn.base import Denoiser
from dfbank.nn.networks.peers import MOST_PEERS
from dfbank.runtime import engine, operations
from dfbank.runtime.acceleration import as_acceleration, is_blank, recorded_acceleration
from dfbank.runtime.collectors import row_of
from dfbank.runtime.flags import Findings
from dfbank.runtime.models import has_uncertainty
from dfbank.runtime.sources import Source, stacked

# float32 keeps five digits of a signal whose offset is at most this many times its swing.
MILD_OFFSET = 100


class Choice(NamedTuple):
    """A recording, the indices of its channels to denoise, and the names of its acceleration.

    With ``separate``, the channels are not taken for leads of one heart.
    """

    recording: Recording
    leads: list[int]
    acceleration: Sequence[str] = ()
    separate: bool = False

    @property
    def size(self) -> int:
        return sum(len(self.recording.channels[index].data) for index in self.leads)

    def groups(self, model: Denoiser | None) -> list[list[int]]:
        """The channels that go together: if the model is joint, those of one rate and length."""
        if self.separate or model is None or not model.is_joint:
            return [[index] for index in self.leads]
        alike = defaultdict(list)
        for index in self.leads:
            channel = self.recording.channels[index]
            alike[channel.fs, len(channel.data)].append(index)
        return [
            group.tolist()
            for leads in alike.values()
            for group in np.array_split(leads, math.ceil(len(leads) / MOST_PEERS))
        ]

    def describe(self, model: Denoiser | None) -> str:
        """The channels' names, and which of them go together."""
        groups = self.groups(model)
        return ("; " if len(groups) < len(self.leads) else ", ").join(
            ", ".join(map(self.recording.label, group)) + " jointly" * (len(group) > 1)
            for group in groups
        )


class Denoised(NamedTuple):
    """A recording's denoised copy, and what was found in each lead if the model can say."""

    recording: Recording
    findings: list[LeadFindings]


class _Output(NamedTuple):
    clean: Spool
    findings: Findings


def denoise_recordings(
    choices: Sequence[Choice],
    model: Denoiser,
    device: torch.device,
    folder: Path | None = None,
    advance: Callable[[int], object] = int,
    precision: str = "float32",
    beats: bool = False,
) -> list[Denoised]:
    """Copies with those channels denoised. Long results wait in nameless files in ``folder``.

    ``advance`` is told how many more samples are done. With ``beats``, the findings have those.
    """
    outputs = [
        {
            index: _Output(Spool(np.float32, folder), Findings(each.recording.channels[index].fs))
            for index in each.leads
        }
        for each in choices
    ]

    is_joint = any(len(each.groups(model)) < len(each.leads) for each in choices)
    if has_flags := has_uncertainty(model):
        operation = operations.enhancing(model, device, precision, is_joint, beats)
    else:
        operation = operations.denoising(model, device, precision, is_joint)
    outputs_of: dict[Source, list[_Output]] = {}

    def segments(choice: Choice, own: dict[int, _Output]) -> Iterator[engine.Segment]:
        """In order of time, so that a file's interleaved channels are read once."""
        channels, axes = choice.recording.channels, _acceleration(choice, model)
        leads = []
        for group in choice.groups(model):
            source = stacked([_source(channels[index]) for index in group])
            outputs_of[source] = [own[index] for index in group]
            motion = as_acceleration(axes, None, source)
            leads.append(engine.cut(operation, source, motion, interleaved=len(channels)))
        return heapq.merge(*leads, key=lambda each: each.chunk.first / each.track.source.fs)

    work = itertools.chain.from_iterable(map(segments, choices, outputs))
    for result in engine.run(operation, work):
        for row, (clean, findings) in enumerate(outputs_of[result.track.source]):
            clean.append(result.clean[row].numpy())
            if has_flags:
                findings.add(row_of(result, row))
        advance(result.given.numel())
    return [
        Denoised(_changed(recording, own), _found(recording, own, beats) if has_flags else [])
        for (recording, *_), own in zip(choices, outputs, strict=True)
    ]


def _changed(recording: Recording, outputs: dict[int, _Output]) -> Recording:
    channels = (
        channel.changed(outputs[index].clean) if index in outputs else channel
        for index, channel in enumerate(recording.channels)
    )
    return replace(recording, channels=tuple(channels))


def _found(recording: Recording, outputs: dict[int, _Output], beats: bool) -> list[LeadFindings]:
    return [
        LeadFindings(
            index, recording.label(index), recording.channels[index].fs, len(clean),
            found.flags.spans(), found.beats.beats() if beats else None,
        )
        for index, (clean, found) in outputs.items()
    ]  # fmt: skip


def checked_peak(samples: np.ndarray) -> float:
    """The largest finite magnitude, if a result in float32 can hold it."""
    peak = abs(samples[np.isfinite(samples)]).max(initial=0)
    if peak > 1e30:
        raise DfbankError(f"a sample of {peak:.3g} is no ECG's: mark it as missing, or rescale it")
    return peak


def _source(lead: Channel) -> Source:
    """A channel's samples, in float32 wherever that loses nothing."""

    def read(_: slice, start: int, stop: int) -> torch.Tensor:
        samples = lead.data[start:stop]
        known = samples[np.isfinite(samples)]
        is_mild = not len(known) or checked_peak(known) <= MILD_OFFSET * np.ptp(known)
        return torch.from_numpy(samples.astype(np.float32 if is_mild else np.float64))[None]

    return Source((len(lead.data),), lead.fs, read)


def _acceleration(choice: Choice, model: Denoiser) -> Source | None:
    if not model.uses_acceleration:
        return None
    axes = recorded_acceleration(choice.recording, choice.acceleration)
    return None if axes is None or is_blank(axes) else axes
