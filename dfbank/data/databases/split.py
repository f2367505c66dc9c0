"""Which records and which noise are for training, for validation and for testing."""

import re
import tomllib
from functools import cache
from importlib import resources
from typing import Any, Literal

Part = Literal["train", "validation", "test"]

ECG_DATABASES = ("mitdb", "qtdb", "ludb")
# These have no beat marks, and their records may lie in subfolders.
FIELD_DATABASES = ("chapman", "ptbxl", "vfdb", "cinc2017", "cinc2011", "cinc2015", "wearable")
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

# Real third-degree block, kept to test that its P waves survive.
COMPLETE_BLOCKS = {"ludb": ("34", "74", "90"), "ludb_test": ("111",)}

CHAPMAN_FOLDERS: dict[str, Part] = {
    "010": "train", "011": "train", "012": "train", "013": "validation", "014": "test",
    "015": "test",
}  # fmt: skip
VFDB_HELD_OUT: dict[str, Part] = {
    "419": "validation", "429": "validation", "612": "validation",
    "421": "test", "426": "test", "602": "test",
}  # fmt: skip
CINC2017_FIRST_VALIDATION, CINC2017_FIRST_TEST = 1300, 2000

NOISE_SAMPLES: dict[Part, range] = {
    "train": range(388_800),
    "validation": range(388_800, 432_000),
    "test": range(432_000, 650_000),
}


@cache
def record_lists() -> dict[str, Any]:
    """The contents of ``records.toml``, with each block of names as a list."""
    lists = tomllib.loads(resources.files(__package__).joinpath("records.toml").read_text())
    return {key: each.split() if isinstance(each, str) else each for key, each in lists.items()}


def part_of(database: str, record: str) -> Part | None:
    """The part that a record belongs to, or None for one that must not be used at all.

    ``record`` is its path within the database's folder, without a suffix.

    >>> part_of("chapman", "WFDBRecords/01/014/JS00411"), part_of("cinc2017", "A01300")
    ('test', 'validation')
    >>> part_of("mitdb", "119"), part_of("qtdb", "sel16420"), part_of("qtdb", "sel103")
    ('test', 'train', None)
    """
    if database in FIELD_DATABASES:
        return _field_part(database, record)
    if database == "ludb_test" or record in COMPLETE_BLOCKS.get(database, ()):
        return "test"
    if database == "mitdb" and record in TEST_RECORDS:
        return "test"
    # 201 is the same person as test record 202. A name such as 100_copy may be a test record.
    if database == "mitdb" and (record == "201" or not re.fullmatch(r"[12]\d\d", record)):
        return None
    if database == "qtdb" and re.match(r"sel[12]\d\d(?!\d)", record):  # excerpts of mitdb
        return None
    return "validation" if record in VALIDATION_RECORDS[database] else "train"


def _field_part(database: str, record: str) -> Part | None:
    """A name that PhysioNet does not use gets no part, as it may be a copy of a test record."""
    if database in ("cinc2011", "wearable"):
        return "test"
    if database == "chapman" and (found := re.fullmatch(r"WFDBRecords/01/(\d+)/JS\d{5}", record)):
        return CHAPMAN_FOLDERS.get(found[1])
    if database == "ptbxl" and (found := re.fullmatch(r"records500/\d{5}/(\d{5})_hr", record)):
        return "train" if int(found[1]) % 7 else "validation"
    if database == "vfdb" and re.fullmatch(r"[46]\d\d", record):
        return VFDB_HELD_OUT.get(record, "train")
    if database == "cinc2015" and record in record_lists()["cinc2015_test"]:
        return "test"
    if database == "cinc2015" and record in record_lists()["cinc2015_training"]:
        return "train" if int(record[1:4]) % 3 else "validation"
    if database == "cinc2017" and (found := re.fullmatch(r"A(\d{5})", record)):
        if int(found[1]) >= CINC2017_FIRST_TEST:
            return "test"
        return "validation" if int(found[1]) >= CINC2017_FIRST_VALIDATION else "train"
    return None
