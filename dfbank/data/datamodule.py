"""``NoisyECGDataModule``: training, validation and test examples that are kept apart."""

import math
import os
import warnings
from copy import copy
from functools import cached_property, partial
from typing import Any, Self

import torch
from lightning.pytorch import LightningDataModule
from torch.utils.data import DataLoader

from dfbank.data.dataset import NoisyECG, Task, check_leads
from dfbank.data.noise.combined import OneOf
from dfbank.data.noise.presets import as_noise
from dfbank.data.noise.recorded import Recorded
from dfbank.data.noise.shaping import Noise, NoiseKind
from dfbank.data.recordings import Record, Recordings, Stretches, read_recordings
from dfbank.errors import DfbankError
from dfbank.rates import check_rate


class NoisyECGDataModule(LightningDataModule):
    """Splits recordings, and gives Lightning its three loaders.

    With enough clean recordings, whole ones are held out, evenly spread; so give each person as
    one recording. With fewer, the end of each is. Recorded noise is always split in time, as the
    channels of one recording hold much the same noise.

    Args:
        clean, noise, fs: as for ``NoisyECG``.
        batch_size, num_workers: for the loaders.
        validation_share: how much is held out.
        validation_length: the number of validation examples, and of test examples.
        test_share: how much is set aside for the test before that. With none, the test has new
            examples of the validation's recordings, and a warning says so.
        options: further arguments for ``NoisyECG``.

    Attributes:
        train_data, validation_data: the two ``NoisyECG``.
        test_data: the third, which is made when it is first used.
    """

    def __init__(
        self,
        clean: Recordings,
        noise: Any,
        fs: float,
        *,
        batch_size: int = 16,
        num_workers: int = 0,
        validation_share: float = 0.2,
        validation_length: int = 256,
        test_share: float = 0.0,
        **options: Any,
    ) -> None:
        super().__init__()
        if not 0 < validation_share < 1:
            raise DfbankError(f"validation_share must lie between 0 and 1, not {validation_share}")
        if not 0 <= test_share < 1:
            raise DfbankError(f"test_share must be at least 0 and under 1, not {test_share}")
        fs, leads = check_rate(fs), check_leads(options.get("leads")) or 1
        window = round(options.get("window_s", 10) * fs)

        def split(
            records: list[Record], kind: Noise, share: float
        ) -> list[tuple[Stretches, Noise]]:
            halves = _split_clean(records, share, window), _split_noise(kind, share, window / fs)
            return list(zip(*halves, strict=True))

        whole = Stretches(read_recordings(clean, fs, leads)), as_noise(noise, fs, leads)
        rest, test = split(*whole, test_share) if test_share else (whole, None)
        train, validation = split(*rest, validation_share)
        self.batch_size, self.num_workers, self._has_test = batch_size, num_workers, bool(test)
        self._make_test = partial(
            NoisyECG, *test or validation, fs, **_held_out(options, validation_length, 2)
        )
        try:
            self.validation_data = NoisyECG(
                *validation, fs, **_held_out(options, validation_length, 1)
            )
            self.train_data = NoisyECG(*train, fs, **options)
        except DfbankError as error:
            raise DfbankError(f"with a part held out to validate, {error}") from error

    @classmethod
    def from_physionet(
        cls,
        folder: str | os.PathLike[str] | None = None,
        task: Task = "field",
        *,
        batch_size: int = 16,
        num_workers: int = 0,
        validation_length: int = 256,
        **options: Any,
    ) -> Self:
        """The benchmarks' own split. ``options`` are for ``NoisyECG.from_physionet``."""
        module = cls.__new__(cls)
        LightningDataModule.__init__(module)
        module.batch_size, module.num_workers, module._has_test = batch_size, num_workers, True
        read, is_qt = partial(NoisyECG.from_physionet, folder, task), task in ("qt1", "qt2")
        options = {"hold_out": True, **options}
        module.train_data = read("train", **options)
        module.validation_data = read("validation", **_held_out(options, validation_length, 1))
        test = _held_out(options, validation_length, 2)
        if is_qt:  # its test is each beat once
            del test["length"]
        module._make_test = partial(read, "test", **test)
        return module

    @cached_property
    def test_data(self) -> NoisyECG:
        if not self._has_test:
            warnings.warn(
                "the test examples come from the recordings that validate: for recordings of their "
                "own, give the data module a test_share",
                stacklevel=3,
            )
        return self._make_test()

    def train_dataloader(self) -> DataLoader[Any]:
        return self._loader(self.train_data, True)

    def val_dataloader(self) -> DataLoader[Any]:
        return self._loader(self.validation_data, False)

    def test_dataloader(self) -> DataLoader[Any]:
        return self._loader(self.test_data, False)

    def _loader(self, data: NoisyECG, shuffle: bool) -> DataLoader[Any]:
        workers = self.num_workers
        return DataLoader(
            data,
            self.batch_size,
            shuffle,
            num_workers=workers,
            persistent_workers=workers > 0,
            pin_memory=torch.cuda.is_available(),
        )


def _held_out(options: dict[str, Any], length: int, later: int) -> dict[str, Any]:
    return options | {"length": length, "seed": options.get("seed", 0) + later}


def _split_clean(records: list[Record], share: float, window: int) -> tuple[Stretches, Stretches]:
    is_held = [int((n + 1) * share + 1e-9) > int(n * share + 1e-9) for n in range(len(records))]
    is_short = all(each.shape[-1] < 2 * window for record in records for each in record)
    if not any(is_held) and not (is_short and len(records) > 1):
        return _split_in_time(records, share, window)
    is_held[-1] |= not any(is_held)
    pairs = list(zip(records, is_held, strict=True))
    return Stretches(x for x, held in pairs if not held), Stretches(x for x, held in pairs if held)


def _split_in_time(records: list[Record], share: float, window: int) -> tuple[Stretches, Stretches]:
    def end(length: int) -> int:
        return max(length - max(round(share * length), window), 0)

    return (
        Stretches([x[..., : end(x.shape[-1])] for x in record] for record in records),
        Stretches([x[..., end(x.shape[-1]) :] for x in record] for record in records),
    )


def _split_noise(noise: Noise, share: float, window_s: float) -> tuple[Noise, Noise]:
    """Recorded noise is split wherever it lies among the kinds. Synthetic noise never repeats."""
    if isinstance(noise, Recorded):
        window = math.ceil(window_s * noise.fs)
        is_short = all(each.shape[-1] < 2 * window for record in noise.records for each in record)
        split = _split_clean if is_short else _split_in_time
        first, second = split(noise.records, share, window)
        part = partial(Recorded, fs=noise.fs, varied=noise.varied, leads=noise.leads)
        return part(first), part(second)
    if not isinstance(noise, NoiseKind):
        return noise, noise
    halves: tuple[Any, Any] = copy(noise), copy(noise)
    for name, value in vars(noise).items():
        if callable(value):
            parts: Any = _split_noise(value, share, window_s)
        elif isinstance(noise, OneOf) and name == "kinds":
            parts = zip(*(_split_noise(each, share, window_s) for each in value), strict=True)
        else:
            continue
        for half, own in zip(halves, parts, strict=True):
            vars(half)[name] = own
    return halves
