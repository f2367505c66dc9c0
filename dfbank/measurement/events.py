"""The table of events."""

import numpy as np
import pandas as pd


def event_table(**spans: np.ndarray) -> pd.DataFrame:
    """The ``(spans, 2)`` starts and ends of each kind, in seconds and in order of time."""
    start_s, end_s = np.concatenate(list(spans.values())).astype(float).T
    kinds = pd.Series(np.repeat(list(spans), [len(each) for each in spans.values()]), dtype=str)
    table = pd.DataFrame({"kind": kinds, "start_s": start_s, "end_s": end_s})
    return table.sort_values("start_s", kind="stable", ignore_index=True)
