"""Read BIOPAC AcqKnowledge files with bioread. The journal, which is free text, is left behind."""

import math
from pathlib import Path

from dfbank.errors import import_extra
from dfbank.io.decoding import EXTRA, build_recording, library_call, scaled_channel
from dfbank.io.limits import BEST_COMPRESSION, check_channels, check_size
from dfbank.io.recording import Annotation, Recording

LONGEST_TURN = 2**16


def read_biopac(path: Path, fs: float | None = None) -> Recording:
    bioread = import_extra("bioread", EXTRA)
    with library_call(path, "BIOPAC AcqKnowledge", "bioread"), path.open("rb") as file:
        headers = bioread.reader_for_streaming(file)
        check_channels(path, len(headers.datafile.channels))
        # The library lays out one whole turn of the channels before it reads any.
        turn = math.lcm(*(channel.frequency_divider for channel in headers.datafile.channels))
        check_size(path, turn, LONGEST_TURN)
        promised = sum(channel.data_length for channel in headers.datafile.channels)
        room = path.stat().st_size - headers.data_start_offset
        check_size(path, promised, room * (BEST_COMPRESSION if headers.is_compressed else 1))
        file.seek(0)
        content = bioread.read(file)
        channels = [
            scaled_channel(
                each.name, each.units, round(each.samples_per_second, 9), each.raw_data,
                each.raw_scale_factor, each.raw_offset,
            )
            for each in content.channels
        ]  # fmt: skip
        markers = [
            Annotation(each.sample_index / content.samples_per_second, None, each.text or each.type)
            for each in content.event_markers or ()
        ]
    notes = ["its markers are damaged, and were left out"] * (content.event_markers is None)
    return build_recording(path, "biopac", channels, fs, annotations=markers, notes=notes)
