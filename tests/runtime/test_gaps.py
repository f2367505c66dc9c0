import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st

from dfbank.runtime import gaps
from dfbank.runtime.sources import as_source


@given(
    runs=st.lists(st.integers(0, 30), min_size=2, max_size=8).filter(sum),
    size=st.integers(1, 25),
    low_latency=st.booleans(),
)
def test_a_span_is_filled_as_the_whole_signal_is(runs, size, low_latency):
    is_known = np.repeat(np.arange(len(runs)) % 2 == 1, runs)
    x = np.where(is_known, np.random.default_rng(0).standard_normal(len(is_known)), np.nan)
    index, (known,) = np.arange(len(x)), is_known.nonzero()
    if not len(known):
        expected = np.zeros(len(x))
    elif low_latency:
        expected = x[known[(np.searchsorted(known, index, "right") - 1).clip(0)]]
    else:
        expected = np.interp(index, known, x[known])
    fill = gaps.GapFiller(as_source(x, 360), slice(0, 1), low_latency)
    for start in range(0, len(x), size):
        filled = fill(torch.tensor(x[None, start : start + 2 * size]), start)
        np.testing.assert_allclose(filled[0], expected[start : start + 2 * size], atol=1e-12)


def test_the_nearest_known_sample_may_be_many_blocks_away(monkeypatch):
    monkeypatch.setattr(gaps, "BLOCK", 4)
    x = np.full(40, np.nan)
    x[[2, 3, 35, 36]] = 1, 2, 3, 4
    source = as_source(x, 360)
    assert [gaps.nearest_known(source, 0, 20, step) for step in (-1, 1)] == [(3, 2), (35, 3)]
    assert gaps.nearest_known(source, 0, 37) is None
