"""Check an accelerometer's samples against their ECG, and cut them into the same chunks."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from dfbank.errors import DfbankError
from dfbank.io.recording import Recording
from dfbank.quality.motion import check_acceleration
from dfbank.rates import FS
from dfbank.runtime.arrays import as_tensor
from dfbank.runtime.chunks import Chunk
from dfbank.runtime.gaps import GapFiller, nearest_known
from dfbank.runtime.sources import Source, tensor_source
from dfbank.transforms.precision import as_signal


def as_acceleration(
    acceleration: ArrayLike | Tensor | Source | None, fs: float | None, ecg: Source
) -> Source | None:
    """The source of ``(..., 3, time)`` samples in g, if they fit the ECG."""
    if acceleration is None:
        if fs is not None:
            raise DfbankError(
                "acceleration_fs was given without acceleration: add it, or drop both"
            )
        return None
    if not isinstance(acceleration, Source):
        samples = as_signal(as_tensor(acceleration).detach())
        acceleration = tensor_source(samples, ecg.fs if fs is None else fs)
    if is_blank(acceleration):
        raise DfbankError("the acceleration holds no finite sample: leave it out")
    check_acceleration(acceleration.shape, acceleration.fs, ecg.shape, ecg.fs)
    return acceleration


def recorded_acceleration(recording: Recording, names: Sequence[str] = ()) -> Source | None:
    """The source of a recording's acceleration channels, if it has any."""
    if not (axes := recording.find_acceleration(names)):
        return None
    axis = recording.channels[axes[0]]

    def read(rows: slice, start: int, stop: int) -> Tensor:
        samples, _ = recording.acceleration(names, start / axis.fs, stop / axis.fs)
        return torch.from_numpy(samples)[rows]

    return Source((len(axes), len(axis.data)), axis.fs, read)


def is_blank(source: Source) -> bool:
    """Whether it holds no finite sample."""
    return not any(nearest_known(source, row, 0) for row in range(source.rows))


class AccelerationReader:
    """Gives the arguments that hand a layer the acceleration under a chunk of an ECG."""

    def __init__(self, acceleration: Source, ecg: Source, ratio: Fraction) -> None:
        self.source, self.ecg = acceleration, ecg
        # The layer takes its rate for exactly 360 Hz, so its clock may run a little off.
        self.fs = acceleration.fs * FS / (ecg.fs * ratio)
        self.fill = GapFiller(acceleration, slice(0, acceleration.rows))
        batch = acceleration.shape[:-2]
        self.of_row = torch.arange(math.prod(batch)).reshape(batch).expand(ecg.shape[:-1]).flatten()

    def __call__(self, rows: slice, chunk: Chunk) -> dict[str, Any]:
        start = min(round(chunk.origin / FS * self.fs), self.source.length - 1)
        stop = round(chunk.stop / self.ecg.fs * self.source.fs)
        span = self.source.read(
            self.fill.rows, start, self.source.length if chunk.is_whole else stop
        )
        axes = self.fill(span, start)
        if not chunk.is_whole:  # it may end a little before the ECG
            axes = torch.cat([axes, axes[:, -1:].expand(-1, max(stop - self.source.length, 0))], -1)
        axes = axes.unflatten(0, (-1, 3))
        return {
            "acceleration": axes if len(axes) == 1 else axes[self.of_row[rows]],
            "acceleration_fs": self.fs,
        }
