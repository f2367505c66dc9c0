"""A caller's dataset or ``DataLoader`` as a run's batches, and as its validation."""

import copy
from collections.abc import Callable, Sized
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from lightning.pytorch.utilities import move_data_to_device
from torch import nn
from torch.utils.data import (
    BatchSampler,
    DataLoader,
    RandomSampler,
    SequentialSampler,
    default_collate,
)

from dfbank.errors import DfbankError
from dfbank.nn.containers import as_denoiser
from dfbank.quality.trust import Calibration
from dfbank.rates import FS
from dfbank.seeding import seeded
from dfbank.training.batches import Batches, seed_of
from dfbank.training.task import DenoisingTask, named_batch
from dfbank.training.validation import OnOwn, Row, Validation
from dfbank.transforms.resample import rate_ratio, resample

BATCH_SIZE = 16
# An enhancer is scored and calibrated on at most so many of the validation windows.
MOST_WINDOWS = 64


@dataclass
class DatasetBatches(Batches):
    """Batches of any dataset, in another order each epoch.

    Attributes:
        sampler: yields an epoch's indices. By default every example comes once, shuffled.
        samples_batches: whether it yields the indices of a whole batch at a time.
    """

    data: Any
    batch_size: int
    seed: int
    collate: Callable[[list[Any]], Any] = default_collate
    sampler: Any = None
    samples_batches: bool = False

    def __post_init__(self) -> None:
        self._epoch, self._order = -1, list[Any]()

    @classmethod
    def of(cls, data: Any, batch_size: int | None, seed: int) -> "DatasetBatches":
        """From a dataset, or from a ``DataLoader`` with its sampler and ``collate_fn``."""
        if not isinstance(data, DataLoader):
            check_dataset(data, "data")
            return cls(data, BATCH_SIZE if batch_size is None else batch_size, seed)
        check_dataset(data.dataset, "data")
        if data.batch_sampler is None:
            raise DfbankError("this DataLoader makes no batches: give it a batch_size")
        samples_batches = type(data.batch_sampler) is not BatchSampler
        if samples_batches and batch_size is not None:
            raise DfbankError("the DataLoader's batch_sampler makes the batches: drop batch_size")
        usual: Any = data.batch_sampler
        sampler = usual if samples_batches else usual.sampler
        if not isinstance(sampler, Sized) or not len(sampler):
            raise DfbankError("the DataLoader's sampler must have a length of at least 1")
        if batch_size is None:
            batch_size = getattr(usual, "batch_size", None) or BATCH_SIZE
        chosen = None if _takes_each_once(sampler, len(data.dataset)) else sampler  # type: ignore[arg-type]
        return cls(data.dataset, batch_size, seed, data.collate_fn, chosen, samples_batches)

    def __getitem__(self, key: tuple[int, int, int]) -> Any:
        step, rank, ranks = key
        number = step * ranks + rank
        if self.samples_batches:
            indices = self._drawn(number)
        else:
            indices = [self._drawn(number * self.batch_size + n) for n in range(self.batch_size)]
        with seeded(seed_of(self.seed, step, rank, 1)):  # so that a random dataset resumes exactly
            return self.collate([self.data[index] for index in indices])

    def _drawn(self, count: int) -> Any:
        epoch, place = divmod(count, len(self.data if self.sampler is None else self.sampler))
        if epoch != self._epoch:
            self._epoch, self._order = epoch, self._order_of(epoch)
        return self._order[place % len(self._order)]

    def _order_of(self, epoch: int) -> list[Any]:
        if self.sampler is None:
            shuffled = np.random.default_rng([self.seed, epoch]).permutation(len(self.data))
            return list(shuffled.tolist())
        with seeded(seed := seed_of(self.seed, epoch)):
            return list(_for_epoch(self.sampler, epoch, seed))


def _takes_each_once(sampler: Sized, size: int) -> bool:
    is_usual = type(sampler) in (SequentialSampler, RandomSampler)
    return is_usual and len(sampler) == size and not getattr(sampler, "replacement", False)


def _for_epoch(sampler: Any, epoch: int, seed: int) -> Any:
    """A copy of a sampler whose order depends on the epoch alone, and not on earlier draws."""
    sampler = copy.copy(sampler)
    if isinstance(getattr(sampler, "generator", None), torch.Generator):
        sampler.generator = torch.Generator().manual_seed(seed)
    if hasattr(sampler, "sampler"):
        sampler.sampler = _for_epoch(sampler.sampler, epoch, seed)
    if hasattr(sampler, "set_epoch"):
        sampler.set_epoch(epoch)
    return sampler


def check_dataset(data: Any, name: str) -> None:
    try:
        data[0] if len(data) else data[len(data)]
    except (TypeError, IndexError, KeyError, NotImplementedError) as error:
        raise DfbankError(
            f"{name} must be a dataset with a length and at least one example, such as NoisyECG"
        ) from error


def device_of(model: nn.Module) -> torch.device:
    return next(model.parameters(), torch.empty(0)).device


@dataclass
class OnLoader(Validation):
    """The mean loss and SNR gain over a loader. The score is the loss, negated.

    An enhancer's loss does not see its stages. So one with an uncertainty head is scored whole and
    calibrated, as it is on the recordings that are given to ``dfbank train``.
    """

    task: DenoisingTask
    loader: DataLoader[Any]

    def __call__(self, model: nn.Module) -> Row:
        totals, count = torch.zeros(2), 0
        for batch in self.loader:
            loss, gain, size = self.task.measure(move_data_to_device(batch, device_of(model)))
            totals, count = totals + size * torch.stack([loss, gain]).cpu(), count + size
        loss, gain = (totals / count).tolist()
        row = {"loss": loss, "snr_gain": gain, "score": -loss}
        if as_denoiser(model).has_uncertainty and self._windows is not None:
            row |= self._windows(model)
        return row

    def calibration(self, model: Any) -> Calibration | None:
        return None if self._windows is None else self._windows.calibration(model)

    @cached_property
    def _windows(self) -> OnOwn | None:
        """The first examples of one length that hold both an ECG and noise, at 360 Hz."""
        pairs: list[torch.Tensor] = []
        for batch in map(named_batch, self.loader):
            both = torch.stack([batch["clean"], batch["noisy"] - batch["clean"]], -2).float().cpu()
            for pair in both.flatten(0, -3):
                if (pair.std(-1) > 0).all() and (not pairs or pair.shape == pairs[0].shape):
                    pairs.append(pair)
            if len(pairs) >= MOST_WINDOWS:
                break
        if not pairs:
            return None
        windows = resample(torch.stack(pairs[:MOST_WINDOWS], 1), rate_ratio(self.task.fs or FS, FS))
        return OnOwn(windows[0].numpy(), windows[1].numpy(), guards_rhythms=True)
