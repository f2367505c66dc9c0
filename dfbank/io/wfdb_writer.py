"""Write WFDB records that lose nothing: no sample clips, wraps or gets coarser."""

import math
import re
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfbank.errors import DfbankError
from dfbank.files import staged
from dfbank.io.recording import Channel, Recording

# A processed channel is stored up to this many bits finer than its source.
EXTRA_BITS = 4


class _Counts(NamedTuple):
    values: np.ndarray
    gain: float
    baseline: int


def output_files(recording: Recording, folder: Path) -> list[Path]:
    """The header, the signal file and the annotation files that ``write_wfdb`` would write."""
    name = re.sub(r"[^-\w]", "_", recording.name, flags=re.ASCII)
    suffixes = [".hea", ".dat", *(file.suffix for file in recording.annotation_files)]
    return [folder / f"{name}{suffix}" for suffix in suffixes]


def write_wfdb(recording: Recording, folder: Path) -> Path:
    """Write the record and its annotations into ``folder``, and return the header's path."""
    import wfdb

    class Record(wfdb.Record):
        def check_field(self, field: str, required_channels: object = "all") -> None:
            if field != "sig_name":  # the format allows equal names; wfdb's check does not
                super().check_field(field, required_channels)

    header, signals, *annotations = output_files(recording, folder)
    channels = recording.channels
    counts = [_quantise(channel) for channel in channels]
    largest = max(np.nanmax(np.abs(each.values), initial=0) for each in counts)
    if largest >= 2**31:
        raise DfbankError(f"{recording.name} has samples too large for WFDB: check its gains")
    bits = 16 if largest < 2**15 else 32
    digital = [
        np.nan_to_num(each.values, nan=-(2 ** (bits - 1))).astype(np.int64) for each in counts
    ]
    per_frame = [round(channel.fs / recording.frame_rate) for channel in channels]
    record = Record(
        record_name=header.stem,
        n_sig=len(channels),
        fs=recording.frame_rate,
        sig_len=len(digital[0]) // per_frame[0],
        base_date=recording.start_date,
        base_time=recording.start_time,
        comments=[" ".join(comment.split()) for comment in recording.comments],
        file_name=[signals.name] * len(channels),
        fmt=[str(bits)] * len(channels),
        samps_per_frame=per_frame,
        adc_gain=[each.gain for each in counts],
        baseline=[each.baseline for each in counts],
        units=[channel.unit or "NU" for channel in channels],
        sig_name=[channel.name.strip() for channel in channels],
        e_d_signal=digital,
    )
    expanded = max(per_frame) > 1
    if not expanded:
        record.d_signal, record.e_d_signal = np.stack(digital, 1), None
    record.set_d_features(expanded=expanded)
    record.set_defaults()
    with staged(folder) as scratch:
        record.wrsamp(expanded=expanded, write_dir=str(scratch))
        for source, copy in zip(recording.annotation_files, annotations, strict=True):
            shutil.copyfile(source, scratch / copy.name)
    return header


def _quantise(channel: Channel) -> _Counts:
    """Whole counts as floats, with NaN for a missing sample."""
    samples = np.where(np.isfinite(channel.samples), channel.samples, np.nan).astype(np.float64)
    peak = float(np.nanmax(np.abs(samples), initial=0))
    if not channel.gain:
        gain = 2.0 ** math.floor(math.log2(2**30 / peak)) if peak else 1.0
        return _Counts(np.round(samples * gain), gain, 0)
    gain = abs(channel.gain)
    counts = samples * gain + channel.baseline
    if np.nanmax(np.abs(counts - np.round(counts)), initial=0) < 1e-5:
        return _Counts(np.round(counts), gain, channel.baseline)
    room = math.floor(math.log2((2**15 - 1) / (peak * gain)))
    gain *= 2 ** min(max(room, 0), EXTRA_BITS)
    return _Counts(np.round(samples * gain), gain, 0)
