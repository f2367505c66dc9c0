"""The fused kernels, against plain torch in float64 and against NumPy."""

import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.transforms import StationaryWavelet
from dfbank.transforms.highpass import highpass
from dfbank.transforms.kernels import operators

X = torch.tensor(
    np.array(
        [
            synthetic_ecg(25, 360, seed=n)[0] + 0.2 * synthetic_noise(25, 360, n)
            for n in (0, 1, 2, 3)
        ]
    )
)


@settings(max_examples=300)
@given(
    half=st.integers(0, 70),
    step=st.integers(1, 9),
    extra=st.integers(0, 60),
    levels=st.sampled_from([1, 2, 10**6]),
    scale=st.sampled_from([1e-42, 1, -1e30]),
    offset=st.sampled_from([0, -0.5, 1e9]),
    slope=st.sampled_from([0, 0.1]),
    dtype=st.sampled_from([np.float32, np.float64]),
)
def test_medians_are_numpys(half, step, extra, levels, scale, offset, slope, dtype):
    length, rng = 2 * half + 1 + extra, np.random.default_rng(extra)
    x = rng.integers(0, levels, (2, length)) / levels + offset + slope * np.arange(length)
    x = (x * (scale if offset < 1 else 1)).astype(dtype)
    windows = np.lib.stride_tricks.sliding_window_view(x, 2 * half + 1, -1)[:, ::step]
    found = torch.ops.dfbank.window_medians(torch.from_numpy(x), half, step)
    np.testing.assert_array_equal(found, np.sort(windows)[..., half])


def test_the_medians_gradient_is_torchs_and_what_is_not_finite_ends_the_search():
    x = X.clone().requires_grad_()
    results = torch.ops.dfbank.window_medians(x, 50, 7), x.unfold(-1, 101, 7).median(-1).values
    torch.testing.assert_close(*(torch.autograd.grad(y.square().sum(), x) for y in results))
    odd = torch.tensor([[torch.nan, -torch.inf, 1, torch.inf, 2, -torch.nan, 3]])
    assert torch.ops.dfbank.window_medians(odd, 3, 1).item() == 2


@pytest.mark.parametrize("length", [1, 7, 333])
@pytest.mark.parametrize(
    ("wavelet", "learnable"), [("haar", False), ("coif3", False), ("db4", True)]
)
def test_the_transform_and_two_orders_of_its_gradients_are_plain_torchs(wavelet, learnable, length):
    transform, found = StationaryWavelet(wavelet, 3, learnable), []
    generator = torch.Generator().manual_seed(0)
    for each in transform.parameters():
        each.detach().normal_(generator=generator)
    for dtype in (torch.float32, torch.float64):
        inputs = [X[:, 100 : 100 + length].to(dtype).requires_grad_(), *transform.parameters()]
        bands = transform(inputs[0])
        loss = transform.inverse(bands.sin()).square().mean()
        first = torch.autograd.grad(loss, inputs, retain_graph=True)
        again = torch.autograd.grad(loss, inputs, create_graph=True)
        second = torch.autograd.grad(sum(each.square().sum() for each in again), inputs)
        found.append([each.float() for each in (bands, *first, *second)])
    torch.testing.assert_close(*found, atol=2e-5, rtol=1e-3)


def test_the_operators_pass_torchs_own_checks():
    x, filters = X[:, :50].float().requires_grad_(), torch.randn(1, 2, 6, requires_grad=True)
    checks = {"test_utils": ("test_schema", "test_autograd_registration", "test_faketensor")}
    torch.library.opcheck(torch.ops.dfbank.split, (x, filters, 2), **checks)
    torch.library.opcheck(torch.ops.dfbank.join, (x.view(2, 2, 50), filters, 2), **checks)
    torch.library.opcheck(torch.ops.dfbank.median_places, (x.detach(), 3, 2), **checks)


@pytest.mark.parametrize("length", [1, 100, 1003, 9000])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        *[("wavelet", {"rule": rule}) for rule in ("hard", "soft", "hybrid")],
        ("wavelet-wiener", {"levels": 5, "window_s": 0.3, "step_s": 0.02}),
        ("wavelet-wiener-learned", {}),
        ("adaptive-wavelet-wiener", {}),
    ],
)
def test_a_fused_layer_gives_what_its_equations_do(name, options, length, monkeypatch):
    """Rounding may tip a hard threshold, so this goes by the mean."""
    layer, calls, real = dfbank.load(name, **options), [], operators.wavelet_filter
    monkeypatch.setattr(operators, "wavelet_filter", lambda *x: calls.append(1) or real(*x))
    expected = layer(x := X[:, :length])
    assert not calls
    assert (layer(x.float()) - expected).abs().mean() < 1e-6
    assert calls


def test_so_it_does_with_a_callers_weights():
    generator, layer = torch.Generator().manual_seed(0), dfbank.load("wavelet-wiener-learned")
    shapes = {"k": (4, 7, 30), "noise_weight": (7, 1), "mask": (8, 9)}
    for name, shape in shapes.items():
        given = {name: 2 * torch.rand(shape, generator=generator)}
        assert (layer(X.float(), **given) - layer(X, **given)).abs().mean() < 1e-6


def test_a_long_high_pass_with_margins_is_that_with_a_whole_mirror_image():
    x = X.flatten() + torch.linspace(0, 3, X.numel())
    torch.testing.assert_close(
        highpass(x.float(), 1 / 720), highpass(x, 1 / 720).float(), atol=3e-6, rtol=0
    )


def denoised(_=None):
    return dfbank.denoise(X.float().numpy(), 360, "wavelet-wiener")


def in_a_worker():
    torch.set_num_threads(1)  # as a DataLoader's does
    return denoised()


@pytest.mark.filterwarnings("ignore:.*fork")
def test_threads_and_a_fork_after_them_change_nothing():
    before = torch.get_num_threads()
    try:
        torch.set_num_threads(1)
        expected = denoised()
        torch.set_num_threads(2)
        with ThreadPoolExecutor(3) as threads:
            results = [denoised(), *threads.map(denoised, range(6))]
        assert torch.get_num_threads() == 2
        with multiprocessing.get_context("fork").Pool(1) as pool:
            results.append(pool.apply_async(in_a_worker).get(60))
    finally:
        torch.set_num_threads(before)
    np.testing.assert_allclose(results, [expected] * 8, atol=1e-6)
