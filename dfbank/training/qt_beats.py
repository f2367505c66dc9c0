"""Training batches for the QT benchmark, from its own split."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from dfbank.data.databases import qt
from dfbank.data.noise.recorded import varied_excerpt
from dfbank.training.batches import Batches


class QTData:
    """Every tenth training record and the last tenth of the training noise are kept to validate."""

    def __init__(self, data: Path, version: int) -> None:
        names, held_out = qt.split_records(qt.training_records(data))
        self.records = [beats for name in names if len(beats := qt.read_beats(data, name))]
        self.wander, unseen = qt.split_wander(qt.read_wander(data, version, is_test=False))
        clean = np.concatenate([qt.read_beats(data, name)[::4] for name in held_out])
        ratios = np.random.default_rng(0).uniform(0.2, 2, len(clean))
        self.validation = qt.spoil(clean, qt.in_turn(unseen, len(clean)), ratios)
        self.description = {
            "records": {"qtdb": names},
            "validation_records": held_out,
            "noise": f"nstdb bw, channel {version - 1}, samples 0 to {len(self.wander) - 1}",
        }


@dataclass
class QTBeats(Batches):
    """Single beats with a range of 1, and wander."""

    data: QTData
    batch_size: int
    seed: int

    def __getitem__(self, key: tuple[int, int, int]) -> dict[str, Tensor]:
        rng, count = np.random.default_rng([self.seed, *key[:2]]), self.batch_size
        clean = np.array([self._draw_beat(rng) for _ in range(count)])
        clean /= np.maximum(np.ptp(clean, axis=-1, keepdims=True), 1e-9)
        both_ways = np.stack([self.data.wander, self.data.wander[::-1]])
        noise = np.array([varied_excerpt(both_ways, qt.SIZE, rng) for _ in range(count)])
        beats = qt.spoil(clean, noise, rng.uniform(0.2, 2, count))
        return {"noisy": torch.tensor(beats.noisy).float(), "clean": torch.tensor(clean).float()}

    def _draw_beat(self, rng: np.random.Generator) -> np.ndarray:
        """A real beat; half the time stretched, and with another wave on it, as people differ."""
        record = self.data.records[rng.integers(len(self.data.records))]
        beat = record[rng.integers(len(record))]
        if rng.random() < 0.5:
            time, length = np.arange(qt.SIZE) - qt.START, np.flatnonzero(beat)[-1:].sum() - qt.START
            speed = max(np.exp(rng.uniform(-0.2, 0.2)), length / (qt.SIZE - qt.START - 1))
            wave = np.exp(
                -(((time / max(length, 1) - rng.uniform(0.3, 0.7)) / rng.uniform(0.04, 0.12)) ** 2)
            )
            beat = beat + (beat != 0) * wave * np.ptp(beat) * rng.normal(0, 0.06)
            beat = np.interp(time * speed, time, beat)
        return -beat if rng.random() < 0.15 else beat
