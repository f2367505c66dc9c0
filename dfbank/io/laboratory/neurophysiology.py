"""Read FIF and EEGLAB files with MNE."""

import io
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dfbank.errors import DfbankError, import_extra
from dfbank.io import names
from dfbank.io.decoding import EXTRA, build_recording, damaged, library_call, start_at
from dfbank.io.lazy import Lazy
from dfbank.io.names import Likeness
from dfbank.io.recording import Annotation, Channel, Recording

# FIF's code for volts, in which MNE gives every voltage.
VOLT = 107
NOT_CONTINUOUS = ("-epo", "_epo", "-ave", "_ave")


def read_fif(path: Path, fs: float | None = None) -> Recording:
    if path.stem.endswith(NOT_CONTINUOUS):
        raise DfbankError(f"{path} holds epochs or averages: name the continuous recording")
    return _read(path, "fif", "FIF", fs)


def continuations(path: Path) -> list[Path]:
    """The later parts of a FIF file that was split. Only a name like a part's makes it look."""
    if "_split-" not in path.stem and not path.with_stem(f"{path.stem}-1").is_file():
        return []
    return list(read_fif(path).files[1:])


def read_eeglab(path: Path, fs: float | None = None) -> Recording:
    return _read(path, "eeglab", "EEGLAB", fs)


def _read(path: Path, kind: str, title: str, fs: float | None) -> Recording:
    reader = getattr(import_extra("mne", EXTRA).io, f"read_raw_{kind}")
    with library_call(path, title, "mne"):
        try:
            if kind == "fif" and path.suffix != ".fif":  # MNE refuses any other name
                raw = reader(io.BytesIO(path.read_bytes()), preload=True, verbose="error")
            else:
                raw = reader(path, verbose="error")
        except FileNotFoundError:
            raise DfbankError(f"{path} names a file of samples: put that beside it") from None
        except TypeError as error:
            if "trials" not in str(error):
                raise
            raise DfbankError(f"{path} holds epochs: name the continuous recording") from None
        raw.get_data([0], raw.n_times - 1, verbose="error")  # a file that is cut short fails here
    kinds, channels = raw.get_channel_types(), []
    for index, (about, own) in enumerate(zip(raw.info["chs"], kinds, strict=True)):
        is_voltage = about["unit"] == VOLT and own != "stim"
        read = partial(_samples, path, title, raw, index, 1000 if is_voltage else 1)
        name, unit = _name(about["ch_name"], own, "ecg" in kinds), "mV" if is_voltage else None
        channels.append(Channel(name, unit, raw.info["sfreq"], Lazy(int(raw.n_times), read)))
    labels = [
        Annotation(
            float(x["onset"] - raw.first_time), float(x["duration"]) or None, str(x["description"])
        )
        for x in raw.annotations
    ]
    date = raw.info["meas_date"]
    start = date and date + np.timedelta64(round(1e6 * raw.first_time), "us").item()
    found = build_recording(path, kind, channels, fs, start_at(start), labels)
    return replace(found, files=tuple(dict.fromkeys([path, *_others(path, raw)])))


def _others(path: Path, raw: Any) -> list[Path]:
    files = (Path(each) for each in raw.filenames if isinstance(each, str | Path))
    return [file for file in files if not file.samefile(path)]


def _name(name: str, kind: str, has_ecg: bool) -> str:
    """The channel's type goes before a name that does not tell it."""
    likeness = names.likeness(name, None)
    if kind == "ecg":
        return name if likeness == Likeness.NAMED else f"ECG {name}"
    return f"{kind.upper()} {name}" if has_ecg and names.is_generic(name) and likeness else name


def _samples(
    path: Path, title: str, raw: Any, index: int, scale: int, start: int, stop: int
) -> np.ndarray:
    try:
        return scale * raw.get_data([index], start, stop, verbose="error")[0]
    except (ValueError, RuntimeError, AssertionError):
        raise damaged(path, title) from None
