"""Denoise recordings from file to file."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from torch import nn

from dfbank.denoisers.motion_wiener import MotionWiener
from dfbank.errors import DfbankError
from dfbank.files import check_outputs
from dfbank.inference import denoise
from dfbank.io.formats import read
from dfbank.io.recording import Recording
from dfbank.io.wfdb_reader import find_header
from dfbank.io.wfdb_writer import output_files, write_wfdb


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
        acceleration: Sequence[str] = (),
        fs: float | None = None,
        force: bool = False,
    ) -> None:
        unique: dict[Path, Path] = {}
        for record in records:
            with suppress(DfbankError, OSError):  # reported when its turn comes
                record = find_header(record)
            unique.setdefault(record.resolve(), record)
        self.records = list(unique.values())
        self.out, self.model, self.fs, self.force = out, model, fs, force
        self.channels, self.acceleration = channels, acceleration
        self._written: set[Path] = set()

    def run(self, record: Path) -> tuple[Path, list[str]]:
        """Denoise one record; return the header written and the names of the channels changed."""
        recording = read(record, self.fs)
        self._check_outputs(record, recording)
        clean, names = denoise_recording(recording, self.model, self.channels, self.acceleration)
        header = write_wfdb(clean, self.out)
        self._written.add(header)
        return header, names

    def _check_outputs(self, record: Path, recording: Recording) -> None:
        outputs = output_files(recording, self.out)
        if outputs[0].exists() and any(outputs[0].samefile(header) for header in self._written):
            raise DfbankError(f"{record} has the name of an earlier input: give it another -o")
        inputs = [*recording.files, *recording.annotation_files, *self.records]
        check_outputs(outputs, inputs, self.force)


def denoise_recording(
    recording: Recording,
    model: nn.Module,
    channels: Sequence[str] = (),
    acceleration: Sequence[str] = (),
) -> tuple[Recording, list[str]]:
    """A copy with the ECG channels denoised, and their names. The others pass through.

    ``channels`` and ``acceleration`` pick channels by name, or by number from 0.
    """
    chosen, result = recording.find_ecg(channels), list(recording.channels)
    uses_motion = acceleration or isinstance(model, MotionWiener)
    motion, motion_fs = recording.acceleration(acceleration) if uses_motion else (None, None)
    for index in chosen:
        lead = result[index]
        clean = denoise(
            lead.samples, lead.fs, model, acceleration=motion, acceleration_fs=motion_fs
        )
        result[index] = replace(lead, samples=clean)
    names = [result[index].name or f"channel {index}" for index in chosen]
    return replace(recording, channels=tuple(result)), names
