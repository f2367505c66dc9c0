"""``write``: an array or a recording to a file."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from dfbank.catalogue import FORMATS, check_format
from dfbank.errors import DfbankError
from dfbank.io import formats
from dfbank.io.output import output_draft
from dfbank.io.packing import inner
from dfbank.io.provenance import Provenance
from dfbank.io.recording import Channel, Recording
from dfbank.io.wfdb.writer import record_name
from dfbank.rates import check_rate
from dfbank.runtime.layouts import with_time_last
from dfbank.runtime.sources import Signals

_SUFFIXES = {f".{kind}": kind for kind in FORMATS if kind != "wfdb"} | {".hea": "wfdb", "": "wfdb"}


def write(
    x: Signals | Recording,
    path: str | os.PathLike[str],
    fs: float | None = None,
    *,
    names: Sequence[str] | None = None,
    unit: str | None = "mV",
    like: Recording | None = None,
    format: str | None = None,
    force: bool = False,
) -> Path:
    """Write ECGs to a file atomically, and return its path.

    Args:
        x: ``(time,)`` or ``(leads, time)`` samples, a DataFrame with a column for each lead, or a
            recording that ``read`` gave.
        path: its suffix chooses the format. ``.hea``, or none, is WFDB.
        fs, names, unit: the rate of the samples, their leads' names, and their unit.
        like: a recording to use as a template instead of those three. ``x`` replaces the samples of
            its ``.ecg`` channels, and its other channels, times and annotations are copied.
        format: the format's name, to override the suffix.
        force: replace a recording that exists, with its annotations. Annotation files that dfbank
            did not write are renamed to end in ``.old``, with a warning. The files that ``x`` or
            ``like`` was read from are never replaced.
    """
    if isinstance(x, str | os.PathLike) or not isinstance(path, str | os.PathLike):
        raise DfbankError("the samples come first, and then the path: write(x, path, fs)")
    path = Path(path)
    if isinstance(x, Recording):
        recording = x
    elif like is not None:
        recording = _in_place_of_ecg(x, like)
    else:
        recording = _from_samples(x, check_rate(fs), names, unit, path.stem)
    kind = check_format(format) if format else _format_of(path, recording)
    if kind == "wfdb":
        path = path.with_name(f"{record_name(path.name.removesuffix('.hea'))}.hea")
    sources = [*recording.files, *recording.annotation_files]
    outputs = formats.output_files(recording, path, kind)
    if any(
        each.exists() and source.exists() and each.samefile(source)
        for each in outputs
        for source in sources
    ):
        raise DfbankError(
            f"the recording was read from {path}, which must not change: choose another path"
        )
    if not force and (taken := next((each for each in outputs if each.exists()), None)):
        raise DfbankError(f"{taken} exists: pass force=True to replace it, or choose another path")
    notes: list[str] = []
    with output_draft(path, sources, lambda: force, notes, sets_aside=True) as draft:
        formats.write_draft(recording, draft, kind)
        if any(file.suffix != ".dat" for file in outputs[1:]):  # so that they can be replaced
            Provenance("", "", "", {}).save(draft)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return path


def _format_of(path: Path, recording: Recording) -> str:
    suffix = inner(path).suffix.lower() or path.suffix.lower()
    if (
        recording.format
        and recording.rewrite
        and suffix == inner(recording.files[0]).suffix.lower()
    ):
        return recording.format
    if suffix not in _SUFFIXES:
        known = ", ".join(filter(None, _SUFFIXES))
        raise DfbankError(f"no format is written as {suffix}: end the name in {known}")
    return _SUFFIXES[suffix]


def _leads(x: Signals, fs: float) -> np.ndarray:
    source, _ = with_time_last(x, fs, None)
    if len(source.shape) > 2:
        raise DfbankError(f"a file holds (leads, time), not {source.shape}: write each in turn")
    return source.read(slice(source.rows), 0, source.length).detach().cpu().double().numpy()


def _from_samples(
    x: Signals, fs: float, names: Sequence[str] | None, unit: str | None, name: str
) -> Recording:
    leads = _leads(x, fs)
    if names is None:
        columns = [str(each) for each in getattr(x, "columns", ())]
        numbered = [f"ECG{number}" for number in range(1, len(leads) + 1)]
        names = columns if len(columns) == len(leads) else numbered if len(leads) > 1 else ["ECG"]
    names = [names] if isinstance(names, str) else names
    if len(names) != len(leads):
        raise DfbankError(f"got {len(names)} names for {len(leads)} leads: give one for each")
    channels = (Channel(each, unit, fs, lead) for each, lead in zip(names, leads, strict=True))
    return Recording(name, tuple(channels), fs)


def _in_place_of_ecg(x: Signals, like: Recording) -> Recording:
    leads, lengths = (
        _leads(x, like.channels[like.find_ecg()[0]].fs),
        [len(c.data) for c in like.ecg],
    )
    if lengths != [leads.shape[-1]] * len(leads):
        raise DfbankError(
            f"the ECG channels of {like.name} have {lengths} samples, and these have the shape "
            f"{leads.shape}: give new samples for each"
        )
    new = dict(zip(like.ecg, leads, strict=True))
    channels = (each.changed(new[each]) if each in new else each for each in like.channels)
    return replace(like, channels=tuple(channels))
