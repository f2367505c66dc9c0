"""Read Philips Sierra XML, versions 1.03 to 1.04.02, plain or with XLI compression."""

from pathlib import Path

from dfbank.io.hospital.toolkit import parse
from dfbank.io.markup import read_xml
from dfbank.io.recording import Recording


def read_sierra(path: Path, fs: float | None = None) -> Recording:
    return parse(path, "sierra", read_xml(path)).recording(fs)
