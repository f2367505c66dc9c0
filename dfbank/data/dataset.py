"""``NoisyECG``: pairs of noisy and clean windows, mixed on the fly."""

import operator
import os
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, Self, get_args

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.utils.data import Dataset

from dfbank.data.corpus.reading import read_corpus
from dfbank.data.databases import qt
from dfbank.data.databases.physionet import data_folder
from dfbank.data.databases.split import NOISE_SAMPLES, Part
from dfbank.data.draws import Range, as_range, check_probability
from dfbank.data.examples.mixtures import KEYS, Mixing, Mixtures
from dfbank.data.examples.plain import PlainMixtures
from dfbank.data.examples.qt import QTExamples
from dfbank.data.noise.presets import as_noise
from dfbank.data.recordings import Excerpts, Recordings, read_recordings
from dfbank.data.variations.strip import Strip
from dfbank.data.workers import share_the_cores
from dfbank.errors import DfbankError
from dfbank.rates import FS, check_rate

Variations = Sequence[Callable[[Strip, Generator], object]]
Task = Literal["field", "stress", "qt1", "qt2"]


class _Default(int):
    """A default value that can be told from the same number given by the caller."""


_USUAL_LENGTH = _Default(10_000)


class NoisyECG(Dataset[dict[str, Tensor]]):
    """Windows of clean ECG with noise added, as ``{"noisy": ..., "clean": ..., "fs": ...}``.

    Both signals are float32 ``(time,)`` at ``fs``. Example n depends on the seed and n alone,
    whatever the workers or the order. So every epoch has the same ones: for more, raise
    ``length``, which costs no memory.

    An example also has labels of the same shape, which ``MorphologyLoss`` uses. ``beats`` is 1 at
    each R peak, which in your own recordings the filter-bank detector finds. With ``variations``,
    and from PhysioNet, ``ventricular_run``, ``unlabelled`` (there are beats that are not marked)
    and ``no_ecg`` are 1 or 0 too, and each ``..._wave`` is a small wave within ``clean``.

    Args:
        clean: an array ``(records, time)`` or ``(records, leads, time)``, a list of arrays of any
            lengths, files or folders. Windows avoid samples that are not finite.
        noise: recordings of noise alone, in the same forms; a kind from ``dfbank.data.noise``, or
            a list to choose from; or None for a mix of the synthetic kinds.
        fs: the rate of the arrays and of the examples. Files are resampled to it.
        length: the number of examples.
        window_s: the length of each.
        snr_db: the range from which each one's SNR is drawn evenly.
        seed: decides all examples.
        variations: changes to each clean window, in order, from ``dfbank.data.variations``.
        leads: make examples ``(leads, time)``, of each recording's first so many. Noise recordings
            ``(records, leads, time)`` keep their leads together; any other noise is partly shared
            among the leads, and unequal in them. The SNR is that of all leads together.

    Attributes:
        records: from PhysioNet, the names of each database's records that it draws on.

    >>> from dfbank.data import synthetic_ecg
    >>> data = NoisyECG(synthetic_ecg(60, 250)[0], None, 250, length=100, window_s=4)
    >>> len(data), data[0]["noisy"].shape
    (100, torch.Size([1000]))
    """

    def __init__(
        self,
        clean: Recordings,
        noise: Any,
        fs: float,
        length: int = 10_000,
        window_s: float = 10,
        snr_db: Range | float = (-6, 12),
        seed: int = 0,
        *,
        variations: Variations = (),
        leads: int | None = None,
    ) -> None:
        self._set_shape(fs, length, window_s, seed, leads)
        records = read_recordings(clean, self.fs, leads or 1)
        excerpts = Excerpts(records, self.samples, self.fs, "the clean ECG")
        if excerpts.skipped:
            warnings.warn(
                f"{excerpts.skipped} clean recordings are left out, as they have no {window_s:g} s "
                "without a gap",
                stacklevel=2,
            )
        self._draw: Callable[[Generator, int], np.ndarray] = PlainMixtures(
            excerpts, as_noise(noise, self.fs, leads or 1), self.fs, as_range("snr_db", snr_db),
            _checked(variations), leads or 1,
        )  # fmt: skip
        self[0]  # so that a fault shows here, and not in a worker

    @classmethod
    def from_physionet(
        cls,
        folder: str | os.PathLike[str] | None = None,
        task: Task = "field",
        part: Part = "train",
        *,
        length: int = _USUAL_LENGTH,
        window_s: float = 10,
        snr_db: Range | float | None = None,
        seed: int = 0,
        noise: Any = None,
        variations: Variations | None = None,
        dropouts: float = 0.0,
        leads: int | None = None,
        hold_out: bool = False,
    ) -> Self:
        """The examples that the shipped models learn from, at 360 Hz.

        ``clean`` is high-passed at 0.5 Hz and has unit variance.

        Args:
            folder: what ``dfbank data`` downloaded. By default, ``$DFBANK_DATA``.
            task: ``field`` has low-noise ECGs of many people in many kinds of noise. ``stress``
                has NSTDB's noise alone. ``qt1`` and ``qt2`` are the versions of the QT benchmark:
                single beats of 512 samples in mV, as they are, without labels.
            part: ``train``, ``validation`` or ``test``. They share no person and no noise.
            length: for the QT benchmark, the default is each beat once, with the noise
                that the protocol gives it; with a length, beats and noise are drawn at random.
            snr_db: by default mostly -8 to 14, but from -22 to as good as clean, and with hum
                and devices' faults on top.
            noise: as for ``NoisyECG``, at 360 Hz, in place of the task's.
            variations: by default, ``default_variations()``.
            dropouts: the share of windows with gaps, flat spans, or noise alone.
            leads: make examples ``(leads, time)``: one heart's, in any order and with either sign.
            hold_out: the QT benchmark has no validation part, so that is every tenth of its
                training records. This leaves those, and their noise, out of ``train``.
        """
        if task not in get_args(Task) or part not in NOISE_SAMPLES:
            raise DfbankError(
                f"the task is field or stress, or qt1 or qt2, and the part train, validation or "
                f"test, not {task!r} and {part!r}"
            )
        data, is_field = cls.__new__(cls), task == "field"
        data._set_shape(FS, length, window_s, seed, leads)
        if task in ("qt1", "qt2"):
            is_changed = any(each is not None for each in (snr_db, noise, variations))
            if is_changed or dropouts or window_s != 10 or (leads or 1) > 1:
                raise DfbankError(
                    "the QT benchmark's beats and noise are fixed: give it no window_s, snr_db, "
                    "noise, variations, dropouts or several leads"
                )
            data._draw = beats = QTExamples.read(data_folder(folder), int(task[-1]), part, hold_out)
            data.samples, data.records = qt.SIZE, {"qtdb": beats.records}
            if length is _USUAL_LENGTH:
                data.length, data._fixed = len(beats.clean), beats.fixed
            return data
        mixing = Mixing(
            check_probability("dropouts", dropouts),
            broad_noise=is_field,
            quiet_targets=is_field,
            snr_db=None if snr_db is None else as_range("snr_db", snr_db),
            noise=None if noise is None else as_noise(noise, FS),
        )
        corpus = read_corpus(data_folder(folder), is_field, part)
        mixtures = Mixtures(corpus, mixing, None if variations is None else _checked(variations))
        data._draw = partial(mixtures, leads=leads or 1)
        data.records = {database: list(names) for database, names in corpus.records.items()}
        return data

    def _set_shape(
        self, fs: float, length: int, window_s: float, seed: int, leads: int | None
    ) -> None:
        self.fs, self.leads = check_rate(fs), check_leads(leads)
        self.records: dict[str, list[str]] = {}
        self._fixed: Callable[[int], np.ndarray] | None = None
        if not isinstance(length, int | np.integer) or length < 1:
            raise DfbankError(f"length is the number of examples, 1 or more, not {length!r}")
        if not 0.5 <= window_s <= 600:
            raise DfbankError(f"window_s must be from 0.5 to 600 seconds, not {window_s}")
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise DfbankError(f"the seed must be a whole number from 0, not {seed!r}")
        self.length, self.samples, self.seed = int(length), round(window_s * self.fs), int(seed)

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, index: int) -> dict[str, Tensor]:
        if not -self.length <= (index := operator.index(index)) < self.length:
            raise IndexError(f"there are {self.length} examples, and no number {index}")
        share_the_cores()
        if self._fixed is None:
            rows = self._draw(np.random.default_rng([self.seed, index % self.length]), self.samples)
        else:
            rows = self._fixed(index % self.length)
        signals = torch.from_numpy(rows).reshape(len(rows), *[-1] * bool(self.leads), self.samples)
        return dict(zip(KEYS, signals, strict=False)) | {"fs": torch.tensor(self.fs)}


def check_leads(leads: int | None) -> int | None:
    if leads is not None and (not isinstance(leads, int | np.integer) or leads < 1):
        raise DfbankError(f"leads is their number, 1 or more, not {leads!r}")
    return leads


def _checked(variations: Variations) -> Variations:
    if not isinstance(variations, list | tuple) or not all(
        callable(each) and not isinstance(each, type) for each in variations
    ):
        raise DfbankError("variations must be a list such as [Alternans(p=0.2), Pause()]")
    return list(variations)
