"""Denoise recordings from file to file."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from torch import nn

from dfbank.errors import DfbankError
from dfbank.inference import denoise
from dfbank.io.formats import read
from dfbank.io.recording import Recording
from dfbank.io.wfdb_reader import find_header
from dfbank.io.wfdb_writer import output_files, write_wfdb
from dfbank.rates import MAX_FS, MIN_FS


class Batch:
    """Records to denoise into one folder. No input, and no output of this batch, is replaced.

    Attributes:
        records: the inputs, each once, however many of its files were named.
    """

    def __init__(
        self,
        records: Iterable[Path],
        out: Path,
        model: nn.Module,
        channels: Sequence[str] = (),
        fs: float | None = None,
        force: bool = False,
    ) -> None:
        unique: dict[Path, Path] = {}
        for record in records:
            with suppress(DfbankError, OSError):  # reported when its turn comes
                record = find_header(record)
            unique.setdefault(record.resolve(), record)
        self.records = list(unique.values())
        self.out, self.model, self.channels, self.fs, self.force = out, model, channels, fs, force
        self._written: set[Path] = set()

    def run(self, record: Path) -> tuple[Path, list[str]]:
        """Denoise one record; return the header written and the names of the channels changed."""
        recording = read(record, self.fs)
        self._check_outputs(record, recording)
        clean, names = denoise_recording(recording, self.model, self.channels)
        header = write_wfdb(clean, self.out)
        self._written.add(header)
        return header, names

    def _check_outputs(self, record: Path, recording: Recording) -> None:
        existing = [file for file in output_files(recording, self.out) if file.exists()]
        if not existing:
            return
        inputs = [*recording.files, *recording.annotation_files, *self.records]
        for output in existing:
            if any(source.exists() and output.samefile(source) for source in inputs):
                raise DfbankError(f"{output} is an input and must not change: choose another -o")
            if any(output.samefile(header) for header in self._written):
                raise DfbankError(f"{record} has the name of an earlier input: give it another -o")
        if not self.force:
            raise DfbankError(f"{existing[0]} exists: add --force to replace it, or change -o")


def denoise_recording(
    recording: Recording, model: nn.Module, channels: Sequence[str] = ()
) -> tuple[Recording, list[str]]:
    """A copy with the ECG channels denoised, and their names. The others pass through.

    ``channels`` picks them by name, or by number from 0, where the recording's own names mislead.
    """
    chosen = _choose(recording, channels)
    result = list(recording.channels)
    for index in chosen:
        channel = result[index]
        if not MIN_FS <= channel.fs <= MAX_FS:
            raise DfbankError(
                f"{recording.name} states {channel.fs:g} Hz, but an ECG has {MIN_FS:g} to "
                f"{MAX_FS:g} Hz: give the true rate with --fs"
            )
        result[index] = replace(channel, samples=denoise(channel.samples, channel.fs, model))
    names = [result[index].name or f"channel {index}" for index in chosen]
    return replace(recording, channels=tuple(result)), names


def _choose(recording: Recording, wanted: Sequence[str]) -> list[int]:
    names = [channel.name for channel in recording.channels]
    advice = f"name them with --channels, from {', '.join(names)}"
    chosen = set() if wanted else {i for i, each in enumerate(recording.channels) if each.is_ecg}
    for word in wanted:
        matches = {i for i, name in enumerate(names) if name.casefold() == word.casefold()}
        if not matches and word.isdecimal() and int(word) < len(names):
            matches = {int(word)}
        if not matches:
            raise DfbankError(f"{recording.name} has no channel {word!r}: {advice}")
        chosen |= matches
    if not chosen:
        raise DfbankError(f"no channel of {recording.name} looks like an ECG: {advice}")
    return sorted(chosen)
