from itertools import groupby

import numpy as np
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from dfbank.quality.faults import Faults

FS = 100  # flat takes 50 samples, a dwell 3, and a lone dwell 5


def flags(spans, length):
    return [any(start <= index < stop for start, stop in spans.tolist()) for index in range(length)]


@settings(max_examples=100)
@given(
    runs=st.lists(
        st.tuples(st.sampled_from([0, 1, 2, 3, np.nan, np.inf]), st.sampled_from([1, 2, 3, 5, 49])),
        min_size=1,
        max_size=10,
    ),
    size=st.integers(1, 70),
)
def test_blocks_of_any_size_give_what_the_definitions_say(runs, size):
    x = np.repeat(*zip(*runs, strict=True)).astype(float)
    groups = [(value, len(list(run))) for value, run in groupby(x)]
    known = x[np.isfinite(x)]
    clipping = []
    for extreme in (known.min(), known.max()) if len(known) else ():
        dwells = [count for value, count in groups if value == extreme and count >= 3]
        clipping += [extreme] * (len(dwells) > 1 or max(dwells, default=0) >= 5)
    flat = [np.isfinite(value) and n >= 50 for value, n in groups for _ in range(n)]
    clipped = [value in clipping and 3 <= n < 50 for value, n in groups for _ in range(n)]

    faults = Faults(FS)
    for block in torch.from_numpy(x).split(size):
        faults.add(block)
    assert flags(faults.flat(), len(x)) == flat
    assert flags(faults.clipped(), len(x)) == clipped
