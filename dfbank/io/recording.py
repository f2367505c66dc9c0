"""A recording, whatever file it came from."""

import datetime
import re
import shutil
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfbank.errors import DfbankError
from dfbank.io import names, units
from dfbank.io.lazy import BLOCK, Samples, cropped
from dfbank.io.names import Likeness
from dfbank.io.plausibility import find_objection, only_counts
from dfbank.io.spelling import fold, listed
from dfbank.io.unnamed import gravity, likely_leads
from dfbank.rates import MAX_FS, MIN_FS

# How many channels a message names for the user to choose from.
MOST_OFFERED = 32


class Annotation(NamedTuple):
    """A label, at so many seconds from the first sample."""

    onset_s: float
    duration_s: float | None
    text: str


@dataclass(frozen=True, eq=False)
class Channel:
    """One signal in ``unit`` (None if the file states none) at ``fs`` Hz.

    Attributes:
        data: gives floats for a slice, with NaN where there is no sample, reading only that span.
        gain, baseline: counts per unit and the count that means zero, if the file stored counts.
        is_changed: whether ``data`` is no longer what the file holds.
    """

    name: str
    unit: str | None
    fs: float
    data: Samples = field(repr=False)
    gain: float | None = None
    baseline: float = 0
    is_changed: bool = False

    @cached_property
    def samples(self) -> np.ndarray:
        """All of ``data`` as one array."""
        if isinstance(self.data, np.ndarray):
            return self.data
        values = np.empty(len(self.data))
        for start in range(0, len(values), BLOCK):
            values[start : start + BLOCK] = self.data[start : start + BLOCK]
        return values

    def changed(self, data: Samples) -> "Channel":
        """The same channel with other samples."""
        return Channel(self.name, self.unit, self.fs, data, self.gain, self.baseline, True)


@dataclass(frozen=True, eq=False)
class Recording:
    """Channels that start together.

    Attributes:
        frame_rate: every channel's rate is a whole multiple of it.
        format: that of its file, as ``--format`` names it.
        files: the files that it was read from, the main one first.
        annotation_files: files beside it that label its samples.
        sidecar_stretch: what a corrected rate does to the times in its ``.annotations.csv``.
        notes: what the reader had to decide or leave out. They quote no text from the file
            but the names of variables.
        copy_annotations: copies one of ``annotation_files`` to lie beside a written recording.
        rewrite: writes a copy of the file in which only the changed channels differ.
    """

    name: str
    channels: tuple[Channel, ...]
    frame_rate: float
    start_date: datetime.date | None = None
    start_time: datetime.time | None = None
    comments: tuple[str, ...] = field(default=(), repr=False)  # they can name people
    format: str | None = None
    files: tuple[Path, ...] = ()
    annotation_files: tuple[Path, ...] = ()
    sidecar_stretch: float = 1.0
    notes: tuple[str, ...] = ()
    read_annotations: Callable[[], Iterable[Annotation]] = field(default=tuple, repr=False)
    copy_annotations: Callable[[Path, Path], object] = field(default=shutil.copyfile, repr=False)
    rewrite: Callable[["Recording", Path], None] | None = field(default=None, repr=False)

    @cached_property
    def annotations(self) -> tuple[Annotation, ...]:
        """Its labels, in order of time."""
        return tuple(sorted(self.read_annotations(), key=lambda each: each.onset_s))

    @property
    def ecg(self) -> tuple[Channel, ...]:
        """The channels that hold an ECG."""
        return tuple(self.channels[index] for index in self._likeliest())

    @property
    def per_frame(self) -> list[int]:
        """Each channel's samples in one frame."""
        return [round(channel.fs / self.frame_rate) for channel in self.channels]

    @property
    def frames(self) -> int:
        """How many frames hold every sample."""
        pairs = zip(self.channels, self.per_frame, strict=True)
        return max(-(-len(channel.data) // count) for channel, count in pairs)

    def between(self, start_s: float, stop_s: float | None = None) -> "Recording":
        """The channels over a span of time, still unread, and without what dates or labels them."""
        channels = []
        for each in self.channels:
            stop = len(each.data) if stop_s is None else round(stop_s * each.fs)
            channels.append(replace(each, data=cropped(each.data, round(start_s * each.fs), stop)))
        return Recording(self.name, tuple(channels), self.frame_rate, notes=self.notes)

    def label(self, index: int) -> str:
        """What to call a channel in a message: its name, or its index where that does not tell."""
        if not (name := self.channels[index].name):
            return f"channel {index}"
        return f"{name} (channel {index})" if self._names.count(name) > 1 else name

    @cached_property
    def _names(self) -> list[str]:
        return [channel.name for channel in self.channels]

    def find_ecg(self, wanted: Sequence[str] = ()) -> list[int]:
        """Indices of the channels to treat as ECG: those wanted, or else those that look it.

        Where no name or unit speaks for them, their samples must.
        """
        found = self._find(wanted) if wanted else self._likeliest()
        if not found:
            raise DfbankError(
                f"no channel of {self.name} is plainly an ECG: with --channels, {self._advice()}"
            )
        for index in found:
            if not MIN_FS <= (fs := self.channels[index].fs) <= MAX_FS:
                raise DfbankError(
                    f"{self.name} states {fs:g} Hz, but an ECG has {MIN_FS:g} to {MAX_FS:g} Hz: "
                    "give the true rate with --fs, or resample it"
                )
        if not wanted:
            self._check_unlabelled(found)
        return found

    def passed_over(self, leads: Sequence[int]) -> list[str]:
        """The labels of the other channels that nothing says are no ECG."""
        return [
            self.label(index)
            for index, each in enumerate(self.channels)
            if index not in leads and names.likeness(each.name, each.unit) != Likeness.OTHER
        ]

    def passed_over_notes(self, leads: Sequence[int], verb: str) -> list[str]:
        """What a command says of those, where it chose the ``leads`` itself."""
        others = self.passed_over(leads)
        return [f"{listed(others)} could be ECG too: to {verb} it, use --channels"] * bool(others)

    def find_acceleration(self, wanted: Sequence[str] = ()) -> list[int]:
        """Indices of three axes, or of none: those wanted, or else those that look it."""
        known = [
            index
            for index, channel in enumerate(self.channels)
            if units.standard(channel.unit) in units.UNITS_PER_G
        ]
        bare = [
            index
            for index, channel in enumerate(self.channels)
            if channel.unit is None and names.is_acceleration(channel.name)
        ]
        is_plain = len(bare) == 3 and gravity([self.channels[index].data for index in bare])
        found = self._find(wanted) if wanted else known or (bare if is_plain else [])
        if found and (len(found) != 3 or len({self.channels[index].fs for index in found}) != 1):
            raise DfbankError(
                f"acceleration takes three axes at one rate, and {self.name} has "
                f"{', '.join(map(self.label, found))}: name three with --acceleration"
            )
        for index in found:
            if index not in known and self.channels[index].unit is not None:
                raise DfbankError(
                    f"{self.label(index)} of {self.name} is in {self.channels[index].unit}: "
                    f"acceleration must be in {', '.join(units.UNITS_PER_G)}"
                )
        return found

    def acceleration(
        self, wanted: Sequence[str] = (), start_s: float = 0, stop_s: float | None = None
    ) -> tuple[np.ndarray | None, float | None]:
        """``(3, time)`` in g and its rate, or None twice. Failing a unit, gravity gives it."""
        axes = [self.channels[index] for index in self.find_acceleration(wanted)]
        if not axes:
            return None, None
        fs = axes[0].fs
        span = slice(round(start_s * fs), None if stop_s is None else round(stop_s * fs))
        guess = (
            any(axis.unit is None for axis in axes) and gravity([axis.data for axis in axes])
        ) or 1
        scales = [units.UNITS_PER_G.get(units.standard(axis.unit) or "", guess) for axis in axes]
        return np.stack([axis.data[span] for axis in axes]) / np.array(scales)[:, None], fs

    def _likeliest(self) -> list[int]:
        """The channels that are likeliest ECG, less any that is too slow beside a faster one."""
        found = self._by_label()
        return [index for index in found if self.channels[index].fs >= MIN_FS] or found

    def _check_unlabelled(self, found: list[int]) -> None:
        first = self.channels[found[0]]
        if names.likeness(first.name, first.unit) != Likeness.UNLABELLED:
            return
        leads = {index: (self.channels[index].data, self.channels[index].fs) for index in found}
        if objection := find_objection(leads):
            index, reason = objection
            raise DfbankError(
                f"{self.label(index)} of {self.name} is not labelled as an ECG, and {reason}: "
                f"with --channels, {self._advice()}"
            )

    def _by_label(self) -> list[int]:
        """Those named like an ECG; failing that, voltages; failing that, a lone kind of signal."""
        groups: dict[Likeness, list[int]] = {kind: [] for kind in Likeness}
        for index, channel in enumerate(self.channels):
            groups[names.likeness(channel.name, channel.unit)].append(index)
        named, voltages = groups[Likeness.NAMED], groups[Likeness.VOLTAGE]
        if any(names.is_brain(self.channels[index].name) for index in groups[Likeness.OTHER]):
            return named
        if named:
            return sorted(named + [i for i in voltages if names.is_generic(self.channels[i].name)])
        rest = [i for i in groups[Likeness.UNLABELLED] if not _is_flag(self.channels[i])]
        if len(rest) > 1:
            rest = [i for i in rest if not only_counts(self.channels[i].data)] or rest
        stems = {re.sub(r"[\d\s]", "", fold(self.channels[index].name)) for index in rest}
        found = voltages or (rest if len(stems) == 1 else [])
        if not all(names.is_generic(self.channels[index].name) for index in found):
            return found
        return likely_leads({index: self.channels[index].data for index in found})

    def _find(self, wanted: Sequence[str]) -> list[int]:
        """By name, whatever its case; or else by number from 0; or else by a word of the name."""
        known, found = [fold(channel.name) for channel in self.channels], []
        for word in wanted:
            spellings = {fold(word), fold(names.split_heading(word)[0])} - {""}
            matches = [index for index, name in enumerate(known) if name in spellings]
            if not matches and word.isdecimal():
                matches = [int(word)] if int(word) < len(known) else []
            elif not matches:
                matches = [index for index, name in enumerate(known) if fold(word) in name.split()]
            if not matches:
                raise DfbankError(f"{self.name} has no channel {word!r}: {self._advice()}")
            found += matches
        return sorted(set(found))

    def _advice(self) -> str:
        labels = [channel.name or str(index) for index, channel in enumerate(self.channels)]
        return f"choose from {listed(labels, MOST_OFFERED)}"


def _is_flag(channel: Channel) -> bool:
    start = channel.data[:BLOCK]
    return bool(np.isin(start, (0, 1)).all() and start.any())
