"""Which records and which noise are for training, for validation and for testing."""

import re
from typing import Literal

Part = Literal["train", "validation", "test"]

ECG_DATABASES = ("mitdb", "qtdb", "ludb")
NOISE_KINDS = ("bw", "em", "ma")

TEST_RECORDS = (
    "100", "103", "105", "111", "113", "117", "118", "119", "121", "123", "200", "202",
    "210", "212", "213", "214", "219", "221", "222", "228", "231", "232", "233", "234",
)  # fmt: skip

# Validation is carved out of the benchmark's training side.
VALIDATION_RECORDS = {
    "mitdb": ("106", "112", "215", "230"),
    "qtdb": (
        "sel16272", "sel17453", "sel306", "sel38", "sel811", "sel872", "sele0112", "sele0409",
    ),
    "ludb": tuple(str(number) for number in range(10, 101, 10)),
}  # fmt: skip

NOISE_SAMPLES: dict[Part, range] = {
    "train": range(388_800),
    "validation": range(388_800, 432_000),
    "test": range(432_000, 650_000),
}


def part_of(database: str, record: str) -> Part | None:
    """The part that a record belongs to, or None for one that must not be used at all.

    >>> part_of("mitdb", "119"), part_of("qtdb", "sel16420"), part_of("qtdb", "sel103")
    ('test', 'train', None)
    """
    if database == "mitdb" and record in TEST_RECORDS:
        return "test"
    # 201 is the same person as test record 202. A name such as 100_copy may be a test record.
    if database == "mitdb" and (record == "201" or not re.fullmatch(r"[12]\d\d", record)):
        return None
    if database == "qtdb" and re.match(r"sel[12]\d\d(?!\d)", record):  # excerpts of mitdb
        return None
    return "validation" if record in VALIDATION_RECORDS[database] else "train"
