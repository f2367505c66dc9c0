"""Open a recording whatever its format, and write it in any that can be written."""

import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from dfbank.errors import DfbankError, NoTableError
from dfbank.files import staged
from dfbank.io import bids, names
from dfbank.io.edf.header import VERSIONS
from dfbank.io.packing import inner, is_packed, named_as, packed_as, unpacked
from dfbank.io.recording import Recording
from dfbank.io.several import Several
from dfbank.io.sidecar import numbered_labels, read_sidecar, sidecar_of, with_labels, write_sidecar
from dfbank.io.signatures import READ_ONLY, identify
from dfbank.io.spelling import listed
from dfbank.io.stacks import Changes, Stacks
from dfbank.io.wfdb.writer import record_name
from dfbank.rates import check_rate

# Up to this many samples, ``read`` takes them all from the file at once.
READ_AT_ONCE = 2**25
# The bytes of a packed text that are tried first.
TEXT_START = 2**22
# Each format's reader and writer, whose modules are imported only when needed.
_READERS = {
    "wfdb": "wfdb.reader.read_wfdb",
    "edf": "edf.reader.read_edf",
    "bdf": "edf.reader.read_edf",
    "csv": "text.read_text",
    "xlsx": "xlsx.read_xlsx",
    "npy": "numpy_files.read_npy",
    "npz": "numpy_files.read_npz",
    "mat": "matlab.reader.read_mat",
    "hdf5": "hdf5.read_hdf5",
    "aecg": "hospital.aecg.read_aecg",
    "dicom": "hospital.dicom.read_dicom",
    "ishne": "hospital.ishne.read_ishne",
    "mfer": "hospital.mfer.read_mfer",
    "muse": "hospital.muse.read_muse",
    "scp": "hospital.scp.read_scp",
    "sierra": "hospital.sierra.read_sierra",
    "biopac": "laboratory.biopac.read_biopac",
    "brainvision": "laboratory.brainvision.read_brainvision",
    "eeglab": "laboratory.neurophysiology.read_eeglab",
    "fif": "laboratory.neurophysiology.read_fif",
    "parquet": "parquet.read_parquet",
    "kardia": "laboratory.kardia.read_kardia",
    "opensignals": "laboratory.opensignals.read_opensignals",
    "wav": "laboratory.wav.read_wav",
    "xdf": "laboratory.xdf.read_xdf",
}
_WRITERS = {
    "wfdb": "wfdb.writer.write_wfdb",
    "edf": "edf.writer.write_edf",
    "bdf": "edf.writer.write_bdf",
    "csv": "text.write_text",
    "xlsx": "xlsx.write_xlsx",
    "npy": "numpy_files.write_npy",
    "npz": "numpy_files.write_npz",
    "mat": "matlab.writer.write_mat",
}
_STACK_WRITERS = {"npy": "numpy_files.write_npy_stack", "npz": "numpy_files.write_npz_stacks"}
# Workbooks with macros and templates are written as plain ones.
_PLAIN_SUFFIXES = dict.fromkeys((".xlsm", ".xltm", ".xltx"), ".xlsx")


def read(path: str | os.PathLike[str], fs: float | None = None) -> Recording:
    """Read a recording in any format that dfbank knows. Of several in a file, it is the first.

    ``recording.ecg`` holds the ECG channels and ``.channels`` all of them, each with ``.samples``,
    ``.fs``, ``.unit`` and ``.name``. The samples of a very long recording are read when they are
    first asked for, and ``channel.data[start:stop]`` reads a span of them.

    Args:
        path: the file. A WFDB record may be named with or without an extension.
        fs: for a file that states no rate, or a wrong one: that of the fastest channel.
            A rate is never assumed.
    """
    return _loaded(open_recording(Path(path), fs))


def read_all(path: str | os.PathLike[str], fs: float | None = None) -> Iterator[Recording]:
    """Yield each recording of a file, as ``read`` gives one. Most files hold just one.

    Exports with a row or a block for each recording hold several, as do stacks of shape
    ``(records, leads, time)`` or ``(records, time, leads)``, which are read a few records at a
    time. From the second on, each has its number after the file's name.
    """
    found = open_all(Path(path), fs)
    labels = numbered_labels(Path(path)) if isinstance(found, Stacks) or len(found) > 1 else {}
    labelled = (with_labels(each, labels.get(n, ())) for n, each in enumerate(_each(found), 1))
    return (
        _loaded(replace(each, name=f"{each.name}_{number}") if number > 1 else each)
        for number, each in enumerate(labelled, 1)
    )


def open_recording(path: Path, fs: float | None = None) -> Recording:
    """Like ``read``, but the samples stay in the file until they are asked for."""
    found = open_all(path, fs)
    advice = "dfbank.read_all and dfbank denoise take them all"
    if isinstance(found, Stacks):
        if found.as_one and all(1 in each.array.shape for each in found.arrays.values()):
            with suppress(DfbankError):
                return _with_sidecar(found.as_one(), path, fs)
        count = sum(map(len, found.arrays.values()))
        raise DfbankError(
            f"{path} holds a stack of {count} recordings, and no array of real numbers that is "
            f"just one: {advice}"
        )
    notes = (f"this is the first of {len(found)} recordings in the file: {advice}",)
    if len(found) == 1:
        return found[0]
    first = with_labels(found[0], numbered_labels(path).get(1, ()))
    return replace(first, notes=first.notes + notes)


def open_all(path: Path, fs: float | None = None) -> Sequence[Recording] | Stacks:
    """The recordings or the stacks in a file, with their samples unread."""
    rate = None if fs is None else check_rate(fs)
    path, kind = identify(path)
    description = bids.read_description(path) if kind == "csv" else {}
    known = [bids.as_facts(path, description)] if description else []
    source = _unpacked(path, kind) if kind != "wfdb" and is_packed(path) else path
    with named_as(path, source):
        found = _codec(_READERS[kind])(source, rate, *known)
    if isinstance(found, Stacks):
        return found
    recordings = [found] if isinstance(found, Recording) else found
    if source is not path:
        recordings[:] = [replace(each, files=(path,)) for each in recordings]
    if len(recordings) > 1:
        return recordings
    (only,) = recordings
    if isinstance(found, Several):
        only = replace(only, rewrite=lambda new, copy: found.rewrite([new], copy))
    only = bids.described(only, path, description) if description else only
    return [_with_sidecar(only, path, rate)]


def written_as(own: str | None, kind: str | None) -> str:
    """The format asked for; else a recording's own, or WFDB if that is only read."""
    return kind or (own if own and own not in READ_ONLY else "wfdb")


def output_path(source: Path, own: str, kind: str | None, folder: Path, name: str) -> Path:
    """The main file in ``folder`` of a recording in the format ``own``, written as ``kind``."""
    if (kind := written_as(own, kind)) == "wfdb":
        return folder / f"{record_name(name)}.hea"
    if kind != own:
        return folder / f"{name}.{kind}"
    suffix, packing = inner(source).suffix, source.name.removeprefix(inner(source).name)
    return folder / (name + _PLAIN_SUFFIXES.get(suffix.lower(), suffix) + packing)


def output_files(recording: Recording, path: Path, kind: str | None = None) -> list[Path]:
    """Every file that ``write`` makes, the main one first."""
    kind = written_as(recording.format, kind)
    files = [path, path.with_suffix(".dat")] if kind == "wfdb" else [path]
    if _is_copy(recording, kind, path):
        return files + [_copy_of(file, recording, path) for file in recording.annotation_files]
    return files + [sidecar_of(path)] * bool(kind not in VERSIONS and recording.annotations)


def write(recording: Recording, path: Path, kind: str | None = None) -> None:
    """Write in the recording's own format, or as ``kind``. It appears whole or not at all."""
    with staged(path.parent, last=path.name) as scratch:
        write_draft(recording, scratch / path.name, kind)


def write_draft(recording: Recording, draft: Path, kind: str | None = None) -> None:
    """Like ``write``, into a scratch folder whose files the caller moves in."""
    kind = written_as(recording.format, kind)
    is_copy = _is_copy(recording, kind, draft)
    writer = recording.rewrite if is_copy and recording.rewrite else _codec(_WRITERS[kind])
    with packed_as(draft) as plain:
        writer(recording, plain)
    if is_copy:
        for file in recording.annotation_files:
            copy = _copy_of(file, recording, draft)
            if copy == sidecar_of(draft) and recording.sidecar_stretch != 1:
                write_sidecar(read_sidecar(file, recording.sidecar_stretch), copy)
            else:
                recording.copy_annotations(file, copy)
    elif kind not in VERSIONS and recording.annotations:
        write_sidecar(recording.annotations, sidecar_of(draft))


def stack_writer(stacks: Stacks, kind: str | None) -> Callable[[Changes, Path], None] | None:
    """What writes them back as stacks, or None if a file of ``kind`` holds one recording."""
    if kind in (None, next(iter(stacks.arrays.values())).template.format):
        return stacks.rewrite
    return partial(_codec(_STACK_WRITERS[kind]), stacks.arrays) if kind in _STACK_WRITERS else None


def _unpacked(path: Path, kind: str) -> Path:
    """A long text is unpacked only if its start holds a table."""
    if kind != "csv":
        return unpacked(path)
    if (start := unpacked(path, TEXT_START)).stat().st_size < TEXT_START:
        return start
    try:
        with named_as(path, start):
            _codec(_READERS[kind])(start)
    except NoTableError:
        raise
    except DfbankError:  # the cut may have caused it, and if not, the whole text will too
        pass
    return unpacked(path)


def _loaded(recording: Recording) -> Recording:
    recording = replace(recording, notes=(*recording.notes, *_guesses(recording)))
    if sum(len(channel.data) for channel in recording.channels) > READ_AT_ONCE:
        return recording
    channels = tuple(replace(channel, data=channel.data[:]) for channel in recording.channels)
    return replace(recording, channels=channels)


def _guesses(recording: Recording) -> list[str]:
    """The commands say this in words of their own, which name ``--channels``."""
    unnamed = [each for each in recording.channels if names.is_generic(each.name)]
    if len(unnamed) < max(len(recording.channels), 2):
        return []
    ecg = recording.ecg
    leads = [index for index, each in enumerate(unnamed) if each in ecg]
    others = recording.passed_over(leads) if leads else []
    return [f"{listed(others)} could be ECG too, but by its samples is not in .ecg"] * bool(others)


def _each(found: Sequence[Recording] | Stacks) -> Iterator[Recording]:
    return itertools.chain(*found.arrays.values() if isinstance(found, Stacks) else [found])


def _with_sidecar(recording: Recording, path: Path, fs: float | None) -> Recording:
    """Add the labels that lie beside it, which stay on their samples if ``fs`` is a new rate."""
    if not (sidecar := sidecar_of(path)).is_file():
        return recording
    stretch = 1.0
    if fs is not None:
        with suppress(DfbankError):  # if the file states no rate, its labels go by the true one
            stretch = max(channel.fs for channel in next(_each(open_all(path))).channels) / fs
    labels = partial(read_sidecar, sidecar, stretch)
    return replace(
        recording,
        annotation_files=(*recording.annotation_files, sidecar),
        read_annotations=lambda: itertools.chain(recording.annotations, labels()),
        sidecar_stretch=stretch,
    )


def _is_copy(recording: Recording, kind: str | None, path: Path) -> bool:
    """Whether the file is copied, so that its labels stay where they were: inside it or beside it.

    A BIDS table has no heading, and its JSON applies only to a ``.tsv``.
    """
    is_described = any(file.suffix == ".json" for file in recording.annotation_files)
    if kind == "csv" and is_described and inner(path).suffix.lower() != ".tsv":
        return False
    return kind == recording.format and (kind == "wfdb" or recording.rewrite is not None)


def _copy_of(file: Path, recording: Recording, path: Path) -> Path:
    is_sidecar = file == sidecar_of(recording.files[0])
    return sidecar_of(path) if is_sidecar else inner(path).with_suffix(file.suffix)


def _codec(name: str) -> Callable[..., Any]:
    module, function = name.rsplit(".", 1)
    return getattr(import_module(f"dfbank.io.{module}"), function)
