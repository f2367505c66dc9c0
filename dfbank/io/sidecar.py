"""Annotations in a CSV file beside a recording whose format has no place for them."""

import csv
import math
from collections.abc import Iterable, Iterator
from pathlib import Path

from dfbank.errors import DfbankError
from dfbank.io.recording import Annotation
from dfbank.io.tables.cells import inert, is_formula

SUFFIX = ".annotations.csv"


def sidecar_of(path: Path) -> Path:
    return path.with_name(path.name + SUFFIX)


def write_sidecar(annotations: Iterable[Annotation], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(Annotation._fields)
        writer.writerows((round(onset, 9), span, inert(text)) for onset, span, text in annotations)


def read_sidecar(path: Path, stretch: float = 1.0) -> Iterator[Annotation]:
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = csv.reader(file)
        try:
            if next(rows, None) != list(Annotation._fields):
                raise ValueError("another heading")
            for onset, span, text in filter(any, rows):
                if not (math.isfinite(float(onset)) and 0 <= float(span or 0) < math.inf):
                    raise ValueError("no time")
                text = text[1:] if text[:1] == "'" and is_formula(text[1:]) else text
                yield Annotation(
                    stretch * float(onset), stretch * float(span) if span else None, text
                )
        except (ValueError, csv.Error) as error:
            raise DfbankError(
                f"line {rows.line_num} of {path} is not {','.join(Annotation._fields)}: correct it"
            ) from error
