"""Excerpts of real noise."""

import numpy as np
import scipy.fft
import torch
from numpy.random import Generator

from dfbank.data.noise.shaping import unit
from dfbank.data.recordings import Excerpts, Record, Recordings, read_recordings
from dfbank.errors import DfbankError
from dfbank.rates import FS, check_rate
from dfbank.transforms.resample import rate_ratio, resample

MARGIN = 120


class Recorded:
    """Excerpts of recordings of noise alone, such as NSTDB's, at whatever rate is asked for.

    Args:
        noise: an array ``(records, time)``, a list of arrays, files or folders.
        fs: the rate of the arrays, and of files that state none.
        varied: also stretch, equalise, invert and reverse each excerpt, so that little noise goes
            a long way.
        leads: take the first so many channels of each recording together, as ``(leads, time)``.
    """

    def __init__(
        self, noise: Recordings, fs: float, varied: bool = False, *, leads: int = 1
    ) -> None:
        if varied and leads > 1:
            raise DfbankError("noise of several leads is taken as it is: drop varied, or leads")
        self.fs, self.varied, self.leads = check_rate(fs), varied, leads
        self.records: list[Record] = read_recordings(noise, self.fs, leads)
        self._excerpts: dict[tuple[int, float], Excerpts] = {}

    def __call__(self, length: int, fs: float, rng: Generator) -> np.ndarray:
        excerpts = self.excerpts(length, fs)
        if not self.varied:
            return excerpts(rng)
        record = excerpts.records[rng.integers(len(excerpts.records))]
        track = record[rng.integers(len(record))]
        excerpt = varied_excerpt(np.broadcast_to(track, (2, len(track))), length, rng)
        return excerpt if excerpt.any() else unit(excerpts(rng))

    def excerpts(self, length: int, fs: float) -> Excerpts:
        if (length, fs) not in self._excerpts:
            ratio = rate_ratio(self.fs, fs)
            records = [
                [resample(torch.from_numpy(each), ratio).numpy() for each in record]
                for record in self.records
            ]
            self._excerpts = {(length, fs): Excerpts(records, length, fs, "the noise")}
        return self._excerpts[length, fs]

    def __repr__(self) -> str:
        return f"Recorded({len(self.records)} records, fs={self.fs:g}, varied={self.varied})"


class TwoChannels:
    """Varied excerpts of ``(2, time)`` noise, mixed as an electrode between the two would be."""

    def __init__(self, name: str, channels: np.ndarray) -> None:
        self.name, self.channels = name, channels

    def __call__(self, length: int, fs: float, rng: Generator) -> np.ndarray:
        if fs == FS:
            return varied_excerpt(self.channels, length, rng)
        excerpt = varied_excerpt(self.channels, int(length * FS / fs * 1.01) + 2, rng)
        return resample(torch.from_numpy(excerpt), rate_ratio(FS, fs)).numpy()[:length]

    def __repr__(self) -> str:
        return f"<recorded noise: {self.name}>"


def varied_excerpt(record: np.ndarray, length: int, rng: Generator) -> np.ndarray:
    """An excerpt with its channels mixed, stretched, equalised and perhaps reversed."""
    size = scipy.fft.next_fast_len(length + 2 * MARGIN, real=True)
    taken = scipy.fft.next_fast_len(round(size * np.exp(rng.triangular(-0.45, 0, 0.45))))
    if record.shape[-1] <= taken:
        record = np.pad(record, ((0, 0), (0, taken)), "reflect")
    start = rng.integers(record.shape[-1] - taken)
    angle = rng.uniform(0, 2 * np.pi) if rng.random() < 0.5 else rng.integers(4) * np.pi / 2
    x = np.array([np.cos(angle), np.sin(angle)]) @ record[:, start : start + taken]
    # The FFT takes the excerpt as periodic, so its ends must meet.
    drift = x[-1] - x[0]
    spectrum = scipy.fft.rfft(x - np.linspace(x[0], x[-1], taken))
    if rng.random() < 0.5:
        octaves = np.log2(np.arange(len(spectrum)) + 1)
        spectrum *= np.interp(octaves, np.linspace(0, 11, 6), np.exp(rng.normal(0, 0.35, 6)))
    x = scipy.fft.irfft(spectrum, size) * size / taken + np.linspace(0, drift, size)
    return unit(x[MARGIN : MARGIN + length][:: rng.choice([-1, 1])])
