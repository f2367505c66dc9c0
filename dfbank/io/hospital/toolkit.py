"""Call ecgdatakit's parsers, and take from a record only its rhythm strip and its start."""

import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from dfbank.errors import DfbankError, import_extra
from dfbank.io import names
from dfbank.io.decoding import EXTRA, build_recording, library_call, scaled_channel, start_at
from dfbank.io.lazy import Samples
from dfbank.io.names import Likeness
from dfbank.io.recording import Channel, Recording
from dfbank.io.signatures import READ_ONLY

_PARSERS = {
    "aecg": ("hl7_aecg", "HL7aECGParser"),
    "ishne": ("ishne_holter", "ISHNEHolterParser"),
    "mfer": ("mfer", "MFERParser"),
    "muse": ("ge_muse_xml", "GEMuseXMLParser"),
    "scp": ("scp_ecg", "SCPECGParser"),
    "sierra": ("sierra_xml", "SierraXMLParser"),
}
# The library's warnings can quote a patient, so those that matter are told in other words.
_NOTES = {
    "mismatch": "a checksum in it is wrong, so it may be damaged",
    "shorter than the frame": "it holds fewer samples than it announces",
    "with no waveform data": "it holds fewer samples than it announces",
    "without a gap": "its frames do not follow on in time, and were joined without gaps",
    "redefine the channels": "its later frames have other channels or scales, and were left out",
    "MFER default": "it states no rate, so it has MFER's default of 1000 Hz",
    "Additional rhythm": "it holds a second rhythm strip, which was left out",
    "Unrecognised sequences ignored in the rhythm": "its signals that are not leads were left out",
    "was not applied": "its leads state offsets of unknown meaning, which were not applied",
    "Section 12": "its long-term rhythm section was left out",
}


class Parsed(NamedTuple):
    """ecgdatakit's record of a file, and the notes that its warnings call for."""

    path: Path
    kind: str
    record: Any
    notes: list[str]

    def recording(
        self,
        fs: float | None,
        rates: Sequence[float] = (),
        channels: Iterable[Channel] = (),
    ) -> Recording:
        """``rates`` are the leads' exact ones, as the library rounds them to whole hertz."""
        leads = self.record.leads
        exact = rates or [lead.sampling_rate for lead in leads]
        found = list(channels) or list(map(lead_channel, leads, exact))
        start = start_at(self.record.recording.date)
        return build_recording(self.path, self.kind, found, fs, start, notes=self.notes)


def parse(path: Path, kind: str, content: bytes | None = None) -> Parsed:
    """Parse the file, or ``content`` in its place."""
    library, (module, parser) = import_extra("ecgdatakit", EXTRA), _PARSERS[kind]
    reader = getattr(import_extra(f"ecgdatakit.parsing.parsers.{module}", EXTRA), parser)()
    with tempfile.TemporaryDirectory() as folder:
        source = path if content is None else Path(folder, "content")
        if content is not None:
            source.write_bytes(content)
        with library_call(path, READ_ONLY[kind]) as complaints:
            try:
                record = reader.parse(source)
            except library.UnsupportedFormatError as error:  # it names only a way of coding
                raise DfbankError(
                    f"{path} is {READ_ONLY[kind]} of a kind that dfbank does not read "
                    f"({str(error)[:120]}): export it without compression, or as EDF"
                ) from None
            except library.CorruptedFileError as error:
                if not str(error).startswith(("No rhythm", "No ECG lead")):
                    raise
                record = None
    if not record or not record.leads:
        raise no_rhythm(path)
    notes = [note for sign, note in _NOTES.items() if any(sign in each for each in complaints)]
    return Parsed(path, kind, record, notes)


def lead_channel(lead: Any, fs: float, counts: Samples | None = None, **options: float) -> Channel:
    """One of the library's leads, with its own samples or with ``counts``."""
    unit, step = lead.resolution_unit, lead.resolution
    if not unit and lead.adc_resolution and lead.adc_resolution_unit:  # not a voltage
        unit, step = lead.adc_resolution_unit, lead.adc_resolution
    offset = lead.offset or step * float(lead.annotations.get("offset_counts", 0))
    samples = lead.samples if counts is None else counts
    return scaled_channel(
        lead_name(lead.label, unit), unit, round(float(fs), 6), samples, step, offset, **options
    )


def lead_name(label: str, unit: str | None) -> str:
    """A name that passes for a lead's, as ``X`` or ``NASA`` on its own would not."""
    is_plain = names.likeness(label, unit or None) in (Likeness.NAMED, Likeness.OTHER)
    return label if is_plain or label.startswith("Ch") else f"Lead {label}"


def no_rhythm(path: Path) -> DfbankError:
    return DfbankError(f"{path} holds no rhythm strip, at most median beats: export the strip too")
