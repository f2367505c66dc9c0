"""A recording in memory, whatever file it came from."""

import datetime
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

_ECG_NAME = re.compile(
    r"e[ck]g|^(lead[ _-]?)?(ml)?(i{1,3}|av[rlf]|v[1-9]?r?|mcl[1-6]?|(cm|cc|cs|mv|d)[1-6])$", re.I
)
_OTHER_NAME = re.compile(r"e[emo]g|resp|pleth|ppg|acc|sao2|spo2|^(abp|art|bp|cvp|pap|icp)", re.I)
_VOLTS = re.compile(r"[munµμ]?v", re.I)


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
