"""Add annotations to an EDF+ or BDF+ file, as one more signal, so that all else stays as it is."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dfbank.io.edf.header import Header, is_annotations, read_header
from dfbank.io.edf.records import Records
from dfbank.io.edf.writer import encode_annotation
from dfbank.io.recording import Annotation


def add_annotations(path: Path, labels: Sequence[Annotation]) -> bool:
    """Rewrite a file in a scratch folder. False if it is plain EDF, which has no place for them."""
    source = read_header(path)
    if not (own := next(filter(is_annotations, source.signals), None)):
        return False
    records = Records(source)
    origin, count = float(records.timing()[0].onsets[0]), records.count
    encoded = [encode_annotation(each, origin) for each in labels]
    texts = [
        b"".join(encoded[record * len(encoded) // count : (record + 1) * len(encoded) // count])
        for record in range(count)
    ]
    room = max(map(len, texts)) // source.width + 1
    signals = [*source.signals, own | {"per_record": b"%d" % room}]
    sizes = {"signals": b"%d" % len(signals), "header_bytes": b"%d" % (source.size + 256)}
    longer = path.with_name(f"{path.name}.annotated")
    with longer.open("wb") as file:
        file.write(Header(path, source.file | sizes, signals).to_bytes())
        for first, last in records.spans():
            added = b"".join(text.ljust(room * source.width, b"\0") for text in texts[first:last])
            column = np.frombuffer(added, np.uint8).reshape(last - first, -1)
            file.write(np.hstack([records.read(first, last), column]).tobytes())
    longer.replace(path)
    return True
