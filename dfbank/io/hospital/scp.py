"""Read SCP-ECG (EN 1064), plain or with differences, Huffman codes and a subtracted beat."""

from pathlib import Path

from dfbank.io.hospital.toolkit import lead_channel, parse
from dfbank.io.lazy import moved
from dfbank.io.limits import check_span
from dfbank.io.recording import Recording


def read_scp(path: Path, fs: float | None = None) -> Recording:
    """Leads that were recorded in turn are missing outside their own span."""
    parsed = parse(path, "scp")
    leads = parsed.record.leads
    rate = 1e6 / parsed.record.raw_metadata["rhythm_sample_interval_us"]
    starts = [int(lead.annotations.get("start_sample", 1)) for lead in leads]
    spans = [(at - min(starts), len(lead.samples)) for at, lead in zip(starts, leads, strict=True)]
    length = max(map(sum, spans))
    check_span(path, max(count for _, count in spans), length, rate)
    channels = [
        lead_channel(lead, rate, moved(lead.samples, [0], [start], [count], length))
        for lead, (start, count) in zip(leads, spans, strict=True)
    ]
    return parsed.recording(fs, channels=channels)
