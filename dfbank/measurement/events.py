"""The table of events."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

EVENT_KINDS = ("pause", "ventricular_run", "atrial_fibrillation", "untrusted")


def event_table(
    untrusted: Mapping[str, np.ndarray] | None = None, **spans: np.ndarray
) -> pd.DataFrame:
    """The ``(spans, 2)`` starts and ends of each kind, in seconds and in order of time.

    ``untrusted`` holds those of that kind by their reason.
    """
    groups: list[tuple[str, str | None, np.ndarray]] = [
        (kind, None, each) for kind, each in spans.items()
    ]
    groups += [("untrusted", *each) for each in (untrusted or {}).items()]
    rows: list[tuple[Any, ...]] = [
        (kind, *span, reason) for kind, reason, each in groups for span in each.tolist()
    ]
    rows.sort(key=lambda row: row[1])
    kinds, start_s, end_s, reasons = zip(*rows, strict=True) if rows else ([],) * 4
    return pd.DataFrame(
        {
            "kind": pd.Series(kinds, dtype=str),
            "start_s": np.array(start_s, float),
            "end_s": np.array(end_s, float),
            "reason": pd.Series(reasons, dtype=object),
        }
    )


def event_spans(events: pd.DataFrame, kind: str) -> np.ndarray:
    return events.loc[events["kind"] == kind, ["start_s", "end_s"]].to_numpy(float)
