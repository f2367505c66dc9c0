"""Where each database comes from, and what to tell someone who lacks it."""

from pathlib import Path

WEARABLE_ADVICE = (
    "PhysioNet does not have it; get it from https://github.com/kalouskova/DP and write each "
    "recording into {folder} as a WFDB record, named like 01_gel_run"
)


def where_to_get(data: Path, database: str) -> str:
    if database == "wearable":
        return WEARABLE_ADVICE.format(folder=data / database)
    return f"run `dfbank data {data} --database {database}`"
