"""Read GE MUSE XML. It usually stores I, II and V1 to V6; the other leads are sums of those."""

from pathlib import Path

from dfbank.io.hospital.toolkit import parse
from dfbank.io.markup import read_xml
from dfbank.io.recording import Recording


def read_muse(path: Path, fs: float | None = None) -> Recording:
    return parse(path, "muse", read_xml(path)).recording(fs)
