"""Read MFER (ISO 22077), whose channels may differ in rate and in what they measure."""

from pathlib import Path

from dfbank.io.hospital.toolkit import parse
from dfbank.io.recording import Recording


def read_mfer(path: Path, fs: float | None = None) -> Recording:
    parsed = parse(path, "mfer")
    return parsed.recording(fs, parsed.record.raw_metadata["sampling_rates"])
