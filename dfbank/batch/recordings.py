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
from torch import nn

from dfbank.denoisers.networks.peers import MOST_PEERS
from dfbank.errors import DfbankError
from dfbank.io.lazy import Spool
from dfbank.io.recording import Channel, Recording
from dfbank.runtime import engine, operations
from dfbank.runtime.acceleration import as_acceleration, is_blank, recorded_acceleration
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

    def groups(self, model: nn.Module | None) -> list[list[int]]:
        """The channels that go together: if the model is joint, those of one rate and length."""
        if self.separate or not getattr(model, "is_joint", False):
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

    def describe(self, model: nn.Module | None) -> str:
        """The channels' names, and which of them go together."""
        groups = self.groups(model)
        return ("; " if len(groups) < len(self.leads) else ", ").join(
            ", ".join(map(self.recording.label, group)) + " jointly" * (len(group) > 1)
            for group in groups
        )


def denoise_recordings(
    choices: Sequence[Choice],
    model: nn.Module,
    device: torch.device,
    folder: Path | None = None,
    advance: Callable[[int], object] = int,
    precision: str = "float32",
) -> list[Recording]:
    """Copies with those channels denoised. Long results wait in nameless files in ``folder``.

    ``advance`` is told how many more samples are done.
    """
    spools = [{index: Spool(np.float32, folder) for index in each.leads} for each in choices]

    is_joint = any(len(each.groups(model)) < len(each.leads) for each in choices)
    operation = operations.denoising(model, device, precision, is_joint)
    spools_of: dict[Source, list[Spool]] = {}

    def segments(choice: Choice, own: dict[int, Spool]) -> Iterator[engine.Segment]:
        """In order of time, so that a file's interleaved channels are read once."""
        channels, axes = choice.recording.channels, _acceleration(choice, model)
        leads = []
        for group in choice.groups(model):
            source = stacked([_source(channels[index]) for index in group])
            spools_of[source] = [own[index] for index in group]
            motion = as_acceleration(axes, None, source)
            leads.append(engine.cut(operation, source, motion, interleaved=len(channels)))
        return heapq.merge(*leads, key=lambda each: each.chunk.first / each.track.source.fs)

    work = itertools.chain.from_iterable(map(segments, choices, spools))
    for result in engine.run(operation, work):
        for spool, clean in zip(spools_of[result.track.source], result.clean, strict=True):
            spool.append(clean.numpy())
        advance(result.given.numel())
    return [
        replace(
            recording,
            channels=tuple(
                channel.changed(own[index]) if index in own else channel
                for index, channel in enumerate(recording.channels)
            ),
        )
        for (recording, *_), own in zip(choices, spools, strict=True)
    ]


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


def _acceleration(choice: Choice, model: nn.Module) -> Source | None:
    if not getattr(model, "uses_acceleration", False):
        return None
    axes = recorded_acceleration(choice.recording, choice.acceleration)
    return None if axes is None or is_blank(axes) else axes
