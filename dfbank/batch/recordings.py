"""Denoise the ECG channels of recordings, a chunk at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn

from dfbank.denoisers.papers.motion_wiener import MotionWiener
from dfbank.errors import DfbankError
from dfbank.io.lazy import Spool
from dfbank.io.recording import Recording
from dfbank.rates import FS
from dfbank.runtime import engine
from dfbank.runtime.arrays import as_acceleration
from dfbank.runtime.chunks import Chunk, Joiner, plan_chunks
from dfbank.transforms.resample import rate_ratio

# float32 keeps five digits of a signal whose offset is at most this many times its swing.
MILD_OFFSET = 100


class Choice(NamedTuple):
    """A recording, the indices of its channels to denoise, and the names of its acceleration."""

    recording: Recording
    leads: list[int]
    acceleration: Sequence[str] = ()

    @property
    def size(self) -> int:
        return sum(len(self.recording.channels[index].data) for index in self.leads)


def denoise_recordings(
    choices: Sequence[Choice],
    model: nn.Module,
    device: torch.device,
    folder: Path | None = None,
    advance: Callable[[int], object] = int,
) -> list[Recording]:
    """Copies with those channels denoised. Long results wait in nameless files in ``folder``.

    ``advance`` is told how many more samples are done.
    """
    spools = [{index: Spool(np.float32, folder) for index in each.leads} for each in choices]

    def work() -> Iterator[tuple[Spool, Joiner, Chunk, engine.Segment]]:
        for choice, own in zip(choices, spools, strict=True):
            joiners = {index: Joiner() for index in choice.leads}
            for index, chunk, segment in _segments(choice, model):
                yield own[index], joiners[index], chunk, segment

    with torch.no_grad():
        for spool, chunk, span in engine.run_chunks(model, device, work()):
            spool.append(span.numpy())
            advance(chunk.last - chunk.first)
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


def _segments(choice: Choice, model: nn.Module) -> Iterator[tuple[int, Chunk, engine.Segment]]:
    """In order of time, so that a file's interleaved channels are read once."""
    channels, plans = choice.recording.channels, []
    for index in choice.leads:
        ratio = rate_ratio(channels[index].fs, getattr(model, "fs", FS))
        chunks = plan_chunks(len(channels[index].data), ratio, len(channels))
        plans += [(chunk.first / channels[index].fs, index, chunk, ratio) for chunk in chunks]
    for _, index, chunk, ratio in sorted(plans):
        lead = channels[index]
        samples = _narrowed(lead.data[chunk.start : chunk.stop])
        axes, axes_fs = _acceleration(choice, model, chunk.start / lead.fs, chunk.stop / lead.fs)
        motion = as_acceleration(axes, axes_fs, lead.fs, ratio)
        yield index, chunk, engine.Segment(samples, ratio, motion)


def _narrowed(samples: np.ndarray) -> torch.Tensor:
    known = samples[np.isfinite(samples)]
    peak = abs(known).max(initial=0)
    if peak > 1e30:
        raise DfbankError(f"a sample of {peak:.3g} is no ECG's: mark it as missing, or rescale it")
    is_mild = not len(known) or peak <= MILD_OFFSET * np.ptp(known)
    return torch.from_numpy(samples.astype(np.float32 if is_mild else np.float64))


def _acceleration(choice: Choice, model: nn.Module, start_s: float, stop_s: float) -> Any:
    if isinstance(model, MotionWiener):
        axes, fs = choice.recording.acceleration(choice.acceleration, start_s, stop_s)
        if axes is not None and np.isfinite(axes).any():
            return axes, fs
    return None, None
