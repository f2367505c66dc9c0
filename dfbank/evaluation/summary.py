"""From a row for each window to a row for each method."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dfbank.evaluation.scores import GAIN, METRICS
from dfbank.evaluation.statistics import Estimate, holm

Line = dict[str, Any]


def summarise(rows: pd.DataFrame, reference: str | None, by: Sequence[str]) -> pd.DataFrame:
    """What ``Results.summary`` gives, less what does not come from the rows."""
    has_seeds = "seed" in rows
    rows = rows.reindex(
        columns=list(dict.fromkeys([*rows, "record", GAIN, "measure", "value", "percentile"]))
    )
    rows["seed"] = rows["seed"].fillna(0) if has_seeds else 0
    rows["measure"] = rows["measure"].astype(object).where(rows[GAIN].isna(), GAIN)
    rows["value"] = rows["value"].astype(float).fillna(rows[GAIN])
    # A figure that a protocol has for everyone together counts as one person's.
    rows["record"] = rows["record"].astype(object).where(rows["record"].notna(), "")
    if "scored" in rows and "noise" not in by:
        rows = rows[rows["scored"].ne(False)]

    lines: list[Line] = []
    for protocol, own in rows.groupby("protocol", sort=False):
        measured, keys = own[own["value"].notna()], ["measure", *by]
        for values, group in measured.groupby(keys, sort=False, dropna=False):
            labels = {"protocol": protocol, **dict(zip(keys, values, strict=True))}
            lines += [labels | line for line in _compared(group, reference, has_seeds)]
        failures = own[own["error"].notna()].drop_duplicates("method")
        lines += failures[["protocol", "method", "error"]].to_dict("records")

    table = pd.DataFrame(lines)
    table = table.reindex(columns=list(dict.fromkeys([*table, "value", "low", "high", "error"])))
    table["error"] = table.pop("error")
    if "measure" not in table or table["measure"].dropna().eq(GAIN).all():
        table = table.drop(columns="measure", errors="ignore").rename(columns={"value": GAIN})
    return table.set_index("method")


def _compared(rows: pd.DataFrame, reference: str | None, has_seeds: bool) -> list[Line]:
    """A line for each method, of one measure."""
    groups = dict(list(rows.groupby("method", sort=False)))
    percentile = float(rows["percentile"].iloc[0])
    estimates = {name: Estimate.of(own, percentile) for name, own in groups.items()}
    lines = []
    for name, estimate in estimates.items():
        line: Line = {"method": name, "value": estimate.value}
        line["low"], line["high"] = estimate.interval
        line["people"] = int((estimate.by_person.index != "").sum()) or np.nan
        if has_seeds:
            line |= {"seeds": len(estimate.by_seed), "seed_sd": estimate.by_seed.std()}
        if reference is not None:
            line |= _against(estimate, estimates.get(reference), has_seeds)
        lines.append(line | {each: groups[name][each].mean() for each in METRICS if each in rows})
    if reference is not None:
        for line, p_value in zip(lines, holm(np.array([x["p_value"] for x in lines])), strict=True):
            line["p_value"] = p_value
    return lines


def _against(estimate: Estimate, reference: Estimate | None, has_seeds: bool) -> Line:
    names = ["difference", "difference_low", "difference_high", "p_value"]
    names += ["difference_seed_sd"] * has_seeds
    if reference is None or not estimate.is_paired_with(reference):
        return dict.fromkeys(names, np.nan)
    change = estimate - reference
    p_value = np.nan if estimate is reference else change.p_value
    return dict(
        zip(names, (change.value, *change.interval, p_value, change.by_seed.std()), strict=False)
    )
