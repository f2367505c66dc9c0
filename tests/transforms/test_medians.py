import numpy as np
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from dfbank.transforms.medians import window_medians


@settings(max_examples=200)
@given(
    half=st.integers(0, 12),
    step=st.integers(1, 4),
    extra=st.integers(0, 30),
    levels=st.sampled_from([1, 2, 1000]),
    slope=st.sampled_from([0, 1000, -1000]),
)
def test_window_medians_are_numpys_with_ties_and_on_slopes(half, step, extra, levels, slope):
    length = 2 * half + 1 + extra
    x = np.random.default_rng(extra).integers(0, levels, (2, length)) + slope * np.arange(length)
    windows = np.lib.stride_tricks.sliding_window_view(x, 2 * half + 1, -1)[:, ::step]
    for needs_gradient in (False, True):
        found = window_medians(torch.tensor(1.0 * x, requires_grad=needs_gradient), half, step)
        np.testing.assert_array_equal(found.detach(), np.median(windows, -1))
