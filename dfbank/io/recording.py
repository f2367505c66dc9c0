"""A recording in memory, whatever file it came from."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dfbank.errors import DfbankError
from dfbank.rates import MAX_FS, MIN_FS

_ECG_NAME = re.compile(
    r"e[ck]g|^(lead[ _-]?)?(ml)?(i{1,3}|av[rlf]|v[1-9]?r?|mcl[1-6]?|(cm|cc|cs|mv|d)[1-6])$", re.I
)
_OTHER_NAME = re.compile(r"e[emo]g|resp|pleth|ppg|acc|sao2|spo2|^(abp|art|bp|cvp|pap|icp)", re.I)
_VOLTS = re.compile(r"[munµμ]?v", re.I)
_UNITS_PER_G = {"g": 1.0, "mg": 1000.0, "m/s^2": 9.80665, "m/s2": 9.80665, "m/s/s": 9.80665}


@dataclass(frozen=True)
class Channel:
    """One signal: float samples in ``unit`` at ``fs`` Hz, with NaN where there are none.

    ``gain`` (counts per unit) and ``baseline`` (the count that means zero) say how the file
    stored it, so that an untouched channel can be written again exactly.
    """

    name: str
    unit: str
    fs: float
    samples: np.ndarray
    gain: float | None = None
    baseline: int = 0

    @property
    def is_ecg(self) -> bool:
        """Named like an ECG lead, or a voltage that is not named like anything else."""
        name = self.name.strip()
        if _OTHER_NAME.search(name):
            return False
        return bool(_ECG_NAME.search(name) or _VOLTS.fullmatch(self.unit))


@dataclass(frozen=True)
class Recording:
    """Channels that start together.

    Attributes:
        files: the files that it was read from.
        annotation_files: files beside it that label its samples.
        frame_rate: the rate that annotations count in; every channel's is a multiple of it.
    """

    name: str
    channels: tuple[Channel, ...]
    frame_rate: float
    start_date: datetime.date | None = None
    start_time: datetime.time | None = None
    comments: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()
    annotation_files: tuple[Path, ...] = ()

    @property
    def ecg(self) -> tuple[Channel, ...]:
        """The channels that hold an ECG."""
        return tuple(channel for channel in self.channels if channel.is_ecg)

    def find_ecg(self, wanted: Sequence[str] = ()) -> list[int]:
        """Indices of the channels to treat as ECG: those wanted, or else those that look it."""
        found = [i for i, channel in enumerate(self.channels) if channel.is_ecg]
        found = self._find(wanted) if wanted else found
        if not found:
            raise DfbankError(
                f"no channel of {self.name} looks like an ECG: with --channels, {self._advice()}"
            )
        for index in found:
            if not MIN_FS <= (fs := self.channels[index].fs) <= MAX_FS:
                raise DfbankError(
                    f"{self.name} states {fs:g} Hz, but an ECG has {MIN_FS:g} to {MAX_FS:g} Hz: "
                    "give the true rate with --fs"
                )
        return found

    def acceleration(self, wanted: Sequence[str] = ()) -> tuple[np.ndarray | None, float | None]:
        """``(3, time)`` in g and its rate, or None twice. By default, found by their unit."""
        axes = [channel for channel in self.channels if channel.unit.lower() in _UNITS_PER_G]
        axes = [self.channels[index] for index in self._find(wanted)] if wanted else axes
        if not axes:
            return None, None
        if len(axes) != 3 or len({axis.fs for axis in axes}) != 1:
            raise DfbankError(
                f"acceleration takes three axes at one rate, and {self.name} has "
                f"{', '.join(axis.name for axis in axes)}: name three with --acceleration"
            )
        for axis in axes:
            if axis.unit.lower() not in _UNITS_PER_G:
                raise DfbankError(
                    f"{axis.name} of {self.name} is in {axis.unit}: acceleration must be in "
                    f"{', '.join(_UNITS_PER_G)}"
                )
        return np.stack([axis.samples / _UNITS_PER_G[axis.unit.lower()] for axis in axes]), axes[
            0
        ].fs

    def _find(self, wanted: Sequence[str]) -> list[int]:
        """By name, whatever its case, or else by number from 0."""
        names, found = [channel.name.casefold() for channel in self.channels], []
        for word in wanted:
            matches = [index for index, name in enumerate(names) if name == word.casefold()]
            if not matches and word.isdecimal() and int(word) < len(names):
                matches = [int(word)]
            if not matches:
                raise DfbankError(f"{self.name} has no channel {word!r}: {self._advice()}")
            found += matches
        return sorted(set(found))

    def _advice(self) -> str:
        return f"choose from {', '.join(channel.name for channel in self.channels)}"
