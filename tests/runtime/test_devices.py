"""Every module on a GPU, real or fake, and under the compiler."""

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

import dfbank
from dfbank.beats.detector import BeatDetector
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.nn.containers import as_denoiser
from dfbank.quality.alert import NoiseAlert
from dfbank.runtime import engine, operations
from dfbank.runtime.sources import as_source
from dfbank.transforms import STFT, FilterBank, StationaryWavelet

TRANSFORMS = {"FilterBank": FilterBank, "StationaryWavelet": StationaryWavelet, "STFT": STFT}
MARKERS = {"BeatDetector": BeatDetector, "NoiseAlert": NoiseAlert}
# These two baselines take their samples one at a time, on the host.
METHODS = [method.name for method in dfbank.methods() if method.name not in ("emd", "eks")]
# These wait once, for the number of beats.
COUNTING = ("tf-wiener", "tf-wiener-learned", "cascade", "enhancer", "enhancer-cautious")
WITHOUT_BREAKS = [*TRANSFORMS, "enhancer", "enhancer-small"]
X = torch.tensor(synthetic_ecg(11, 360)[0] + 0.1 * synthetic_noise(11, 360)).float().repeat(2, 1)

needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")


class RoundTrip(torch.nn.Module):
    def __init__(self, transform):
        super().__init__()
        self.transform = transform

    def forward(self, x):
        length = () if isinstance(self.transform, StationaryWavelet) else (x.shape[-1],)
        return self.transform.inverse(self.transform(x), *length)


@pytest.fixture(params=[*TRANSFORMS, *MARKERS, *METHODS])
def name(request):
    return request.param


@pytest.fixture
def module(name):
    if name in TRANSFORMS:
        return RoundTrip(TRANSFORMS[name](learnable=True))
    return MARKERS[name]() if name in MARKERS else dfbank.load(name)


def assert_near(result, expected, tolerance):
    """Rounding may tip a hard threshold, so this goes by the mean."""
    assert (result.cpu().float() - expected.float()).abs().mean() <= tolerance


@pytest.mark.skipif(not torch.version.cuda, reason="fake CUDA tensors need torch's CUDA build")
@torch.no_grad()
def test_on_fake_cuda_tensors(module):
    """They refuse to mix with the CPU's, and have no values for NumPy, a loop or the host."""
    with FakeTensorMode(allow_non_fake_inputs=True):
        tensors = [*module.named_parameters(), *module.named_buffers()]
        state = {
            key: torch.empty(each.shape, dtype=each.dtype, device="cuda") for key, each in tensors
        }
        x = torch.empty(X.shape, device="cuda")
        y = torch.func.functional_call(module, state, x)
    assert (y.device, y.shape) == (x.device, x.shape)


@pytest.mark.parametrize("method", METHODS)
def test_denoise_never_asks_the_device_for_a_value(method):
    x = torch.zeros(2, 6000, device="meta")
    y = dfbank.denoise(x, 500, method)
    assert (y.device, y.shape) == (x.device, x.shape)


@torch.no_grad()
def test_under_autocast(name, module):
    with torch.autocast("cpu"):
        result = module(X)
    assert result.dtype == module(X).dtype
    assert_near(result, module(X), 1e-6 if name in TRANSFORMS else 3e-3)


@torch.no_grad()
def test_under_the_compiler(name, module):
    torch.compiler.reset()
    compiled = torch.compile(module, backend="eager", fullgraph=name in WITHOUT_BREAKS)
    assert_near(compiled(X), module(X), 1e-5)


@pytest.mark.gpu
@needs_gpu
@torch.no_grad()
def test_on_a_real_gpu_without_waiting_for_it(name, module):
    expected, x = module(X), X.cuda()
    module.cuda()(x)
    torch.cuda.set_sync_debug_mode("default" if name in COUNTING else "error")
    try:
        result = module(x)
    finally:
        torch.cuda.set_sync_debug_mode("default")
    assert_near(result, expected, 1e-3)


@pytest.mark.gpu
@needs_gpu
@pytest.mark.parametrize("precision", ["float32", "bfloat16"])
@pytest.mark.parametrize("method", ["enhancer", "enhancer-small", "enhancer-live"])
def test_an_enhancer_leaves_cudnn_nothing_to_plan_for_each_new_shape(method, precision):
    with torch.profiler.profile(activities=[torch.profiler.ProfilerActivity.CPU]) as profile:
        dfbank.enhance(X, 360, method, device="cuda", precision=precision)
    names = {each.key for each in profile.key_averages()}
    assert "aten::linear" in names
    assert not [name for name in names if "cudnn" in name]


@pytest.mark.parametrize("method", ["enhancer", "enhancer-small", "enhancer-live", "fcn-dae"])
def test_a_replica_as_data_parallel_makes_one_needs_no_parameters(method):
    model = dfbank.load(method)
    expected = model(X)
    for part in model.modules():
        weights, part._parameters = part._parameters, {}
        vars(part).update({name: x if x is None else x.data for name, x in weights.items()})
    assert_near(model(X), expected, 0)


def test_no_eigenvalue_problem_is_larger_than_cusolver_takes(monkeypatch):
    sizes, eigh = [], torch.linalg.eigh
    monkeypatch.setattr(torch.linalg, "eigh", lambda x: sizes.append(len(x)) or eigh(x))
    dfbank.denoise(torch.zeros(2000, 2, 3600, device="meta"), 360, joint=True)
    assert max(sizes) <= 2**14 < sum(sizes) / 2


class Cramped(torch.nn.Module):
    def __init__(self, most, error=torch.OutOfMemoryError):
        super().__init__()
        self.most, self.error = most, error

    def forward(self, x):
        if len(x) > self.most:
            raise self.error
        return 2 * x


@pytest.mark.parametrize(
    "error",
    [
        torch.OutOfMemoryError,
        RuntimeError("CUDA error: out of memory"),
        RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`"),
    ],
)
def test_running_out_of_memory_shrinks_the_batch(error):
    signals = [torch.randn(3, 3, 100), torch.randn(50), torch.randn(5, 70)]
    for result, x in zip(
        dfbank.denoise_many(signals, 360, Cramped(2, error)), signals, strict=True
    ):
        torch.testing.assert_close(result, 2 * x)
    with pytest.raises(dfbank.DfbankError, match="too little memory"):
        dfbank.denoise(X, 360, Cramped(0))


@pytest.mark.parametrize(
    ("device", "order"),
    [
        ("meta", ["queued", "queued", "awaited", "queued", "awaited", "awaited"]),
        ("cpu", ["queued", "awaited"] * 3),  # nothing to overlap, so one batch in memory is enough
    ],
)
def test_an_accelerator_gets_the_next_batch_before_the_last_is_awaited(monkeypatch, device, order):
    monkeypatch.setattr(engine, "batch_samples", lambda _: 1)
    events, model = [], torch.nn.Identity()
    model.register_forward_hook(lambda *_: events.append("queued"))
    x = X[[0, 0, 0]].to(device)
    operation = operations.denoising(as_denoiser(model), x.device)
    for _ in engine.run(operation, engine.cut(operation, as_source(x, 360))):
        events.append("awaited")
    assert events == order
