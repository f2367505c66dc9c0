"""What every method of our own promises. The baselines have their own tests."""

import numpy as np
import pytest
import torch

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.functional import add_noise
from dfbank.metrics import snr

OURS = [method.name for method in dfbank.methods() if method.kind != "baseline"]
FROZEN = [method.name for method in dfbank.methods() if method.kind == "frozen"]
# Li's filter counts P and T waves as noise, by design.
FAITHFUL = [name for name in OURS if name != "motion-wiener"]
ECG = np.stack([synthetic_ecg(12, 360, bpm, bpm)[0] for bpm in (60, 75, 110)])
NOISY = torch.from_numpy(add_noise(ECG, np.random.default_rng(0).standard_normal(ECG.shape), 10))


@pytest.fixture(params=OURS)
def name(request):
    return request.param


@pytest.mark.parametrize("name", FAITHFUL)
def test_takes_out_white_noise(name):
    assert (snr(dfbank.load(name)(NOISY).numpy(), ECG) > 12).all()


@pytest.mark.parametrize("name", FAITHFUL)
def test_leaves_a_clean_signal_nearly_alone(name):
    assert (snr(dfbank.load(name)(torch.from_numpy(ECG)).numpy(), ECG) > 20).all()


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("shape", [(1,), (2,), (90,), (2, 1, 1009), (3601,)])
def test_keeps_shape_and_dtype_and_its_input(name, shape, dtype):
    x = torch.randn(shape, dtype=dtype)
    before = x.clone()
    y = dfbank.load(name)(x)
    assert (y.shape, y.dtype) == (x.shape, dtype)
    assert y.isfinite().all()
    assert torch.equal(x, before)


def test_a_signal_does_not_depend_on_its_neighbours(name):
    layer = dfbank.load(name)
    batch = torch.cat([NOISY, 1e6 * NOISY[:1], torch.zeros_like(NOISY[:1])])
    for alone, together in zip(NOISY, layer(batch), strict=False):
        torch.testing.assert_close(layer(alone), together, atol=1e-4, rtol=0)


@pytest.mark.parametrize("scale", [1e-20, 1e-3, 1e20])
def test_is_scale_equivariant(name, scale):
    layer = dfbank.load(name)
    torch.testing.assert_close(layer(NOISY * scale) / scale, layer(NOISY), atol=1e-4, rtol=0)


def test_an_offset_changes_nothing_else(name):
    layer = dfbank.load(name)
    assert (layer(NOISY + 5000) - layer(NOISY)).std(-1).max() < 1e-5


def test_draws_nothing_on_a_flat_line(name):
    y = dfbank.load(name)(torch.full((2, 4000), 0.3))
    assert (y == y[0, 0]).all()


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_learnable_starts_at_the_frozen_output(name, dtype):
    frozen, learnable = dfbank.load(name), dfbank.load(name, learnable=True)
    assert not any(parameter.requires_grad for parameter in frozen.parameters())
    assert all(parameter.requires_grad for parameter in learnable.parameters())
    x = NOISY.to(dtype).clone().requires_grad_()
    for has_gradients in (True, False):  # without them, the fused kernel does the work
        with torch.set_grad_enabled(has_gradients):
            torch.testing.assert_close(learnable(x), frozen(x))


@pytest.mark.parametrize("paper", FROZEN)
def test_a_frozen_paper_has_no_parameters(paper):
    assert not list(dfbank.load(paper).parameters())


def through_other_outputs(layer, leads):
    """An enhancer has parameters that only its heads, or leads taken jointly, depend on."""
    if layer.has_beat_head:
        outputs = layer.estimate(leads, joint=layer.is_joint)
        outputs += layer.aligned(leads).preview if isinstance(layer, dfbank.nn.LiveEnhancer) else ()
        sum(each.mean() for each in outputs if each is not None).backward()


def test_every_parameter_learns(name):
    layer = dfbank.load(name, learnable=True)
    through_other_outputs(layer, NOISY.float())
    (layer(NOISY.float()) - torch.from_numpy(ECG)).square().mean().backward()
    for key, parameter in layer.named_parameters():
        assert parameter.grad.isfinite().all(), key
        assert parameter.grad.abs().max() > 0 or key.startswith("rows."), key  # rows take turns
    assert any(parameter.grad.abs().max() > 0 for parameter in layer.parameters())


@pytest.mark.parametrize("kind", ["silent", "flat", "half silent", "spike", "periodic", "one"])
def test_gradients_are_finite_on_degenerate_input(name, kind):
    x = {
        "silent": torch.zeros(4000),
        "flat": torch.full((4000,), 3.7),
        "half silent": torch.cat([NOISY[0].float(), torch.zeros(8000)]),
        "spike": torch.eye(1, 4000).roll(2000),
        "periodic": torch.from_numpy(ECG[0, :360]).float().repeat(12),
        "one": torch.ones(1),
    }[kind].requires_grad_()
    layer = dfbank.load(name, learnable=True)
    through_other_outputs(layer, x.reshape(1, -1).expand(2, -1))
    (layer(x) - 1).square().mean().backward()
    for key, tensor in [*layer.named_parameters(), ("input", x)]:
        assert tensor.grad.isfinite().all(), key


def test_makes_no_tensor_on_the_default_device(name):
    layer, x = dfbank.load(name, learnable=True), NOISY.float()
    expected = layer(x)
    with torch.device("meta"):
        assert torch.equal(layer(x), expected)


def test_survives_a_checkpoint(name, scramble, tmp_path):
    layer = dfbank.load(name, learnable=True)
    x = torch.from_numpy(ECG[0] + 0.1 * synthetic_noise(12, 360))
    dfbank.save(scramble(layer, 0.05), tmp_path / "model.safetensors")
    again = dfbank.load(tmp_path / "model.safetensors")
    torch.testing.assert_close(again(x), layer(x))
    assert not torch.allclose(again(x), dfbank.load(name)(x))
