"""A run's batches by number. Batch n depends on the seed and n alone, so a resumed run sees just
what an unbroken one would."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.utils.data import Dataset

from dfbank.data.examples.mixtures import KEYS, Mixtures
from dfbank.rates import WINDOW

# Every so many steps the windows are cut in four, so that short recordings work too.
SHORT_EVERY = 12
# With joint leads, this last share of a batch is cut into hearts of these sizes.
JOINT_SHARE = 0.38
LEAD_COUNTS = (2, 2, 2, 3, 4, 8, 8, 8, 12)
# A long strip has this many windows.
LONG = 16


class Batches(Dataset[Any]):
    """Item ``(step, rank, ranks)`` is that step's batch for one of several processes."""

    def __getitem__(self, key: tuple[int, int, int]) -> Any:
        raise NotImplementedError


@dataclass
class MixedBatches(Batches):
    """Endless examples of the kinds that an enhancer needs: short, joint and long ones too.

    Attributes:
        is_joint: give some hearts several leads, and the batch the ``peers`` that say which.
        has_long: make every other batch of strips that last 160 s.
    """

    mixtures: Mixtures
    batch_size: int
    seed: int
    is_joint: bool = False
    has_long: bool = False

    def __getitem__(self, key: tuple[int, int, int]) -> dict[str, Tensor]:
        step, rank, _ = key
        rng = np.random.default_rng([self.seed, step, rank])
        if self.has_long and step % 2:
            return self._mixed([1] * (2 * self.batch_size // LONG + 1), LONG * WINDOW, rng)
        if step % SHORT_EVERY == SHORT_EVERY - 1:
            batch = self._mixed([1] * self.batch_size, WINDOW, rng)
            return {name: rows.reshape(-1, WINDOW // 4) for name, rows in batch.items()}
        joint = int(self.batch_size * JOINT_SHARE) * self.is_joint
        counts = lead_counts(joint, rng)
        batch = self._mixed([1] * (self.batch_size - joint) + counts, WINDOW, rng)
        owners = torch.from_numpy(np.repeat(np.arange(len(counts)), counts))
        return batch | ({"peers": (owners[:, None] == owners)[None]} if joint else {})

    def _mixed(self, counts: list[int], samples: int, rng: Generator) -> dict[str, Tensor]:
        rows = np.concatenate([self.mixtures(rng, samples, leads) for leads in counts], 1)
        return dict(zip(KEYS, torch.from_numpy(rows), strict=True))


def seed_of(*numbers: int) -> int:
    return int(np.random.SeedSequence(numbers).generate_state(1)[0])


def lead_counts(total: int, rng: Generator) -> list[int]:
    counts: list[int] = []
    while (left := total - sum(counts)) > 0:
        counts.append(min(int(rng.choice(LEAD_COUNTS)), left))
    return counts
